"""A run's summary in a few lines for the terminal."""

from pathlib import Path
from typing import Any


def digest(summary: dict[str, Any], out: Path) -> str:
    return "\n".join([*(f"warning: {line}" for line in summary["warnings"]), f"Results: {out}"])

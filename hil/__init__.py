"""sbas-hil, an SBAS integrity bench. What this module exports is the whole public API."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hil.errors import HilError

if TYPE_CHECKING:
    from hil.api import Run, replay
    from hil.bench.api import Verdict, run_scenario, scenarios

__all__ = ["HilError", "Run", "Verdict", "replay", "run_scenario", "scenarios"]


def __getattr__(name: str) -> Any:
    """Import the API on first use, which keeps the command line quick to start."""
    if name not in __all__:
        raise AttributeError(f"module 'hil' has no attribute {name!r}")
    return getattr(import_module("hil.api" if name in ("Run", "replay") else "hil.bench.api"), name)

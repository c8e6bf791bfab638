"""What every study gives, and the folder that it is written to."""

import json
from collections.abc import Iterable, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

from hil.errors import HilError
from hil.output.folder import REPORT, SUMMARY
from hil.report.markup import Html
from hil.report.page import page

FORMAT_VERSION = 1


class Findings(NamedTuple):
    title: str
    summary: dict[str, Any]
    sections: Sequence[tuple[str, Iterable[Html]]]
    #: For the terminal.
    lines: list[str]


def write_findings(name: str, findings: Findings, out: Path) -> None:
    program = f"sbas-hil {version('sbas-hil')}"
    summary = {"format_version": FORMAT_VERSION, "program": program, "study": name}
    texts = {
        SUMMARY: json.dumps(summary | findings.summary, indent=1, allow_nan=False) + "\n",
        REPORT: page(findings.title, f"{program}. Nothing here is certified.", findings.sections),
    }
    try:
        out.mkdir(parents=True, exist_ok=True)
        for file, text in texts.items():
            (out / file).write_text(text, encoding="utf-8")
    except OSError as error:
        raise HilError(f"{out}: cannot be written ({error.strerror}).") from None

"""Reads and writes the residual test's table of thresholds."""

import hashlib
from pathlib import Path
from typing import NamedTuple

import yaml

from hil.documents import Document, read_named
from hil.errors import HilError
from monitor.raim.thresholds import ThresholdTable

_HEADER = (
    "# Thresholds of the residual test by VDOP. Use them with --set raim.thresholds=FILE.\n"
    "# A cell without a threshold, and any VDOP beyond the last cell, is not tested.\n"
)


class ThresholdFile(NamedTuple):
    name: str
    sha256: str
    table: ThresholdTable


def load_thresholds(name: str | None) -> ThresholdFile | None:
    """The file that `raim.thresholds` names, if any."""
    if name is None or name == "none":
        return None
    remedy = (
        "`hil study raim` writes such a file; "
        "--set raim.thresholds=none uses a false-alarm rate instead."
    )
    data = read_named("raim.thresholds", name, remedy)
    table = Document.parse(data, name).validate(ThresholdTable)
    return ThresholdFile(name, hashlib.sha256(data).hexdigest(), table)


def write_thresholds(table: ThresholdTable, path: Path) -> None:
    values = table.model_dump(exclude_none=True)
    text = yaml.safe_dump(values, sort_keys=False, default_flow_style=None, allow_unicode=True)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(_HEADER + text, encoding="utf-8")
    except OSError as error:
        raise HilError(f"{path}: cannot be written ({error.strerror}).") from None

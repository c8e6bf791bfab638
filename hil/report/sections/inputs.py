"""What the run was made from."""

import json
from collections.abc import Iterator

from hil.report.markup import Html, facts, table, tag
from hil.report.view import Fields, RunView
from hil.settings import Settings

#: A live source has only some of these.
_SHOWN = {
    "formats": "format",
    "bytes": "bytes",
    "measurement_epochs": "measurement epochs",
    "sbas_frames_total": "SBAS frames",
    "checksum_failures": "checksum failures",
    "sbas_crc_failures": "SBAS CRC failures",
    "bytes_outside_frames": "bytes outside frames",
    "sha256": "SHA-256",
}


def section(run: RunView) -> Iterator[Html]:
    summary = run.summary
    rows = ([each.get("name"), _described(each)] for each in summary["inputs"])
    yield table(["Input", "Holds"], rows, "ww")
    if dropped := {cause: count for cause, count in summary["dropped"].items() if count}:
        yield tag("h3", "Dropped")
        yield facts(dropped.items())
    defaults = dict(_flat(Settings().model_dump()))
    yield table(
        ["Setting", "Value", "Default, where it differs"],
        (
            [key, value, ""]
            if value == defaults.get(key)
            else [key, tag("b", value), defaults.get(key)]
            for key, value in _flat(summary["settings"])
        ),
        "lll",
    )


def _described(source: Fields) -> str:
    return "; ".join(
        f"{label} {', '.join(value) if isinstance(value, list) else value}"
        for key, label in _SHOWN.items()
        if (value := source.get(key))
    )


def _flat(settings: Fields, prefix: str = "") -> Iterator[tuple[str, str]]:
    """Keys and values as `--set` takes them."""
    for key, value in settings.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value if isinstance(value, str) else json.dumps(value)

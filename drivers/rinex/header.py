"""What every RINEX header has: labelled lines, the first of which gives version and type."""

import re
from typing import NamedTuple

from drivers.decoder import InputError

LABEL_COLUMN = 60
VERSION_LABEL = "RINEX VERSION / TYPE"
END_LABEL = "END OF HEADER"
WRITTEN_VERSION = "3.04"

SYSTEM_NAMES = {
    "G": "GPS",
    "R": "GLONASS",
    "E": "Galileo",
    "S": "SBAS",
    "C": "BeiDou",
    "J": "QZSS",
    "I": "NavIC",
}

_VERSION_LINE = re.compile(r" *(\d)(?:\.\d*)? +([A-Za-z])")


class Version(NamedTuple):
    major: int
    file_type: str
    system: str  # a letter; M is mixed


def label_of(line: str) -> str:
    """The label of a header line. The two that frame a header are found in any column."""
    for label in (VERSION_LABEL, END_LABEL):
        if line.endswith(label) or label in line[LABEL_COLUMN:]:
            return label
    return line[LABEL_COLUMN:].strip()


def read_version(number: int, line: str) -> Version:
    match = _VERSION_LINE.match(line)
    if not match or match[1] not in "234":
        raise InputError(
            f"line {number}: RINEX version {line[:20].strip()!r} is not one of 2, 3 and 4. "
            "Convert the file to one of those."
        )
    return Version(int(match[1]), match[2].upper(), line[40:41].strip().upper() or "G")


def unfinished_header() -> InputError:
    return InputError(
        f"the RINEX header has no {END_LABEL} line or no readable first line, "
        "so the file is cut short or damaged. Copy or download it again."
    )


def written(*lines: tuple[str, str]) -> bytes:
    """Header lines from their contents and labels."""
    text = "".join(f"{content:{LABEL_COLUMN}.{LABEL_COLUMN}}{label}\n" for content, label in lines)
    return text.encode("ascii", "replace")


def opening(file_type: str, system: str) -> tuple[tuple[str, str], ...]:
    """The first lines of a file of ours. It has no date, so that equal records give equal files."""
    return (
        (f"{WRITTEN_VERSION:>9}{'':11}{file_type:20}{system}", VERSION_LABEL),
        ("sbas-hil", "PGM / RUN BY / DATE"),
    )

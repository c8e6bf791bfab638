"""How a recording is stored: numbered parts, each a JSON Lines journal and a file per source."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter

from monitor.gpstime import WEEK_LIMIT, WEEK_NS

FORMAT = "sbas-hil-recording"
VERSION = 1
#: Its place in a run's folder.
FOLDER = "recording"
#: Navigation data in the open format: what the run took over from the one before, and what it
#: holds for the next.
RESUMED = "resumed.jsonl"
NAVIGATION = "navigation.jsonl"
_PART_FILE = re.compile(r"journal\.\d{6,}\.jsonl|\d+-[A-Za-z0-9_-]*\.\d{6,}\.bin")
MAX_LINE_BYTES = 1 << 22
MAX_ARRIVAL_BYTES = 1 << 21

Count = Annotated[int, Field(ge=0, lt=1 << 63)]


class _Line(BaseModel):
    model_config = ConfigDict(strict=True, frozen=True)


class Header(_Line):
    """The first line of every part, so that a part can be read without those before it."""

    format: str
    version: int
    sources: list[str]
    #: What the application needs to compute the same again: stations, profiles and settings.
    setup: dict[str, Any]
    #: Bytes that could not be recorded between the last part and this one.
    unrecorded_bytes: Count = 0
    #: Of the file `RESUMED`, if the run took anything over.
    resumed_sha256: str | None = None


class BytesLine(_Line):
    entry: Literal["bytes"] = "bytes"
    unix_ns: Count
    source: Count
    offset: Count
    length: Annotated[int, Field(ge=0, le=MAX_ARRIVAL_BYTES)]
    dropped: bool = False


class NoticeLine(_Line):
    entry: Literal["notice"] = "notice"
    unix_ns: Count
    source: Count | None
    kind: str
    detail: str


class ClosingLine(_Line):
    entry: Literal["closing"] = "closing"
    unix_ns: Count
    until_ns: Annotated[int, Field(ge=0, le=WEEK_LIMIT * WEEK_NS)]


class EndLine(_Line):
    """The last line of a run that was not killed."""

    entry: Literal["end"] = "end"


Line = BytesLine | NoticeLine | ClosingLine | EndLine
LINE: TypeAdapter[Line] = TypeAdapter(Annotated[Line, Field(discriminator="entry")])


def journal_path(folder: Path, part: int) -> Path:
    return folder / f"journal.{part:06d}.jsonl"


def bytes_path(folder: Path, part: int, source: int, name: str) -> Path:
    """A source's name is the user's text, so only its harmless characters reach the file name."""
    stem = re.sub(r"[^A-Za-z0-9_]+", "-", name).strip("-")[:40]
    return folder / f"{source}-{stem}.{part:06d}.bin"


def stored_files(folder: Path) -> list[Path]:
    """Only those with names that a recording has."""
    return sorted(
        path
        for path in folder.glob("*")
        if _PART_FILE.fullmatch(path.name) or path.name in (RESUMED, NAVIGATION)
    )


def part_of(path: Path) -> int:
    """From a name such as `journal.000012.jsonl`; 0 for a file that belongs to no part."""
    found = re.fullmatch(r"[^.]*\.(\d{6,})\.[a-z]+", path.name)
    return int(found[1]) if found else 0


def parts_in(folder: Path) -> list[int]:
    return sorted(filter(None, map(part_of, folder.glob("journal.*.jsonl"))))

"""Writes the entries of a live run in numbered parts, and reads them back."""

import hashlib
import json
import re
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from io import FileIO
from pathlib import Path
from typing import Annotated, Any, BinaryIO, Literal, NamedTuple

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError

from drivers.decoder import InputError
from monitor.gnss.gpstime import SECOND_NS, WEEK_LIMIT, WEEK_NS

# All that can happen in a live run. The run and its replay see the same entries in one order.
#
# `unix_ns` is the computer's time. It is kept for the user and never decides a result.


class Arrival(NamedTuple):
    unix_ns: int
    source: int
    data: bytes
    #: The run's queue was full: the bytes are recorded, but the monitor never saw them.
    dropped: bool = False


class Notice(NamedTuple):
    """Reports a change on a link, a silence, or trouble of the run itself, which has no source."""

    unix_ns: int
    source: int | None
    kind: str
    detail: str


class Closing(NamedTuple):
    """The run stopped waiting for sources that had not reached this GPS time."""

    unix_ns: int
    until_ns: int


Entry = Arrival | Notice | Closing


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
    model_config = ConfigDict(strict=True, frozen=True, defer_build=True)


class Header(_Line):
    """Begins every part, so that a part can be read without those before it."""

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
    """Ends a run that was not killed."""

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
    """List the files whose names are those of a recording."""
    return sorted(
        path
        for path in folder.glob("*")
        if _PART_FILE.fullmatch(path.name) or path.name in (RESUMED, NAVIGATION)
    )


def part_of(path: Path) -> int:
    """Read the number in a name such as `journal.000012.jsonl`, or return 0."""
    found = re.fullmatch(r"[^.]*\.(\d{6,})\.[a-z]+", path.name)
    return int(found[1]) if found else 0


def parts_in(folder: Path) -> list[int]:
    return sorted(filter(None, map(part_of, folder.glob("journal.*.jsonl"))))


HOUR_NS = 3600 * SECOND_NS
#: How long after a failed write the disk is tried again.
RETRY_S = 2.0


def _write_all(file: FileIO, data: bytes) -> None:
    while data:
        data = data[file.write(data) :]


class _Part:
    def __init__(self, folder: Path, number: int, header: Header, hour: int) -> None:
        self.hour = hour
        self.largest_file_bytes = 0
        self._paths = [bytes_path(folder, number, *source) for source in enumerate(header.sources)]
        self._files: dict[int, FileIO] = {}
        self._sizes = [0] * len(self._paths)
        self._journal = FileIO(journal_path(folder, number), "w")
        try:
            _write_all(self._journal, header.model_dump_json().encode() + b"\n")
        except OSError:
            self._journal.close()
            raise

    def write(self, entries: Sequence[Entry]) -> None:
        self.write_lines([self._line(entry) for entry in entries])

    def _line(self, entry: Entry) -> Line:
        if isinstance(entry, Arrival):
            return self._store(entry)
        return (NoticeLine if isinstance(entry, Notice) else ClosingLine)(**entry._asdict())

    def _store(self, arrival: Arrival) -> BytesLine:
        """The bytes go first, so that the journal never points past them."""
        if arrival.source not in self._files:
            self._files[arrival.source] = FileIO(self._paths[arrival.source], "w")
        _write_all(self._files[arrival.source], arrival.data)
        offset = self._sizes[arrival.source]
        self._sizes[arrival.source] += len(arrival.data)
        self.largest_file_bytes = max(self.largest_file_bytes, self._sizes[arrival.source])
        return BytesLine(
            unix_ns=arrival.unix_ns,
            source=arrival.source,
            offset=offset,
            length=len(arrival.data),
            dropped=arrival.dropped,
        )

    def write_lines(self, lines: Sequence[Line]) -> None:
        texts = (
            line.model_dump_json(exclude=None if getattr(line, "dropped", True) else {"dropped"})
            for line in lines
        )
        _write_all(self._journal, "\n".join([*texts, ""]).encode())

    def close(self) -> None:
        for file in (*self._files.values(), self._journal):
            with suppress(OSError):
                file.close()


class Recorder:
    """A disk that fails never raises: the loss is counted and told, and recording resumes."""

    def __init__(
        self,
        folder: Path,
        sources: list[str],
        setup: dict[str, Any],
        *,
        rotate_bytes: int = 1 << 30,
        rotate_hourly: bool = True,
        resumed: bytes = b"",
    ) -> None:
        """`resumed` is the navigation data that the run begins with."""
        self.unrecorded_bytes = self.parts_begun = 0
        self._resumed = resumed
        self._folder = folder
        self._header = Header(
            format=FORMAT,
            version=VERSION,
            sources=sources,
            setup=setup,
            resumed_sha256=hashlib.sha256(resumed).hexdigest() if resumed else None,
        )
        self._rotate_bytes = rotate_bytes
        self._rotate_hourly = rotate_hourly
        self._part: _Part | None = None
        self._gap_bytes = 0
        self._retry_at_s: float | None = None

    def write(self, entry: Entry, *more: Entry) -> Notice | None:
        """Takes entries of one moment. Returns a notice if recording has stopped or resumed."""
        entries = entry, *more
        was_failing = self._retry_at_s is not None
        if self._retry_at_s is not None and time.monotonic() < self._retry_at_s:
            self._count_lost(entries)
            return None
        try:
            self._part_for(entry).write(entries)
        except OSError as error:
            self._end_part()
            self._count_lost(entries)
            self._retry_at_s = time.monotonic() + RETRY_S
            detail = (
                f"{self._folder}: {error.strerror}. Monitoring goes on, but is not recorded. "
                "Make room on the disk, and recording resumes by itself."
            )
            return None if was_failing else Notice(entry.unix_ns, None, "recording_failed", detail)
        if not was_failing:
            return None
        detail = f"recording resumed; {self._gap_bytes:,} bytes are missing from it"
        self._retry_at_s, self._gap_bytes = None, 0
        return Notice(entry.unix_ns, None, "recording_resumed", detail)

    def _count_lost(self, entries: Sequence[Entry]) -> None:
        size = sum(len(each.data) for each in entries if isinstance(each, Arrival))
        self._gap_bytes += size
        self.unrecorded_bytes += size

    def _part_for(self, entry: Entry) -> _Part:
        hour = entry.unix_ns // HOUR_NS if self._rotate_hourly else 0
        # Entries are stamped before they queue, so one may still be of the hour before.
        if self._part and (
            self._part.hour - hour not in (0, 1)
            or self._part.largest_file_bytes >= self._rotate_bytes
        ):
            self._end_part()
        if self._part is None:
            self._folder.mkdir(parents=True, exist_ok=True)
            if self._resumed:
                (self._folder / RESUMED).write_bytes(self._resumed)
                self._resumed = b""
            header = self._header.model_copy(update={"unrecorded_bytes": self._gap_bytes})
            self._part = _Part(self._folder, self.parts_begun + 1, header, hour)
            self.parts_begun += 1
        return self._part

    def _end_part(self) -> None:
        if self._part:
            self._part.close()
        self._part = None

    def close(self) -> None:
        if self._part:
            with suppress(OSError):
                self._part.write_lines([EndLine()])
        self._end_part()


def find_recording(folder: Path) -> Path | None:
    """Find the recording in a run's folder, or that folder if it is one itself."""
    return next((each for each in (folder / FOLDER, folder) if parts_in(each)), None)


class Recording:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        #: Each way in which the entries read so far fall short of what the run saw.
        self.flaws: list[str] = []
        headers = {part: self._read_header(part) for part in parts_in(folder)}
        self._parts = {part: header for part, header in headers.items() if header}
        if not self._parts:
            raise InputError(f"{folder}: no readable journal. Give the folder of a `hil run`.")
        first = next(iter(self._parts.values()))
        self.sources, self.setup = first.sources, first.setup
        self._resumed_sha256 = first.resumed_sha256
        for part, header in self._parts.items():
            if (header.sources, header.setup) != (self.sources, self.setup):
                raise InputError(f"{journal_path(folder, part)}: belongs to another run.")

    def _read_header(self, part: int) -> Header | None:
        path = journal_path(self.folder, part)
        try:
            with path.open("rb") as file:
                line = file.readline(MAX_LINE_BYTES)
            fields = json.loads(line)
            if fields["format"] == FORMAT and fields["version"] != VERSION:
                raise InputError(
                    f"{path}: the recording has version {fields['version']}, and this release "
                    f"reads version {VERSION}. Upgrade sbas-hil."
                )
            return Header.model_validate(fields)
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}.") from None
        except (ValueError, KeyError, TypeError, RecursionError):
            self.flaws.append(f"{path.name}: its first line is damaged, so the part is left out")
            return None

    def resumed(self) -> bytes:
        """Return the navigation data that the run took over from the one before it."""
        if not self._resumed_sha256:
            return b""
        try:
            data, cause = (self.folder / RESUMED).read_bytes(), "it is damaged"
            if hashlib.sha256(data).hexdigest() == self._resumed_sha256:
                return data
        except OSError as error:
            cause = str(error.strerror)
        self.flaws.append(f"{RESUMED}: {cause}, so the replay begins without its data")
        return b""

    def entries(self) -> Iterator[Entry]:
        expected, ended = 1, False
        for part, header in self._parts.items():
            if part != expected:
                self.flaws.append(f"the parts from {expected} up to {part - 1} are missing")
            if header.unrecorded_bytes:
                self.flaws.append(
                    f"{header.unrecorded_bytes:,} bytes before part {part} could not be recorded"
                )
            expected = part + 1
            with ExitStack() as stack:
                reader = _PartReader(self, part, stack)
                yield from reader.entries()
                ended = reader.ended
        if not ended:
            self.flaws.append("it has no end: the run was killed, ran out of disk, or still runs")


class _PartReader:
    def __init__(self, recording: Recording, part: int, stack: ExitStack) -> None:
        self.ended = False
        self._recording = recording
        self._part = part
        self._stack = stack
        self._paths = [bytes_path(recording.folder, part, *e) for e in enumerate(recording.sources)]
        self._files: dict[int, BinaryIO] = {}
        self._flawed: set[str] = set()

    def entries(self) -> Iterator[Entry]:
        for line in self._lines():
            if isinstance(line, BytesLine):
                yield Arrival(line.unix_ns, line.source, self._bytes_of(line), line.dropped)
            elif isinstance(line, NoticeLine):
                yield Notice(line.unix_ns, line.source, line.kind, line.detail)
            elif isinstance(line, ClosingLine):
                yield Closing(line.unix_ns, line.until_ns)
            else:
                self.ended = True

    def _lines(self) -> Iterator[Line]:
        path = journal_path(self._recording.folder, self._part)
        file = self._stack.enter_context(path.open("rb"))
        texts = iter(lambda: file.readline(MAX_LINE_BYTES), b"")
        next(texts)
        for number, text in enumerate(texts, 2):
            try:
                line = LINE.validate_json(text)
                if (getattr(line, "source", None) or 0) < len(self._recording.sources):
                    yield line
                    continue
            except ValidationError:
                pass
            if text.strip():
                self._flaw(path, f"line {number} is the first that is damaged and passed over")

    def _bytes_of(self, line: BytesLine) -> bytes:
        path = self._paths[line.source]
        try:
            if line.source not in self._files:
                self._files[line.source] = self._stack.enter_context(path.open("rb"))
            file = self._files[line.source]
            if file.tell() != line.offset:
                self._flaw(path, f"the journal skips from byte {file.tell()} to {line.offset}")
                file.seek(line.offset)
            data = file.read(line.length)
        except OSError as error:
            self._flaw(path, str(error.strerror))
            return b""
        if len(data) < line.length:
            self._flaw(path, f"it ends before byte {line.offset + line.length}")
        return data

    def _flaw(self, path: Path, cause: str) -> None:
        """Note only a file's first flaw, since later ones are mostly its consequence."""
        if path.name not in self._flawed:
            self._flawed.add(path.name)
            self._recording.flaws.append(f"{path.name}: {cause}")

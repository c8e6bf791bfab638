"""Writes a recording. Nothing is buffered, so a killed run loses at most the entry in hand."""

import hashlib
import time
from contextlib import suppress
from io import FileIO
from pathlib import Path
from typing import Any

from drivers.recording import journal
from drivers.recording.entries import Arrival, Entry, Notice
from monitor.gpstime import SECOND_NS

HOUR_NS = 3600 * SECOND_NS
#: How long after a failed write the disk is tried again.
RETRY_S = 2.0


def _write_all(file: FileIO, data: bytes) -> None:
    while data:
        data = data[file.write(data) :]


class _Part:
    def __init__(self, folder: Path, number: int, header: journal.Header, hour: int) -> None:
        self.hour = hour
        self.largest_file_bytes = 0
        self._paths = [
            journal.bytes_path(folder, number, *source) for source in enumerate(header.sources)
        ]
        self._files: dict[int, FileIO] = {}
        self._journal = FileIO(journal.journal_path(folder, number), "w")
        try:
            _write_all(self._journal, header.model_dump_json().encode() + b"\n")
        except OSError:
            self._journal.close()
            raise

    def write(self, entry: Entry) -> None:
        if isinstance(entry, Arrival):
            self.write_line(self._store(entry))
        elif isinstance(entry, Notice):
            self.write_line(journal.NoticeLine(**entry._asdict()))
        else:
            self.write_line(journal.ClosingLine(**entry._asdict()))

    def _store(self, arrival: Arrival) -> journal.BytesLine:
        """The bytes go first, so that the journal never points past them."""
        if arrival.source not in self._files:
            self._files[arrival.source] = FileIO(self._paths[arrival.source], "w")
        file = self._files[arrival.source]
        offset = file.tell()
        _write_all(file, arrival.data)
        self.largest_file_bytes = max(self.largest_file_bytes, offset + len(arrival.data))
        return journal.BytesLine(
            unix_ns=arrival.unix_ns,
            source=arrival.source,
            offset=offset,
            length=len(arrival.data),
            dropped=arrival.dropped,
        )

    def write_line(self, line: journal.Line) -> None:
        seldom_true = None if getattr(line, "dropped", True) else {"dropped"}
        _write_all(self._journal, line.model_dump_json(exclude=seldom_true).encode() + b"\n")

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
        self._header = journal.Header(
            format=journal.FORMAT,
            version=journal.VERSION,
            sources=sources,
            setup=setup,
            resumed_sha256=hashlib.sha256(resumed).hexdigest() if resumed else None,
        )
        self._rotate_bytes = rotate_bytes
        self._rotate_hourly = rotate_hourly
        self._part: _Part | None = None
        self._gap_bytes = 0
        self._retry_at_s: float | None = None

    def write(self, entry: Entry) -> Notice | None:
        """Returns a notice when recording has just stopped or resumed."""
        was_failing = self._retry_at_s is not None
        if self._retry_at_s is not None and time.monotonic() < self._retry_at_s:
            self._count_lost(entry)
            return None
        try:
            self._part_for(entry).write(entry)
        except OSError as error:
            self._end_part()
            self._count_lost(entry)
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

    def _count_lost(self, entry: Entry) -> None:
        size = len(entry.data) if isinstance(entry, Arrival) else 0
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
                (self._folder / journal.RESUMED).write_bytes(self._resumed)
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
                self._part.write_line(journal.EndLine())
        self._end_part()

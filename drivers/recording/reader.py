"""Reads a recording back, also one that was cut off by a kill or a full disk."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import BinaryIO

from pydantic import ValidationError

from drivers.decoder import InputError
from drivers.recording import journal
from drivers.recording.entries import Arrival, Closing, Entry, Notice


def find_recording(folder: Path) -> Path | None:
    """The recording in a run's folder, or that folder if it is one itself."""
    return next(
        (each for each in (folder / journal.FOLDER, folder) if journal.parts_in(each)), None
    )


class Recording:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        #: Each way in which the entries read so far fall short of what the run saw.
        self.flaws: list[str] = []
        headers = {part: self._read_header(part) for part in journal.parts_in(folder)}
        self._parts = {part: header for part, header in headers.items() if header}
        if not self._parts:
            raise InputError(f"{folder}: no readable journal. Give the folder of a `hil run`.")
        first = next(iter(self._parts.values()))
        self.sources, self.setup = first.sources, first.setup
        self._resumed_sha256 = first.resumed_sha256
        for part, header in self._parts.items():
            if (header.sources, header.setup) != (self.sources, self.setup):
                raise InputError(f"{journal.journal_path(folder, part)}: belongs to another run.")

    def _read_header(self, part: int) -> journal.Header | None:
        path = journal.journal_path(self.folder, part)
        try:
            with path.open("rb") as file:
                line = file.readline(journal.MAX_LINE_BYTES)
            fields = json.loads(line)
            if fields["format"] == journal.FORMAT and fields["version"] != journal.VERSION:
                raise InputError(
                    f"{path}: the recording has version {fields['version']}, and this release "
                    f"reads version {journal.VERSION}. Upgrade sbas-hil."
                )
            return journal.Header.model_validate(fields)
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}.") from None
        except (ValueError, KeyError, TypeError, RecursionError):
            self.flaws.append(f"{path.name}: its first line is damaged, so the part is left out")
            return None

    def resumed(self) -> bytes:
        """The navigation data that the run took over from the one before it."""
        if not self._resumed_sha256:
            return b""
        try:
            data, cause = (self.folder / journal.RESUMED).read_bytes(), "it is damaged"
            if hashlib.sha256(data).hexdigest() == self._resumed_sha256:
                return data
        except OSError as error:
            cause = str(error.strerror)
        self.flaws.append(f"{journal.RESUMED}: {cause}, so the replay begins without its data")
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
        self._files: dict[int, BinaryIO] = {}
        self._flawed: set[str] = set()

    def entries(self) -> Iterator[Entry]:
        for line in self._lines():
            if isinstance(line, journal.BytesLine):
                yield Arrival(line.unix_ns, line.source, self._bytes_of(line), line.dropped)
            elif isinstance(line, journal.NoticeLine):
                yield Notice(line.unix_ns, line.source, line.kind, line.detail)
            elif isinstance(line, journal.ClosingLine):
                yield Closing(line.unix_ns, line.until_ns)
            else:
                self.ended = True

    def _lines(self) -> Iterator[journal.Line]:
        path = journal.journal_path(self._recording.folder, self._part)
        file = self._stack.enter_context(path.open("rb"))
        texts = iter(lambda: file.readline(journal.MAX_LINE_BYTES), b"")
        next(texts)
        for number, text in enumerate(texts, 2):
            try:
                line = journal.LINE.validate_json(text)
                if (getattr(line, "source", None) or 0) < len(self._recording.sources):
                    yield line
                    continue
            except ValidationError:
                pass
            if text.strip():
                self._flaw(path, f"line {number} is the first that is damaged and passed over")

    def _bytes_of(self, line: journal.BytesLine) -> bytes:
        name = self._recording.sources[line.source]
        path = journal.bytes_path(self._recording.folder, self._part, line.source, name)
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
        """One for each file: what follows the first is mostly its consequence."""
        if path.name not in self._flawed:
            self._flawed.add(path.name)
            self._recording.flaws.append(f"{path.name}: {cause}")

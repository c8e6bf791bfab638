"""Reads a file or standard input as records, whatever its format and compression."""

import hashlib
import sys
from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, nullcontext, suppress
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

from drivers.decoder import MAX_PLACES, InputError, PlainText, Tally
from drivers.detect import AutoDecoder, what_we_read
from drivers.unpacking import CHUNK_BYTES, Chunks, Member, unpacked
from monitor.gnss.gpstime import DEFAULT_REFERENCE_WEEK
from monitor.gnss.records import Ephemerides, Records

if TYPE_CHECKING:
    from firmware_specs.profile import Profile

STANDARD_INPUT = "-"
#: A file is refused after so many unpacked bytes without a record, beyond those that real data
#: of the same stored size could unpack to.
MAX_BARREN_BYTES = 16 << 20
_MAX_RATIO = 20
#: Bytes that are handed on without decoding have a limit on their expansion instead.
MAX_COPY_RATIO = 100
MAX_MEMBERS = 10_000
UNREAD_MEMBERS = "files in the archive that cannot be read"
#: macOS puts these into every archive that it makes. They hold no data, and need no warning.
_FINDER_FILES = ("._", ".DS_Store")
_MAX_ALMANAC_BYTES = 1 << 20
_HEAD_BYTES = 1 << 16

_REMEDIES: dict[type[OSError], str] = {
    FileNotFoundError: "no such file. Check the name and the folder.",
    IsADirectoryError: "a folder, not a file. Name the files in it.",
    PermissionError: "no permission to read it. Ask its owner, or change that with chmod.",
}


class _Filler(InputError):
    """The file is past a limit on its expansion, so none of it is used."""


class InputFile:
    """Iterating reads the file from its start, and yields its records chunk by chunk.

    `tally`, `sha256` and `size_bytes` describe the file once it has been read to its end.
    """

    def __init__(
        self,
        path: str | Path,
        reference_week: int | None = None,
        profile: "Profile | None" = None,
        galileo: bool = True,
    ) -> None:
        self._path = None if str(path) == STANDARD_INPUT else Path(path)
        self._reference_week = reference_week
        self._profile, self._galileo = profile, galileo
        self.name = str(path) if self._path else "standard input"
        self.tally = Tally()
        self.sha256 = ""
        self.size_bytes = 0
        #: A time within three days of its data, for a file that has no week.
        self.near_ns: int | None = None

    @property
    def can_be_read_again(self) -> bool:
        return self._path is not None and self._path.is_file()

    def __iter__(self) -> Iterator[Records]:
        self._barren_bytes = self._stored_at_record = 0
        refusals = []
        with self._reading() as members:
            for count, (name, chunks) in enumerate(members, 1):
                if count > MAX_MEMBERS:
                    raise InputError(f"an archive of more than {MAX_MEMBERS} files. Unpack it.")
                if Path(name).name.startswith(_FINDER_FILES):
                    continue
                if refusal := (yield from self._decoded(name, chunks)):
                    refusals.append(refusal)
            if not self.tally.formats:
                raise InputError(" ".join(refusals[:MAX_PLACES]) or "an archive without files.")

    def _decoded(self, name: str, chunks: Chunks) -> Generator[Records, None, str]:
        """Yield one file's records. An archive's member may be refused: return why."""
        decoder = AutoDecoder(
            self._reference_week, self._profile, self._galileo, near_ns=self.near_ns
        )
        try:
            for chunk in chain(self._while_fruitful(chunks, decoder.tally), [None]):
                if records := decoder.finish() if chunk is None else decoder.feed(chunk):
                    self.tally.lacks_date = decoder.tally.lacks_date  # a reader may stop here
                    yield records
        except InputError as error:
            if not name or isinstance(error, _Filler):
                raise
            refusal = f"{name}: {error}".removesuffix(what_we_read()).strip()
            self.tally.skip(UNREAD_MEMBERS, refusal)
            return refusal
        self.tally.add(decoder.tally, name)
        return ""

    def chunks(self) -> Generator[bytes, None, None]:
        """Yield the file's bytes without their compression, not decoded."""
        with self._reading() as members:
            for count, (_, chunks) in enumerate(members):
                if count:
                    raise InputError("an archive of several files. Unpack it, and name one.")
                yield from self._metered(chunks)

    def _metered(self, chunks: Chunks) -> Chunks:
        unpacked_bytes = 0
        for chunk in chunks:
            unpacked_bytes += len(chunk)
            if unpacked_bytes > 4 * MAX_BARREN_BYTES + MAX_COPY_RATIO * self.size_bytes:
                raise _Filler(
                    f"it unpacks to more than {MAX_COPY_RATIO} times its size, as only filler "
                    "does. If it holds data, unpack it first."
                )
            yield chunk

    def content(self, limit_bytes: int) -> bytes:
        """Return all the file's bytes, without their compression."""
        data = bytearray()
        with closing(self.chunks()) as chunks:
            for chunk in chunks:
                data += chunk
                if len(data) > limit_bytes:
                    raise InputError(
                        f"{self.name}: it holds more than {limit_bytes >> 20} MiB, "
                        "which is the limit for this use."
                    )
        return bytes(data)

    def text(self, limit_bytes: int) -> str:
        return PlainText().feed(self.content(limit_bytes), final=True).decode()

    def head(self) -> str:
        """Return the first text. A file that cannot be read is reported when the run reads it."""
        data = b""
        with suppress(InputError, OSError), closing(self.chunks()) as chunks:
            while self.can_be_read_again and len(data) < _HEAD_BYTES:
                if (chunk := next(chunks, None)) is None:
                    break
                data += chunk
        return PlainText().feed(data[:_HEAD_BYTES], final=True).decode()

    def almanac(self, galileo: bool = False) -> Ephemerides:
        """Read the file as a YUMA almanac. Without `galileo`, an ID of that system is an error."""
        from drivers.formats.yuma import is_yuma, read_yuma

        if not is_yuma(data := self.content(_MAX_ALMANAC_BYTES)):
            raise InputError(
                f"{self.name} is no YUMA almanac: no line starts with `Time of Applicability`."
            )
        try:
            return read_yuma(data, self._reference_week or DEFAULT_REFERENCE_WEEK, galileo)
        except InputError as error:
            raise InputError(f"{self.name}, {error}") from None

    def _while_fruitful(self, chunks: Chunks, tally: Tally) -> Chunks:
        """Refuse a small file that unpacks to a great deal in which the decoder finds nothing."""
        found = 0
        for chunk in chunks:
            yield chunk
            self._barren_bytes += len(chunk)
            allowance_bytes = _MAX_RATIO * (self.size_bytes - self._stored_at_record)
            if found < (found := tally.frames_by_id.total()):
                self._barren_bytes, self._stored_at_record = 0, self.size_bytes
            elif self._barren_bytes > MAX_BARREN_BYTES + allowance_bytes:
                raise _Filler(
                    f"{self._barren_bytes >> 20} MiB of what it unpacks to are filler, without one "
                    "record. If data follows the filler, unpack the file first."
                )

    @contextmanager
    def _reading(self) -> Iterator[Iterator[Member]]:
        """Give the unpacked files. An error gets the file's name, and the tally any damage."""
        stored, damage, self.tally = self._stored_chunks(), Tally(), Tally()
        try:
            with closing(unpacked(stored, damage, self._metered)) as members:
                yield members
            for _ in stored:  # What follows damage still belongs in the hash.
                pass
        except InputError as error:
            raise InputError(" ".join([f"{self.name}: {error}", *damage.notes])) from None
        self.tally.add(damage)

    def _stored_chunks(self) -> Iterator[bytes]:
        digest, self.size_bytes = hashlib.sha256(), 0
        # The hash is a fifth of the work, and a second core can take it.
        digester = ThreadPoolExecutor(1, "digest")
        digesting = digester.submit(digest.update, b"")
        try:
            source: Any = self._path.open("rb") if self._path else nullcontext(sys.stdin.buffer)
            with source as stream:
                while chunk := stream.read1(CHUNK_BYTES):
                    digesting.result()
                    digesting = digester.submit(digest.update, chunk)
                    self.size_bytes += len(chunk)
                    yield chunk
        except OSError as error:
            remedy = _REMEDIES.get(type(error), f"cannot be read ({error.strerror}).")
            raise InputError(remedy) from None
        if not self.size_bytes:
            raise InputError("empty (0 bytes). Check that the recording or the download worked.")
        digesting.result()
        self.sha256 = digest.hexdigest()

"""Takes the compression off a stream of byte chunks, and the files out of an archive."""

import bz2
import gzip
import io
import lzma
import subprocess
import sys
import tarfile
import tempfile
import threading
import zipfile
import zlib
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, suppress
from functools import partial
from importlib import resources
from itertools import chain
from typing import IO, Any

from drivers.decoder import InputError, PlainText, Tally, compression_of

CHUNK_BYTES = 2 << 20
#: Layers of compression around one file. A Hatanaka file in a gzip has two.
MAX_LAYERS = 4

Chunks = Iterator[bytes]
#: The name of a file in an archive, or nothing for a file by itself, and the file's content.
Member = tuple[str, Chunks]

_TAR_MARK, _TAR_MARK_AT = b"ustar", 257
_HEAD_BYTES = _TAR_MARK_AT + len(_TAR_MARK)
#: An inflater gives nothing of the step in which it meets damage, so steps are short.
_STEP_BYTES = 8192
_AFTER_DAMAGE = (
    "What could be unpacked was read, but damage can give wrong values: "
    "copy or download the file again."
)
_ZIP_METHODS = zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED
#: These flags mark encryption and patched data.
_ZIP_LOCKED = 0x61
_UNCOMPRESS = "import sys, ncompress; ncompress.decompress(sys.stdin.buffer, sys.stdout.buffer)"


def unpacked(
    chunks: Chunks, tally: Tally, meter: Callable[[Chunks], Chunks], name: str = "", layers: int = 0
) -> Generator[Member, None, None]:
    """Yield each file's content, which must be read before the next file's.

    Where data is cut or damaged, what came before is kept and the tally says so. An archive inside
    a compressed file is read through `meter`, which may refuse it.
    """
    head = b""
    while len(head) < _HEAD_BYTES and (chunk := next(chunks, b"")):
        head += chunk
    chunks = chain([head] if head else [], chunks)
    inner: Generator[Any, None, None] | None
    if head.startswith(_TAR_MARK, _TAR_MARK_AT):
        inner = members = _tar_members(meter(chunks), tally)
    elif compression_of(head) == "zip":
        inner = members = _zip_members(meter(chunks), tally)
    elif inner := _without_outer_layer(head[:_HEAD_BYTES], chunks, tally):
        members = ((name, each) for each in [inner])
    else:
        yield name, chunks
        return
    if layers == MAX_LAYERS:
        raise InputError(f"compressed more than {MAX_LAYERS} times over. Unpack it first.")
    with closing(inner):
        for each, content in members:
            yield from unpacked(content, tally, meter, each, layers + 1)


def _without_outer_layer(
    head: bytes, chunks: Chunks, tally: Tally
) -> Generator[bytes, None, None] | None:
    layer = compression_of(head)
    if layer == "gzip":
        return _inflated("gzip", gzip.open, chunks, tally)
    if layer == "xz":
        return _inflated("xz", lzma.open, chunks, tally)
    if layer == "bzip2":
        return _inflated("bzip2", bz2.open, chunks, tally)
    if layer == "compress (.Z)":
        return _piped("compress (.Z)", [sys.executable, "-I", "-c", _UNCOMPRESS], chunks, tally)
    if b"CRINEX VERS" in PlainText().feed(head, final=True):
        program = resources.files("hatanaka.bin") / "crx2rnx"
        # With -s it resumes after damage, at the next epoch that is written in full.
        return _piped("Hatanaka", [str(program), "-", "-s"], _whole_lines(chunks, tally), tally)
    return None


def _report(tally: Tally, layer: str, fault: str) -> None:
    tally.skip(f"cut or damaged {layer} data")
    tally.note(f"The {layer} data {fault}")


class _ChunkReader(io.RawIOBase):
    """Presents chunks as a file."""

    def __init__(self, chunks: Chunks) -> None:
        self._chunks = chunks
        self._rest = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self._rest = self._rest or memoryview(next(self._chunks, b""))
        count = min(len(buffer), len(self._rest))
        buffer[:count], self._rest = self._rest[:count], self._rest[count:]
        return count


def _inflated(
    layer: str, opener: Callable[[Any], Any], chunks: Chunks, tally: Tally
) -> Generator[bytes, None, None]:
    return _read(layer, partial(opener, io.BufferedReader(_ChunkReader(chunks))), tally)


def _read(layer: str, opener: Callable[[], Any], tally: Tally) -> Generator[bytes, None, None]:
    block = bytearray()
    try:
        with opener() as stream:
            while step := stream.read1(_STEP_BYTES):
                block += step
                if len(block) >= CHUNK_BYTES:
                    yield bytes(block)
                    block.clear()
    except EOFError:
        _report(tally, layer, "is cut short. What came before the cut was read.")
    except (
        OSError,
        zlib.error,
        lzma.LZMAError,
        zipfile.BadZipFile,
        tarfile.TarError,
        ValueError,
    ) as error:
        _report(tally, layer, f"is damaged ({error}). {_AFTER_DAMAGE}")
    if block:
        yield bytes(block)


def _tar_members(chunks: Chunks, tally: Tally) -> Generator[Member, None, None]:
    try:
        with tarfile.open(fileobj=io.BufferedReader(_ChunkReader(chunks)), mode="r|") as archive:
            for each in filter(tarfile.TarInfo.isreg, archive):
                yield each.name, _read("tar", partial(archive.extractfile, each), tally)
    except tarfile.TarError as error:
        _report(tally, "tar", f"is cut short or damaged ({error}). {_AFTER_DAMAGE}")


def _zip_members(chunks: Chunks, tally: Tally) -> Generator[Member, None, None]:
    """A zip archive lists its files at its end, so it goes through a temporary file."""
    with tempfile.TemporaryFile() as copy:
        copy.writelines(chunks)
        try:
            archive = zipfile.ZipFile(copy)
        except (zipfile.BadZipFile, NotImplementedError, ValueError) as error:
            raise InputError(f"a zip archive that is cut short or damaged ({error}).") from None
        for each in archive.infolist():
            # The library would unpack the rarer methods in one step, whatever their size.
            if each.flag_bits & _ZIP_LOCKED or each.compress_type not in _ZIP_METHODS:
                tally.skip("zip members with a password or a rare method", each.filename)
                tally.note("Unpack the zip archive first, to read the members that were left out.")
            elif not each.is_dir():
                yield each.filename, _read("zip", partial(archive.open, each), tally)


def _whole_lines(chunks: Chunks, tally: Tally) -> Chunks:
    """A cut line of differences would give wrong values, and nothing tells it from a whole one."""
    plain, rest = PlainText(), b""
    for chunk in chunks:
        text = rest + plain.feed(chunk)
        whole = len(text) if len(rest) > CHUNK_BYTES else text.rfind(b"\n") + 1
        yield text[:whole]
        rest = text[whole:]
    if rest.strip(b"\0\x1a"):
        tally.skip("a last line of Hatanaka data that may be cut, as no line feed ends it")


def _piped(
    layer: str, command: list[str], chunks: Chunks, tally: Tally
) -> Generator[bytes, None, None]:
    """Yield the output of a program that is given the chunks."""
    failures: list[Exception] = []
    with tempfile.TemporaryFile() as complaints:
        pipe = subprocess.PIPE
        process = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=complaints)
        assert process.stdout
        feeder = threading.Thread(target=_pour, args=(chunks, process.stdin, failures), daemon=True)
        feeder.start()
        try:
            while chunk := process.stdout.read(CHUNK_BYTES):
                yield chunk
            process.wait()
            feeder.join()
        finally:
            process.kill()
            process.wait()
            process.stdout.close()
        if failures:
            raise failures[0]
        if process.returncode:
            complaints.seek(0)
            said = complaints.read(4096).decode("ascii", "replace")
            reason = " ".join(said.rpartition("Error: ")[2].split())[:160]
            _report(tally, layer, f"is cut short or damaged ({reason}). {_AFTER_DAMAGE}")


def _pour(chunks: Chunks, pipe: IO[bytes], failures: list[Exception]) -> None:
    try:
        with suppress(BrokenPipeError), pipe:
            for chunk in chunks:
                pipe.write(chunk)
    except Exception as error:  # raised again in the reading thread
        failures.append(error)

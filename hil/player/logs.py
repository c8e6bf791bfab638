"""A recorded log as (time_ns, bytes) for the player. Joined, the pieces are the log."""

from collections.abc import Iterable, Iterator
from itertools import chain, pairwise
from pathlib import Path

from drivers.baud import sniff
from drivers.decoder import InputError
from drivers.detect import HEAD_BYTES, AutoDecoder
from drivers.files import InputFile
from drivers.framer import Framer, Frames
from drivers.protocols import LONGEST_FRAME_BYTES
from drivers.stamps import FrameClock
from monitor.gpstime import SECOND_NS
from monitor.records import Records

Piece = tuple[int, bytes]

#: Without a time stamp to end it, a piece ends at about this size.
PIECE_BYTES = 1 << 14
#: A longer step in time is waited for only if the stamp after it goes on from there.
_TRUSTED_STEP_NS = 2 * SECOND_NS
#: A longer gap is taken as the seam between two logs, and is not waited for.
_LONGEST_GAP_NS = 3600 * SECOND_NS


class Log:
    def __init__(self, path: str | Path) -> None:
        """Raises `InputError` for a file that no decoder knows."""
        file = InputFile(path)
        self._chunks = file.chunks()
        self._head = b""
        for chunk in self._chunks:
            self._head += chunk
            if len(self._head) >= HEAD_BYTES:
                break
        #: `ubx`, `sbf`, `novatel` or `text`.
        self.protocol = sniff(self._head) or "text"
        if self.protocol == "text":
            try:
                decoder = AutoDecoder()
                decoder.feed(self._head)
                decoder.finish()
            except InputError as error:
                raise InputError(f"{file.name}: {error}") from None

    def pieces(self) -> Iterator[Piece]:
        """Once only. The times never run backwards, whatever the stamps do."""
        chunks = chain([self._head], self._chunks)
        cut = _at_lines if self.protocol == "text" else _at_frames
        return steadied(_merged(cut(chunks)))


def _at_frames(chunks: Iterable[bytes]) -> Iterator[tuple[int | None, bytes]]:
    """Each frame with its stamp, and with the bytes between it and the frame before."""
    framer, clock = Framer(), FrameClock()
    unsent, unsent_at = bytearray(), 0

    def cut(frames: Frames) -> Iterator[tuple[int | None, bytes]]:
        for frame in frames:
            yield clock.stamp_ns(frame), take(frame.offset + len(frame.data) - unsent_at)
        while len(unsent) > LONGEST_FRAME_BYTES + PIECE_BYTES:
            yield None, take(PIECE_BYTES)

    def take(size: int) -> bytes:
        nonlocal unsent_at
        data = bytes(unsent[:size])
        del unsent[:size]
        unsent_at += size
        return data

    for chunk in chunks:
        unsent += chunk
        yield from cut(framer.feed(chunk))
    yield from cut(framer.finish())
    yield None, bytes(unsent)


def _at_lines(chunks: Iterable[bytes]) -> Iterator[tuple[int | None, bytes]]:
    decoder, rest = AutoDecoder(), b""
    for chunk in chunks:
        lines = (rest + chunk).splitlines(keepends=True)
        rest = lines.pop() if lines and len(lines[-1]) < PIECE_BYTES else b""
        for line in lines:
            yield _latest_ns(decoder.feed(line)), line
    yield _latest_ns(decoder.feed(rest)), rest


def _latest_ns(records: Records) -> int | None:
    times = (
        records.epochs.time_ns,
        records.sbas_frames.known_ns,
        records.taps.time_ns,
        records.solutions.time_ns,
    )
    return max((int(each[-1]) for each in times if len(each)), default=None)


def _merged(parts: Iterable[tuple[int | None, bytes]]) -> Iterator[tuple[int | None, bytes]]:
    """One piece from each new stamp to the next."""
    latest_ns: int | None = None
    stamp_ns, piece = latest_ns, bytearray()
    for time_ns, data in parts:
        is_new = time_ns not in (None, latest_ns)
        if piece and (is_new or len(piece) >= PIECE_BYTES):
            yield stamp_ns, bytes(piece)
            stamp_ns, piece = None, bytearray()
        if is_new:
            stamp_ns = latest_ns = time_ns
        piece += data
    if piece:
        yield stamp_ns, bytes(piece)


def steadied(pieces: Iterable[tuple[int | None, bytes]]) -> Iterator[Piece]:
    """Times from 0 that follow the stamps, but pass over a lone wild one and over resets."""
    play_ns, last_ns = 0, None
    for (stamp_ns, data), (next_ns, _) in pairwise(chain(pieces, [(None, b"")])):
        if stamp_ns is not None:
            step_ns = 0 if last_ns is None else stamp_ns - last_ns
            goes_on = next_ns is None or abs(next_ns - stamp_ns) < abs(next_ns - stamp_ns + step_ns)
            if 0 <= step_ns <= _TRUSTED_STEP_NS or goes_on:
                play_ns += step_ns if 0 <= step_ns <= _LONGEST_GAP_NS else SECOND_NS
                last_ns = stamp_ns
        yield play_ns, data

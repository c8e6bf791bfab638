"""Find the frames of every protocol in one stream of bytes, however it is cut or damaged.

The result is that of a scan which takes each frame with a good check, and moves on by one byte
after anything else. It is computed for all sync patterns of a buffer at once.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from construct import Int32ul, Struct

from drivers.decoder import MAX_PLACES, Tally
from drivers.nmea import SentenceCounter
from drivers.protocols import GIII, PROTOCOLS, Protocol
from firmware_specs.bytefields import Octets, gather, size_of
from monitor.table import Array, Bools, Ints

#: A header that claims more than this is false as soon as a good frame lies inside its claim. So
#: it holds up a live stream for this many bytes at most, or until the next good frame.
PATIENCE_BYTES = 2048

FALSE_HEADER = "frame header with an impossible length"
BAD_CHECK = "frame with a bad checksum"
CUT_FRAME = "frame cut off by the end of the input"
_GIII_CRC_NOTE = (
    "WAAS G-III frames failed their CRC. Its algorithm is not public and is taken to be that of "
    "the OEM logs; if all of them fail, log ALLSQMI and RANGE instead."
)

_LONGEST_PREFIX = max(size_of(each.prefix) for each in PROTOCOLS)
_FIRST_BYTES = sorted({each.sync[0] for each in PROTOCOLS})
_SYNC_WORD = Struct("word" / Int32ul)
_SYNCS = [((1 << 8 * len(p.sync)) - 1, int.from_bytes(p.sync, "little")) for p in PROTOCOLS]
_GOOD, _FAILED, _FALSE, _UNFINISHED = range(4)
_NEVER = np.iinfo(np.int64).max


class Frame(NamedTuple):
    protocol: str
    id: int
    offset: int  # of its first byte in the stream
    data: bytes  # from the sync bytes to the check


@dataclass(frozen=True, eq=False)
class Frames:
    """Good frames in stream order, as columns. Iterating gives each as a `Frame`."""

    data: Octets
    data_offset: int  # of data[0] in the stream
    protocol: Ints  # an index into PROTOCOLS
    id: Ints
    start: Ints  # in data
    length: Ints

    @property
    def offset(self) -> Ints:
        return self.start + self.data_offset

    def __len__(self) -> int:
        return len(self.start)

    def __iter__(self) -> Iterator[Frame]:
        columns = (self.protocol, self.id, self.start, self.length)
        for protocol, number, start, length in zip(*(c.tolist() for c in columns), strict=True):
            data = self.data[start : start + length].tobytes()
            yield Frame(PROTOCOLS[protocol].name, number, self.data_offset + start, data)

    @cached_property
    def kinds(self) -> list[tuple[Protocol, int, int]]:
        """Each protocol and id that occurs, and how often."""
        keys, counts = np.unique(self.protocol << 16 | self.id, return_counts=True)
        pairs = zip(keys.tolist(), counts.tolist(), strict=True)
        return [(PROTOCOLS[key >> 16], key & 0xFFFF, count) for key, count in pairs]


_NO_FRAMES = Frames(np.zeros(0, np.uint8), 0, *np.zeros((4, 0), np.int64))


def count_skips(tally: Tally, cause: str, offsets: Array) -> None:
    """Count what was passed over at these places of the stream."""
    for offset in offsets[:MAX_PLACES].tolist():
        tally.skip(cause, f"byte {offset}")
    tally.skip(cause, count=len(offsets[MAX_PLACES:]))


class Framer:
    """Between calls it keeps less than `protocols.LONGEST_FRAME_BYTES`."""

    def __init__(self, tally: Tally | None = None) -> None:
        self.tally = tally or Tally()
        self._held = b""
        self._offset = 0
        self._needed = 0
        self._sentences = SentenceCounter()

    @property
    def held_bytes(self) -> int:
        return len(self._held)

    def feed(self, data: bytes) -> Frames:
        """The frames that these bytes complete."""
        if len(self._held) + len(data) < self._needed:
            self._held += data
            return _NO_FRAMES
        return self._scan(data, final=False)

    def finish(self) -> Frames:
        """The frames that a false header still held back at the end of the input."""
        return self._scan(b"", final=True)

    def _scan(self, more: bytes, final: bool) -> Frames:
        data = np.frombuffer(b"".join([self._held, more, bytes(_LONGEST_PREFIX)]), np.uint8)
        size = len(data) - _LONGEST_PREFIX
        found = _candidates(data, size)
        if not (found[-1] == _GOOD).all() or (found[0, 1:] < found[1, :-1]).any():
            found = _outside_good_frames(_without_overtaken(found))
        start, end, _, _, state = found
        # The last bytes may be the beginning of a prefix.
        done = (
            size if final else max(size - _LONGEST_PREFIX + 1, end[state == _GOOD].max(initial=0))
        )
        self._needed = 0
        if not final and (waiting := np.flatnonzero((state == _UNFINISHED) & (start <= done))).size:
            done, claimed = start[waiting[0]], end[waiting[0]] - start[waiting[0]]
            self._needed = claimed if claimed <= PATIENCE_BYTES else 0
        found = found[:, : np.searchsorted(start, done)]
        if not (good := found[-1] == _GOOD).all():
            self._count_damage(found)
            found = found[:, good]
        start, end, protocol, number, _ = found
        frames = Frames(data, self._offset, protocol, number, start, end - start)
        self._count(frames, int(done))
        self._held = data[done:size].tobytes()
        self._offset += int(done)
        return frames

    def _count_damage(self, found: Ints) -> None:
        start, _, protocol, _, state = found
        offset = start + self._offset
        failed = state == _FAILED
        self.tally.checksum_failures += int(failed.sum())
        count_skips(self.tally, BAD_CHECK, offset[failed])
        count_skips(self.tally, FALSE_HEADER, offset[state == _FALSE])
        count_skips(self.tally, CUT_FRAME, offset[state == _UNFINISHED][:1])
        if (protocol[failed] == PROTOCOLS.index(GIII)).any():
            self.tally.note(_GIII_CRC_NOTE)

    def _count(self, frames: Frames, done: int) -> None:
        for protocol, number, count in frames.kinds:
            self.tally.formats.add(protocol.name)
            self.tally.frames_by_id[protocol.id_text(number)] += count
        if outside := done - int(frames.length.sum()):
            self.tally.bytes_outside_frames += outside
            self.tally.nmea_sentences += self._sentences.count(_between(frames, done))


def _candidates(data: Octets, size: int) -> Ints:
    """A column for each sync pattern with a whole prefix: start, end, protocol, id and state."""
    likely = data == _FIRST_BYTES[0]
    for byte in _FIRST_BYTES[1:]:
        likely |= data == byte
    places = np.flatnonzero(likely)
    words = gather(_SYNC_WORD, data, places)["word"]
    parts = [
        _examine(index, data, size, starts)
        for index, (mask, sync) in enumerate(_SYNCS)
        if len(starts := places[words & mask == sync])
    ]
    if len(parts) < 2:
        return parts[0] if parts else np.zeros((5, 0), np.int64)
    found = np.concatenate(parts, axis=1)
    return found.take(np.argsort(found[0], kind="stable"), axis=1)


def _examine(index: int, data: Octets, size: int, starts: Ints) -> Ints:
    protocol = PROTOCOLS[index]
    starts = starts[starts <= size - size_of(protocol.prefix)]
    number, length = protocol.measure(gather(protocol.prefix, data, starts))
    found = np.empty((5, len(starts)), np.int64)
    found[0], found[1], found[2], found[3] = starts, starts + length, index, number
    possible = (length > 0) & (length <= protocol.longest_by_id[number])
    found[4] = np.where(possible, _UNFINISHED, _FALSE)
    whole = np.flatnonzero(possible & (found[1] <= size))
    if len(whole):
        good = protocol.check(data, starts[whole], found[1][whole])
        found[4][whole] = np.where(good, _GOOD, _FAILED)
    return found


def _without_overtaken(found: Ints) -> Ints:
    """Mark as false each long claim that has a good frame inside it."""
    start, end, _, _, state = found
    good_end = np.where(state == _GOOD, end, _NEVER)
    next_good_end = np.minimum.accumulate(good_end[:0:-1])[::-1]
    state[:-1][(end[:-1] - start[:-1] > PATIENCE_BYTES) & (next_good_end <= end[:-1])] = _FALSE
    return found


def _outside_good_frames(found: Ints) -> Ints:
    """Drop the sync patterns that are only part of an earlier frame's payload."""
    start, end, _, _, state = found
    taken = state == _GOOD
    if (start[taken][1:] < end[taken][:-1]).any():
        taken = _first_of_overlapping(start, end, taken)
    covered_to = np.maximum.accumulate(end * taken)
    return found.compress(taken | (start >= covered_to), axis=1)


def _first_of_overlapping(start: Ints, end: Ints, good: Bools) -> Bools:
    taken, reached = np.zeros_like(good), 0
    rows = np.flatnonzero(good)
    for row, first, last in zip(
        rows.tolist(), start[rows].tolist(), end[rows].tolist(), strict=True
    ):
        if first >= reached:
            taken[row], reached = True, last
    return taken


def _between(frames: Frames, done: int) -> Octets:
    """The bytes before `done` that belong to no frame."""
    edges = np.zeros(2 * len(frames) + 2, np.int64)
    edges[1:-1:2], edges[2:-1:2], edges[-1] = frames.start, frames.start + frames.length, done
    is_gap = np.arange(len(edges) - 1) % 2 == 0
    return frames.data[:done][np.repeat(is_gap, np.diff(edges))]

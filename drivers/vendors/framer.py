"""Finds the frames of every protocol in one stream of bytes, however it is cut or damaged.

The result is that of a scan which takes each frame with a good checksum, and moves on by one byte
after anything else. It is computed for all sync patterns of a buffer at once, and the buffer may
hold the bytes of several streams.
"""

from collections import Counter
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from construct import Int32ul

from drivers.decoder import MAX_PLACES, Tally
from firmware_specs.bytefields import Octets, gather, size_of
from firmware_specs.checksums import FrameCheck
from monitor.gnss.gpstime import SECOND_NS, WEEK_LIMIT, WEEK_NS, WEEK_S
from monitor.gnss.table import Array, Bools, Ints

#: What 16-bit lengths allow, with the longest header and checksum.
LONGEST_FRAME_BYTES = 0xFFFF + 0xFF + 4
#: The most that a protocol may need of a frame to know its id and its length.
_LONGEST_PREFIX = 10
_GAP = bytes(_LONGEST_PREFIX)


class Frame(NamedTuple):
    protocol: str
    id: int
    offset: int  # of its first byte in the stream
    data: bytes  # from the sync bytes to the check


@dataclass(frozen=True, eq=False)
class FrameProtocol:
    """How a binary protocol delimits and checks its frames, and where they state the time."""

    name: str
    sync: bytes  # 1 to 4 bytes
    #: The layout of the first bytes, as far as they are needed to know the id and the length.
    prefix: Any
    #: From prefixes: their ids, and the lengths of their frames. The length is 0 for a false
    #: header, and negative where the sync pattern is a coincidence that is not worth counting.
    measure: Callable[[Array], tuple[Array, Ints]]
    check: FrameCheck
    #: An id as the tally spells it.
    id_text: Callable[[int], str] = str
    #: The longest whole frame of those ids for which it is known.
    longest: Mapping[Any, int] = field(default_factory=dict)
    #: The bits of `sync` that count, if not all do.
    sync_mask: bytes = b""
    #: What the receiver says in an NMEA sentence when it has to drop output.
    overflow_text: bytes = b""
    #: What to tell the user when a checksum fails.
    failure_note: str = ""
    #: These three pace a log that is played. They give the time at which a frame was sent, the
    #: time of an SBAS frame, and the GEO of an SBAS frame that states no time.
    sent_ns: Callable[[Frame], int | None] = lambda _: None
    sbas_ns: Callable[[Frame], int | None] = lambda _: None
    untimed_geo: Callable[[Frame], int | None] = lambda _: None

    def starts_among(self, words: Array) -> Bools:
        """Which little-endian words begin with the sync pattern."""
        mask = int.from_bytes(self.sync_mask or b"\xff" * len(self.sync), "little")
        return words & mask == int.from_bytes(self.sync, "little")

    @cached_property
    def longest_by_id(self) -> Array:
        table = np.full(1 << 16, LONGEST_FRAME_BYTES, np.int32)
        table[list(self.longest)] = list(self.longest.values())
        return table


#: The protocols of all registered vendors.
PROTOCOLS: list[FrameProtocol] = []


def overflow_in(text: bytes) -> str:
    """Describes a receiver's complaint of a full buffer. Empty if the text holds none."""
    for each in (protocol.overflow_text for protocol in PROTOCOLS):
        if each and each[0] in text and each in text:  # A single byte is found far faster.
            return f"the receiver reports that its output buffer is full ({each.decode()})"
    return ""


def stamp_ns(week: int, tow_s: float) -> int | None:
    """None for a week and a time of week that cannot be."""
    is_time = 0 < week < WEEK_LIMIT and 0 <= tow_s <= WEEK_S
    return week * WEEK_NS + round(tow_s * SECOND_NS) if is_time else None


def header_time(header: Any, ids: Container[int]) -> Callable[[Frame], int | None]:
    """A function that reads `week` and `tow_ms` from the header of a frame with one of the ids."""

    def time_ns(frame: Frame) -> int | None:
        stated = header.parse(frame.data) if frame.id in ids else None
        return stated and stamp_ns(stated.week, stated.tow_ms / 1000)

    return time_ns


#: A position is a stream and an offset in one number, which sorts by stream and then by byte.
#: That lets the bytes of a whole network be decoded as one array.
_OFFSET_BITS = 50
#: Python counts fewer keys than this sooner than numpy does.
_FEW_KEYS = 200


def origin_of(stream: int) -> int:
    return stream << _OFFSET_BITS


def stream_of(position: Any) -> Any:
    return position >> _OFFSET_BITS


def place_of(position: int) -> str:
    """The position in the words of a tally."""
    return f"byte {position % origin_of(1)}"


def runs_of_streams(positions: Ints) -> Iterator[tuple[int, slice]]:
    """The stream and the rows of each run of positions in one stream."""
    if len(positions):
        streams = stream_of(positions)
        starts = [0, *((streams[1:] != streams[:-1]).nonzero()[0] + 1).tolist()]
        for start, stop in pairwise([*starts, len(positions)]):
            yield streams.item(start), slice(start, stop)


def counts_of(keys: Ints) -> Iterable[tuple[int, int]]:
    """Each key that occurs, in order, and how often."""
    if len(keys) < _FEW_KEYS:
        return sorted(Counter(keys.tolist()).items())
    distinct, counts = np.unique(keys, return_counts=True)
    return zip(distinct.tolist(), counts.tolist(), strict=True)


def count_skips(tally: Tally, cause: str, positions: Ints) -> None:
    """Count what was passed over at these places of one stream."""
    for position in positions[:MAX_PLACES].tolist():
        tally.skip(cause, place_of(position))
    tally.skip(cause, count=len(positions[MAX_PLACES:]))


class Tallies(list[Tally]):
    """A tally for each stream."""

    def of(self, position: int) -> Tally:
        return self[stream_of(position)]

    def split(self, positions: Ints) -> Iterator[tuple[Tally, slice]]:
        """The tally and the rows of each run of positions in one stream."""
        return ((self[stream], rows) for stream, rows in runs_of_streams(positions))

    def skip(self, cause: str, positions: Ints) -> None:
        for tally, rows in self.split(positions):
            count_skips(tally, cause, positions[rows])

    def note(self, text: str, positions: Ints) -> None:
        for tally, _ in self.split(positions):
            tally.note(text)


#: The standard allows 82, but vendors' own sentences are longer.
LONGEST_SENTENCE_BYTES = 1024

_HEX = np.full(256, 256, np.uint16)
_HEX[list(b"0123456789ABCDEF")] = _HEX[list(b"0123456789abcdef")] = range(16)


#: Flags for more bytes than this would need fresh pages of memory, which cost as much as the work.
_FLAGGED_BYTES = 1 << 18


def _places_of(values: bytes, data: Octets) -> Ints:
    """Where a byte has one of these values. There must be at least one byte."""
    places = []
    for start in range(0, len(data), _FLAGGED_BYTES):
        part = data[start : start + _FLAGGED_BYTES]
        flags = part == values[0]
        for value in values[1:]:
            flags |= part == value
        places.append(flags.nonzero()[0] + start)
    return np.concatenate(places)


class SentenceCounter:
    def __init__(self) -> None:
        self._tail = b""
        #: The bytes that were counted last, with those just before them.
        self.latest = b""

    def count(self, more: bytes) -> int:
        """How many sentences with a good checksum these bytes complete."""
        self.latest = self._tail + more
        text = np.frombuffer(self.latest, np.uint8)
        marks, first_new = _places_of(b"*$", text), len(self._tail) - 2
        self._tail = self.latest[-LONGEST_SENTENCE_BYTES - 2 :]
        marks = marks[: marks.searchsorted(len(text) - 2)]
        signs = text.take(marks)
        first = ((signs[:-1] == ord("$")) & (signs[1:] == ord("*"))).nonzero()[0]
        first = first[marks.take(first + 1).searchsorted(first_new) :]
        if not len(first):
            return 0
        summed = np.bitwise_xor.reduceat(text, marks).take(first) ^ ord("$")
        stars = marks.take(first + 1)
        stated = _HEX.take(text[1:].take(stars)) * 16 + _HEX.take(text[2:].take(stars))
        size = stars - marks.take(first)
        return int(
            np.count_nonzero((size > 1) & (size < LONGEST_SENTENCE_BYTES) & (summed == stated))
        )


#: A header that claims more than this is false as soon as a good frame lies inside its claim. So
#: it holds up a live stream for this many bytes at most, or until the next good frame.
PATIENCE_BYTES = 2048

FALSE_HEADER = "frame header with an impossible length"
BAD_CHECK = "frame with a bad checksum"
CUT_FRAME = "frame cut off by the end of the input"

#: Claims beyond this are nearly all false, so they are checked last, unless that shows otherwise.
_SELDOM_BYTES = 8192
_GOOD, _FAILED, _FALSE, _UNFINISHED, _UNCHECKED = range(5)
_NEVER = np.iinfo(np.int64).max


@dataclass(frozen=True, eq=False)
class Frames:
    """Good frames in stream order, as columns. Iterating gives each as a `Frame`."""

    data: Octets
    protocol: Ints  # an index into PROTOCOLS
    id: Ints
    start: Ints  # in data
    length: Ints
    offset: Ints  # in the stream, counted from the framer's origin
    #: Likewise, how far the stream must have come for the frame to be given out.
    settled: Ints
    #: For each stream, each protocol and id that occurs, and how often.
    kinds: list[tuple[FrameProtocol, int, int]]

    def __len__(self) -> int:
        return len(self.start)

    def __iter__(self) -> Iterator[Frame]:
        columns = (self.protocol, self.id, self.offset, self.start, self.start + self.length)
        for protocol, number, offset, start, end in zip(
            *(each.tolist() for each in columns), strict=True
        ):
            yield Frame(PROTOCOLS[protocol].name, number, offset, self.data[start:end].tobytes())


_NONE = np.zeros(0, np.int64)
_NO_FRAMES = Frames(np.zeros(0, np.uint8), _NONE, _NONE, _NONE, _NONE, _NONE, _NONE, [])


class Framer:
    """Between calls it keeps less than `LONGEST_FRAME_BYTES`."""

    def __init__(self, tally: Tally | None = None, origin: int = 0) -> None:
        self.tally = tally or Tally()
        self._held = b""
        self._offset = origin
        self._needed = 0
        self._sentences = SentenceCounter()

    @property
    def end(self) -> int:
        """The offset of the next byte to come."""
        return self._offset + len(self._held)

    def feed(self, data: bytes) -> Frames:
        """The frames that these bytes complete."""
        return self.feed_all([self], [data])

    def finish(self) -> Frames:
        """The frames that a false header still held back at the end of the input."""
        return self._scan([(self, b"")], final=True)

    @classmethod
    def feed_all(cls, framers: Sequence["Framer"], chunks: Sequence[bytes]) -> Frames:
        """`feed` for several framers, which must be in the order of their origins."""
        due = []
        for framer, chunk in zip(framers, chunks, strict=True):
            if len(framer._held) + len(chunk) >= framer._needed:
                due.append((framer, chunk))
            else:
                framer._held += chunk
        return cls._scan(due, final=False) if due else _NO_FRAMES

    @staticmethod
    def _scan(due: Sequence[tuple["Framer", bytes]], final: bool) -> Frames:
        framers = [each for each, _ in due]
        octets = b"".join([part for each, chunk in due for part in (each._held, chunk, _GAP)])
        data = np.frombuffer(octets, np.uint8)
        size, origin = np.array([(len(x._held) + len(chunk), x._offset) for x, chunk in due]).T
        limit = (size + len(_GAP)).cumsum() - len(_GAP)
        first = limit - size
        found = _candidates(data, limit)
        if (found[-1] != _GOOD).any() or (found[0, 1:] < found[1, :-1]).any():
            found = _without_overtaken(found, limit)
            if _check_the_rest(found, data):
                found = _without_overtaken(found, limit)
            found = _outside_good_frames(found)
        done, needed = (limit, size * 0) if final else _progress(found, first, limit)
        if not (passed := found[0] < done[found[2]]).all():
            count = np.count_nonzero(passed)
            found = found[:, :count] if passed[:count].all() else found.compress(passed, axis=1)
        shift = origin - first
        # A frame waits for every claim before it that has to be checked.
        settled = np.maximum.accumulate((found[1] + shift[found[2]]) * (found[-1] <= _FAILED))
        if not (good := found[-1] == _GOOD).all():
            damaged = found[:, ~good]
            for index in np.unique(damaged[2]).tolist():
                framers[index]._count_damage(damaged[:, damaged[2] == index], shift[index])
            found, settled = found.compress(good, axis=1), settled[good]
        start, end, stream, protocol, number, _ = found
        framed = np.bincount(stream, end - start, len(framers)).astype(np.int64)
        spans = np.array([first, done, limit, framed, needed]).T.tolist()
        for framer, span in zip(framers, spans, strict=True):
            begin, stop, last, framed_bytes, framer._needed = span
            if stop - begin > framed_bytes:
                framer._count_outside(_between(octets, start, end, begin, stop))
            framer._held = octets[stop:last]
            framer._offset += stop - begin
        kinds, offset = _count_kinds(framers, found), start + shift[stream]
        return Frames(data, protocol, number, start, end - start, offset, settled, kinds)

    def _count_outside(self, between: bytes) -> None:
        self.tally.bytes_outside_frames += len(between)
        self.tally.nmea_sentences += self._sentences.count(between)
        if complaint := overflow_in(self._sentences.latest):
            self.tally.note(f"The line was too slow: {complaint}, so SBAS frames were lost there.")

    def _count_damage(self, found: Ints, shift: int) -> None:
        start, _, _, protocol, _, state = found
        offset = start + shift
        failed = state == _FAILED
        self.tally.checksum_failures += int(failed.sum())
        count_skips(self.tally, BAD_CHECK, offset[failed])
        count_skips(self.tally, FALSE_HEADER, offset[state == _FALSE])
        count_skips(self.tally, CUT_FRAME, offset[state == _UNFINISHED][:1])
        for index in np.unique(protocol[failed]).tolist():
            if note := PROTOCOLS[index].failure_note:
                self.tally.note(note)


def _count_kinds(framers: Sequence[Framer], found: Ints) -> list[tuple[FrameProtocol, int, int]]:
    _, _, stream, protocol, number, _ = found
    kinds = []
    for key, count in counts_of(stream << 24 | protocol << 16 | number):
        tally, spoken = framers[key >> 24].tally, PROTOCOLS[key >> 16 & 0xFF]
        tally.formats.add(spoken.name)
        tally.frames_by_id[spoken.id_text(key & 0xFFFF)] += count
        kinds.append((spoken, key & 0xFFFF, count))
    return kinds


def _progress(found: Ints, first: Ints, limit: Ints) -> tuple[Ints, Ints]:
    """For each stream: up to where all is decided, and the bytes needed from there to go on."""
    start, end, stream, _, _, state = found
    # The last bytes may be the beginning of a prefix.
    done, needed = np.maximum(limit - _LONGEST_PREFIX + 1, first), first * 0
    np.maximum.at(done, stream, end * (state == _GOOD))
    waiting = ((state == _UNFINISHED) & (start <= done[stream])).nonzero()[0]
    if len(waiting):
        streams, earliest = np.unique(stream[waiting], return_index=True)
        done[streams] = start[waiting[earliest]]
        claimed = end[waiting[earliest]] - done[streams]
        needed[streams] = claimed * (claimed <= PATIENCE_BYTES)
    return done, needed


@cache
def _second_bytes(*protocols: FrameProtocol) -> Bools:
    """Which values the second byte of a frame can have."""
    is_possible = np.zeros(256, bool)
    for each in protocols:
        others = int.from_bytes(each.sync, "little") & ~0xFF00
        is_possible |= each.starts_among(np.arange(256) << 8 | others)
    return is_possible


def _candidates(data: Octets, limit: Ints) -> Ints:
    """A column for each sync pattern with a whole prefix: start, end, stream, protocol, id, state.

    `limit` is where each stream's bytes end.
    """
    places = _places_of(bytes({each.sync[0] for each in PROTOCOLS}), data)
    places = places.compress(_second_bytes(*PROTOCOLS).take(data[1:].take(places)))
    words = gather(Int32ul, data, places)
    parts = [
        _examine(index, data, limit, starts)
        for index, protocol in enumerate(PROTOCOLS)
        if len(starts := places[protocol.starts_among(words)])
    ]
    parts = [each for each in parts if each.size]
    if len(parts) < 2:
        return parts[0] if parts else np.zeros((6, 0), np.int64)
    found = np.concatenate(parts, axis=1)
    return found.take(np.argsort(found[0], kind="stable"), axis=1)


def _examine(index: int, data: Octets, limit: Ints, starts: Ints) -> Ints:
    protocol = PROTOCOLS[index]
    stream = limit.searchsorted(starts)
    room = limit[stream] - starts
    if not (fits := room >= size_of(protocol.prefix)).all():
        starts, stream, room = starts[fits], stream[fits], room[fits]
    number, length = protocol.measure(gather(protocol.prefix, data, starts))
    if (length < 0).any():
        at = length >= 0
        starts, stream, room, number, length = (
            x[at] for x in (starts, stream, room, number, length)
        )
    found = np.empty((6, len(starts)), np.int64)
    found[0], found[1] = starts, starts + length
    found[2], found[3], found[4] = stream, index, number
    possible = (length > 0) & (length <= protocol.longest_by_id[number])
    found[5] = np.where(possible, _UNFINISHED, _FALSE)
    whole = (possible & (length <= room)).nonzero()[0]
    found[5][whole] = _UNCHECKED
    _check(protocol, data, found, whole[length[whole] <= _SELDOM_BYTES])
    return found


def _check(protocol: FrameProtocol, data: Octets, found: Ints, columns: Ints) -> None:
    if len(columns):
        good = protocol.check.holds(data, found[0][columns], found[1][columns])
        found[5][columns] = np.where(good, _GOOD, _FAILED)


def _check_the_rest(found: Ints, data: Octets) -> bool:
    """Tell whether any frame was still unchecked."""
    if not len(columns := (found[5] == _UNCHECKED).nonzero()[0]):
        return False
    for index, protocol in enumerate(PROTOCOLS):
        _check(protocol, data, found, columns[found[3][columns] == index])
    return True


def _without_overtaken(found: Ints, limit: Ints) -> Ints:
    """Mark as false each long claim that has a good frame inside it."""
    start, end, stream, _, _, state = found
    good_end = np.where(state == _GOOD, end, _NEVER)
    next_good_end = np.minimum.accumulate(good_end[:0:-1])[::-1]
    overtaken = next_good_end <= np.minimum(end, limit[stream])[:-1]
    state[:-1][(end[:-1] - start[:-1] > PATIENCE_BYTES) & overtaken] = _FALSE
    return found


def _outside_good_frames(found: Ints) -> Ints:
    """Drop the sync patterns that are only part of an earlier frame's payload."""
    start, end, *_, state = found
    taken = state == _GOOD
    if (start[taken][1:] < end[taken][:-1]).any():
        taken = _first_of_overlapping(start, end, taken)
    covered_to = np.maximum.accumulate(end * taken)
    outside = taken | (start >= covered_to)
    return found if outside.all() else found.compress(outside, axis=1)


def _first_of_overlapping(start: Ints, end: Ints, good: Bools) -> Bools:
    taken, reached = np.zeros_like(good), 0
    rows = np.flatnonzero(good)
    for row, first, last in zip(
        rows.tolist(), start[rows].tolist(), end[rows].tolist(), strict=True
    ):
        if first >= reached:
            taken[row], reached = True, last
    return taken


def _between(data: bytes, start: Ints, end: Ints, begin: int, stop: int) -> bytes:
    """The bytes of data[begin:stop] that belong to none of these frames."""
    own = slice(*start.searchsorted((begin, stop)))
    firsts, lasts = np.append(begin, end[own]), np.append(start[own], stop)
    gaps = (firsts < lasts).nonzero()[0]
    spans = zip(firsts[gaps].tolist(), lasts[gaps].tolist(), strict=True)
    return b"".join([data[first:last] for first, last in spans])


class FrameClock:
    """Tells when a receiver sent each frame of its log, without decoding the frames.

    Until a measurement or a position has given the time, the SBAS frames keep it.
    """

    def __init__(self) -> None:
        self._protocols = {each.name: each for each in PROTOCOLS}
        self._is_set = False
        self._counted_ns = 0
        self._geos_this_second: set[int] = set()

    def stamp_ns(self, frame: Frame) -> int | None:
        """None for a frame that just follows the one before it."""
        protocol = self._protocols[frame.protocol]
        time_ns = protocol.sent_ns(frame)
        self._is_set |= time_ns is not None
        if self._is_set:
            return time_ns
        if (geo := protocol.untimed_geo(frame)) is None:
            return protocol.sbas_ns(frame)
        if geo in self._geos_this_second:  # a GEO sends one frame each second
            self._geos_this_second.clear()
            self._counted_ns += SECOND_NS
        self._geos_this_second.add(geo)
        return self._counted_ns

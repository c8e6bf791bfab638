"""Decodes the streams of many receivers, in any mix of protocols, in one pass.

A pass costs about a millisecond however few its bytes are, and a receiver's second adds a tenth
of that. Each piece still gets just the records that it would get if it were decoded alone.
"""

from collections.abc import Sequence
from itertools import accumulate, groupby, islice
from operator import itemgetter
from typing import TYPE_CHECKING, Any

import numpy as np

from drivers.decoder import Pieces, Tally
from drivers.vendors.contract import VENDORS
from drivers.vendors.framer import Framer, Frames, Tallies, origin_of, runs_of_streams
from drivers.vendors.reader import Findings
from drivers.vendors.time_tags import TimedNavigation, TimeTagger
from monitor.gnss.records import Records

if TYPE_CHECKING:
    from firmware_specs.profile import Correlators, Profile


_BEYOND_ALL = np.iinfo(np.int64).max


class DecoderBank:
    def __init__(self, correlators: "Correlators | None") -> None:
        self.correlators = correlators
        self.tallies = Tallies()
        self._framers: list[Framer] = []
        self._taggers: list[TimeTagger] = []
        self._navigation = TimedNavigation(self.tallies)
        readers = [reader for vendor in VENDORS.values() for reader in vendor.readers]
        self._readers = [reader(self.tallies, correlators) for reader in readers]

    def open(self, reference_week: int | None, near_ns: int | None = None) -> int:
        """The number of a new stream."""
        stream, tally = len(self.tallies), Tally()
        self.tallies.append(tally)
        self._framers.append(Framer(tally, origin_of(stream)))
        self._taggers.append(TimeTagger(tally, reference_week, self._navigation))
        for reader in self._readers:
            reader.open(stream, reference_week, near_ns)
        return stream

    def feed(self, ordered: Sequence[tuple[int, bytes]]) -> Pieces:
        """Takes pieces, each with its stream, in the order of their streams."""
        framers, chunks, ends = [], [], list[int]()
        for stream, own in groupby(ordered, itemgetter(0)):
            parts = [data for _, data in own]
            framers.append(framer := self._framers[stream])
            chunks.append(b"".join(parts))
            ends += (framer.end + size for size in accumulate(map(len, parts)))
        frames = Framer.feed_all(framers, chunks)
        if not len(frames):
            return Pieces({}, ends)
        limits = np.append(frames.offset, _BEYOND_ALL)[frames.settled.searchsorted(ends, "right")]
        pieces = self._decode(frames, limits)
        for framer in framers:
            framer.tally.notes.sort()  # The order of their arising depends on the cuts.
        return pieces

    def finish(self, stream: int) -> Records:
        frames = self._framers[stream].finish()
        records = self._decode(frames, [_BEYOND_ALL], stream).records(0)
        self.tallies[stream].notes.sort()
        return records

    def _decode(self, frames: Frames, limits: Any, ended_stream: int | None = None) -> Pieces:
        """A piece's limit is the position at which the frames of later pieces begin."""
        # Any bit pattern can arrive in a float. What comes of it is checked, not warned about.
        with np.errstate(all="ignore"):
            found = self._read(frames, ended_stream)
            positions, events = found.events()
            for stream, rows in runs_of_streams(positions):
                self._taggers[stream].feed(islice(events, rows.stop - rows.start))
            if ended_stream is not None:
                self._taggers[ended_stream].finish(_BEYOND_ALL - 1)
            return Pieces(found.tables() | self._navigation.take(), limits)

    def _read(self, frames: Frames, ended_stream: int | None) -> Findings:
        found = Findings()
        for reader in self._readers:
            ids = {number for protocol, number, _ in frames.kinds if protocol is reader.protocol}
            if ids or reader.sees_all:
                reader.read(frames, ids, found)
            if ended_stream is not None:
                reader.finish(ended_stream, found)
        return found


#: Larger input is taken in pieces, so that the working arrays stay small.
_PIECE_BYTES = 2 << 20


class ReceiverDecoder:
    """A `Decoder` for the binary streams of all vendors.

    `reference_week` settles the era of a stream that has only the ten-bit week, and `near_ns`,
    a time within three days of its start, the week of one that has none. The profile is needed
    only for multicorrelator logs. Decoders that are given the same `banks` share one for each
    kind of correlators, and can be fed together through it.
    """

    def __init__(
        self,
        reference_week: int | None = None,
        profile: "Profile | None" = None,
        banks: list[DecoderBank] | None = None,
        near_ns: int | None = None,
    ) -> None:
        correlators = profile.correlators if profile else None
        banks = [] if banks is None else banks
        if not any(each.correlators == correlators for each in banks):
            banks.append(DecoderBank(correlators))
        self.bank = next(each for each in banks if each.correlators == correlators)
        self.stream = self.bank.open(reference_week, near_ns)
        self.tally = self.bank.tallies[self.stream]

    def feed(self, data: bytes) -> Records:
        if len(data) > _PIECE_BYTES:
            starts = range(0, len(data), _PIECE_BYTES)
            return Records.join([self.feed(data[at : at + _PIECE_BYTES]) for at in starts])
        return self.bank.feed([(self.stream, data)]).records(0)

    def finish(self) -> Records:
        return self.bank.finish(self.stream)

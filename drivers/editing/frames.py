"""The frames of a receiver's log, held so that they can be changed where they lie."""

from enum import IntEnum
from typing import Any

import numpy as np

from drivers.decoder import Tally
from drivers.framer import Framer
from drivers.positions import Tallies
from drivers.protocols import PROTOCOLS, SBF, UBX, Protocol
from drivers.receivers.bank import READERS
from drivers.receivers.events import NO_TIME
from drivers.receivers.messages import Messages
from firmware_specs import novatel, sbf, ubx
from firmware_specs.bytefields import gather, scatter, size_of
from firmware_specs.checksums import crc16, crc32, fletcher
from monitor.table import Array, Ints

_PIECE_BYTES = 1 << 20


class LogFrames:
    def __init__(self, data: bytes) -> None:
        self.data = np.frombuffer(bytearray(data), np.uint8)
        framer, view = Framer(), memoryview(data)
        found = [
            framer.feed(bytes(view[at : at + _PIECE_BYTES]))
            for at in range(0, len(data), _PIECE_BYTES)
        ]
        found.append(framer.finish())
        self._start, self._length, self._protocol, self._id = (
            np.concatenate([getattr(each, name) for each in found])
            for name in ("offset", "length", "protocol", "id")
        )
        self._changed = np.zeros(len(self._start), bool)
        self._removed = np.zeros(len(self._start), bool)

    def bodies(self, protocol: Protocol, number: IntEnum) -> Messages:
        """Those of one type, as its reader gets them. Their places are in `data`."""
        rows = (self._protocol == PROTOCOLS.index(protocol)) & (self._id == number)
        start, tallies = self._start[rows], Tallies([Tally()])
        no_time, end = np.full(len(start), NO_TIME), start + self._length[rows]
        frames = Messages(number.name, tallies, self.data, start, start, end, no_time, start)
        [reader] = [each for each in READERS if each.protocol is protocol]
        return reader(tallies, None).bodies(frames)

    def has(self, protocol: Protocol, number: int) -> bool:
        return bool(((self._protocol == PROTOCOLS.index(protocol)) & (self._id == number)).any())

    def read(self, layout: Any, starts: Ints) -> Array:
        return gather(layout, self.data, starts)

    def write(self, layout: Any, rows: Array, starts: Ints) -> None:
        """Put back records that `read` gave."""
        opaque = np.dtype((np.void, rows.itemsize))
        differs = rows.view(opaque) != self.read(layout, starts).view(opaque)
        self._changed[self._frames_at(starts[differs])] = True
        scatter(rows, self.data, starts)

    def remove(self, places: Ints) -> None:
        """Take out the frames in which these bytes lie."""
        self._removed[self._frames_at(places)] = True

    def _frames_at(self, places: Ints) -> Ints:
        return np.searchsorted(self._start, places, side="right") - 1

    def result(self) -> bytes:
        """The log, with new checks on the frames that were changed."""
        end = self._start + self._length
        for row in np.flatnonzero(self._changed):
            _seal(PROTOCOLS[self._protocol[row]], self.data[self._start[row] : end[row]])
        kept = zip(
            [0, *end[self._removed]], [*self._start[self._removed], len(self.data)], strict=True
        )
        return b"".join(self.data[first:last].data for first, last in kept)


def _seal(protocol: Protocol, frame: Array) -> None:
    if protocol is UBX:
        body = frame[len(ubx.SYNC) : -size_of(ubx.TRAILER)].tobytes()
        frame[-size_of(ubx.TRAILER) :] = list(ubx.TRAILER.build({"check": fletcher(body)}))
    elif protocol is SBF:
        prefix = sbf.PREFIX.parse(frame[: size_of(sbf.PREFIX)].tobytes())
        prefix.crc = crc16(frame[sbf.CRC_FROM_BYTE :].data)
        frame[: size_of(sbf.PREFIX)] = list(sbf.PREFIX.build(prefix))
    else:
        crc = crc32(frame[: -size_of(novatel.TRAILER)].data)
        frame[-size_of(novatel.TRAILER) :] = list(novatel.TRAILER.build({"crc": crc}))

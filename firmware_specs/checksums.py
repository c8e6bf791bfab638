"""The checks of the receiver protocols, over one message or over many spans of one buffer.

The time taken for many spans grows with the buffer and their number, not with their lengths:
false headers may each claim 64 KiB of the same bytes.
"""

import binascii
import zlib
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from construct import FormatField
from numpy.typing import NDArray

from firmware_specs.bytefields import Octets, gather, size_of

#: Spans that cover the buffer more often than this are not read one by one.
_MOST_OVERLAP = 16
_BYTES_A_SLICE_SAVES = 1000
_RAMP = np.arange(256, dtype=np.uint8)


class Crc(NamedTuple):
    """A CRC that starts at 0 and has no final inversion, by way of a library's function."""

    function: Callable[[Any, int], int]
    inversion: int  # that the library applies at the start and the end

    def __call__(self, data: Any, register: int = 0) -> int:
        return self.function(data, register ^ self.inversion) ^ self.inversion

    def of_spans(self, data: Octets, starts: NDArray[Any], ends: NDArray[Any]) -> NDArray[Any]:
        """The CRC of each data[start:end]."""
        # A slice of bytes is cheaper than one of a memoryview, if there are enough to pay the copy.
        view = data.tobytes() if len(starts) * _BYTES_A_SLICE_SAVES > len(data) else data.data
        if _overlap_little(data, starts, ends):
            function, inversion = self
            spans = zip(starts.tolist(), ends.tolist(), strict=True)
            crcs = [function(view[start:end], inversion) for start, end in spans]
            return np.array(crcs, np.int64) ^ inversion
        # A CRC is linear: that of a span is the register at its end, less what the register at its
        # start would have become over as many zeros.
        cuts, index = np.unique(np.concatenate([starts, ends]), return_inverse=True)
        registers = [0]
        for start, end in zip(cuts[:-1].tolist(), cuts[1:].tolist(), strict=True):
            registers.append(self(view[start:end], registers[-1]))
        at_start, at_end = np.array(registers)[index].reshape(2, -1)
        return at_end ^ _after_zeros(self, at_start, ends - starts)


#: The polynomial 0x1021, not reflected.
crc16 = Crc(binascii.crc_hqx, 0)
#: The polynomial 0xEDB88320, reflected.
crc32 = Crc(zlib.crc32, 0xFFFFFFFF)


def crc24q_of_bits(count: int) -> NDArray[np.uint32]:
    """For each bit of a message of so many, the CRC-24Q of one that has only this bit set."""
    remainder, crcs = 1 << 23, []
    for _ in range(count):
        remainder = remainder << 1 ^ (0x1864CFB if remainder >> 23 else 0)
        crcs.append(remainder)
    return np.array(crcs[::-1], np.uint32)


def _overlap_little(data: Octets, starts: NDArray[Any], ends: NDArray[Any]) -> bool:
    return bool((ends - starts).sum() <= _MOST_OVERLAP * len(data))


def fletcher(data: bytes) -> int:
    """Fletcher's two running sums, as the little-endian number that ends a frame."""
    octets = np.frombuffer(data + b"\0", np.uint8)
    return int(fletcher_of_spans(octets, np.array([0]), np.array([len(data)]))[0])


def fletcher_of_spans(data: Octets, starts: NDArray[Any], ends: NDArray[Any]) -> NDArray[Any]:
    """`fletcher` of each data[start:end]. No span may be empty, or hold the last byte."""
    # The second sum takes the byte at i (end - i) times. All of this is modulo 256.
    weighted = np.tile(_RAMP, len(data) // len(_RAMP) + 1)[: len(data)]
    weighted *= data
    if _overlap_little(data, starts, ends):
        edges = np.empty(2 * len(starts), np.int64)
        edges[::2], edges[1::2] = starts[::-1], ends[::-1]  # So the gaps are not summed.
        first, moment = (
            np.add.reduceat(x, edges, dtype=np.uint8)[-2::-2] for x in (data, weighted)
        )
    else:
        running = (np.cumsum(x, dtype=np.uint8) - x for x in (data, weighted))
        first, moment = (before[ends] - before[starts] for before in running)
    return first | (ends * first - moment & 0xFF) << 8


def _after_zeros(crc: Crc, registers: NDArray[Any], counts: NDArray[Any]) -> NDArray[Any]:
    for power in range(int(counts.max()).bit_length()):
        moved = np.zeros_like(registers)
        for byte, table in enumerate(_zeros_table(crc, 1 << power)):
            moved ^= table[registers >> 8 * byte & 0xFF]
        registers = np.where(counts >> power & 1, moved, registers)
    return registers


@cache
def _zeros_table(crc: Crc, count: int) -> NDArray[Any]:
    """Entry (i, v): what a register with the value v in byte i becomes over `count` zeros."""
    of_bit = np.array([crc(bytes(count), 1 << bit) for bit in range(32)]).reshape(4, 1, 8)
    return np.bitwise_xor.reduce(of_bit * (np.arange(256)[:, None] >> np.arange(8) & 1), axis=2)


class FrameCheck(NamedTuple):
    """A protocol's checksum: how it is computed, what it covers, and where a frame states it."""

    of_spans: Callable[[Octets, NDArray[Any], NDArray[Any]], NDArray[Any]]
    field: Any  # a Construct integer
    from_byte: int = 0
    #: Where the field lies in the header. None for a field that ends the frame.
    at_byte: int | None = None

    @property
    def trailer_bytes(self) -> int:
        return size_of(self.field) if self.at_byte is None else 0

    def holds(self, data: Octets, starts: NDArray[Any], ends: NDArray[Any]) -> NDArray[Any]:
        """Whether each frame data[start:end] has a good checksum."""
        computed, places = self._compute(data, starts, ends)
        return computed == self._stated(data, places)

    def seal(self, data: Octets, starts: NDArray[Any], ends: NDArray[Any]) -> None:
        """Write the checksum of each frame data[start:end] into it."""
        computed, places = self._compute(data, starts, ends)
        for byte, shift in enumerate(self._shifts):
            data[places + byte] = computed >> shift & 0xFF

    @property
    def _shifts(self) -> range:
        """Of the field's bytes, in the order in which they are sent."""
        shifts = range(0, 8 * size_of(self.field), 8)
        return shifts if self.field.build(1)[0] else shifts[::-1]

    def _stated(self, data: Octets, places: NDArray[Any]) -> NDArray[Any]:
        if isinstance(self.field, FormatField):
            return gather(self.field, data, places)
        return data[places[:, None] + np.arange(size_of(self.field))] @ (
            1 << np.array(self._shifts)
        )

    def _compute(self, data: Octets, starts: NDArray[Any], ends: NDArray[Any]) -> tuple[Any, Any]:
        ends = ends - self.trailer_bytes
        places = ends if self.at_byte is None else starts + self.at_byte
        return self.of_spans(data, starts + self.from_byte, ends), places

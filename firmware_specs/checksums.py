"""The checks of the receiver protocols, over one message or over many spans of one buffer.

The time taken for many spans grows with the buffer and their number, not with their lengths:
false headers may each claim 64 KiB of the same bytes.
"""

import binascii
import zlib
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from firmware_specs.bytefields import Octets

Crc = Callable[[Any, int], int]

#: Spans that cover the buffer more often than this are not read one by one.
_MOST_OVERLAP = 16


def crc16(data: Any, start: int = 0) -> int:
    """Septentrio's: polynomial 0x1021, start 0, not reflected."""
    return binascii.crc_hqx(data, start)


def crc32(data: Any, start: int = 0) -> int:
    """NovAtel's: zlib's polynomial, without its inversions at the start and the end."""
    return zlib.crc32(data, start ^ 0xFFFFFFFF) ^ 0xFFFFFFFF


def fletcher(data: bytes) -> int:
    """u-blox's two running sums, as the little-endian number that ends a frame."""
    octets = np.frombuffer(b"\0" + data, np.uint8)
    return int(fletcher_of_spans(octets, np.array([1]), np.array([len(octets)]))[0])


def fletcher_of_spans(data: Octets, starts: NDArray[Any], ends: NDArray[Any]) -> NDArray[Any]:
    """`fletcher` of each data[start:end]. No span may start at 0."""
    sums = np.add.accumulate(data, dtype=np.uint8)
    sums_of_sums = np.add.accumulate(sums, dtype=np.uint8)
    before, last = starts - 1, ends - 1
    carried = sums[before]
    first = sums[last] - carried
    second = sums_of_sums[last] - sums_of_sums[before] - (ends - starts) * carried
    return first | (second & 0xFF) << 8


def crc_of_spans(crc: Crc, data: Octets, starts: NDArray[Any], ends: NDArray[Any]) -> NDArray[Any]:
    """`crc16` or `crc32` of each data[start:end]."""
    view = data.data
    if (ends - starts).sum() <= _MOST_OVERLAP * len(data):
        spans = zip(starts.tolist(), ends.tolist(), strict=True)
        return np.array([crc(view[start:end], 0) for start, end in spans], np.int64)
    # A CRC is linear: that of a span is the register at its end, less what the register at its
    # start would have become over as many zeros.
    cuts, index = np.unique(np.concatenate([starts, ends]), return_inverse=True)
    registers = [0]
    for start, end in zip(cuts[:-1].tolist(), cuts[1:].tolist(), strict=True):
        registers.append(crc(view[start:end], registers[-1]))
    at_start, at_end = np.array(registers)[index].reshape(2, -1)
    return at_end ^ _after_zeros(crc, at_start, ends - starts)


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

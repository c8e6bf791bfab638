"""The 250-bit SBAS frame, held in 32 bytes: its preamble, type and CRC-24Q.

Functions take frames as an array of shape (n, 32).
"""

from typing import Any

import numpy as np
from construct import BitsInteger, Padding, Struct
from numpy.typing import ArrayLike, NDArray

from firmware_specs.bitfields import pack, unpack
from firmware_specs.checksums import crc24q_of_bits

FRAME_BYTES = 32
DATA_START_BIT = 14
DATA_BITS = 212
CRC_START_BIT = DATA_START_BIT + DATA_BITS
#: Indexed by the GPS second at which the first bit leaves the GEO, modulo 3.
L1_PREAMBLES = np.array([0x53, 0x9A, 0xC6], np.uint8)

L1_HEADER = Struct("preamble" / BitsInteger(8), "type" / BitsInteger(6))
TRAILER = Struct("crc" / BitsInteger(24), Padding(6))

_CRC_BYTES = 29
#: The CRC's working arrays for so many frames stay in the processor's cache.
_FRAMES_AT_A_TIME = 1024
_PHASE_OF_BYTE = np.full(256, -1)
_PHASE_OF_BYTE[L1_PREAMBLES] = range(len(L1_PREAMBLES))


def _crc_of_each_byte() -> NDArray[np.uint32]:
    """The CRC is linear: entry (i, v) is that of a frame of zeros with the value v in byte i."""
    of_bit = np.zeros(_CRC_BYTES * 8, np.uint32)
    of_bit[:CRC_START_BIT] = crc24q_of_bits(CRC_START_BIT)
    bits_of_value = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1)
    return np.bitwise_xor.reduce(of_bit.reshape(-1, 1, 8) * bits_of_value, axis=2)


_CRC_TABLE = _crc_of_each_byte()
_ROW_STARTS = 256 * np.arange(_CRC_BYTES)[:, None]


def crc24q(frames: NDArray[np.uint8]) -> Any:
    """The CRC of the first 226 bits."""
    if len(frames) > _FRAMES_AT_A_TIME:
        parts = range(0, len(frames), _FRAMES_AT_A_TIME)
        return np.concatenate([crc24q(frames[at : at + _FRAMES_AT_A_TIME]) for at in parts])
    entries = np.ascontiguousarray(frames[:, :_CRC_BYTES].T) + _ROW_STARTS
    return np.bitwise_xor.reduce(_CRC_TABLE.take(entries), axis=0)


def crc_is_good(frames: NDArray[np.uint8]) -> Any:
    return crc24q(frames) == unpack(TRAILER, frames, CRC_START_BIT)["crc"]


def sealed(frames: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """The first 226 bits of frames of 29 bytes or more, followed by their CRC and 6 zeros."""
    whole = np.zeros((len(frames), FRAME_BYTES), np.uint8)
    whole[:, :_CRC_BYTES] = frames[:, :_CRC_BYTES]
    pack(TRAILER, {"crc": crc24q(whole)}, whole, CRC_START_BIT)
    return whole


def l1_message_type(frames: NDArray[np.uint8]) -> Any:
    return unpack(L1_HEADER, frames)["type"]


def l1_preamble_phase(frames: NDArray[np.uint8]) -> Any:
    """The second of transmission modulo 3 that each preamble implies; -1 if it is none of L1."""
    return _PHASE_OF_BYTE.take(frames[:, 0])


def l1_preamble(gps_second: ArrayLike) -> Any:
    """The preamble of a frame whose first bit leaves the GEO at this GPS second."""
    return L1_PREAMBLES[np.mod(gps_second, len(L1_PREAMBLES))]

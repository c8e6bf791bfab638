"""Galileo F/NAV, sent on E5a: the pages that hold an ephemeris. Angles are in semicircles (sc).

Functions take pages as an array of shape (n, 32): 214 bits, their CRC-24Q, and padding.
"""

from typing import Any

import numpy as np
from construct import Flag, Padding, Struct

from firmware_specs.bitfields import signed, unsigned
from firmware_specs.bytefields import Octets
from firmware_specs.sbas import frame

PAGE_BITS = 214
_IOD = "iod" / unsigned(10)
HEAD = Struct("type" / unsigned(6))

#: By type. The week and the second of transmission, which follow, are left out.
PAGES = {
    1: Struct(
        *HEAD.subcons,
        "svid" / unsigned(6),
        _IOD,
        "toc_s" / unsigned(14, 60),
        "af0_s" / signed(31, 2**-34),
        "af1_s_s" / signed(21, 2**-46),
        "af2_s_s2" / signed(6, 2**-59),
        "sisa_index" / unsigned(8),
        Padding(41),  # the ionosphere
        "bgd_s" / signed(10, 2**-32),
        "signal_health" / unsigned(2),
        Padding(32),
        "without_guarantee" / Flag,
    ),
    2: Struct(
        *HEAD.subcons,
        _IOD,
        "m0_sc" / signed(32, 2**-31),
        "omega_dot_sc_s" / signed(24, 2**-43),
        "eccentricity" / unsigned(32, 2**-33),
        "sqrt_a" / unsigned(32, 2**-19),
        "omega0_sc" / signed(32, 2**-31),
        "i_dot_sc_s" / signed(14, 2**-43),
    ),
    3: Struct(
        *HEAD.subcons,
        _IOD,
        "i0_sc" / signed(32, 2**-31),
        "perigee_sc" / signed(32, 2**-31),
        "delta_n_sc_s" / signed(16, 2**-43),
        *(f"{name}_rad" / signed(16, 2**-29) for name in ("cuc", "cus")),
        *(f"{name}_m" / signed(16, 2**-5) for name in ("crc", "crs")),
        "toe_s" / unsigned(14, 60),
    ),
    4: Struct(
        *HEAD.subcons, _IOD, *(f"{name}_rad" / signed(16, 2**-29) for name in ("cic", "cis"))
    ),
}


def crc_is_good(pages: Octets) -> Any:
    """It is the CRC of an SBAS frame, which leading zeros do not change."""
    lead = frame.CRC_START_BIT - PAGE_BITS
    words = np.ascontiguousarray(pages).view(">u8").astype(np.uint64)
    moved = words >> lead
    moved[:, 1:] |= words[:, :-1] << 64 - lead
    return frame.crc_is_good(moved.astype(">u8").view(np.uint8))


def sisa_m(index: Any) -> Any:
    """NaN where no accuracy is predicted."""
    return np.interp(index, (0, 50, 75, 100, 125), (0, 0.5, 1, 2, 6), right=np.nan)

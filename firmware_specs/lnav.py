"""GPS LNAV (IS-GPS-200): the 240 data bits of a subframe, and the parity of its ten words.

Angles are in semicircles (sc). Functions take many subframes: words of shape (n, 10), with the 30
bits at the low end, or data of shape (n, 30).
"""

from typing import Any

import numpy as np
from construct import Array, BitsInteger, BitStruct, Const, Default, Padding, Struct
from numpy.typing import NDArray

from firmware_specs.bitfields import signed, unsigned
from firmware_specs.bytefields import Octets

SUBFRAME_BYTES = 30
SUBFRAME_S = 6
FRAME_S = 5 * SUBFRAME_S
#: The step of toe and toc.
EPOCH_STEP_S = 16
PREAMBLE = 0x8B
#: The first two words, which differ from one broadcast of the same data to the next.
HEAD_BYTES = 6
#: Where subframes 1, 2 and 3 have the low byte of their issue of data.
ISSUE_BYTE = {1: 21, 2: 6, 3: 27}
IONOSPHERE_PAGE = 56
#: By URA index. Index 15 gives no bound.
URA_BOUNDS_M = np.array(
    [2.4, 3.4, 4.85, 6.85, 9.65, 13.65, 24, 48, 96, 192, 384, 768, 1536, 3072, 6144, np.nan]
)

_HEAD = Struct(
    "preamble" / Const(PREAMBLE, BitsInteger(8)),
    Padding(16),
    "end_tow_s" / unsigned(17, SUBFRAME_S),
    Padding(2),
    "subframe_id" / BitsInteger(3),
    Padding(2),
)
_PAGE = Struct("data_id" / Default(BitsInteger(2), 1), "page" / BitsInteger(6))
#: `page` has a meaning in subframes 4 and 5 only.
HEAD = BitStruct(*_HEAD.subcons, *_PAGE.subcons)
SUBFRAME_1 = BitStruct(
    *_HEAD.subcons,
    "week" / BitsInteger(10),
    "l2_codes" / Default(BitsInteger(2), 1),
    "ura_index" / BitsInteger(4),
    "health" / BitsInteger(6),
    "iodc_high" / BitsInteger(2),
    Padding(88),
    "tgd_s" / signed(8, 2**-31),
    "iodc_low" / BitsInteger(8),
    "toc_s" / unsigned(16, EPOCH_STEP_S),
    "af2_s_s2" / signed(8, 2**-55),
    "af1_s_s" / signed(16, 2**-43),
    "af0_s" / signed(22, 2**-31),
    Padding(2),
)
SUBFRAME_2 = BitStruct(
    *_HEAD.subcons,
    "iode" / BitsInteger(8),
    "crs_m" / signed(16, 2**-5),
    "delta_n_sc_s" / signed(16, 2**-43),
    "m0_sc" / signed(32, 2**-31),
    "cuc_rad" / signed(16, 2**-29),
    "eccentricity" / unsigned(32, 2**-33),
    "cus_rad" / signed(16, 2**-29),
    "sqrt_a" / unsigned(32, 2**-19),
    "toe_s" / unsigned(16, EPOCH_STEP_S),
    "fit_flag" / BitsInteger(1),
    Padding(7),
)
SUBFRAME_3 = BitStruct(
    *_HEAD.subcons,
    "cic_rad" / signed(16, 2**-29),
    "omega0_sc" / signed(32, 2**-31),
    "cis_rad" / signed(16, 2**-29),
    "i0_sc" / signed(32, 2**-31),
    "crc_m" / signed(16, 2**-5),
    "perigee_sc" / signed(32, 2**-31),
    "omega_dot_sc_s" / signed(24, 2**-43),
    "iode_again" / BitsInteger(8),
    "i_dot_sc_s" / signed(14, 2**-43),
    Padding(2),
)
EPHEMERIS_SUBFRAMES = (SUBFRAME_1, SUBFRAME_2, SUBFRAME_3)
#: Page 18 of subframe 4. The terms are counts of ALPHA_STEPS and BETA_STEPS.
IONOSPHERE = BitStruct(
    *_HEAD.subcons,
    *_PAGE.subcons,
    "alpha" / Array(4, signed(8)),
    "beta" / Array(4, signed(8)),
    "utc_a1_s_s" / signed(24, 2**-50),
    "utc_a0_s" / signed(32, 2**-30),
    "utc_tot_s" / unsigned(8, 4096),
    "utc_week" / BitsInteger(8),
    "leap_s" / signed(8),
    "leap_week" / BitsInteger(8),
    "leap_day" / BitsInteger(8),
    "next_leap_s" / signed(8),
    Padding(16),
)
#: A page of subframe 4 or 5 whose `page` is a PRN. Its clock offset is split in two fields.
ALMANAC = BitStruct(
    *_HEAD.subcons,
    *_PAGE.subcons,
    "eccentricity" / unsigned(16, 2**-21),
    "toa_s" / unsigned(8, 4096),
    "delta_i_sc" / signed(16, 2**-19),
    "omega_dot_sc_s" / signed(16, 2**-38),
    "health" / BitsInteger(8),
    "sqrt_a" / unsigned(24, 2**-11),
    *(f"{name}_sc" / signed(24, 2**-23) for name in ("omega0", "perigee", "m0")),
    "af0_high_s" / signed(8, 2**-17),
    "af1_s_s" / signed(11, 2**-38),
    "af0_low_s" / unsigned(3, 2**-20),
    Padding(2),
)
ALMANAC_INCLINATION_SC = 0.3
#: Page 25 of subframe 5, which gives the almanac its week.
ALMANAC_WEEK_PAGE = 51
ALMANAC_WEEK = BitStruct(
    *_HEAD.subcons,
    *_PAGE.subcons,
    "toa_s" / unsigned(8, 4096),
    "week" / BitsInteger(8),
    "health" / Array(24, BitsInteger(6)),
    Padding(24),
)
#: By the place of a subframe among the 125 of a cycle: whose almanac it has, or 0.
ALMANAC_SATS = np.zeros(125, np.int64)
ALMANAC_SATS[4:120:5] = range(1, 25)
ALMANAC_SATS[[5 * page - 2 for page in (2, 3, 4, 5, 7, 8, 9, 10)]] = range(25, 33)
ALPHA_STEPS = 2.0 ** np.array([-30, -27, -24, -24])
BETA_STEPS = 2.0 ** np.array([11, 14, 16, 16])

#: For each parity bit, highest first: which of D29*, D30* and the 24 data bits it sums.
_PARITY_MASKS = np.array(
    [0xBB1F3480, 0x5D8F9A40, 0xAEC7CD00, 0x5763E680, 0x6BB1F340, 0x8B7A89C0], np.uint32
)
_DATA, _PARITY = np.uint32(0x3FFFFFC0), np.uint32(0x3F)
#: Their last two data bits are chosen so that their parity ends in two zeros.
_SOLVED_WORDS = (1, 9)


def _parity(words: NDArray[Any], previous_parity: NDArray[Any]) -> NDArray[Any]:
    summed = previous_parity << 30 | words & _DATA
    parity = np.zeros_like(summed)
    for mask in _PARITY_MASKS:
        parity = parity << 1 | np.bitwise_count(summed & mask) & 1
    return parity


def parity_is_good(words: NDArray[Any]) -> Any:
    """For words as receivers give them: all 30 bits inverted back where D30* was set."""
    inverted = np.zeros_like(words)
    inverted[:, 1:] = np.bitwise_xor.accumulate(words[:, :-1] & 1, axis=1)
    sent = words & _PARITY ^ inverted * _PARITY
    previous = np.zeros_like(words)
    previous[:, 1:] = sent[:, :-1]
    return (_parity(words, previous) == sent).all(axis=1)


def upright_readings(words: NDArray[Any]) -> list[NDArray[Any]]:
    """Words as receivers give them, if these are so already, as on the air, or upright in their
    data bits alone."""
    inverted = np.zeros_like(words)
    inverted[:, 1:] = words[:, :-1] & 1
    return [words, words ^ inverted * (_DATA | _PARITY), words ^ inverted * _PARITY]


def data_bytes(data_words: NDArray[Any]) -> Octets:
    """From words that have their 24 data bits at the low end."""
    octets = data_words.astype(">u4").view(np.uint8).reshape(-1, 40)
    return octets.compress(np.arange(40) % 4 > 0, axis=1)


def words_with_parity(data: Octets) -> NDArray[Any]:
    """Words as receivers give them."""
    octets = np.zeros((len(data), 10, 4), np.uint8)
    octets[:, :, 1:] = data.reshape(-1, 10, 3)
    words = octets.view(">u4")[..., 0].astype(np.uint32) << 6
    previous = np.zeros(len(data), np.uint32)
    for index, word in enumerate(words.T):
        if index in _SOLVED_WORDS:
            # Bit 24 enters both of the last parity bits, and bit 23 only the very last.
            word ^= (_parity(word, previous) >> 1 & 1) << 6
            word ^= (_parity(word, previous) & 1) << 7
        sent = _parity(word, previous)
        word |= sent ^ (previous & 1) * _PARITY
        previous = sent
    return words

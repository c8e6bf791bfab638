"""The ARINC 429 words of an ARINC 743A sensor, from bit 32 down to bit 1.

A word is an integer in which bit n weighs 2^(n-1), with the label readable in its low byte.
"""

from collections.abc import Mapping
from enum import IntEnum
from functools import lru_cache
from typing import Any

from construct import BitStruct, Construct, Default, Flag, Padding

from firmware_specs.bitfields import signed, unsigned

WORD_BYTES = 4
FOOT_M, NAUTICAL_MILE_M = 0.3048, 1852.0
HIL_STEP_M = NAUTICAL_MILE_M / 2**13
HEIGHT_STEP_M = VIL_STEP_M = FOOT_M / 8
COARSE_STEP_DEG, FINE_STEP_DEG = 180 / 2**20, 180 / 2**31
LARGEST_HIL_M, LARGEST_VIL_M = (2**17 - 1) * HIL_STEP_M, (2**18 - 1) * VIL_STEP_M

#: The sign/status matrix. Normal is 3 in a binary word, and 0 in a discrete or decimal one.
BINARY_NORMAL, DISCRETE_NORMAL, NO_COMPUTED_DATA = 3, 0, 1


class Label(IntEnum):
    LATITUDE = 0o110
    LONGITUDE = 0o111
    LATITUDE_FINE = 0o120
    LONGITUDE_FINE = 0o121
    HIL = 0o130
    VIL = 0o133
    UTC_FRACTION = 0o140
    UTC = 0o150
    DATE = 0o260
    STATUS = 0o273
    ELLIPSOID_HEIGHT = 0o370


class SensorMode(IntEnum):
    ACQUIRING = 0b01000
    SBAS_NAVIGATION = 0b01101
    SBAS_APPROACH = 0b01111


def _word(*data: Construct) -> Construct:
    """`data` fills bits 29 to 9. The source identifier, in bits 10 and 9, is not read."""
    return BitStruct(Padding(1), "ssm" / unsigned(2), *data, "label" / unsigned(8))


_COARSE = _word("angle_deg" / signed(21, COARSE_STEP_DEG))
_FINE = _word(Padding(1), "angle_deg" / unsigned(11, FINE_STEP_DEG), Padding(9))

WORDS: dict[int, Construct] = {
    Label.LATITUDE: _COARSE,
    Label.LONGITUDE: _COARSE,
    Label.LATITUDE_FINE: _FINE,
    Label.LONGITUDE_FINE: _FINE,
    Label.ELLIPSOID_HEIGHT: _word("height_m" / signed(21, HEIGHT_STEP_M)),
    Label.HIL: _word(
        "level_m" / signed(18, HIL_STEP_M), "failure" / Default(Flag, False), Padding(2)
    ),
    Label.VIL: _word("level_m" / signed(19, VIL_STEP_M), Padding(2)),
    Label.UTC: _word(
        Padding(1),
        "hour" / unsigned(5),
        "minute" / unsigned(6),
        "second" / unsigned(6),
        "precise" / Default(Flag, True),
        Padding(2),
    ),
    Label.UTC_FRACTION: _word(Padding(1), "fraction_s" / unsigned(20, 2**-20)),
    # Each number is two decimal digits, four bits to a digit.
    Label.DATE: _word("day" / unsigned(6), "month" / unsigned(5), "year" / unsigned(8), Padding(2)),
    Label.STATUS: _word(Padding(1), "mode" / unsigned(5), Padding(15)),
}

#: By byte: its bits in the other order, as a label goes over the wire.
REVERSED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


def has_odd_parity(word: int) -> bool:
    return word.bit_count() % 2 == 1


@lru_cache(1024)
def parse(word: int) -> Any:
    """The fields of a word whose label is in `WORDS`."""
    return WORDS[word & 0xFF].parse(word.to_bytes(WORD_BYTES))


def build(label: Label, fields: Mapping[str, Any]) -> int:
    word = int.from_bytes(WORDS[label].build({**fields, "label": label}))
    return word | (not has_odd_parity(word)) << 31

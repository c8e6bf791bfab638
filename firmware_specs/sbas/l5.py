"""The SBAS L5 messages (dual frequency, multi-constellation), in engineering units.

Each layout covers the 216 data bits. A slot is a satellite's fixed number, from 1 to 214; an
index is its rank, from 1, among the slots that the mask sets.
"""

import math
from collections.abc import Mapping
from enum import IntEnum
from functools import cache
from typing import Any

import numpy as np
from construct import Array, BitsInteger, Bitwise, Construct, Default, Flag, Padding, Struct
from numpy.typing import ArrayLike, NDArray

from firmware_specs.bitfields import signed, unpack, unsigned
from firmware_specs.sbas.frame import CRC_START_BIT, TRAILER, sealed

HEADER = Struct("preamble" / BitsInteger(4), "type" / BitsInteger(6))
DATA_START_BIT = HEADER.sizeof()
DATA_BITS = CRC_START_BIT - DATA_START_BIT
#: Indexed by the second of the system's time at which the first bit leaves, modulo 6.
PREAMBLES = np.array([0x5, 0xC, 0x6, 0x9, 0x3, 0xA], np.uint8)

SLOTS = 214
INDICES = 92
FIRST_INDICES = 53
NEW_DFREIS = 7
#: By RINEX system letter, the slots of satellites 1 and up; for SBAS, of S20 and up.
SYSTEM_SLOTS = {
    "G": range(1, 33),
    "R": range(38, 70),
    "E": range(75, 111),
    "S": range(120, 159),
    "C": range(159, 196),
}
#: The order of MT37's degradation parameters.
SYSTEMS = ("GPS", "GLONASS", "Galileo", "BeiDou", "SBAS", "reserved")
#: The type inside a type 0, by its field `carries`; 0 for none.
CARRIED_TYPES = np.array([0, 34, 35, 36])
#: σ_DFRE is offset + step × MT37's count, by DFREI.
DFRE_OFFSET_M = np.array([1, 2, 3, 4, 5, 6, 8, 10, 12, 14, 16, 20, 24, 32, 80]) / 8
DFRE_STEP_M = np.array([0.5, 1, 1, 1, 1, 2, 2, 2, 2, 2, 4, 4, 8, 24, 48]) / 8


class Edition(IntEnum):
    """Two are on the air, and no field names them. They differ in MT32, MT37 and MT40."""

    ED259 = 0
    ED259A = 1


_IOD = unsigned(2)
_DFREI = unsigned(4)
_SECOND_OF_DAY = unsigned(13, 16)
_SLOT_DELTA = unsigned(6)  # the PRN less 119; 0 is an empty record
_PROVIDER = unsigned(5)
_LOWEST_AXIS_M = 6_370_000
_COVARIANCE = (
    "scale_exponent" / unsigned(3),
    "diagonal" / Array(4, unsigned(9)),  # E11, E22, E33, E44
    "off_diagonal" / Array(6, signed(10)),  # E12, E13, E14, E23, E24, E34
)
_INTEGRITY_TAIL = ("carries" / Default(unsigned(2), 0), "iodm" / _IOD)

#: The data bits of a type that carries nothing, or that is not known.
OPAQUE = Struct("data" / Default(unsigned(DATA_BITS), 0))

#: A system under test may send MT34, MT35 or MT36 under type 0; `carries` then says which.
DO_NOT_USE = Struct(Padding(DATA_BITS - 4), *_INTEGRITY_TAIL)

MASK = Struct("mask" / Array(SLOTS, Flag), "iodm" / _IOD)


def _correction(slot_bits: int) -> Construct:
    return Struct(
        "slot" / unsigned(slot_bits),  # 0 is an empty message
        "iodn" / unsigned(10),
        *(f"d{axis}_m" / signed(11, 0.0625) for axis in "xyz"),
        "db_m" / signed(12, 0.03125),
        *(f"d{axis}_rate_m_s" / signed(8, 2**-11) for axis in "xyz"),
        "db_rate_m_s" / signed(9, 2**-12),
        "t_d_s" / _SECOND_OF_DAY,
        *_COVARIANCE,
        "dfrei" / _DFREI,
        "delta_rcorr_raw" / unsigned(12 - slot_bits),
    )


CORRECTION = {Edition.ED259: _correction(8), Edition.ED259A: _correction(9)}

INTEGRITY_CHANGES = Struct(
    "dfreci" / Array(INDICES, unsigned(2)), "dfrei" / Array(NEW_DFREIS, _DFREI), *_INTEGRITY_TAIL
)
INTEGRITY_FIRST = Struct("dfrei" / Array(FIRST_INDICES, _DFREI), *_INTEGRITY_TAIL)
INTEGRITY_REST = Struct(
    "dfrei" / Array(INDICES - FIRST_INDICES, _DFREI), Padding(56), *_INTEGRITY_TAIL
)

PARAMETERS = Struct(
    "i_valid_mt32_s" / unsigned(6, 6, 30),
    "i_valid_mt39_40_s" / unsigned(6, 6, 30),
    "c_er_m" / unsigned(6, 0.5),
    "c_covariance" / unsigned(7, 0.1),
    "systems"
    / Array(
        len(SYSTEMS),
        Struct(
            "i_corr_s" / unsigned(5, 6, 30),
            "c_corr_m" / unsigned(8, 0.01),
            "r_corr_m_s" / unsigned(8, 0.0002),
        ),
    ),
    "dfre_steps" / Array(len(DFRE_STEP_M), unsigned(4)),
    "time_reference" / unsigned(3),  # 0 is GPS
    "degradation_selector" / unsigned(1),  # spare in the earlier edition
    Padding(1),
)

GEO_EPHEMERIS_1 = Struct(
    "slot_delta" / _SLOT_DELTA,
    "iodg" / _IOD,
    "provider" / _PROVIDER,
    *(f"{name}_rad" / signed(19, math.pi * 2**-19 * 1e-4) for name in ("cuc", "cus")),
    "i_dot_rad_s" / signed(22, 7 * math.pi / 6 * 2**-21 * 1e-6),
    *(f"{name}_rad" / signed(34, math.pi * 2**-33) for name in ("perigee", "omega0", "m0")),
    "agf0_m" / signed(25, 0.02),
    "agf1_m_s" / signed(16, 4e-5),
)


def _geo_ephemeris_2(spare_bits: int) -> Construct:
    return Struct(
        "iodg" / _IOD,
        "i_rad" / unsigned(33, math.pi * 2**-33),
        "eccentricity" / unsigned(30, 2**-30),
        "a_m" / unsigned(31, 0.02, _LOWEST_AXIS_M),
        "t_e_s" / _SECOND_OF_DAY,
        *_COVARIANCE,
        "dfrei" / _DFREI,
        "delta_rcorr_raw" / unsigned(4 - spare_bits),
        Padding(spare_bits),
    )


GEO_EPHEMERIS_2 = {Edition.ED259: _geo_ephemeris_2(0), Edition.ED259A: _geo_ephemeris_2(1)}

GEO_ALMANACS = Struct(
    "almanacs"
    / Array(
        2,
        Struct(
            "slot_delta" / _SLOT_DELTA,
            "provider" / _PROVIDER,
            "sending" / Flag,
            "a_m" / unsigned(16, 650, _LOWEST_AXIS_M),
            "eccentricity" / unsigned(8, 2**-8),
            "i_rad" / unsigned(13, math.pi * 2**-13),
            *(f"{name}_rad" / signed(14, math.pi * 2**-13) for name in ("perigee", "omega0")),
            "omega_dot_rad_s" / signed(8, 1e-9),
            "m0_rad" / signed(15, math.pi * 2**-14),
            "t_a_s" / unsigned(6, 1800),
        ),
    ),
    "week_rollovers" / unsigned(4),
)

BODIES: dict[Edition, dict[int, Construct]] = {
    edition: {
        0: DO_NOT_USE,
        31: MASK,
        32: CORRECTION[edition],
        34: INTEGRITY_CHANGES,
        35: INTEGRITY_FIRST,
        36: INTEGRITY_REST,
        37: PARAMETERS,
        39: GEO_EPHEMERIS_1,
        40: GEO_EPHEMERIS_2[edition],
        47: GEO_ALMANACS,
    }
    for edition in Edition
}

NAMES = {
    0: "do not use",
    31: "satellite mask",
    32: "clock and orbit correction",
    **dict.fromkeys((34, 35, 36), "integrity"),
    37: "degradation parameters and DFRE table",
    **dict.fromkeys((39, 40), "GEO ephemeris"),
    42: "time offsets",
    47: "GEO almanacs",
    62: "internal test",
    63: "null",
}


@cache
def _frame(kind: int, edition: Edition) -> Construct:
    body = BODIES[edition].get(kind, OPAQUE)
    return Bitwise(Struct(*HEADER.subcons, "body" / body, *TRAILER.subcons))


def parse_body(kind: int, frame: bytes, edition: Edition = Edition.ED259) -> Any:
    """The data of a frame of a type, or of a type 0 that carries that type."""
    return _frame(kind, edition).parse(frame).body


def message_type(frames: NDArray[np.uint8]) -> Any:
    return unpack(HEADER, frames)["type"]


def has_preamble(frames: NDArray[np.uint8]) -> Any:
    """Of any phase: systems keep different times. Every L1 frame passes too."""
    return np.isin(unpack(HEADER, frames)["preamble"], PREAMBLES)


def preamble(gps_second: ArrayLike) -> Any:
    """Of a system on GPS time, for the frame whose first bit leaves the GEO at this second."""
    return PREAMBLES[np.mod(gps_second, len(PREAMBLES))]


def carried_type(frames: NDArray[np.uint8]) -> Any:
    """For frames of type 0."""
    return CARRIED_TYPES[unpack(DO_NOT_USE, frames, DATA_START_BIT)["carries"]]


def sigma_dfre_m(steps: ArrayLike) -> Any:
    """MT37's table, from its `dfre_steps`."""
    return DFRE_OFFSET_M + DFRE_STEP_M * np.asarray(steps)


def delta_rcorr(raw: ArrayLike, edition: Edition) -> Any:
    """Decoders of the earlier edition have raw/15 or (raw + 1)/15. The larger is the safe one."""
    return np.minimum(np.add(raw, 1) / (15 if edition is Edition.ED259 else 8), 1)


def slot_name(slot: int) -> str:
    """As in RINEX; `#n` for a reserved or spare slot."""
    for letter, slots in SYSTEM_SLOTS.items():
        if slot in slots:
            return f"{letter}{slot - (100 if letter == 'S' else slots.start - 1):02d}"
    return f"#{slot}"


def build(
    kind: int,
    body: Mapping[str, Any],
    gps_second: int,
    edition: Edition = Edition.ED259,
    under_test: bool = False,
) -> bytes:
    """A whole frame of a type. With `under_test`, MT34, MT35 and MT36 go inside a type 0."""
    wrapped = under_test and kind in CARRIED_TYPES[1:]
    if wrapped:
        body = {**body, "carries": CARRIED_TYPES.tolist().index(kind)}
    header = {"preamble": int(preamble(gps_second)), "type": 0 if wrapped else kind}
    unsealed = _frame(kind, edition).build({**header, "body": body, "crc": 0})
    return sealed(np.frombuffer(unsealed, np.uint8)[None]).tobytes()

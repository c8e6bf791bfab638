"""The SBAS L1 messages (ICAO Annex 10 vol. I, appendix B, 3.5.6), in engineering units.

Each layout covers the 212 data bits. A slot is the rank of a satellite in the PRN mask, from 1;
slot 0 marks an empty record.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from construct import (
    Array,
    Bitwise,
    Construct,
    Default,
    Flag,
    IfThenElse,
    Padding,
    Struct,
    Switch,
    this,
)

from firmware_specs.bitfields import signed, unsigned
from firmware_specs.sbas.frame import DATA_BITS, L1_HEADER, TRAILER, l1_preamble, sealed

SLOTS = 51
FAST_BLOCK_SLOTS = 13
IGP_BLOCK_POINTS = 15

_IOD = unsigned(2)
_INDEX = unsigned(4)
_SLOT = unsigned(6)
_PRC = signed(12, 0.125)
_SECOND_OF_DAY = unsigned(13, 16)


def _vector(name: str, xy: Construct, z: Construct | None = None) -> list[Construct]:
    """Three ECEF components; `name` has braces where the axis goes."""
    return [name.format("x") / xy, name.format("y") / xy, name.format("z") / (z or xy)]


#: The data bits of a type that carries nothing, or that is not known.
OPAQUE = Struct("data" / Default(unsigned(DATA_BITS), 0))

PRN_MASK = Struct("mask" / Array(210, Flag), "iodp" / _IOD)

FAST = Struct(
    "iodf" / _IOD,
    "iodp" / _IOD,
    "prc_m" / Array(FAST_BLOCK_SLOTS, _PRC),
    "udrei" / Array(FAST_BLOCK_SLOTS, _INDEX),
)

INTEGRITY = Struct("iodf" / Array(4, _IOD), "udrei" / Array(SLOTS, _INDEX))

FAST_DEGRADATION = Struct(
    "latency_s" / unsigned(4), "iodp" / _IOD, Padding(2), "ai" / Array(SLOTS, _INDEX)
)

GEO_NAVIGATION = Struct(
    "iodn" / Default(unsigned(8), 0),  # spare in later editions
    "t0_s" / _SECOND_OF_DAY,
    "ura_index" / _INDEX,
    *_vector("{}_m", signed(30, 0.08), signed(25, 0.4)),
    *_vector("v{}_m_s", signed(17, 0.000625), signed(18, 0.004)),
    *_vector("a{}_m_s2", signed(10, 0.0000125), signed(10, 0.0000625)),
    "af0_s" / signed(12, 2**-31),
    "af1_s_s" / signed(8, 2**-40),
)

DEGRADATION = Struct(
    "b_rrc_m" / unsigned(10, 0.002),
    "c_ltc_lsb_m" / unsigned(10, 0.002),
    "c_ltc_v1_m_s" / unsigned(10, 0.00005),
    "i_ltc_v1_s" / unsigned(9),
    "c_ltc_v0_m" / unsigned(10, 0.002),
    "i_ltc_v0_s" / unsigned(9),
    "c_geo_lsb_m" / unsigned(10, 0.0005),
    "c_geo_v_m_s" / unsigned(10, 0.00005),
    "i_geo_s" / unsigned(9),
    "c_er_m" / unsigned(6, 0.5),
    "c_iono_step_m" / unsigned(10, 0.001),
    "i_iono_s" / unsigned(9),
    "c_iono_ramp_m_s" / unsigned(10, 0.000005),
    "rss_udre" / Flag,
    "rss_iono" / Flag,
    "c_covariance" / unsigned(7, 0.1),
    Padding(81),
)

NETWORK_TIME = Struct(
    "a1_s_s" / signed(24, 2**-50),
    "a0_s" / signed(32, 2**-30),
    "t0t_s" / unsigned(8, 4096),
    "utc_week" / unsigned(8),
    "leap_s" / signed(8),
    "leap_week" / unsigned(8),
    "leap_day" / unsigned(8),
    "next_leap_s" / signed(8),
    "utc_id" / unsigned(3),
    "gps_tow_s" / unsigned(20),
    "gps_week_10bit" / unsigned(10),
    "glonass_offset_given" / Flag,
    "glonass_offset_s" / signed(24, 2**-31),
    Padding(50),
)

GEO_ALMANACS = Struct(
    "almanacs"
    / Array(
        3,
        Struct(
            "data_id" / unsigned(2),
            "prn" / unsigned(8),  # 0 is an empty record
            "provider" / _INDEX,
            "status" / _INDEX,
            *_vector("{}_m", signed(15, 2600), signed(9, 26000)),
            *_vector("v{}_m_s", signed(3, 10), signed(4, 60)),
        ),
    ),
    "t0_s" / unsigned(11, 64),
)

IGP_MASK = Struct(
    "bands" / unsigned(4),
    "band" / unsigned(4),
    "iodi" / _IOD,
    "mask" / Array(201, Flag),
    Padding(1),
)

# Half a long-term message, after its velocity code.
VELOCITY_CODE = Struct("velocity_code" / unsigned(1))
LONG_TERM_WITHOUT_RATES = Struct(
    "records"
    / Array(
        2,
        Struct(
            "slot" / _SLOT,
            "iode" / unsigned(8),
            *_vector("d{}_m", signed(9, 0.125)),
            "daf0_s" / signed(10, 2**-31),
        ),
    ),
    "iodp" / _IOD,
    Padding(1),
)
LONG_TERM_WITH_RATES = Struct(
    "records"
    / Array(
        1,
        Struct(
            "slot" / _SLOT,
            "iode" / unsigned(8),
            *_vector("d{}_m", signed(11, 0.125)),
            "daf0_s" / signed(11, 2**-31),
            *_vector("dv{}_m_s", signed(8, 2**-11)),
            "daf1_s_s" / signed(8, 2**-39),
            "t0_s" / _SECOND_OF_DAY,
        ),
    ),
    "iodp" / _IOD,
)
LONG_TERM_HALF_BITS = VELOCITY_CODE.sizeof() + LONG_TERM_WITH_RATES.sizeof()
_LONG_TERM_HALF = Struct(
    *VELOCITY_CODE.subcons,
    "corrections" / IfThenElse(this.velocity_code, LONG_TERM_WITH_RATES, LONG_TERM_WITHOUT_RATES),
)
LONG_TERM = Struct("halves" / Array(2, _LONG_TERM_HALF))

MIXED_FAST = Struct(
    "prc_m" / Array(6, _PRC),
    "udrei" / Array(6, _INDEX),
    "iodp" / _IOD,
    "block" / unsigned(2),
    "iodf" / _IOD,
    Padding(4),
)
MIXED = Struct(*MIXED_FAST.subcons, "halves" / Array(1, _LONG_TERM_HALF))

IONO_DELAYS = Struct(
    "band" / unsigned(4),
    "block" / unsigned(4),
    "points" / Array(IGP_BLOCK_POINTS, Struct("delay_m" / unsigned(9, 0.125), "givei" / _INDEX)),
    "iodi" / _IOD,
    Padding(7),
)

SERVICE_REGIONS = Struct(
    "iods" / unsigned(3),
    "messages" / unsigned(3, offset=1),
    "number" / unsigned(3, offset=1),
    "region_count" / unsigned(3),
    "priority" / unsigned(2),
    "inside_index" / _INDEX,
    "outside_index" / _INDEX,
    "regions"
    / Array(
        5,
        Struct(
            "lat1_deg" / signed(8),
            "lon1_deg" / signed(9),
            "lat2_deg" / signed(8),
            "lon2_deg" / signed(9),
            "rectangle" / Flag,
        ),
    ),
    Padding(15),
)

COVARIANCE = Struct(
    "iodp" / _IOD,
    "records"
    / Array(
        2,
        Struct(
            "slot" / _SLOT,
            "scale_exponent" / unsigned(3),
            "diagonal" / Array(4, unsigned(9)),  # E11, E22, E33, E44
            "off_diagonal" / Array(6, signed(10)),  # E12, E13, E14, E23, E24, E34
        ),
    ),
)

#: Type 0 means "do not use"; a system under test fills it like a type 2.
BODIES: dict[int, Construct] = {
    0: FAST,
    1: PRN_MASK,
    2: FAST,
    3: FAST,
    4: FAST,
    5: FAST,
    6: INTEGRITY,
    7: FAST_DEGRADATION,
    9: GEO_NAVIGATION,
    10: DEGRADATION,
    12: NETWORK_TIME,
    17: GEO_ALMANACS,
    18: IGP_MASK,
    24: MIXED,
    25: LONG_TERM,
    26: IONO_DELAYS,
    27: SERVICE_REGIONS,
    28: COVARIANCE,
    62: OPAQUE,
    63: OPAQUE,
}

NAMES = {
    0: "do not use",
    1: "PRN mask",
    **dict.fromkeys((2, 3, 4, 5), "fast corrections"),
    6: "integrity",
    7: "fast correction degradation",
    9: "GEO navigation",
    10: "degradation parameters",
    12: "network time",
    17: "GEO almanacs",
    18: "ionospheric grid mask",
    24: "fast and long-term corrections",
    25: "long-term corrections",
    26: "ionospheric delays",
    27: "service regions",
    28: "clock-ephemeris covariance",
    62: "internal test",
    63: "null",
}

FRAME = Bitwise(
    Struct(*L1_HEADER.subcons, "body" / Switch(this.type, BODIES, OPAQUE), *TRAILER.subcons)
)


def build(message_type: int, body: Mapping[str, Any], gps_second: int) -> bytes:
    """A whole frame, with its CRC and the preamble of the second in which it starts."""
    header = {"preamble": int(l1_preamble(gps_second)), "type": message_type}
    unsealed = FRAME.build({**header, "body": body, "crc": 0})
    return sealed(np.frombuffer(unsealed, np.uint8)[None]).tobytes()

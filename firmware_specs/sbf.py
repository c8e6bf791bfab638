"""Septentrio SBF: the block, and the bodies that we read and write.

A body follows the 14 bytes of `HEADER`. Later revisions append fields to bodies and sub-blocks.
"""

from enum import IntEnum

from construct import (
    Array,
    Const,
    Default,
    Float32l,
    Float64l,
    Int8sl,
    Int8ul,
    Int16sl,
    Int16ul,
    Int32sl,
    Int32ul,
    Padding,
    Struct,
)

from firmware_specs.bytefields import Bits, zero
from firmware_specs.checksums import FrameCheck, crc16

SYNC = b"$@"
PREFIX = Struct("sync" / Const(SYNC), "crc" / zero(Int16ul), "id" / Int16ul, "length" / Int16ul)
HEADER = Struct(*PREFIX.subcons, "tow_ms" / Int32ul, "week" / Int16ul)
BLOCK_NUMBER, REVISION = Bits(0, 13), Bits(13, 3)
CHECK = FrameCheck(crc16.of_spans, Int16ul, from_byte=4, at_byte=len(SYNC))
LENGTH_MULTIPLE = 4
NO_TOW_MS, NO_WEEK = 0xFFFFFFFF, 0xFFFF
NO_FLOAT = -2e10
NO_COUNT = 255


class BlockId(IntEnum):
    DOP = 4001
    GALNav = 4002
    PVTGeodetic = 4007
    GPSRawCA = 4017
    GEORawL1 = 4020
    GEORawL5 = 4021
    GALRawFNAV = 4022
    MeasEpoch = 4027
    SQMSamples = 4087
    Meas3Ranges = 4109
    GPSNav = 5891
    GPSIon = 5893
    EndOfMeas = 5922


#: The longest blocks, with room for later revisions.
LONGEST_BLOCK = {
    BlockId.DOP: 256,
    BlockId.PVTGeodetic: 512,
    BlockId.GPSRawCA: 256,
    BlockId.GEORawL1: 256,
    BlockId.GEORawL5: 256,
    BlockId.GALRawFNAV: 256,
    BlockId.GALNav: 512,
    BlockId.GPSNav: 512,
    BlockId.GPSIon: 256,
    BlockId.EndOfMeas: 256,
}

#: By RINEX system letter: ranges of SVIDs, each with what to subtract for the PRN.
SVIDS = {
    "G": [(range(1, 38), 0)],
    "E": [(range(71, 107), 70)],
    "S": [(range(120, 141), 0), (range(198, 216), 57)],
}
#: RINEX codes by system letter and signal number.
SIGNALS = {
    "G": {0: "1C", 1: "1W", 2: "2W", 3: "2L", 4: "5Q", 5: "1L"},
    "E": {17: "1C", 20: "5Q"},
    "S": {24: "1C", 25: "5I"},
}
#: The carriers of GPS and Galileo signals that we do not keep: one may lead a satellite's others.
OTHER_CARRIERS_HZ = {19: 1278.75e6, 21: 1207.14e6, 22: 1191.795e6}
SIGNAL, ANTENNA = Bits(0, 5), Bits(5, 3)

MEAS_HEAD = Struct(
    "count" / Int8ul,
    "main_bytes" / Default(Int8ul, 20),
    "extra_bytes" / Default(Int8ul, 12),
    "flags" / zero(Int8ul),
    "clock_jumps_ms" / zero(Int8ul),
    Padding(1),
)
#: The type-1 sub-block: a satellite's first signal.
MEAS_MAIN = Struct(
    "channel" / Int8ul,
    "type" / Int8ul,
    "svid" / Int8ul,
    "code_high" / Int8ul,
    "code_low_mm" / Int32ul,
    "doppler_e4_hz" / Int32sl,
    "carrier_low" / Int16ul,  # of carrier less code, in thousandths of a cycle
    "carrier_high" / Int8sl,
    "cn0" / Int8ul,
    "lock_s" / Int16ul,
    "info" / Int8ul,
    "count" / Int8ul,
)
#: The type-2 sub-block: a further signal, with code and Doppler relative to the first.
MEAS_EXTRA = Struct(
    "type" / Int8ul,
    "lock_s" / Int8ul,
    "cn0" / Int8ul,
    "high" / Int8ul,
    "carrier_high" / Int8sl,
    "info" / Int8ul,
    "code_low_mm" / Int16ul,
    "carrier_low" / Int16ul,
    "doppler_low_e4_hz" / Int16ul,
)
SCRAMBLED = Bits(7)
MAIN_CODE_HIGH, EXTRA_CODE_HIGH, EXTRA_DOPPLER_HIGH = Bits(0, 4), Bits(0, 3), Bits(3, 5)
SMOOTHED, HALF_CYCLE_OPEN = Bits(0), Bits(2)
#: Each is the lowest value of its field, high and low part joined.
NO_CARRIER, NO_DOPPLER = -128 << 16, -(1 << 31)
NO_EXTRA_CODE, NO_EXTRA_DOPPLER = -4 << 16, -16 << 16
NO_CN0, NO_MAIN_LOCK, NO_EXTRA_LOCK = 255, 65535, 255
CN0_STEP_DBHZ, CN0_FLOOR_DBHZ = 0.25, 10
SIGNALS_WITHOUT_CN0_FLOOR = (1, 2)

_RAW_HEAD = Struct(
    "svid" / Int8ul,
    "passed" / Default(Int8ul, 1),
    "viterbi_errors" / zero(Int8ul),
    "source" / Int8ul,
    Padding(1),
    "channel" / zero(Int8ul),
)
GEO_RAW = Struct(*_RAW_HEAD.subcons, "words" / Array(8, Int32ul))
GAL_RAW_FNAV = GEO_RAW
GPS_RAW_CA = Struct(*_RAW_HEAD.subcons, "words" / Array(10, Int32ul))

#: Angles are in semicircles (sc), and weeks modulo 1024.
GPS_NAV = Struct(
    "prn" / Int8ul,
    Padding(1),
    "week" / Int16ul,
    "l2_codes" / Default(Int8ul, 1),
    "ura_index" / Int8ul,
    "health" / Int8ul,
    "l2_p_flag" / zero(Int8ul),
    "iodc" / Int16ul,
    "iode" / Int8ul,
    "iode_again" / Int8ul,
    "fit_flag" / Int8ul,
    Padding(1),
    "tgd_s" / Float32l,
    "toc_s" / Int32ul,
    "af2_s_s2" / Float32l,
    "af1_s_s" / Float32l,
    "af0_s" / Float32l,
    "crs_m" / Float32l,
    "delta_n_sc_s" / Float32l,
    "m0_sc" / Float64l,
    "cuc_rad" / Float32l,
    "eccentricity" / Float64l,
    "cus_rad" / Float32l,
    "sqrt_a" / Float64l,
    "toe_s" / Int32ul,
    "cic_rad" / Float32l,
    "omega0_sc" / Float64l,
    "cis_rad" / Float32l,
    "i0_sc" / Float64l,
    "crc_m" / Float32l,
    "perigee_sc" / Float64l,
    "omega_dot_sc_s" / Float32l,
    "i_dot_sc_s" / Float32l,
    "toc_week" / Int16ul,
    "toe_week" / Int16ul,
)
GAL_NAV = Struct(
    "svid" / Int8ul,
    "source" / Int8ul,
    *(
        name / Float64l
        for name in ("sqrt_a", "m0_sc", "eccentricity", "i0_sc", "perigee_sc", "omega0_sc")
    ),
    *(name / Float32l for name in ("omega_dot_sc_s", "i_dot_sc_s", "delta_n_sc_s")),
    *(name / Float32l for name in ("cuc_rad", "cus_rad", "crc_m", "crs_m", "cic_rad", "cis_rad")),
    "toe_s" / Int32ul,
    "toc_s" / Int32ul,
    "af2_s_s2" / Float32l,
    "af1_s_s" / Float32l,
    "af0_s" / Float64l,
    "toe_week" / Int16ul,
    "toc_week" / Int16ul,
    "iod" / Int16ul,
    "health" / Int16ul,
    Padding(1),
    "sisa_index" / Int8ul,
    Padding(2),
    "bgd_s" / Float32l,
)
SOURCE_FNAV = 16
E5A_HEALTH_KNOWN, E5A_WITHOUT_GUARANTEE, E5A_HEALTH = Bits(8), Bits(9), Bits(10, 2)

GPS_ION = Struct(
    "prn" / Default(Int8ul, 1),
    Padding(1),
    "alpha" / Array(4, Float32l),
    "beta" / Array(4, Float32l),
)

#: As far as revision 0 goes.
PVT_GEODETIC_HEAD = Struct(
    "mode" / Int8ul,
    "error" / Int8ul,
    "latitude_rad" / Float64l,
    "longitude_rad" / Float64l,
    "height_m" / Float64l,
    "undulation_m" / Default(Float32l, NO_FLOAT),
    "velocity_m_s" / Default(Array(3, Float32l), [NO_FLOAT] * 3),
    "course_deg" / Default(Float32l, NO_FLOAT),
    "clock_bias_ms" / Default(Float64l, NO_FLOAT),
    "clock_drift_ppm" / Default(Float32l, NO_FLOAT),
    "time_system" / zero(Int8ul),
    "datum" / zero(Int8ul),
    "satellites" / Int8ul,
    "corrections" / zero(Int8ul),
    "reference_id" / Default(Int16ul, 65535),
    "correction_age_e2_s" / Default(Int16ul, 65535),
    "signals_used" / zero(Int32ul),
    "alerts" / zero(Int8ul),
)
PVT_GEODETIC = Struct(
    *PVT_GEODETIC_HEAD.subcons,
    "bases" / zero(Int8ul),
    "ppp" / zero(Int16ul),
    "latency_e4_s" / Default(Int16ul, 65535),
    "horizontal_accuracy_cm" / Default(Int16ul, 65535),
    "vertical_accuracy_cm" / Default(Int16ul, 65535),
    "antenna_flags" / zero(Int8ul),
)
PVT_GEODETIC_REVISION = 2
MODE, TWO_D = Bits(0, 4), Bits(7)


class PvtMode(IntEnum):
    NONE = 0
    STANDALONE = 1
    DIFFERENTIAL = 2
    SBAS = 6


DOP = Struct(
    "satellites" / Int8ul,
    Padding(1),
    "dops_e2" / Default(Array(4, Int16ul), [0] * 4),
    "hpl_m" / Float32l,
    "vpl_m" / Float32l,
)

SQM_HEAD = Struct(
    "count" / Int8ul,
    "main_bytes" / Default(Int8ul, 4),
    "extra_bytes" / Default(Int8ul, 6),
    Padding(3),
)
SQM_CHANNEL = Struct("channel" / Int8ul, "type" / Int8ul, "svid" / Int8ul, "count" / Int8ul)
SQM_SAMPLE = Struct("offset" / Int16sl, "in_phase" / Int16sl, "quadrature" / Int16sl)

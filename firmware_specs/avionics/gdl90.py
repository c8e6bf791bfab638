"""GDL 90 (Garmin 560-1058-00, revision A): its frame, and the messages about the own aircraft."""

import binascii
import re

from construct import BitStruct, Const, Construct, Default, Flag, Padding

from firmware_specs.avionics.arinc429 import FOOT_M
from firmware_specs.bitfields import signed, unsigned

FLAG = b"\x7e"
ANGLE_STEP_DEG, HEIGHT_STEP_M = 180 / 2**23, 5 * FOOT_M
HEARTBEAT_ID, OWNSHIP_ID, GEO_ALTITUDE_ID = 0, 10, 11

#: By NIC: what HPL and VPL lie below. The codes under 9 say nothing of the VPL.
NIC_LIMITS_M = {11: (7.5, 11.0), 10: (25.0, 37.5), 9: (75.0, 112.0)}
LATERAL_NIC_LIMITS_M = {
    8: 185.2,
    7: 370.4,
    6: 1111.2,
    5: 1852,
    4: 3704,
    3: 7408,
    2: 14816,
    1: 37040,
}

HEARTBEAT = BitStruct(
    "id" / Const(HEARTBEAT_ID, unsigned(8)),
    "position_valid" / Flag,
    Padding(6),
    "initialised" / Default(Flag, True),
    "time_bit_16" / unsigned(1),
    Padding(6),
    "utc_valid" / Flag,
    "time_low_byte" / unsigned(8),
    "time_high_byte" / unsigned(8),
    Padding(16),
)

OWNSHIP = BitStruct(
    "id" / Const(OWNSHIP_ID, unsigned(8)),
    Padding(32),  # alert status and address
    "lat_deg" / signed(24, ANGLE_STEP_DEG),
    "lon_deg" / signed(24, ANGLE_STEP_DEG),
    "pressure_altitude_code" / Default(unsigned(12), 0xFFF),
    Padding(4),
    "nic" / unsigned(4),
    "nacp" / Default(unsigned(4), 0),  # accuracy, not integrity
    "speed_code" / Default(unsigned(12), 0xFFF),
    "climb_code" / Default(unsigned(12), 0x800),
    Padding(88),  # direction, category, call sign and emergency
)

GEO_ALTITUDE = BitStruct(
    "id" / Const(GEO_ALTITUDE_ID, unsigned(8)),
    "height_m" / signed(16, HEIGHT_STEP_M),
    "vertical_warning" / Flag,
    "vfom_code" / Default(unsigned(15), 0x7FFF),
)

MESSAGES: dict[int, Construct] = {
    HEARTBEAT_ID: HEARTBEAT,
    OWNSHIP_ID: OWNSHIP,
    GEO_ALTITUDE_ID: GEO_ALTITUDE,
}


def crc(message: bytes) -> bytes:
    """The CCITT polynomial, but without the 16 zero bits that XMODEM appends."""
    return (binascii.crc_hqx(message[:-2], 0) ^ int.from_bytes(message[-2:])).to_bytes(2, "little")


def framed(message: bytes) -> bytes:
    body = re.sub(rb"[\x7d\x7e]", lambda m: bytes([0x7D, m[0][0] ^ 0x20]), message + crc(message))
    return FLAG + body + FLAG


def unframed(between_flags: bytes) -> bytes | None:
    """The message, or None if its CRC fails."""
    body = re.sub(rb"(?s)\x7d(.)", lambda m: bytes([m[1][0] ^ 0x20]), between_flags)
    return body[:-2] if len(body) > 2 and crc(body[:-2]) == body[-2:] else None

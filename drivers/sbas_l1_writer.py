"""Engineering values to SBAS L1 frames, many of one type at a time.

Each function takes the GPS seconds at which the frames start, and returns shape (n, 32).
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from construct import Construct
from numpy.typing import ArrayLike

from firmware_specs.bitfields import bit_fields, pack
from firmware_specs.bytefields import Octets
from firmware_specs.sbas import l1
from firmware_specs.sbas.frame import DATA_START_BIT, FRAME_BYTES, L1_HEADER, l1_preamble, sealed
from monitor import gpstime
from monitor.sbas.covariance import covariance_exponent, covariance_scale, held_to_field
from monitor.table import Array, Floats, Ints

Fields = Mapping[str, Any]

NULL_TYPE = 63
_NO_UTC = 7


def blank(message_type: ArrayLike, second: Ints) -> Octets:
    """Frames whose data bits are all zero."""
    return sealed(_headed(message_type, second))


def _headed(message_type: ArrayLike, second: Ints) -> Octets:
    frames = np.zeros((len(second), FRAME_BYTES), np.uint8)
    pack(L1_HEADER, {"preamble": l1_preamble(second), "type": message_type}, frames)
    return frames


def written(message_type: ArrayLike, second: Ints, layout: Construct, fields: Fields) -> Octets:
    """Raises ValueError for a value that does not fit its field."""
    frames = _headed(message_type, second)
    pack(layout, fields, frames, DATA_START_BIT)
    return sealed(frames)


def saturated(layout: Construct, fields: Fields) -> dict[str, Any]:
    """With signed values held to the range of their fields."""
    held = dict(fields)
    for field in bit_fields(layout):
        if field.signed:
            most = (1 << field.bits - 1) - 1
            held[field.name] = np.clip(fields[field.name], -most * field.lsb, most * field.lsb)
    return held


def axes(name: str, vectors: Array) -> dict[str, Array]:
    return {name.format(axis): vectors[..., i] for i, axis in enumerate("xyz")}


def _flags(layout: Construct, members: Array) -> Array:
    """The `mask` field that has these numbers, from 1, set."""
    [mask] = [field for field in bit_fields(layout) if field.name == "mask"]
    return np.isin(np.arange(1, len(mask.start) + 1), members)


def prn_mask(second: Ints, iodp: int, sats: Array) -> Octets:
    return written(1, second, l1.PRN_MASK, {"iodp": iodp, "mask": _flags(l1.PRN_MASK, sats)})


def igp_mask(second: Ints, iodi: int, bands: int, band: int, numbers: Array) -> Octets:
    fields = {"bands": bands, "band": band, "iodi": iodi, "mask": _flags(l1.IGP_MASK, numbers)}
    return written(18, second, l1.IGP_MASK, fields)


def geo_navigation(second: Ints, ura_index: int, t0_s: Ints, *motion: Floats) -> Octets:
    """`motion` is position, velocity and acceleration. The clock terms are zero."""
    fields = {"t0_s": t0_s % gpstime.DAY_S, "ura_index": ura_index, "af0_s": 0, "af1_s_s": 0}
    for name, vectors in zip(("{}_m", "v{}_m_s", "a{}_m_s2"), motion, strict=True):
        fields |= axes(name, vectors)
    return written(9, second, l1.GEO_NAVIGATION, fields)


def network_time(second: Ints) -> Octets:
    """GPS time alone, with UTC marked as not provided."""
    week, tow_s = np.divmod(second, gpstime.WEEK_S)
    fields: dict[str, Any] = {field.name: 0 for field in bit_fields(l1.NETWORK_TIME)}
    fields |= {"utc_id": _NO_UTC, "gps_tow_s": tow_s, "gps_week_10bit": week % gpstime.ERA_WEEKS}
    return written(12, second, l1.NETWORK_TIME, fields)


def geo_almanacs(second: Ints, prn: Array, position_m: Floats) -> Octets:
    """Three GEOs at rest in each frame; PRN 0 for none. Shapes: (n, 3) and (n, 3, 3)."""
    fields: dict[str, Any] = {field.name: 0 for field in bit_fields(l1.GEO_ALMANACS)}
    fields |= {"almanacs.prn": prn, "t0_s": second % gpstime.DAY_S // 64 * 64}
    return written(17, second, l1.GEO_ALMANACS, fields | axes("almanacs.{}_m", position_m))


def long_term(
    second: Ints, iodp: int, slot: Ints, iode: Ints, t0_s: Ints, *terms: Floats
) -> Octets:
    """Two records with rates in each frame, so shapes start with (n, 2).

    `terms` are position, velocity, clock and drift. One that is too large is held to its limit.
    """
    position_m, velocity_m_s, clock_s, drift_s_s = terms
    records: dict[str, Array] = {"slot": slot, "iode": iode, "t0_s": t0_s % gpstime.DAY_S}
    records |= {"daf0_s": clock_s, "daf1_s_s": drift_s_s}
    records |= axes("d{}_m", position_m) | axes("dv{}_m_s", velocity_m_s)
    frames, layout = _headed(25, second), l1.LONG_TERM_WITH_RATES
    for half in range(2):
        start = DATA_START_BIT + half * l1.LONG_TERM_HALF_BITS
        fields = {f"records.{name}": each[:, half, None] for name, each in records.items()}
        pack(l1.VELOCITY_CODE, {"velocity_code": 1}, frames, start)
        start += l1.VELOCITY_CODE.sizeof()
        pack(layout, saturated(layout, fields | {"iodp": iodp}), frames, start)
    return sealed(frames)


def covariance_fields(factor: Floats) -> dict[str, Array]:
    """The MT28 fields nearest to upper triangular matrices R, at the finest scale that fits."""
    exponent = covariance_exponent(factor)
    elements = held_to_field(np.rint(factor / covariance_scale(exponent)[..., None, None]))
    return {
        "records.scale_exponent": exponent,
        "records.diagonal": elements[..., range(4), range(4)],
        "records.off_diagonal": elements[..., *np.triu_indices(4, 1)],
    }

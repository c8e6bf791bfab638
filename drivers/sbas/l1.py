"""Converts SBAS L1 frames to the tables of their content and back, many at a time."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from construct import Construct
from numpy.typing import ArrayLike

from firmware_specs.bitfields import bit_fields, pack, unpack
from firmware_specs.bytefields import Octets
from firmware_specs.sbas import l1
from firmware_specs.sbas.frame import (
    DATA_START_BIT,
    FRAME_BYTES,
    L1_HEADER,
    l1_message_type,
    l1_preamble,
    sealed,
)
from monitor.gnss import gpstime
from monitor.gnss.records import SbasFrames
from monitor.gnss.table import Array, Floats, Ints
from monitor.sbas import messages as tables
from monitor.sbas.covariance import (
    covariance_exponent,
    covariance_factor,
    covariance_scale,
    held_to_field,
)
from monitor.sbas.l1.content import T0_STEP_S, GeoOrbit, LongTerm, ServiceRegion

Fields = dict[str, Any]
Values = Mapping[str, Any]


def decode_messages(frames: SbasFrames, mt0_as_mt2: bool = False) -> tables.Messages:
    """Decode the content of L1 frames that are in order of time. Unknown types count as received.

    With `mt0_as_mt2` a type 0 is read as a type 2, unless its data is all zero: that is an alarm
    to every user.
    """
    sent_types = l1_message_type(frames.bits)
    types = sent_types.copy()
    if mt0_as_mt2:
        type0 = np.flatnonzero(types == 0)
        types[type0[~is_blank(frames.bits[type0])]] = 2

    receptions = tables.Receptions(**stamps(frames), type=sent_types, alarm=types == 0)
    return tables.Messages(receptions=receptions, **read_tables(frames, types, _READERS))


def read_tables(frames: SbasFrames, types: Ints, readers: Mapping[str, Any]) -> Fields:
    """Give each reader the frames of its message types, and return its table under its name."""
    found = {}
    for name, (wanted, reader) in readers.items():
        if len(rows := np.flatnonzero(np.equal.outer(wanted, types).any(axis=0))):
            found[name] = reader(frames[rows], types[rows])
    return found


def is_blank(bits: Array) -> Any:
    """Tell whether all the data bits of each frame are zero."""
    fields = unpack(l1.FAST, bits, DATA_START_BIT)
    return ~np.column_stack(list(fields.values())).any(axis=1)


def _read(layout: Construct, frames: SbasFrames, offset: int = 0) -> Fields:
    return unpack(layout, frames.bits, DATA_START_BIT + offset)


def stamps(frames: SbasFrames, rows_each: int = 1) -> Fields:
    return {name: getattr(frames, name).repeat(rows_each) for name in tables.Stamped.layout()}


def vector(fields: Fields, name: str) -> Array:
    return np.stack([fields[name.format(axis)].ravel() for axis in "xyz"], axis=1)


def set_bits(mask: Array, width: int) -> Array:
    """List the numbers, from 1, of the first `width` set bits of each mask, then zeros."""
    order = np.argsort(mask == 0, axis=1, kind="stable")[:, :width]
    return (order + 1) * np.take_along_axis(mask, order, axis=1)


def _in_time_order(parts: list[Any]) -> Any:
    rows = parts[0].join(parts)
    return rows[np.argsort(rows.time_ns, kind="stable")]


def _prn_masks(frames: SbasFrames, _: Ints) -> tables.PrnMasks:
    fields = _read(l1.PRN_MASK, frames)
    members = set_bits(fields["mask"], l1.SLOTS)
    members[fields["mask"].sum(axis=1) > l1.SLOTS] = 0  # an overfull mask names no satellite
    return tables.PrnMasks(**stamps(frames), iodp=fields["iodp"], members=members)


def _fast_block(frames: SbasFrames, fields: Fields, block: Ints) -> tables.FastCorrections:
    width = fields["udrei"].shape[1]
    return tables.FastCorrections(
        **stamps(frames, width),
        iodp=fields["iodp"].repeat(width),
        slot=(block[:, None] * l1.FAST_BLOCK_SLOTS + np.arange(1, width + 1)).ravel(),
        iodf=fields["iodf"].repeat(width),
        prc_m=fields["prc_m"].ravel(),
        udrei=fields["udrei"].ravel(),
    )


def _fast(frames: SbasFrames, types: Ints) -> tables.FastCorrections:
    plain = frames[types != 24]
    rows = _fast_block(plain, _read(l1.FAST, plain), types[types != 24] - 2)
    if len(plain) == len(frames):
        return rows
    mixed = frames[types == 24]
    fields = _read(l1.MIXED_FAST, mixed)
    return _in_time_order([rows, _fast_block(mixed, fields, fields["block"])])


def _integrity(frames: SbasFrames, _: Ints) -> tables.Integrity:
    fields = _read(l1.INTEGRITY, frames)
    iodf = fields["iodf"].repeat(l1.FAST_BLOCK_SLOTS, axis=1)[:, : l1.SLOTS]
    return tables.Integrity(**stamps(frames), iodf=iodf, udrei=fields["udrei"])


def _fast_degradation(frames: SbasFrames, _: Ints) -> tables.FastDegradation:
    fields = _read(l1.FAST_DEGRADATION, frames)
    return tables.FastDegradation(
        **stamps(frames, l1.SLOTS),
        iodp=fields["iodp"].repeat(l1.SLOTS),
        slot=np.tile(np.arange(1, l1.SLOTS + 1), len(frames)),
        latency_s=fields["latency_s"].repeat(l1.SLOTS),
        ai=fields["ai"].ravel(),
    )


def _geo_navigation(frames: SbasFrames, _: Ints) -> tables.GeoNavigation:
    fields = _read(l1.GEO_NAVIGATION, frames)
    return tables.GeoNavigation(
        **stamps(frames),
        t0_ns=gpstime.nearest(fields["t0_s"], frames.time_ns, gpstime.DAY_NS),
        ura_index=fields["ura_index"],
        position_m=vector(fields, "{}_m"),
        velocity_m_s=vector(fields, "v{}_m_s"),
        acceleration_m_s2=vector(fields, "a{}_m_s2"),
        af0_s=fields["af0_s"],
        af1_s_s=fields["af1_s_s"],
    )


def _degradation(frames: SbasFrames, _: Ints) -> tables.Degradation:
    return tables.Degradation(**stamps(frames), **_read(l1.DEGRADATION, frames))


def _igp_masks(frames: SbasFrames, _: Ints) -> tables.IgpMasks:
    fields = _read(l1.IGP_MASK, frames)
    members = set_bits(fields["mask"], tables.BAND_POINTS)
    return tables.IgpMasks(
        **stamps(frames), band=fields["band"], iodi=fields["iodi"], members=members
    )


def _long_term_half(frames: SbasFrames, offset: int, has_rates: bool) -> tables.LongTermCorrections:
    layout = l1.LONG_TERM_WITH_RATES if has_rates else l1.LONG_TERM_WITHOUT_RATES
    fields = _read(layout, frames, offset + l1.VELOCITY_CODE.sizeof())
    records = fields["records.slot"].shape[1]
    stamped = stamps(frames, records)
    rates = {"t0_ns": stamped["time_ns"]}
    if has_rates:
        rates = {
            "t0_ns": gpstime.nearest(
                fields["records.t0_s"].ravel(), frames.time_ns, gpstime.DAY_NS
            ),
            "velocity_m_s": vector(fields, "records.dv{}_m_s"),
            "af1_s_s": fields["records.daf1_s_s"].ravel(),
        }
    return tables.LongTermCorrections(
        **stamped,
        **rates,
        iodp=fields["iodp"].repeat(records),
        slot=fields["records.slot"].ravel(),
        iode=fields["records.iode"].ravel(),
        has_rates=np.full(len(frames) * records, has_rates),
        position_m=vector(fields, "records.d{}_m"),
        af0_s=fields["records.daf0_s"].ravel(),
    )


def _long_term(frames: SbasFrames, types: Ints) -> tables.LongTermCorrections:
    parts = []
    for offset, holders in ((0, frames[types == 25]), (l1.LONG_TERM_HALF_BITS, frames)):
        code = _read(l1.VELOCITY_CODE, holders, offset)["velocity_code"]
        parts += [_long_term_half(holders[code == c], offset, bool(c)) for c in set(code.tolist())]
    return _in_time_order(parts)


def _iono(frames: SbasFrames, _: Ints) -> tables.IonoDelays:
    fields = _read(l1.IONO_DELAYS, frames)
    width = l1.IGP_BLOCK_POINTS
    return tables.IonoDelays(
        **stamps(frames, width),
        band=fields["band"].repeat(width),
        iodi=fields["iodi"].repeat(width),
        slot=(fields["block"][:, None] * width + np.arange(1, width + 1)).ravel(),
        delay_m=fields["points.delay_m"].ravel(),
        givei=fields["points.givei"].ravel(),
    )


def _service(frames: SbasFrames, _: Ints) -> tables.ServiceMessages:
    fields = _read(l1.SERVICE_REGIONS, frames)
    corners = [fields.pop(f"regions.{name}_deg") for name in ("lat1", "lon1", "lat2", "lon2")]
    rectangle = fields.pop("regions.rectangle")
    return tables.ServiceMessages(
        **stamps(frames), **fields, corners_deg=np.stack(corners, axis=2), rectangle=rectangle
    )


def _covariances(frames: SbasFrames, _: Ints) -> tables.Covariances:
    fields = _read(l1.COVARIANCE, frames)
    scale = covariance_scale(fields["records.scale_exponent"])
    factor = covariance_factor(scale, fields["records.diagonal"], fields["records.off_diagonal"])
    return tables.Covariances(
        **stamps(frames, 2),
        iodp=fields["iodp"].repeat(2),
        slot=fields["records.slot"].ravel(),
        scale=scale.ravel(),
        factor=factor.reshape(-1, 4, 4),
    )


_READERS = {
    "prn_masks": ((1,), _prn_masks),
    "fast": ((2, 3, 4, 5, 24), _fast),
    "integrity": ((6,), _integrity),
    "fast_degradation": ((7,), _fast_degradation),
    "geo_navigation": ((9,), _geo_navigation),
    "degradation": ((10,), _degradation),
    "igp_masks": ((18,), _igp_masks),
    "long_term": ((24, 25), _long_term),
    "iono": ((26,), _iono),
    "service": ((27,), _service),
    "covariances": ((28,), _covariances),
}


# Engineering values to SBAS L1 frames, many of one type at a time.
#
# Each function takes the GPS seconds at which the frames start, and returns shape (n, 32).

NULL_TYPE = 63
_NO_UTC = 7
_RANGING_OFF = 1


def blank(message_type: ArrayLike, second: Ints) -> Octets:
    """Make frames whose data bits are all zero."""
    return sealed(_headed(message_type, second))


def _headed(message_type: ArrayLike, second: Ints) -> Octets:
    frames = np.zeros((len(second), FRAME_BYTES), np.uint8)
    pack(L1_HEADER, {"preamble": l1_preamble(second), "type": message_type}, frames)
    return frames


def written(message_type: ArrayLike, second: Ints, layout: Construct, fields: Values) -> Octets:
    """Raises ValueError for a value that does not fit its field."""
    frames = _headed(message_type, second)
    pack(layout, fields, frames, DATA_START_BIT)
    return sealed(frames)


def saturated(layout: Construct, fields: Values) -> dict[str, Any]:
    """Return the fields with signed values held to the range of their fields."""
    held = dict(fields)
    for field in bit_fields(layout):
        if field.signed:
            most = (1 << field.bits - 1) - 1
            held[field.name] = np.clip(fields[field.name], -most * field.lsb, most * field.lsb)
    return held


def axes(name: str, vectors: Array) -> dict[str, Array]:
    return {name.format(axis): vectors[..., i] for i, axis in enumerate("xyz")}


def _flags(layout: Construct, members: Array) -> Array:
    """Make the `mask` field that has these numbers, from 1, set."""
    [mask] = [field for field in bit_fields(layout) if field.name == "mask"]
    return np.isin(np.arange(1, len(mask.start) + 1), members)


def prn_mask(second: Ints, iodp: int, sats: Array) -> Octets:
    return written(1, second, l1.PRN_MASK, {"iodp": iodp, "mask": _flags(l1.PRN_MASK, sats)})


def igp_mask(second: Ints, iodi: int, bands: int, band: int, numbers: Array) -> Octets:
    fields = {"bands": bands, "band": band, "iodi": iodi, "mask": _flags(l1.IGP_MASK, numbers)}
    return written(18, second, l1.IGP_MASK, fields)


def zeros(layout: Construct) -> dict[str, Any]:
    """Return the fields of a layout whose bits are all zero."""
    return {field.name: field.offset for field in bit_fields(layout)}


def geo_navigation(second: Ints, ura_index: int, orbit: GeoOrbit) -> Octets:
    fields = {"t0_s": orbit.t0_s % gpstime.DAY_S, "iodn": orbit.t0_s // T0_STEP_S % 256}
    fields |= axes("{}_m", orbit.position_m) | axes("v{}_m_s", orbit.velocity_m_s)
    fields |= axes("a{}_m_s2", orbit.acceleration_m_s2)
    clock = {"ura_index": ura_index, "af0_s": orbit.clock_s, "af1_s_s": orbit.drift_s_s}
    return written(9, second, l1.GEO_NAVIGATION, fields | clock)


def network_time(second: Ints, utc: Values) -> Octets:
    """Without `utc` fields it has GPS time alone, and marks UTC as not provided."""
    week, tow_s = np.divmod(second, gpstime.WEEK_S)
    fields = zeros(l1.NETWORK_TIME)
    fields |= {"utc_id": _NO_UTC, "gps_tow_s": tow_s, "gps_week_10bit": week % gpstime.ERA_WEEKS}
    if utc:
        leap_s = gpstime.leap_seconds(second * gpstime.SECOND_NS)
        fields |= {"leap_s": leap_s, "next_leap_s": leap_s, "utc_week": week % 256}
        fields |= {"t0t_s": tow_s // 4096 * 4096, **utc}
    return written(12, second, l1.NETWORK_TIME, fields)


def geo_almanacs(
    second: Ints, prn: Array, position_m: Floats, provider: int, ranging: bool
) -> Octets:
    """Three GEOs at rest in each frame; PRN 0 for none. Shapes: (n, 3) and (n, 3, 3)."""
    fields = zeros(l1.GEO_ALMANACS)
    fields |= {"almanacs.prn": prn, "t0_s": second % gpstime.DAY_S // 64 * 64}
    fields["almanacs.provider"] = np.where(prn, provider, 0)
    fields["almanacs.status"] = np.where(prn, 0 if ranging else _RANGING_OFF, 0)
    return written(17, second, l1.GEO_ALMANACS, fields | axes("almanacs.{}_m", position_m))


def with_long_term(frames: Octets, half: int, iodp: int, slot: Ints, terms: LongTerm) -> Octets:
    """Fill one half of each frame, with one record that has rates or two that have none.

    Shapes start with (n, records). A term that is too large is held to its limit.
    """
    records: Fields = {"slot": slot, "iode": terms.iode & 0xFF, "t0_s": terms.t0_s % gpstime.DAY_S}
    records |= {"daf0_s": terms.clock_s, "daf1_s_s": terms.drift_s_s}
    records |= axes("d{}_m", terms.position_m) | axes("dv{}_m_s", terms.velocity_m_s)
    fields = {f"records.{name}": each for name, each in records.items()} | {"iodp": iodp}
    has_rates, start = slot.shape[1] == 1, DATA_START_BIT + half * l1.LONG_TERM_HALF_BITS
    layout = l1.LONG_TERM_WITH_RATES if has_rates else l1.LONG_TERM_WITHOUT_RATES
    pack(l1.VELOCITY_CODE, {"velocity_code": has_rates}, frames, start)
    pack(layout, saturated(layout, fields), frames, start + l1.VELOCITY_CODE.sizeof())
    return sealed(frames)


def service_region(second: Ints, region: ServiceRegion, iods: int = 0) -> Octets:
    """Return a set of one message, with one rectangle."""
    fields = zeros(l1.SERVICE_REGIONS) | {"region_count": 1, "iods": iods}
    fields |= {"inside_index": region.inside_index, "outside_index": region.outside_index}
    corners_deg = region.north_deg, region.west_deg, region.south_deg, region.east_deg
    names = "lat1_deg", "lon1_deg", "lat2_deg", "lon2_deg", "rectangle"
    for name, value in zip(names, (*corners_deg, True), strict=True):
        fields[f"regions.{name}"] = [value, 0, 0, 0, 0]
    return written(27, second, l1.SERVICE_REGIONS, fields)


def covariance_fields(factor: Floats) -> dict[str, Array]:
    """Round upper triangular matrices R to MT28 fields, at the finest scale that fits."""
    exponent = covariance_exponent(factor)
    elements = held_to_field(np.rint(factor / covariance_scale(exponent)[..., None, None]))
    return {
        "records.scale_exponent": exponent,
        "records.diagonal": elements[..., range(4), range(4)],
        "records.off_diagonal": elements[..., *np.triu_indices(4, 1)],
    }

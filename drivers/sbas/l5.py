"""Converts SBAS L5 frames to the tables of their content and back, many at a time."""

from typing import Any

import numpy as np
from construct import Construct

from drivers.sbas.l1 import (
    Values,
    axes,
    covariance_fields,
    read_tables,
    saturated,
    set_bits,
    stamps,
    vector,
)
from firmware_specs.bitfields import bit_fields, pack, unpack
from firmware_specs.bytefields import Octets
from firmware_specs.sbas import l5
from firmware_specs.sbas.frame import FRAME_BYTES, sealed
from monitor.gnss import gpstime
from monitor.gnss.constants import SPEED_OF_LIGHT_M_S
from monitor.gnss.records import SbasFrames
from monitor.gnss.signals import SAT_LIMIT, SBAS_SATS, SYSTEMS
from monitor.gnss.table import Array, Floats, Ints
from monitor.sbas.covariance import covariance_factor, covariance_scale
from monitor.sbas.l5 import messages as tables
from monitor.sbas.l5.geo_ephemeris import GeoElements
from monitor.sbas.messages import Receptions

#: Indexed by any slot that MT32 can name; 0 where the satellite is not one that we range on.
SAT_OF_SLOT = np.zeros(512, np.int64)
for _letter, _system in SYSTEMS.items():
    SAT_OF_SLOT[l5.SYSTEM_SLOTS[_letter]] = _system.sats[: len(l5.SYSTEM_SLOTS[_letter])]
#: Indexed by satellite; 0 where it has no slot.
SLOT_OF_SAT = np.zeros(SAT_LIMIT, np.int64)
SLOT_OF_SAT[SAT_OF_SLOT[SAT_OF_SLOT > 0]] = np.flatnonzero(SAT_OF_SLOT)

#: The columns of MT37 that the user needs.
USED_SYSTEMS = [l5.SYSTEMS.index(name) for name in ("GPS", "Galileo", "SBAS")]
DFRECI_NEW = 1
#: By DFRECI; that of a new DFREI is what an eighth gets, for which the message has no room.
_DFRECI_MEANS = np.array(
    [tables.KEEP, tables.DFREI_DO_NOT_USE, tables.RAISE, tables.DFREI_DO_NOT_USE]
)


def decode_dfmc(frames: SbasFrames, under_test: bool = False) -> tables.DfmcMessages:
    """Decode the content of L5 frames that are in order of time. Unknown types count as received.

    With `under_test` a type 0 stops nothing, and the integrity message inside it is read.
    """
    sent_types = l5.message_type(frames.bits)
    types, alarm = sent_types.copy(), sent_types == 0
    if under_test:
        types[alarm] = l5.carried_type(frames.bits[alarm])
    receptions = Receptions(**stamps(frames), type=sent_types, alarm=alarm & (not under_test))
    return tables.DfmcMessages(receptions=receptions, **read_tables(frames, types, _READERS))


def _read(layout: Construct, frames: SbasFrames) -> dict[str, Any]:
    return unpack(layout, frames.bits, l5.DATA_START_BIT)


def _masks(frames: SbasFrames, _: Ints) -> tables.SlotMasks:
    fields = _read(l5.MASK, frames)
    slots = set_bits(fields["mask"], l5.INDICES)
    slots[fields["mask"].sum(axis=1) > l5.INDICES] = 0  # an overfull mask names no satellite
    return tables.SlotMasks(
        **stamps(frames), iodp=fields["iodm"], members=SAT_OF_SLOT[slots], slots=slots
    )


def _reading(frames: SbasFrames, edition: l5.Edition) -> tables.L5Corrections:
    fields = _read(l5.CORRECTION[edition], frames)
    scale = covariance_scale(fields["scale_exponent"])
    return tables.L5Corrections(
        **stamps(frames),
        edition=np.array(edition),
        slot=fields["slot"],
        sat=SAT_OF_SLOT[fields["slot"]],
        iodn=fields["iodn"],
        t0_ns=gpstime.nearest(fields["t_d_s"], frames.time_ns, gpstime.DAY_NS),
        position_m=vector(fields, "d{}_m"),
        velocity_m_s=vector(fields, "d{}_rate_m_s"),
        clock_m=fields["db_m"],
        drift_m_s=fields["db_rate_m_s"],
        scale=scale,
        factor=covariance_factor(scale, fields["diagonal"], fields["off_diagonal"]),
        dfrei=fields["dfrei"],
        delta_rcorr=l5.delta_rcorr(fields["delta_rcorr_raw"], edition),
    )


def _corrections(frames: SbasFrames, _: Ints) -> tables.L5Corrections:
    rows = tables.L5Corrections.join(_reading(frames, edition) for edition in l5.Edition)
    return rows[np.arange(len(rows)).reshape(len(l5.Edition), -1).T.ravel()]


def changed_dfreis(dfreci: Array, new: Array) -> Ints:
    """Return what MT34s say of each index: a DFREI, KEEP or RAISE. Shapes: (n, 92), (n, 7)."""
    rank = np.cumsum(dfreci == DFRECI_NEW, axis=1) - 1
    given = (dfreci == DFRECI_NEW) & (rank < l5.NEW_DFREIS)
    return np.where(given, np.take_along_axis(new, rank * given, axis=1), _DFRECI_MEANS[dfreci])


def _integrity_of_type(frames: SbasFrames, kind: int) -> tables.IntegrityRows:
    fields = _read(l5.BODIES[l5.Edition.ED259][kind], frames)
    dfrei = changed_dfreis(fields["dfreci"], fields["dfrei"]) if kind == 34 else fields["dfrei"]
    width = dfrei.shape[1]
    return tables.IntegrityRows(
        **stamps(frames, width),
        iodm=fields["iodm"].repeat(width),
        index=np.tile(np.arange(1, width + 1) + l5.FIRST_INDICES * (kind == 36), len(frames)),
        dfrei=dfrei.ravel(),
    )


def _integrity(frames: SbasFrames, types: Ints) -> tables.IntegrityRows:
    parts = (_integrity_of_type(frames[types == kind], kind) for kind in set(types.tolist()))
    rows = tables.IntegrityRows.join(parts)
    return rows[np.argsort(rows.time_ns, kind="stable")]


def _parameters(frames: SbasFrames, _: Ints) -> tables.Parameters:
    fields = _read(l5.PARAMETERS, frames)
    by_system = ("i_corr_s", "c_corr_m", "r_corr_m_s")
    return tables.Parameters(
        **stamps(frames),
        **{name: fields[f"systems.{name}"][:, USED_SYSTEMS] for name in by_system},
        i_valid_s=fields["i_valid_mt32_s"],
        i_valid_geo_s=fields["i_valid_mt39_40_s"],
        on_gps_time=fields["time_reference"] == 0,
        c_er_m=fields["c_er_m"],
        c_covariance=fields["c_covariance"],
        sigma_dfre_m=l5.sigma_dfre_m(fields["dfre_steps"]),
        selector=fields["degradation_selector"],
    )


def _geo_angles(frames: SbasFrames, _: Ints) -> tables.GeoAngles:
    fields = _read(l5.GEO_EPHEMERIS_1, frames)
    same = {name: fields[name] for name in tables.GeoAngles.layout() if name in fields}
    sat = fields["slot_delta"] + SBAS_SATS.start - 1
    return tables.GeoAngles(**stamps(frames), sat=sat, **same)


def _geo_shapes(frames: SbasFrames, _: Ints) -> tables.GeoShapes:
    """The editions differ in δR_CORR alone."""
    readings = {edition: _read(layout, frames) for edition, layout in l5.GEO_EPHEMERIS_2.items()}
    shares = [l5.delta_rcorr(each["delta_rcorr_raw"], n) for n, each in readings.items()]
    fields = readings[l5.Edition.ED259]
    scale = covariance_scale(fields["scale_exponent"])
    return tables.GeoShapes(
        **stamps(frames),
        **{name: fields[name] for name in tables.GeoShapes.layout() if name in fields},
        t0_ns=gpstime.nearest(fields["t_e_s"], frames.time_ns, gpstime.DAY_NS),
        scale=scale,
        factor=covariance_factor(scale, fields["diagonal"], fields["off_diagonal"]),
        delta_rcorr=np.column_stack(shares),
    )


_READERS = {
    "prn_masks": ((31,), _masks),
    "corrections": ((32,), _corrections),
    "dfreis": ((34, 35, 36), _integrity),
    "parameters": ((37,), _parameters),
    "geo_angles": ((39,), _geo_angles),
    "geo_shapes": ((40,), _geo_shapes),
}


# Engineering values to SBAS L5 frames, many of one type at a time.
#
# Each function takes the GPS seconds at which the frames start, and returns shape (n, 32).


def written(
    kind: int, second: Ints, fields: Values, edition: l5.Edition, under_test: bool = False
) -> Octets:
    """With `under_test`, an integrity message goes inside a type 0. Without fields it is blank."""
    wrapped = under_test and kind in l5.CARRIED_TYPES[1:]
    frames = np.zeros((len(second), FRAME_BYTES), np.uint8)
    pack(l5.HEADER, {"preamble": l5.preamble(second), "type": 0 if wrapped else kind}, frames)
    if fields:
        carries = {"carries": l5.CARRIED_TYPES.tolist().index(kind)} if wrapped else {}
        pack(l5.BODIES[edition][kind], {**fields, **carries}, frames, l5.DATA_START_BIT)
    return sealed(frames)


def _bound_fields(layout: Construct, dfrei: Array, factor: Floats) -> dict[str, Any]:
    """Return the end that MT32 and MT40 share. δR_CORR is 1."""
    fields = {name.removeprefix("records."): v for name, v in covariance_fields(factor).items()}
    return {**fields, "dfrei": dfrei, "delta_rcorr_raw": 2 ** bit_fields(layout)[-1].bits - 1}


def correction_fields(
    edition: l5.Edition,
    slot: Array,
    dfrei: Array,
    factor: Floats,
    iodn: Array,
    t0_s: Ints,
    *terms: Floats,
) -> Values:
    """`terms` are position, velocity, clock and drift, as for MT25."""
    position_m, velocity_m_s, clock_s, drift_s_s = terms
    layout = l5.CORRECTION[edition]
    fields = _bound_fields(layout, dfrei, factor)
    fields |= axes("d{}_m", position_m) | axes("d{}_rate_m_s", velocity_m_s)
    fields |= {"db_m": SPEED_OF_LIGHT_M_S * clock_s, "db_rate_m_s": SPEED_OF_LIGHT_M_S * drift_s_s}
    fields |= {"slot": slot, "iodn": iodn, "t_d_s": t0_s % gpstime.DAY_S}
    return saturated(layout, fields)


def geo_ephemeris_fields(
    edition: l5.Edition, geo: int, iodg: Ints, dfrei: Array, factor: Floats, sets: GeoElements
) -> Values:
    """Return the fields of both MT39 and MT40, but for the provider."""
    fields = sets.columns() | _bound_fields(l5.GEO_EPHEMERIS_2[edition], dfrei, factor)
    for name in ("perigee_rad", "omega0_rad", "m0_rad"):
        fields[name] = (fields[name] + np.pi) % (2 * np.pi) - np.pi
    fields |= {"slot_delta": geo - SBAS_SATS.start + 1, "iodg": iodg}
    fields["t_e_s"] = sets.t0_ns % gpstime.DAY_NS // gpstime.SECOND_NS
    return saturated(l5.GEO_EPHEMERIS_1, fields)

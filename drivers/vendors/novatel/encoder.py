"""Converts records to the logs of a NovAtel OEM receiver."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from drivers.vendors.encoder import (
    Bodies,
    Encoder,
    EpochRows,
    Written,
    ephemeris_stamps,
    fixed,
    framed,
    grouped,
    klobuchar_stamps,
    listed,
    lock_times_s,
    peak_starts,
    peaks_by_epoch,
    run_lengths,
    week_and_ms,
    whole_sums,
)
from drivers.vendors.ephemerides import terms_for, to_fnav_terms, to_subframes
from drivers.vendors.novatel.reader import FIX_BY_TYPE, NUMBERING
from firmware_specs import giii, novatel
from firmware_specs.bytefields import Bits, build, size_of
from firmware_specs.novatel import LogId, PositionType, TimeStatus
from firmware_specs.sbas.frame import CRC_START_BIT, l1_message_type
from monitor.gnss import gpstime
from monitor.gnss.constants import L1_HZ, L5_HZ
from monitor.gnss.records import Band, Ephemerides, Fix, Klobuchar, SbasFrames, Solutions, Taps
from monitor.gnss.signals import CARRIER_HZ, Signal, is_gps, is_sbas
from monitor.gnss.table import Array, Bools, Ints

if TYPE_CHECKING:
    from firmware_specs.profile import CorrdataIdentity, IdentityField

_TYPES = np.full(len(Fix), PositionType.DIFFERENTIAL)
_TYPES[list(FIX_BY_TYPE.values())] = list(FIX_BY_TYPE)
_LONGEST_LOCK_S = 1e6
_LARGEST_SUM = 1_000_000_000
#: A tap is the profile's if their offsets are this close.
_SAME_OFFSET_NS = 0.1
_DATA_MASK = np.packbits(np.ones(CRC_START_BIT, np.uint8))
#: On L5 the type follows a preamble of 4 bits.
_L5_TYPE = Bits(6, 6)


class NovatelEncoder(Encoder):
    """Taps go into ALLSQMI and ALLSQMQ, or into CORRDATA if the profile describes that."""

    numbering = NUMBERING

    def write_epochs(self, epochs: EpochRows) -> Iterator[Written]:
        rows = epochs.rows
        has_code, has_carrier = np.isfinite(rows.code_m), np.isfinite(rows.carrier_cycles)
        signals = {
            "prn": NUMBERING.number_of[rows.sat],
            "code_m": np.where(has_code, rows.code_m, 0),
            "adr_cycles": np.where(has_carrier, -rows.carrier_cycles, 0),
            "doppler_hz": rows.doppler_hz,
            "cn0_dbhz": rows.cn0_dbhz,
            "lock_s": lock_times_s(rows, _LONGEST_LOCK_S),
            "status": novatel.TRACKING_STATE.holding(novatel.PHASE_LOCK_LOOP)
            | novatel.PHASE_LOCKED.holding(has_carrier)
            | novatel.PARITY_KNOWN.holding(~rows.half_cycle_open)
            | novatel.CODE_LOCKED.holding(has_code)
            | novatel.SYSTEM.holding(NUMBERING.system_of[rows.sat])
            | novatel.SIGNAL.holding(epochs.signal_id),
        }
        bodies = listed(_counts(epochs.sizes), build(novatel.RANGE_SIGNAL, len(rows), signals))
        yield _logs(LogId.RANGE, epochs.time_ns, bodies)

    def write_sbas(self, frames: SbasFrames) -> Iterator[Written]:
        if len(l1 := frames[frames.band == Band.L1]):
            values = {"message_type": l1_message_type(l1.bits)}
            yield _sbas_logs(LogId.RAWSBASFRAME, novatel.RAWSBASFRAME, l1, values)
        if len(l5 := frames[frames.band == Band.L5]):
            first_word = l5.bits[:, 0].astype(int) << 8 | l5.bits[:, 1]
            values = {"message_type": _L5_TYPE.of(first_word), "signal": novatel.FRAME2_L5}
            values["preamble_kind"] = novatel.FRAME2_DFMC_PREAMBLE
            yield _sbas_logs(LogId.RAWSBASFRAME2, novatel.RAWSBASFRAME2, l5, values)

    def write_ephemerides(self, sets: Ephemerides) -> Iterator[Written]:
        stamp_ns = ephemeris_stamps(sets)
        week, toe_s = gpstime.week_tow(sets.time_ns)
        data = to_subframes(sets, stamp_ns).reshape(len(sets), -1)
        values = {"prn": sets.sat, "week": week, "toe_s": toe_s, "subframes": data}
        bodies = fixed(build(novatel.RAWEPHEM, len(sets), values))
        yield _logs(LogId.RAWEPHEM, sets.known_ns, bodies, stamp_ns)

    def write_galileo(self, sets: Ephemerides) -> Iterator[Written]:
        terms = to_fnav_terms(sets)
        terms = terms_for(novatel.GALFNAVEPHEMERIS, terms | {"prn": terms["svid"]})
        bodies = fixed(build(novatel.GALFNAVEPHEMERIS, len(sets), terms))
        yield _logs(LogId.GALFNAVEPHEMERIS, sets.known_ns, bodies, ephemeris_stamps(sets))

    def write_klobuchar(self, models: Klobuchar) -> Iterator[Written]:
        values = {"alpha": models.alpha, "beta": models.beta}
        bodies = fixed(build(novatel.IONUTC, len(models), values))
        yield _logs(LogId.IONUTC, models.known_ns, bodies, klobuchar_stamps(models))

    def write_positions(self, solutions: Solutions) -> Iterator[Written]:
        values = {
            "status": np.where(solutions.fix, novatel.SOLVED, novatel.TOO_FEW_OBSERVATIONS),
            "type": _TYPES[solutions.fix],
            "latitude_deg": np.nan_to_num(solutions.latitude_deg),
            "longitude_deg": np.nan_to_num(solutions.longitude_deg),
            "sea_level_height_m": np.nan_to_num(solutions.height_m),
            "tracked": np.maximum(solutions.n_used, 0),
            "satellites": np.maximum(solutions.n_used, 0),
        }
        bodies = fixed(build(novatel.BESTPOS, len(solutions), values))
        yield _logs(LogId.BESTPOS, solutions.time_ns, bodies)

    def write_taps(self, taps: Taps) -> Iterator[Written]:
        profile = self.correlators
        identity = profile.corrdata if profile else None
        l1_offsets_ns = profile.l1_tap_offsets_ns if profile else None
        if profile and identity:
            signals = [Signal[f"L{code}"] for code in identity.signals.values()]
            offsets = {L1_HZ: l1_offsets_ns, L5_HZ: profile.l5_tap_offsets_ns}
        else:
            signals, offsets = [Signal.L1C], {L1_HZ: l1_offsets_ns or novatel.NINE_TAP_OFFSETS_NS}
        wanted = np.isin(taps.signal, signals) & (is_gps(taps.sat) | is_sbas(taps.sat))
        kept = _in_log_order(taps, wanted & np.isfinite(taps.in_phase), offsets)
        self.leave_out("correlator taps of other signals or offsets", len(taps) - len(kept))
        if len(kept):
            yield from [_corrdata(kept, identity)] if identity else _sqm_logs(kept)


def _in_log_order(
    taps: Taps, wanted: Bools, offsets: Mapping[float, Sequence[float] | None]
) -> Taps:
    """The peaks that have just the taps which the profile lists for their carrier."""
    place, size = np.full(len(taps), -1), np.zeros(len(taps), int)
    taps_ns = taps.offset_s * gpstime.SECOND_NS
    for carrier_hz, offsets_ns in offsets.items():
        rows = wanted & (CARRIER_HZ[taps.signal] == carrier_hz)
        size[rows] = len(offsets_ns or ())
        for index, offset_ns in enumerate(offsets_ns or ()):
            place[rows & (np.abs(taps_ns - offset_ns) < _SAME_OFFSET_NS)] = index
    starts = peak_starts(taps)
    peak = np.repeat(np.arange(len(starts)), run_lengths(starts, len(taps)))
    found = np.bincount(peak, place >= 0)[peak]
    kept = np.flatnonzero((place >= 0) & (found == size))
    return taps[kept[np.lexsort((place[kept], peak[kept]))]]


def _sqm_logs(taps: Taps) -> Iterator[Written]:
    in_phase, quadrature = whole_sums(taps, _LARGEST_SUM)
    yield _sqm_log(LogId.ALLSQMI, taps, in_phase)
    starts = peak_starts(taps)
    whole = np.logical_and.reduceat(np.isfinite(taps.quadrature), starts)
    if (rows := np.repeat(whole, run_lengths(starts, len(taps)))).any():
        yield _sqm_log(LogId.ALLSQMQ, taps[rows], quadrature[rows])


def _sqm_log(log_id: LogId, taps: Taps, sums: Array) -> Written:
    peaks, sizes, time_ns, counts = peaks_by_epoch(taps)
    entries = build(
        novatel.SQM_ENTRY, len(peaks), {"prn": peaks.sat, "channel": peaks.sat, "count": sizes}
    )
    members = build(novatel.SQM_SUM, len(taps), {"sum": sums})
    return _logs(log_id, time_ns, grouped(_counts(counts), entries, members))


def _corrdata(taps: Taps, identity: "CorrdataIdentity") -> Written:
    peaks, sizes, time_ns, counts = peaks_by_epoch(taps)
    codes = np.zeros(len(Signal), np.int64)
    codes[[Signal[f"L{code}"] for code in identity.signals.values()]] = list(identity.signals)
    octets = _identity(identity.prn, peaks.sat) | _identity(identity.signal, codes[peaks.signal])
    in_phase, quadrature = whole_sums(taps, _LARGEST_SUM)
    bodies = grouped(
        _counts(counts),
        build(giii.CORRDATA_ENTRY, len(peaks), {"identity": octets, "count": sizes}),
        build(giii.CORRDATA_BIN, len(taps), {"in_phase": in_phase, "quadrature": quadrature}),
    )
    header: dict[str, Any] = {
        "id": giii.GiiiId.CORRDATA,
        "bytes_before_crc": size_of(giii.HEADER) + bodies.length,
    }
    headers = build(giii.HEADER, len(counts), week_and_ms(time_ns) | header)
    return framed(time_ns, headers, bodies, novatel.CHECK)


def _identity(field: "IdentityField", values: Array) -> Array:
    if (values >= 1 << field.width).any():
        raise ValueError(f"{values.max()} does not fit the profile's field at byte {field.byte}")
    octets = np.zeros((len(values), giii.IDENTITY_BYTES), np.int64)
    word = Bits(field.first_bit, field.width).holding(values)
    octets[:, field.byte : field.byte + field.size] = (
        word[:, None] >> 8 * np.arange(field.size) & 0xFF
    )
    return octets


def _counts(counts: Ints) -> Array:
    return build(novatel.COUNT, len(counts), {"count": counts})


def _sbas_logs(log_id: LogId, layout: Any, frames: SbasFrames, values: dict[str, Any]) -> Written:
    values |= {"prn": frames.geo, "frame": frames.bits[:, : len(_DATA_MASK)] & _DATA_MASK}
    return _logs(log_id, frames.known_ns, fixed(build(layout, len(frames), values)), frames.time_ns)


def _logs(
    log_id: LogId, sent_ns: Ints, bodies: Bodies, satellite_ns: Ints | None = None
) -> Written:
    """Navigation logs are stamped with a time of the satellite, all others when they are sent."""
    values: dict[str, Any] = {"id": log_id, "body_bytes": bodies.length}
    if satellite_ns is None:
        values |= week_and_ms(sent_ns)
    else:
        values |= week_and_ms(satellite_ns) | {"time_status": TimeStatus.SATELLITE}
    return framed(sent_ns, build(novatel.HEADER, len(sent_ns), values), bodies, novatel.CHECK)

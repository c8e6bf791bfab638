"""Converts records to the blocks of a Septentrio receiver."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from drivers.vendors.encoder import (
    Bodies,
    CarrierAmbiguities,
    Encoder,
    EpochRows,
    Written,
    ephemeris_stamps,
    fixed,
    framed,
    grouped,
    klobuchar_stamps,
    lock_times_s,
    peaks_by_epoch,
    run_lengths,
    run_starts,
    sbas_words,
    week_and_ms,
    whole_sums,
)
from drivers.vendors.ephemerides import rounded_to_lnav, terms_for, to_fnav_terms, to_terms
from drivers.vendors.messages import NO_SIGNAL, ranks
from drivers.vendors.septentrio.reader import (
    CN0_FLOOR_DBHZ,
    FRAME_STAMP_LATE_S,
    NUMBERING,
    SIGNAL_HZ,
)
from firmware_specs import sbf
from firmware_specs.bytefields import build, size_of
from firmware_specs.sbf import BlockId, PvtMode
from monitor.gnss.constants import SPEED_OF_LIGHT_M_S
from monitor.gnss.gpstime import ERA_WEEKS, SECOND_NS, WEEK_NS
from monitor.gnss.records import Band, Ephemerides, Fix, Klobuchar, SbasFrames, Solutions, Taps
from monitor.gnss.signals import SAT_LIMIT, Signal
from monitor.gnss.table import Floats, Ints

_LOW_BITS = 16
_LOW = (1 << _LOW_BITS) - 1
_LARGEST_CODE_MM = (1 << 32 + sbf.MAIN_CODE_HIGH.width) - 1
#: How far the carrier may be from the code.
_REACH_CYCLES = -sbf.NO_CARRIER // 1000


class MeasEpochBuilder:
    def __init__(self, leave_out: Callable[[str, int], None]) -> None:
        self._leave_out = leave_out
        self._ambiguities = CarrierAmbiguities(_REACH_CYCLES)

    def bodies(self, epochs: EpochRows) -> Bodies:
        epoch = np.repeat(np.arange(len(epochs.sizes)), epochs.sizes)
        rows = epochs.rows
        # A satellite's first signal must have a code if any has: the others are relative to it.
        order = np.argsort(
            ((epoch * SAT_LIMIT + rows.sat) * 2 + np.isnan(rows.code_m)) << 8 | rows.signal
        )
        rows, number = rows[order], epochs.signal_id[order]
        main = run_starts(epoch, rows.sat)
        sizes = run_lengths(main, len(rows))
        main_of = np.repeat(main, sizes)
        is_extra = main_of != np.arange(len(rows))
        extra, carrier_hz = np.flatnonzero(is_extra), SIGNAL_HZ[number]

        code_mm = np.rint(rows.code_m * 1000)
        code_mm[(code_mm <= 0) | (code_mm > _LARGEST_CODE_MM)] = np.nan
        more_mm = self._counts(code_mm - code_mm[main_of], sbf.NO_EXTRA_CODE, rows.code_m, "codes")
        code_mm[more_mm == sbf.NO_EXTRA_CODE] = np.nan
        doppler = np.rint(rows.doppler_hz * 1e4)
        more_doppler = (doppler - doppler[main_of] * carrier_hz / carrier_hz[main_of])[extra]
        more_doppler = self._counts(more_doppler, sbf.NO_EXTRA_DOPPLER, doppler[extra], "Dopplers")
        beyond_code = rows.carrier_cycles - code_mm / 1000 * carrier_hz / SPEED_OF_LIGHT_M_S
        restarted = self._ambiguities.bring_near_code(beyond_code, rows)
        carrier = self._counts(beyond_code * 1000, sbf.NO_CARRIER, rows.carrier_cycles, "carriers")
        cn0 = np.clip(
            (rows.cn0_dbhz - CN0_FLOOR_DBHZ[number]) / sbf.CN0_STEP_DBHZ, 0, sbf.NO_CN0 - 1
        )
        lock_s = np.floor(lock_times_s(rows, sbf.NO_MAIN_LOCK - 1)) * ~restarted
        shared = {
            "type": number,
            "carrier_low": carrier & _LOW,
            "carrier_high": carrier >> _LOW_BITS,
            "cn0": np.nan_to_num(cn0, nan=sbf.NO_CN0),
            "lock_s": np.where(is_extra, np.minimum(lock_s, sbf.NO_EXTRA_LOCK - 1), lock_s),
            "info": sbf.HALF_CYCLE_OPEN.holding(rows.half_cycle_open),
        }

        counts = np.bincount(epoch[main], minlength=len(epochs.sizes))
        main_mm = np.nan_to_num(code_mm[main]).astype(np.int64)
        mains = {name: each[main] for name, each in shared.items()} | {
            "channel": ranks(counts) + 1,
            "svid": NUMBERING.number_of[rows.sat[main]],
            "code_high": main_mm >> 32,
            "code_low_mm": main_mm & 0xFFFFFFFF,
            "doppler_e4_hz": self._counts(doppler[main], sbf.NO_DOPPLER, doppler[main], "Dopplers"),
            "count": sizes - 1,
        }
        extras = {name: each[extra] for name, each in shared.items()} | {
            "high": sbf.EXTRA_CODE_HIGH.holding(more_mm[extra] >> _LOW_BITS)
            | sbf.EXTRA_DOPPLER_HIGH.holding(more_doppler >> _LOW_BITS),
            "code_low_mm": more_mm[extra] & _LOW,
            "doppler_low_e4_hz": more_doppler & _LOW,
        }
        return grouped(
            build(sbf.MEAS_HEAD, len(counts), {"count": counts}),
            build(sbf.MEAS_MAIN, len(main), mains),
            build(sbf.MEAS_EXTRA, len(extra), extras),
        )

    def _counts(self, values: Floats, absent: int, given: Floats, what: str) -> Ints:
        """Whole numbers for a signed field whose lowest value means that there is none."""
        counts = np.rint(values)
        fits = np.abs(counts) < -absent
        self._leave_out(
            f"{what} out of their field's reach", int((np.isfinite(given) & ~fits).sum())
        )
        return np.where(fits, counts, absent).astype(np.int64)


#: Indexed by Fix.
_MODES = np.array([PvtMode.NONE, PvtMode.STANDALONE, PvtMode.SBAS, PvtMode.DIFFERENTIAL])
_TOO_FEW_MEASUREMENTS = 1
_LARGEST_SUM = 30_000


class SbfEncoder(Encoder):
    numbering = NUMBERING

    @cached_property
    def _measurements(self) -> MeasEpochBuilder:
        return MeasEpochBuilder(self.leave_out)

    def write_epochs(self, epochs: EpochRows) -> Iterator[Written]:
        time_ns = epochs.time_ns
        yield _blocks(BlockId.MeasEpoch, time_ns, time_ns, self._measurements.bodies(epochs))
        yield _blocks(BlockId.EndOfMeas, time_ns, time_ns, Bodies(np.zeros_like(time_ns), []))

    def write_sbas(self, frames: SbasFrames) -> Iterator[Written]:
        on_l1 = frames.band == Band.L1
        values = {
            "svid": NUMBERING.number_of[frames.geo],
            "source": NUMBERING.signal_id_of[frames.geo, np.where(on_l1, Signal.L1C, Signal.L5I)],
            "words": sbas_words(frames),
        }
        bodies = fixed(build(sbf.GEO_RAW, len(frames), values))
        stamp_ns = frames.time_ns + FRAME_STAMP_LATE_S * SECOND_NS
        yield _blocks(
            np.where(on_l1, BlockId.GEORawL1, BlockId.GEORawL5), frames.known_ns, stamp_ns, bodies
        )

    def write_ephemerides(self, sets: Ephemerides) -> Iterator[Written]:
        stamp_ns, sets = ephemeris_stamps(sets), rounded_to_lnav(sets)
        times = {"week": stamp_ns, "toe_week": sets.time_ns, "toc_week": sets.toc_ns}
        weeks = {name: time_ns // WEEK_NS % ERA_WEEKS for name, time_ns in times.items()}
        bodies = fixed(build(sbf.GPS_NAV, len(sets), to_terms(sets) | weeks | {"prn": sets.sat}))
        yield _blocks(BlockId.GPSNav, sets.known_ns, stamp_ns, bodies)

    def write_galileo(self, sets: Ephemerides) -> Iterator[Written]:
        terms = to_fnav_terms(sets)
        terms |= {
            "svid": NUMBERING.number_of[sets.sat],
            "source": sbf.SOURCE_FNAV,
            "toe_week": sets.time_ns // WEEK_NS,
            "toc_week": sets.toc_ns // WEEK_NS,
            "health": sbf.E5A_HEALTH_KNOWN.holding(1)
            | sbf.E5A_WITHOUT_GUARANTEE.holding(terms["without_guarantee"])
            | sbf.E5A_HEALTH.holding(terms["signal_health"]),
        }
        bodies = fixed(build(sbf.GAL_NAV, len(sets), terms_for(sbf.GAL_NAV, terms)))
        yield _blocks(BlockId.GALNav, sets.known_ns, ephemeris_stamps(sets), bodies)

    def write_klobuchar(self, models: Klobuchar) -> Iterator[Written]:
        values = {"alpha": models.alpha, "beta": models.beta}
        bodies = fixed(build(sbf.GPS_ION, len(models), values))
        yield _blocks(BlockId.GPSIon, models.known_ns, klobuchar_stamps(models), bodies)

    def write_positions(self, solutions: Solutions) -> Iterator[Written]:
        values = {
            "mode": _MODES[solutions.fix],
            "error": (solutions.fix == Fix.NONE) * _TOO_FEW_MEASUREMENTS,
            "latitude_rad": _or_absent(np.radians(solutions.latitude_deg)),
            "longitude_rad": _or_absent(np.radians(solutions.longitude_deg)),
            "height_m": _or_absent(solutions.height_m),
            "satellites": np.where(solutions.n_used < 0, sbf.NO_COUNT, solutions.n_used),
        }
        block_id = BlockId.PVTGeodetic | sbf.REVISION.holding(sbf.PVT_GEODETIC_REVISION)
        bodies = fixed(build(sbf.PVT_GEODETIC, len(solutions), values))
        yield _blocks(block_id, solutions.time_ns, solutions.time_ns, bodies)

    def write_levels(self, solutions: Solutions) -> Iterator[Written]:
        values = {
            "satellites": np.maximum(solutions.n_used, 0),
            "hpl_m": _or_absent(solutions.hpl_m),
            "vpl_m": _or_absent(solutions.vpl_m),
        }
        bodies = fixed(build(sbf.DOP, len(solutions), values))
        yield _blocks(BlockId.DOP, solutions.time_ns, solutions.time_ns, bodies)

    def write_taps(self, taps: Taps) -> Iterator[Written]:
        unit_ns = self.correlators.sqm_samples_offset_unit_ns if self.correlators else None
        if unit_ns is None:
            self.tally.note(
                "SQMSamples needs correlators.sqm_samples_offset_unit_ns in the profile."
            )
            yield from super().write_taps(taps)
            return
        kept = (self._signal_ids[taps.sat, taps.signal] != NO_SIGNAL) & np.isfinite(taps.in_phase)
        self.leave_out("correlator taps", (~kept).sum())
        if not len(taps := taps[kept]):
            return
        peaks, sizes, time_ns, counts = peaks_by_epoch(taps)
        channels = {
            "channel": ranks(counts) + 1,
            "type": self._signal_ids[peaks.sat, peaks.signal],
            "svid": NUMBERING.number_of[peaks.sat],
            "count": sizes,
        }
        in_phase, quadrature = whole_sums(taps, _LARGEST_SUM)
        offset = taps.offset_s * SECOND_NS / unit_ns
        samples = {"offset": offset, "in_phase": in_phase, "quadrature": quadrature}
        bodies = grouped(
            build(sbf.SQM_HEAD, len(counts), {"count": counts}),
            build(sbf.SQM_CHANNEL, len(peaks), channels),
            build(sbf.SQM_SAMPLE, len(taps), samples),
        )
        yield _blocks(BlockId.SQMSamples, time_ns, time_ns, bodies)


def _or_absent(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, sbf.NO_FLOAT)


def _blocks(block_id: Any, sent_ns: Ints, stamp_ns: Ints, bodies: Bodies) -> Written:
    length = size_of(sbf.HEADER) + bodies.length
    length += -length % sbf.LENGTH_MULTIPLE
    values = week_and_ms(stamp_ns) | {"id": block_id, "length": length}
    headers = build(sbf.HEADER, len(sent_ns), values)
    return framed(sent_ns, headers, bodies._replace(length=length - headers.itemsize), sbf.CHECK)

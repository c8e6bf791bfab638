"""Records to the blocks of a Septentrio receiver."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from drivers.receivers.bodies import (
    Bodies,
    Written,
    fixed,
    framed,
    grouped,
    run_lengths,
    run_starts,
)
from drivers.receivers.encoder import (
    Encoder,
    EpochRows,
    ephemeris_stamps,
    klobuchar_stamps,
    peak_starts,
    sbas_words,
    week_and_ms,
    whole_sums,
)
from drivers.receivers.lnav import rounded_to_lnav, to_terms
from drivers.receivers.messages import ranks
from drivers.receivers.numbering import NO_SIGNAL
from drivers.receivers.sbf.measurement_encoder import MeasEpochBuilder
from drivers.receivers.sbf.measurements import NUMBERING
from drivers.receivers.sbf.reader import FRAME_STAMP_LATE_S
from firmware_specs import sbf
from firmware_specs.bytefields import build, scatter, size_of
from firmware_specs.checksums import crc16, crc_of_spans
from firmware_specs.sbf import Id, Mode
from monitor.gpstime import ERA_WEEKS, SECOND_NS, WEEK_NS
from monitor.records import Band, Ephemerides, Fix, Klobuchar, SbasFrames, Solutions, Taps
from monitor.signals import Signal
from monitor.table import Floats, Ints

#: Indexed by Fix.
_MODES = np.array([Mode.NONE, Mode.STANDALONE, Mode.SBAS, Mode.DIFFERENTIAL])
_TOO_FEW_MEASUREMENTS = 1
_LARGEST_SUM = 30_000


class SbfEncoder(Encoder):
    numbering = NUMBERING

    @cached_property
    def _measurements(self) -> MeasEpochBuilder:
        return MeasEpochBuilder(self.leave_out)

    def write_epochs(self, epochs: EpochRows) -> Iterator[Written]:
        time_ns = epochs.time_ns
        yield _blocks(Id.MeasEpoch, time_ns, time_ns, self._measurements.bodies(epochs))
        yield _blocks(Id.EndOfMeas, time_ns, time_ns, Bodies(np.zeros_like(time_ns), []))

    def write_sbas(self, frames: SbasFrames) -> Iterator[Written]:
        on_l1 = frames.band == Band.L1
        values = {
            "svid": NUMBERING.number_of[frames.geo],
            "source": NUMBERING.signal_id_of[frames.geo, np.where(on_l1, Signal.L1C, Signal.L5I)],
            "words": sbas_words(frames),
        }
        bodies = fixed(build(sbf.GEO_RAW, len(frames), values))
        stamp_ns = frames.time_ns + FRAME_STAMP_LATE_S * SECOND_NS
        yield _blocks(np.where(on_l1, Id.GEORawL1, Id.GEORawL5), frames.known_ns, stamp_ns, bodies)

    def write_ephemerides(self, sets: Ephemerides) -> Iterator[Written]:
        stamp_ns, sets = ephemeris_stamps(sets), rounded_to_lnav(sets)
        times = {"week": stamp_ns, "toe_week": sets.time_ns, "toc_week": sets.toc_ns}
        weeks = {name: time_ns // WEEK_NS % ERA_WEEKS for name, time_ns in times.items()}
        bodies = fixed(build(sbf.GPS_NAV, len(sets), to_terms(sets) | weeks | {"prn": sets.sat}))
        yield _blocks(Id.GPSNav, sets.known_ns, stamp_ns, bodies)

    def write_klobuchar(self, models: Klobuchar) -> Iterator[Written]:
        values = {"alpha": models.alpha, "beta": models.beta}
        bodies = fixed(build(sbf.GPS_ION, len(models), values))
        yield _blocks(Id.GPSIon, models.known_ns, klobuchar_stamps(models), bodies)

    def write_positions(self, solutions: Solutions) -> Iterator[Written]:
        values = {
            "mode": _MODES[solutions.fix],
            "error": (solutions.fix == Fix.NONE) * _TOO_FEW_MEASUREMENTS,
            "latitude_rad": _or_absent(np.radians(solutions.latitude_deg)),
            "longitude_rad": _or_absent(np.radians(solutions.longitude_deg)),
            "height_m": _or_absent(solutions.height_m),
            "satellites": np.where(solutions.n_used < 0, sbf.NO_COUNT, solutions.n_used),
        }
        block_id = Id.PVTGeodetic | sbf.REVISION.holding(sbf.PVT_GEODETIC_REVISION)
        bodies = fixed(build(sbf.PVT_GEODETIC, len(solutions), values))
        yield _blocks(block_id, solutions.time_ns, solutions.time_ns, bodies)

    def write_levels(self, solutions: Solutions) -> Iterator[Written]:
        values = {
            "satellites": np.maximum(solutions.n_used, 0),
            "hpl_m": _or_absent(solutions.hpl_m),
            "vpl_m": _or_absent(solutions.vpl_m),
        }
        bodies = fixed(build(sbf.DOP, len(solutions), values))
        yield _blocks(Id.DOP, solutions.time_ns, solutions.time_ns, bodies)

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
        peaks = taps[starts := peak_starts(taps)]
        counts = run_lengths(firsts := run_starts(peaks.time_ns), len(peaks))
        channels = {
            "channel": ranks(counts) + 1,
            "type": self._signal_ids[peaks.sat, peaks.signal],
            "svid": NUMBERING.number_of[peaks.sat],
            "count": run_lengths(starts, len(taps)),
        }
        in_phase, quadrature = whole_sums(taps, _LARGEST_SUM)
        offset = taps.offset_s * SECOND_NS / unit_ns
        samples = {"offset": offset, "in_phase": in_phase, "quadrature": quadrature}
        bodies = grouped(
            build(sbf.SQM_HEAD, len(counts), {"count": counts}),
            build(sbf.SQM_CHANNEL, len(peaks), channels),
            build(sbf.SQM_SAMPLE, len(taps), samples),
        )
        yield _blocks(Id.SQMSamples, peaks.time_ns[firsts], peaks.time_ns[firsts], bodies)


def _or_absent(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, sbf.NO_FLOAT)


def _blocks(block_id: Any, sent_ns: Ints, stamp_ns: Ints, bodies: Bodies) -> Written:
    length = size_of(sbf.HEADER) + bodies.length
    length += -length % sbf.LENGTH_MULTIPLE
    values = week_and_ms(stamp_ns) | {"id": block_id, "length": length}
    headers = build(sbf.HEADER, len(sent_ns), values)
    written = framed(sent_ns, headers, bodies._replace(length=length - size_of(sbf.HEADER)))
    headers["crc"] = crc_of_spans(
        crc16, written.data, written.start + sbf.CRC_FROM_BYTE, written.end
    )
    scatter(headers, written.data, written.start)
    return written

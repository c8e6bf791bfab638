"""The base of each vendor's encoder: records in, the bytes of that receiver out."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np

from drivers.decoder import Tally
from drivers.vendors.messages import NO_SIGNAL, Numbering, ranks
from firmware_specs.bytefields import Octets, scatter
from firmware_specs.checksums import FrameCheck
from monitor.gnss.constants import SPEED_OF_LIGHT_M_S
from monitor.gnss.gpstime import DAY_NS, SECOND_NS, WEEK_NS
from monitor.gnss.records import (
    Ephemerides,
    Fix,
    Klobuchar,
    LevelKind,
    Measurements,
    Records,
    SbasFrames,
    Solutions,
    Taps,
)
from monitor.gnss.signals import CARRIER_HZ, SAT_LIMIT, Signal
from monitor.gnss.table import Array, Bools, Floats, Ints, Table

if TYPE_CHECKING:
    from firmware_specs.profile import Profile


class BodyPart(NamedTuple):
    rows: Array  # records of one layout
    message: Ints  # that each belongs to
    offset: Ints | int  # in the body


class Bodies(NamedTuple):
    length: Ints
    parts: list[BodyPart]


class Written(NamedTuple):
    """Whole frames, and the moment at which the receiver sends each."""

    sent_ns: Ints
    data: Octets
    start: Ints
    end: Ints


def fixed(rows: Array) -> Bodies:
    """A record for each message."""
    return Bodies(np.full(len(rows), rows.itemsize), [BodyPart(rows, np.arange(len(rows)), 0)])


def listed(heads: Array, entries: Array) -> Bodies:
    """For each message a head, then its `count` entries."""
    counts = heads["count"].astype(np.int64)
    message = np.repeat(np.arange(len(heads)), counts)
    part = BodyPart(entries, message, heads.itemsize + ranks(counts) * entries.itemsize)
    return Bodies(heads.itemsize + counts * entries.itemsize, [*fixed(heads).parts, part])


def grouped(heads: Array, groups: Array, members: Array) -> Bodies:
    """For each message a head, then its `count` groups, each followed by its `count` members."""
    counts, sizes = heads["count"].astype(np.int64), groups["count"].astype(np.int64)
    message = np.repeat(np.arange(len(heads)), counts)
    edges = np.concatenate([[0], np.cumsum(groups.itemsize + sizes * members.itemsize)])
    message_edges = edges[np.concatenate([[0], np.cumsum(counts)])]
    offset = heads.itemsize + edges[:-1] - message_edges[message]
    member_offset = np.repeat(offset + groups.itemsize, sizes) + ranks(sizes) * members.itemsize
    parts = [
        BodyPart(groups, message, offset),
        BodyPart(members, np.repeat(message, sizes), member_offset),
    ]
    return Bodies(heads.itemsize + np.diff(message_edges), [*fixed(heads).parts, *parts])


def framed(sent_ns: Ints, headers: Array, bodies: Bodies, check: FrameCheck) -> Written:
    """Whole frames in one buffer, each with its checksum."""
    length = headers.itemsize + bodies.length + check.trailer_bytes
    end = np.cumsum(length)
    start = end - length
    data = np.zeros(length.sum(), np.uint8)
    scatter(headers, data, start)
    for rows, message, offset in bodies.parts:
        scatter(rows, data, start[message] + headers.itemsize + offset)
    check.seal(data, start, end)
    return Written(sent_ns, data, start, end)


def run_starts(*keys: Array) -> Ints:
    """The first row of each run of rows that agree in all keys."""
    first = np.zeros(len(keys[0]), bool)
    first[:1] = True
    for key in keys:
        first[1:] |= key[1:] != key[:-1]
    return np.flatnonzero(first)


def run_lengths(starts: Ints, rows: int) -> Ints:
    return np.diff(starts, append=rows)


MILLISECOND_NS = SECOND_NS // 1000
#: A subframe tells the week of its toe only if it is sent within half a week of it.
_NEAR_TOE_NS = 3 * DAY_NS
#: Sums that are whole, or this large, lose nothing that matters when they are rounded.
_LARGE_SUM = 10_000


class EpochRows(NamedTuple):
    """The measurements that a format can carry, in the order of their epochs."""

    time_ns: Ints
    sizes: Ints  # rows in each epoch
    rows: Measurements
    signal_id: Array  # the vendor's


class Encoder:
    """Writes one receiver's records, block after block.

    Everything is written in the order of its moment: `known_ns` for navigation data, `time_ns` for
    the rest. Blocks that are cut by that moment give the same bytes, whatever their length. What
    the format cannot carry is counted in `tally.skipped`. A value that does not fit its field
    raises ValueError. The profile is needed only for correlator taps.
    """

    numbering: ClassVar[Numbering] = Numbering([])
    #: The step of the format's time tags.
    tag_step_ns: ClassVar[int] = MILLISECOND_NS

    def __init__(self, profile: "Profile | None" = None) -> None:
        self.tally = Tally()
        self.correlators = profile.correlators if profile else None
        self._signal_ids = self.numbering.nearest_signal_ids()

    def encode(self, records: Records) -> bytes:
        return b"".join(self.timed(records)[1])

    def timed(
        self, records: Records, almanac: Ephemerides | None = None
    ) -> tuple[Ints, Sequence[bytes | memoryview]]:
        """The moment at which each frame is sent, and the frames."""
        own = (records.epochs, records.measurements, records.solutions, records.taps)
        receivers = np.concatenate([table.receiver for table in own])
        if (receivers != receivers[:1]).any():
            raise ValueError("these records are of several receivers; encode each on its own")
        # Of what has the same moment, navigation data goes first: the epoch may use it.
        written = [*self._write(records), *(self.write_almanac(almanac) if almanac else ())]
        frames = [
            part.data.data[start:end]
            for part in written
            for start, end in zip(part.start.tolist(), part.end.tolist(), strict=True)
        ]
        if not frames:
            return np.zeros(0, np.int64), []
        sent_ns = np.concatenate([part.sent_ns for part in written])
        order = np.argsort(sent_ns, kind="stable")
        return sent_ns[order], [frames[index] for index in order.tolist()]

    def _write(self, records: Records) -> Iterator[Written]:
        if len(records.ephemerides):
            yield from self.write_ephemerides(records.ephemerides)
        if len(records.galileo):
            yield from self.write_galileo(records.galileo)
        if len(records.klobuchar):
            yield from self.write_klobuchar(records.klobuchar)
        if len(frames := records.sbas_frames):
            yield from self.write_sbas(frames[np.argsort(frames.known_ns, kind="stable")])
        if len(records.epochs) or len(records.measurements):
            yield from self.write_epochs(self._epoch_rows(records))
        if len(taps := records.taps):
            yield from self.write_taps(taps[np.argsort(taps.time_ns, kind="stable")])
        solutions = records.solutions
        has_levels = solutions.level_kind != LevelKind.NONE
        if (has_place := (solutions.fix != Fix.NONE) | ~has_levels).any():
            yield from self.write_positions(solutions[has_place])
        if has_levels.any():
            yield from self.write_levels(solutions[has_levels])

    def write_ephemerides(self, sets: Ephemerides) -> Iterator[Written]:
        return self._cannot_carry("ephemerides", sets)

    def write_galileo(self, sets: Ephemerides) -> Iterator[Written]:
        return self._cannot_carry("Galileo ephemerides", sets)

    def write_almanac(self, pages: Ephemerides) -> Iterator[Written]:
        """Only a receiver that passes on raw subframes has these pages."""
        yield from ()

    def write_klobuchar(self, models: Klobuchar) -> Iterator[Written]:
        return self._cannot_carry("Klobuchar terms", models)

    def write_sbas(self, frames: SbasFrames) -> Iterator[Written]:
        return self._cannot_carry("SBAS frames", frames)

    def write_epochs(self, epochs: EpochRows) -> Iterator[Written]:
        return self._cannot_carry("measurements", epochs.rows)

    def write_positions(self, solutions: Solutions) -> Iterator[Written]:
        return self._cannot_carry("positions", solutions)

    def write_levels(self, solutions: Solutions) -> Iterator[Written]:
        return self._cannot_carry("protection levels", solutions)

    def write_taps(self, taps: Taps) -> Iterator[Written]:
        return self._cannot_carry("correlator taps", taps)

    def _cannot_carry(self, what: str, rows: Table) -> Iterator[Written]:
        self.leave_out(what, len(rows))
        yield from ()

    def leave_out(self, what: str, count: int) -> None:
        self.tally.skip(f"{what}: the format cannot carry them", count=int(count))

    def _epoch_rows(self, records: Records) -> EpochRows:
        rows = records.measurements
        time_ns = np.union1d(records.epochs.time_ns, rows.time_ns[run_starts(rows.time_ns)])
        epoch = np.searchsorted(time_ns, rows.time_ns)
        signal_id = self._signal_ids[rows.sat, rows.signal]
        kept = signal_id != NO_SIGNAL
        if (
            stand_in := kept & (self.numbering.signal_id_of[rows.sat, rows.signal] == NO_SIGNAL)
        ).any():
            self.tally.note("L2 or L5 signals that the format lacks are written as those it has.")
            kept &= _first_claims((epoch * SAT_LIMIT + rows.sat) << 8 | signal_id & 0xFF, stand_in)
        self.leave_out("measurements of some signals", (~kept).sum())
        order = np.flatnonzero(kept)
        order = order[np.argsort(epoch[order], kind="stable")]
        count = np.bincount(epoch[order], minlength=len(time_ns))
        return EpochRows(time_ns, count, self._on_tag_steps(rows[order]), signal_id[order])

    def _on_tag_steps(self, rows: Measurements) -> Measurements:
        """A tag that must be rounded is a clock that is set differently, and the ranges follow."""
        shift_s = (rounded(rows.time_ns, self.tag_step_ns) - rows.time_ns) / SECOND_NS
        if not shift_s.any():
            return rows
        return rows.with_columns(
            code_m=rows.code_m + shift_s * SPEED_OF_LIGHT_M_S,
            carrier_cycles=rows.carrier_cycles + shift_s * CARRIER_HZ[rows.signal],
        )


def _first_claims(key: Ints, stand_in: Bools) -> Bools:
    """One row for each key: the first that is no stand-in, or else the first."""
    order = np.lexsort((stand_in, key))
    first = np.zeros(len(key), bool)
    first[order[run_starts(key[order])]] = True
    return first


def rounded(time_ns: Ints, step_ns: int) -> Ints:
    return (time_ns + step_ns // 2) // step_ns * step_ns


def week_and_ms(time_ns: Ints) -> dict[str, Ints]:
    week, rest_ns = np.divmod(rounded(time_ns, MILLISECOND_NS), WEEK_NS)
    return {"week": week, "tow_ms": rest_ns // MILLISECOND_NS}


def lock_times_s(rows: Measurements, longest_s: float) -> Floats:
    """A slip is a lock time of 0. One that is not known counts as long."""
    return np.where(rows.slip, 0, np.fmin(np.maximum(rows.lock_s, 0), longest_s))


def sbas_words(frames: SbasFrames) -> Array:
    return np.ascontiguousarray(frames.bits).view(">u4")


def ephemeris_stamps(sets: Ephemerides) -> Ints:
    stamp_ns = np.clip(sets.known_ns, sets.time_ns - _NEAR_TOE_NS, sets.time_ns + _NEAR_TOE_NS)
    return stamp_ns - stamp_ns % MILLISECOND_NS


def klobuchar_stamps(models: Klobuchar) -> Ints:
    stamp_ns = np.maximum(models.known_ns, models.time_ns)
    return stamp_ns - stamp_ns % MILLISECOND_NS


def peak_starts(taps: Taps) -> Ints:
    return run_starts(taps.time_ns, taps.sat, taps.signal)


def whole_sums(taps: Taps, largest: int) -> tuple[Floats, Floats]:
    """I and Q for integer fields. A peak that would not survive is scaled to fill them."""
    starts = peak_starts(taps)
    sums = np.nan_to_num([taps.in_phase, taps.quadrature])
    top = np.maximum.reduceat(np.abs(sums).max(axis=0), starts)
    whole = np.logical_and.reduceat((sums == np.rint(sums)).all(axis=0), starts)
    survives = (top <= largest) & (whole | (top >= _LARGE_SUM))
    scale = np.divide(largest, top, out=np.ones(len(top)), where=~survives)
    in_phase, quadrature = sums * np.repeat(scale, run_lengths(starts, len(taps)))
    return in_phase, quadrature


def peaks_by_epoch(taps: Taps) -> tuple[Taps, Ints, Ints, Ints]:
    """The first row and the size of each peak; the time and the number of peaks of each epoch."""
    peaks = taps[starts := peak_starts(taps)]
    firsts = run_starts(peaks.time_ns)
    sizes, counts = run_lengths(starts, len(taps)), run_lengths(firsts, len(peaks))
    return peaks, sizes, peaks.time_ns[firsts], counts


class CarrierAmbiguities:
    """The whole cycles that are taken off each carrier, for a field that counts from the code."""

    def __init__(self, reach_cycles: float) -> None:
        self._reach_cycles = reach_cycles
        self._cycles = np.zeros(SAT_LIMIT * len(Signal))

    def bring_near_code(self, beyond_code: Floats, measurements: Measurements) -> Bools:
        """Take whole cycles off in place, as a receiver does. True where it begins anew."""
        track = measurements.sat.astype(int) * len(Signal) + measurements.signal
        beyond_code -= self._cycles[track]
        restarted = np.zeros(len(track), bool)
        for each in np.unique(track[self._is_out_of_reach(beyond_code)]):
            rows = np.flatnonzero(track == each)
            while len(far := np.flatnonzero(self._is_out_of_reach(beyond_code[rows]))):
                rows = rows[far[0] :]
                cycles = np.rint(beyond_code[rows[0]])
                beyond_code[rows] -= cycles
                self._cycles[each] += cycles
                restarted[rows[0]] = True
        return restarted

    def _is_out_of_reach(self, beyond_code: Floats) -> Bools:
        return np.isfinite(beyond_code) & (np.abs(beyond_code) > self._reach_cycles)

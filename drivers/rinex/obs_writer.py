"""Writes RINEX 3.04 observation files."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from drivers.rinex import header
from drivers.rinex.obs_header import (
    FIELD_COLUMNS,
    FIRST_TIME_LABEL,
    HALF_CYCLE,
    LOST_LOCK,
    TYPES_LABEL,
    VALUE_COLUMNS,
    Quantity,
)
from drivers.text import columns
from drivers.text.dates import calendar_fields
from monitor.gpstime import LONG_AGO_NS, seconds
from monitor.records import Measurements, Records
from monitor.signals import SAT_LIMIT, SAT_NAMES, SYSTEMS, Signal
from monitor.table import Array, Bools, Ints

_TICK_NS = 100
_TYPES_PER_LINE = 13
_NAME_COLUMNS = 3
_NAMES = SAT_NAMES.astype("S3").view(np.uint8).reshape(-1, _NAME_COLUMNS)
_BLANK, _ZERO = b" 0"


class ObservationEncoder:
    """Writes one receiver's epochs, which must go forward in time.

    `signals` lists what to write for each system, such as `{"G": [Signal.L1C, Signal.L2W]}`:
    code, carrier, Doppler and C/N0 of each. Other signals are left out.
    """

    def __init__(
        self,
        signals: Mapping[str, Sequence[Signal]],
        marker_name: str = "",
        position_ecef_m: ArrayLike = (0.0, 0.0, 0.0),
    ) -> None:
        self._signals = {letter: list(each) for letter, each in signals.items() if len(each)}
        if not self._signals or not self._signals.keys() <= SYSTEMS.keys():
            raise ValueError(f"list signals for one or more of the systems {', '.join(SYSTEMS)}")
        self._marker_name = marker_name
        self._position_ecef_m = np.asarray(position_ecef_m, float)
        self._place = np.full((SAT_LIMIT, len(Signal)), -1)
        for letter, listed in self._signals.items():
            self._place[np.ix_(SYSTEMS[letter][1], listed)] = np.arange(len(listed))
        self._lock_s = np.full(self._place.size, np.nan)
        self._last_ns = LONG_AGO_NS

    def encode(self, records: Records) -> bytes:
        time_ns = records.epochs.time_ns
        if not len(time_ns):
            return b""
        if (np.diff(time_ns, prepend=self._last_ns) <= 0).any():
            raise ValueError("a RINEX file holds the epochs of one receiver, in order of time")
        opening = self._header(time_ns[:1]) if self._last_ns == LONG_AGO_NS else b""
        self._last_ns = int(time_ns[-1])

        rows = records.measurements
        rows = rows[self._place[rows.sat, rows.signal] >= 0]
        keys = np.searchsorted(time_ns, rows.time_ns) * SAT_LIMIT + rows.sat
        record_keys, record = np.unique(keys, return_inverse=True)
        epoch, sat = np.divmod(record_keys, SAT_LIMIT)
        counts = np.bincount(epoch, minlength=len(time_ns))
        epoch_lines = _epoch_lines(time_ns, counts)
        record_lines = self._record_lines(rows, record, sat)

        lines = np.full((len(time_ns) + len(sat), record_lines.shape[1]), _BLANK, np.uint8)
        heads = np.arange(len(time_ns)) + np.cumsum(counts) - counts
        lines[heads, : epoch_lines.shape[1]] = epoch_lines
        lines[np.arange(len(sat)) + epoch + 1] = record_lines
        return opening + columns.as_text(lines)

    def _record_lines(self, rows: Measurements, record: Ints, sat: Ints) -> Array:
        shape = (len(sat), self._place.max() + 1, len(Quantity), FIELD_COLUMNS)
        fields = np.full(shape, _BLANK, np.uint8)
        place = self._place[rows.sat, rows.signal]
        quantities = (rows.code_m, rows.carrier_cycles, rows.doppler_hz, rows.cn0_dbhz)
        for quantity, values in zip(Quantity, quantities, strict=True):
            given = np.isfinite(values)
            counts = np.rint(np.clip(values[given], -1e12, 1e12) * 1000).astype(np.int64)
            written = columns.decimals(counts, VALUE_COLUMNS, 3)
            fields[record[given], place[given], quantity, :VALUE_COLUMNS] = written
        flags = LOST_LOCK * (rows.slip | self._lock_fell(rows)) + HALF_CYCLE * rows.half_cycle_open
        fields[record, place, Quantity.L, VALUE_COLUMNS] = np.where(flags, _ZERO + flags, _BLANK)
        return columns.side_by_side(_NAMES[sat], fields.reshape(len(sat), int(np.prod(shape[1:]))))

    def _lock_fell(self, rows: Measurements) -> Bools:
        """RINEX has no lock time, so a slip that only it shows must become a flag."""
        fell = np.zeros(len(rows), bool)
        timed = np.flatnonzero(np.isfinite(rows.lock_s))
        channel = rows.sat[timed] * np.int16(len(Signal)) + rows.signal[timed]
        order = np.argsort(channel, kind="stable")
        channel, lock_s = channel[order], rows.lock_s[timed[order]]
        is_first = np.diff(channel, prepend=-1) != 0
        fell[timed[order]] = lock_s < np.where(is_first, self._lock_s[channel], np.roll(lock_s, 1))
        self._lock_s[channel] = lock_s
        return fell

    def _header(self, first_ns: Ints) -> bytes:
        *date, rest_ns = (each[0] for each in calendar_fields(_rounded(first_ns)))
        first = "".join(f"{each:6d}" for each in date) + f"{seconds(rest_ns):13.7f}     GPS"
        system = "M" if len(self._signals) > 1 else next(iter(self._signals))
        return header.written(
            *header.opening("OBSERVATION DATA", system),
            (self._marker_name, "MARKER NAME"),
            ("", "OBSERVER / AGENCY"),
            ("", "REC # / TYPE / VERS"),
            ("", "ANT # / TYPE"),
            ("".join(f"{each:14.4f}" for each in self._position_ecef_m), "APPROX POSITION XYZ"),
            (f"{0:14.4f}" * 3, "ANTENNA: DELTA H/E/N"),
            *self._type_lines(),
            ("DBHZ", "SIGNAL STRENGTH UNIT"),
            (first, FIRST_TIME_LABEL),
            *((letter, "SYS / PHASE SHIFT") for letter in self._signals),
            ("", header.END_LABEL),
        )

    def _type_lines(self) -> Iterator[tuple[str, str]]:
        for letter, signals in self._signals.items():
            types = [f" {quantity.name}{each.code}" for each in signals for quantity in Quantity]
            for first in range(0, len(types), _TYPES_PER_LINE):
                lead = "" if first else f"{letter}{len(types):5d}"
                yield f"{lead:6}" + "".join(types[first : first + _TYPES_PER_LINE]), TYPES_LABEL


def _rounded(time_ns: Ints) -> Ints:
    return (time_ns + _TICK_NS // 2) // _TICK_NS * _TICK_NS


def _epoch_lines(time_ns: Ints, counts: Ints) -> Array:
    year, *date, rest_ns = calendar_fields(_rounded(time_ns))
    return columns.side_by_side(
        b">",
        columns.integers(year, 5),
        *(columns.integers(each, 3, least_digits=2) for each in date),
        columns.decimals(rest_ns // _TICK_NS, 11, 7),
        b"  0",
        columns.integers(counts, 3),
    )

"""Turns the lines between the header lines of an observation file into measurements."""

from typing import NamedTuple

import numpy as np

from drivers.decoder import Tally
from drivers.rinex import obs_epochs, obs_fields
from drivers.rinex.obs_epochs import MUDDLED, NO_RECORD, OTHER_SYSTEM, SHORT, STRAY, WHOLE
from drivers.rinex.obs_fields import COUNT, FLAG, FRACTION_NS
from drivers.rinex.obs_header import (
    FIELD_COLUMNS,
    HALF_CYCLE,
    LOST_LOCK,
    MAX_TYPES,
    VALUE_COLUMNS,
    ObservationHeader,
    Quantity,
)
from drivers.text.dates import checked_times
from drivers.text.lines import NO_LINES, Lines, skip_lines
from monitor.records import Epochs, Measurements, Records
from monitor.signals import SAT_LIMIT
from monitor.table import Array, Bools, Ints

#: Lines further than this from an epoch's first are not part of it.
MAX_EPOCH_LINES = 4096

_POWER_FAILURE, _SLIP_RECORDS = 1, 6
_EVENTS = {
    2: "event: the antenna starts to move",
    3: "event: new site",
    4: "event: header lines",
    5: "event: external",
    _SLIP_RECORDS: "event: repaired cycle slips",
}


class _Grouped(NamedTuple):
    """Lines sorted into epochs."""

    head: Ints  # by epoch: the index of its first line
    time_ns: Ints
    flag: Ints  # -1 where the first line is damaged
    sat_count: Ints
    state: Ints
    sat: Array  # by line
    first_field: Ints

    def without_last(self) -> "_Grouped":
        *by_epoch, sat, first_field = self
        lines = self.head[-1]
        kept = [*(each[:-1] for each in by_epoch), sat[:lines], first_field[:lines]]
        return _Grouped(*kept)


class BodyReader:
    """Reads records under one state of the header, and holds back an unfinished epoch's lines."""

    def __init__(self, header: ObservationHeader, line_number: int, tally: Tally) -> None:
        self._tally = tally
        self._version = header.version
        self._is_2 = header.version.major == 2
        self._columns = header.columns(line_number)
        self._gps_ahead_ns = header.gps_ahead_ns(line_number)
        self._margin = 0 if self._is_2 else 3
        self._width = obs_epochs.FIELDS_PER_LINE_2 if self._is_2 else MAX_TYPES
        self._held = NO_LINES
        #: By satellite: how long the last line of its latest record was.
        self._reach = np.full(SAT_LIMIT, MAX_TYPES * FIELD_COLUMNS)

    def read(self, lines: Lines, final: bool) -> Records:
        """`final` says that a header line or the end of the input follows these lines."""
        lines, self._held = lines.after(self._held), NO_LINES
        grouped = self._group(lines, final)
        if not final and self._last_is_open(lines, grouped):
            last = grouped.head[-1]
            lines, self._held = lines[:last], lines[last:]
            grouped = grouped.without_last()
        if final and len(grouped.head) and self._last_is_cut(lines, grouped):
            place = f"line {lines.number[grouped.head[-1]]}"
            grouped.sat[grouped.head[-1] :] = NO_RECORD
            grouped.state[-1] = WHOLE
            self._tally.skip("epochs that are cut short", place)
        self._count_faults(lines, grouped)
        return self._measure(lines, grouped)

    def _group(self, lines: Lines, final: bool) -> _Grouped:
        major = self._version.major
        head = np.flatnonzero(obs_fields.line_kinds(*lines.spans(), major) == obs_fields.EPOCH)
        fields = obs_fields.epoch_fields(*lines[head].spans(), major)
        time_ns, has_time = checked_times(fields[:, :FRACTION_NS])
        time_ns += fields[:, FRACTION_NS] + self._gps_ahead_ns
        flag, count = fields[:, FLAG], fields[:, COUNT]
        has_records = (flag <= _POWER_FAILURE) | (flag == _SLIP_RECORDS)
        readable = has_time & (fields[:, FRACTION_NS] >= 0) & (count >= 0)
        flag = np.where((flag > _SLIP_RECORDS) | (has_records & ~readable), -1, flag)
        count = np.where(has_records & (flag >= 0), count, 0)

        stop = np.minimum(np.append(head[1:], len(lines)), head + MAX_EPOCH_LINES)
        sat = np.full(len(lines), STRAY, np.int16)
        sat[head] = NO_RECORD
        first_field = np.zeros(len(lines), np.int64)
        epochs: tuple[Ints, Ints, Ints, Array] = (head, stop, count, sat)
        if self._is_2:
            lines_per_sat = -(-int(self._columns.field_count[0]) // self._width)
            blank_letter = ord(self._version.system.replace("M", "G")[0]) % 256
            state = obs_epochs.assign_2(
                lines, *epochs, first_field, lines_per_sat, blank_letter, final
            )
        else:
            state = obs_epochs.assign_3(*lines.spans(), *epochs)
        return _Grouped(head, time_ns, flag, count, state, sat, first_field)

    def _last_is_open(self, lines: Lines, grouped: _Grouped) -> bool:
        if not len(grouped.head) or len(lines) - grouped.head[-1] > MAX_EPOCH_LINES:
            return False
        # In RINEX 2 a line too many would shift all after it, so only the next epoch closes one.
        return bool(self._is_2 or grouped.state[-1] == SHORT)

    def _last_is_cut(self, lines: Lines, grouped: _Grouped) -> bool:
        last = lines[grouped.head[-1] :]
        if len(last) > MAX_EPOCH_LINES:
            return False
        unfinished = last.number[-1] == lines.unfinished
        if grouped.state[-1] == SHORT:
            return bool(self._is_2 or unfinished or len(last.filled()) <= grouped.sat_count[-1])
        sat = grouped.sat[-1]
        if not unfinished or sat <= 0:
            return False
        # With no line feed after it, a line is whole if it has its last field, or is as long as
        # the satellite's line in the epoch before.
        self._remember_reach(lines[: grouped.head[-1]], grouped.sat[: grouped.head[-1]])
        fields = self._columns.field_count[obs_fields.SYSTEM_ROW[sat]] - grouped.first_field[-1]
        full = self._margin + (fields - 1) * FIELD_COLUMNS + VALUE_COLUMNS
        text, start, end = last[-1:].spans()
        readable = obs_fields.are_readable(text, start + self._margin, end)[0]
        return not readable or end[0] - start[0] < min(full, self._reach[sat])

    def _remember_reach(self, lines: Lines, sat: Array) -> None:
        self._reach[np.maximum(sat, 0)] = lines.end - lines.start

    def _count_faults(self, lines: Lines, grouped: _Grouped) -> None:
        tally, number = self._tally, lines.number[grouped.head]
        skip_lines(tally, "damaged epoch lines", number[grouped.flag < 0])
        lost = "epochs whose lines do not match their list of satellites"
        short = lost if self._is_2 else "epochs that lack a satellite's line (the rest was kept)"
        mismatched = (grouped.state == SHORT) | (grouped.state == MUDDLED)
        skip_lines(tally, short, number[mismatched])
        stray = (grouped.sat == STRAY) & (lines.end > lines.start)
        skip_lines(tally, "lines that belong to no epoch or satellite", lines.number[stray])
        for flag in grouped.flag[grouped.flag > _POWER_FAILURE].tolist():
            tally.frames_by_id[_EVENTS[flag]] += 1
            if flag in (2, 3):
                tally.note("The file says that the antenna moved, so one position may not hold.")

    def _measure(self, lines: Lines, grouped: _Grouped) -> Records:
        self._remember_reach(lines, grouped.sat)
        extents = np.diff(grouped.head, prepend=0, append=len(lines))
        epoch = np.repeat(np.arange(-1, len(grouped.head)), extents)
        sat = grouped.sat
        if (grouped.flag == _SLIP_RECORDS).any():
            sat = np.where(grouped.flag[epoch] == _SLIP_RECORDS, NO_RECORD, sat).astype(np.int16)
        ours = np.flatnonzero(sat > 0)
        text, start, end = lines.spans()
        line, signal, values, lock_flags, value_count = obs_fields.read_records(
            text,
            start[ours] + self._margin,
            end[ours],
            sat[ours],
            grouped.first_field[ours],
            self._columns,
            self._width,
        )
        skip_lines(self._tally, "damaged observation lines", lines.number[ours[value_count < 0]])
        measured = self._count_other_systems(lines, grouped, sat, epoch)
        measured[epoch[ours[value_count > 0]]] = True
        if measured.any():
            self._tally.frames_by_id["epoch"] += int(measured.sum())
        line = ours[line]
        row_epoch = epoch[line]
        return Records(
            epochs=Epochs(grouped.time_ns[measured]),
            measurements=Measurements(
                time_ns=grouped.time_ns[row_epoch],
                sat=sat[line],
                signal=signal,
                code_m=values[Quantity.C],
                carrier_cycles=values[Quantity.L],
                doppler_hz=values[Quantity.D],
                cn0_dbhz=values[Quantity.S],
                slip=(lock_flags & LOST_LOCK > 0) | (grouped.flag == _POWER_FAILURE)[row_epoch],
                half_cycle_open=lock_flags & HALF_CYCLE > 0,
            ),
        )

    def _count_other_systems(
        self, lines: Lines, grouped: _Grouped, sat: Array, epoch: Ints
    ) -> Bools:
        """Count their records. Returns which epochs have a value of theirs."""
        others = np.flatnonzero(sat == OTHER_SYSTEM)
        firsts = others[grouped.first_field[others] == 0]
        cause = "observations of satellites other than GPS, SBAS and Galileo"
        skip_lines(self._tally, cause, lines.number[firsts])
        measured = np.zeros(len(grouped.head), bool)
        measured[epoch[others[lines.end[others] - lines.start[others] > self._margin]]] = True
        return measured

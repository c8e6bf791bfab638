"""Turns the body of a RINEX observation file into epochs and measurements."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from drivers.decoder import Placed, Tally
from drivers.formats.lines import BLANK, NO_LINES, Lines, Spans, checked_times, skip_lines
from drivers.formats.rinex import obs_fields
from drivers.formats.rinex.header import (
    FIELD_COLUMNS,
    HALF_CYCLE,
    LOST_LOCK,
    MAX_TYPES,
    SYSTEM_NAMES,
    VALUE_COLUMNS,
    ObservationHeader,
    Quantity,
)
from drivers.formats.rinex.obs_fields import (
    COUNT,
    FLAG,
    FRACTION_NS,
    are_readable,
    flag_shift,
    read_integer,
)
from monitor.gnss.records import Epochs, Measurements
from monitor.gnss.signals import SAT_LIMIT, SYSTEMS
from monitor.gnss.table import Array, Bools, Ints, last_where
from monitor.kernels import kernel

#: An epoch's lines run from its `head` up to its `stop`, and it announces a `count` of satellites.
#: The last array is by line, and is filled in with each line's `sat`.
_Epochs = tuple[Ints, Ints, Ints, Array]

#: What `sat` holds for a line that is not the record of one of our satellites.
STRAY, OTHER_SYSTEM, NO_RECORD = 0, -1, -2
#: How an epoch's lines compare with what its first line announced.
WHOLE, SHORT, MUDDLED = range(3)

FIELDS_PER_LINE_2 = 5
_SATS_PER_LINE_2 = 12
_SAT_LIST_COLUMN_2 = 32
_NUMBERS = 100


def _sat_by_name() -> Array:
    table = np.full((256, _NUMBERS), STRAY, np.int16)
    table[[ord(letter) for letter in SYSTEM_NAMES]] = OTHER_SYSTEM
    for letter, (_, offset, sats, _) in SYSTEMS.items():
        table[ord(letter), np.subtract(sats, offset)] = sats
    return table


_SAT_BY_NAME = _sat_by_name()


@kernel(nogil=True)
def assign_3(spans: Spans, epochs: _Epochs) -> Ints:
    """Assign lines in RINEX 3 and 4, where each line names its satellite.

    Returns the state of each epoch.
    """
    (text, start, end), (head, stop, count, sat) = spans, epochs
    state = np.full(len(head), WHOLE)
    last_line = np.full(256 * _NUMBERS, -1, np.int32)
    for epoch in range(len(head)):
        found = 0
        for line in range(head[epoch] + 1, stop[epoch]):
            if found == count[epoch]:
                break
            number = read_integer(text, start[line] + 1, start[line] + 3, end[line])
            if number < 0 or _SAT_BY_NAME[text[start[line]], number] == STRAY:
                continue
            name = text[start[line]] * _NUMBERS + number
            before, last_line[name] = last_line[name], line
            if before < head[epoch]:
                sat[line] = _SAT_BY_NAME[text[start[line]], number]
                found += 1
            elif before < line - 1:
                break  # the next epoch has lost its first line
        if found < count[epoch]:
            state[epoch] = SHORT
    return state


@kernel(nogil=True)
def _listed_sats_2(
    text: Array, start: Ints, end: Ints, line: int, stop: int, blank_letter: int, listed: Array
) -> int:
    """Read the satellites that an epoch lists. Returns the line after the list."""
    shift = flag_shift(text, start[line], end[line])
    for index in range(len(listed)):
        place = index % _SATS_PER_LINE_2
        if index and not place:
            line, shift = line + 1, 0
            while line < stop and start[line] == end[line]:
                line += 1
        if line >= stop:
            return stop
        at = start[line] + _SAT_LIST_COLUMN_2 + shift + 3 * place
        number = read_integer(text, at + 1, at + 3, end[line])
        listed[index] = STRAY
        if number >= 0:
            listed[index] = _SAT_BY_NAME[blank_letter if text[at] == BLANK else text[at], number]
        for earlier in range(index):
            if listed[earlier] == listed[index] > 0:
                listed[earlier] = listed[index] = STRAY
    return line + 1


@kernel(nogil=True)
def _fill_2(
    spans: Spans, epochs: _Epochs, first_field: Ints, lines_per_sat: int, blank_letter: int
) -> Ints:
    """Fill in the first lines after each list of satellites. Returns where those begin."""
    (text, start, end), (head, stop, count, sat) = spans, epochs
    first = np.empty(len(head), np.int64)
    room = np.zeros(1000, np.int16)
    for epoch in range(len(head)):
        listed, last = room[: count[epoch]], stop[epoch]
        first[epoch] = _listed_sats_2(text, start, end, head[epoch], last, blank_letter, listed)
        sat[head[epoch] : first[epoch]] = NO_RECORD
        for index in range(min(len(listed) * lines_per_sat, last - first[epoch])):
            sat[first[epoch] + index] = listed[index // lines_per_sat]
            first_field[first[epoch] + index] = index % lines_per_sat * FIELDS_PER_LINE_2
    return first


def assign_2(
    lines: Lines, epochs: _Epochs, first_field: Ints, per_sat: int, blank_letter: int, final: bool
) -> Ints:
    """Assign lines in RINEX 2, where only its place tells whose a line is.

    Returns the state of each epoch.
    """
    head, stop, count, sat = epochs
    first = _fill_2(lines.spans(), epochs, first_field, per_sat, blank_letter)
    expected = count * per_sat
    state = np.where(stop - first < expected, SHORT, WHOLE)
    for epoch in np.flatnonzero((stop - first != expected) & (expected > 0)):
        span, size = slice(first[epoch], stop[epoch]), expected[epoch]
        is_last = final and epoch == len(head) - 1
        records = _record_lines_2(lines[span], size, per_sat, is_last)
        if records is None:
            state[epoch] = SHORT if state[epoch] == SHORT else MUDDLED
            sat[span] = NO_RECORD
            continue
        for column, other in ((sat[span], STRAY), (first_field[span], 0)):
            in_order = column[:size].copy()
            column[:] = other
            column[records] = in_order
    return state


def _record_lines_2(lines: Lines, expected: int, lines_per_sat: int, is_last: bool) -> Ints | None:
    """Find an epoch's records among too many lines, or return None if in doubt.

    None if in doubt.
    """
    if len(lines) < expected:
        return None
    readable, filled = are_readable(*lines.spans()), lines.end > lines.start
    if not readable[expected] and readable[:expected].all():
        return np.arange(expected)  # the next epoch's first line is damaged
    if readable.sum() == expected:
        return np.flatnonzero(readable)
    if len(lines) // 2 == expected and not filled[::2].any():
        return np.arange(expected) * 2 + 1  # a blank line after each line
    texts = [text for _, text in lines.filled().numbered()]
    if any(one == other for one, other in pairwise(texts)):
        return None
    if not filled[expected:].any() and (is_last or filled[:expected].all()):
        return np.arange(expected)
    # Where a record has several lines, a blank one may be data.
    if lines_per_sat == 1 and (readable & filled).sum() == expected:
        return np.flatnonzero(readable & filled)
    return None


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
    """Holds lines sorted into epochs."""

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
        self._width = FIELDS_PER_LINE_2 if self._is_2 else MAX_TYPES
        self._lines_per_sat = -(-int(self._columns.field_count[0]) // self._width)
        self._held = NO_LINES
        #: By satellite: how long the last line of its latest record was.
        self._reach = np.full(SAT_LIMIT, MAX_TYPES * FIELD_COLUMNS)

    def read(self, lines: Lines, final: bool, next_line: int) -> Placed:
        """Return the tables, with the number of the line that completes each row.

        `final` says that what follows, as `next_line`, is a header line or the end of the input.
        """
        lines, self._held = lines.after(self._held), NO_LINES
        grouped = self._group(lines, final)
        if final and self._is_2 and (missing := self._missing_blank_lines(lines, grouped)):
            lines, grouped = self._with_blank_lines(lines, grouped, missing)
        completed_at = self._completing_lines(lines, grouped, next_line)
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
        return self._measure(lines, grouped, completed_at)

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
        epochs = (head, stop, count, sat)
        if self._is_2:
            blank_letter = ord(self._version.system.replace("M", "G")[0]) % 256
            state = assign_2(lines, epochs, first_field, self._lines_per_sat, blank_letter, final)
        else:
            state = assign_3(lines.spans(), epochs)
        return _Grouped(head, time_ns, flag, count, state, sat, first_field)

    def _missing_blank_lines(self, lines: Lines, grouped: _Grouped) -> int:
        """Count the last satellite's blank lines that were trimmed off a RINEX 2 file's end.

        A line that is missing for another cause would shift those after it. So the last record
        must have the shape of another record of the epoch, and not that of another's later lines.
        """
        if not len(grouped.head) or grouped.state[-1] != SHORT:
            return 0
        count, per_sat = int(grouped.sat_count[-1]), self._lines_per_sat
        records = lines[grouped.head[-1] - (-count // _SATS_PER_LINE_2) :]
        missing = count * per_sat - len(records)
        if not 0 < missing < per_sat:
            return 0
        fields = -((records.start - records.end) // FIELD_COLUMNS)
        *others, last = np.append(fields, [0] * missing).reshape(count, per_sat).tolist()
        is_shifted = any([*each[missing:], *[0] * missing] == last for each in others)
        return missing if last in others and not is_shifted else 0

    def _with_blank_lines(
        self, lines: Lines, grouped: _Grouped, count: int
    ) -> tuple[Lines, _Grouped]:
        """Add blank lines at the end, unless that satellite's last line had values before."""
        padded = lines[np.append(np.arange(len(lines)), [-1] * count)]
        padded.start[-count:] = padded.end[-1]
        regrouped = self._group(padded, final=True)
        self._remember_reach(lines[: grouped.head[-1]], grouped.sat[: grouped.head[-1]])
        sat = regrouped.sat[-1]
        return (lines, grouped) if sat > 0 and self._reach[sat] else (padded, regrouped)

    def _completing_lines(self, lines: Lines, grouped: _Grouped, next_line: int) -> Ints:
        """For each epoch, the number of the first line after which `_last_is_open` is false."""
        head = grouped.head
        closing = np.minimum(np.append(head[1:], len(lines)), head + MAX_EPOCH_LINES)
        if not self._is_2:
            last_own = last_where(grouped.sat != STRAY)[closing - 1]
            closing = np.where(grouped.state == SHORT, closing, last_own)
        return np.append(lines.number, next_line)[closing]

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

    def _measure(self, lines: Lines, grouped: _Grouped, completed_at: Ints) -> Placed:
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
        rows = Measurements(
            time_ns=grouped.time_ns[row_epoch],
            sat=sat[line],
            signal=signal,
            code_m=values[Quantity.C],
            carrier_cycles=values[Quantity.L],
            doppler_hz=values[Quantity.D],
            cn0_dbhz=values[Quantity.S],
            slip=(lock_flags & LOST_LOCK > 0) | (grouped.flag == _POWER_FAILURE)[row_epoch],
            half_cycle_open=lock_flags & HALF_CYCLE > 0,
        )
        at = np.flatnonzero(measured)
        return {
            "epochs": (completed_at[at], Epochs(grouped.time_ns[at])),
            "measurements": (completed_at[row_epoch], rows),
        }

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

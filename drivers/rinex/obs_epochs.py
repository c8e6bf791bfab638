"""Gives each line of an observation file its epoch and its satellite.

An epoch's lines run from its `head` up to its `stop`. Each function fills in `sat` for them.
"""

from itertools import pairwise

import numpy as np

from drivers.rinex.header import SYSTEM_NAMES
from drivers.rinex.obs_fields import are_readable, read_integer
from drivers.text.lines import BLANK, Lines
from monitor.kernels import kernel
from monitor.signals import SYSTEMS
from monitor.table import Array, Ints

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
    for letter, (offset, sats) in SYSTEMS.items():
        table[ord(letter), np.subtract(sats, offset)] = sats
    return table


_SAT_BY_NAME = _sat_by_name()


@kernel()
def assign_3(
    text: Array, start: Ints, end: Ints, head: Ints, stop: Ints, count: Ints, sat: Array
) -> Ints:
    """RINEX 3 and 4, where each line names its satellite. Returns the state of each epoch."""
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


@kernel()
def _listed_sats_2(
    text: Array, start: Ints, end: Ints, line: int, stop: int, blank_letter: int, listed: Array
) -> int:
    """Read the satellites that an epoch lists. Returns the line after the list."""
    for index in range(len(listed)):
        place = index % _SATS_PER_LINE_2
        if index and not place:
            line += 1
            while line < stop and start[line] == end[line]:
                line += 1
        if line >= stop:
            return stop
        at = start[line] + _SAT_LIST_COLUMN_2 + 3 * place
        number = read_integer(text, at + 1, at + 3, end[line])
        listed[index] = STRAY
        if number >= 0:
            listed[index] = _SAT_BY_NAME[blank_letter if text[at] == BLANK else text[at], number]
        for earlier in range(index):
            if listed[earlier] == listed[index] > 0:
                listed[earlier] = listed[index] = STRAY
    return line + 1


@kernel()
def _fill_2(
    text: Array,
    start: Ints,
    end: Ints,
    head: Ints,
    stop: Ints,
    count: Ints,
    sat: Array,
    first_field: Ints,
    lines_per_sat: int,
    blank_letter: int,
) -> Ints:
    """Fill in the first lines after each list of satellites. Returns where those begin."""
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
    lines: Lines,
    head: Ints,
    stop: Ints,
    count: Ints,
    sat: Array,
    first_field: Ints,
    lines_per_sat: int,
    blank_letter: int,
    final: bool,
) -> Ints:
    """RINEX 2, where only its place tells whose a line is. Returns the state of each epoch."""
    epochs = (*lines.spans(), head, stop, count)
    first = _fill_2(*epochs, sat, first_field, lines_per_sat, blank_letter)
    expected = count * lines_per_sat
    state = np.where(stop - first < expected, SHORT, WHOLE)
    for epoch in np.flatnonzero((stop - first != expected) & (expected > 0)):
        span, size = slice(first[epoch], stop[epoch]), expected[epoch]
        is_last = final and epoch == len(head) - 1
        records = _record_lines_2(lines[span], size, lines_per_sat, is_last)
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
    """Which lines are an epoch's records, where there are not just as many. None if in doubt."""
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

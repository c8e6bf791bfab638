"""Reads the fixed columns of RINEX observation records, in compiled code."""

import numpy as np

from drivers.formats.lines import BLANK
from drivers.formats.rinex.header import (
    FIELD_COLUMNS,
    LABEL_COLUMN,
    MAX_TYPES,
    VALUE_COLUMNS,
    FieldPlan,
    Quantity,
)
from monitor.gnss.signals import SAT_LIMIT, SYSTEMS
from monitor.gnss.table import Array, Bools, Floats, Ints
from monitor.kernels import kernel

_POINT_COLUMN = 10

#: Kinds of line.
OTHER, EPOCH, LABELLED = range(3)
#: What `epoch_fields` gives after year, month, day, hour, minute and second.
FRACTION_NS, FLAG, COUNT = range(6, 9)

SYSTEM_ROW = np.zeros(SAT_LIMIT, np.int64)
for _row, _sats in enumerate(system.sats for system in SYSTEMS.values()):
    SYSTEM_ROW[_sats] = _row

_ZERO, _POINT, _MINUS, _A, _Z, _HASH, _SLASH, _GREATER = b"0.-AZ#/>"
_CARRIER = int(Quantity.L)
_QUANTITIES = len(Quantity)


@kernel(nogil=True)
def read_integer(text: Array, start: int, stop: int, end: int) -> int:
    """Read a right-aligned number from these columns of a line that stops at `end`, or -1."""
    if stop > end:
        return -1
    value = -1
    for at in range(start, stop):
        if _ZERO <= text[at] <= _ZERO + 9:
            value = max(value, 0) * 10 + (text[at] - _ZERO)
        elif text[at] != BLANK or value >= 0:
            return -1
    return value


@kernel(inline="always")
def _is_capital(byte: int) -> bool:
    return _A <= byte <= _Z


@kernel(nogil=True)
def flag_shift(text: Array, at: int, end: int) -> int:
    """Measure how far right of its column an epoch's flag stands.

    `at` is where RINEX 2 begins the line.

    Some writers put one blank or three before the flag. The seconds must then be whole, so that
    a line that has lost or gained a digit is still damaged.
    """
    if at + 30 < end and text[at + 18] == _POINT and text[at + 25] != BLANK == text[at + 26]:
        if text[at + 27] != BLANK:
            return -1
        if text[at + 28] == BLANK:
            return 1
    return 0


@kernel(nogil=True)
def _opens_epoch_2(text: Array, start: int, end: int) -> bool:
    """No observation has a point in the column of the seconds' point, or blanks before a flag."""
    if flag_shift(text, start, end):
        return True
    if end - start < 29 or text[start + 26] != BLANK or text[start + 27] != BLANK:
        return False
    is_event = _ZERO + 2 <= text[start + 28] <= _ZERO + 5 and text[start + 25] == BLANK
    return is_event or text[start + 18] == _POINT


@kernel(nogil=True)
def line_kinds(text: Array, start: Ints, end: Ints, major: int) -> Array:
    kinds = np.full(len(start), OTHER, np.uint8)
    for line in range(len(start)):
        first, label = start[line], start[line] + LABEL_COLUMN
        if (
            label + 2 < end[line]
            and (_is_capital(text[label]) or text[label] == _HASH)
            and (_is_capital(text[label + 1]) or text[label + 1] == BLANK)
            and (_is_capital(text[label + 2]) or text[label + 2] == _SLASH)
        ):
            kinds[line] = LABELLED
        elif major == 2:
            if _opens_epoch_2(text, first, end[line]):
                kinds[line] = EPOCH
        elif first < end[line] and text[first] == _GREATER:
            kinds[line] = EPOCH
    return kinds


@kernel(nogil=True)
def epoch_fields(text: Array, start: Ints, end: Ints, major: int) -> Ints:
    """Read the numbers of epoch lines, with -1 for those that cannot be read."""
    fields = np.empty((len(start), COUNT + 1), np.int64)
    for line in range(len(start)):
        # RINEX 3 has the columns of RINEX 2, three further to the right.
        at, stop = start[line] + (0 if major == 2 else 3), end[line]
        fields[line, 0] = read_integer(text, start[line] + 1, at + 3, stop)
        for field in range(1, 6):
            fields[line, field] = read_integer(text, at + 3 * field, at + 3 * field + 3, stop)
        count_at = at + 29 + flag_shift(text, at, stop)
        fields[line, FLAG] = read_integer(text, at + 26, count_at, stop)
        fields[line, COUNT] = read_integer(text, count_at, min(count_at + 3, stop), stop)
        fields[line, FRACTION_NS] = -1
        if at + 26 <= stop and text[at + 18] == _POINT:
            if text[at + 17] == BLANK:
                fields[line, 5] = 0
            last = at + 26
            while text[last - 1] == BLANK:
                last -= 1
            fraction = read_integer(text, at + 19, last, stop)
            fields[line, FRACTION_NS] = fraction * 10 ** (at + 28 - last)
    return fields


@kernel(inline="always")
def read_line(text: Array, start: int, end: int, digits: Ints, lock_flags: Array) -> int:
    """Read fields of the form F14.3 with two flags. Returns their count, or -1 for damage.

    The point must stand in its column, so a lost or added character cannot pass for a value.
    """
    count = 0
    for field in range(start, end, FIELD_COLUMNS):
        if field + VALUE_COLUMNS > end or count == len(digits):
            return -1
        at = np.uint64(field)
        value, sign, begun = 0, 1, False
        if text[at + np.uint64(_POINT_COLUMN)] == _POINT:
            for column in range(VALUE_COLUMNS):
                byte = text[at + np.uint64(column)]
                if _ZERO <= byte <= _ZERO + 9:
                    value, begun = value * 10 + (byte - _ZERO), True
                elif column == _POINT_COLUMN:
                    begun = True
                elif begun or (byte != BLANK and byte != _MINUS):
                    return -1
                elif byte == _MINUS:
                    sign, begun = -1, True
        else:
            for column in range(VALUE_COLUMNS):
                if text[at + np.uint64(column)] != BLANK:
                    return -1
        digits[count], lock_flags[count] = sign * value, 0
        for column in range(VALUE_COLUMNS, min(FIELD_COLUMNS, end - field)):
            byte = text[at + np.uint64(column)]
            if byte != BLANK:
                if not _ZERO <= byte <= _ZERO + 9:
                    return -1
                if column == VALUE_COLUMNS:
                    lock_flags[count] = byte - _ZERO
        count += 1
    return count


@kernel(nogil=True)
def are_readable(text: Array, start: Ints, end: Ints) -> Bools:
    digits, lock_flags = np.empty(MAX_TYPES, np.int64), np.empty(MAX_TYPES, np.uint8)
    readable = np.empty(len(start), np.bool_)
    for line in range(len(start)):
        readable[line] = read_line(text, start[line], end[line], digits, lock_flags) >= 0
    return readable


@kernel(nogil=True)
def read_records(
    text: Array,
    start: Ints,
    end: Ints,
    sat: Array,
    first_field: Ints,
    columns: FieldPlan,
    width: int,
) -> tuple[Ints, Array, Floats, Array, Ints]:
    """Read satellites' records, whose lines hold up to `width` fields from `first_field` on.

    Returns for each signal with a value its line, signal, quantities and loss-of-lock flags;
    and for each line the count of its values, or -1 if it is damaged.
    """
    # Array methods here would have numba import its linear algebra at every start.
    size = 0
    for line in range(len(start)):
        size += (first_field[line] == 0) * columns.signal_count[SYSTEM_ROW[sat[line]]]
    row_line, row_signal = np.empty(size, np.int64), np.empty(size, np.uint8)
    values, row_flags = np.full((_QUANTITIES, size), np.nan), np.zeros(size, np.uint8)
    value_count = np.zeros(len(start), np.int64)
    digits, lock_flags = np.empty(width, np.int64), np.empty(width, np.uint8)
    place_of, quantity_of, divisor_of = columns.place, columns.quantity, columns.divisor
    count_of, signal_count_of, signal_of = columns.field_count, columns.signal_count, columns.signal
    rows, filled = 0, 0
    for line in range(len(start)):
        system, first = SYSTEM_ROW[sat[line]], first_field[line]
        count = read_line(text, start[line], end[line], digits, lock_flags)
        if count < 0 or first + count > count_of[system]:
            count, value_count[line] = 0, -1
        for index in range(count):
            place, quantity = place_of[system, first + index], quantity_of[system, first + index]
            value_count[line] += digits[index] != 0
            if place >= 0 and digits[index] != 0:
                values[quantity, rows + place] = digits[index] / divisor_of[system, first + index]
                filled |= 1 << place
            if place >= 0 and quantity == _CARRIER:
                row_flags[rows + place] = lock_flags[index]
        if line + 1 < len(start) and first_field[line + 1] > 0:
            continue
        # The record is complete: close the gaps that its signals without a value have left.
        base = rows
        for place in range(signal_count_of[system]):
            flags, row_flags[base + place] = row_flags[base + place], 0
            if filled >> place & 1:
                if rows != base + place:
                    for quantity in range(_QUANTITIES):
                        values[quantity, rows] = values[quantity, base + place]
                        values[quantity, base + place] = np.nan
                row_line[rows], row_signal[rows] = line, signal_of[system, place]
                row_flags[rows] = flags
                rows += 1
        filled = 0
    return row_line[:rows], row_signal[:rows], values[:, :rows], row_flags[:rows], value_count

"""Columns as CSV text. Python's own formatting would take longer than the whole engine."""

from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

from monitor.gnss.table import Array, Floats, Ints, differs_from_previous
from monitor.kernels import kernel
from monitor.results import OutputColumn

#: A number has at most 18 digits, a sign and a point. A larger one is left out.
_NUMBER_BYTES = 20
_LARGEST = 1e18
_POWERS = 10 ** np.arange(19, dtype=np.uint64)
_SCALES = _POWERS.astype(np.float64)
_ROWS_AT_ONCE = 4096
_ZERO, _MINUS, _POINT, _COMMA, _NEWLINE = b"0-.,\n"
_NONE, _ONE, _QUAD = np.uint64(0), np.uint64(1), np.uint64(4)
_DIGITS = (np.indices([10] * 4, np.uint8).reshape(4, -1).T + _ZERO).copy()
_FOUR_DIGITS = _DIGITS.view(np.uint32).ravel()
#: The same numbers without their leading zeros, and how many digits they then have.
_LENGTHS = np.repeat(np.arange(1, 5, dtype=np.uint8), [10, 90, 900, 9000])
_SHORTEST = _FOUR_DIGITS[np.arange(10_000, dtype=np.uint64) * _POWERS[4 - _LENGTHS]]


def header(columns: Sequence[OutputColumn]) -> bytes:
    return ",".join(column.name for column in columns).encode() + b"\n"


def _cell(label: str) -> bytes:
    if label.startswith(("=", "+", "-", "@", "\t", "\r")):  # a spreadsheet would run it
        label = f"'{label}"
    if any(character in label for character in ',"\r\n'):
        label = '"{}"'.format(label.replace('"', '""'))
    return label.encode(errors="replace")


@lru_cache(maxsize=32)
def _label_table(labels: tuple[str, ...]) -> tuple[Array, Ints]:
    cells = [_cell(label) for label in labels]
    ends = np.cumsum([0, *map(len, cells)])
    return np.frombuffer(b"".join(cells), np.uint8).copy(), ends


def _utc_cells(moments: Array) -> Array:
    """Returns a row of bytes for each time, such as 2025-02-15T17:31:53.000Z."""
    cells = moments.astype("S24").view(np.uint8).reshape(-1, 24)
    cells[:, -1] = ord("Z")
    return cells


def rows(columns: Sequence[OutputColumn]) -> Iterator[bytes]:
    """The lines, in pieces."""
    labels: list[str] = []
    first_label = np.full(len(columns), -1)
    for index, column in enumerate(columns):
        if column.labels is not None:
            first_label[index] = len(labels)
            labels += column.labels.tolist()
    text, ends = _label_table(tuple(labels))
    columns = list(columns)
    for index, column in enumerate(columns):
        if column.values.dtype.kind == "M":  # each time becomes a label
            is_new = differs_from_previous(column.values)
            cells = _utc_cells(column.values[is_new])
            first_label[index] = len(ends) - 1
            ends = np.append(ends, len(text) + cells.shape[1] * np.arange(1, len(cells) + 1))
            text = np.append(text, cells)
            columns[index] = OutputColumn(column.name, is_new.cumsum() - 1)
    decimals = np.array([column.decimals for column in columns])
    cell_bytes = max(_NUMBER_BYTES, int(np.diff(ends).max(initial=0))) + 1

    count = len(columns[0].values)
    values = np.empty((len(columns), min(count, _ROWS_AT_ONCE) + 8))  # 8 spreads it over the cache
    out = np.empty(values.size * cell_bytes, np.uint8)
    # A view of a single quad would count as another type of array, and be compiled anew.
    labelling = first_label, _quads(np.append(text, np.zeros(2 * _QUAD, np.uint8))), ends
    for start in range(0, count, _ROWS_AT_ONCE):
        size = min(_ROWS_AT_ONCE, count - start)
        for index, column in enumerate(columns):
            values[index, :size] = column.values[start : start + size]
        yield out[: _format(values, size, decimals, *labelling, out, _quads(out))].tobytes()


def _quads(text: Array) -> Array:
    """Views the four bytes from each place on as one number, so that they are copied at once."""
    return np.ndarray(len(text) - 3, np.uint32, text, strides=(1,))


# The kernels count unsigned: that divides faster, and spares the test for negative indices.


@kernel(inline="always")
def _put_digits(quads: Array, at: np.uint64, number: np.uint64, digits: np.uint64) -> np.uint64:
    """Writes so many digits, and up to three bytes beyond them. Returns where the digits end."""
    while digits > _QUAD:
        digits -= _QUAD
        leading = number // _POWERS[digits]
        quads[at], number = _FOUR_DIGITS[leading], number - leading * _POWERS[digits]
        at += _QUAD
    quads[at] = _FOUR_DIGITS[number * _POWERS[_QUAD - digits]]
    return at + digits


@kernel(inline="always")
def _put_number(
    out: Array, quads: Array, at: np.uint64, count: np.uint64, places: np.uint64
) -> np.uint64:
    whole = count // _POWERS[places]
    if whole < _POWERS[_QUAD]:
        quads[at] = _SHORTEST[whole]
        at += _LENGTHS[whole]
    else:
        digits = _QUAD
        while whole >= _POWERS[digits]:
            digits += _ONE
        at = _put_digits(quads, at, whole, digits)
    if places:
        out[at] = _POINT
        at = _put_digits(quads, at + _ONE, count - whole * _POWERS[places], places)
    return at


@kernel(nogil=True, error_model="numpy")
def _format(
    values: Floats,
    rows: int,
    decimals: Ints,
    first_label: Ints,
    label_quads: Array,
    ends: Ints,
    out: Array,
    quads: Array,
) -> int:
    at = _NONE
    for row in range(rows):
        for column in range(len(decimals)):
            value, places = values[column, row], np.uint64(decimals[column])
            scaled = abs(value) * _SCALES[places] + 0.5
            if first_label[column] >= 0:
                label = np.uint64(first_label[column] + int(value))
                start, end = np.uint64(ends[label]), np.uint64(ends[label + _ONE])
                while start < end:
                    quads[at], step = label_quads[start], min(_QUAD, end - start)
                    at, start = at + step, start + step
            elif scaled < _LARGEST:
                count = np.uint64(np.int64(scaled))
                out[at] = _MINUS
                at += np.uint64((value < 0) & (count > 0))
                # The compiler makes much quicker code for a constant count of decimals.
                if places == _QUAD:
                    at = _put_number(out, quads, at, count, _QUAD)
                elif places == _NONE:
                    at = _put_number(out, quads, at, count, _NONE)
                else:
                    at = _put_number(out, quads, at, count, places)
            out[at] = _COMMA
            at += _ONE
        out[at - _ONE] = _NEWLINE
    return int(at)

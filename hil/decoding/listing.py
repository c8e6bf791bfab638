"""Decoded messages as columns, and their two forms: lines of JSON, and flat tables."""

import json
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from monitor.gnss import gpstime
from monitor.gnss.table import Array, Bools, Ints

#: Columns by name. A masked value is left out of its line, and an empty text is null.
Values = dict[str, Any]


class Nested(NamedTuple):
    """A list in each line, such as its satellites. `line` says whose each entry is, and rises."""

    line: Ints
    values: Values
    #: The lines that do not have this key at all.
    absent: Bools | None = None

    def where(self, kept: Array) -> "Nested":
        values = {name: each[kept] for name, each in self.values.items()}
        return Nested(self.line[kept], values, self.absent)


def only(where: Bools, values: Any) -> Any:
    return np.ma.masked_array(values, ~where)


def lines_where(values: Values, kept: Bools) -> Values:
    def picked(column: Any) -> Any:
        if not isinstance(column, Nested):
            return column[kept]
        line, inner, absent = column.where(kept[column.line])
        return Nested((kept.cumsum() - 1)[line], inner, None if absent is None else absent[kept])

    return values if kept.all() else {name: picked(each) for name, each in values.items()}


def time_values(time_ns: Ints, prefix: str = "") -> Values:
    return dict(
        zip((f"{prefix}gps_week", f"{prefix}tow_s"), gpstime.week_tow(time_ns), strict=True)
    )


def distinct_values(values: Array) -> tuple[Array, Ints]:
    """Returns the different values, and the place of each given one among them.

    Where few differ, searching them is quicker than numpy's own way, which sorts the places.
    """
    distinct = np.unique(values)
    return distinct, np.searchsorted(distinct, values)


def _texts(values: Array, before: str, after: str = "") -> Array:
    """Formats each different value once. That is what makes a day's listing quick."""
    if values.dtype.kind == "O":  # texts that are all different, and need no escape
        return np.array([f'{before}"{each}"{after}' for each in values.tolist()], object)
    distinct, index = distinct_values(values)
    if values.dtype.kind == "U":
        texts = [json.dumps(each or None) for each in distinct.tolist()]
    else:
        listed = json.dumps(distinct.tolist())[1:-1]
        for word in ("NaN", "-Infinity", "Infinity"):
            listed = listed.replace(word, "null")
        texts = listed.split(", ")
    return np.array([f"{before}{each}{after}" for each in texts], object)[index]


def _pieces(values: Values) -> Iterator[Array]:
    """Yields texts for each line, which make an object but for its braces."""
    for index, (name, column) in enumerate(values.items()):
        key = f'{", " if index else ""}"{name}": '
        if isinstance(column, Nested):
            yield _lists(column, key, len(next(iter(values.values()))))
            continue
        data = np.ma.getdata(column)
        # What stands between the numbers of a vector or a matrix is as JSON has it for zeros.
        first, *afters = json.dumps(np.zeros(data.shape[1:], int).tolist()).split("0")
        cells = data.reshape(len(data), len(afters))
        for at, after in enumerate(afters):
            texts = _texts(cells[:, at], "" if at else key + first, after)
            if np.ma.is_masked(column):
                texts[column.mask] = ""
            yield texts


def _lists(nested: Nested, key: str, lines: int) -> Array:
    openings = np.array(["{", "}, {"], object)[(np.diff(nested.line, prepend=-1) == 0) * 1]
    pieces = np.column_stack([openings, *_pieces(nested.values)])
    ends = np.searchsorted(nested.line, np.arange(lines + 1)) * pieces.shape[1]
    flat = pieces.ravel().tolist()
    texts = [
        f"{key}[{''.join(flat[start:end])}}}]" if end > start else f"{key}[]"
        for start, end in pairwise(ends.tolist())
    ]
    listed = np.array(texts, object)
    return listed if nested.absent is None else np.where(nested.absent, "", listed)


def json_lines(values: Values) -> list[str]:
    """Writes what `json.dumps` would of each line."""
    pieces = [each.tolist() for each in _pieces(values)]
    return [f"{{{''.join(line)}}}\n" for line in zip(*pieces, strict=True)]


def flat_table(values: Mapping[str, Any]) -> dict[str, Array]:
    """Returns a row for each nested entry, or else for each line.

    A vector or a matrix becomes a column for each element, with its place from 1 in the name.
    """
    nested = next((each for each in values.values() if isinstance(each, Nested)), None)
    table = {}
    for outer, held in values.items():
        if nested and held is not nested:
            held = held[nested.line]
        own: Values = held.values if isinstance(held, Nested) else {outer: held}
        for name, column in own.items():
            if isinstance(column, np.ma.MaskedArray):
                blank = "" if column.dtype.kind == "U" else np.nan
                column = np.where(np.ma.getmaskarray(column), blank, column.data)
            for place in np.ndindex(column.shape[1:]):
                suffix = "".join(str(each + 1) for each in place)
                table[f"{name}_{suffix}" if suffix else name] = column[:, *place]
    return table

"""The published epochs as JSON text, written once and straight from their columns.

A network has 25,000 values a second, and making a Python object of each took a tenth of its time.
"""

import json
import secrets
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, lru_cache
from itertools import chain, pairwise
from typing import Any

import numpy as np
from pydantic_core import PydanticSerializationError, to_json

from hil.output import csv_text
from hil.output.columns import utc_text
from monitor.gnss.table import Array, Floats, Ints
from monitor.kernels import kernel
from monitor.results import OutputColumn

_NULL = np.frombuffer(b"null", np.uint8)
_ZERO, _POINT, _COMMA, _NEWLINE = b"0.,\n"
_TRUTHS = False, True
#: It stands in a message for text that is written already. No name that a user gives can equal it.
_PLACE = secrets.token_hex(16)


class WrittenObject(Mapping[str, Any]):
    """A JSON object whose text is at hand. It is parsed only for a key that `known` lacks."""

    def __init__(self, text: bytes, known: Mapping[str, Any]) -> None:
        self.text, self._known = text, known

    @cached_property
    def _parsed(self) -> dict[str, Any]:
        parsed: dict[str, Any] = json.loads(self.text)
        return parsed

    def __getitem__(self, key: str) -> Any:
        return (self._known if key in self._known else self._parsed)[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._parsed)

    def __len__(self) -> int:
        return len(self._parsed)

    def __bool__(self) -> bool:
        return self.text != b"{}"


def encoded(message: Any) -> bytes:
    """Encodes with pydantic, which is several times quicker than `json`."""
    written: list[bytes] = []

    def place(item: WrittenObject) -> str:
        written.append(item.text)
        return _PLACE

    try:
        text = to_json(message, inf_nan_mode="null", fallback=place)
    except PydanticSerializationError:  # a name with bytes that are not UTF-8
        written.clear()
        text = json.dumps(message, separators=(",", ":"), default=place).encode()
    if not written:
        return text
    around = text.split(f'"{_PLACE}"'.encode())
    return b"".join(chain.from_iterable(zip(around, [*written, b""], strict=True)))


def rounded(columns: Sequence[OutputColumn]) -> Floats:
    """Returns a row of values for each column, as `round` gives them. Not finite becomes NaN."""
    values = np.array([each.values for each in columns], np.float64)
    scales = 10.0 ** np.array([[each.decimals] for each in columns])
    with np.errstate(all="ignore"):
        whole = np.rint(scaled := values * scales)
        # Scaling rounds too, which can decide a near tie the wrong way.
        unsure = np.flatnonzero(np.abs(scaled - whole) >= 0.499)
    result: Floats = np.where(np.isfinite(whole), whole / scales, np.nan)
    for at in unsure.tolist():
        result.flat[at] = round(values.item(at), columns[at // values.shape[1]].decimals)
    return result


@lru_cache(maxsize=64)
def _label_texts(labels: tuple[Any, ...]) -> tuple[bytes, ...]:
    return tuple(encoded(None if each == "" else each) for each in labels)


def members(columns: Sequence[OutputColumn], opening: bytes = b"") -> tuple[bytes, Ints]:
    """Writes each row as `"name":value,...` after the opening. Returns where each begins too."""
    if not len(columns[0].values):
        return b"", np.zeros(1, np.int64)
    texts = [f',"{each.name}":'.encode() for each in columns]
    texts[0] = opening + texts[0][1:]
    first_label, numbers = np.full(len(columns), -1), list(columns)
    for index, (name, values, _, labels) in enumerate(columns):
        if (kind := values.dtype.kind) == "M":
            moments, values = np.unique(values, return_inverse=True)
            own: Sequence[bytes] = [encoded(each) for each in utc_text(moments)]
        elif labels is not None or kind == "b":
            own = _label_texts(_TRUTHS if labels is None else tuple(labels.tolist()))
        else:
            numbers[index] = columns[index] if kind == "f" else OutputColumn(name, values)
            continue
        first_label[index], numbers[index] = len(texts), OutputColumn(name, values)
        texts += own
    values = rounded(numbers)
    cells = b"".join(
        csv_text.rows(
            [OutputColumn("", row, c.decimals) for c, row in zip(numbers, values, strict=True)]
        )
    )
    ends = np.cumsum([0, *map(len, texts)])
    longest = int(np.diff(ends)[len(columns) :].max(initial=0))
    row_bytes = ends[len(columns)] + (first_label >= 0).sum() * longest + len(columns) * len(_NULL)
    out = np.empty(len(cells) + values.shape[1] * row_bytes, np.uint8)
    cell_bytes, text_bytes = (np.frombuffer(each, np.uint8) for each in (cells, b"".join(texts)))
    starts = _name_cells(cell_bytes, values, first_label, text_bytes, ends, out)
    return out[: starts[-1]].tobytes(), starts


def parted(text: bytes, starts: Ints) -> list[bytes]:
    return [text[start:end] for start, end in pairwise(starts.tolist())]


@kernel()
def _name_cells(
    cells: Array, values: Floats, first_label: Ints, texts: Array, ends: Ints, out: Array
) -> Ints:
    """Copies lines of CSV. Each cell gets its name, and a label its text; spare zeros go."""
    starts, at, end = np.zeros(values.shape[1] + 1, np.int64), 0, -1
    for row in range(values.shape[1]):
        for column in range(len(first_label)):
            start = end = end + 1
            has_point = False
            while cells[end] != _COMMA and cells[end] != _NEWLINE:
                has_point |= cells[end] == _POINT
                end += 1
            stop = end
            while has_point and cells[stop - 1] == _ZERO and cells[stop - 2] != _POINT:
                stop -= 1
            at = _copy(texts, ends[column], ends[column + 1], out, at)
            if start == stop:
                at = _copy(_NULL, 0, len(_NULL), out, at)
            elif first_label[column] >= 0:
                label = first_label[column] + int(values[column, row])
                at = _copy(texts, ends[label], ends[label + 1], out, at)
            else:
                at = _copy(cells, start, stop, out, at)
        starts[row + 1] = at
    return starts


@kernel(inline="always")
def _copy(source: Array, start: int, stop: int, out: Array, at: int) -> int:
    for step in range(stop - start):  # Unsigned indices need no test for being negative.
        out[np.uint64(at + step)] = source[np.uint64(start + step)]
    return at + stop - start

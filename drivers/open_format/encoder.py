"""Writes the open format: a line for each epoch, each moment's taps, and each other row."""

from bisect import bisect_left
from typing import Any

import numpy as np
from pydantic_core import to_json

from drivers.open_format import schema
from drivers.open_format.schema import SEQUENCE_KEY, VERSION, VERSION_KEY
from monitor.records import Epochs, Measurements, Records, Taps
from monitor.table import Array, Ints, Table

Content = dict[str, Any]


class OpenFormatEncoder:
    """Messages go out in the order in which a live source would have them, and are numbered.

    The bytes are the same for any length of block, if blocks are cut by `known_ns` where a
    table has it and else by `time_ns`.
    """

    def __init__(self) -> None:
        self._sequence = 0

    def encode(self, records: Records) -> bytes:
        return b"".join(self.messages(records))

    def messages(self, records: Records) -> list[bytes]:
        """Each ends with a line feed, and can be sent as it is."""
        return self.timed(records)[1]

    def timed(self, records: Records) -> tuple[Ints, list[bytes]]:
        """The moment at which each message is sent, and the messages."""
        tables = records.tables()
        epochs, measurements = tables.pop("epochs"), tables.pop("measurements")
        contents: list[Content] = []
        due_ns = []
        for name, table in tables.items():
            starts = _run_starts(table) if name == "taps" else np.arange(len(table))
            contents += [{name: each} for each in _objects(table, starts)]
            due_ns.append(getattr(table, "known_ns", table.time_ns)[starts])
        # An epoch comes after all else of its time, since a reader may close that time on it.
        contents += _epoch_contents(epochs, measurements)
        due_ns.append(epochs.time_ns)
        in_table_order = np.concatenate([np.maximum.accumulate(each) for each in due_ns])
        order = np.argsort(in_table_order, kind="stable")
        return in_table_order[order], [self._line(contents[index]) for index in order.tolist()]

    def _line(self, content: Content) -> bytes:
        text = to_json({VERSION_KEY: VERSION, SEQUENCE_KEY: self._sequence, **content})
        self._sequence += 1
        return text.replace(b"NaN", b"null").replace(b"Infinity", b"1e999") + b"\n"


def _run_starts(table: Measurements | Taps) -> Ints:
    """Where each run of rows of one time and receiver starts."""
    changes = (np.diff(table.time_ns) != 0) | (np.diff(table.receiver) != 0)
    return np.flatnonzero(np.append(len(table) > 0, changes))


def _epoch_contents(epochs: Epochs, measurements: Measurements) -> list[Content]:
    contents = [{"epochs": each} for each in _objects(epochs, np.arange(len(epochs)))]
    epoch = _epoch_of_each(measurements, epochs)
    order = np.argsort(epoch, kind="stable")
    filled, starts = np.unique(epoch[order], return_index=True)
    for index, each in zip(filled.tolist(), _objects(measurements[order], starts), strict=True):
        contents[index]["measurements"] = each
    return contents


def _epoch_of_each(measurements: Measurements, epochs: Epochs) -> Ints:
    """Times may repeat or run backwards, so both tables are walked in their order."""
    places: dict[tuple[int, int], list[int]] = {}
    for index, key in enumerate(_keys(epochs)):
        places.setdefault(key, []).append(index)
    starts, found = _run_starts(measurements), [0]
    for key in _keys(measurements[starts]):
        if key not in places:
            raise ValueError("measurements must come with their row of epochs")
        found.append(places[key][min(bisect_left(places[key], found[-1]), len(places[key]) - 1)])
    return np.repeat(np.array(found[1:], np.int64), np.diff(starts, append=len(measurements)))


def _keys(table: Epochs | Measurements) -> list[tuple[int, int]]:
    return list(zip(table.time_ns.tolist(), table.receiver.tolist(), strict=True))


def _objects(table: Table, starts: Ints) -> list[Content]:
    """An object for each run of rows. A constant column is one value, or left out if default."""
    objects: list[Content] = [{} for _ in starts]
    if not objects:
        return objects
    stops = np.append(starts[1:], len(table))
    for name, (_, _, fill) in table.layout().items():
        column = getattr(table, name)
        same = _same(column, np.repeat(column[starts], stops - starts, axis=0))
        # One column stays a list, to give the number of rows.
        constant = np.logical_and.reduceat(same, starts) & ((name != "sat") | (stops - starts == 1))
        single = constant if fill is None else constant & ~_same(column[starts], np.array([fill]))
        values = schema.as_json(name, column[starts[single]])
        for index, value in zip(np.flatnonzero(single).tolist(), values, strict=True):
            objects[index][name] = value
        values = schema.as_json(name, column) if not constant.all() else []
        varied = np.flatnonzero(~constant)
        for index, start, stop in np.column_stack([varied, starts[varied], stops[varied]]).tolist():
            objects[index][name] = values[start:stop]
    return objects


def _same(one: Array, other: Array) -> Array:
    same = (one == other) | ((one != one) & (other != other))
    return same.reshape(len(same), -1).all(axis=1)

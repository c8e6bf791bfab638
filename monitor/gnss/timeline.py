"""The sorted look-up that tells which row of a table held at a time."""

from functools import cache, cached_property
from typing import Any, Generic, TypeVar, cast

import numpy as np

from monitor.gnss.gpstime import LONG_AGO_NS
from monitor.gnss.table import Array, Bools, Ints, Table
from monitor.kernels import kernel

Rows = TypeVar("Rows", bound=Table)

#: A row with this key is left out of a timeline.
NO_KEY = -1
_FOR_EVER_NS = np.iinfo(np.int64).max


@kernel(nogil=True)
def _sort(key: Ints, known_ns: Ints, run_of_key: Ints, bounds: Ints, order: Ints) -> int:
    """Sorts by counting. Each key in use gets a run of `order`. Returns the number of runs."""
    earliest_ns, holds = np.empty(len(run_of_key), np.int64), np.zeros(len(key), np.bool_)
    for row in range(len(key) - 1, -1, -1):
        own = key[row]
        # A row that becomes known only after a newer one never holds.
        if own >= 0 and (run_of_key[own] == 0 or known_ns[row] <= earliest_ns[own]):
            earliest_ns[own], holds[row] = known_ns[row], True
            run_of_key[own] += 1
    runs, bounds[0], bounds[1] = 1, 1, 1  # run 0 is empty, and stands for all other keys
    for own in range(len(run_of_key)):
        if run_of_key[own]:
            bounds[runs + 1], run_of_key[own] = bounds[runs] + run_of_key[own], runs
            runs += 1
    place = bounds[:runs].copy()
    for row in range(len(key)):
        if holds[row]:
            run = run_of_key[key[row]]
            order[place[run]] = row
            place[run] += 1
    return runs


@kernel(nogil=True)
def _search(
    run_of_key: Ints, bounds: Ints, known_ns: Ints, key: Ints, time_ns: Ints, found: Ints
) -> None:
    """Times mostly come in order, so each key keeps its last answer, and when that holds."""
    ends, ended, answer = bounds[1:], bounds.copy(), np.zeros(len(bounds), np.int64)
    from_ns, until_ns = np.zeros(len(bounds), np.int64), np.zeros(len(bounds), np.int64)
    for line in range(key.shape[0]):
        for at in range(key.shape[1]):
            own, now_ns = np.uintp(key[line, at]), time_ns[at]
            run = np.uintp(run_of_key[own] if own < np.uintp(len(run_of_key)) else 0)
            if not from_ns[run] <= now_ns < until_ns[run]:
                first, end = bounds[run], ends[run]
                low, high = (ended[run], end) if now_ns >= from_ns[run] else (first, end)
                middle = low + 1  # the next row is the likeliest
                while low < high:
                    middle = min(middle, (low + high) >> 1)
                    if known_ns[middle] <= now_ns:
                        low, middle = middle + 1, high
                    else:
                        high = middle
                ended[run], answer[run] = low, low - 1 if low > first else 0
                from_ns[run] = known_ns[low - 1] if low > first else -_FOR_EVER_NS
                until_ns[run] = known_ns[low] if low < end else _FOR_EVER_NS
            found[line, at] = answer[run]


def _whole(values: Any) -> Ints:
    """Gives the kernels one type of array, so that each is compiled once."""
    array = np.ascontiguousarray(values, np.int64)
    return array if array.flags.writeable else array.copy()


class Timeline(Generic[Rows]):
    """Holds rows by key, of which a later one replaces the earlier from the moment it is known.

    `rows` is sorted by key and starts with a blank row whose times are long ago. A look-up that
    finds nothing gives index 0, which therefore fails every test of age.
    """

    def __init__(self, rows: Rows, key: Array, known_ns: Ints) -> None:
        """The rows are given oldest first; keys are small, and not negative unless `NO_KEY`."""
        key, known_ns = _whole(key), _whole(known_ns)
        self._run_of_key = np.zeros(key.max(initial=0) + 1, np.int64)
        bounds, order = np.empty(len(key) + 2, np.int64), np.zeros(len(key) + 1, np.int64)
        self._bounds = bounds[: _sort(key, known_ns, self._run_of_key, bounds, order) + 1].copy()
        self._table = cast(type, type(rows))
        order, blank = order[: self._bounds[-1]], _blank(self._table)
        if not len(key):
            rows, key, known_ns = blank, order, order

        #: Where each row but the blank one stood among those given.
        self.order: Ints = order[1:]
        self.rows: Rows = rows[order]
        self.key: Ints = key[order]
        self.known_ns: Ints = known_ns[order]
        self.rows.put(slice(1), blank)
        self.key[0], self.known_ns[0] = NO_KEY, LONG_AGO_NS

    @staticmethod
    def of_one_key(rows: Rows, known_ns: Ints) -> "Timeline[Rows]":
        """Makes a timeline of rows that all have the key 0."""
        return Timeline(rows, np.zeros(len(rows), np.int64), known_ns)

    def latest(self, key: Array | int, time_ns: Ints) -> Ints:
        """Returns each key's newest row known at its time. The times lie along the last axis."""
        if np.shape(key)[-1:] != time_ns.shape:
            key = key + np.zeros(len(time_ns), np.int64)
        key = _whole(key)
        found = np.empty(key.shape, np.int64)
        if found.size:
            keys, lines = key.reshape(-1, len(time_ns)), found.reshape(-1, len(time_ns))
            _search(self._run_of_key, self._bounds, self.known_ns, keys, _whole(time_ns), lines)
        return found

    def following(self, key: Array, time_ns: Ints) -> Ints:
        """Returns the first row of each key that becomes known after its time."""
        before, first = self.latest(key, time_ns), np.searchsorted(self.key, key)
        position = np.minimum(np.maximum(before + 1, first), len(self.key) - 1)
        return position * ((self.key[position] == key) & (self.known_ns[position] > time_ns))

    @cached_property
    def records(self) -> Array:
        """Returns `rows` as one structured array, whose fields a kernel can name."""
        records = np.empty(len(self.key), _record_type(self._table))
        for name, values in self.rows.columns().items():
            records[name] = values
        return records

    @cached_property
    def continues(self) -> Bools:
        """Says whether each row has the key of the row before it."""
        return np.concatenate([[False], self.key[1:] == self.key[:-1]])

    def known_after(self, time_ns: int) -> Ints:
        """Returns the rows that became known after a time, in that order."""
        index = np.flatnonzero(self.known_ns > time_ns)
        return index[np.argsort(self.known_ns[index], kind="stable")]


@cache
def _record_type(table: type[Table]) -> np.dtype[Any]:
    fields = [(name, dtype, shape) for name, (dtype, shape, _) in table.layout().items()]
    return np.dtype(fields, align=True)


@cache
def _blank(table: type[Table]) -> Any:
    return table(
        **{
            name: np.full((1, *shape), LONG_AGO_NS if name.endswith("_ns") else 0, dtype)
            for name, (dtype, shape, _) in table.layout().items()
        }
    )

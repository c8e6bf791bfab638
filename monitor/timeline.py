"""Which row held at a time: the sorted look-up on which all navigation state rests."""

from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from monitor.gpstime import LONG_AGO_NS
from monitor.table import Array, Bools, Ints, Table

Rows = TypeVar("Rows", bound=Table)

#: A search takes about as long as writing out this many answers.
_SEARCH_COST = 8


class Timeline(Generic[Rows]):
    """Rows by key, of which a later one replaces the earlier from the moment it is known.

    `rows` is sorted by key and starts with a blank row whose times are long ago. A look-up that
    finds nothing gives index 0, which therefore fails every test of age.
    """

    def __init__(self, rows: Rows, key: Array, known_ns: Ints) -> None:
        """The rows are given oldest first; keys are small and not negative."""
        self._moments, rank = np.unique(known_ns, return_inverse=True)
        stride = len(self._moments) + 1
        order = np.argsort(key.astype(np.uint16), kind="stable")
        # Each key in use gets a run of codes, one per moment; all other keys share the first run.
        used = np.bincount(key, minlength=1) > 0
        self._first_code = np.append(np.cumsum(used) * used, 0) * stride
        self._codes = (int(used.sum()) + 1) * stride
        code = self._first_code[key[order]] + rank[order] + 1
        # A row that becomes known only after a newer one never holds.
        holds = code <= np.minimum.accumulate(code[::-1])[::-1]
        order, self._code = order[holds], code[holds]

        #: Where each row but the blank one stood among those given.
        self.order: Ints = order
        self.rows: Rows = rows.join([_blank(type(rows)), rows[order]])
        self.key: Ints = np.concatenate([[-1], key[order]])
        self.known_ns: Ints = np.concatenate([[LONG_AGO_NS], known_ns[order]])

    @staticmethod
    def of_one_key(rows: Rows, known_ns: Ints) -> "Timeline[Rows]":
        """Rows that all have the key 0."""
        return Timeline(rows, np.zeros(len(rows), np.int64), known_ns)

    def _code_of(self, key: Array | int, time_ns: Ints, epoch: Ints | None) -> Ints:
        rank = np.searchsorted(self._moments, time_ns, side="right")
        return self._first_code.take(key, mode="clip") + (rank if epoch is None else rank[epoch])

    def latest(self, key: Array | int, time_ns: Ints, epoch: Ints | None = None) -> Ints:
        """The newest row of each key that is known at its time, `time_ns[epoch]` if given."""
        code = self._code_of(key, time_ns, epoch)
        if code.size * _SEARCH_COST > self._codes:
            return self._row_of_code.take(code)
        position = np.searchsorted(self._code, code, side="right")
        return position * (self.key[position] == key)

    @cached_property
    def _row_of_code(self) -> Ints:
        """Every answer, written out: for many look-ups that is quicker than searching."""
        run_starts = np.unique(self._first_code)
        starts = np.concatenate([run_starts, self._code])
        rows = np.concatenate([np.zeros(len(run_starts), np.int64), np.arange(1, len(self.key))])
        order = np.argsort(starts, kind="stable")
        return rows[order].repeat(np.diff(starts[order], append=self._codes))

    def following(self, key: Array, time_ns: Ints) -> Ints:
        """The first row of each key that becomes known after its time."""
        position = np.searchsorted(self._code, self._code_of(key, time_ns, None), side="right")
        position = np.minimum(position + 1, len(self.key) - 1)
        return position * ((self.key[position] == key) & (self.known_ns[position] > time_ns))

    @cached_property
    def continues(self) -> Bools:
        """Whether each row has the key of the row before it."""
        return np.concatenate([[False], self.key[1:] == self.key[:-1]])

    def known_after(self, time_ns: int) -> Ints:
        """The rows that became known after a time, in that order."""
        index = np.flatnonzero(self.known_ns > time_ns)
        return index[np.argsort(self.known_ns[index], kind="stable")]


def last_where(flags: Bools) -> Ints:
    """For each position, the last one up to it that is flagged; 0 if there is none."""
    return np.maximum.accumulate(np.arange(len(flags)) * flags)


def differs_from_previous(values: Array) -> Bools:
    """True at the first position, and wherever a value is not that of the one before."""
    changed = np.ones(len(values), bool)
    unequal = values[1:] != values[:-1]
    changed[1:] = unequal if values.ndim == 1 else unequal.any(axis=1)
    return changed


_BLANKS: dict[type, Table] = {}


def _blank(table: type[Rows]) -> Rows:
    if table not in _BLANKS:
        _BLANKS[table] = table(
            **{
                name: np.full((1, *shape), LONG_AGO_NS if name.endswith("_ns") else 0, dtype)
                for name, (dtype, shape, _) in table.layout().items()
            }
        )
    return _BLANKS[table]  # type: ignore[return-value]

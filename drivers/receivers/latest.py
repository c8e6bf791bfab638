"""Look up what an earlier message of another type said, across the cuts of the input."""

import numpy as np

from drivers.positions import stream_of
from monitor.table import Array, Ints


class Latest:
    """Integer values by position."""

    def __init__(self, initial: int) -> None:
        self._initial = initial
        self._positions = [np.array([-1])]
        self._values = [np.array([initial])]

    def add(self, positions: Ints, values: Array) -> None:
        self._positions.append(positions)
        self._values.append(values)

    def before(self, positions: Ints) -> Ints:
        """The value that was added last ahead of each position, in its stream."""
        known, values = self._in_order()
        last = np.searchsorted(known, positions) - 1
        return np.where(stream_of(known[last]) == stream_of(positions), values[last], self._initial)

    def forget(self) -> None:
        """Keep only each stream's last value: all further look-ups are for later positions."""
        if len(self._values) > 1:
            known, values = self._in_order()
            streams, is_last = stream_of(known), np.ones(len(known), bool)
            is_last[:-1] = streams[1:] != streams[:-1]
            self._positions, self._values = [known[is_last]], [values[is_last]]

    def _in_order(self) -> tuple[Ints, Ints]:
        if len(self._values) == 1:
            return self._positions[0], self._values[0]
        known = np.concatenate(self._positions)
        order = known.argsort(kind="stable")
        return known[order], np.concatenate(self._values)[order]

"""Look up what an earlier message of another type said, across the cuts of the input."""

import numpy as np

from monitor.table import Array, Ints


class Latest:
    """Integer values by stream position."""

    def __init__(self, initial: int) -> None:
        self._positions = [np.array([-1])]
        self._values = [np.array([initial])]

    def add(self, positions: Ints, values: Array) -> None:
        self._positions.append(positions)
        self._values.append(values)

    def before(self, positions: Ints) -> Ints:
        """The value that was added last ahead of each position."""
        known = np.concatenate(self._positions)
        order = np.argsort(known, kind="stable")
        return np.concatenate(self._values)[order[np.searchsorted(known[order], positions) - 1]]

    def forget(self) -> None:
        """Keep only the last value: all further look-ups are for later positions."""
        if len(self._values) > 1:
            parts = zip(self._positions, self._values, strict=True)
            _, value = max((p[-1], v[-1]) for p, v in parts if len(p))
            self._positions, self._values = [np.array([-1])], [np.array([value])]

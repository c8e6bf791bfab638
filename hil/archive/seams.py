"""Whether a day begins as the day before it ended. Both compute the last epochs before midnight."""

import numpy as np

from hil.archive.calendar import start_ns
from monitor.gpstime import SECOND_NS
from monitor.results import EpochResults, Results

FIRST, AFTER_GAP, SAME, OTHER_GEO, DIFFERENT = (
    "first",
    "after_gap",
    "same",
    "other_geo",
    "different",
)

_COMPARED_NS = 60 * SECOND_NS
#: The last decimal of `epochs.csv`.
_SAME_M = 1e-4
_COLUMNS = ("service", "n_used", "hpl_m", "vpl_m", "east_m", "north_m", "up_m")


class Ends:
    """A sink that keeps a day's first epoch, and those of its last minute."""

    def __init__(self, day: int) -> None:
        self._from_ns = start_ns(day + 1) - _COMPARED_NS
        self.first = self.last = EpochResults()

    def add(self, results: Results) -> None:
        epochs = results.epochs
        if not len(self.first):
            self.first = epochs[np.arange(min(len(epochs), 1))]
        self.last = EpochResults.join([self.last, epochs[epochs.time_ns >= self._from_ns]])


def seam(ended: EpochResults, led_in: EpochResults) -> str:
    """From the last minute of a day, as its own chunk and as the next one's lead-in had it."""
    if not len(ended):
        return AFTER_GAP
    if not np.array_equal(ended.time_ns, led_in.time_ns):
        return DIFFERENT
    if ended.geo[-1] != led_in.geo[-1]:
        return OTHER_GEO
    same = all(
        np.allclose(getattr(ended, name), getattr(led_in, name), 0, _SAME_M, equal_nan=True)
        for name in _COLUMNS
    )
    return SAME if same else DIFFERENT

"""Histograms of signed errors, and what is read from them."""

import numpy as np
from numba import njit

from monitor.montecarlo.confidence import Estimate, Tally
from monitor.table import Floats, Ints

#: Bins run from -`_SPAN_M` to `_SPAN_M`, with one more at each end for all that lies beyond.
_SPAN_M, _BIN_M = 40, 0.5
_HALF = round(_SPAN_M / _BIN_M)


def histogram(values_m: Floats) -> tuple[Ints, int]:
    """And how many values are in it: all but NaN."""
    counts = np.zeros(2 * _HALF + 2, np.int64)
    _count(values_m.ravel(), counts)
    return counts, int(counts.sum())


@njit(cache=True, nogil=True)
def _count(values_m: Floats, counts: Ints) -> None:
    for value_m in values_m:
        if not np.isnan(value_m):
            counts[int(min(max(value_m / _BIN_M + _HALF + 1, 0), len(counts) - 1))] += 1


def density_per_m(tally: Tally) -> tuple[Floats, Estimate]:
    """At the centres of the bins, which come first."""
    centres_m = _BIN_M * (np.arange(-_HALF, _HALF) + 0.5)
    return centres_m, Estimate(*(each[1:-1] / _BIN_M for each in tally.estimate()))


def size_quantile_m(tally: Tally, share: float) -> float:
    """Of the absolute value, interpolated within its bin. NaN if empty, or beyond the last bin."""
    by_size = tally.events[_HALF + 1 : -1] + tally.events[_HALF:0:-1]
    within, wanted = np.append(0, np.cumsum(by_size)), share * tally.trials
    if not 0 < wanted <= within[-1]:
        return np.nan
    return float(np.interp(wanted, within, _BIN_M * np.arange(_HALF + 1)))

"""Percentiles of errors and levels, from histograms that only ever round up."""

from typing import NamedTuple

import numpy as np

from monitor.table import Array, Floats, Ints
from monitor.user.levels import Service

RESOLUTION = "rounded up to 1 cm below 10 m, and to three significant digits above"

#: The upper edge of each bin. The last takes whatever is beyond 10 km.
_EDGES_M = (
    np.concatenate(
        [np.arange(100), *(np.arange(100, 1000) * 10**decade for decade in range(4)), [1e6, np.inf]]
    )
    / 100
)


class Spread(NamedTuple):
    samples: int
    p50_m: float
    p95_m: float
    p99_m: float
    max_m: float  # exact


class Filled(NamedTuple):
    """The bins of a distribution that are not empty: small enough to keep and to send."""

    bins: Ints
    counts: Ints
    max_m: Floats


class Distribution:
    """Of one error or level, by the best service of its epoch."""

    def __init__(self) -> None:
        self._counts = np.zeros((len(Service), len(_EDGES_M)), np.int64)
        self._max_m = np.zeros(len(Service))

    def add(self, values_m: Floats, service: Array) -> None:
        """NaN is no sample."""
        known = ~np.isnan(values_m)
        values_m, row = values_m[known], service[known].astype(np.int64)
        cell = row * len(_EDGES_M) + np.searchsorted(_EDGES_M, values_m)
        np.add.at(self._counts.reshape(-1), cell, 1)
        np.maximum.at(self._max_m, row, values_m)

    def filled(self) -> Filled:
        bins = np.flatnonzero(self._counts)
        return Filled(bins, self._counts.flat[bins], self._max_m.copy())

    def add_filled(self, other: Filled) -> None:
        """Add all samples of another distribution."""
        self._counts.flat[other.bins] += other.counts
        np.maximum(self._max_m, other.max_m, out=self._max_m)

    def spread(self, at_least: Service = Service.NONE) -> Spread | None:
        """Over the epochs that met a service. A percentile is the sample of the nearest rank."""
        below = self._counts[at_least:].sum(axis=0).cumsum()
        count, max_m = int(below[-1]), float(self._max_m[at_least:].max())
        if not count:
            return None
        ranks = -(-np.array([50, 95, 99]) * count // 100)
        p50_m, p95_m, p99_m = np.minimum(_EDGES_M[np.searchsorted(below, ranks)], max_m).tolist()
        return Spread(count, p50_m, p95_m, p99_m, max_m)

"""Errors against their bounds: percentiles, Stanford regions and the safety index."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from monitor.gnss.table import Array, Bools, Floats, Ints
from monitor.results import EpochResults
from monitor.user.protection_levels import Service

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
        # A network has 1,600 of these. Blank memory would be taken only as the bins fill, for days.
        self._counts = np.full((len(Service), len(_EDGES_M)), 0, np.uint32)
        self._max_m = np.zeros(len(Service))

    def add(self, values_m: Floats, service: Array) -> None:
        """NaN is no sample."""
        known = ~np.isnan(values_m)
        values_m, row = values_m[known], service[known].astype(np.int64)
        cell = row * len(_EDGES_M) + np.searchsorted(_EDGES_M, values_m)
        np.add.at(self._counts.reshape(-1), cell, np.uint32(1))
        np.maximum.at(self._max_m, row, values_m)

    def filled(self) -> Filled:
        bins = np.flatnonzero(self._counts)
        return Filled(bins, self._counts.flat[bins].astype(np.int64), self._max_m.copy())

    def add_filled(self, other: Filled) -> None:
        """Add all samples of another distribution."""
        self._counts.flat[other.bins] += other.counts.astype(np.uint32)
        np.maximum(self._max_m, other.max_m, out=self._max_m)

    def spread(self, at_least: Service = Service.NONE) -> Spread | None:
        """Over the epochs that met a service. A percentile is the sample of the nearest rank."""
        below = self._counts[at_least:].sum(axis=0, dtype=np.int64).cumsum()
        count, max_m = int(below[-1]), float(self._max_m[at_least:].max())
        if not count:
            return None
        ranks = -(-np.array([50, 95, 99]) * count // 100)
        p50_m, p95_m, p99_m = np.minimum(_EDGES_M[np.searchsorted(below, ranks)], max_m).tolist()
        return Spread(count, p50_m, p95_m, p99_m, max_m)


#: A safety index above this is a near miss.
NEAR_MISS = 0.75


class StanfordRegion(IntEnum):
    NORMAL = 0
    MISLEADING = 1
    HAZARDOUSLY_MISLEADING = 2
    UNAVAILABLE = 3
    UNAVAILABLE_AND_MISLEADING = 4


AXES = "horizontal", "vertical"
#: A Stanford diagram has this many cells each way.
CELLS = 100


def named_regions(counts: Ints) -> dict[str, int]:
    return {region.name.lower(): int(counts[region]) for region in StanfordRegion}


def errors_m(epochs: EpochResults) -> tuple[Floats, Floats]:
    """HPE and VPE."""
    return np.hypot(epochs.east_m, epochs.north_m), np.abs(epochs.up_m)


def is_misleading(error_m: Floats, level_m: Floats) -> Bools:
    """An error is misleading once it reaches its protection level."""
    return error_m >= level_m


def misleading_epochs(epochs: EpochResults) -> Bools:
    hpe_m, vpe_m = errors_m(epochs)
    return is_misleading(hpe_m, epochs.hpl_m) | is_misleading(vpe_m, epochs.vpl_m)


def stanford_regions(error_m: Floats, level_m: Floats, limit_m: float) -> Array:
    """Of epochs that have both numbers. A tie goes to the worse region."""
    misleading = is_misleading(error_m, level_m)
    in_service = np.where(error_m >= limit_m, StanfordRegion.HAZARDOUSLY_MISLEADING, misleading)
    return np.where(level_m >= limit_m, StanfordRegion.UNAVAILABLE + misleading, in_service)

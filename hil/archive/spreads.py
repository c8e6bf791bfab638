"""Errors and levels as histograms that add up over days, which percentiles do not."""

from typing import NamedTuple

import numpy as np

from monitor.performance.distribution import Distribution
from monitor.performance.integrity import errors_m
from monitor.results import Results
from monitor.table import Floats, Ints

QUANTITIES = ("hpl", "vpl", "hpe", "vpe")


class Filled(NamedTuple):
    """The bins that are not empty."""

    bins: Ints
    counts: Ints
    max_m: Floats


class Histogram(Distribution):
    def filled(self) -> Filled:
        bins = np.flatnonzero(self._counts)
        return Filled(bins, self._counts.flat[bins], self._max_m)

    def add_filled(self, other: Filled) -> None:
        self._counts.flat[other.bins] += other.counts
        np.maximum(self._max_m, other.max_m, out=self._max_m)


class Histograms:
    """A sink."""

    def __init__(self) -> None:
        self.by_name = {name: Histogram() for name in QUANTITIES}

    def add(self, results: Results) -> None:
        epochs = results.epochs
        quantities_m = epochs.hpl_m, epochs.vpl_m, *errors_m(epochs)
        for histogram, values_m in zip(self.by_name.values(), quantities_m, strict=True):
            histogram.add(values_m, epochs.service)

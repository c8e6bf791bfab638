"""Errors and levels as histograms that add up over days, which percentiles do not."""

from monitor.performance.distribution import Distribution
from monitor.performance.integrity import errors_m
from monitor.results import Results

QUANTITIES = ("hpl", "vpl", "hpe", "vpe")


class Histograms:
    """A sink."""

    def __init__(self) -> None:
        self.by_name = {name: Distribution() for name in QUANTITIES}

    def add(self, results: Results) -> None:
        epochs = results.epochs
        quantities_m = epochs.hpl_m, epochs.vpl_m, *errors_m(epochs)
        for histogram, values_m in zip(self.by_name.values(), quantities_m, strict=True):
            histogram.add(values_m, epochs.service)

"""The cells of each station's Stanford diagrams. The counts by region are made elsewhere."""

from typing import NamedTuple

import numpy as np

from monitor.performance.integrity import errors_m
from monitor.performance.station import follows_rules_of
from monitor.results import EpochResults
from monitor.table import Floats, Ints
from monitor.user.levels import Service

CELLS = 100


class Diagram(NamedTuple):
    service: Service
    axis: str
    cell_m: float


DIAGRAMS = (
    Diagram(Service.LPV_200, "horizontal", 0.8),
    Diagram(Service.LPV_200, "vertical", 0.8),
    Diagram(Service.NPA, "horizontal", 8.0),
)


def _cell(values_m: Floats, cell_m: float) -> Ints:
    """What is off the scale goes to its edge."""
    return np.minimum(values_m / cell_m, CELLS - 1).astype(np.int64)


class Diagrams:
    def __init__(self, stations: int) -> None:
        #: By station, level and error.
        self.counts = {each: np.zeros((stations, CELLS, CELLS), np.int64) for each in DIAGRAMS}

    def add(self, epochs: EpochResults) -> None:
        hpe_m, vpe_m = errors_m(epochs)
        axes = {"horizontal": (hpe_m, epochs.hpl_m), "vertical": (vpe_m, epochs.vpl_m)}
        for (service, axis, cell_m), counts in self.counts.items():
            error_m, level_m = axes[axis]
            at = ~np.isnan(error_m + level_m) & follows_rules_of(service, epochs.mode)
            row = epochs.receiver[at].astype(np.int64) * CELLS + _cell(level_m[at], cell_m)
            np.add.at(counts.reshape(-1), row * CELLS + _cell(error_m[at], cell_m), 1)

"""Each station's results over time, thinned so that the worst of each stretch stays."""

from typing import NamedTuple

import numpy as np

from hil.report import figures
from monitor import gpstime
from monitor.dual.columns import dual_columns
from monitor.performance.availability import GAP_STEPS
from monitor.performance.dual import quantities_m
from monitor.performance.integrity import errors_m, monitor_shares
from monitor.performance.peaks import Peaks
from monitor.results import EpochResults
from monitor.settings import UpmSettings
from monitor.table import Array

_STRETCHES = 2048


class Curves(NamedTuple):
    """Values by name, with NaN at each gap in the recording."""

    times: list[str]
    highest: dict[str, Array]
    lowest: dict[str, Array]


class Series:
    def __init__(self, stations: int, settings: UpmSettings) -> None:
        self._settings = settings
        self._highest, self._lowest = map(list, self._quantities(EpochResults()))
        self._peaks = Peaks(len(self._highest) + len(self._lowest), stations, _STRETCHES)

    def _quantities(self, epochs: EpochResults) -> tuple[dict[str, Array], dict[str, Array]]:
        """Those of which the highest value is kept, and those of which the lowest is."""
        hpe_m, vpe_m = errors_m(epochs)
        signed = {"east": epochs.east_m, "north": epochs.north_m, "up": epochs.up_m}
        highest = {"hpl": epochs.hpl_m, "vpl": epochs.vpl_m, "hpe": hpe_m, "vpe": vpe_m, **signed}
        lowest = {"service": epochs.service, "n_used": epochs.n_used, **signed}
        return highest | monitor_shares(epochs, self._settings), lowest

    def add(self, epochs: EpochResults) -> None:
        highest, lowest = self._quantities(epochs)
        negated = [-values.astype(np.float32) for values in lowest.values()]
        self._peaks.add(epochs.time_ns, epochs.receiver, [*highest.values(), *negated])

    @property
    def width_s(self) -> int:
        return self._peaks.width_s

    def curves(self, station: int, interval_s: float | None) -> Curves:
        time_ns, peaks = self._peaks.read()
        recorded = ~np.isnan(peaks[:, station]).all(axis=0)
        time_ns, values = time_ns[recorded], peaks[:, station, recorded]
        steps_s = gpstime.seconds(np.diff(time_ns))
        gaps = np.flatnonzero(steps_s >= GAP_STEPS * (interval_s or 1) + self.width_s) + 1
        time_ns = np.insert(time_ns, gaps, time_ns[gaps - 1] + self.width_s * gpstime.SECOND_NS)
        highest, negated = np.split(np.insert(values, gaps, np.nan, axis=1), [len(self._highest)])
        return Curves(
            figures.times(time_ns),
            dict(zip(self._highest, highest, strict=True)),
            dict(zip(self._lowest, 0 - negated, strict=True)),
        )


class DualSeries(Series):
    def _quantities(self, epochs: EpochResults) -> tuple[dict[str, Array], dict[str, Array]]:
        dual = dual_columns(epochs.dual)
        return quantities_m(dual), {"n_used": dual.n_used}

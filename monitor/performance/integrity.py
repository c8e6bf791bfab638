"""Errors against their bounds: Stanford regions, the safety index and the monitors' margins."""

from enum import IntEnum

import numpy as np

from monitor.results import EpochResults
from monitor.settings import UpmSettings
from monitor.table import Array, Floats, Ints

#: A safety index above this is a near miss.
NEAR_MISS = 0.75


class Region(IntEnum):
    NORMAL = 0
    MISLEADING = 1
    HAZARDOUSLY_MISLEADING = 2
    UNAVAILABLE = 3
    UNAVAILABLE_AND_MISLEADING = 4


def errors_m(epochs: EpochResults) -> tuple[Floats, Floats]:
    """HPE and VPE."""
    return np.hypot(epochs.east_m, epochs.north_m), np.abs(epochs.up_m)


def stanford_regions(error_m: Floats, level_m: Floats, limit_m: float) -> Array:
    """Of epochs that have both numbers. A tie goes to the worse region."""
    misleading = error_m >= level_m
    in_service = np.where(error_m >= limit_m, Region.HAZARDOUSLY_MISLEADING, misleading)
    return np.where(level_m >= limit_m, Region.UNAVAILABLE + misleading, in_service)


def monitor_shares(epochs: EpochResults, settings: UpmSettings) -> dict[str, Floats]:
    """Each test statistic of the position monitors as a share of its threshold."""
    return {
        "legacy": np.abs(epochs.upm_legacy_vpe_m) / epochs.upm_legacy_vpl_m,
        "chi2_vertical": epochs.upm_chi2_vertical / settings.chi2_vertical_threshold,
        "chi2_horizontal": epochs.upm_chi2_horizontal / settings.chi2_horizontal_threshold,
    }


class Peak:
    """The largest value so far, and when it first came."""

    def __init__(self) -> None:
        self.value: float | None = None
        self.time_ns: int | None = None

    def add(self, time_ns: Ints, values: Floats) -> None:
        largest = float(np.fmax.reduce(values, initial=-np.inf))
        if largest > (-np.inf if self.value is None else self.value):
            self.value, self.time_ns = largest, int(time_ns[(values == largest).argmax()])


class Trips:
    """A monitor's verdicts. An epoch without one neither starts nor ends a trip."""

    def __init__(self) -> None:
        self.judged = self.tripped = self.count = 0
        self.first_ns: int | None = None
        self._last = 0

    def add(self, time_ns: Ints, verdict: Array) -> None:
        ran = verdict[verdict >= 0]
        if not len(ran):
            return
        self.judged += len(ran)
        if ran.any():
            self.tripped += int(np.count_nonzero(ran))
            self.count += int(np.count_nonzero(np.diff(ran, prepend=self._last) > 0))
            if self.first_ns is None:
                self.first_ns = int(time_ns[verdict.argmax()])
        self._last = int(ran[-1])

"""What becomes of a fix, and what that costs its user (Table 3)."""

from collections.abc import Mapping

import numpy as np

from monitor.montecarlo.confidence import Estimate, Tally
from monitor.montecarlo.model import Costs, Model
from monitor.table import Bools, Floats

BIN_M = 0.5


def bins_beyond(up_m: Floats, limit_m: float) -> Floats:
    """Those begun, so 0 only within the limit."""
    return np.ceil(np.maximum(np.abs(up_m) - limit_m, 0) / BIN_M)


def saved_by_alarm(bins: Floats, costs: Costs) -> Floats:
    """The cost of silence less that of an alarm, for errors so many bins beyond the limit."""
    return silence_cost(bins, costs) - np.where(bins > 0, costs.detected, costs.false_alarm)


def silence_cost(bins: Floats, costs: Costs) -> Floats:
    return np.where(bins > 0, costs.missed + costs.missed_per_bin * bins, 0.0)


def outcomes(up_m: Floats, alarm: Bools | None, model: Model) -> dict[str, tuple[float, float]]:
    """Events and trials, of fixes with shape (geometries, samples). NaN is "not available"."""
    hazardous = np.abs(up_m) > model.error_limit_m
    available = ~np.isnan(up_m)
    alarm = np.zeros_like(available) if alarm is None else alarm & available
    missed = hazardous & ~alarm
    return {
        # In geometries, since the samples of one are mostly available together or not at all.
        "available": (available.sum() / up_m.shape[1], len(up_m)),
        "hazardous": (hazardous.sum(), up_m.size),
        "false_alarm": ((alarm & ~hazardous).sum(), up_m.size),
        "detected": ((alarm & hazardous).sum(), up_m.size),
        "missed": (missed.sum(), up_m.size),
        "missed_if_hazardous": (missed.sum(), hazardous.sum()),
        "bins_per_miss": (bins_beyond(up_m[missed], model.error_limit_m).sum(), missed.sum()),
    }


def expected_cost(tallies: Mapping[str, Tally], costs: Costs, tested: bool) -> Estimate:
    """Of the tallies of `outcomes`. The interval adds up those of the terms, so it is wide."""
    bins = tallies["bins_per_miss"]
    per_miss = silence_cost(bins.events / bins.trials if bins.trials else np.ones(()), costs)
    available = tallies["available"].estimate()
    total = costs.not_available * (1 - np.array([available.value, available.high, available.low]))
    total += per_miss * np.array(tallies["missed"].estimate())
    if tested:
        total += costs.false_alarm * np.array(tallies["false_alarm"].estimate())
        total += costs.detected * np.array(tallies["detected"].estimate())
    return Estimate(*total)

"""Computes the Monte Carlo's confidence intervals, histograms, costs and optimal thresholds."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array
from scipy.special import betaincinv, ndtri, stdtrit

from monitor.gnss.table import Bools, Floats, Ints
from monitor.kernels import kernel
from monitor.studies.raim_monte_carlo.model import Costs, Model
from monitor.user.least_squares import totals

# Probabilities with 95% confidence intervals, from samples that come in clusters.
#
# The samples of one user share a place and a few geometries, and a bad geometry gives its events in
# a bunch. Only users are independent, so the spread between users sets the interval.

_TAIL = 0.025


class Probability(NamedTuple):
    """An estimate with its interval. Without trials it is NaN, between 0 and 1."""

    value: Floats
    low: Floats
    high: Floats


class _Sums:
    """A dataclass of totals, which add field by field."""

    def __add__(self, other: Self) -> Self:
        return type(self)(**{name: own + vars(other)[name] for name, own in vars(self).items()})


@dataclass(frozen=True)
class EventCounts(_Sums):
    """Sums over users of events and trials. The events are one count, or a histogram."""

    users: int
    events: Floats
    trials: float
    events_squared: Floats
    trials_squared: float
    products: Floats

    @classmethod
    def of_user(cls, events: ArrayLike, trials: float) -> Self:
        events, trials = np.asarray(events, float), float(trials)
        return cls(int(trials > 0), events, trials, events**2, trials**2, events * trials)

    def estimate(self) -> Probability:
        """Gives the Clopper-Pearson interval, at the number of trials that the users are worth."""
        if not self.trials:
            none = np.zeros_like(self.events)
            return Probability(none + np.nan, none, none + 1)
        share = self.events / self.trials
        trials = self._effective_trials(share)
        hits, others = share * trials, (1 - share) * trials
        return Probability(
            share,
            np.where(hits > 0, betaincinv(hits, others + 1, _TAIL), 0.0),
            np.where(others > 0, betaincinv(hits + 1, others, 1 - _TAIL), 1.0),
        )

    def _effective_trials(self, share: Floats) -> Floats:
        """Returns how many independent trials would give this variance, at most those made."""
        if self.users < 2:
            return np.ones_like(share)
        scatter = self.events_squared - 2 * share * self.products + share**2 * self.trials_squared
        variance = scatter * self.users / (self.users - 1) / self.trials**2
        binomial = share * (1 - share) / self.trials
        design_effect = np.maximum(variance / np.where(binomial > 0, binomial, np.inf), 1)
        # The variance is itself an estimate, and a poor one from few users.
        few_users = (stdtrit(self.users - 1, _TAIL) / ndtri(_TAIL)) ** 2
        return np.maximum(self.trials / (design_effect * few_users), 1)


# What becomes of a fix, and what that costs its user (Table 3).

BIN_M = 0.5


def bins_beyond(up_m: Floats, limit_m: float) -> Floats:
    """Counts the bins that an error has begun beyond the limit, so 0 means within the limit."""
    return np.ceil(np.maximum(np.abs(up_m) - limit_m, 0) / BIN_M)


def saved_by_alarm(bins: Floats, costs: Costs) -> Floats:
    """Returns the cost of silence less that of an alarm, so many bins beyond the limit."""
    return silence_cost(bins, costs) - np.where(bins > 0, costs.detected, costs.false_alarm)


def silence_cost(bins: Floats, costs: Costs) -> Floats:
    return np.where(bins > 0, costs.missed + costs.missed_per_bin * bins, 0.0)


def outcomes(up_m: Floats, alarm: Bools | None, model: Model) -> dict[str, tuple[float, float]]:
    """Counts events and trials in fixes by geometry and sample. NaN means not available."""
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


def expected_cost(tallies: Mapping[str, EventCounts], costs: Costs, tested: bool) -> Probability:
    """Prices the tallies of `outcomes`. The interval adds up those of the terms, so it is wide."""
    bins = tallies["bins_per_miss"]
    per_miss = silence_cost(bins.events / bins.trials if bins.trials else np.ones(()), costs)
    available = tallies["available"].estimate()
    total = costs.not_available * (1 - np.array([available.value, available.high, available.low]))
    total += per_miss * np.array(tallies["missed"].estimate())
    if tested:
        total += costs.false_alarm * np.array(tallies["false_alarm"].estimate())
        total += costs.detected * np.array(tallies["detected"].estimate())
    return Probability(*total)


#: Bins run from -`_SPAN_M` to `_SPAN_M`, with one more at each end for all that lies beyond.
_SPAN_M, _BIN_M = 40, 0.5
_HALF = round(_SPAN_M / _BIN_M)


def histogram(values_m: Floats) -> tuple[Ints, int]:
    """Returns the histogram, and how many values are in it. NaN is left out."""
    counts = np.zeros(2 * _HALF + 2, np.int64)
    _count(values_m.ravel(), counts)
    return counts, int(counts.sum())


@kernel(nogil=True)
def _count(values_m: Floats, counts: Ints) -> None:
    for value_m in values_m:
        if not np.isnan(value_m):
            counts[int(min(max(value_m / _BIN_M + _HALF + 1, 0), len(counts) - 1))] += 1


def density_per_m(tally: EventCounts) -> tuple[Floats, Probability]:
    """Returns the centres of the bins, and the probability density at each."""
    centres_m = _BIN_M * (np.arange(-_HALF, _HALF) + 0.5)
    return centres_m, Probability(*(each[1:-1] / _BIN_M for each in tally.estimate()))


def size_quantile_m(tally: EventCounts, share: float) -> float:
    """Interpolates a quantile of the absolute value. It is NaN if empty or beyond the last bin."""
    by_size = tally.events[_HALF + 1 : -1] + tally.events[_HALF:0:-1]
    within, wanted = np.append(0, np.cumsum(by_size)), share * tally.trials
    if not 0 < wanted <= within[-1]:
        return np.nan
    return float(np.interp(wanted, within, _BIN_M * np.arange(_HALF + 1)))


#: The upper edges of the cells. The first takes in the few geometries far below it.
VDOPS_TO = np.arange(12, 61) / 10
#: The thresholds that are tried, about 2% apart, wide enough for either statistic.
CANDIDATES = np.array([float(f"{each:.3g}") for each in np.geomspace(0.01, 1e5, 801)])
_CELLS = len(VDOPS_TO)


@dataclass(frozen=True)
class Evidence(_Sums):
    """Sums over samples, by cell. Its size does not grow with their number."""

    #: Those in no cell, or with no statistic, among them.
    all_samples: int
    samples: Ints
    hazardous: Ints
    silence_cost: Floats
    #: By the number of candidates that the statistic exceeds: what alarms would save.
    saving: csr_array

    @classmethod
    def of(cls, vdop: Floats, statistic: Floats, up_m: Floats, model: Model) -> Self:
        """Shapes: (geometries,), and twice (geometries, samples)."""
        cell = np.broadcast_to(np.searchsorted(VDOPS_TO, vdop)[:, None], up_m.shape)
        tested = (cell < _CELLS) & ~np.isnan(statistic)
        cell, bins = cell[tested], bins_beyond(up_m[tested], model.error_limit_m)
        place = cell, np.searchsorted(CANDIDATES, statistic[tested])
        return cls(
            up_m.size,
            np.bincount(cell, minlength=_CELLS),
            np.bincount(cell[bins > 0], minlength=_CELLS),
            totals(silence_cost(bins, model.costs), cell, _CELLS),
            csr_array((saved_by_alarm(bins, model.costs), place), (_CELLS, len(CANDIDATES) + 1)),
        )


class Thresholds(NamedTuple):
    """Holds a threshold for each cell of `VDOPS_TO`. NaN means that the cell is not available."""

    optimal: Floats
    line: Floats
    #: Of `optimal`, on the samples that it was fitted to.
    fitted_cost: float


def search(evidence: Evidence, costs: Costs) -> Thresholds:
    """Finds each cell's cheapest threshold.

    Ties go to the lowest, so a cell without hazards has one.
    """
    saved = np.cumsum(evidence.saving.toarray()[:, :0:-1], axis=1)[:, ::-1]
    cost = evidence.silence_cost - saved.max(axis=1)
    served = _served(evidence.samples, costs.not_available * evidence.samples - cost)

    optimal, line = np.full((2, _CELLS), np.nan)
    if len(served):
        optimal[served] = CANDIDATES[saved[served].argmax(axis=1)]
        optimal[: served[0]] = optimal[served[0]]
        terms = np.polyfit(VDOPS_TO[served], optimal[served], min(len(served) - 1, 1))
        below = slice(served[-1] + 1)
        line[below] = np.maximum(np.polyval(terms, VDOPS_TO[below]).round(2), CANDIDATES[0])
    unserved = evidence.all_samples - evidence.samples[served].sum()
    total = cost[served].sum() + costs.not_available * unserved
    return Thresholds(optimal, line, float(total / evidence.all_samples))


def _served(samples: Ints, gain: Floats) -> Ints:
    """Picks the cells up to the VDOP limit of least cost, given what each gains by being served.

    Decided cell by cell, one miss among few samples would leave a hole at a good VDOP. Nothing is
    known of a cell without samples, so the limit stays below it.
    """
    first = int(np.argmax(samples > 0))
    known = first + np.flatnonzero(np.logical_and.accumulate(samples[first:] > 0))
    return known[: np.append(0, np.cumsum(gain[known])).argmax()]

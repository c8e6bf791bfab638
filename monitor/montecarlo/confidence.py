"""Probabilities with 95% confidence intervals, from samples that come in clusters.

The samples of one user share a place and a few geometries, and a bad geometry gives its events in
a bunch. Only users are independent, so the spread between users sets the interval.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincinv, ndtri, stdtrit

from monitor.table import Floats

_TAIL = 0.025


class Estimate(NamedTuple):
    """NaN, between 0 and 1, without trials."""

    value: Floats
    low: Floats
    high: Floats


@dataclass(frozen=True)
class Tally:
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

    def __add__(self, other: Self) -> Self:
        return type(self)(**{name: own + vars(other)[name] for name, own in vars(self).items()})

    def estimate(self) -> Estimate:
        """Clopper and Pearson's interval, at the number of trials that the users are worth."""
        if not self.trials:
            none = np.zeros_like(self.events)
            return Estimate(none + np.nan, none, none + 1)
        share = self.events / self.trials
        trials = self._effective_trials(share)
        hits, others = share * trials, (1 - share) * trials
        return Estimate(
            share,
            np.where(hits > 0, betaincinv(hits, others + 1, _TAIL), 0.0),
            np.where(others > 0, betaincinv(hits + 1, others, 1 - _TAIL), 1.0),
        )

    def _effective_trials(self, share: Floats) -> Floats:
        """As many independent ones as would give this variance, and no more than there were."""
        if self.users < 2:
            return np.ones_like(share)
        scatter = self.events_squared - 2 * share * self.products + share**2 * self.trials_squared
        variance = scatter * self.users / (self.users - 1) / self.trials**2
        binomial = share * (1 - share) / self.trials
        design_effect = np.maximum(variance / np.where(binomial > 0, binomial, np.inf), 1)
        # The variance is itself an estimate, and a poor one from few users.
        few_users = (stdtrit(self.users - 1, _TAIL) / ndtri(_TAIL)) ** 2
        return np.maximum(self.trials / (design_effect * few_users), 1)

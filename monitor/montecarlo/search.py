"""The search for the threshold of least expected cost in each cell of VDOP (the paper's 6.1)."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array

from monitor.montecarlo.costs import bins_beyond, saved_by_alarm, silence_cost
from monitor.montecarlo.model import Costs, Model
from monitor.table import Floats, Ints
from monitor.user.least_squares import totals

#: The upper edges of the cells. The first takes in the few geometries far below it.
VDOPS_TO = np.arange(12, 61) / 10
#: The thresholds that are tried, about 2% apart, wide enough for either statistic.
CANDIDATES = np.array([float(f"{each:.3g}") for each in np.geomspace(0.01, 1e5, 801)])
_CELLS = len(VDOPS_TO)


@dataclass(frozen=True)
class Evidence:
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

    def __add__(self, other: Self) -> Self:
        return type(self)(**{name: own + vars(other)[name] for name, own in vars(self).items()})


class Thresholds(NamedTuple):
    """By cell of `VDOPS_TO`. NaN is "not available"."""

    optimal: Floats
    line: Floats
    #: Of `optimal`, on the samples that it was fitted to.
    fitted_cost: float


def search(evidence: Evidence, costs: Costs) -> Thresholds:
    """Of equally cheap thresholds the lowest is taken, so a cell without hazards has one too."""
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
    """The cells up to the VDOP limit of least cost, given what each gains by being available.

    Decided cell by cell, one miss among few samples would leave a hole at a good VDOP. Nothing is
    known of a cell without samples, so the limit stays below it.
    """
    first = int(np.argmax(samples > 0))
    known = first + np.flatnonzero(np.logical_and.accumulate(samples[first:] > 0))
    return known[: np.append(0, np.cumsum(gain[known])).argmax()]

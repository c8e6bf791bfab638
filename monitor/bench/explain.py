"""Names the term that explains a level which is too low."""

import numpy as np

from monitor.bench.bounds import DEGRADATIONS, Bound, Terms, levels_of
from monitor.gpstime import SECOND_NS
from monitor.reasons import Reason
from monitor.signals import sat_name
from monitor.table import Bools, Floats

_DEGRADATION = "the degradation terms (MT7 and MT10)"
#: What a device may have left out, and the terms without it.
_OMISSIONS: dict[str, dict[str, float]] = {
    "δUDRE (MT27 or MT28)": {"delta_udre": 1.0},
    _DEGRADATION: dict.fromkeys(DEGRADATIONS, 0.0),
    "σ_UIRE (the grid)": {"sigma_uire_m": 0.0},
    "σ_tropo": {"sigma_tropo_m": 0.0},
    "σ_air": {"sigma_air_m": 0.0},
}
_GROWING = {
    "sigma_udre_m": "σ_UDRE",
    "delta_udre": "δUDRE (MT27 or MT28)",
    "sigma_uire_m": "σ_UIRE (the grid)",
    "eps_ltc_m": "ε_ltc (MT10)",
}
#: A guess must leave no more than this share of the shortfall unexplained.
_FIT = 0.25
_GROWTH = 1.3
_STEADY_COUNT = 30
_LOOK_BACK_NS = 10 * SECOND_NS


def _refusals(terms: Terms, sats: list[int]) -> str:
    by_reason: dict[str, list[str]] = {}
    for sat in sats:
        codes = terms.reason[terms.sat == sat]
        meaning = Reason(codes[0]).meaning if len(codes) else "the reference does not have it"
        by_reason.setdefault(meaning, []).append(sat_name(sat))
    return "; ".join(
        f"{' '.join(names)} may not be used: {why}" for why, names in by_reason.items()
    )


def _levels_m(terms: Terms, bound: Bound) -> Floats:
    return levels_of(terms, np.zeros(len(terms), np.int64), 1, bound.mode)[0]


def explanation(bound: Bound, epoch: int, levels_m: Floats, uses: Bools) -> str:
    """For a device that gave these levels, with these satellites if it names any."""
    terms = bound.at(epoch)
    earlier = int(np.searchsorted(bound.epoch_ns, bound.epoch_ns[epoch] - _LOOK_BACK_NS))
    suspects = uses if uses.any() else bound.usable[earlier]
    if barred := np.flatnonzero(suspects & ~bound.usable[epoch]).tolist():
        return _refusals(terms, barred)
    refused = terms.reason[~terms.used]
    terms = terms[terms.used & (uses[terms.sat] | ~uses.any())]
    given = ~np.isnan(levels_m)
    levels_m, owed_m = levels_m[given], _levels_m(terms, bound)[given]
    if np.isinf(owed_m).any():
        commonest = np.bincount(np.append(refused, Reason.TOO_FEW_SATELLITES)).argmax()
        return Reason(int(commonest)).meaning or Reason.TOO_FEW_SATELLITES.meaning

    if grown := _grown(bound.at(earlier), terms):
        return f"{grown} has grown, and the device's level has not"
    without_m = {
        name: _levels_m(terms.changed(**change), bound)[given]
        for name, change in _OMISSIONS.items()
    }
    omitted = min(without_m, key=lambda name: np.abs(without_m[name] - levels_m).max())
    if np.abs(without_m[omitted] - levels_m).max() <= _FIT * np.abs(owed_m - levels_m).max():
        return f"the device's level is what results without {omitted}"
    if (levels_m >= without_m[_DEGRADATION]).all():
        return f"{_DEGRADATION} are too small, as if the device held newer data than it may"
    return "no single term accounts for it"


def steady_factor(levels_m: Floats, owed_m: Floats) -> str:
    """If the levels on one axis are always the same share of the reference's, words for that."""
    known = np.isfinite(levels_m) & np.isfinite(owed_m)
    if known.sum() < _STEADY_COUNT:
        return ""
    low, share, high = np.percentile(levels_m[known] / owed_m[known], [5, 50, 95])
    if high - low > _FIT * (1 - share):
        return ""
    return f"the level is {share:.3f} of the reference's throughout: a wrong K factor or unit"


def _grown(before: Terms, now: Terms) -> str:
    """The term that grew most, if any grew much."""
    before = before[before.used]
    _, old, new = np.intersect1d(before.sat, now.sat, return_indices=True)
    growth = {
        label: ((getattr(now, name)[new] + 0.1) / (getattr(before, name)[old] + 0.1)).max(initial=0)
        for name, label in _GROWING.items()
    }
    return max(growth, key=growth.__getitem__) if max(growth.values()) > _GROWTH else ""

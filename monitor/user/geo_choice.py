"""Which GEO each receiver uses: it stays with one until another gives a better service."""

from collections.abc import Sequence

import numpy as np

from monitor.reasons import Reason
from monitor.results import EpochResults, Solution
from monitor.sbas.geo import Geo
from monitor.table import Ints
from monitor.user.levels import Service
from monitor.user.sky import Sky
from monitor.user.solution import User, overlay

_UNHEARD, _STOPPED, _STARTING, _SOLVED = range(4)
_BEST = _SOLVED + Service.LPV_200


def _rank(epochs: EpochResults) -> Ints:
    """Without a solution, a GEO that is still filling its tables beats one that is stopped."""
    cause = epochs.limited_by
    stopped = (cause == Reason.MT0_ALARM) | (cause == Reason.MESSAGES_LOST)
    return np.select(
        [cause == Reason.NO_SBAS_DATA, stopped, epochs.mode == 0],
        [_UNHEARD, _STOPPED, _STARTING],
        _SOLVED + epochs.service.astype(np.int64),
    )


class GeoChoice:
    def __init__(self, user: User, receivers: int) -> None:
        self._user = user
        self._in_use = np.zeros(receivers, np.int64)  # a PRN, or 0 before any is heard

    def solve(self, sky: Sky, geos: Sequence[Geo]) -> Solution:
        """`geos` is in order of PRN, which settles a tie."""
        receiver = sky.epochs.receiver
        prns = [geo.prn for geo in geos]
        usual = int(self._in_use[receiver[0]])
        first = prns.index(usual) if usual in prns else 0
        solution = self._user.solve(sky, geos[first])

        ranks = np.full((len(geos), len(receiver)), _UNHEARD)
        ranks[first] = _rank(solution.epochs)
        contested = (ranks[first] < _BEST) | (self._in_use[receiver] != prns[first])
        if not contested.any():
            return solution
        # Up to a receiver's first epoch at which another GEO could be better, none is solved.
        from_row = np.full(len(self._in_use), len(receiver))
        np.minimum.at(from_row, receiver[contested], np.flatnonzero(contested))
        at = np.flatnonzero(np.arange(len(receiver)) >= from_row[receiver])
        rivals = {}
        for index, geo in enumerate(geos):
            if index != first:
                rivals[index] = self._user.solve(sky.select(at), geo)
                ranks[index, at] = _rank(rivals[index].epochs)

        chosen = np.full(len(receiver), first)
        for each in set(receiver[at].tolist()):
            own = np.flatnonzero(receiver == each)
            start = prns.index(self._in_use[each]) if self._in_use[each] else -1
            chosen[own] = _follow(ranks[:, own], start)
            self._in_use[each] = prns[chosen[own[-1]]] if chosen[own[-1]] >= 0 else 0
        for index, rival in rivals.items():
            overlay(solution, sky, at, rival, chosen[at] == index)
        solution.epochs.geo[chosen < 0] = 0
        return solution


def _follow(ranks: Ints, current: int) -> Ints:
    """The GEO in use at each epoch, given the ranks by GEO and epoch; -1 until one is heard."""
    best = ranks.max(axis=0)
    chosen, start = np.empty(len(best), np.int64), 0
    while True:
        chosen[start:] = current
        beaten = best[start:] > (ranks[current, start:] if current >= 0 else _UNHEARD)
        if not beaten.any():
            return chosen
        start += int(beaten.argmax())
        current = int(ranks[:, start].argmax())

"""Events for what the levels rest on without the rules objecting. Each is reported once."""

from collections.abc import Iterator

import numpy as np

from monitor.navigation import GpsNavigation
from monitor.results import Event, Solution
from monitor.sbas.indices import UDREI_NOT_MONITORED, Mode
from monitor.sbas.log import UdreiLog
from monitor.signals import SAT_LIMIT, is_galileo, is_gps
from monitor.table import Array, Bools, Ints

DELTA_UDRE_ASSUMED = "delta_udre_assumed"
NO_EPHEMERIS = "satellite_without_ephemeris"
UNHEALTHY_IN_USE = "unhealthy_gps_in_use"


class _Once:
    def __init__(self, keys: int) -> None:
        self._seen = np.zeros(keys, bool)

    def first(self, key: Array, where: Bools) -> Ints:
        """The first flagged row of each key that has had none before."""
        at = np.flatnonzero(where)
        at = at[~self._seen[key[at]]]
        self._seen[key[at]] = True
        return at[np.unique(key[at], return_index=True)[1]] if len(at) else at


class Assumptions:
    def __init__(self, receivers: int) -> None:
        self._unhealthy, self._unscaled = _Once(receivers * SAT_LIMIT), _Once(receivers)
        self._unplaced = _Once(SAT_LIMIT)

    def of_solution(self, solution: Solution) -> Iterator[Event]:
        epochs, sats = solution.epochs, solution.satellites
        if (flagged := sats.used & sats.gps_unhealthy).any():
            key = sats.receiver.astype(np.int64) * SAT_LIMIT + sats.sat
            for row in self._unhealthy.first(key, flagged):
                system = "Galileo" if is_galileo(sats.sat[row]) else "GPS"
                index = "DFREI" if sats.delta_udre_source_mt[row] == 32 else "UDREI"
                detail = f"{system} flags it unhealthy; the SBAS gives it {index} {sats.udrei[row]}"
                when = int(sats.time_ns[row])
                yield Event(
                    when, UNHEALTHY_IN_USE, int(sats.sat[row]), int(sats.receiver[row]), detail
                )

        # Rows in use follow the order of the epochs, so many for each.
        used = np.flatnonzero(sats.used)
        epoch = np.arange(len(epochs)).repeat(epochs.n_used)
        unscaled = (epochs.mode[epoch] == Mode.PA) & (sats.delta_udre_source_mt[used] == 0)
        for at in epoch[self._unscaled.first(sats.receiver[used], unscaled)]:
            detail = f"GEO {epochs.geo[at]} has sent neither MT27 nor MT28 yet, so δUDRE is 1"
            yield Event(
                int(epochs.time_ns[at]), DELTA_UDRE_ASSUMED, 0, int(epochs.receiver[at]), detail
            )

    def of_ideal_user(self, log: UdreiLog, gps: GpsNavigation) -> Iterator[Event]:
        """Without its ephemeris, nothing tells whether a satellite is in view."""
        at = np.flatnonzero(
            (is_gps(log.sat) | is_galileo(log.sat)) & (log.udrei < UDREI_NOT_MONITORED)
        )
        rows = log[at[np.lexsort((log.geo[at], log.known_ns[at]))]]
        lacking = gps.newest(rows.sat, rows.known_ns, np.arange(len(rows))) == 0
        for row in self._unplaced.first(rows.sat, lacking):
            detail = f"GEO {rows.geo[row]} corrects it, but no ephemeris is held"
            yield Event(int(rows.known_ns[row]), NO_EPHEMERIS, int(rows.sat[row]), detail=detail)

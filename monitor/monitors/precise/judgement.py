"""Holds what a broadcast leaves of each satellite's clock and orbit error against its σ_flt.

The corrections and the bounds are those of our own user, so this judges what a user would apply.
"""

from collections.abc import Iterator

import numpy as np

from monitor.gnss.ephemeris import EphemerisStore
from monitor.gnss.geodesy import Places
from monitor.gnss.precise import PreciseOrbits
from monitor.gnss.records import Observations
from monitor.gnss.signals import GPS_SATS
from monitor.gnss.table import Array, Bools, Floats, Ints, differs_from_previous
from monitor.monitors.audit import MIN_SATELLITES, robust_clock_m
from monitor.monitors.precise.footprint import (
    SEARCH_MARGIN,
    Footprint,
    Remainder,
    worst_in_regions_m,
)
from monitor.monitors.precise.monitor import BoundState, Judged
from monitor.reasons import Reason, Refusals
from monitor.sbas.geo import Rays
from monitor.sbas.indices import Mode
from monitor.sbas.l1.broadcast import L1Broadcast
from monitor.sbas.l1.corrections import L1Corrections
from monitor.sbas.lookup import Query
from monitor.settings import K_VERTICAL, UserSettings
from monitor.user.geometry import measured_observations

_SETTINGS = UserSettings()
_LACKS = [Reason.NO_EPHEMERIS, Reason.NO_EPHEMERIS_FOR_IODE]
_UNIT_FACTOR = np.diag([0.0, 0.0, 0.0, 1.0])


class _AnyUdrei(Refusals):
    """UDREI 12 and 13 are bounds too, although precision approach does not use them."""

    def add(self, where: Bools, reason: Reason) -> None:
        if reason is not Reason.UDREI_ABOVE_11:
            super().add(where, reason)


class _Applied:
    """Applies a broadcast with an epoch for each row, so that each row can have its own user."""

    def __init__(
        self, broadcast: L1Broadcast, store: EphemerisStore, time_ns: Ints, sat: Array
    ) -> None:
        self.broadcast, epoch = broadcast, np.arange(len(sat))
        self.query = Query(time_ns, epoch, sat, Mode.PA, _AnyUdrei(len(sat)), _SETTINGS)
        rows = Observations(epoch, sat, np.array(0.0), transmit_ns=time_ns)
        self.rows = measured_observations(rows, store, time_ns)
        self.corrections = L1Corrections(broadcast, self.query, self.rows, store)

    def at(self, remainder: Remainder, users_m: Floats) -> tuple[Places, Floats, dict[str, Array]]:
        """Returns the users, their range errors and their bounds."""
        users, (direction, error_m) = Places.at(users_m), remainder.seen_from(users_m)
        rays = Rays(users, self.query.epoch_ns, self.query.epoch, direction, self.query.refusals)
        return users, error_m, self.corrections.bounds(rays)[0]

    def in_regions_m(self, remainder: Remainder) -> Floats:
        """Returns the best bounded and the worst place in the regions of MT27, or NaN."""
        found_m = np.full((2, len(self.rows), 3), np.nan)
        for at, places, delta in self.broadcast.regions.lattices(self.query.epoch_ns):
            own = Remainder(*(each[at] for each in remainder))
            found_m[:, at] = worst_in_regions_m(own, places, delta)
        return found_m


def _offered(broadcast: L1Broadcast, store: EphemerisStore, seconds_ns: Ints) -> Judged:
    """Lists the satellites that a user with every ephemeris may use, as not yet judged."""
    sats = np.array(GPS_SATS)
    epoch, sat = np.arange(len(seconds_ns)).repeat(len(sats)), np.tile(sats, len(seconds_ns))
    query = Query(seconds_ns, epoch, sat, Mode.PA, _AnyUdrei(len(sat)), _SETTINGS)
    broadcast.fast.live(query, broadcast.masks, broadcast.link_status(seconds_ns)[1][epoch])
    at = np.flatnonzero(query.refusals.clear)
    return Judged(query.time_ns[at], sat[at], state=np.array(BoundState.NO_EPHEMERIS))


def judge(
    broadcast: L1Broadcast, store: EphemerisStore, orbits: PreciseOrbits, seconds_ns: Ints
) -> Iterator[Judged]:
    """Yields a row for each second and satellite that the broadcast offers."""
    if not len(rows := _offered(broadcast, store, seconds_ns)):
        return
    applied = _Applied(broadcast, store, rows.time_ns, rows.sat)
    corrections, query = applied.corrections, applied.query
    group_delay_m = np.asarray(corrections.group_delay_m)
    true = orbits.at(rows.sat, rows.time_ns, applied.rows.transmit_ns, group_delay_m)
    clock_m = sum(corrections.range_terms_m) - true.clock_m
    error_m = np.column_stack([true.position_m - corrections.position_m, clock_m])

    held = broadcast.covariances.held(query)
    factor = np.where(
        held[:, None, None] > 0, broadcast.covariances.rows.factor[held], _UNIT_FACTOR
    )
    footprint = Footprint(corrections.position_m, factor)
    remainder = Remainder(corrections.position_m, error_m, np.zeros(len(rows)))
    best_m = applied.in_regions_m(remainder)[0]
    best_m = np.where(np.isnan(best_m), footprint.best_bounded_m(), best_m)
    _, best_error_m, bounds = applied.at(remainder, best_m)
    sigma_m, offered = bounds["sigma_flt_m"], query.refusals.clear

    # What all satellites share goes into the user's clock.
    common_m = np.full(len(rows), np.nan)
    if len(at := np.flatnonzero(offered & np.isfinite(best_error_m + sigma_m))):
        first = differs_from_previous(rows.time_ns[at])
        common_m[at] = robust_clock_m(best_error_m[at], sigma_m[at], first)
    error_m[:, 3] -= common_m

    degradation = sigma_m / bounds["sigma_udre_m"] - bounds["delta_udre"]
    remainder = remainder._replace(degradation=np.maximum(degradation, 1e-6))
    worst = _at_place(rows, applied, remainder, footprint.worst_m(remainder), true.uncertainty_m)
    if not np.isnan(regional_m := applied.in_regions_m(remainder)[1]).all():
        other = _at_place(rows, applied, remainder, regional_m, true.uncertainty_m)
        at = np.flatnonzero(other.ratio > worst.ratio)
        worst.put(at, other[at])

    # The uncertainty weighs most where the bound is least, so a pass must leave room for it there.
    passes = SEARCH_MARGIN * worst.ratio + true.uncertainty_m / (K_VERTICAL * sigma_m) <= 1
    causes = {
        BoundState.NO_EPHEMERIS: ~offered,
        BoundState.NO_PRECISE_ORBIT: np.isnan(true.position_m[:, 0]),
        BoundState.NO_PRECISE_CLOCK: np.isnan(true.clock_m),
        BoundState.TOO_FEW_SATELLITES: np.isnan(common_m),
        BoundState.BEYOND_BOUND: np.abs(worst.error_m) - true.uncertainty_m > worst.bound_m,
        BoundState.BOUNDED: passes,
    }
    worst.state[:] = np.select(list(causes.values()), list(causes), BoundState.UNDECIDED)
    worst = worst[offered | np.isin(query.refusals.codes, _LACKS)]
    # So few satellites serve nobody, and their errors cannot be told from the common clock.
    _, second, count = np.unique(worst.time_ns, return_inverse=True, return_counts=True)
    yield worst[count[second] >= MIN_SATELLITES]


def _at_place(
    rows: Judged, applied: _Applied, remainder: Remainder, users_m: Floats, uncertainty_m: Floats
) -> Judged:
    users, error_m, bounds = applied.at(remainder, users_m)
    blank, bound_m = 0 * error_m + 1, K_VERTICAL * bounds["sigma_flt_m"]
    return rows.with_columns(
        geo=applied.broadcast.geo,
        udrei=applied.corrections.columns["udrei"],
        ratio=np.abs(error_m) / bound_m,
        error_m=error_m,
        uncertainty_m=uncertainty_m * blank,
        bound_m=bound_m * blank,
        delta_udre=bounds["delta_udre"] * blank,
        lat_deg=users.lat_deg * blank,
        lon_deg=users.lon_deg * blank,
        state_error_m=remainder.error_m * blank[:, None],
    )

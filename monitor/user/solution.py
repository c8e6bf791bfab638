"""The user's corrected ranges, position and protection levels from a GEO, and the choice of GEO."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from monitor.gnss import atmosphere, geodesy, gpstime
from monitor.gnss.ephemeris import EphemerisStore, lines_of_sight
from monitor.gnss.geodesy import Places
from monitor.gnss.records import Records
from monitor.gnss.signals import CLOCK_OF, is_galileo, is_gps, is_sbas
from monitor.gnss.table import Array, Bools, Floats, Ints
from monitor.reasons import Reason, Refusals
from monitor.results import EpochResults, SatelliteResults, Solution
from monitor.sbas.geo import Broadcast, Geo, Rays
from monitor.sbas.indices import PRECISION_MASK_DEG, Mode
from monitor.sbas.l1.corrections import L1Corrections
from monitor.sbas.lookup import Query
from monitor.sbas.services import SbasService
from monitor.settings import EngineSettings
from monitor.user import ionosphere_free, protection_levels, smoothing
from monitor.user.geometry import GEO_IN_USE, EpochGeometry, near_earth
from monitor.user.least_squares import MIN_SATELLITES, LeastSquares, satellites_needed
from monitor.user.protection_levels import (
    Service,
    best_service,
    protection_levels_m,
    root_sum_square,
)

# A solution this far from its linearisation point is worked out again. Ten metres of height move
# the troposphere by 3 mm; a stated position is kept for longer, so that errors stay linear.
_LINEAR_REACH_M = 10.0
_KNOWN_REACH_M = 100.0
_MOVES = 5
#: Reasons up to this one stop every mode alike.
_OF_THE_LINK = Reason.MESSAGES_LOST


class Ranges(NamedTuple):
    """Holds the columns of `SatelliteResults` on which the levels rest."""

    sat: Array
    used: Bools
    reason: Array
    direction_enu: Floats
    sigma_total_m: Floats


def corrected_ranges(
    geometry: EpochGeometry,
    service: SbasService,
    broadcast: Broadcast,
    store: EphemerisStore,
    mode: Mode,
    settings: EngineSettings,
    levels_only: bool = False,
) -> tuple[Ranges, SatelliteResults]:
    """Returns a row for each observation, as seen from its epoch's linearisation point.

    With `levels_only` the table is empty, and a refused range may lack its bound.
    """
    rows, points, user = geometry.observations, geometry.linearisation, settings.user
    moments_ns, sky, row = geometry.sky()
    named = np.where(sky.sat == GEO_IN_USE, broadcast.geo, sky.sat)
    query = Query(moments_ns, sky.epoch, named, mode, Refusals(len(sky)), user)
    corrections = service.corrections(broadcast, query, sky, store)
    if user.unhealthy_gps == "exclude":
        query.refusals.add(corrections.columns["gps_unhealthy"], Reason.UNHEALTHY)
    if user.exclude:
        query.refusals.add(np.isin(named, user.excluded), Reason.EXCLUDED)

    epoch, epoch_ns, refusals = rows.epoch, geometry.epochs.time_ns, Refusals(len(rows))
    sent_m = corrections.position_m if row is None else corrections.position_m.take(row, 0)
    sat_position_m, distance_m, direction_ecef, direction = lines_of_sight(sent_m, points, epoch)
    rays = Rays(points, epoch_ns, epoch, direction_ecef, refusals, row)
    sat = rays.spread(named)
    elevation_deg = geodesy.elevation_deg(direction)
    mask_deg = max(user.elevation_mask_deg, PRECISION_MASK_DEG if mode is Mode.PA else 0)
    refusals.add(elevation_deg < mask_deg, Reason.BELOW_ELEVATION_MASK)
    refusals.add(np.isnan(elevation_deg), Reason.NO_POSITION)

    bounds, unscaled_flt_m = corrections.bounds(rays)
    refusals.merge(rays.spread(query.refusals.codes))
    slant = atmosphere.mapping(direction[:, 2])
    sigma_tropo_m = atmosphere.SIGMA_ZENITH_M * slant

    if isinstance(corrections, L1Corrections) and not service.ionosphere_free:
        find = corrections.ionospheric_bounds if levels_only else corrections.ionosphere
        iono = find(rays, direction)
        air_m = protection_levels.sigma_air_m(elevation_deg, is_sbas(sat), user.airborne_noise)
    else:
        refusals.add(geometry.measured[epoch] & np.isnan(rows.code_m), Reason.NO_L5_MEASUREMENT)
        iono = {"ipp_lat_deg": np.nan, "ipp_lon_deg": np.nan, "iono_slant_m": 0.0}
        iono["sigma_uire_m"] = ionosphere_free.sigma_uire_m(elevation_deg)
        air_m = ionosphere_free.sigma_air_m(elevation_deg, settings, is_sbas(sat))
    if user.smoothing_startup == "inflate":
        air_m *= smoothing.startup_inflation(rows.smoothing_s, rows.smoothing_samples)
    elif user.smoothing_startup == "wait":
        refusals.add(rows.smoothing_s < smoothing.CONVERGED_S, Reason.SMOOTHING_STARTUP)

    sigma_rest_m = root_sum_square(iono["sigma_uire_m"], sigma_tropo_m, air_m)
    sigma_total_m, used = root_sum_square(bounds["sigma_flt_m"], sigma_rest_m), refusals.clear
    ranges = Ranges(sat, used, refusals.codes, direction, sigma_total_m)
    if levels_only:
        return ranges, SatelliteResults()

    day = gpstime.day_of_year(epoch_ns)
    tropo_m = atmosphere.zenith_delay_m(points.lat_deg, points.height_m, day)[epoch] * slant
    corrected_m = rays.spread(sum(corrections.range_terms_m, sky.smoothed_m))
    residual_m = corrected_m - iono["iono_slant_m"] - tropo_m - distance_m
    if service.ionosphere_free:
        residual_m += rays.spread(corrections.group_delay_m)
    return ranges, SatelliteResults(
        time_ns=rays.spread(query.time_ns),
        receiver=geometry.epochs.receiver[epoch],
        sat=sat,
        used=used,
        reason=refusals.codes,
        elevation_deg=elevation_deg,
        azimuth_deg=geodesy.azimuth_deg(direction),
        direction_enu=direction,
        tropo_slant_m=tropo_m,
        sigma_tropo_m=sigma_tropo_m,
        sigma_air_m=air_m,
        sigma_total_m=sigma_total_m,
        sigma_upm_m=root_sum_square(unscaled_flt_m, sigma_rest_m),
        code_raw_m=rows.code_m,
        code_smoothed_m=rows.smoothed_m,
        smoothing_s=rows.smoothing_s,
        sat_position_m=sat_position_m,
        prefit_residual_m=residual_m,
        linearised_residual_m=residual_m.copy(),
        linearised_direction_enu=direction.copy(),
        **rays.spread_columns(corrections.columns) | iono | bounds,
    )


def overlay(
    base: Solution, geometry: EpochGeometry, epochs: Ints, other: Solution, picked: Bools
) -> None:
    """Writes the picked epochs of `other`, which solves `epochs` of the geometry, into `base`."""
    base.epochs.put(epochs[picked], other.epochs[picked])
    if len(base.satellites):
        taken = np.zeros(len(geometry.epochs), bool)
        taken[epochs] = True
        rows = np.flatnonzero(taken[geometry.observations.epoch])
        taken[epochs] = picked
        row_picked = taken[geometry.observations.epoch[rows]]
        base.satellites.put(rows[row_picked], other.satellites[row_picked])


def fit_used(sats: SatelliteResults, epoch: Ints, epochs: int, sigma_m: Floats) -> LeastSquares:
    """Fits the satellites in use under given weights, with a clock for each system."""
    rows = sats.direction_enu, sats.prefit_residual_m, sigma_m
    return LeastSquares(epochs, epoch, *rows, CLOCK_OF.take(sats.sat), sats.used)


_InMode = Callable[[EpochGeometry, Broadcast, Mode], Solution]


class User:
    """Models an airborne receiver that follows the broadcast of one service, and nothing else."""

    def __init__(
        self, settings: EngineSettings, store: EphemerisStore, service: SbasService
    ) -> None:
        self.service = service
        self.ranges_on_geo = settings.user.geo_ranging and "S" in service.systems
        user = settings.user.model_copy(update={"geo_ranging": self.ranges_on_geo})
        self._settings, self._store = settings.model_copy(update={"user": user}), store
        self._mode = "pa" if service.precision_only else user.mode

    def new_geo(self, prn: int, outages: Sequence[tuple[int, int]] = ()) -> Geo:
        return Geo(prn, partial(self.service.broadcast, prn, self._settings.sbas), outages)

    def receive(self, records: Records) -> None:
        """Takes the ephemerides of the service's systems."""
        self._store.receive(records.ephemerides, records.klobuchar)
        if "E" in self.service.systems:
            self._store.receive_galileo(records.galileo)

    @property
    def best_mode(self) -> Mode:
        return Mode.NPA if self._mode == "npa" else Mode.PA

    def ranges(self, geometry: EpochGeometry, broadcast: Broadcast, mode: Mode) -> SatelliteResults:
        given = geometry, self.service, broadcast, self._store, mode, self._settings
        return corrected_ranges(*given)[1]

    def solve(self, geometry: EpochGeometry, geo: Geo) -> Solution:
        return self._by_broadcast(geometry, geo, self._in_mode)

    def levels(self, geometry: EpochGeometry, geo: Geo) -> EpochResults:
        """Returns what `solve` says of ideal users' levels and service, and spares all the rest."""
        return self._by_broadcast(geometry, geo, self._levels_in_mode).epochs

    def _by_broadcast(self, geometry: EpochGeometry, geo: Geo, in_mode: _InMode) -> Solution:
        spans = list(geo.spans(geometry.epochs.time_ns))
        if len(spans) == 1:
            return self._in_best_mode(geometry, spans[0][0], in_mode)
        # Epochs are in order of time, so the spans follow one another.
        parts = (self._in_best_mode(geometry.select(at), each, in_mode) for each, at in spans)
        return Solution.join(parts)

    def _in_best_mode(
        self, geometry: EpochGeometry, broadcast: Broadcast, in_mode: _InMode
    ) -> Solution:
        if self._mode == "npa":
            return in_mode(geometry, broadcast, Mode.NPA)
        solution = in_mode(geometry, broadcast, Mode.PA)
        epochs = solution.epochs
        at = np.flatnonzero((epochs.service == Service.NONE) & (epochs.limited_by > _OF_THE_LINK))
        if self._mode == "auto" and len(at):
            fallback = in_mode(geometry.select(at), broadcast, Mode.NPA)
            serves = fallback.epochs.service > Service.NONE
            # What keeps it at NPA is what stopped precision approach.
            fallback.epochs.limited_by[serves] = epochs.limited_by[at[serves]]
            overlay(solution, geometry, at, fallback, serves | (epochs.mode[at] == 0))
        return solution

    def _levels_in_mode(
        self, geometry: EpochGeometry, broadcast: Broadcast, mode: Mode
    ) -> Solution:
        given = geometry, self.service, broadcast, self._store, mode, self._settings
        sats, epochs = corrected_ranges(*given, levels_only=True)[0], len(geometry.epochs)
        rows = sats.direction_enu, 0.0, sats.sigma_total_m, CLOCK_OF.take(sats.sat), sats.used
        fit = LeastSquares(epochs, geometry.observations.epoch, *rows)
        levels, _ = _levels(geometry, sats, fit, np.zeros(epochs, bool), broadcast, mode)
        return Solution(EpochResults(**levels))

    def _in_mode(
        self, geometry: EpochGeometry, broadcast: Broadcast, mode: Mode, moves: int = _MOVES
    ) -> Solution:
        sats = self.ranges(geometry, broadcast, mode)
        fit = fit_used(sats, geometry.observations.epoch, len(geometry.epochs), sats.sigma_total_m)
        position_m = geometry.linearisation.ecef_m + geometry.linearisation.from_local(fit.offset_m)
        reach_m = np.where(np.isnan(geometry.known_m[:, 0]), _LINEAR_REACH_M, _KNOWN_REACH_M)
        adrift = geodesy.norm(fit.offset_m) > reach_m
        solution = _solution(geometry, sats, fit, position_m, adrift, broadcast, mode)

        at = np.flatnonzero(adrift & near_earth(position_m))
        if len(at) and moves:
            moved = geometry.select(at).linearised_at(position_m[at])
            again = self._in_mode(moved, broadcast, mode, moves - 1)
            overlay(solution, geometry, at, again, np.ones(len(at), bool))
        return solution


def _levels(
    geometry: EpochGeometry,
    sats: SatelliteResults | Ranges,
    fit: LeastSquares,
    adrift: Bools,
    broadcast: Broadcast,
    mode: Mode,
) -> tuple[dict[str, Any], Bools]:
    """Returns the columns of `EpochResults` that need no position, and which epochs are solved."""
    unplaced = geometry.measured & np.isnan(fit.offset_m[:, 0])
    solved = ~np.isnan(fit.sigma_up_m) & ~adrift & ~unplaced
    blank = np.where(solved, 1.0, np.nan)
    hpl_m, vpl_m = (level_m * blank for level_m in protection_levels_m(fit, mode))
    service, limited_by = best_service(hpl_m, vpl_m, mode)
    if not solved.all():
        link, _ = broadcast.link_status(geometry.epochs.time_ns)
        cause = _causes(geometry, sats, fit.count, adrift, link)
        limited_by = np.where(solved, limited_by, cause)
    columns = {
        "time_ns": geometry.epochs.time_ns,
        "receiver": geometry.epochs.receiver,
        "n_used": fit.count * solved,
        "hpl_m": hpl_m,
        "vpl_m": vpl_m,
        "service": service,
        "limited_by": limited_by,
        "mode": solved * mode.value,
        "geo": np.array(broadcast.geo),
        "test_mode": geometry.epochs.time_ns >= broadcast.in_test_ns,
    }
    return columns, solved


def _solution(
    geometry: EpochGeometry,
    sats: SatelliteResults,
    fit: LeastSquares,
    position_m: Floats,
    adrift: Bools,
    broadcast: Broadcast,
    mode: Mode,
) -> Solution:
    levels, solved = _levels(geometry, sats, fit, adrift, broadcast, mode)
    blank = np.where(solved, 1.0, np.nan)
    if not solved.all():
        idle = sats.used & ~solved[geometry.observations.epoch]
        sats.used[idle], sats.reason[idle] = False, Reason.TOO_FEW_SATELLITES

    position_m = position_m * blank[:, None]
    error_m = fit.offset_m * blank[:, None]
    _refer_to_known_position(geometry, sats, position_m, error_m)
    lat_deg, lon_deg, height_m = geodesy.to_geodetic(position_m)
    epochs = EpochResults(
        **levels,
        east_m=error_m[:, 0],
        north_m=error_m[:, 1],
        up_m=error_m[:, 2],
        lat_deg=lat_deg,
        lon_deg=lon_deg,
        height_m=height_m,
        clock_m=fit.clock_m * blank,
        linearisation_m=geometry.linearisation.ecef_m.copy(),  # `overlay` writes into it
        sum_of_squares=fit.unexplained((0, 1, 2)) * blank,
    )
    return Solution(epochs, sats)


def _refer_to_known_position(
    geometry: EpochGeometry, sats: SatelliteResults, position_m: Floats, error_m: Floats
) -> None:
    """Restates errors and residuals against the known position, if linearised elsewhere."""
    away = ~(geometry.linearisation.ecef_m == geometry.known_m).all(axis=1)
    if not away.any():
        return
    known, epoch = Places.at(geometry.known_m), geometry.observations.epoch
    error_m[away] = known.to_local(position_m - known.ecef_m)[away]
    at = np.flatnonzero(away[epoch])
    sat_m, users = sats.sat_position_m[at], known[epoch[at]]
    distance_m = geodesy.norm(sat_m - users.ecef_m)
    point_m = geometry.linearisation.ecef_m[epoch[at]]
    sats.prefit_residual_m[at] += geodesy.norm(sat_m - point_m) - distance_m
    stated = ~np.isnan(distance_m)
    direction = users.to_local(sat_m - users.ecef_m) / distance_m[:, None]
    sats.direction_enu[at[stated]] = direction[stated]


def _causes(
    geometry: EpochGeometry,
    sats: SatelliteResults | Ranges,
    count: Ints,
    adrift: Bools,
    link: Array,
) -> Array:
    """Says why each epoch would have no solution: mostly, what keeps the most satellites out."""
    epochs, epoch = len(count), geometry.observations.epoch
    core = is_gps(sats.sat) | is_galileo(sats.sat)
    used = np.flatnonzero(sats.used)
    needed = satellites_needed(epoch[used], CLOCK_OF.take(sats.sat[used]), epochs)
    # Few of the reasons occur, so only those get a column.
    reason, epoch = sats.reason[core].astype(np.int64), epoch[core]
    occurs = np.bincount(reason, minlength=len(Reason)) > 0
    occurs[[0, Reason.BELOW_ELEVATION_MASK, Reason.NONE]] = True
    kinds, place = np.flatnonzero(occurs), np.cumsum(occurs) - 1
    tally = np.bincount((place * epochs)[reason] + epoch, minlength=len(kinds) * epochs)
    tally = tally.reshape(len(kinds), epochs)
    sighted = tally.sum(axis=0)
    tally[place[Reason.BELOW_ELEVATION_MASK]] = 0
    in_view = tally.sum(axis=0)
    choices: list[tuple[Bools, Array | Reason]] = [
        (link != Reason.NONE, link),
        (adrift, Reason.NO_CONVERGENCE),
        (count >= needed, Reason.BAD_GEOMETRY),
        (~geometry.measured & (sighted < MIN_SATELLITES), Reason.NO_EPHEMERIS),
        (sighted == 0, Reason.NO_MEASUREMENTS),
        (in_view < needed, Reason.TOO_FEW_SATELLITES),
    ]
    commonest = kinds[tally[:-1].argmax(axis=0)]
    return np.select([where for where, _ in choices], [cause for _, cause in choices], commonest)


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

    def solve(self, geometry: EpochGeometry, geos: Sequence[Geo]) -> Solution:
        """`geos` is in order of PRN, which settles a tie."""
        receiver = geometry.epochs.receiver
        prns = [geo.prn for geo in geos]
        usual = int(self._in_use[receiver[0]])
        first = prns.index(usual) if usual in prns else 0
        solution = self._user.solve(geometry, geos[first])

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
                rivals[index] = self._user.solve(geometry.select(at), geo)
                ranks[index, at] = _rank(rivals[index].epochs)

        chosen = np.full(len(receiver), first)
        for each in set(receiver[at].tolist()):
            own = np.flatnonzero(receiver == each)
            start = prns.index(self._in_use[each]) if self._in_use[each] else -1
            chosen[own] = _follow(ranks[:, own], start)
            self._in_use[each] = prns[chosen[own[-1]]] if chosen[own[-1]] >= 0 else 0
        for index, rival in rivals.items():
            overlay(solution, geometry, at, rival, chosen[at] == index)
        solution.epochs.geo[chosen < 0] = 0
        return solution


def _follow(ranks: Ints, current: int) -> Ints:
    """Returns the GEO in use at each epoch, given their ranks. It is -1 until one is heard."""
    best = ranks.max(axis=0)
    chosen, start = np.empty(len(best), np.int64), 0
    while True:
        chosen[start:] = current
        beaten = best[start:] > (ranks[current, start:] if current >= 0 else _UNHEARD)
        if not beaten.any():
            return chosen
        start += int(beaten.argmax())
        current = int(ranks[:, start].argmax())

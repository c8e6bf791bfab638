"""The user's position, protection levels and service from one GEO."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from monitor import events, geodesy
from monitor.geodesy import Places
from monitor.navigation import GpsNavigation
from monitor.reasons import Reason
from monitor.results import EpochResults, Event, SatelliteResults, Solution
from monitor.sbas.broadcast import Broadcast
from monitor.sbas.geo import Geo
from monitor.sbas.indices import Mode
from monitor.sbas.log import BroadcastLog, log_of
from monitor.sbas.messages import Messages
from monitor.settings import UserSettings
from monitor.signals import is_galileo, is_gps, is_sbas
from monitor.table import Array, Bools, Floats, Ints
from monitor.user.least_squares import MIN_SATELLITES, LeastSquares
from monitor.user.levels import Service, best_service, protection_levels_m
from monitor.user.ranges import corrected_ranges, link_reasons
from monitor.user.sky import Sky, near_earth
from monitor.user.system_clocks import satellites_needed

# A solution this far from its anchor is worked out again from there. Ten metres of height move
# the troposphere by 3 mm; a stated position is kept for longer, so that errors stay linear.
_ANCHOR_REACH_M = 10.0
_KNOWN_REACH_M = 100.0
_ANCHOR_MOVES = 5
#: Reasons up to this one stop every mode alike.
_OF_THE_LINK = Reason.MESSAGES_LOST


def overlay(base: Solution, sky: Sky, epochs: Ints, other: Solution, picked: Bools) -> None:
    """Write the picked epochs of `other`, which solves `epochs` of the sky, into `base`."""
    taken = np.zeros(len(sky.epochs), bool)
    taken[epochs] = True
    rows = np.flatnonzero(taken[sky.sightings.epoch])
    taken[epochs] = picked
    row_picked = taken[sky.sightings.epoch[rows]]
    base.epochs.put(epochs[picked], other.epochs[picked])
    base.satellites.put(rows[row_picked], other.satellites[row_picked])


class User:
    """An airborne receiver that follows the broadcast, and nothing else.

    This one is on L1. Another says what it tracks, holds of a GEO, and makes of each range; the
    choice of mode, the solution and its causes are the same for all.
    """

    #: What the broadcast calls the issue of its mask.
    MASK_ISSUE = "IODP"

    def __init__(self, settings: UserSettings, gps: GpsNavigation) -> None:
        self._settings = settings
        self._gps = gps

    @property
    def ranges_on_geo(self) -> bool:
        return self._settings.geo_ranging

    def tracks(self, sat: Array) -> Bools:
        return is_gps(sat) | is_sbas(sat)

    def new_broadcast(self, geo: int, before_alarm: Any = None) -> Any:
        return Broadcast(geo, before_alarm)

    def news(
        self, broadcasts: list[Any], received: Messages, after_ns: int
    ) -> tuple[BroadcastLog, Iterator[Event]]:
        """What one GEO made known after a time. `received` is what has come since."""
        log = BroadcastLog.join(log_of(each, received, after_ns) for each in broadcasts)
        return log, events.udrei_events(log.udreis)

    def fit(
        self, sats: SatelliteResults, epoch: Ints, epochs: int, sigma_m: Floats
    ) -> LeastSquares:
        """The fit of the satellites in use, under given weights."""
        at = np.flatnonzero(sats.used)
        rows = sats.direction_enu.take(at, 0), sats.prefit_residual_m[at], sigma_m[at]
        return LeastSquares(epochs, epoch[at], *rows)

    def _ranges(self, sky: Sky, broadcast: Any, mode: Mode) -> SatelliteResults:
        return corrected_ranges(sky, broadcast, self._gps, mode, self._settings)

    def _dual_columns(self, sky: Sky, sats: SatelliteResults, mode: Mode) -> Floats | None:
        """`EpochResults.dual`, while the residuals are still those at the anchors."""
        return None

    def solve(self, sky: Sky, geo: Geo) -> Solution:
        spans = list(geo.spans(sky.epochs.time_ns))
        if len(spans) == 1:
            return self._in_best_mode(sky, spans[0][0])
        # Epochs are in order of time, so the spans follow one another.
        return Solution.join(self._in_best_mode(sky.select(at), each) for each, at in spans)

    def _in_best_mode(self, sky: Sky, broadcast: Broadcast) -> Solution:
        if self._settings.mode == "npa":
            return self._in_mode(sky, broadcast, Mode.NPA)
        solution = self._in_mode(sky, broadcast, Mode.PA)
        epochs = solution.epochs
        at = np.flatnonzero((epochs.service == Service.NONE) & (epochs.limited_by > _OF_THE_LINK))
        if self._settings.mode == "auto" and len(at):
            fallback = self._in_mode(sky.select(at), broadcast, Mode.NPA)
            serves = fallback.epochs.service > Service.NONE
            # What keeps it at NPA is what stopped precision approach.
            fallback.epochs.limited_by[serves] = epochs.limited_by[at[serves]]
            overlay(solution, sky, at, fallback, serves | (epochs.mode[at] == 0))
        return solution

    def _in_mode(
        self, sky: Sky, broadcast: Broadcast, mode: Mode, moves: int = _ANCHOR_MOVES
    ) -> Solution:
        sats = self._ranges(sky, broadcast, mode)
        dual = self._dual_columns(sky, sats, mode)
        fit = self.fit(sats, sky.sightings.epoch, len(sky.epochs), sats.sigma_total_m)
        position_m = sky.anchors.ecef_m + sky.anchors.from_local(fit.offset_m)
        reach_m = np.where(np.isnan(sky.known_m[:, 0]), _ANCHOR_REACH_M, _KNOWN_REACH_M)
        adrift = geodesy.norm(fit.offset_m) > reach_m
        solution = _solution(sky, sats, fit, position_m, adrift, broadcast, mode)
        if dual is not None:
            solution.epochs.dual[:] = dual

        at = np.flatnonzero(adrift & near_earth(position_m))
        if len(at) and moves:
            moved = sky.select(at).anchored_at(position_m[at])
            again = self._in_mode(moved, broadcast, mode, moves - 1)
            overlay(solution, sky, at, again, np.ones(len(at), bool))
        return solution


def _solution(
    sky: Sky,
    sats: SatelliteResults,
    fit: LeastSquares,
    position_m: Floats,
    adrift: Bools,
    broadcast: Broadcast,
    mode: Mode,
) -> Solution:
    epoch = sky.sightings.epoch
    solved = ~np.isnan(fit.sigma_up_m) & ~adrift & ~(sky.measured & np.isnan(position_m[:, 0]))
    blank = np.where(solved, 1.0, np.nan)
    hpl_m, vpl_m = (level_m * blank for level_m in protection_levels_m(fit, mode))
    service, limited_by = best_service(hpl_m, vpl_m, mode)
    if not solved.all():
        cause = _causes(
            sky, sats, fit.count, adrift, link_reasons(broadcast, sky.epochs.time_ns)[0]
        )
        limited_by = np.where(solved, limited_by, cause)
        idle = sats.used & ~solved[epoch]
        sats.used[idle], sats.reason[idle] = False, Reason.TOO_FEW_SATELLITES

    position_m = position_m * blank[:, None]
    error_m = fit.offset_m * blank[:, None]
    sats.anchor_residual_m[:] = sats.prefit_residual_m
    _refer_to_known_position(sky, sats, position_m, error_m)
    lat_deg, lon_deg, height_m = geodesy.to_geodetic(position_m)
    epochs = EpochResults(
        time_ns=sky.epochs.time_ns,
        receiver=sky.epochs.receiver,
        n_used=fit.count * solved,
        hpl_m=hpl_m,
        vpl_m=vpl_m,
        east_m=error_m[:, 0],
        north_m=error_m[:, 1],
        up_m=error_m[:, 2],
        service=service,
        limited_by=limited_by,
        mode=solved * mode.value,
        geo=np.array(broadcast.geo),
        test_mode=sky.epochs.time_ns >= broadcast.in_test_ns,
        lat_deg=lat_deg,
        lon_deg=lon_deg,
        height_m=height_m,
        clock_m=fit.clock_m * blank,
        sum_of_squares=fit.unexplained((0, 1, 2)) * blank,
    )
    return Solution(epochs, sats)


def _refer_to_known_position(
    sky: Sky, sats: SatelliteResults, position_m: Floats, error_m: Floats
) -> None:
    """Where the anchor is not the stated position, restate errors and residuals against that."""
    away = ~(sky.anchors.ecef_m == sky.known_m).all(axis=1)
    if not away.any():
        return
    known, epoch = Places.at(sky.known_m), sky.sightings.epoch
    error_m[away] = known.to_local(position_m - known.ecef_m)[away]
    at = np.flatnonzero(away[epoch])
    sat_m, users = sats.sat_position_m[at], known[epoch[at]]
    distance_m = geodesy.norm(sat_m - users.ecef_m)
    sats.prefit_residual_m[at] += geodesy.norm(sat_m - sky.anchors.ecef_m[epoch[at]]) - distance_m
    stated = ~np.isnan(distance_m)
    direction = users.to_local(sat_m - users.ecef_m) / distance_m[:, None]
    sats.direction_enu[at[stated]] = direction[stated]


def _causes(sky: Sky, sats: SatelliteResults, count: Ints, adrift: Bools, link: Array) -> Array:
    """Why each epoch would have no solution: mostly, what keeps the most satellites out."""
    epochs, kinds = len(count), len(Reason)
    galileo = is_galileo(sats.sat)
    core = is_gps(sats.sat) | galileo
    needed = satellites_needed(sky.sightings.epoch[sats.used], galileo[sats.used], epochs)
    at = np.flatnonzero(core & (sats.reason != Reason.BELOW_ELEVATION_MASK))
    codes = sky.sightings.epoch[at] * kinds + sats.reason[at]
    tally = np.bincount(codes, minlength=epochs * kinds).reshape(epochs, kinds)
    in_view = tally.sum(axis=1)
    sighted = np.bincount(sky.sightings.epoch[core], minlength=epochs)
    choices: list[tuple[Bools, Array | Reason]] = [
        (link != Reason.NONE, link),
        (adrift, Reason.NO_CONVERGENCE),
        (count >= needed, Reason.BAD_GEOMETRY),
        (~sky.measured & (sighted < MIN_SATELLITES), Reason.NO_EPHEMERIS),
        (sighted == 0, Reason.NO_MEASUREMENTS),
        (in_view < needed, Reason.TOO_FEW_SATELLITES),
    ]
    commonest = tally[:, : Reason.NONE].argmax(axis=1)
    return np.select([where for where, _ in choices], [cause for _, cause in choices], commonest)

"""The position from GPS L1 alone, with the broadcast orbits, clocks and ionosphere."""

from typing import NamedTuple

import numpy as np

from monitor.gnss import atmosphere, geodesy, gpstime
from monitor.gnss.constants import SPEED_OF_LIGHT_M_S
from monitor.gnss.ephemeris import FIT_NS, EphemerisStore, lines_of_sight
from monitor.gnss.geodesy import Places
from monitor.gnss.signals import is_gps
from monitor.gnss.table import Bools, Floats, Ints
from monitor.settings import UserSettings
from monitor.user import protection_levels, smoothing
from monitor.user.geometry import EpochGeometry, near_earth
from monitor.user.least_squares import LeastSquares

#: The upper end of the best URA class. It also stands in where a file gives no URA.
LEAST_URA_M = 2.4
#: A solution this far from its linearisation point is worked out again from there.
_REACH_M = 100.0
_MOST_STEPS = 4


class StandAloneSolution(NamedTuple):
    #: By epoch, in ECEF. It is NaN where there is no solution.
    position_m: Floats
    fit: LeastSquares
    #: The observations in the fit. The columns that follow are theirs.
    rows: Ints
    direction_enu: Floats
    residual_m: Floats
    sigma_m: Floats


def solve_stand_alone(
    geometry: EpochGeometry, store: EphemerisStore, settings: UserSettings, allowed: Bools
) -> StandAloneSolution:
    """Solves each epoch with those of the allowed observations that are of healthy GPS satellites.

    A range's variance is the sum of those of its URA, the broadcast ionosphere model, the
    troposphere and the receiver, as in RTCA DO-229, appendix J.
    """
    seen, sets = geometry.observations, store.sets
    age_ns = geometry.epochs.time_ns[seen.epoch] - sets.time_ns[seen.ephemeris]
    usable = allowed & is_gps(seen.sat) & ~np.isnan(seen.smoothed_m) & (seen.ephemeris > 0)
    usable &= (sets.health[seen.ephemeris] == 0) & (np.abs(age_ns) <= FIT_NS)
    places, rows = geometry.linearisation, np.flatnonzero(usable)
    for _ in range(_MOST_STEPS):
        solution = _step(geometry, rows, places, store, settings)
        far = geodesy.norm(solution.fit.offset_m) > _REACH_M
        if not (moved := far & near_earth(solution.position_m)).any():
            break
        places = Places.at(np.where(moved[:, None], solution.position_m, places.ecef_m))
    solution.position_m[far] = np.nan
    return solution


def _step(
    geometry: EpochGeometry,
    rows: Ints,
    places: Places,
    store: EphemerisStore,
    settings: UserSettings,
) -> StandAloneSolution:
    seen, epoch_ns = geometry.observations[rows], geometry.epochs.time_ns
    users, time_ns = places[seen.epoch], epoch_ns[seen.epoch]
    _, distance_m, _, direction = lines_of_sight(seen.position_m, places, seen.epoch)
    elevation_deg = geodesy.elevation_deg(direction)

    slant, day = atmosphere.mapping(direction[:, 2]), gpstime.day_of_year(epoch_ns)
    tropo_m = atmosphere.zenith_delay_m(places.lat_deg, places.height_m, day)[seen.epoch] * slant
    terms = *store.klobuchar(time_ns), atmosphere.pierce_points(users, direction)
    iono_m, sigmas_iono_m = atmosphere.broadcast_ionosphere(users, direction, time_ns, *terms)
    residual_m = seen.smoothed_m + SPEED_OF_LIGHT_M_S * seen.clock_s - iono_m - tropo_m - distance_m
    sigma_air_m = protection_levels.sigma_air_m(
        elevation_deg, np.zeros(len(seen), bool), settings.airborne_noise
    )
    sigma_m = protection_levels.root_sum_square(
        np.fmax(store.sets.ura_m[seen.ephemeris], LEAST_URA_M),
        sigmas_iono_m.max(axis=0),
        atmosphere.SIGMA_ZENITH_M * slant,
        sigma_air_m * smoothing.startup_inflation(seen.smoothing_s, seen.smoothing_samples),
    )
    allowed = ~np.isin(seen.sat, settings.excluded)
    at = np.flatnonzero(allowed & (elevation_deg >= settings.elevation_mask_deg))
    used = direction[at], residual_m[at], sigma_m[at]
    fit = LeastSquares(len(epoch_ns), seen.epoch[at], *used)
    return StandAloneSolution(places.ecef_m + places.from_local(fit.offset_m), fit, rows[at], *used)

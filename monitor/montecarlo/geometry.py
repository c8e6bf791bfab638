"""Where a user is, and what it sees in a day."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from monitor import gpstime
from monitor.constants import WGS84_SEMI_MAJOR_M
from monitor.geodesy import Places, elevation_deg, norm, to_ecef
from monitor.montecarlo.model import Model
from monitor.orbits import gps_orbit
from monitor.receivers import STATION_MASK_DEG
from monitor.records import Ephemerides
from monitor.table import Bools, Floats, Ints, Table, column
from monitor.user.least_squares import LeastSquares
from monitor.volume.area import inside
from monitor.world.space import GEO_RADIUS_M

#: Places are tried this many at a time, which costs no more than one.
_TRIED = 8


class Scene(NamedTuple):
    almanac: Ephemerides
    stations: Places
    #: Of the region of the users: latitudes and longitudes, with shape (corners, 2).
    outline_deg: Floats


@dataclass(frozen=True, eq=False)
class Rays(Table):
    """The satellites in view of one user, in order of geometry."""

    geometry: Ints = column(np.int64)
    direction: Floats = column(np.float64, 3)
    elevation_deg: Floats = column()
    is_gps: Bools = column(np.bool_)
    #: From the user to the nearest station that sees the satellite. Infinite if none does.
    baseline_km: Floats = column()

    def corrected(self) -> "Rays":
        return self[np.isfinite(self.baseline_km)]

    def count(self, geometries: int) -> Ints:
        return np.bincount(self.geometry, minlength=geometries)

    def vdop(self, geometries: int) -> Floats:
        """NaN without a solution."""
        ones = np.ones(len(self))
        return LeastSquares(geometries, self.geometry, self.direction, ones, ones).sigma_up_m


def draw_users(randoms: Sequence[Generator], scene: Scene) -> Places:
    """One from each generator, uniform in latitude and longitude as in the paper."""
    outline_deg = scene.outline_deg
    box_deg = outline_deg.min(axis=0), outline_deg.max(axis=0)
    found_deg, waiting = np.empty((len(randoms), 2)), np.arange(len(randoms))
    while len(waiting):
        tried = np.array(
            [randoms[each].uniform(*box_deg, (_TRIED, 2)) for each in waiting.tolist()]
        )
        within = inside(outline_deg, *tried.reshape(-1, 2).T).reshape(-1, _TRIED)
        found_deg[waiting] = tried[np.arange(len(waiting)), within.argmax(axis=1)]
        waiting = waiting[~within.any(axis=1)]
    return Places.at(to_ecef(found_deg[:, 0], found_deg[:, 1], 0))


def draw_rays(random: Generator, scene: Scene, model: Model, user: Places) -> Rays:
    """From a random time of day on, with random outages."""
    since_s = random.uniform(0, gpstime.DAY_S) + model.step_s * np.arange(model.geometries)
    sats_m = _satellites_m(scene.almanac, model.geos_lon_deg, since_s)
    is_gps = np.arange(sats_m.shape[1]) < len(scene.almanac)
    out = is_gps & (random.random(sats_m.shape[:2]) < model.outage_probability)

    direction = _direction(user, sats_m)
    elevation = elevation_deg(direction)
    geometry, sat = seen = np.nonzero((elevation >= model.elevation_mask_deg) & ~out)
    tracked = elevation_deg(_direction(scene.stations, sats_m[seen][:, None])) >= STATION_MASK_DEG
    baselines_km = np.where(tracked, chord_km(user.ecef_m, scene.stations.ecef_m), np.inf)
    return Rays(geometry, direction[seen], elevation[seen], is_gps[sat], baselines_km.min(axis=1))


def chord_km(from_m: Floats, to_m: Floats) -> Floats:
    """Between points on the ground, as in the live isolation algorithm.

    Up to 1,500 km that is within 0.3% of the arc.
    """
    return norm(from_m - to_m) / 1000


def _direction(places: Places, sats_m: Floats) -> Floats:
    line_m = sats_m - places.ecef_m
    return places.to_local(line_m / norm(line_m)[..., None])


def _satellites_m(almanac: Ephemerides, geos_lon_deg: list[float], since_s: Floats) -> Floats:
    """Shape: (times, GPS satellites and then GEOs, 3)."""
    times, count = len(since_s), len(almanac)
    time_ns = almanac.time_ns.max() + (since_s * gpstime.SECOND_NS).astype(np.int64)
    gps_m = gps_orbit(almanac[np.tile(np.arange(count), times)], time_ns.repeat(count)).position_m
    geos_m = to_ecef(0.0, geos_lon_deg, GEO_RADIUS_M - WGS84_SEMI_MAJOR_M)
    return np.hstack([gps_m.reshape(times, count, 3), np.tile(geos_m, (times, 1, 1))])

"""A stand-in for the ground segment: the truth, with errors at a stated share of its bounds.

It measures nothing, so it neither corrects a fault nor alerts. Its indices come from simple rules
of geometry, which are ours and not those of any real system.
"""

from typing import NamedTuple

import numpy as np

from monitor.gnss.constants import SPEED_OF_LIGHT_M_S
from monitor.gnss.ephemeris import gps_orbit
from monitor.gnss.geodesy import Places, dot, norm, to_ecef, wrap_longitude_deg
from monitor.gnss.gpstime import SECOND_NS
from monitor.gnss.records import STATION_MASK_DEG, Position
from monitor.gnss.signals import SAT_LIMIT, is_galileo, is_sbas
from monitor.gnss.table import Array, Floats, Ints
from monitor.sbas import indices
from monitor.sbas.l1 import igp
from monitor.sbas.l1.content import (
    IODE_DELAY_S,
    T0_STEP_S,
    GeoOrbit,
    GridMask,
    LongTerm,
    ServiceRegion,
)
from monitor.sbas.l1.manners import Manner
from monitor.sbas.l5.geo_ephemeris import GeoElements
from monitor.simulation.atmosphere import Ionosphere, Waves, zenith_ecef
from monitor.simulation.constellation import Space
from monitor.simulation.randomness import Randomness

#: The best UDREI from so many stations in view on.
_UDREI_BY_STATIONS = {0: indices.UDREI_NOT_MONITORED, 4: 11, 6: 8, 9: 6, 12: 5}
GEO_UDREI = 10
_UDREI_STEP_S = 60
#: The angle at the Earth's centre between a GPS satellite and a station that sees it at the mask.
_FOOTPRINT_RAD = np.radians(71.2)
#: The best GIVEI from this distance to the nearest station on.
_GIVEI_BY_DISTANCE_M = {0: 0, 700e3: 10, 1000e3: 11, 1300e3: 12, 1700e3: 13}
#: Under the equatorial crest σ_GIVE is at least this share of the crest's delay.
_CREST_SIGMA_SHARE = 0.3
#: How far the shape of a satellite's MT28 departs from a sphere.
_COVARIANCE_SKEW = 0.3
_RATE_SPAN_S = 128
_CLOCK_ERROR_SPAN_S = 600
_GRID_ERROR_WAVELENGTH_M, _GRID_ERROR_PERIOD_S = 3e6, 3600
_LOCAL_REACH_DEG = (20, 30)


class Coverage(NamedTuple):
    """Says where a service has its stations, grid points and users."""

    stations: Places
    grid: GridMask
    region: ServiceRegion


def station_lattice(area: ServiceRegion) -> Places:
    """Spread 36 stations evenly over an area."""
    lat_deg, lon_deg = np.meshgrid(
        np.linspace(area.south_deg, area.north_deg, 6), np.linspace(area.west_deg, area.east_deg, 6)
    )
    return Places.at(to_ecef(np.clip(lat_deg.ravel(), -89, 89), lon_deg.ravel(), 0))


def givei_by_distance(grid: GridMask, stations: Places) -> GridMask:
    """Raise the floor of each point by its distance from the nearest station."""
    apart_m = norm(to_ecef(*igp.position_deg(grid.point), 0)[:, None] - stations.ecef_m)
    by_distance = _stepped(_GIVEI_BY_DISTANCE_M, apart_m.min(axis=1))
    return grid.with_columns(givei_floor=np.maximum(by_distance, grid.givei_floor))


def coverage_around(centre: Position, best_givei: int) -> Coverage:
    """Return a lattice of stations around a place, and the grid points over them."""
    middle_deg, reach_deg = np.array(centre[:2]), 0.75 * np.array(_LOCAL_REACH_DEG)
    area = ServiceRegion(*(middle_deg - reach_deg), *(middle_deg + reach_deg))
    stations = station_lattice(area)
    band, number = np.nonzero(igp.BAND_POINT != igp.NO_POINT)
    lat_deg, lon_deg = igp.position_deg(igp.BAND_POINT[band, number])
    near = np.abs(lat_deg - centre.lat_deg) <= _LOCAL_REACH_DEG[0]
    near &= np.abs(wrap_longitude_deg(lon_deg - centre.lon_deg)) <= _LOCAL_REACH_DEG[1]
    # Bands 9 and 10 hold all points from 60° on.
    near &= (band >= 9) | (np.abs(lat_deg) < 60)
    grid = givei_by_distance(GridMask(band[near], number[near], np.array(best_givei)), stations)
    south_deg, north_deg = np.clip([area.south_deg, area.north_deg], -90, 90)
    west_deg, east_deg = wrap_longitude_deg(np.array([area.west_deg, area.east_deg]))
    return Coverage(stations, grid, ServiceRegion(south_deg, west_deg, north_deg, east_deg))


def _stepped(table: dict[float, int] | dict[int, int], values: Array) -> Ints:
    return np.array(list(table.values()))[np.searchsorted(list(table), values, side="right") - 1]


def _cos_between(a: Floats, b: Floats) -> Floats:
    return np.clip(dot(a, b) / (norm(a) * norm(b)), -1, 1)


class Ground:
    """Look-ups take GPS seconds, and as many satellites or rows of the grid mask."""

    def __init__(
        self,
        space: Space,
        ionosphere: Ionosphere,
        coverage: Coverage,
        manner: Manner,
        first_s: int,
        error_share: float,
        randomness: Randomness,
    ) -> None:
        #: Those of the L1 service, which knows no Galileo.
        self.sats, self.grid = space.sats[~is_galileo(space.sats)], coverage.grid
        self._space, self._ionosphere, self._stations = space, ionosphere, coverage.stations
        self._manner, self._first_s = manner, first_s
        self._share, self._randomness = error_share, randomness
        self._grid_error = Waves("grid", _GRID_ERROR_WAVELENGTH_M, _GRID_ERROR_PERIOD_S, randomness)
        self._lat_deg, self._lon_deg = igp.position_deg(self.grid.point)
        self._middle_m = self._stations.ecef_m.mean(axis=0)
        spread_rad = np.arccos(_cos_between(self._stations.ecef_m, self._middle_m)).mean()
        self._reach_rad = _FOOTPRINT_RAD + spread_rad

    def fast(self, second: Ints, sat: Array) -> tuple[Floats, Ints]:
        """Return the correction in metres, and the UDREI."""
        step, into_s = np.divmod(second, _UDREI_STEP_S)
        udrei = self._udrei(step + np.array([[-1], [0], [1]]), sat)
        # The error's size moves between steps without a jump, and follows the smaller bound.
        sigma_m = indices.SIGMA_UDRE_M[np.minimum(udrei, indices.UDREI_PRECISION_LIMIT)]
        early_m, late_m = np.minimum(sigma_m[:2], sigma_m[1:])
        size_m = self._share * (early_m + (late_m - early_m) * into_s / _UDREI_STEP_S)
        error_m = size_m * self._randomness.wander("UDRE", sat, second, _CLOCK_ERROR_SPAN_S)
        return self._space.fast_clock_m(sat, second) + error_m, udrei[1]

    def _udrei(self, step: Ints, sat: Array) -> Ints:
        keys, back = np.unique(step * SAT_LIMIT + sat, return_inverse=True)
        second, sat = keys // SAT_LIMIT * _UDREI_STEP_S, keys % SAT_LIMIT
        of_geo = GEO_UDREI if self._manner.geo_ranges else indices.UDREI_NOT_MONITORED
        udrei, at = np.full(len(keys), of_geo), np.flatnonzero(~is_sbas(sat))
        second, sat, gps = second[at], sat[at], self._space.core

        position_m = gps.orbit(sat, second * SECOND_NS).position_m
        line_m = position_m[:, None] - self._stations.ecef_m
        up = self._stations.from_local(np.array([0.0, 0.0, 1.0]))
        in_view = dot(line_m, up) > np.sin(np.radians(STATION_MASK_DEG)) * norm(line_m)
        # Until the corrections for a sound set have had time to arrive, it is not monitored.
        held_s = np.maximum(second - IODE_DELAY_S - indices.SLOW_LIMITS.pa_s, self._first_s)
        steady = gps.is_steady(sat, held_s) & gps.is_steady(sat, second + _UDREI_STEP_S)
        by_stations = _stepped(_UDREI_BY_STATIONS, in_view.sum(axis=1) * steady)
        udrei[at] = np.maximum(by_stations, self._udrei_by_shares(position_m))
        return udrei[back].reshape(step.shape)

    def _udrei_by_shares(self, position_m: Floats) -> Ints:
        """Each UDREI has a ring of the network's sky as large as its share, the best innermost."""
        inside = (1 - _cos_between(position_m, self._middle_m)) / (1 - np.cos(self._reach_rad))
        udreis, shares = zip(*self._manner.udrei_shares.items(), strict=True)
        return np.array(udreis)[np.searchsorted(np.cumsum(shares)[:-1], inside)]

    def long_term(self, second: Ints, sat: Array) -> LongTerm:
        """Return the long-term corrections of GPS and Galileo satellites."""
        gps = self._space.core
        sets = gps.sets[gps.row_on_air(sat, np.maximum(second - IODE_DELAY_S, self._first_s))]

        def offsets_m(time_s: Ints) -> Floats:
            position_m, clock_m = self._space.slow_core(sat, time_s)
            sent = gps_orbit(sets, time_s * SECOND_NS)
            clock_m -= SPEED_OF_LIGHT_M_S * sent.clock_s
            return np.column_stack([position_m - sent.position_m, clock_m])

        t0_s = second - second % T0_STEP_S
        offset_m = offsets_m(t0_s)
        rate_m_s = (offsets_m(t0_s + _RATE_SPAN_S) - offset_m) / _RATE_SPAN_S
        clock_s, drift_s_s = np.array([offset_m[:, 3], rate_m_s[:, 3]]) / SPEED_OF_LIGHT_M_S
        return LongTerm(sets.iodc, t0_s, offset_m[:, :3], rate_m_s[:, :3], clock_s, drift_s_s)

    def dual_frequency(self, second: Ints, sat: Array) -> LongTerm:
        """Return the corrections of an L1/L5 user, who has no fast ones and other code biases."""
        slow, rate_m_s = self.long_term(second, sat), self._space.errors.rate_m_s[sat, -1]
        more_m = self.fast(second, sat)[0] + self._space.dual_clock_m[sat]
        more_m -= rate_m_s * (second - slow.t0_s)
        return slow._replace(
            clock_s=slow.clock_s + more_m / SPEED_OF_LIGHT_M_S,
            drift_s_s=slow.drift_s_s + rate_m_s / SPEED_OF_LIGHT_M_S,
        )

    def geo_ephemeris(self, t0_s: Ints, geo: Array) -> GeoElements:
        """Return what MT39 and MT40 carry. Their clock has the fast part too."""
        sets = self._space.geo_elements(geo, t0_s * SECOND_NS)
        drift_m_s = sets.agf1_m_s + self._space.errors.rate_m_s[geo, -1]
        return sets.with_columns(agf0_m=sets.agf0_m + self.fast(t0_s, geo)[0], agf1_m_s=drift_m_s)

    def covariance(self, second: Ints, sat: Array) -> Floats:
        """Return the R of MT28: δUDRE is 1 at the middle of the network, and grows away from it."""
        line_m = self._space.states(sat, second).position_m - self._middle_m
        skew = 2 * Randomness(0).uniform("covariance", sat[:, None], np.arange(9)) - 1
        shape = np.triu(np.eye(3) + _COVARIANCE_SKEW * skew.reshape(-1, 3, 3))
        factor = np.tile(np.eye(4), (len(sat), 1, 1))
        factor[:, :3, :3] = self._manner.covariance_slope * shape
        factor[:, :3, 3] = -dot(factor[:, :3, :3], (line_m / norm(line_m)[:, None])[:, None])
        return factor

    def delays(self, second: Ints, row: Ints) -> tuple[Floats, Ints]:
        """Return the vertical delay in metres, and the GIVEI."""
        place = self._lat_deg[row], self._lon_deg[row]
        least_m = _CREST_SIGMA_SHARE * self._ionosphere.crest_m(*place, second)
        givei = np.maximum(
            self.grid.givei_floor[row], np.searchsorted(indices.SIGMA_GIVE_M, least_m)
        )
        size_m = self._share * np.nan_to_num(indices.SIGMA_GIVE_M[givei])
        error_m = size_m * self._grid_error.at(zenith_ecef(*place), second)
        return self._ionosphere.vertical_delay_m(*place, second) + error_m, givei

    def geo_orbit(self, second: Ints, geo: Array) -> GeoOrbit:
        t0_s = second - second % T0_STEP_S
        clock = np.array(self._space.slow_geo_clock(geo, t0_s)) / SPEED_OF_LIGHT_M_S
        return GeoOrbit(t0_s, *self._space.geo_motion(geo, t0_s), *clock)

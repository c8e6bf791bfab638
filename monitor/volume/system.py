"""Satellites and a ground network, and the broadcast that they would give."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from monitor import geodesy, orbits
from monitor.geodesy import Places
from monitor.records import Ephemerides
from monitor.sbas import igp
from monitor.sbas.indices import SIGMA_GIVE_M
from monitor.signals import is_gps
from monitor.table import Array, Bools, Floats, Ints, Table, column
from monitor.volume import give, stations, udre
from monitor.volume.settings import GiveSettings, MaastQuirks, UdreSettings
from monitor.volume.sight import Rays
from monitor.world.space import GEO_RADIUS_M

_MAAST_GEO_RADIUS_M = 42_241_095.8


@dataclass(frozen=True, eq=False)
class Geos(Table):
    sat: Array = column(np.int16)
    lon_deg: Floats = column()
    ranging: Bools = column(bool)
    factor: Floats = column(np.float64, 4, 4)  # its geometry never changes, so neither does MT28


@dataclass(frozen=True, eq=False)
class Outages(Table):
    """Each row takes out a satellite or a station, from a time up to, but not at, another."""

    from_ns: Ints = column(np.int64)
    until_ns: Ints = column(np.int64)
    sat: Array = column(np.int16, fill=0)
    station: Ints = column(np.int64, fill=-1)

    def _spared(self, time_ns: Ints, hits: Bools) -> Bools:
        active = (time_ns[:, None] >= self.from_ns) & (time_ns[:, None] < self.until_ns)
        return ~(active @ hits)

    def sats_working(self, time_ns: Ints, sat: Array) -> Bools:
        return self._spared(time_ns, self.sat[:, None] == sat)

    def stations_working(self, time_ns: Ints, count: int) -> Bools:
        return self._spared(time_ns, self.station[:, None] == np.arange(count))


class Predicted(NamedTuple):
    """By epoch, and then by satellite in the order of `System.sats`, or by lattice point."""

    position_m: Floats  # NaN for a satellite that is out
    sigma_udre_m: Floats  # NaN for one that may not be ranged on
    factor: Floats
    give_variance_m2: Floats  # NaN for a point that is not monitored


class System(NamedTuple):
    almanac: Ephemerides
    geos: Geos
    stations: Places
    #: The mask: points of the lattice, and the lowest GIVEI of each. Empty for L1/L5 users.
    grid_point: Ints
    givei_floor: Ints
    outages: Outages
    udre: UdreSettings
    give: GiveSettings
    quirks: MaastQuirks

    @property
    def sats(self) -> Array:
        """Those of the almanac, and then the GEOs."""
        return np.append(self.almanac.sat, self.geos.sat)

    def positions_m(self, time_ns: Ints) -> Floats:
        count = len(self.almanac)
        sets = self.almanac[np.tile(np.arange(count), len(time_ns))]
        core_m = orbits.gps_orbit(sets, time_ns.repeat(count)).position_m
        radius_m = _MAAST_GEO_RADIUS_M if self.quirks.geo_radius else GEO_RADIUS_M
        geo_m = radius_m * geodesy.direction_enu(0 * self.geos.lon_deg, 90 - self.geos.lon_deg)
        position_m = np.hstack(
            [core_m.reshape(len(time_ns), count, 3), np.tile(geo_m, (len(time_ns), 1, 1))]
        )
        position_m[~self.outages.sats_working(time_ns, self.sats)] = np.nan
        return position_m

    def broadcast(self, time_ns: Ints) -> Predicted:
        position_m = self.positions_m(time_ns)
        core_m = position_m[:, : len(self.almanac)]
        working = self.outages.stations_working(time_ns, len(self.stations))
        rays = stations.tracked(self.stations, working, core_m)
        core, epochs = udre.udres(rays, core_m, self.udre), len(time_ns)
        geo_m = self.udre.geo_sigma_m or udre.precision_sigma_m(self.udre.geo_udrei)
        geo_m = np.where(self.geos.ranging, geo_m, np.nan)
        variance_m2 = np.full((epochs, igp.POINTS), np.nan)
        variance_m2[:, self.grid_point] = SIGMA_GIVE_M[self._giveis(rays, epochs)] ** 2
        return Predicted(
            position_m,
            np.hstack([core.sigma_m, np.tile(geo_m, (epochs, 1))]),
            np.hstack([core.factor, np.tile(self.geos.factor, (epochs, 1, 1, 1))]),
            variance_m2,
        )

    def _giveis(self, rays: Rays, epochs: int) -> Ints:
        if self.give.model == "constant" or not len(self.grid_point):
            return np.full((epochs, len(self.grid_point)), self.give.givei)
        to_gps = is_gps(self.almanac.sat)[rays.column]
        found = give.giveis(self.stations, rays.only(to_gps), epochs, self.grid_point)
        return np.maximum(found, self.givei_floor)

"""The geometry of faults: what a displaced satellite or a front adds to a range."""

from typing import NamedTuple

import numpy as np

from monitor import ionosphere
from monitor.constants import EARTH_ROTATION_RAD_S
from monitor.geodesy import Places, direction_enu, dot, norm, to_ecef
from monitor.table import Floats
from monitor.world.space import States


class Sight(NamedTuple):
    """Antennas, and the satellites that they see."""

    users: Places
    sats: States

    @property
    def direction_ecef(self) -> Floats:
        line_m = self.sats.position_m - self.users.ecef_m
        return _unit(line_m)

    @property
    def direction_enu(self) -> Floats:
        return self.users.to_local(self.direction_ecef)


def _unit(vector: Floats) -> Floats:
    return vector / norm(vector)[..., None]


def range_per_orbit_error(sight: Sight) -> Floats:
    """Metres of range for each metre that a satellite moves outward, along and across its orbit."""
    position_m = sight.sats.position_m
    inertial_m_s = sight.sats.velocity_m_s + np.cross([0, 0, EARTH_ROTATION_RAD_S], position_m)
    radial, across = _unit(position_m), _unit(np.cross(position_m, inertial_m_s))
    axes = np.stack([radial, np.cross(across, radial), across], axis=1)
    return dot(axes, sight.direction_ecef[:, None])


def range_per_antenna_shift(sight: Sight) -> Floats:
    """Metres of range for each metre that the antenna moves east, north and up."""
    return -sight.direction_enu


class Front(NamedTuple):
    """A straight wedge in the shell: the vertical L1 delay rises behind its leading edge."""

    lat_deg: float  # a point of the edge at the start
    lon_deg: float
    heading_deg: float
    speed_m_s: float
    width_m: float
    delay_m: float

    def slant_delay_m(self, sight: Sight, since_s: Floats) -> Floats:
        pierce = ionosphere.pierce_points(sight.users, sight.direction_enu)
        origin = Places.at(to_ecef([self.lat_deg], [self.lon_deg], 0))
        forward = origin.from_local(direction_enu([0], [self.heading_deg]))
        ahead_m = dot(to_ecef(pierce.lat_deg, pierce.lon_deg, 0) - origin.ecef_m, forward)
        depth = np.clip((self.speed_m_s * since_s - ahead_m) / self.width_m, 0, 1)
        return self.delay_m * depth * pierce.obliquity

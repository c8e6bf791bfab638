"""Where an antenna is, in ECEF, at given GPS seconds."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from monitor.geodesy import Places, direction_enu, to_ecef, to_geodetic
from monitor.receivers import Position
from monitor.table import Array, Floats

_ROLLOUT_S = 30.0


class Track(Protocol):
    def ecef_m(self, time_s: Array) -> Floats:
        """Shape (n, 3)."""


@dataclass(frozen=True)
class Fixed:
    position: Position

    def ecef_m(self, time_s: Array) -> Floats:
        return np.broadcast_to(to_ecef(*self.position), (len(time_s), 3))


@dataclass(frozen=True)
class Approach:
    """Straight in: level, then down the glide path, then braking to a stop on the runway."""

    touchdown: Position
    touchdown_s: int
    course_deg: float
    speed_m_s: float
    glide_deg: float
    level_height_m: float  # above the touchdown point

    def ecef_m(self, time_s: Array) -> Floats:
        since_s = np.minimum(time_s - self.touchdown_s, _ROLLOUT_S)
        braked_s = np.maximum(since_s, 0) ** 2 / (2 * _ROLLOUT_S)
        along_m = self.speed_m_s * (since_s - braked_s)
        above_m = np.clip(-along_m * np.tan(np.radians(self.glide_deg)), 0, self.level_height_m)
        runway = Places.at(to_ecef(*self.touchdown)[None])
        ahead = runway.from_local(direction_enu([0], [self.course_deg]))
        lat_deg, lon_deg, _ = to_geodetic(runway.ecef_m + along_m[:, None] * ahead)
        return to_ecef(lat_deg, lon_deg, self.touchdown.height_m + above_m)

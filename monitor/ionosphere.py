"""The thin-shell ionosphere: pierce points, and the GPS broadcast model as a fallback."""

from typing import NamedTuple

import numpy as np

from monitor import gpstime
from monitor.constants import SPEED_OF_LIGHT_M_S
from monitor.geodesy import Places, wrap_longitude_deg
from monitor.table import Floats, Ints

_EARTH_KM, _HEIGHT_KM = 6378.1363, 350
SHELL_RADIUS_M = 1000 * (_EARTH_KM + _HEIGHT_KM)
EARTH_OVER_SHELL = _EARTH_KM / (_EARTH_KM + _HEIGHT_KM)
#: The vertical delay of the broadcast model at night, and our guess without its coefficients.
NIGHT_DELAY_M = 5e-9 * SPEED_OF_LIGHT_M_S


class PiercePoints(NamedTuple):
    lat_deg: Floats
    lon_deg: Floats
    obliquity: Floats  # slant over vertical delay


def pierce_points(users: Places, direction_enu: Floats) -> PiercePoints:
    """Where unit lines of sight cross the shell (RTCA DO-229, A.4.4.10.1), over the poles too."""
    east, north, up = direction_enu[..., 0], direction_enu[..., 1], direction_enu[..., 2]
    k, level_2 = EARTH_OVER_SHELL, east * east + north * north
    cos_zenith = np.sqrt(1 - k * k * level_2)
    # The central angle is 90° - E - asin(k cos E); these are its cosine, and its sine over cos E.
    cos_central, reach = up * cos_zenith + k * level_2, cos_zenith - k * up
    sin_lat = users.sin_lat * cos_central + users.cos_lat * reach * north
    turn = np.arctan2(reach * east, users.cos_lat * cos_central - users.sin_lat * reach * north)
    return PiercePoints(
        np.degrees(np.arcsin(np.clip(sin_lat, -1, 1))),
        wrap_longitude_deg(users.lon_deg + np.degrees(turn)),
        1 / cos_zenith,
    )


def klobuchar(
    users: Places,
    elevation_deg: Floats,
    azimuth_deg: Floats,
    time_ns: Ints,
    alpha: Floats,
    beta: Floats,
) -> tuple[Floats, Floats]:
    """The slant L1 delay in metres, and the geomagnetic latitude of the ray in degrees.

    IS-GPS-200, figure 20-4; angles inside are in semicircles.
    """
    elevation, azimuth_rad = np.maximum(elevation_deg, 0) / 180, np.radians(azimuth_deg)
    central = 0.0137 / (elevation + 0.11) - 0.022
    lat = np.clip(users.lat_deg / 180 + central * np.cos(azimuth_rad), -0.416, 0.416)
    lon = users.lon_deg / 180 + central * np.sin(azimuth_rad) / np.cos(lat * np.pi)
    magnetic = lat + 0.064 * np.cos((lon - 1.617) * np.pi)

    def cubic(terms: Floats) -> Floats:
        return ((terms[:, 3] * magnetic + terms[:, 2]) * magnetic + terms[:, 1]) * magnetic + terms[
            :, 0
        ]

    local_s = (43_200 * lon + gpstime.week_tow(time_ns)[1]) % gpstime.DAY_S
    phase = 2 * np.pi * (local_s - 50_400) / np.maximum(cubic(beta), 72_000)
    daylight = np.where(np.abs(phase) < 1.57, 1 - phase**2 / 2 + phase**4 / 24, 0)
    vertical_m = NIGHT_DELAY_M + SPEED_OF_LIGHT_M_S * np.maximum(cubic(alpha), 0) * daylight
    slant = 1 + 16 * (0.53 - elevation) ** 3
    return slant * vertical_m, magnetic * 180


def klobuchar_sigma_m(delay_m: Floats, magnetic_lat_deg: Floats, obliquity: Floats) -> Floats:
    """The bound on the error of the broadcast model (RTCA DO-229, J.2.3)."""
    away_deg = np.abs(magnetic_lat_deg)
    vertical_m = np.where(away_deg <= 20, 9.0, np.where(away_deg <= 55, 4.5, 6.0))
    return np.maximum(delay_m / 5, obliquity * vertical_m)

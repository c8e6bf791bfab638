"""The user's atmosphere: thin-shell pierce points, the Klobuchar model and the SBAS troposphere."""

from functools import reduce
from types import EllipsisType
from typing import NamedTuple

import numpy as np

from monitor.gnss import geodesy, gpstime
from monitor.gnss.constants import SPEED_OF_LIGHT_M_S
from monitor.gnss.geodesy import RADIAN_DEG, Places, wrap_longitude_deg
from monitor.gnss.table import Floats, Ints

_EARTH_KM, _HEIGHT_KM = 6378.1363, 350
SHELL_RADIUS_M = 1000 * (_EARTH_KM + _HEIGHT_KM)
EARTH_OVER_SHELL = _EARTH_KM / (_EARTH_KM + _HEIGHT_KM)
#: The vertical delay of the broadcast model at night, and our guess without its coefficients.
NIGHT_DELAY_M = 5e-9 * SPEED_OF_LIGHT_M_S


class PiercePoints(NamedTuple):
    lat_deg: Floats
    lon_deg: Floats
    obliquity: Floats  # slant over vertical delay


def pierce_points(
    users: Places, direction_enu: Floats, user: Ints | EllipsisType = ...
) -> PiercePoints:
    """Finds where unit lines of sight from `users[user]` cross the shell (DO-229, A.4.4.10.1)."""
    from_sin, from_cos = users.sin_lat[user], users.cos_lat[user]
    east, north, up = direction_enu[..., 0], direction_enu[..., 1], direction_enu[..., 2]
    k, level_2 = EARTH_OVER_SHELL, east * east + north * north
    cos_zenith = np.sqrt(1 - k * k * level_2)
    # The central angle is 90° - E - asin(k cos E); these are its cosine, and its sine over cos E.
    cos_central, reach = up * cos_zenith + k * level_2, cos_zenith - k * up
    sin_lat = from_sin * cos_central + from_cos * reach * north
    turn = np.arctan2(reach * east, from_cos * cos_central - from_sin * reach * north)
    return PiercePoints(
        np.arcsin(np.clip(sin_lat, -1, 1)) * RADIAN_DEG,
        wrap_longitude_deg(users.lon_deg[user] + turn * RADIAN_DEG),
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
    """Returns the slant L1 delay in metres, and the ray's geomagnetic latitude in degrees.

    IS-GPS-200, figure 20-4; angles inside are in semicircles.
    """
    elevation, azimuth_rad = np.maximum(elevation_deg, 0) / 180, np.radians(azimuth_deg)
    central = 0.0137 / (elevation + 0.11) - 0.022
    lat = np.clip(users.lat_deg / 180 + central * np.cos(azimuth_rad), -0.416, 0.416)
    lon = users.lon_deg / 180 + central * np.sin(azimuth_rad) / np.cos(lat * np.pi)
    magnetic = lat + 0.064 * np.cos((lon - 1.617) * np.pi)

    def cubic(terms: Floats) -> Floats:
        c0, c1, c2, c3 = terms.T
        return ((c3 * magnetic + c2) * magnetic + c1) * magnetic + c0

    local_s = 43_200 * lon + gpstime.week_tow(time_ns)[1]
    local_s -= gpstime.DAY_S * np.floor(local_s / gpstime.DAY_S)
    phase = 2 * np.pi * (local_s - 50_400) / np.maximum(cubic(beta), 72_000)
    daylight = np.where(np.abs(phase) < 1.57, 1 - phase**2 / 2 + (phase**2) ** 2 / 24, 0)
    vertical_m = NIGHT_DELAY_M + SPEED_OF_LIGHT_M_S * np.maximum(cubic(alpha), 0) * daylight
    slant = 1 + 16 * (0.53 - elevation) ** 2 * (0.53 - elevation)
    return slant * vertical_m, magnetic * 180


def klobuchar_sigma_m(delay_m: Floats, lat_deg: Floats, obliquity: Floats) -> Floats:
    """Returns the bound on the error of the broadcast model (RTCA DO-229, J.2.3)."""
    away_deg = np.abs(lat_deg)
    vertical_m = np.where(away_deg <= 20, 9.0, np.where(away_deg <= 55, 4.5, 6.0))
    return np.maximum(delay_m / 5, obliquity * vertical_m)


def broadcast_ionosphere(
    users: Places,
    direction_enu: Floats,
    time_ns: Ints,
    alpha: Floats,
    beta: Floats,
    pierce: PiercePoints,
) -> tuple[Floats, Floats]:
    """Returns the slant delay, which without coefficients is the night's, and two bounds on it.

    DO-229 is reported to go by geomagnetic latitude, and Annex 10 by geographic.
    """
    angles_deg = geodesy.elevation_deg(direction_enu), geodesy.azimuth_deg(direction_enu)
    delay_m, magnetic_deg = klobuchar(users, *angles_deg, time_ns, alpha, beta)
    delay_m = np.where(reduce(np.logical_or, beta.T), delay_m, NIGHT_DELAY_M * pierce.obliquity)
    latitudes_deg = np.stack([magnetic_deg, pierce.lat_deg])
    return delay_m, klobuchar_sigma_m(delay_m, latitudes_deg, pierce.obliquity)


# The tropospheric model of an SBAS user (RTCA DO-229, appendix A.4.2.4).

SIGMA_ZENITH_M = 0.12

_LATITUDES_DEG = np.array([15, 30, 45, 60, 75])
# Rows: pressure (mbar), temperature (K), vapour pressure (mbar), lapse rate (K/m), vapour lapse.
_MEAN = np.array(
    [
        [1013.25, 1017.25, 1015.75, 1011.75, 1013.00],
        [299.65, 294.15, 283.15, 272.15, 263.65],
        [26.31, 21.79, 11.66, 6.78, 4.11],
        [0.00630, 0.00605, 0.00558, 0.00539, 0.00453],
        [2.77, 3.15, 2.57, 1.81, 1.55],
    ]
)
_SEASONAL = np.array(
    [
        [0, -3.75, -2.25, -1.75, -0.50],
        [0, 7.00, 11.00, 15.00, 14.50],
        [0, 8.85, 7.24, 5.36, 3.39],
        [0, 0.00025, 0.00032, 0.00081, 0.00062],
        [0, 0.33, 0.46, 0.74, 0.30],
    ]
)
_K1_K_MBAR, _K2_K2_MBAR = 77.604, 382_000
_GAS_J_KG_K = 287.054
_COLUMN_GRAVITY_M_S2, _SURFACE_GRAVITY_M_S2 = 9.784, 9.80665


def zenith_delay_m(lat_deg: Floats, height_m: Floats, day_of_year: Floats) -> Floats:
    """The model wants height above sea level; with no geoid at hand it gets the ellipsoidal one."""
    coldest_day = np.where(lat_deg < 0, 211, 28)
    season = np.cos(2 * np.pi * (day_of_year - coldest_day) / 365.25)
    pressure, temperature, vapour, lapse, vapour_lapse = (
        np.interp(np.abs(lat_deg), _LATITUDES_DEG, mean)
        - np.interp(np.abs(lat_deg), _LATITUDES_DEG, seasonal) * season
        for mean, seasonal in zip(_MEAN, _SEASONAL, strict=True)
    )
    thinning = np.maximum(1 - lapse * height_m / temperature, 0)  # no air above about 50 km
    exponent = _SURFACE_GRAVITY_M_S2 / (_GAS_J_KG_K * lapse)
    dry = _K1_K_MBAR * pressure / _COLUMN_GRAVITY_M_S2 * thinning**exponent
    wet = _K2_K2_MBAR / (_COLUMN_GRAVITY_M_S2 * (vapour_lapse + 1) - lapse * _GAS_J_KG_K)
    wet *= vapour / temperature * thinning ** ((vapour_lapse + 1) * exponent - 1)
    return 1e-6 * _GAS_J_KG_K * (dry + wet)


def mapping(sin_elevation: Floats) -> Floats:
    """Returns the ratio of slant to zenith delay. It is good from an elevation of 4°."""
    return 1.001 / np.sqrt(0.002001 + sin_elevation * sin_elevation)

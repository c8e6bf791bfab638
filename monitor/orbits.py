"""Satellite positions and clocks from broadcast orbits."""

from typing import NamedTuple

import numpy as np

from monitor import gpstime
from monitor.constants import EARTH_GM_M3_S2, EARTH_ROTATION_RAD_S, SPEED_OF_LIGHT_M_S
from monitor.geodesy import norm
from monitor.records import Ephemerides
from monitor.sbas.messages import GeoNavigation
from monitor.table import Floats, Ints

_RELATIVITY_S_PER_SQRT_M = -4.442807633e-10
#: Each step cubes the error or better; GPS eccentricities stay below 0.03.
_KEPLER_STEPS = 2


class Orbit(NamedTuple):
    """ECEF positions at transmission, and the satellites' clock offsets for an L1 C/A user."""

    position_m: Floats
    clock_s: Floats


def gps_clock_polynomial_s(sets: Ephemerides, time_ns: Ints) -> Floats:
    since_s = gpstime.seconds(time_ns - sets.toc_ns)
    return sets.af0_s + (sets.af1_s_s + sets.af2_s_s2 * since_s) * since_s


def _eccentric_anomaly(mean_rad: Floats, eccentricity: Floats) -> tuple[Floats, Floats]:
    """Its sine and cosine, by Halley's method."""
    anomaly = mean_rad
    for _ in range(_KEPLER_STEPS):
        sin, cos = np.sin(anomaly), np.cos(anomaly)
        miss, slope = anomaly - eccentricity * sin - mean_rad, 1 - eccentricity * cos
        step = -miss / (slope - 0.5 * miss * eccentricity * sin / slope)
        anomaly = anomaly + step
    return _turned(sin, cos, step)


def _turned(sin: Floats, cos: Floats, small_rad: Floats) -> tuple[Floats, Floats]:
    """The sine and cosine of an angle after a turn below a milliradian."""
    half_square = 0.5 * small_rad * small_rad
    turn_sin, turn_cos = small_rad * (1 - half_square / 3), 1 - half_square
    return sin * turn_cos + cos * turn_sin, cos * turn_cos - sin * turn_sin


def gps_orbit(sets: Ephemerides, time_ns: Ints) -> Orbit:
    """Row i of `sets` at the GPS time of transmission `time_ns[i]` (IS-GPS-200, table 20-IV).

    The clock has the relativistic term and the group delay in it.
    """
    since_s = gpstime.seconds(time_ns - sets.time_ns)
    axis_m, e = sets.sqrt_a * sets.sqrt_a, sets.eccentricity
    motion_rad_s = np.sqrt(EARTH_GM_M3_S2) / (axis_m * sets.sqrt_a) + sets.delta_n_rad_s
    sin_e, cos_e = _eccentric_anomaly(sets.m0_rad + motion_rad_s * since_s, e)

    latitude = np.arctan2(np.sqrt(1 - e * e) * sin_e, cos_e - e) + sets.perigee_rad
    sin, cos = np.sin(latitude), np.cos(latitude)
    sin2, cos2 = 2 * sin * cos, 1 - 2 * sin * sin
    sin_u, cos_u = _turned(sin, cos, sets.cus_rad * sin2 + sets.cuc_rad * cos2)
    radius_m = axis_m * (1 - e * cos_e) + sets.crs_m * sin2 + sets.crc_m * cos2
    tilt = sets.i0_rad + sets.i_dot_rad_s * since_s + sets.cis_rad * sin2 + sets.cic_rad * cos2
    node = (
        sets.omega0_rad
        + (sets.omega_dot_rad_s - EARTH_ROTATION_RAD_S) * since_s
        - EARTH_ROTATION_RAD_S * gpstime.week_tow(sets.time_ns)[1]
    )

    along_m, across_m = radius_m * cos_u, radius_m * sin_u
    level_m, sin_node, cos_node = across_m * np.cos(tilt), np.sin(node), np.cos(node)
    x_m = along_m * cos_node - level_m * sin_node
    y_m = along_m * sin_node + level_m * cos_node
    relativity_s = _RELATIVITY_S_PER_SQRT_M * e * sets.sqrt_a * sin_e
    return Orbit(
        np.stack([x_m, y_m, across_m * np.sin(tilt)], axis=-1),
        gps_clock_polynomial_s(sets, time_ns) + relativity_s - sets.tgd_s,
    )


def geo_orbit(sets: GeoNavigation, time_ns: Ints) -> Orbit:
    """Row i of the MT9 `sets` at the GPS time of transmission `time_ns[i]`."""
    since_s = gpstime.seconds(time_ns - sets.t0_ns)
    each_s = since_s[:, None]
    moved_m = (sets.velocity_m_s + 0.5 * sets.acceleration_m_s2 * each_s) * each_s
    return Orbit(sets.position_m + moved_m, sets.af0_s + sets.af1_s_s * since_s)


def at_reception(position_m: Floats, receiver_m: Floats) -> Floats:
    """Positions at transmission, in the ECEF frame of the moment their signal is received."""
    angle = norm(position_m - receiver_m) * (EARTH_ROTATION_RAD_S / SPEED_OF_LIGHT_M_S)
    x_m, y_m, shrink = position_m[..., 0], position_m[..., 1], 1 - 0.5 * angle * angle
    return np.stack(
        [x_m * shrink + y_m * angle, y_m * shrink - x_m * angle, position_m[..., 2]], axis=-1
    )

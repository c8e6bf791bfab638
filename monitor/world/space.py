"""The true orbits and clocks of all satellites, GPS and GEO."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from monitor.constants import EARTH_GM_M3_S2, EARTH_ROTATION_RAD_S, SPEED_OF_LIGHT_M_S
from monitor.gpstime import SECOND_NS
from monitor.signals import SAT_LIMIT, is_gps
from monitor.table import Array, Bools, Floats, Ints
from monitor.world.constellation import Constellation, slow_errors_m
from monitor.world.randomness import Randomness

GEO_RADIUS_M = (EARTH_GM_M3_S2 / EARTH_ROTATION_RAD_S**2) ** (1 / 3)
#: States are those of this long before an epoch: about the flight time of a GPS signal.
STATE_LEAD_S = 0.075

_STEP_NS = 20_000_000
_GEO_INCLINATION_RAD = np.radians(0.05)
_GEO_ECCENTRICITY = 2e-4
_FAST_CLOCK_M, _FAST_CLOCK_SPAN_S = 0.3, 200


class States(NamedTuple):
    """ECEF, and the clock that an L1 user sees, ahead of GPS time."""

    position_m: Floats
    velocity_m_s: Floats
    clock_m: Floats
    drift_m_s: Floats


def geo_motion(lon_deg: Floats, time_s: Array) -> tuple[Floats, Floats, Floats]:
    """Position, velocity and acceleration of a GEO that swings daily about its station."""
    lon = np.radians(lon_deg)
    zero = np.zeros_like(lon)
    outward = np.stack([np.cos(lon), np.sin(lon), zero], axis=-1)
    eastward = np.stack([-np.sin(lon), np.cos(lon), zero], axis=-1)
    with_cos = -GEO_RADIUS_M * _GEO_ECCENTRICITY * outward
    with_sin = GEO_RADIUS_M * (2 * _GEO_ECCENTRICITY * eastward + [0, 0, _GEO_INCLINATION_RAD])
    rate = EARTH_ROTATION_RAD_S
    phase = (rate * time_s + lon)[..., None]
    swing_m = with_cos * np.cos(phase) + with_sin * np.sin(phase)
    velocity_m_s = rate * (with_sin * np.cos(phase) - with_cos * np.sin(phase))
    return GEO_RADIUS_M * outward + swing_m, velocity_m_s, -rate * rate * swing_m


class Space:
    """Look-ups take satellites and GPS seconds of one length."""

    def __init__(
        self, gps: Constellation, geo_lon_deg: Mapping[int, float], randomness: Randomness
    ) -> None:
        self.gps = gps
        self.sats = np.array([*gps.sats, *sorted(geo_lon_deg)], np.int64)
        #: By satellite.
        self.geo_lon_deg = np.full(SAT_LIMIT, np.nan)
        self.geo_lon_deg[list(geo_lon_deg)] = list(geo_lon_deg.values())
        self._randomness = randomness

    def transmits(self, sat: Array, second: Ints) -> Bools:
        present, gps = np.ones(len(sat), bool), is_gps(sat)
        present[gps] = self.gps.transmits(sat[gps], second[gps])
        return present

    def fast_clock_m(self, sat: Array, second: Ints) -> Floats:
        """The part of the clock that changes within minutes."""
        return _FAST_CLOCK_M * self._randomness.wander(
            "fast clock", sat, second, _FAST_CLOCK_SPAN_S
        )

    def slow_gps(self, sat: Array, second: Ints) -> tuple[Floats, Floats]:
        """The true position and clock on the second, in metres, without the fast clock."""
        position_m, clock_s = self.gps.orbit(sat, second * SECOND_NS)
        orbit_error_m, clock_error_m = slow_errors_m(sat, second, self._randomness)
        return position_m + orbit_error_m, SPEED_OF_LIGHT_M_S * clock_s + clock_error_m

    def group_delay_m(self, sat: Array) -> Floats:
        """A hardware constant, so that of each satellite's first set."""
        sets = self.gps.sets
        return (
            SPEED_OF_LIGHT_M_S
            * sets.tgd_s.take(np.searchsorted(sets.sat, sat), mode="clip")
            * is_gps(sat)
        )

    def states(self, sat: Array, second: Ints) -> States:
        """`STATE_LEAD_S` before each second. NaN for a satellite that is not of this world."""
        count = len(sat)
        lon_deg = self.geo_lon_deg[sat]
        states = States(*np.full((2, count, 3), np.nan), *np.zeros((2, count)))
        at = np.flatnonzero(~np.isnan(lon_deg))
        motion = geo_motion(lon_deg[at], second[at] - STATE_LEAD_S)
        states.position_m[at], states.velocity_m_s[at] = motion[:2]

        at = np.flatnonzero(np.isin(sat, self.gps.sats))
        for whole, part in zip(states, self._gps_states(sat[at], second[at]), strict=True):
            whole[at] = part
        return states._replace(clock_m=states.clock_m + self.fast_clock_m(sat, second))

    def _gps_states(self, sat: Array, second: Ints) -> States:
        time_ns = second * SECOND_NS - round(STATE_LEAD_S * SECOND_NS)
        now, soon = self.gps.orbit(sat, time_ns), self.gps.orbit(sat, time_ns + _STEP_NS)
        orbit_error_m, clock_error_m = slow_errors_m(sat, second, self._randomness)
        per_s = SECOND_NS / _STEP_NS
        return States(
            now.position_m + orbit_error_m,
            (soon.position_m - now.position_m) * per_s,
            SPEED_OF_LIGHT_M_S * now.clock_s + clock_error_m,
            SPEED_OF_LIGHT_M_S * (soon.clock_s - now.clock_s) * per_s,
        )

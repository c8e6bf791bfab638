"""The true atmosphere, and what a storm, a front or a displaced satellite adds to a range.

None of it is the user's model. The ionosphere has several layers where the user has one shell, and
the troposphere is Saastamoinen's with Chao's mapping functions.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from monitor.gnss import atmosphere, gpstime
from monitor.gnss.constants import EARTH_MEAN_RADIUS_M, EARTH_ROTATION_RAD_S
from monitor.gnss.geodesy import (
    Places,
    azimuth_deg,
    direction_enu,
    dot,
    elevation_deg,
    norm,
    to_ecef,
)
from monitor.gnss.table import Array, Floats
from monitor.simulation.constellation import States
from monitor.simulation.randomness import Randomness, ease

#: A usual broadcast model. Like the real one, it is not fitted to the day's ionosphere.
KLOBUCHAR_ALPHA = (12 * 2.0**-30, 1 * 2.0**-27, -1 * 2.0**-24, -1 * 2.0**-24)
KLOBUCHAR_BETA = (44 * 2.0**11, 1 * 2.0**14, -3 * 2.0**16, -1 * 2.0**16)


def _unit(vector: Floats) -> Floats:
    return vector / norm(vector)[..., None]


def zenith_ecef(lat_deg: Floats | float, lon_deg: Floats | float) -> Floats:
    """Return the unit vector from the Earth's centre through a place."""
    return _unit(to_ecef(lat_deg, lon_deg, 0))


class Waves:
    """Describes a smooth field of unit variance over the Earth, made of random plane waves."""

    def __init__(
        self,
        name: str,
        wavelength_m: float,
        period_s: float,
        randomness: Randomness,
        count: int = 8,
    ) -> None:
        wave = np.arange(count)
        direction = randomness.normal(f"{name} direction", wave[:, None], np.arange(3))
        self._turns_rad = 2 * np.pi * EARTH_MEAN_RADIUS_M / wavelength_m * direction / np.sqrt(3)
        self._rad_s = 2 * np.pi / period_s * (0.5 + randomness.uniform(f"{name} rate", wave))
        self._phase = 2 * np.pi * randomness.uniform(f"{name} phase", wave)

    def at(self, zenith: Floats, time_s: Array) -> Floats:
        total = np.zeros(len(time_s))
        for turns_rad, rad_s, phase in zip(self._turns_rad, self._rad_s, self._phase, strict=True):
            total += np.cos(dot(zenith, turns_rad) + (rad_s * time_s + phase))
        return total * np.sqrt(2 / len(self._phase))


class Layer(NamedTuple):
    height_m: float
    share: float  # of the quiet F region
    lifted_share: float  # of the equatorial crest and of a storm, which both lie higher


F_LAYERS = (Layer(250e3, 0.3, 0.1), Layer(350e3, 0.4, 0.35), Layer(520e3, 0.3, 0.55))
_PLASMASPHERE_HEIGHT_M = 3000e3

# Vertical delays on L1. They follow the grids of EGNOS in 2023, and of MSAS and KASS in 2025.
_NIGHT_M, _DAY_M, _CREST_M, _PLASMASPHERE_M = 0.8, 6.0, 9.0, 0.5
_DAY_PEAK_S, _CREST_PEAK_S = 14 * 3600, 16 * 3600
_CREST_SIN_LATITUDE, _CREST_WIDTH = np.sin(np.radians(15)), np.radians(8)
_MAGNETIC_POLE = zenith_ecef(80.7, -72.7)
#: The share of the delay, the wavelength in metres and the period in seconds.
_WEATHER, _RIPPLES = (0.15, 6e6, 6 * 3600), (0.03, 6e5, 2400)


def _crossing(height_m: float, user_m: Floats, direction: Floats) -> tuple[Floats, Floats]:
    """Return the zenith of the place where each ray crosses a layer, and its slant over the
    vertical.
    """
    radius_m, along_m = EARTH_MEAN_RADIUS_M + height_m, dot(user_m, direction)
    rise_m = np.sqrt(along_m * along_m + radius_m * radius_m - dot(user_m, user_m))
    return (user_m + direction * (rise_m - along_m)[:, None]) / radius_m, radius_m / rise_m


def _daylight(peak_s: int, time_s: Array) -> Floats:
    """Return the direction in the equator's plane towards the meridian at a local time."""
    turn = 2 * np.pi * (peak_s - time_s % gpstime.DAY_S) / gpstime.DAY_S
    return np.stack([np.cos(turn), np.sin(turn), np.zeros(len(turn))], axis=-1)


def _bulge(zenith: Floats, towards: Floats) -> Floats:
    """Return 1 on the equator at a local time, falling to 0 at the poles and twelve hours later."""
    height = 0.5 * (np.sqrt(np.maximum(1 - zenith[:, 2] ** 2, 0)) + dot(zenith, towards))
    return height * height


def _crest_m(zenith: Floats, towards: Floats) -> Floats:
    off = (np.abs(dot(zenith, _MAGNETIC_POLE)) - _CREST_SIN_LATITUDE) / _CREST_WIDTH
    return _CREST_M * np.exp(-off * off) * _bulge(zenith, towards)


class Ionosphere:
    """Delays are those of L1, in metres."""

    def __init__(self, randomness: Randomness, activity: float = 1) -> None:
        self._activity = activity
        self._weather = Waves("ionosphere", *_WEATHER[1:], randomness)
        self._ripples = Waves("ripples", *_RIPPLES[1:], randomness, count=4)

    def slant_delay_m(self, users: Places, direction: Floats, time_s: Array) -> Floats:
        """Return the delay along unit vectors in ECEF."""
        return self._along(users.ecef_m, direction, time_s)

    def vertical_delay_m(self, lat_deg: Floats, lon_deg: Floats, time_s: Array) -> Floats:
        zenith = zenith_ecef(lat_deg, lon_deg)
        return self._along(EARTH_MEAN_RADIUS_M * zenith, zenith, time_s)

    def crest_m(self, lat_deg: Floats, lon_deg: Floats, time_s: Array) -> Floats:
        """Return the part of the vertical delay that belongs to the equatorial crest."""
        towards = _daylight(_CREST_PEAK_S, time_s)
        return self._activity * _crest_m(zenith_ecef(lat_deg, lon_deg), towards)

    def _along(self, user_m: Floats, direction: Floats, time_s: Array) -> Floats:
        noon, evening = _daylight(_DAY_PEAK_S, time_s), _daylight(_CREST_PEAK_S, time_s)
        crossings = [_crossing(layer.height_m, user_m, direction) for layer in F_LAYERS]
        total_m = np.zeros(len(time_s))
        for layer, (zenith, slant) in zip(F_LAYERS, crossings, strict=True):
            vertical_m = layer.share * (_NIGHT_M + _DAY_M * _bulge(zenith, noon))
            vertical_m += layer.lifted_share * _crest_m(zenith, evening)
            total_m += vertical_m * slant * (1 + _RIPPLES[0] * self._ripples.at(zenith, time_s))
        total_m *= 1 + _WEATHER[0] * self._weather.at(crossings[1][0], time_s)
        zenith, slant = _crossing(_PLASMASPHERE_HEIGHT_M, user_m, direction)
        total_m += _PLASMASPHERE_M * (1 - dot(zenith, _MAGNETIC_POLE) ** 2) * slant
        return self._activity * total_m


class KlobucharIonosphere(Ionosphere):
    """Describes the broadcast model as the truth, which is what an RF simulator can reproduce."""

    def __init__(self, randomness: Randomness, activity: float, alpha: Floats) -> None:
        super().__init__(randomness, activity)
        self._alpha = alpha

    def slant_delay_m(self, users: Places, direction: Floats, time_s: Array) -> Floats:
        local = users.to_local(direction)
        alpha, beta = (np.tile(x, (len(time_s), 1)) for x in (self._alpha, KLOBUCHAR_BETA))
        angles_deg, time_ns = (elevation_deg(local), azimuth_deg(local)), time_s * gpstime.SECOND_NS
        return atmosphere.klobuchar(users, *angles_deg, time_ns.astype(np.int64), alpha, beta)[0]

    def vertical_delay_m(self, lat_deg: Floats, lon_deg: Floats, time_s: Array) -> Floats:
        places = Places.at(to_ecef(lat_deg, lon_deg, 0))
        return self.slant_delay_m(places, places.from_local(np.array([0.0, 0.0, 1.0])), time_s)


_PRESSURE_HPA, _PRESSURE_SIGMA_HPA, _PRESSURE_SPAN_S = 1013.25, 8.0, 12 * 3600
_WET_M, _WET_SHARE, _WET_SPAN_S, _WET_HEIGHT_M = 0.27, 0.25, 2 * 3600, 2000.0
#: The two constants of Chao's mapping function, for the dry and for the wet delay.
_CHAO = ((0.00143, 0.0445), (0.00035, 0.017))


class Troposphere:
    def __init__(self, randomness: Randomness) -> None:
        self._randomness = randomness

    def zenith_delays_m(self, places: Places, station: Array, time_s: Array) -> Floats:
        """Return the dry and the wet delay, on the last axis. Each station has its own weather."""
        wander, height_m = self._randomness.wander, places.height_m
        pressure_hpa = _PRESSURE_HPA + _PRESSURE_SIGMA_HPA * wander(
            "pressure", station, time_s, _PRESSURE_SPAN_S
        )
        pressure_hpa *= (1 - 2.2557e-5 * height_m) ** 5.2568
        gravity = 1 - 0.00266 * (2 * places.cos_lat**2 - 1) - 2.8e-7 * height_m
        humidity = np.exp(_WET_SHARE * wander("humidity", station, time_s, _WET_SPAN_S))
        wet_m = _WET_M * places.cos_lat**2 * np.exp(-height_m / _WET_HEIGHT_M) * humidity
        return np.stack([0.0022768 * pressure_hpa / gravity, wet_m], axis=-1)

    def slant_delay_m(self, zenith_m: Floats, sin_elevation: Floats) -> Floats:
        tangent = sin_elevation / np.sqrt(np.maximum(1 - sin_elevation**2, 1e-12))
        dry, wet = (sin_elevation + a / (tangent + b) for a, b in _CHAO)
        return zenith_m[:, 0] / dry + zenith_m[:, 1] / wet


class StandardTroposphere(Troposphere):
    """Describes the SBAS user's model as the truth, which is what an RF simulator can reproduce."""

    def zenith_delays_m(self, places: Places, station: Array, time_s: Array) -> Floats:
        day = gpstime.day_of_year((time_s * gpstime.SECOND_NS).astype(np.int64))
        return atmosphere.zenith_delay_m(places.lat_deg, places.height_m, day)[:, None]

    def slant_delay_m(self, zenith_m: Floats, sin_elevation: Floats) -> Floats:
        return zenith_m[:, 0] * atmosphere.mapping(sin_elevation)


class Sight(NamedTuple):
    """Holds antennas, and the satellites that they see."""

    users: Places
    sats: States

    @property
    def direction_ecef(self) -> Floats:
        return _unit(self.sats.position_m - self.users.ecef_m)

    @property
    def direction_enu(self) -> Floats:
        return self.users.to_local(self.direction_ecef)

    def crossings(self) -> Iterator[tuple[Layer, Floats, Floats]]:
        """Return each layer of the F region, the zeniths at which the rays cross it, and their
        slant.
        """
        direction = self.direction_ecef
        for layer in F_LAYERS:
            yield layer, *_crossing(layer.height_m, self.users.ecef_m, direction)


def range_per_orbit_error(sight: Sight) -> Floats:
    """Return metres of range for each metre that a satellite moves outward, along and across its
    orbit.
    """
    position_m = sight.sats.position_m
    inertial_m_s = sight.sats.velocity_m_s + np.cross([0, 0, EARTH_ROTATION_RAD_S], position_m)
    radial, across = _unit(position_m), _unit(np.cross(position_m, inertial_m_s))
    axes = np.stack([radial, np.cross(across, radial), across], axis=1)
    return dot(axes, sight.direction_ecef[:, None])


def range_per_antenna_shift(sight: Sight) -> Floats:
    """Return metres of range for each metre that the antenna moves east, north and up."""
    return -sight.direction_enu


class Front(NamedTuple):
    """Describes a straight wall through the F region, behind which the L1 delay rises."""

    lat_deg: float  # a point of the edge at the start
    lon_deg: float
    heading_deg: float
    speed_m_s: float
    width_m: float
    delay_m: float

    def slant_delay_m(self, sight: Sight, since_s: Floats) -> Floats:
        origin = Places.at(to_ecef([self.lat_deg], [self.lon_deg], 0))
        forward = origin.from_local(direction_enu([0], [self.heading_deg]))
        total_m = np.zeros(len(since_s))
        for layer, zenith, slant in sight.crossings():
            ahead_m = EARTH_MEAN_RADIUS_M * dot(zenith - _unit(origin.ecef_m), forward)
            depth = np.clip((self.speed_m_s * since_s - ahead_m) / self.width_m, 0, 1)
            total_m += self.delay_m * layer.share * depth * slant
        return total_m


_STORM_PERIOD_S = 1800


class Storm(NamedTuple):
    """Describes a lifted patch of dense plasma, with irregularities that differ from layer to
    layer.
    """

    lat_deg: float  # of its middle
    lon_deg: float
    radius_m: float  # at which it has fallen to 1/e
    delay_m: float  # vertical, in its middle
    rise_s: float
    roughness: float  # the irregularities, as a share of the delay
    wavelength_m: float

    def slant_delay_m(self, sight: Sight, since_s: Floats, randomness: Randomness) -> Floats:
        middle, total_m = zenith_ecef(self.lat_deg, self.lon_deg), np.zeros(len(since_s))
        for layer, zenith, slant in sight.crossings():
            waves = Waves(f"storm {layer.height_m}", self.wavelength_m, _STORM_PERIOD_S, randomness)
            rough = np.maximum(1 + self.roughness * waves.at(zenith, since_s), 0)
            away = EARTH_MEAN_RADIUS_M * norm(zenith - middle) / self.radius_m
            total_m += layer.lifted_share * np.exp(-away * away) * rough * slant
        return self.delay_m * ease(since_s / self.rise_s) * total_m

"""WGS 84 coordinates. Vectors have their three components on the last axis."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from monitor.gnss.constants import WGS84_FLATTENING, WGS84_SEMI_MAJOR_M
from monitor.gnss.table import Floats, Table, column

#: To multiply by this is five times as quick as `np.degrees`.
RADIAN_DEG = 180 / np.pi
_ECCENTRICITY_2 = WGS84_FLATTENING * (2 - WGS84_FLATTENING)
_SEMI_MINOR_M = WGS84_SEMI_MAJOR_M * (1 - WGS84_FLATTENING)


def dot(a: Floats, b: Floats) -> Floats:
    # Written out: a reduction over an axis of three is several times slower.
    return a[..., 0] * b[..., 0] + a[..., 1] * b[..., 1] + a[..., 2] * b[..., 2]


def norm(vector: Floats) -> Floats:
    return np.sqrt(dot(vector, vector))


def wrap_longitude_deg(lon_deg: Any) -> Any:
    """Brings a longitude into the range [-180, 180)."""
    return lon_deg - 360 * np.floor((lon_deg + 180) / 360)


def to_ecef(lat_deg: ArrayLike, lon_deg: ArrayLike, height_m: ArrayLike) -> Floats:
    lat, lon = np.radians(lat_deg), np.radians(lon_deg)
    radius_m = WGS84_SEMI_MAJOR_M / np.sqrt(1 - _ECCENTRICITY_2 * np.sin(lat) ** 2)
    axial_m = (radius_m + height_m) * np.cos(lat)
    z_m = (radius_m * (1 - _ECCENTRICITY_2) + height_m) * np.sin(lat)
    return np.stack(np.broadcast_arrays(axial_m * np.cos(lon), axial_m * np.sin(lon), z_m), axis=-1)


def to_geodetic(ecef_m: Floats) -> tuple[Floats, Floats, Floats]:
    """Returns latitude, longitude and height by Bowring's form, good to 0.1 mm up to 100 km."""
    x, y, z = ecef_m[..., 0], ecef_m[..., 1], ecef_m[..., 2]
    axial_m = np.sqrt(x * x + y * y)
    reduced = np.arctan2(z * WGS84_SEMI_MAJOR_M, axial_m * _SEMI_MINOR_M)
    sin, cos = np.sin(reduced), np.cos(reduced)
    lat = np.arctan2(
        z + _ECCENTRICITY_2 / (1 - _ECCENTRICITY_2) * _SEMI_MINOR_M * sin * sin * sin,
        axial_m - _ECCENTRICITY_2 * WGS84_SEMI_MAJOR_M * cos * cos * cos,
    )
    sin, cos = np.sin(lat), np.cos(lat)
    surface_m = WGS84_SEMI_MAJOR_M * np.sqrt(1 - _ECCENTRICITY_2 * sin * sin)
    return np.degrees(lat), np.degrees(np.arctan2(y, x)), axial_m * cos + z * sin - surface_m


def east_north_up(x: Any, y: Any, z: Any, axes: tuple[Any, Any, Any, Any]) -> tuple[Any, Any, Any]:
    """Resolves a vector along `Places.axes`. It takes arrays, or in a kernel single numbers."""
    sin_lat, cos_lat, sin_lon, cos_lon = axes
    east, outward = cos_lon * y - sin_lon * x, cos_lon * x + sin_lon * y
    return east, cos_lat * z - sin_lat * outward, cos_lat * outward + sin_lat * z


@dataclass(frozen=True, eq=False)
class Places(Table):
    """Holds points with their local east, north and up axes. An unknown place is NaN."""

    ecef_m: Floats = column(np.float64, 3)
    lat_deg: Floats = column()
    lon_deg: Floats = column()
    height_m: Floats = column()
    sin_lat: Floats = column()
    cos_lat: Floats = column()
    sin_lon: Floats = column()
    cos_lon: Floats = column()

    @classmethod
    def at(cls, ecef_m: Floats) -> Self:
        lat_deg, lon_deg, height_m = to_geodetic(ecef_m)
        lat, lon = np.radians(lat_deg), np.radians(lon_deg)
        return cls(
            ecef_m, lat_deg, lon_deg, height_m, np.sin(lat), np.cos(lat), np.sin(lon), np.cos(lon)
        )

    @property
    def axes(self) -> tuple[Floats, Floats, Floats, Floats]:
        return self.sin_lat, self.cos_lat, self.sin_lon, self.cos_lon

    def to_local(self, ecef: Floats) -> Floats:
        """Resolves ECEF vectors into east, north and up."""
        return np.stack(east_north_up(ecef[..., 0], ecef[..., 1], ecef[..., 2], self.axes), axis=-1)

    def from_local(self, enu: Floats) -> Floats:
        east, north, up = enu[..., 0], enu[..., 1], enu[..., 2]
        outward = self.cos_lat * up - self.sin_lat * north
        x = self.cos_lon * outward - self.sin_lon * east
        y = self.sin_lon * outward + self.cos_lon * east
        return np.stack([x, y, self.cos_lat * north + self.sin_lat * up], axis=-1)


def elevation_deg(direction_enu: Floats) -> Floats:
    """Returns the elevation of unit vectors."""
    return np.arcsin(np.clip(direction_enu[..., 2], -1, 1)) * RADIAN_DEG


def azimuth_deg(direction_enu: Floats) -> Floats:
    """Returns the azimuth from north through east, between -180° and 180°."""
    return np.arctan2(direction_enu[..., 0], direction_enu[..., 1]) * RADIAN_DEG


def direction_enu(elevation_deg: ArrayLike, azimuth_deg: ArrayLike) -> Floats:
    elevation, azimuth = np.radians(elevation_deg), np.radians(azimuth_deg)
    level = np.cos(elevation)
    return np.stack([level * np.sin(azimuth), level * np.cos(azimuth), np.sin(elevation)], axis=-1)

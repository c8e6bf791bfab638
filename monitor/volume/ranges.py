"""The ranges that many users can take from a predicted broadcast, with σ_flt and the grid's σ.

This is the live user's δUDRE, pierce point and interpolation in one compiled loop, which the
tests hold equal to it. Array by array, those steps take three quarters of a map's time.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numba import njit

from monitor.geodesy import Places
from monitor.ionosphere import EARTH_OVER_SHELL
from monitor.table import Bools, Floats, Ints
from monitor.volume.cells import CellTable, interpolated
from monitor.volume.sight import local_axes
from monitor.volume.system import Predicted


class GeoRanging(IntEnum):
    NONE = 0
    HIGHEST = 1
    ALL = 2


class Rules(NamedTuple):
    least_up: float  # the sine of the elevation mask
    first_geo: int  # the GEOs are the last satellites
    geo_ranging: int
    geo_must_be_used: bool
    needs_grid: bool


class UsedRanges(NamedTuple):
    """A row for each range, in the order of `geometry`: its epoch and its user."""

    geometry: Ints
    column: Ints  # the satellite's
    direction_enu: Floats
    sigma_udre_m: Floats
    sigma_flt_m: Floats
    sigma_grid_m: Floats


@njit(cache=True, inline="always")
def _pierce(
    east: float, north: float, up: float, sin_lat: float, cos_lat: float, lon_deg: float
) -> tuple[float, float, float]:
    k, level_2 = EARTH_OVER_SHELL, east * east + north * north
    cos_zenith = np.sqrt(1 - k * k * level_2)
    cos_central, reach = up * cos_zenith + k * level_2, cos_zenith - k * up
    sin_pierce = min(max(sin_lat * cos_central + cos_lat * reach * north, -1.0), 1.0)
    lon_deg += np.degrees(np.arctan2(reach * east, cos_lat * cos_central - sin_lat * reach * north))
    lon_deg += 360 * ((lon_deg < -180) - (lon_deg >= 180))
    return np.degrees(np.arcsin(sin_pierce)), lon_deg, 1 / cos_zenith


@njit(cache=True, nogil=True, error_model="numpy")
def _at_one_epoch(
    sent: Predicted,
    origin_m: Floats,
    axes: Floats,
    lon_deg: Floats,
    cells: CellTable,
    rules: Rules,
    out: UsedRanges,
    served: Bools,
    count: int,
) -> int:
    """Adds to the `count` rows of `out`, with the user for the geometry. Returns the new count."""
    position_m, sigma_udre_m, r, give_m2 = sent
    cell_of, corners, frames = cells
    geometry, column, direction, udre_m, flt_m, grid_m = out
    for user in range(len(origin_m)):
        first, first_of_geos, highest, ranged = count, count, 0.0, False
        for sat in range(len(position_m)):
            if sat == rules.first_geo:
                first_of_geos = count
            x = position_m[sat, 0] - origin_m[user, 0]
            y = position_m[sat, 1] - origin_m[user, 1]
            z = position_m[sat, 2] - origin_m[user, 2]
            up = axes[user, 2, 0] * x + axes[user, 2, 1] * y + axes[user, 2, 2] * z
            if not up > 0:
                continue
            scale = 1 / np.sqrt(x * x + y * y + z * z)
            x, y, z, up = x * scale, y * scale, z * scale, up * scale
            if up < rules.least_up:
                continue
            if sat >= rules.first_geo:
                served[user] = True  # one that offers no ranging still delivers the messages
                if rules.geo_ranging == GeoRanging.NONE.value or up <= highest:
                    continue
                if rules.geo_ranging == GeoRanging.HIGHEST.value:
                    count, highest, ranged = first_of_geos, up, False
            if np.isnan(sigma_udre_m[sat]):
                continue

            east = axes[user, 0, 0] * x + axes[user, 0, 1] * y
            north = axes[user, 1, 0] * x + axes[user, 1, 1] * y + axes[user, 1, 2] * z
            grid_m[count] = 0
            if rules.needs_grid:
                sin_lat, cos_lat = axes[user, 2, 2], axes[user, 1, 2]
                lat, lon, obliquity = _pierce(east, north, up, sin_lat, cos_lat, lon_deg[user])
                vertical_m2 = interpolated(lat, lon, give_m2, cell_of, corners, frames)
                if np.isnan(vertical_m2):
                    continue
                grid_m[count] = obliquity * np.sqrt(vertical_m2)
            square = 0.0
            for i in range(4):
                square += (
                    r[sat, i, 0] * x + r[sat, i, 1] * y + r[sat, i, 2] * z + r[sat, i, 3]
                ) ** 2
            geometry[count], column[count], udre_m[count] = user, sat, sigma_udre_m[sat]
            direction[count, 0], direction[count, 1], direction[count, 2] = east, north, up
            flt_m[count] = sigma_udre_m[sat] * np.sqrt(square)
            count, ranged = count + 1, sat >= rules.first_geo
        if rules.geo_must_be_used and not ranged:
            served[user] = False
        if not served[user]:
            count = first
    return count


def used_ranges(
    sent: Predicted, users: Places, cells: CellTable, rules: Rules
) -> tuple[UsedRanges, Bools]:
    """And for each user-epoch, whether a GEO serves it."""
    most = len(users) * (np.count_nonzero(~np.isnan(sent.sigma_udre_m)) + 1)
    out = UsedRanges._make(
        [*np.empty((2, most), np.int64), np.empty((most, 3)), *np.empty((3, most))]
    )
    served, count = np.zeros((len(sent.position_m), len(users)), bool), 0
    origin_m, lon_deg = np.ascontiguousarray(users.ecef_m), np.ascontiguousarray(users.lon_deg)
    axes = local_axes(users)
    for epoch, own in enumerate(map(Predicted._make, zip(*sent, strict=True))):
        first = count
        count = _at_one_epoch(own, origin_m, axes, lon_deg, cells, rules, out, served[epoch], count)
        out.geometry[first:count] += epoch * len(users)
    return UsedRanges._make(each[:count] for each in out), served.ravel()

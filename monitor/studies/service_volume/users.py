"""Users in precision approach under a predicted broadcast: their ranges and their levels."""

from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from monitor.gnss import atmosphere, geodesy
from monitor.gnss.atmosphere import EARTH_OVER_SHELL
from monitor.gnss.geodesy import Places
from monitor.gnss.signals import CLOCK_OF, is_sbas
from monitor.gnss.table import Array, Bools, Floats, Ints
from monitor.kernels import kernel
from monitor.monitors.fault_aware import levels as dual_levels
from monitor.monitors.fault_aware.error_model import dual_ranges
from monitor.reasons import Reason
from monitor.sbas.indices import Mode
from monitor.sbas.l1 import igp
from monitor.sbas.l1.cells import ON_EDGE, choose_cells
from monitor.settings import EngineSettings
from monitor.studies.service_volume.network import local_axes
from monitor.studies.service_volume.statistics import LevelsKind, Outcomes, graded
from monitor.studies.service_volume.system import Predicted, PredictedSystem
from monitor.user import ionosphere_free, protection_levels
from monitor.user.least_squares import LeastSquares

# The cell around a pierce point as a look-up, for a grid mask that is fixed.
#
# The live user's search for a cell takes twice as long as all its other equations. Here it is run
# once for each piece of the map within which its answer cannot change.

_RING_DEG, _POLE_DEG = 75, 85
_PIECES = 64


class CellTable(NamedTuple):
    """Lists the interpolation cells of a grid mask. Cell 0 stands for none."""

    cell_of: Array  # by 5° square, in rows and columns, and by piece
    corners: Ints
    #: West edge, width, first latitude and height in degrees; then `Cells.polar_share`.
    frames: Floats


@kernel(inline="always")
def _piece(x: float, y: float) -> int:
    """Numbers the piece of a 5° square, as cut by the diagonals of every cell that can cover it."""
    flat = (2 * y > x) + 2 * (2 * y > 1 + x) + 4 * (2 * y > 2 - x) + 8 * (2 * y > 1 - x)
    return 4 * flat + (y > x) + 2 * (y > 1 - x)


@kernel(inline="always")
def _in_triangle(
    along_x: float, along_y: float, corner: float, across_x: float, across_y: float
) -> float:
    """Tests a point that is measured from the triangle's right angle."""
    if along_x + along_y > 1 + ON_EDGE:
        return np.nan
    return corner + along_x * (across_x - corner) + along_y * (across_y - corner)


@kernel(inline="always")
def interpolated(
    lat_deg: float, lon_deg: float, values: Floats, cell_of: Array, corners: Ints, frames: Floats
) -> float:
    """Interpolates as `cells.weights_of` does. `values` is by lattice point, and NaN for none."""
    north, east = lat_deg / 5 + 18, lon_deg / 5 + 36
    row, column = int(north), int(east)
    cell = cell_of[min(row, 35), min(column, 71), _piece(east - column, north - row)]
    x, y = (
        (lon_deg - frames[cell, 0]) / frames[cell, 1],
        (lat_deg - frames[cell, 2]) / frames[cell, 3],
    )
    sw, se = values[corners[cell, 0]], values[corners[cell, 1]]
    nw, ne = values[corners[cell, 2]], values[corners[cell, 3]]
    if abs(lat_deg) >= _POLE_DEG:
        x = x * (1 - 2 * y) + y
    elif abs(lat_deg) >= _RING_DEG:
        nw, ne = nw + frames[cell, 4] * (ne - nw), nw + frames[cell, 5] * (ne - nw)
    value = (1 - y) * (sw + x * (se - sw)) + y * (nw + x * (ne - nw))
    if not np.isnan(value) or abs(lat_deg) >= _POLE_DEG:
        return value
    if np.isnan(ne):
        return _in_triangle(x, y, sw, se, nw)
    if np.isnan(nw):
        return _in_triangle(1 - x, y, se, sw, ne)
    if np.isnan(se):
        return _in_triangle(x, 1 - y, nw, ne, sw)
    return _in_triangle(1 - x, 1 - y, ne, nw, se)


def _probes() -> tuple[Ints, Floats, Floats]:
    """Lists each piece that exists, and a place well inside it."""
    x, y = (each.ravel() for each in np.mgrid[0.0113:1:0.025, 0.0071:1:0.025])
    piece = _piece.py_func(x, y)  # type: ignore[attr-defined]
    pieces, count = np.unique(piece, return_counts=True)
    return pieces, np.bincount(piece, x)[pieces] / count, np.bincount(piece, y)[pieces] / count


def _frames(corners: Ints, lat_deg: Floats, lon_deg: Floats) -> Floats:
    """Returns the edges of the cells that hold these places."""

    def along(one: int, other: int, axis: int) -> Floats:
        """Interpolates along a side, of which a triangle may lack one end."""
        point = np.where(corners[one] == igp.NO_POINT, corners[other], corners[one])
        return igp.position_deg(point)[axis]

    west, east, first, last = along(0, 2, 1), along(1, 3, 1), along(0, 1, 0), along(2, 3, 0)
    height = np.where(np.abs(lat_deg) >= _POLE_DEG, 10 * np.sign(lat_deg), last - first)
    return np.column_stack([west - 360 * (west > lon_deg), (east - west) % 360, first, height])


@lru_cache(maxsize=4)
def cell_table(mask_points: tuple[int, ...]) -> CellTable:
    in_mask, (pieces, x, y) = np.isin(np.arange(igp.POINTS), mask_points), _probes()
    south_deg, west_deg = np.mgrid[-90:90:5, -180:180:5].reshape(2, -1, 1)
    lat_deg, lon_deg = (south_deg + 5 * y).ravel(), (west_deg + 5 * x).ravel()
    chosen = choose_cells(lat_deg, lon_deg, in_mask)

    at = np.flatnonzero((chosen.points != igp.NO_POINT).any(axis=0))
    corners, first, cell = np.unique(
        np.column_stack([chosen.points.T[at], at // len(pieces)]), True, True, axis=0
    )
    cell_of = np.zeros((len(south_deg), _PIECES), np.int32)
    cell_of[at // len(pieces), pieces[at % len(pieces)]] = cell.ravel() + 1
    at = at[first]
    edges_deg = _frames(corners.T, lat_deg[at], lon_deg[at])
    return CellTable(
        cell_of.reshape(36, 72, _PIECES),
        np.vstack([np.full(4, igp.NO_POINT), corners[:, :4]]),
        np.vstack([np.ones(6), np.hstack([edges_deg, chosen.polar_share.T[at]])]),
    )


# The ranges that many users can take from a predicted broadcast, with σ_flt and the grid's σ.
#
# This is the live user's δUDRE, pierce point and interpolation in one compiled loop, which the
# tests hold equal to it. Array by array, those steps take three quarters of a map's time.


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
    """Has a row for each range, in the order of `geometry`, which numbers epoch and user."""

    geometry: Ints
    column: Ints  # the satellite's
    direction_enu: Floats
    sigma_udre_m: Floats
    sigma_flt_m: Floats
    sigma_grid_m: Floats


@kernel(inline="always")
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


@kernel(nogil=True, error_model="numpy")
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
    """Returns the ranges in use, and for each user-epoch whether a GEO serves it."""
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


class PredictedUsers:
    def __init__(
        self, system: PredictedSystem, settings: EngineSettings, dual: bool, kind: LevelsKind
    ) -> None:
        self._settings, self._dual, self._kind = settings, dual, kind
        self._clock = CLOCK_OF[system.sats]
        self._noisy = is_sbas(system.sats) & (not system.quirks.geo_ranging)
        self._mask_points = tuple(system.grid_point.tolist())
        # The live user ranges on the one GEO that it follows, and only on L1.
        ranging = GeoRanging.NONE if dual else GeoRanging.HIGHEST
        ranging = GeoRanging.ALL if system.quirks.geo_ranging else ranging
        self._rules = Rules(
            least_up=float(np.sin(np.radians(settings.user.elevation_mask_deg))),
            first_geo=len(system.almanac),
            geo_ranging=int(ranging if settings.user.geo_ranging else GeoRanging.NONE),
            geo_must_be_used=system.quirks.geo_must_be_used,
            needs_grid=not dual,
        )

    def outcomes(self, sent: Predicted, users: Places) -> Outcomes:
        used, served = used_ranges(sent, users, cell_table(self._mask_points), self._rules)
        by_the_paper = self._dual and self._kind != "standard"
        found = (self._by_the_paper if by_the_paper else self._standard)(used, len(served))
        unsolved = np.isnan(found.vpl_m)
        found.limited_by[unsolved] = Reason.TOO_FEW_SATELLITES
        found.limited_by[~served] = Reason.NO_SBAS_DATA
        found.n_used[unsolved] = 0
        return found

    def _standard(self, used: UsedRanges, count: int) -> Outcomes:
        elevation_deg = geodesy.elevation_deg(used.direction_enu)
        if self._dual:
            sigma_uire_m = ionosphere_free.sigma_uire_m(elevation_deg)
            sigma_air_m = ionosphere_free.sigma_air_m(elevation_deg, self._settings)
        else:
            sigma_uire_m, noise_model = used.sigma_grid_m, self._settings.user.airborne_noise
            sigma_air_m = protection_levels.sigma_air_m(
                elevation_deg, self._noisy[used.column], noise_model
            )
        sigma_tropo_m = atmosphere.SIGMA_ZENITH_M * atmosphere.mapping(used.direction_enu[:, 2])
        sigma_m = protection_levels.root_sum_square(
            used.sigma_flt_m, sigma_uire_m, sigma_tropo_m, sigma_air_m
        )
        fit = self._fit(used, count, sigma_m)
        return graded(*protection_levels.protection_levels_m(fit, Mode.PA), fit.count)

    def _fit(self, used: UsedRanges, count: int, sigma_m: Floats) -> LeastSquares:
        clock = self._clock[used.column]
        return LeastSquares(count, used.geometry, used.direction_enu, 0, sigma_m, clock)

    def _by_the_paper(self, used: UsedRanges, count: int) -> Outcomes:
        settings = self._settings.dual
        air_m = ionosphere_free.sigma_air_m(
            geodesy.elevation_deg(used.direction_enu), self._settings
        )
        bounds_m = used.sigma_udre_m, used.sigma_flt_m, air_m
        clock = self._clock[used.column]
        ranges = dual_ranges(used.geometry, used.direction_enu, *bounds_m, settings, clock)
        projection = dual_levels.paper_projection(ranges, count)
        found = paper = dual_levels.levels(ranges, count, projection, settings)
        n_used = np.bincount(used.geometry, minlength=count)
        if self._kind == "conventional":
            # The paper has no horizontal counterpart of eq 12.
            standard = self._fit(used, count, ranges.sigma_m)
            hpl_m = protection_levels.protection_levels_m(standard, Mode.PA)[0]
            return graded(hpl_m, paper.conventional_vpl_m, n_used)
        if self._kind == "optimised":
            from monitor.monitors.fault_aware.weights import optimal_projection

            projection = optimal_projection(ranges, count, projection, settings)[0]
            found = dual_levels.levels(ranges, count, projection, settings)
        return Outcomes(
            found.hpl_m, found.vpl_m, *found.service(), n_used, paper.conventional_vpl_m
        )

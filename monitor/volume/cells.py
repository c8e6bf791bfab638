"""The variance of the vertical delay at very many pierce points, under a mask that is fixed.

The live user's search for a cell takes twice as long as all its other equations. Here it is run
once for each piece of the map within which its answer cannot change, and then looked up.
"""

from functools import lru_cache

import numpy as np
from numba import njit

from monitor.sbas import igp
from monitor.table import Floats, Ints

#: From this latitude on cells are no rectangles, and the live user's own way is taken.
_POLAR_DEG = 75
_PIECES = 64
_TWIST, _ON_EDGE = np.array([1.0, -1.0, -1.0, 1.0]), 1e-12


@njit(cache=True, nogil=True)
def _piece(x: float, y: float) -> int:
    """Of a 5° square, as cut by the diagonals of every cell that can cover it."""
    steep = (y > x) + 2 * (y > 1 - x)
    return (
        steep + 4 * (2 * y > x) + 8 * (2 * y > 1 + x) + 16 * (2 * y > 2 - x) + 32 * (2 * y > 1 - x)
    )


@njit(cache=True, nogil=True, error_model="numpy")
def _interpolate(
    lat_deg: Floats,
    lon_deg: Floats,
    epoch: Ints,
    variance_m2: Floats,
    cell_of: Ints,
    corners: Ints,
    frames_deg: Floats,
) -> Floats:
    """With the weights of `igp.weights_of`."""
    out, weights, values_m2 = np.full(len(epoch), np.nan), np.empty(4), np.empty(4)
    for ray in range(len(epoch)):
        north, east = lat_deg[ray] / 5, lon_deg[ray] / 5
        row, place = np.floor(north), np.floor(east)
        cell = cell_of[int(row) + 18, (int(place) + 36) % 72, _piece(east - place, north - row)]
        if not cell:
            continue
        x = (lon_deg[ray] - frames_deg[cell, 0]) / frames_deg[cell, 1]
        y = (lat_deg[ray] - frames_deg[cell, 2]) / frames_deg[cell, 3]
        for corner in range(4):
            values_m2[corner] = variance_m2[epoch[ray], corners[cell, corner]]
        weights[0], weights[1] = (1 - x) * (1 - y), x * (1 - y)
        weights[2], weights[3] = (1 - x) * y, x * y
        for lacking in range(4):
            if np.isnan(values_m2[lacking]):  # a triangle; a second NaN is passed on
                shift, values_m2[lacking] = weights[lacking] * _TWIST[lacking], 0
                for corner in range(4):
                    weights[corner] -= shift * _TWIST[corner]
                    if weights[corner] < -_ON_EDGE:
                        weights[corner] = np.nan
                break
        out[ray] = 0
        for corner in range(4):
            out[ray] += weights[corner] * values_m2[corner]
    return out


def _probes() -> tuple[Ints, Floats, Floats]:
    """Each piece that exists, and a place well inside it."""
    x, y = (each.ravel() for each in np.mgrid[0.0113:1:0.025, 0.0071:1:0.025])
    piece = np.array([_piece(*each) for each in zip(x, y, strict=True)])
    pieces = np.unique(piece)
    return pieces, *(np.array([axis[piece == each].mean() for each in pieces]) for axis in (x, y))


class FixedMask:
    def __init__(self, point: Ints) -> None:
        self._in_mask = np.isin(np.arange(igp.POINTS), point)
        pieces, x, y = _probes()
        south_deg, west_deg = np.mgrid[-_POLAR_DEG:_POLAR_DEG:5, -180:180:5].reshape(2, -1, 1)
        lat_deg, lon_deg = (south_deg + 5 * y).ravel(), (west_deg + 5 * x).ravel()
        chosen = self._cells(lat_deg, lon_deg).points

        # Cell 0 has no corners.
        at = np.flatnonzero((chosen != igp.NO_POINT).any(axis=0))
        self._corners = np.vstack([np.full(4, igp.NO_POINT), chosen.T[at]])
        self._frames_deg = np.vstack([np.ones(4), _frames_deg(chosen[:, at], lon_deg[at])])
        cell_of = np.zeros((igp.POINTS, _PIECES), np.int64)
        square, piece = igp.point_at(lat_deg[at], lon_deg[at]), pieces[at % len(pieces)]
        cell_of[square, piece] = np.arange(len(at)) + 1
        self._cell_of = cell_of.reshape(37, 72, _PIECES)

    def _cells(self, lat_deg: Floats, lon_deg: Floats) -> igp.Cells:
        return igp.choose_cells(lat_deg, lon_deg, lambda _, points: self._in_mask.take(points))

    def variance_m2(self, lat_deg: Floats, lon_deg: Floats, epoch: Ints, sent_m2: Floats) -> Floats:
        """`sent_m2` is by epoch and lattice point. NaN is "not monitored", there and here."""
        tables = self._cell_of, self._corners, self._frames_deg
        found_m2 = _interpolate(lat_deg, lon_deg, epoch, sent_m2, *tables)
        at = np.flatnonzero(np.abs(lat_deg) >= _POLAR_DEG)
        if len(at):
            cells = self._cells(lat_deg[at], lon_deg[at])
            corners_m2 = sent_m2[epoch[at], cells.points]
            weights, serves = igp.weights_of(cells, ~np.isnan(corners_m2))
            found_m2[at] = np.where(serves, np.nansum(weights * corners_m2, axis=0), np.nan)
        return found_m2


def _frames_deg(corners: Ints, lon_deg: Floats) -> Floats:
    """The west edge, width, south edge and height of cells that hold these longitudes."""
    south_west, south_east, north_west, north_east = corners
    # `NO_POINT` is the lowest point, so the larger of two is one that is there.
    west, east = (
        igp.position_deg(np.maximum(*side))[1]
        for side in ((south_west, north_west), (south_east, north_east))
    )
    south, north = (
        igp.position_deg(np.maximum(*side))[0]
        for side in ((south_west, south_east), (north_west, north_east))
    )
    return np.column_stack(
        [west - 360 * (west > lon_deg), (east - west) % 360, south, north - south]
    )


@lru_cache(maxsize=4)
def fixed_mask(points: tuple[int, ...]) -> FixedMask:
    return FixedMask(np.array(points, np.int64))

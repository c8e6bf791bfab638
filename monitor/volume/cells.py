"""The cell around a pierce point as a look-up, for a grid mask that is fixed.

The live user's search for a cell takes twice as long as all its other equations. Here it is run
once for each piece of the map within which its answer cannot change.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numba import njit

from monitor.sbas import igp
from monitor.sbas.igp import ON_EDGE
from monitor.table import Array, Floats, Ints

_RING_DEG, _POLE_DEG = 75, 85
_PIECES = 64


class CellTable(NamedTuple):
    """Cell 0 stands for none."""

    cell_of: Array  # by 5° square, in rows and columns, and by piece
    corners: Ints
    #: West edge, width, first latitude and height in degrees; then `igp.Cells.polar_share`.
    frames: Floats


@njit(cache=True, inline="always")
def _piece(x: float, y: float) -> int:
    """Of a 5° square, as cut by the diagonals of every cell that can cover it."""
    flat = (2 * y > x) + 2 * (2 * y > 1 + x) + 4 * (2 * y > 2 - x) + 8 * (2 * y > 1 - x)
    return 4 * flat + (y > x) + 2 * (y > 1 - x)


@njit(cache=True, inline="always")
def _in_triangle(
    along_x: float, along_y: float, corner: float, across_x: float, across_y: float
) -> float:
    """Measured from the corner at its right angle."""
    if along_x + along_y > 1 + ON_EDGE:
        return np.nan
    return corner + along_x * (across_x - corner) + along_y * (across_y - corner)


@njit(cache=True, inline="always")
def interpolated(
    lat_deg: float, lon_deg: float, values: Floats, cell_of: Array, corners: Ints, frames: Floats
) -> float:
    """With the weights of `igp.weights_of`. `values` is by lattice point, and NaN for none."""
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
    """Each piece that exists, and a place well inside it."""
    x, y = (each.ravel() for each in np.mgrid[0.0113:1:0.025, 0.0071:1:0.025])
    piece = _piece.py_func(x, y)
    pieces, count = np.unique(piece, return_counts=True)
    return pieces, np.bincount(piece, x)[pieces] / count, np.bincount(piece, y)[pieces] / count


def _frames(corners: Ints, lat_deg: Floats, lon_deg: Floats) -> Floats:
    """The edges of the cells that hold these places."""

    def along(one: int, other: int, axis: int) -> Floats:
        """Of a side, of which a triangle may lack one end."""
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
    chosen = igp.choose_cells(lat_deg, lon_deg, lambda _, points: in_mask.take(points))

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

"""The choice and the weights of the grid points around a pierce point (RTCA DO-229, A.4.4.10).

Corners are in the order south-west, south-east, north-west, north-east. A set of corners is a
number with a bit for each.
"""

from typing import NamedTuple

import numpy as np

from monitor.gnss.table import Array, Bools, Floats, Ints
from monitor.kernels import kernel
from monitor.sbas.l1.igp import MERIDIANS, NO_POINT, POINTS

ON_EDGE = 1e-12
_ALL, _POLAR = 0b1111, 0b1100
_CORNERS = np.array([each.bit_count() for each in range(_ALL + 1)])


def _trials(width: int, larger: list[tuple[int, int]]) -> list[tuple[int, int, int, int, int]]:
    """Lists the basic cell, then the 10° cells shifted from its corner by `larger`.

    A trial has its shifts to the north and east, its height and its width, all in steps of 5°, and
    says whether a triangle will do.
    """
    basic = [(0, 0, 1, width, triangle) for triangle in (0, 1)]
    return basic + [(*shift, 2, 2, triangle) for triangle in (0, 1) for shift in larger]


_BELOW_60 = _trials(1, [(0, 0), (0, -1), (-1, -1), (-1, 0)])
_TRIALS, _FIRST_ABOVE_60 = np.array(_BELOW_60 + _trials(2, [(0, 0), (-1, 0)])), len(_BELOW_60)

Four = tuple[float, float, float, float]
Points = tuple[int, int, int, int]


class Cells(NamedTuple):
    """Holds the chosen points and the place among them. A triangle has one `NO_POINT`."""

    points: Ints  # (4, n)
    x: Floats
    y: Floats
    #: (2, n). Between 75° and 85° the two polar corners are virtual: each lies this far along
    #: from the western to the eastern point at 85°. NaN elsewhere.
    polar_share: Floats
    #: The set of corners that the cell cannot do without.
    essential: Array


@kernel()
def _weights(x: float, y: float, present: int) -> tuple[Four, bool]:
    """Returns bilinear weights, or those of a triangle of corners, and whether they serve."""
    sw, se, nw, ne = (1 - x) * (1 - y), x * (1 - y), (1 - x) * y, x * y
    lacking = _ALL - present
    if lacking == 0 or lacking & (lacking - 1):
        return (sw, se, nw, ne), lacking == 0
    # Adding a multiple of the twist keeps a plane exact, and can zero any one weight.
    twist = sw if lacking == 1 else -se if lacking == 2 else -nw if lacking == 4 else ne
    sw, se, nw, ne = sw - twist, se + twist, nw + twist, ne - twist
    return (sw, se, nw, ne), min(sw, se, nw, ne) >= -ON_EDGE


@kernel(nogil=True)
def _weigh(cells: Cells, usable: Bools, weights: Floats, serves: Bools) -> None:
    _, x, y, polar_share, essential = cells
    for ray in range(len(x)):
        present = usable[0, ray] + 2 * usable[1, ray] + 4 * usable[2, ray] + 8 * usable[3, ray]
        (sw, se, nw, ne), fits = _weights(x[ray], y[ray], present)
        if not np.isnan(polar_share[0, ray]):
            eastern = nw * polar_share[0, ray] + ne * polar_share[1, ray]
            nw, ne = nw + ne - eastern, eastern
        weights[0, ray], weights[1, ray], weights[2, ray], weights[3, ray] = sw, se, nw, ne
        serves[ray] = fits and present & essential[ray] == essential[ray]


def weights_of(cells: Cells, usable: Bools) -> tuple[Floats, Bools]:
    """Returns each point's weight, given which are usable, and whether they yield a delay."""
    weights, serves = np.empty(usable.shape), np.empty(len(cells.x), bool)
    _weigh(cells, usable, weights, serves)
    return weights, serves


@kernel()
def _point(north: int, east: int) -> int:
    """Returns the point that lies so many steps of 5° from the equator and from Greenwich."""
    place = east + 36
    while not 0 <= place < MERIDIANS:  # across the date line, which is too rare for a division
        place += MERIDIANS if place < 0 else -MERIDIANS
    return (north + 18) * MERIDIANS + place


@kernel()
def _ring_west(lat_deg: float, lon_deg: float, step: int) -> int:
    """Returns the nearest meridian to the west among points at 85° that are `step` apart."""
    first = 0 if lat_deg > 0 else 8
    return first + int(np.floor((lon_deg - 5 * first) / (5 * step))) * step


@kernel(nogil=True, error_model="numpy")
def _choose(lat_deg: Floats, lon_deg: Floats, in_mask: Bools, masks: Ints, cells: Cells) -> None:
    chosen, xs, ys, polar_share, essential = cells

    def in_mask_of(mask: int, points: Points) -> int:
        southern = in_mask[mask, points[0]] + 2 * in_mask[mask, points[1]]
        return southern + 4 * in_mask[mask, points[2]] + 8 * in_mask[mask, points[3]]

    # By mask, zone and basic cell: a bit for each trial that has been seen to lack corners.
    hopeless = np.zeros((len(in_mask), 2, POINTS), np.uint16)
    for ray in range(len(lat_deg)):
        lat, lon, mask = lat_deg[ray], lon_deg[ray], masks[ray]
        away = abs(lat) if abs(lon) <= 360 else np.nan
        points, present, x, y, pole = (0, 0, 0, 0), 0, 0.0, 0.0, 1 if lat > 0 else -1
        if away < 75:
            first, end = (0, _FIRST_ABOVE_60) if away < 60 else (_FIRST_ABOVE_60, len(_TRIALS))
            row, column = int(np.floor(lat)) // 5, int(np.floor(lon)) // 5
            column -= column % 2 * (away >= 60)
            square = mask, int(away >= 60), _point(row, column)
            skipped = np.int64(hopeless[square])
            for trial in range(first, end):
                if skipped >> trial & 1:
                    continue
                south, west = row + _TRIALS[trial, 0], column + _TRIALS[trial, 1]
                height, width = _TRIALS[trial, 2], _TRIALS[trial, 3]
                sw, se = _point(south, west), _point(south, west + width)
                points = sw, se, sw + height * MERIDIANS, se + height * MERIDIANS
                found = in_mask_of(mask, points)
                if _CORNERS[found] < 4 - _TRIALS[trial, 4]:
                    hopeless[square] |= 1 << trial
                else:
                    x, y = (lon - 5 * west) / (5 * width), (lat - 5 * south) / (5 * height)
                    if found == _ALL or _weights(x, y, found)[1]:
                        present = found
                        break
        elif away < 85:
            west = int(np.floor(lon / 10)) * 2
            sw, se = _point(15 * pole, west), _point(15 * pole, west + 2)
            for step in (6, 18):
                ring = _ring_west(lat, lon, step)
                points = sw, se, _point(17 * pole, ring), _point(17 * pole, ring + step)
                if in_mask_of(mask, points) == _ALL:
                    present, essential[ray] = _ALL, _POLAR
                    x, y = (lon - 5 * west) / 10, (away - 75) / 10
                    polar_share[0, ray] = (west - ring) / step
                    polar_share[1, ray] = (west + 2 - ring) / step
                    break
        elif away <= 90:
            west, ring = _ring_west(lat, lon, 18), 17 * pole
            sw, se = _point(ring, west), _point(ring, west + 18)
            points = sw, se, _point(ring, west + 54), _point(ring, west + 36)
            present, essential[ray] = _ALL * (in_mask_of(mask, points) == _ALL), _ALL
            y = (away - 85) / 10
            x = (lon - 5 * west) / 90 * (1 - 2 * y) + y
        xs[ray], ys[ray] = x, y
        for corner, point in enumerate(points):
            chosen[corner, ray] = point if present >> corner & 1 else NO_POINT


def choose_cells(
    lat_deg: Floats, lon_deg: Floats, in_mask: Bools, mask: Ints | None = None
) -> Cells:
    """Chooses by the mask alone. All four points are `NO_POINT` where no cell fits.

    `in_mask` is by point. With `mask`, it has several masks, and each pierce point names its own.
    """
    count = len(lat_deg)
    points, shares = np.empty((4, count), np.int64), np.full((2, count), np.nan)
    cells = Cells(points, np.empty(count), np.empty(count), shares, np.zeros(count, np.uint8))
    lat_deg, lon_deg = np.ascontiguousarray(lat_deg, float), np.ascontiguousarray(lon_deg, float)
    mask = np.zeros(count, np.int64) if mask is None else mask
    _choose(lat_deg, lon_deg, np.atleast_2d(in_mask), mask, cells)
    return cells

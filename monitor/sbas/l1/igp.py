"""The ionospheric grid points and their bands (RTCA DO-229, A.4.4.9).

A point is an index into the 5° lattice, so that one which occurs in two bands is a single point.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from monitor.sbas.messages import BAND_POINTS

BANDS = 11
MERIDIANS = 72
POINTS = 37 * MERIDIANS
#: On the south pole, where no band has a point.
NO_POINT = 0


def point_at(lat_deg: ArrayLike, lon_deg: ArrayLike) -> Any:
    """Returns the point at whole multiples of 5°."""
    row, place = np.floor_divide(lat_deg, 5) + 18, np.floor_divide(lon_deg, 5) + 36
    return (row * MERIDIANS + place - place // MERIDIANS * MERIDIANS).astype(np.int64)


def position_deg(point: ArrayLike) -> tuple[Any, Any]:
    row, place = np.divmod(point, MERIDIANS)
    return row * 5 - 90, place * 5 - 180


def _band_positions(band: int) -> list[tuple[int, int]]:
    if band >= 9:
        sign, first_deg = (1, -180) if band == 9 else (-1, -170)
        rings = [(60, -180, 5), (65, -180, 10), (70, -180, 10), (75, -180, 10), (85, first_deg, 30)]
        return [(sign * lat, lon) for lat, first, step in rings for lon in range(first, 180, step)]
    positions = []
    for lon in range(-180 + 40 * band, -140 + 40 * band, 5):
        lats = [*range(-55, 60, 5), *([-75, -65, 65, 75] if lon % 10 == 0 else [])]
        lats += [85] * (lon % 90 == 0) + [-85] * (lon % 90 == 40)
        positions += [(lat, lon) for lat in sorted(lats)]
    return positions


#: The point of each band (all 16 codes) and IGP number (from 1).
BAND_POINT = np.full((16, BAND_POINTS + 1), NO_POINT)
for _band in range(BANDS):
    _points = point_at(*np.transpose(_band_positions(_band)))
    BAND_POINT[_band, 1 : len(_points) + 1] = _points

"""The lattice of users, and the regions over which coverage is counted."""

from typing import NamedTuple

import numpy as np

from monitor.table import Bools, Floats

_ON_EDGE_DEG = 1e-9


class Lattice(NamedTuple):
    """Points are numbered eastward and then northward. Longitudes rise, past 180° if need be."""

    lat_deg: Floats
    lon_deg: Floats
    step_deg: float
    height_m: float

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.lat_deg), len(self.lon_deg)

    @property
    def size(self) -> int:
        return len(self.lat_deg) * len(self.lon_deg)

    def points_deg(self) -> tuple[Floats, Floats]:
        return self.lat_deg.repeat(len(self.lon_deg)), np.tile(self.lon_deg, len(self.lat_deg))


def lattice(
    lat_deg: tuple[float, float], lon_deg: tuple[float, float], step_deg: float, height_m: float
) -> Lattice:
    """From the south-west corner, ends included. An east below the west lies across 180°."""

    def axis(first: float, span: float) -> Floats:
        return (first + step_deg * np.arange(int(span / step_deg + 1e-9) + 1, dtype=float)).round(9)

    (south, north), (west, east) = lat_deg, lon_deg
    lons = axis(west, east - west if east >= west else (east - west) % 360)
    return Lattice(axis(south, north - south), lons[lons < west + 360], step_deg, height_m)


def surroundings(
    lat_deg: Floats, lon_deg: Floats, margin_deg: float
) -> tuple[tuple[float, float], tuple[float, float]]:
    """The narrowest box around some points, with a margin, out to multiples of 5°."""

    def widened(low: float, high: float) -> tuple[float, float]:
        return 5 * np.floor((low - margin_deg) / 5), 5 * np.ceil((high + margin_deg) / 5)

    lons = np.sort((lon_deg + 180) % 360 - 180)
    gaps = np.diff(lons, prepend=lons[-1] - 360)
    south, north = widened(lat_deg.min(), lat_deg.max())
    west, east = widened(lons[gaps.argmax()], lons[gaps.argmax()] + 360 - gaps.max())
    lon_range = (west, east) if east - west < 360 else (-180.0, 180.0)
    return (max(south, -90.0), min(north, 90.0)), lon_range


def inside(outline_deg: Floats, lat_deg: Floats, lon_deg: Floats) -> Bools:
    """Or on the edge. Rows of the outline are latitude and longitude, joined by straight lines."""
    west_deg = outline_deg[:, 1].min() - _ON_EDGE_DEG
    lon_deg = west_deg + (lon_deg - west_deg) % 360
    odd, on_edge = np.zeros((2, len(lat_deg)), bool)
    for (lat1, lon1), (lat2, lon2) in zip(outline_deg, np.roll(outline_deg, 1, 0), strict=True):
        side = (lon2 - lon1) * (lat_deg - lat1) - (lat2 - lat1) * (lon_deg - lon1)
        odd ^= ((lat1 > lat_deg) != (lat2 > lat_deg)) & (side * (lat2 - lat1) > 0)
        along = (lat_deg - lat1) * (lat_deg - lat2) + (lon_deg - lon1) * (lon_deg - lon2)
        on_edge |= (np.abs(side) < _ON_EDGE_DEG) & (along < _ON_EDGE_DEG)
    return odd | on_edge


def area_weights(lat_deg: Floats, within: Bools) -> Floats:
    """Each point's share of a region's area."""
    weights = np.cos(np.radians(lat_deg)) * within
    return weights / weights.sum()


def area_median(values: Floats, weights: Floats) -> float:
    """NaN counts as larger than any number."""
    order = np.argsort(values)
    share = weights[order].cumsum()
    return float(values[order[np.searchsorted(share, share[-1] / 2)]])

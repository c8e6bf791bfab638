"""Whose results the engine computes."""

from typing import NamedTuple

#: A reference station uses no satellite below this elevation.
STATION_MASK_DEG = 5.0


class Position(NamedTuple):
    lat_deg: float
    lon_deg: float
    height_m: float  # above the ellipsoid


class Receiver(NamedTuple):
    """A user, named as in the results. An ideal one has a position but no measurements."""

    name: str
    position: Position | None = None
    ideal: bool = False
    bandwidth_mhz: float | None = None  # ahead of its correlators, where its profile says

"""Which satellites each of some places sees at some epochs, and in which direction."""

from typing import NamedTuple

import numpy as np

from monitor import geodesy
from monitor.geodesy import Places
from monitor.table import Bools, Floats, Ints


class Rays(NamedTuple):
    """A row for each satellite in view, in the order of epoch, place and satellite."""

    epoch: Ints
    place: Ints
    column: Ints  # the satellite's, in arrays by epoch and satellite
    direction_ecef: Floats
    direction_enu: Floats

    def only(self, kept: Bools) -> "Rays":
        return Rays._make(each[kept] for each in self)


def local_axes(places: Places) -> Floats:
    """By place: east, north and up, each in ECEF."""
    return np.stack([places.from_local(axis) for axis in np.eye(3)], axis=1)


def rays(places: Places, position_m: Floats, mask_deg: float) -> Rays:
    """`position_m` is by epoch and satellite, and NaN for one that is not there.

    There is no light time: it would move a satellite by 0.001°.
    """
    line_m = position_m[:, None] - places.ecef_m[:, None]
    unit = line_m / geodesy.norm(line_m)[..., None]
    seen = geodesy.dot(unit, local_axes(places)[:, None, 2]) >= np.sin(np.radians(mask_deg))
    epoch, place, column = np.nonzero(seen)
    return Rays(epoch, place, column, unit[seen], places[place].to_local(unit[seen]))

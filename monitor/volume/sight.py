"""Which satellites each of many places sees at many epochs, and in which direction."""

from typing import NamedTuple

import numpy as np
from numba import njit

from monitor.geodesy import Places
from monitor.table import Array, Floats, Ints


class Rays(NamedTuple):
    """A row for each satellite in view, in the order of epoch, place and satellite."""

    epoch: Ints
    place: Ints
    column: Ints  # the satellite's, in arrays by epoch and satellite
    direction_ecef: Floats
    direction_enu: Floats


@njit(cache=True, nogil=True, error_model="numpy")
def _trace(
    origin_m: Floats,
    axes: Floats,
    position_m: Floats,
    least_up: float,
    indices: Ints,
    directions: Floats,
) -> int:
    """In numpy, finding and gathering the rays takes a third of a map."""
    count = 0
    for epoch in range(len(position_m)):
        for place in range(len(origin_m)):
            for sat in range(position_m.shape[1]):
                x = position_m[epoch, sat, 0] - origin_m[place, 0]
                y = position_m[epoch, sat, 1] - origin_m[place, 1]
                z = position_m[epoch, sat, 2] - origin_m[place, 2]
                up = axes[place, 2, 0] * x + axes[place, 2, 1] * y + axes[place, 2, 2] * z
                square = x * x + y * y + z * z
                if not (up > 0 and up * up >= least_up * least_up * square):
                    continue
                scale = 1 / np.sqrt(square)
                x, y, z = x * scale, y * scale, z * scale
                indices[0, count], indices[1, count], indices[2, count] = epoch, place, sat
                directions[0, count], directions[1, count], directions[2, count] = x, y, z
                for i in range(3):
                    local = axes[place, i, 0] * x + axes[place, i, 1] * y + axes[place, i, 2] * z
                    directions[3 + i, count] = local
                count += 1
    return count


def rays(places: Places, position_m: Floats, mask_deg: float) -> Rays:
    """`position_m` is by epoch and satellite, and NaN for one that is not there.

    There is no light time: it would move a satellite by 0.001°.
    """
    most = len(places) * np.count_nonzero(~np.isnan(position_m[..., 0]))
    indices, directions = np.empty((3, most), np.int64), np.empty((6, most))
    axes = np.stack([places.from_local(axis) for axis in np.eye(3)], axis=1)
    given = (np.ascontiguousarray(each) for each in (places.ecef_m, axes, position_m))
    count = _trace(*given, np.sin(np.radians(mask_deg)), indices, directions)
    epoch, place, column = indices[:, :count]
    return Rays(epoch, place, column, directions[:3, :count].T, directions[3:, :count].T)


def of_rays(values: Array, rays: Rays) -> Array:
    """`values[epoch, column]`, which is several times slower."""
    return values.reshape(-1, *values.shape[2:]).take(rays.epoch * values.shape[1] + rays.column, 0)

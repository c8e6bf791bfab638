"""δUDRE from the clock-ephemeris covariance of MT28 (ICAO Annex 10 vol. I, B, 3.5.5.6.2.5)."""

from types import EllipsisType
from typing import Any

import numpy as np

from monitor.gnss.table import Array, Floats, Ints

_OFF_DIAGONAL = np.triu_indices(4, 1)
_LARGEST_ELEMENT, _LARGEST_EXPONENT = 511, 7


def covariance_scale(exponent: Array | int) -> Floats:
    return np.ldexp(1.0, np.subtract(exponent, 5))


def covariance_exponent(factor: Floats) -> Array:
    """Returns the exponent of the finest scale at which matrices R fit the message."""
    needed = np.abs(factor).max(axis=(-2, -1)) / (_LARGEST_ELEMENT * covariance_scale(0))
    return np.minimum(np.ceil(np.log2(np.maximum(needed, 1))), _LARGEST_EXPONENT).astype(int)


def held_to_field(elements: Floats) -> Floats:
    return np.clip(elements, -_LARGEST_ELEMENT, _LARGEST_ELEMENT)


def covariance_factor(scale: Floats, diagonal: Array, off_diagonal: Array) -> Floats:
    """Returns R, of which the covariance is RᵀR. The shapes are (...), (..., 4) and (..., 6)."""
    factor = np.zeros((*np.shape(scale), 4, 4))
    factor[..., range(4), range(4)] = diagonal
    factor[..., *_OFF_DIAGONAL] = off_diagonal
    return factor * np.asarray(scale)[..., None, None]


def delta_udre(
    direction_ecef: Floats, factor: Floats, eps_c: Floats | float, held: Ints | EllipsisType = ...
) -> Floats:
    """Returns |R u| + ε_c, for unit vectors u from user to satellite.

    The shapes are (..., 3), (..., 4, 4) and (...). `held` can pick a matrix for each vector.
    """
    by_element = factor.transpose(-2, -1, *range(factor.ndim - 2))[:, :, held]
    x, y, z = direction_ecef[..., 0], direction_ecef[..., 1], direction_ecef[..., 2]
    return stretched(by_element, x, y, z) + eps_c


def stretched(r: Any, x: Any, y: Any, z: Any) -> Any:
    """Returns |R u|. The elements are arrays, or in a kernel single numbers."""
    first = r[0, 3] + r[0, 0] * x + r[0, 1] * y + r[0, 2] * z
    second, third = r[1, 3] + r[1, 1] * y + r[1, 2] * z, r[2, 3] + r[2, 2] * z
    return np.sqrt(r[3, 3] * r[3, 3] + first * first + second * second + third * third)

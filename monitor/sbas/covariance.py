"""δUDRE from the clock-ephemeris covariance of MT28 (ICAO Annex 10 vol. I, B, 3.5.5.6.2.5)."""

import numpy as np

from monitor.table import Array, Floats

_OFF_DIAGONAL = np.triu_indices(4, 1)


def covariance_scale(exponent: Array | int) -> Floats:
    return np.ldexp(1.0, np.subtract(exponent, 5))


def covariance_factor(scale: Floats, diagonal: Array, off_diagonal: Array) -> Floats:
    """The upper triangular R, of which the covariance is RᵀR. Shapes: (...), (..., 4), (..., 6)."""
    factor = np.zeros((*np.shape(scale), 4, 4))
    factor[..., range(4), range(4)] = diagonal
    factor[..., *_OFF_DIAGONAL] = off_diagonal
    return factor * np.asarray(scale)[..., None, None]


def delta_udre(direction_ecef: Floats, factor: Floats, eps_c: Floats | float) -> Floats:
    """|R u| + ε_c, for unit vectors from user to satellite.

    Shapes: (..., 3), (..., 4, 4), (...).
    """
    square = factor[..., 3, 3] ** 2
    for row in range(3):
        product = factor[..., row, 3]
        for axis in range(row, 3):
            product = product + factor[..., row, axis] * direction_ecef[..., axis]
        square = square + product * product
    return np.sqrt(square) + eps_c

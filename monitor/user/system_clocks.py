"""Least squares with a receiver clock for each satellite system, and its projection."""

import numpy as np

from monitor.table import Array, Floats, Ints
from monitor.user.least_squares import MIN_SATELLITES, LeastSquares, totals

#: GPS, whose clock the GEOs share, and Galileo.
CLOCKS = 2


def satellites_needed(epoch: Ints, clock: Array, epochs: int) -> Ints:
    """By epoch: one for each axis and for each clock in use."""
    in_use = np.bincount(epoch * CLOCKS + clock, minlength=epochs * CLOCKS) > 0
    return np.maximum(3 + in_use.reshape(epochs, CLOCKS).sum(axis=1), MIN_SATELLITES)


class SystemsFit(LeastSquares):
    """Each row has a clock, 0 or 1. Taking out each clock's weighted means eliminates it."""

    def __init__(
        self,
        epochs: int,
        epoch: Ints,
        direction: Floats,
        residual_m: Floats,
        sigma_m: Floats,
        clock: Array,
    ) -> None:
        group, groups = epoch * CLOCKS + clock, epochs * CLOCKS
        weight = 1 / (sigma_m * sigma_m)
        weight_sum = totals(weight, group, groups)
        weight_sum[weight_sum == 0] = np.nan
        columns = [*direction.T, residual_m]
        means = [totals(weight * each, group, groups) / weight_sum for each in columns]
        centred = [each - mean[group] for each, mean in zip(columns, means, strict=True)]

        enough = np.bincount(epoch, minlength=epochs) >= satellites_needed(epoch, clock, epochs)
        centred_direction = np.stack(centred[:3], axis=1)
        centred_direction[~enough[epoch]] = np.nan
        super().__init__(epochs, epoch, centred_direction, centred[3], sigma_m)
        self._row_epoch, self._weighted_rows = epoch, -weight[:, None] * centred_direction
        first = np.arange(epochs) * CLOCKS + np.isnan(weight_sum[::CLOCKS])
        self._first_means = [mean[first] for mean in means]

    @property
    def clock_m(self) -> Floats:
        """Of the first system that is in use."""
        means = self._first_means
        return means[3] + sum(means[axis] * self.offset_m[:, axis] for axis in range(3))

    @property
    def projection(self) -> Floats:
        """By row: its element of the three position rows of S = (GᵀWG)⁻¹GᵀW."""
        d, g = self.covariance_m2[:, :, self._row_epoch], self._weighted_rows.T
        return (d[:, 0] * g[0] + d[:, 1] * g[1] + d[:, 2] * g[2]).T

"""Weighted least squares for position and receiver clocks, for many epochs at once."""

from functools import cached_property
from itertools import combinations_with_replacement, repeat
from typing import Any, NamedTuple

import numpy as np

from monitor.gnss.geodesy import dot
from monitor.gnss.signals import CLOCKS
from monitor.gnss.table import Array, Bools, Floats, Ints
from monitor.kernels import kernel

#: Below this share of its largest possible value, a determinant counts as zero.
SINGULAR = 1e-12
MIN_SATELLITES = 4


def totals(values: Floats, epoch: Ints, epochs: int) -> Floats:
    """Sums each epoch's rows in order, so that the result is the same in any block."""
    return np.bincount(epoch, values, epochs).astype(np.float64, copy=False)


def satellites_needed(epoch: Ints, clock: Array, epochs: int) -> Ints:
    """Each epoch needs a satellite for each axis and for each clock in use."""
    in_use = np.zeros((CLOCKS, epochs), bool)
    in_use.put(clock * epochs + epoch, True)
    return np.maximum(3 + in_use.sum(axis=0), MIN_SATELLITES)


class _Rows(NamedTuple):
    epoch: Ints
    clock: Ints
    direction: Floats
    residual_m: Floats
    sigma_m: Floats
    used: Bools


@kernel(nogil=True, error_model="numpy")
def _accumulate(rows: _Rows, count: Ints, means: Floats, sums: Floats) -> None:
    """The sums are written out, so that they stay in the processor's registers."""
    epoch, clock, direction, residual_m, sigma_m, used = rows
    weight = 1.0 / (sigma_m * sigma_m)
    start = 0
    while start < len(epoch):
        at, stop, in_use, clocks, unknowns = epoch[start], start, 0, 0, 3
        while stop < len(epoch) and epoch[stop] == at:
            in_use += used[stop]
            clocks |= used[stop] << clock[stop]
            stop += 1
        xx = xy = xz = xr = yy = yz = yr = zz = zr = rr = 0.0
        for each in range(CLOCKS):
            if not clocks >> each & 1:
                continue
            total = mean_x = mean_y = mean_z = mean_r = 0.0
            for row in range(start, stop):
                if used[row] and clock[row] == each:
                    w = weight[row]
                    total, mean_r = total + w, mean_r + w * residual_m[row]
                    mean_x -= w * direction[row, 0]
                    mean_y -= w * direction[row, 1]
                    mean_z -= w * direction[row, 2]
            unknowns += total != 0
            means[at, each, 0] = mean_x = mean_x / total
            means[at, each, 1] = mean_y = mean_y / total
            means[at, each, 2] = mean_z = mean_z / total
            means[at, each, 3] = mean_r = mean_r / total
            for row in range(start, stop):
                if used[row] and clock[row] == each:
                    w, r = weight[row], residual_m[row] - mean_r
                    x, y = -direction[row, 0] - mean_x, -direction[row, 1] - mean_y
                    z = -direction[row, 2] - mean_z
                    xx, xy, xz, xr = xx + x * x * w, xy + x * y * w, xz + x * z * w, xr + x * r * w
                    yy, yz, yr = yy + y * y * w, yz + y * z * w, yr + y * r * w
                    zz, zr, rr = zz + z * z * w, zr + z * r * w, rr + r * r * w
        count[at], start = in_use, stop
        if in_use >= unknowns:
            for place, value in enumerate((xx, xy, xz, xr, yy, yz, yr, zz, zr, rr)):
                sums[place, at] = value


#: The pairs of x, y, z and the residual, in the order in which their products are summed.
_PAIRS = list(combinations_with_replacement(range(4), 2))


def _column(values: Any, rows: int, dtype: type) -> Array:
    """Gives the kernel one type of array, so that it is compiled once."""
    return np.ascontiguousarray(values, dtype) if np.ndim(values) else np.full(rows, values, dtype)


class LeastSquares:
    """Fits each epoch to its rows, which must be adjacent. Results are NaN where none fits.

    A row's geometry is (-direction, 1). Each clock is eliminated by taking its weighted means out,
    which leaves 3 × 3 normal equations and keeps a large clock offset from costing precision.
    """

    def __init__(
        self,
        epochs: int,
        epoch: Ints,
        direction: Floats,
        residual_m: Floats | float,
        sigma_m: Floats,
        clock: Array | int = 0,
        used: Bools | bool = True,
    ) -> None:
        """Rows that are not `used` count for nothing, whatever they hold."""
        given = epoch, clock, direction, residual_m, sigma_m, used
        types = np.int64, np.int64, float, float, float, bool
        self._rows = _Rows._make(map(_column, given, repeat(len(epoch)), types))
        self.count: Ints = np.zeros(epochs, np.int64)
        #: These are the weighted means of the rows for each clock, and the weighted sums of their
        #: products about those means.
        self._means = np.full((epochs, CLOCKS, 4), np.nan)
        sums = np.full((len(_PAIRS), epochs), np.nan)
        _accumulate(self._rows, self.count, self._means, sums)
        self._sums = dict(zip(_PAIRS, sums, strict=True))
        self._sums |= {(j, i): each for (i, j), each in self._sums.items()}

    @cached_property
    def covariance_m2(self) -> Floats:
        """Returns the covariance of the position, with shape (3, 3, epochs)."""
        n = self._sums
        cofactors = np.empty((3, 3, len(self.count)))
        for i in range(3):
            for j in range(i, 3):
                (a, b), (c, d) = ((i + 1) % 3, (i + 2) % 3), ((j + 1) % 3, (j + 2) % 3)
                cofactors[i, j] = cofactors[j, i] = n[a, c] * n[b, d] - n[a, d] * n[b, c]
        determinant = (
            n[0, 0] * cofactors[0, 0] + n[0, 1] * cofactors[0, 1] + n[0, 2] * cofactors[0, 2]
        )
        trace = n[0, 0] + n[1, 1] + n[2, 2]
        return cofactors / np.where(determinant > SINGULAR * trace**3, determinant, np.nan)

    @cached_property
    def offset_m(self) -> Floats:
        """Returns the step from the linearisation point to the fit, with shape (epochs, 3)."""
        d, n = self.covariance_m2, self._sums
        return (d[:, 0] * n[0, 3] + d[:, 1] * n[1, 3] + d[:, 2] * n[2, 3]).T

    @property
    def clock_m(self) -> Floats:
        """The receiver's clock offset is that of the first system in use."""
        first = np.isnan(self._means[:, :, 3]).argmin(axis=1)
        mean = self._means[np.arange(len(first)), first]
        return mean[:, 3] - dot(mean, self.offset_m)

    @property
    def projection(self) -> Floats:
        """Each used row has its element of the three position rows of S = (GᵀWG)⁻¹GᵀW."""
        at = np.flatnonzero(self._rows.used)
        epoch, clock, direction, _, sigma_m, _ = _Rows._make(np.take(x, at, 0) for x in self._rows)
        g = (-direction - self._means[epoch, clock, :3]).T * (1.0 / (sigma_m * sigma_m))
        d = self.covariance_m2.take(epoch, 2)
        return (d[:, 0] * g[0] + d[:, 1] * g[1] + d[:, 2] * g[2]).T

    @property
    def sigma_up_m(self) -> Floats:
        return np.sqrt(self.covariance_m2[2, 2])

    @property
    def sigma_major_m(self) -> Floats:
        """Returns the semi-major axis of the horizontal error ellipse."""
        d = self.covariance_m2
        half_difference = (d[0, 0] - d[1, 1]) / 2
        return np.sqrt((d[0, 0] + d[1, 1]) / 2 + np.sqrt(half_difference**2 + d[0, 1] ** 2))

    def unexplained(self, axes: tuple[int, ...]) -> Floats:
        """Returns the weighted sum of squared residuals after fitting the clocks and these axes."""
        sums, left = self._sums, [*axes, 3]
        while len(left) > 1:
            axis = left.pop(0)
            pivot = np.where(sums[axis, axis] > 0, sums[axis, axis], np.nan)
            sums = {
                (i, j): sums[i, j] - sums[axis, i] * sums[axis, j] / pivot
                for i, j in combinations_with_replacement(left, 2)
            }
        return np.where(np.isnan(self.covariance_m2[0, 0]), np.nan, np.maximum(sums[3, 3], 0))

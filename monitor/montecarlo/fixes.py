"""The position errors of each sample, by the live monitor's own kernels.

Arrays of ranges have the shape (samples, rays), and those of fixes (geometries, samples). The rays
of geometry g are `starts[g]` up to `starts[g + 1]`. A geometry without a solution gives NaN.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from monitor.raim.isolation import CLEAR, ISOLATED, isolate, vertical_sigma_m
from monitor.raim.residual import UP, project, solve
from monitor.table import Floats, Ints

_NONE = -1


class Fixes(NamedTuple):
    up_m: Floats
    distance_m: Floats
    sum_of_squares_m2: Floats


class IsolatedFixes(NamedTuple):
    #: NaN where the algorithm says "not available".
    up_m: Floats
    #: The ray that was left out; negative for none.
    ray: Ints


@njit(cache=True, nogil=True, error_model="numpy")
def plain_fixes(starts: Ints, direction: Floats, error_m: Floats) -> Fixes:
    """Eq 9."""
    shape = (len(starts) - 1, len(error_m))
    up_m, distance_m, squares_m2 = np.empty(shape), np.empty(shape), np.empty(shape)
    ones, projection = np.ones(len(direction)), np.empty((4, len(direction)))
    for g in range(len(starts) - 1):
        first, last = starts[g], starts[g + 1]
        own = direction[first:last]
        project(own, ones, projection)
        for s in range(len(error_m)):
            east, north, up, squares_m2[g, s] = solve(own, ones, projection, error_m[s, first:last])
            up_m[g, s], distance_m[g, s] = up, np.sqrt(east * east + north * north + up * up)
    return Fixes(up_m, distance_m, squares_m2)


@njit(cache=True, nogil=True, error_model="numpy")
def weighted_up_m(starts: Ints, direction: Floats, error_m: Floats, weight: Floats) -> Floats:
    """Eq 13."""
    up_m, projection = np.empty((len(starts) - 1, len(error_m))), np.empty((4, len(direction)))
    for g in range(len(starts) - 1):
        first, last = starts[g], starts[g + 1]
        own = direction[first:last]
        for s in range(len(error_m)):
            weights = weight[s, first:last]
            project(own, weights, projection)
            up_m[g, s] = solve(own, weights, projection, error_m[s, first:last])[UP]
    return up_m


@njit(cache=True, nogil=True, error_model="numpy")
def isolated_fixes(
    starts: Ints,
    direction: Floats,
    error_m: Floats,
    uncertainty_m2: Floats,
    threshold_m: float,
    max_vdop: float,
) -> IsolatedFixes:
    """Eq 12 and the isolation algorithm, and then eq 9 on what it leaves."""
    shape, rays = (len(starts) - 1, len(error_m)), len(direction)
    up_m, ray = np.empty(shape), np.empty(shape, np.int64)
    weight, sigma_m = np.ones(rays), np.empty(rays)
    projection, reduced = np.empty((4, rays)), np.empty((4, rays))
    for g in range(len(starts) - 1):
        first, last = starts[g], starts[g + 1]
        own = direction[first:last]
        vdop = project(own, weight, projection)
        for s in range(len(error_m)):
            for j in range(last - first):
                sigma_m[j] = vertical_sigma_m(projection[UP, j], uncertainty_m2[s, first + j])
            outcome, worst = isolate(own, projection, vdop, sigma_m, threshold_m, max_vdop)
            errors_m = error_m[s, first:last]
            up_m[g, s], ray[g, s] = np.nan, _NONE
            if outcome == CLEAR:
                up_m[g, s] = solve(own, weight, projection, errors_m)[UP]
            elif outcome == ISOLATED:
                weight[worst] = 0
                project(own, weight, reduced)
                up_m[g, s], ray[g, s] = solve(own, weight, reduced, errors_m)[UP], first + worst
                weight[worst] = 1
    return IsolatedFixes(up_m, ray)

"""The vertical row of the projection that minimises eq 7, within the accuracy tests.

The solver's answer is never trusted: it is used only where, worked out again from the paper's
equations, it is unbiased, passes the vertical accuracy tests, and does better.
"""

import numpy as np

from monitor.dual.error_model import Ranges
from monitor.dual.interior_point import minimise_rows
from monitor.dual.levels import (
    ACCURACY_FACTORS,
    ACCURACY_LIMITS_M,
    paper_projection,
    sigma_of_row_m,
    summed,
    vertical_levels,
)
from monitor.settings import K_VERTICAL, DualSettings
from monitor.table import Bools, Floats
from monitor.user.system_clocks import CLOCKS

#: The largest fault-free vertical sigma that passes eq 9 and eq 13.
SIGMA_LIMIT_M = min(ACCURACY_LIMITS_M[test] / ACCURACY_FACTORS[test] for test in (0, 1))
#: The solver keeps this far inside the limit, so that rounding cannot fail the test.
_INSIDE = 1 - 1e-6
#: How far S·G may be from I. A receiver clock of 1 ms then costs 0.3 mm.
_UNBIASED = 1e-9


def geometry_matrix(ranges: Ranges) -> Floats:
    """G, with a column for each clock."""
    return np.column_stack([-ranges.direction_enu, ranges.clock[:, None] == np.arange(CLOCKS)])


def _is_unbiased(row: Floats, g: Floats, ranges: Ranges, count: int) -> Bools:
    misses = (
        summed(row * column, ranges.geometry, count) - (axis == 2)
        for axis, column in enumerate(g.T)
    )
    return np.logical_and.reduce([np.abs(miss) < _UNBIASED for miss in misses])


def _without_rounding(row: Floats, ranges: Ranges, count: int, projection: Floats) -> Floats:
    """The solver's last steps are ill-conditioned, and leave S·G a little way from I."""
    geometry = ranges.geometry
    group = geometry * CLOCKS + ranges.clock
    row = row - np.bincount(group, row)[group] / np.bincount(group)[group]
    misses = [-summed(row * each, geometry, count) for each in ranges.direction_enu.T]
    misses[2] -= 1
    return row - sum(miss[geometry] * each for miss, each in zip(misses, projection.T, strict=True))


def optimal_projection(
    ranges: Ranges, count: int, paper: Floats, settings: DualSettings
) -> tuple[Floats, Bools]:
    """The `paper` projection with a better vertical row, and the geometries that got one.

    Where the paper's weights fail the accuracy tests and others pass, those others are taken,
    even if their level is higher.
    """
    geometry, g = ranges.geometry, geometry_matrix(ranges)
    most_accurate = paper_projection(ranges.with_columns(sigma_m=ranges.sigma_ff_m), count)
    row = np.ascontiguousarray(most_accurate[:, 2])
    minimise_rows(
        np.searchsorted(geometry, np.arange(count + 1)),
        g,
        *(
            np.ascontiguousarray(each)
            for each in (ranges.sigma_ff_m, ranges.bias_m, ranges.fault_m)
        ),
        K_VERTICAL,
        settings.k_v_md,
        SIGMA_LIMIT_M * _INSIDE,
        row,
    )
    row = _without_rounding(row, ranges, count, most_accurate)
    old_m, new_m = (
        vertical_levels(ranges, count, each, settings).vpl_m for each in (paper[:, 2], row)
    )
    old_passes, new_passes = (
        sigma_of_row_m(each, ranges.sigma_ff_m, geometry, count) <= SIGMA_LIMIT_M
        for each in (paper[:, 2], row)
    )
    better = new_passes & ((new_m < old_m) | ~old_passes) & ~np.isnan(old_m)
    better &= _is_unbiased(row, g, ranges, count)
    projection = paper.copy()
    projection[:, 2] = np.where(better[geometry], row, paper[:, 2])
    return projection, better

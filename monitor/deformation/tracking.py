"""Where a delay-locked loop settles on a peak."""

from typing import Literal, NamedTuple

import numpy as np

from monitor.constants import SPEED_OF_LIGHT_M_S
from monitor.deformation.peak import STEP_NS, Peaks
from monitor.table import Floats

METRES_PER_NS = SPEED_OF_LIGHT_M_S * 1e-9
DiscriminatorKind = Literal["early-late", "double-delta"]

#: Lock points are sought this far from the undeformed peak's top: beyond any threat's reach.
_SEARCH_POINTS = 300


class Discriminator(NamedTuple):
    spacing_ns: float  # from early to late; of the inner pair for double-delta
    kind: DiscriminatorKind = "early-late"


class Locks(NamedTuple):
    """For each peak, its stable lock points less that of the undeformed peak."""

    nearest_ns: Floats
    earliest_ns: Floats
    latest_ns: Floats
    undeformed_ns: float  # the filter's delay


def locks(peaks: Peaks, discriminator: Discriminator, chip_ns: float) -> Locks:
    """The first of the peaks is the undeformed one. NaN where a loop finds no lock."""
    top = int(peaks.values[0].argmax())
    points = slice(top - _SEARCH_POINTS, top + _SEARCH_POINTS)
    half_ns, heights = discriminator.spacing_ns / 2, peaks.values[:, points]
    output = peaks.shifted(points, -half_ns) - peaks.shifted(points, half_ns)
    lowest = 0.5
    if discriminator.kind == "double-delta":
        output -= (peaks.shifted(points, -2 * half_ns) - peaks.shifted(points, 2 * half_ns)) / 2
        # Its output is zero all along a straight flank, so a real one is held to the peak's top.
        lowest = 1 - discriminator.spacing_ns / chip_ns

    row, point = np.nonzero((output[:, :-1] < 0) & (output[:, 1:] >= 0))
    on_top = heights[row, point] >= lowest * heights.max(axis=1)[row]
    row, point = row[on_top], point[on_top]
    before, after = output[row, point], output[row, point + 1]
    lock_ns = Peaks.LAG_NS[points][point] + STEP_NS * before / (before - after)

    own_ns = lock_ns[row == 0]
    undeformed_ns = float(own_ns[np.abs(own_ns - Peaks.LAG_NS[top]).argmin()])
    shift_ns = lock_ns - undeformed_ns
    nearest_ns, earliest_ns, latest_ns = np.full((3, len(output)), np.nan)
    np.fmin.at(earliest_ns, row, shift_ns)
    np.fmax.at(latest_ns, row, shift_ns)
    by_distance = np.argsort(np.abs(shift_ns), kind="stable")
    locked, first = np.unique(row[by_distance], return_index=True)
    nearest_ns[locked] = shift_ns[by_distance[first]]
    return Locks(nearest_ns, earliest_ns, latest_ns, undeformed_ns)

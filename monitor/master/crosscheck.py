"""One range for each station and satellite, from the receivers of the station that agree."""

from typing import NamedTuple

import numpy as np

from monitor.table import Bools, Floats

#: Two ranges agree within this many sigmas of their difference.
AGREEMENT_SIGMAS = 4.5


class Checked(NamedTuple):
    residual_m: Floats  # by station and satellite
    sigma_m: Floats
    outvoted: Bools  # by station, receiver and satellite


def median(values: Floats) -> Floats:
    """Along the last axis, of what is not NaN. Many times quicker than numpy's on small arrays."""
    ordered = np.sort(values.reshape(-1, values.shape[-1]))
    count, row = (~np.isnan(ordered)).sum(axis=1), np.arange(len(ordered))
    middle = (ordered[row, (count - 1) // 2] + ordered[row, count // 2]) / 2
    return middle.reshape(values.shape[:-1])


def cross_checked(residual_m: Floats, sigma_m: Floats) -> Checked:
    """By station, receiver and satellite; NaN where absent. Each receiver has its own clock.

    A range is kept if at least half of the others agree with it: of three the odd one goes, and
    of two that differ both do.
    """
    stations, receivers, _ = residual_m.shape
    if receivers == 1:
        return Checked(residual_m[:, 0], sigma_m[:, 0], np.zeros(residual_m.shape, bool))
    # Clocks are referred to the receiver with the most satellites. One that shares none drops out.
    lead = (~np.isnan(residual_m)).sum(axis=2).argmax(axis=1)
    lead_m = residual_m[np.arange(stations), lead, None]
    residual_m = residual_m - median(residual_m - lead_m)[..., None]

    present, variance_m2 = ~np.isnan(residual_m), sigma_m * sigma_m
    apart_m = residual_m[:, None] - residual_m[:, :, None]
    agree = apart_m**2 <= AGREEMENT_SIGMAS**2 * (variance_m2[:, None] + variance_m2[:, :, None])
    kept = present & (2 * (agree.sum(axis=1) - 1) >= present.sum(axis=1, keepdims=True) - 1)
    weight = np.where(kept, 1 / variance_m2, np.nan)
    total = np.where(kept.any(axis=1), np.nansum(weight, axis=1), np.nan)
    # Antennas of one site share their weather and much of their multipath, so sigmas are averaged
    # as if the errors were the same.
    means = (np.nansum(weight * each, axis=1) / total for each in (residual_m, sigma_m))
    return Checked(next(means), next(means), present & ~kept)

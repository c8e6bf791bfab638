"""Draws of the ionosphere's difference between two places (eq 4 to 7)."""

from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.random import Generator

from monitor.montecarlo.model import SOLAR_CYCLE_YEARS, Ionosphere
from monitor.raim.decorrelation import RANGE_SLOPE, RANGE_SLOPE_SIGMA, range_multiplier
from monitor.table import Floats, Ints

#: That of the slant data behind Table 2.
MEAN_OBLIQUITY = 1.765
#: Eq 6a and 6b: the |z| from which each holds, and the mean and sigma of its TM.
_TAIL_FROM, _TAIL_MEAN, _TAIL_SIGMA = (1.645, 2.33), (1.13, 1.40), (0.11, 0.25)


class Conditions(NamedTuple):
    """What all the satellites of one sample share. Shapes: (samples, geometries)."""

    #: CF σ_b / MO.
    vertical_sigma_m: Floats
    slope: Floats
    tails: bool


def solar_factor(year: Floats) -> Floats:
    """Eq 4, CF. The printed sign of the second line would never take it below 1."""
    swing = np.sin(2 * np.pi * year / SOLAR_CYCLE_YEARS)
    return 1 + np.where(swing >= 0, swing, 0.5 * swing)


def draw_conditions(random: Generator, model: Ionosphere, shape: tuple[int, int]) -> Conditions:
    year = random.uniform(0, SOLAR_CYCLE_YEARS, shape)
    if model.solar_year is not None:
        year[:] = model.solar_year
    sigmas_m = [each.two_sigma_m / 2 for each in model.seasons]
    sigma_m = random.choice(sigmas_m, shape, p=[each.probability for each in model.seasons])
    return Conditions(
        solar_factor(year) * sigma_m / MEAN_OBLIQUITY,
        random.normal(RANGE_SLOPE, RANGE_SLOPE_SIGMA, shape),
        model.tails,
    )


@njit(cache=True, nogil=True, error_model="numpy")
def draw_vertical_m(
    random: Generator, conditions: Conditions, geometry: Ints, km: Floats
) -> Floats:
    """Eq 6, and eq 7 without SF, for baselines in some geometries. Shape: (samples, baselines).

    A sample of a grid takes some sixty draws. In numpy they were a third of the study's time.
    """
    sigma_m, slope, tails = conditions
    errors_m = np.empty((len(slope), len(km)))
    for s in range(len(slope)):
        for b in range(len(km)):
            z, g = random.standard_normal(), geometry[b]
            if tails and abs(z) >= _TAIL_FROM[0]:
                zone = int(abs(z) >= _TAIL_FROM[1])
                z *= _TAIL_MEAN[zone] + _TAIL_SIGMA[zone] * random.standard_normal()
            errors_m[s, b] = range_multiplier(km[b], slope[s, g]) * sigma_m[s, g] * z
    return errors_m

"""Reads the small tables that the study ships. Each file names its source."""

from pathlib import Path

import numpy as np

from monitor.gnss.table import Floats
from monitor.sbas.covariance import covariance_factor

#: By the name that a study's file gives them.
REGION_NAMES = {"conus": "CONUS", "alaska": "Alaska"}


def _numbers(name: str) -> Floats:
    return np.loadtxt(Path(__file__).with_name("data") / name, delimiter=",", skiprows=3)


def outline_deg(region: str) -> Floats:
    return _numbers(f"outline-{region}.csv")


def waas_mt28() -> dict[int, Floats]:
    """Returns the MT28 factor R of each WAAS GEO, by PRN."""
    rows = _numbers("waas-mt28.csv")
    factors = covariance_factor(np.ones(len(rows)), rows[:, 1:5], rows[:, 5:])
    return dict(zip(rows[:, 0].astype(int).tolist(), factors, strict=True))

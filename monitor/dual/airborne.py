"""What is left in an ionosphere-free range: receiver noise, and the higher-order ionosphere."""

import numpy as np

from monitor.dual.error_model import NOISE_GAIN
from monitor.settings import EngineSettings
from monitor.table import Floats
from monitor.user import levels

_ED259A_NOISE_M = 0.4


def sigma_air_m(elevation_deg: Floats, settings: EngineSettings) -> Floats:
    """Of a converged filter."""
    if settings.dual.airborne_model == "ed259a":
        return np.hypot(_ED259A_NOISE_M, 0.34 + 0.4 * np.exp(-elevation_deg / 14))
    no_geo = np.zeros(len(elevation_deg), bool)
    return NOISE_GAIN * levels.sigma_air_m(elevation_deg, no_geo, settings.user.airborne_noise)


def sigma_uire_m(elevation_deg: Floats) -> Floats:
    return 40 / (261 + elevation_deg * elevation_deg) + 0.018

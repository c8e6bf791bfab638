"""The tropospheric model of an SBAS user (RTCA DO-229, appendix A.4.2.4)."""

import numpy as np

from monitor.table import Floats

SIGMA_ZENITH_M = 0.12

_LATITUDES_DEG = np.array([15, 30, 45, 60, 75])
# Rows: pressure (mbar), temperature (K), vapour pressure (mbar), lapse rate (K/m), vapour lapse.
_MEAN = np.array(
    [
        [1013.25, 1017.25, 1015.75, 1011.75, 1013.00],
        [299.65, 294.15, 283.15, 272.15, 263.65],
        [26.31, 21.79, 11.66, 6.78, 4.11],
        [0.00630, 0.00605, 0.00558, 0.00539, 0.00453],
        [2.77, 3.15, 2.57, 1.81, 1.55],
    ]
)
_SEASONAL = np.array(
    [
        [0, -3.75, -2.25, -1.75, -0.50],
        [0, 7.00, 11.00, 15.00, 14.50],
        [0, 8.85, 7.24, 5.36, 3.39],
        [0, 0.00025, 0.00032, 0.00081, 0.00062],
        [0, 0.33, 0.46, 0.74, 0.30],
    ]
)
_K1_K_MBAR, _K2_K2_MBAR = 77.604, 382_000
_GAS_J_KG_K = 287.054
_COLUMN_GRAVITY_M_S2, _SURFACE_GRAVITY_M_S2 = 9.784, 9.80665


def zenith_delay_m(lat_deg: Floats, height_m: Floats, day_of_year: Floats) -> Floats:
    """The model wants height above sea level; with no geoid at hand it gets the ellipsoidal one."""
    coldest_day = np.where(lat_deg < 0, 211, 28)
    season = np.cos(2 * np.pi * (day_of_year - coldest_day) / 365.25)
    pressure, temperature, vapour, lapse, vapour_lapse = (
        np.interp(np.abs(lat_deg), _LATITUDES_DEG, mean)
        - np.interp(np.abs(lat_deg), _LATITUDES_DEG, seasonal) * season
        for mean, seasonal in zip(_MEAN, _SEASONAL, strict=True)
    )
    thinning = np.maximum(1 - lapse * height_m / temperature, 0)  # no air above about 50 km
    exponent = _SURFACE_GRAVITY_M_S2 / (_GAS_J_KG_K * lapse)
    dry = _K1_K_MBAR * pressure / _COLUMN_GRAVITY_M_S2 * thinning**exponent
    wet = _K2_K2_MBAR / (_COLUMN_GRAVITY_M_S2 * (vapour_lapse + 1) - lapse * _GAS_J_KG_K)
    wet *= vapour / temperature * thinning ** ((vapour_lapse + 1) * exponent - 1)
    return 1e-6 * _GAS_J_KG_K * (dry + wet)


def mapping(sin_elevation: Floats) -> Floats:
    """Slant over zenith delay. Good from 4° up."""
    return 1.001 / np.sqrt(0.002001 + sin_elevation * sin_elevation)

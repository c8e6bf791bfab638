"""From each satellite's error bounds to protection levels and the service that they meet."""

from enum import IntEnum
from functools import reduce
from typing import NamedTuple

import numpy as np

from monitor.gnss.table import Array, Bools, Floats
from monitor.reasons import Reason
from monitor.sbas.indices import Mode
from monitor.settings import K_HORIZONTAL_NPA, K_HORIZONTAL_PA, K_VERTICAL
from monitor.user.least_squares import LeastSquares

_GPS_NOISE_M = 0.36
_GEO_NOISE_M = 1.8


class Service(IntEnum):
    """The services are in rising order: an epoch that meets one meets those below it."""

    NONE = 0
    NPA = 1
    LNAV_VNAV = 2
    LPV = 3
    LPV_200 = 4

    @property
    def label(self) -> str:
        return str(SERVICE_LABELS[self])


#: The labels are indexed by service.
SERVICE_LABELS = np.array(["none", "NPA", "LNAV/VNAV", "LPV", "LPV-200"])


class AlertLimits(NamedTuple):
    horizontal_m: float
    vertical_m: float | None


ALERT_LIMITS = {
    Service.NPA: AlertLimits(556, None),
    Service.LNAV_VNAV: AlertLimits(556, 50),
    Service.LPV: AlertLimits(40, 50),
    Service.LPV_200: AlertLimits(40, 35),
}
#: LP is no service of ours, and its limit is unconfirmed.
LP_LIMITS = AlertLimits(40, None)


def sigma_multipath_m(elevation_deg: Floats) -> Floats:
    return 0.13 + 0.53 * np.exp(-elevation_deg / 10)


def sigma_air_m(elevation_deg: Floats, is_geo: Bools, noise_model: str | float) -> Floats:
    """Returns the noise and airframe multipath of a converged filter (RTCA DO-229, J.2.4)."""
    noise_m: Floats | float = _GPS_NOISE_M if isinstance(noise_model, str) else noise_model
    if noise_model == "aad-b":
        noise_m = 0.11 + 0.13 * np.exp(-elevation_deg / 4)
    noise_m = np.where(is_geo, _GEO_NOISE_M, noise_m)
    multipath_m = sigma_multipath_m(elevation_deg)
    return np.sqrt(noise_m * noise_m + multipath_m * multipath_m)


def root_sum_square(*sigmas_m: Floats) -> Floats:
    return np.sqrt(reduce(np.add, map(np.square, sigmas_m)))


def protection_levels_m(fit: LeastSquares, mode: Mode) -> tuple[Floats, Floats]:
    """Returns HPL and VPL of a fit in east, north and up. Non-precision approach has no VPL."""
    if mode is Mode.NPA:
        return K_HORIZONTAL_NPA * fit.sigma_major_m, np.full(len(fit.count), np.nan)
    return K_HORIZONTAL_PA * fit.sigma_major_m, K_VERTICAL * fit.sigma_up_m


def best_service(hpl_m: Floats, vpl_m: Floats, mode: Mode) -> tuple[Array, Array]:
    """Returns the best service met, and the reason why the next better one is not."""
    service = np.full(len(hpl_m), Service.NONE, np.uint8)
    reason = np.full(len(hpl_m), Reason.HPL_ABOVE_LIMIT, np.uint8)
    # A level of precision approach meets NPA only with NPA's larger factor.
    npa_hpl_m = hpl_m * (K_HORIZONTAL_NPA / K_HORIZONTAL_PA if mode is Mode.PA else 1)
    lateral = npa_hpl_m <= ALERT_LIMITS[Service.NPA].horizontal_m
    service[lateral] = Service.NPA
    if mode is Mode.NPA:
        reason[lateral] = Reason.NPA_MODE
        return service, reason

    for candidate, (horizontal_m, vertical_m) in ALERT_LIMITS.items():
        if vertical_m is not None:
            wide_enough = (service == candidate - 1) & (hpl_m <= horizontal_m)
            met = wide_enough & (vpl_m <= vertical_m)
            service[met] = candidate
            reason[met] = Reason.HPL_ABOVE_LIMIT
            reason[wide_enough & ~met] = Reason.VPL_ABOVE_LIMIT
    reason[service == Service.LPV_200] = Reason.NONE
    return service, reason

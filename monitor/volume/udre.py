"""UDRE and MT28 from the geometry with which the stations see each satellite.

Only the step from a covariance to the covariance UDRE is published (Blanch et al., eq 14 to 18).
The covariance itself and the two baselines are stand-ins for algorithms that are not public.
"""

from typing import NamedTuple

import numpy as np

from monitor import geodesy, troposphere
from monitor.constants import WGS84_SEMI_MAJOR_M
from monitor.master import bounds
from monitor.receivers import STATION_MASK_DEG
from monitor.sbas.indices import SIGMA_UDRE_M, UDREI_PRECISION_LIMIT
from monitor.settings import K_VERTICAL
from monitor.table import Floats, Ints
from monitor.volume import stations
from monitor.volume.settings import UdreSettings
from monitor.volume.sight import Rays, local_axes

#: Of a satellite's position and clock, before any station has measured it.
_PRIOR_M = np.array([10.0, 10.0, 10.0, 100.0])
#: A footprint is sampled on rings about its middle, 4° apart there, out to its very edge.
_RING, _SPOKE_RAD = (
    each.ravel() for each in np.meshgrid(np.linspace(0, 1, 16), np.radians(range(0, 360, 6)))
)


class Udres(NamedTuple):
    """Arrays have any leading shape."""

    sigma_m: Floats  # NaN for a satellite that precision approach may not use
    factor: Floats  # the R of MT28


def without_mt28(sigma_m: Floats) -> Udres:
    """With an R that gives δUDRE = 1 in every direction."""
    factor = np.zeros((*sigma_m.shape, 4, 4))
    factor[..., 3, 3] = 1
    return Udres(sigma_m, factor)


def precision_sigma_m(udrei: Ints | int) -> Floats:
    return np.where(np.less_equal(udrei, UDREI_PRECISION_LIMIT), SIGMA_UDRE_M[udrei], np.nan)


def estimate(rays: Rays, epochs: int, sats: int) -> tuple[Floats, Ints]:
    """By epoch and satellite: the covariance of position and clock, and the stations in view.

    The stations' clocks are taken as known.
    """
    up, count = rays.direction_enu[:, 2], epochs * sats
    noise_m = stations.RANGE_NOISE_GAIN * stations.code_noise_m(up)
    weight = 1 / (noise_m**2 + (troposphere.SIGMA_ZENITH_M * troposphere.mapping(up)) ** 2)
    rows, at = np.insert(rays.direction_ecef, 3, 1, axis=1).T, rays.epoch * sats + rays.column
    sums = [np.bincount(at, weight * one * other, count) for one in rows for other in rows]
    normal = np.transpose(sums).reshape(epochs, sats, 4, 4) + np.diag(1 / _PRIOR_M**2)
    return np.linalg.inv(normal), np.bincount(at, minlength=count).reshape(epochs, sats)


def footprint_range(factor: Floats, position_m: Floats) -> tuple[Floats, Floats]:
    """The least and the largest |R u| among all who see each satellite. (n, 4, 4) and (n, 3)."""
    below = geodesy.Places.at(position_m)
    edge = WGS84_SEMI_MAJOR_M * np.cos(np.radians(STATION_MASK_DEG)) / geodesy.norm(position_m)
    off = edge[:, None] * _RING  # the sine of the angle from the satellite's vertical
    local = np.stack([off * np.sin(_SPOKE_RAD), off * np.cos(_SPOKE_RAD), np.sqrt(1 - off**2)], 1)
    axes = local_axes(below).swapaxes(1, 2)
    scaled = factor[..., :3] @ axes @ local + factor[..., 3:]
    square = np.einsum("nip,nip->np", scaled, scaled)
    return np.sqrt(square.min(axis=1)), np.sqrt(square.max(axis=1))


def from_covariance(covariance_m2: Floats, position_m: Floats, settings: UdreSettings) -> Udres:
    """Shapes: (n, 4, 4) and (n, 3)."""
    k = settings.k_fa + bounds.k_hmi(settings.integrity_risk)
    if settings.model == "covariance":
        factor, udrei = bounds.mt28(covariance_m2, k, settings.floor_m)
        return Udres(precision_sigma_m(udrei), factor)

    factor = k / K_VERTICAL * np.linalg.cholesky(covariance_m2).swapaxes(-1, -2)
    least_m, largest_m = footprint_range(factor, position_m)
    covered_m = largest_m if settings.model == "no-mt28" else least_m
    sigma_m = precision_sigma_m(bounds.index_for(np.maximum(covered_m, settings.floor_m)))
    if settings.model == "no-mt28":
        return without_mt28(sigma_m)
    return Udres(sigma_m, bounds.discretised(factor / least_m[:, None, None]))


def udres(rays: Rays, position_m: Floats, settings: UdreSettings) -> Udres:
    """By epoch and satellite, from the stations' rays."""
    there = ~np.isnan(position_m[..., 0])
    if settings.model == "constant":
        sigma_m = settings.sigma_m or precision_sigma_m(settings.udrei)
        return without_mt28(np.where(there, sigma_m, np.nan))
    covariance_m2, in_view = estimate(rays, *there.shape)
    found, at = without_mt28(np.full(there.shape, np.nan)), in_view >= settings.min_stations
    if at.any():
        found.sigma_m[at], found.factor[at] = from_covariance(
            covariance_m2[at], position_m[at], settings
        )
    return found

"""Estimates satellite orbit and clock errors, and station clocks, from cross-checked ranges."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, lapack
from scipy.special import chdtri

from monitor.gnss.table import Bools, Floats, Ints
from monitor.monitors.master import bounds
from monitor.settings import MasterSettings

#: Two ranges agree within this many sigmas of their difference.
AGREEMENT_SIGMAS = 4.5


class Checked(NamedTuple):
    residual_m: Floats  # by station and satellite
    sigma_m: Floats
    outvoted: Bools  # by station, receiver and satellite


def median(values: Floats) -> Floats:
    """Ignores NaN along the last axis. It is many times quicker than numpy's on small arrays."""
    ordered = np.sort(values.reshape(-1, values.shape[-1]))
    count, row = (~np.isnan(ordered)).sum(axis=1), np.arange(len(ordered))
    middle = (ordered[row, (count - 1) // 2] + ordered[row, count // 2]) / 2
    return middle.reshape(values.shape[:-1])


def definite_inverse(matrix: Floats) -> Floats:
    """Inverts a positive definite matrix, several times faster than a general one is inverted."""
    factor, failed = lapack.dpotrf(matrix.T, lower=True)
    if failed:
        return np.asarray(np.linalg.inv(matrix), np.float64)
    half, _ = lapack.dtrtri(factor, lower=True, overwrite_c=True)
    return np.asarray(half.T @ half)


def inverse_products(matrix: Floats, columns: Floats) -> Floats:
    """Gives Xᵀ C⁻¹ X for a positive definite C, without inverting it."""
    factor, failed = lapack.dpotrf(matrix.T, lower=True, clean=False)
    if failed:
        products = columns.T @ np.linalg.solve(matrix, columns)
        return np.asarray((products + products.T) / 2)
    whitened, _ = lapack.dtrtrs(factor, columns, lower=True)
    return np.asarray(whitened.T @ whitened)


def cross_checked(residual_m: Floats, sigma_m: Floats) -> Checked:
    """Merges each station's receivers, each with its own clock. Arrays have NaN where absent.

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


# The arrays of the estimate are by station and satellite, with NaN where there is no range.

#: Of a satellite's clock, and of a station's about the median of its residuals.
CLOCK_PRIOR_M = 100.0
#: The weight that a station keeps when it is left out, so that rounding cannot matter.
_LEFT_OUT_WEIGHT = 1e-8
#: Keeps a covariance definite where one satellite alone defines the network's time.
_LEAST_VARIANCE_M2 = 1e-6


class Estimate(NamedTuple):
    """Has a row per satellite, with NaN if it has no range. A common clock offset is left open."""

    state_m: Floats  # (sats, 4)
    covariance_m2: Floats  # of `state_m`
    #: Also covers each solution without one station, if the settings ask for that.
    bounding_m2: Floats
    separations_m: Floats  # (sats, stations, 4): those solutions less `state_m`
    bias_k: float
    stations: Ints
    centre: Floats  # (sats, 4): the weighted mean of the stations' [u, 1]
    inconsistent: Bools
    #: By station: the chi-square for which it was excluded, or else NaN.
    excluded_chi2: Floats


@cache
def _thresholds(false_alarm: float, most: int) -> Floats:
    """Gives the chi-square's threshold by degrees of freedom."""
    return chdtri(np.maximum(np.arange(most + 1), 1), false_alarm)


class _Fit:
    """Solves by minimum mean square error. Each station and satellite given has a range."""

    def __init__(
        self, sight: Floats, residual_m: Floats, sigma_m: Floats, prior_m: float, min_stations: int
    ) -> None:
        seen = ~np.isnan(residual_m)
        stations, sats = seen.shape
        self.weight = np.where(seen, sigma_m, np.inf) ** -2.0
        self.total = np.einsum("js,jsi->si", self.weight, sight)
        # A satellite that one station alone sees is lost with that station. If it had a share in
        # the network's time, the solution without that station would be uncertain for all others.
        watched = seen.sum(axis=0)
        shares = self.total * (watched >= min(min_stations, watched.max()))[:, None]
        self._time_shares = shares.ravel() / shares[:, 3].sum()

        # Each station's ranges are packed into rows of their own, and scaled to unit variance.
        station, self._sat = np.nonzero(seen)
        self._rows = rows = station, (np.cumsum(seen, axis=1) - 1)[seen]
        width, self._size = seen.sum(axis=1).max(), 4 * sats
        design = np.zeros((stations, width, self._size + stations))
        columns = 4 * self._sat[:, None] + np.arange(4)
        design[station[:, None], rows[1][:, None], columns] = sight[seen] / sigma_m[seen, None]
        design[*rows, self._size + station] = 1 / sigma_m[seen]
        measured = np.zeros((stations, width))
        measured[rows] = ((residual_m - median(residual_m)[:, None]) / sigma_m)[seen]

        self._prior_m = np.array([prior_m] * 3 + [CLOCK_PRIOR_M])
        priors_m = np.append(np.tile(self._prior_m, sats), np.full(stations, CLOCK_PRIOR_M))
        self._design, flat = design, design.reshape(stations * width, -1)
        self._covariance = definite_inverse(flat.T @ flat + np.diag(priors_m**-2))
        solution = self._covariance @ (measured.ravel() @ flat)
        self.state_m = solution[: self._size].reshape(sats, 4)
        self._misfit = measured - design @ solution

        # Leaving a station out is an update by the covariance of its own misfits.
        self._gain = (flat @ self._covariance).reshape(design.shape)
        spread = np.eye(width) * (1 + _LEFT_OUT_WEIGHT) - self._gain @ design.swapaxes(1, 2)
        self._whiten = np.linalg.inv(np.linalg.cholesky(spread))
        self._surprise = (self._whiten @ self._misfit[..., None])[..., 0]

    def station_chi2(self) -> Floats:
        """Gives by how much the whole chi-square falls without each station."""
        return (self._surprise**2).sum(axis=1)

    def satellite_chi2(self) -> Floats:
        """Gives each satellite's share of the chi-square, its prior included."""
        of_ranges = np.bincount(self._sat, self._misfit[self._rows] ** 2)
        return of_ranges + ((self.state_m / self._prior_m) ** 2).sum(axis=1)

    def antenna_equations(self) -> tuple[Floats, Floats]:
        """Gives the normal equations of all antennas' offsets, with the other unknowns removed."""
        stations, width, _ = self._design.shape
        by_axis = self._design[..., : self._size].reshape(stations, width, -1, 4).sum(axis=2)
        moved = -by_axis[..., :3].swapaxes(1, 2)
        shared = (moved @ self._design).reshape(3 * stations, -1)
        normal = block_diag(*moved @ moved.swapaxes(1, 2)) - shared @ self._covariance @ shared.T
        return normal, (moved @ self._misfit[..., None]).ravel()

    def _in_network_time(self, by_parameter: Floats) -> Floats:
        """Reshapes errors to (..., sats, 4), less the monitored satellites' mean range error.

        What all satellites share goes into a user's clock, and so needs no bound.
        """
        errors = by_parameter[..., : self._size].copy()
        errors[..., 3::4] -= (errors @ self._time_shares)[..., None]
        return errors.reshape(*errors.shape[:-1], -1, 4)

    def covariance_m2(self) -> Floats:
        half = self._in_network_time(self._covariance).transpose(1, 2, 0)
        blocks = np.einsum("sisj->sij", self._in_network_time(half))
        return blocks + _LEAST_VARIANCE_M2 * np.eye(4)

    def without_each_station(self) -> tuple[Floats, Floats]:
        """Gives how the state moves and how its covariance grows, by satellite and station."""
        pull = self._in_network_time(self._whiten @ self._gain).transpose(2, 0, 1, 3)
        pull = np.ascontiguousarray(pull)
        return -(self._surprise[:, None] @ pull)[:, :, 0], pull.swapaxes(2, 3) @ pull


def estimate(
    direction: Floats, residual_m: Floats, sigma_m: Floats, settings: MasterSettings
) -> Estimate:
    """`direction` has the ECEF unit vectors to the satellites; `residual_m` holds the clocks.

    While a chi-square test fails, the station or satellite that fails it most is excluded.
    """
    stations, sats = residual_m.shape
    usable = np.isfinite(residual_m + sigma_m + direction.sum(axis=-1))
    sight = np.concatenate([np.nan_to_num(direction), np.ones((stations, sats, 1))], axis=-1)
    limits = _thresholds(settings.false_alarm, max(stations, sats))
    found = Estimate(
        state_m=np.full((sats, 4), np.nan),
        covariance_m2=np.full((sats, 4, 4), np.nan),
        bounding_m2=np.full((sats, 4, 4), np.nan),
        separations_m=np.zeros((sats, stations, 4)),
        bias_k=0.0,
        stations=np.zeros(sats, np.int64),
        centre=np.full((sats, 4), np.nan),
        inconsistent=np.zeros(sats, bool),
        excluded_chi2=np.full(stations, np.nan),
    )
    while usable.any():
        station, sat = np.flatnonzero(usable.any(axis=1)), np.flatnonzero(usable.any(axis=0))
        at = np.ix_(station, sat)
        ranges_m = np.where(usable, residual_m, np.nan)[at]
        priors = settings.position_prior_m, settings.min_stations
        fit = _Fit(sight[at], ranges_m, sigma_m[at], *priors)
        station_chi2 = fit.station_chi2()
        by_station = station_chi2 - limits[usable.sum(axis=1)[station]]
        by_sat = fit.satellite_chi2() - limits[usable.sum(axis=0)[sat]]
        if by_station.max() <= 0 and by_sat.max() <= 0:
            _fill(found, fit, station, sat, settings.station_fault)
            bias_k = bounds.bias_k(sigma_m[usable], settings.nominal_bias_m)
            return found._replace(stations=usable.sum(axis=0), bias_k=bias_k)
        if by_station.max() > by_sat.max():
            worst = by_station.argmax()
            found.excluded_chi2[station[worst]], usable[station[worst]] = station_chi2[worst], False
        else:
            worst = sat[by_sat.argmax()]
            found.inconsistent[worst], usable[:, worst] = True, False
    return found


def antenna_equations(
    direction: Floats, residual_m: Floats, sigma_m: Floats, prior_m: float
) -> tuple[Floats, Floats]:
    """Gives the normal equations of the antennas' offsets in ECEF, with three rows to a station."""
    usable, size = np.isfinite(residual_m + sigma_m + direction.sum(axis=-1)), 3 * len(residual_m)
    normal, right = np.zeros((size, size)), np.zeros(size)
    if usable.any():
        at, rows = np.ix_(usable.any(axis=1), usable.any(axis=0)), usable.any(axis=1).repeat(3)
        sight, ranges_m = np.insert(direction[at], 3, 1, -1), np.where(usable, residual_m, np.nan)
        fit = _Fit(sight, ranges_m[at], sigma_m[at], prior_m, 1)
        normal[np.ix_(rows, rows)], right[rows] = fit.antenna_equations()
    return normal, right


def _fill(found: Estimate, fit: _Fit, station: Ints, sat: Ints, station_fault: bool) -> None:
    found.state_m[sat], found.centre[sat] = fit.state_m, fit.total / fit.total[:, 3:]
    found.covariance_m2[sat] = found.bounding_m2[sat] = covariance_m2 = fit.covariance_m2()
    if station_fault:
        found.separations_m[np.ix_(sat, station)], increases_m2 = fit.without_each_station()
        found.bounding_m2[sat] = bounds.envelope_m2(covariance_m2, increases_m2)

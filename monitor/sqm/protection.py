"""What the monitor protects: each threat's response beside the harm that it does."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from monitor.deformation.multicorrelator import WAAS_OFFSETS_NS, Multicorrelator
from monitor.deformation.peak import UNDEFORMED, Deformation
from monitor.deformation.threat_space import ThreatGrid, UserRegion
from monitor.deformation.user_errors import UserErrors, user_errors
from monitor.records import Band
from monitor.settings import SqmSettings
from monitor.sqm.calibration import Calibration
from monitor.sqm.expectations import (
    TYPICAL_CODE,
    calibrated_sigmas,
    floor_share,
    thermal_sigmas,
    widest_threshold,
)
from monitor.sqm.metrics import WEIGHTS
from monitor.sqm.verdicts import Check
from monitor.table import Floats

_THREATS_AT_ONCE = 256


class Sweep:
    """A band's threats, as the reference receiver sees them."""

    def __init__(
        self,
        band: Band,
        grids: Sequence[ThreatGrid],
        settings: SqmSettings,
        calibration: Calibration | None = None,
    ) -> None:
        self.band, self._settings, check = band, settings, Check[band.name]
        self.threats: list[Deformation] = list(
            dict.fromkeys(threat for grid in grids for threat in grid.deformations())
        )
        receiver = Multicorrelator(WAAS_OFFSETS_NS[band], settings.bandwidth_mhz)
        code = TYPICAL_CODE[band]
        readings = [
            receiver.read(code, self.threats[start : start + _THREATS_AT_ONCE])
            for start in range(0, len(self.threats), _THREATS_AT_ONCE)
        ]
        self.taps = np.concatenate([each.taps for each in readings])
        self.signatures = self.taps - receiver.read(code, [UNDEFORMED]).taps
        self.reference_m = np.concatenate([each.range_error_m for each in readings])
        self.covariance = receiver.covariance(code)

        known = calibration.of(check) if calibration else None
        weights = WEIGHTS[band]
        self.is_calibrated = known is not None
        sigmas = (
            calibrated_sigmas(known) if known else thermal_sigmas(receiver, band, weights, settings)
        )
        self._nominal = np.array(known.nominal_bias) if known else np.zeros(len(weights))
        #: Tmax, by metric.
        self.widest = widest_threshold(sigmas, self._nominal, settings)
        self.floor_share = floor_share(check, settings)

    def sure_shares(self, k_md: float) -> Floats:
        """For each threat, the largest T / Tmax at which it is caught in spite of noise and bias.

        That takes a metric of T + k_md σ + the nominal bias, and σ is at most (T − bias) / K_ffd.
        No T is below the bias, however many receivers there are, and even if Tmin is.
        """
        size, noise = np.abs(self.signatures @ WEIGHTS[self.band].T), k_md / self._settings.k_ffd
        thresholds = (size - self._nominal * (1 - noise)) / (1 + noise)
        thresholds[thresholds < self._nominal] = 0
        return (thresholds / self.widest).max(axis=1)

    def errors(self, regions: Sequence[UserRegion]) -> UserErrors:
        return user_errors(TYPICAL_CODE[self.band], self.threats, self.reference_m, regions)


class Undetected(NamedTuple):
    error_m: float
    threat: int | None  # None if all are caught


def largest_undetected(errors_m: Floats, sure_shares: Floats, share: float) -> Undetected:
    """At a threshold of `share` × Tmax. A threat whose response is NaN counts as missed."""
    missed = np.flatnonzero(~(sure_shares > share))
    if not len(missed):
        return Undetected(0.0, None)
    worst = int(missed[errors_m[missed].argmax()])
    return Undetected(float(errors_m[worst]), worst)


def lowest_index(error_m: float, limits_m: Floats) -> int | None:
    """The first UDREI or DFREI whose limit covers an error."""
    covered = np.flatnonzero(limits_m >= error_m)
    return int(covered[0]) if len(covered) else None

"""What a check assumes beforehand: sigma by elevation, biases, and the widest threshold."""

from collections.abc import Sequence

import numpy as np

from monitor.deformation.multicorrelator import Multicorrelator
from monitor.deformation.peak import Code
from monitor.receivers import STATION_MASK_DEG
from monitor.records import Band
from monitor.settings import SqmSettings
from monitor.signals import Signal
from monitor.sqm.calibration import CheckCalibration, type_of
from monitor.sqm.samples import GEO, GROUP_OF_SLOT, GROUPS, SATS
from monitor.sqm.verdicts import METRIC_COUNTS, Check
from monitor.table import Floats, Ints

#: Sigmas are tabulated by whole degrees, and an elevation is rounded down.
DEGREES = np.arange(91.0)
MASK_DEG = int(STATION_MASK_DEG)
#: Stands for all codes of its band where they differ little.
TYPICAL_CODE = {Band.L1: Code(1), Band.L5: Code(1, Signal.L5Q)}
#: A filter counts from one time constant on, when its variance is still twice the settled one.
_WARM_FACTOR = np.sqrt(2)
_MULTIPATH_SCALE_DEG = 15


def thermal_sigmas(
    front_end: Multicorrelator, band: Band, weights: Floats, settings: SqmSettings
) -> Floats:
    """Of settled metrics, by degree of elevation and metric."""
    unit = np.einsum("mi,ij,mj->m", weights, front_end.covariance(TYPICAL_CODE[band]), weights)
    return np.outer(thermal_factor(settings), np.sqrt(unit))


def thermal_factor(settings: SqmSettings) -> Floats:
    """By degree: 1 / √(C/N0 × the seconds that a settled filter averages)."""
    ends_dbhz = settings.horizon_cn0_dbhz, settings.zenith_cn0_dbhz
    cn0_dbhz = np.interp(np.sin(np.radians(DEGREES)), (0, 1), ends_dbhz)
    return 10 ** (-cn0_dbhz / 20) / np.sqrt(2 * settings.smoothing_s - 1)


def coherence_sigmas_m(settings: SqmSettings) -> Floats:
    low_m, high_m = settings.coherence_horizon_sigma_m, settings.coherence_zenith_sigma_m
    return (high_m + (low_m - high_m) * np.exp(-DEGREES / _MULTIPATH_SCALE_DEG))[:, None]


def calibrated_sigmas(calibration: CheckCalibration) -> Floats:
    by_metric = np.transpose(calibration.sigmas)
    return np.transpose([np.interp(DEGREES, calibration.elevations_deg, s) for s in by_metric])


def widest_threshold(sigmas: Floats, nominal_bias: Floats, settings: SqmSettings) -> Floats:
    """Tmax: for the fewest receivers that are accepted, at the mask, with filters just warm."""
    sigma = sigmas[MASK_DEG] * _WARM_FACTOR / np.sqrt(settings.min_receivers)
    return settings.k_ffd * sigma + nominal_bias


def floor_share(check: Check, settings: SqmSettings) -> float:
    """Tmin / Tmax."""
    divisors = {Check.L1: settings.l1_floor_divisor, Check.L5: settings.l5_floor_divisor}
    return 1 / divisors.get(check, settings.coherence_floor_divisor)


class Expectations:
    def __init__(
        self,
        check: Check,
        settings: SqmSettings,
        names: Sequence[str],
        calibration: CheckCalibration | None,
    ) -> None:
        self._settings, self._calibration = settings, calibration
        metrics, by_group = METRIC_COUNTS[check], (len(names), len(GROUPS))
        self._sigmas = np.full((*by_group, len(DEGREES), metrics), np.nan)
        #: By receiver, group and metric. NaN is not known.
        self.widest, self.receiver_biases = np.full((2, *by_group, metrics), np.nan)
        self.floor_share = floor_share(check, settings)
        self.nominal_bias = np.array(calibration.nominal_bias if calibration else [0.0] * metrics)
        #: By slot.
        self.type_biases, self.advisory = np.zeros((len(SATS), metrics)), np.ones(len(SATS), bool)
        if calibration:
            self._take_biases(check, names, calibration)

    def _take_biases(self, check: Check, names: Sequence[str], known: CheckCalibration) -> None:
        for receiver, name in enumerate(names):
            if both := known.receiver_biases.get(name):
                for group, biases in enumerate((both.gps, both.geo)):
                    self.receiver_biases[receiver, group] = biases or np.nan
        foreign = not set(names) <= set(known.receiver_biases)
        for slot, sat in enumerate(SATS.tolist()):
            biases = known.type_biases.get(type_of(check, sat))
            self.type_biases[slot] = biases or 0
            self.advisory[slot] = foreign or (not biases and GROUP_OF_SLOT[slot] == GEO)

    def assume(self, receiver: int, group: int, analytic_sigmas: Floats) -> None:
        """The analytic sigmas serve where there is no calibration."""
        sigmas = calibrated_sigmas(self._calibration) if self._calibration else analytic_sigmas
        self._sigmas[receiver, group] = sigmas
        self.widest[receiver, group] = widest_threshold(sigmas, self.nominal_bias, self._settings)

    def sigmas(self, receiver: Ints, slot: Ints, elevation_deg: Floats) -> Floats:
        """A satellite whose elevation is not known is taken to be at the mask."""
        degree = np.clip(np.nan_to_num(elevation_deg, nan=MASK_DEG), 0, 90).astype(np.int64)
        return self._sigmas[receiver, GROUP_OF_SLOT[slot], degree]

"""What a signal quality test assumes of nominal signals, and how a calibration learns it."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from monitor.gnss.gpstime import LONG_AGO_NS, NEVER_NS, SECOND_NS
from monitor.gnss.records import STATION_MASK_DEG, Band
from monitor.gnss.signals import Signal, is_sbas, sat_name
from monitor.gnss.table import Array, Bools, Floats, Ints
from monitor.monitors.signal_quality.verdicts import (
    GEO,
    GPS,
    GROUP_OF_SLOT,
    GROUPS,
    METRIC_COUNTS,
    SATS,
    Hurdle,
    QualityTest,
    Samples,
)
from monitor.settings import Section, SqmSettings
from monitor.signal import codes
from monitor.signal.deformation.peak import Code, Deformation, Echo, Multicorrelator
from monitor.user.protection_levels import sigma_multipath_m

CheckName = Literal["l1", "l5", "l1_coherence", "l5_coherence"]
_TYPE_STEP = 0.03


def type_of(check: QualityTest, sat: int) -> str:
    """Satellites of one type share a bias. Each GEO has filters, and so a type, of its own."""
    if is_sbas(sat):
        return sat_name(sat)
    excess = Code(sat).slope - 1 if check == QualityTest.L1 and sat in codes.PRNS else 0
    return "normal" if abs(excess) < _TYPE_STEP else "narrow" if excess > 0 else "wide"


class ReceiverBiases(Section):
    gps: list[float] | None = None
    geo: list[float] | None = None


class CheckCalibration(Section):
    """Each inner list has a value for each metric."""

    samples: int = Field(ge=0)
    elevations_deg: list[float] = Field(min_length=1)
    #: Of one receiver's settled metrics, at each of the elevations.
    sigmas: list[list[Annotated[float, Field(gt=0)]]]
    #: The most that a healthy satellite stood from its type. It is added to the thresholds.
    nominal_bias: list[Annotated[float, Field(ge=0)]]
    #: What the signal model leaves of each type's bias.
    type_biases: dict[str, list[float]]
    receiver_biases: dict[str, ReceiverBiases]

    @model_validator(mode="after")
    def _is_a_curve(self) -> Self:
        rising = all(low < high for low, high in pairwise(self.elevations_deg))
        if not rising or len(self.sigmas) != len(self.elevations_deg):
            raise ValueError("elevations_deg must rise, with a row of sigmas for each")
        return self


class Calibration(Section):
    version: Literal[1]
    #: The settings that the sigmas and biases depend on.
    smoothing_s: float
    inputs: list[str] = []  # noqa: RUF012
    checks: dict[CheckName, CheckCalibration] = Field(min_length=1)

    @model_validator(mode="after")
    def _has_all_metrics(self) -> Self:
        for name, each in self.checks.items():
            count = METRIC_COUNTS[QualityTest[name.upper()]]
            biases = [b for both in each.receiver_biases.values() for b in (both.gps, both.geo)]
            rows = [*each.sigmas, each.nominal_bias, *each.type_biases.values(), *biases]
            if any(row is not None and len(row) != count for row in rows):
                raise ValueError(f"each row of {name} needs {count} values, one for each metric")
        return self

    def of(self, check: QualityTest) -> CheckCalibration | None:
        return next(
            (each for name, each in self.checks.items() if name == check.name.lower()), None
        )


#: Sigmas are tabulated by whole degrees, and an elevation is rounded down.
DEGREES = np.arange(91.0)
MASK_DEG = int(STATION_MASK_DEG)
#: Stands for all codes of its band where they differ little.
TYPICAL_CODE = {Band.L1: Code(1), Band.L5: Code(1, Signal.L5Q)}
#: A filter counts from one time constant on, when its variance is still twice the settled one.
_WARM_FACTOR = np.sqrt(2)
_MULTIPATH_SCALE_DEG = 15
#: Tmin and Tmax of the peak's shape, in each metric's `unit_sigmas`. By `hil study sqm`, no user
#: has an error above 1.5 m undetected at Tmin, nor one beyond the limit of UDREI 5 at Tmax.
#: Tmax keeps a tenth below the first threat that exceeds that limit, as threats are only sampled.
_THRESHOLD_RANGES = {QualityTest.L1: (0.0273, 0.048), QualityTest.L5: (0.075, 0.128)}
#: These stand for the reflections around an antenna.
_ECHOES = [Deformation(echoes=(Echo(0.01, delay_ns),)) for delay_ns in (10.0, 20.0, 40.0, 80.0)]
#: Half the sky lies below this elevation.
MEDIAN_ELEVATION_DEG = 30


def unit_sigmas(front_end: Multicorrelator, band: Band, weights: Floats) -> Floats:
    """Returns each metric's thermal noise where C/N0 times the time of integration is 1."""
    covariance = front_end.covariance(TYPICAL_CODE[band])
    return np.sqrt(np.einsum("mi,ij,mj->m", weights, covariance, weights))


def multipath_sigmas(front_end: Multicorrelator, band: Band, weights: Floats) -> Floats:
    """Returns, by degree and metric, the effect of echoes that give a code its usual multipath."""
    clean, bent = front_end.read(TYPICAL_CODE[band]), front_end.read(TYPICAL_CODE[band], _ECHOES)
    changes = np.linalg.norm((bent.taps - clean.taps) @ weights.T, axis=0)
    per_m = changes / np.linalg.norm(bent.range_error_m - clean.range_error_m)
    return np.outer(sigma_multipath_m(DEGREES), per_m)


def widest_shape_threshold(check: QualityTest, unit: Floats) -> Floats:
    """Returns Tmax, given the metrics' `unit_sigmas`."""
    return _THRESHOLD_RANGES[check][1] * unit


def allowance_share(check: QualityTest, settings: SqmSettings) -> float:
    """Returns the share of Tmax that every threshold leaves for healthy satellites to differ by."""
    least, widest = _THRESHOLD_RANGES.get(check, (0, 1))
    return settings.floor_scale * least / widest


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
    """Returns Tmax of coherence: for the fewest receivers, at the mask, with filters just warm."""
    sigma = sigmas[MASK_DEG] * _WARM_FACTOR / np.sqrt(settings.min_receivers)
    return settings.k_ffd * sigma + nominal_bias


def floor_share(check: QualityTest, settings: SqmSettings) -> float:
    """Tmin / Tmax."""
    divisors = {
        QualityTest.L1: settings.l1_floor_divisor,
        QualityTest.L5: settings.l5_floor_divisor,
    }
    divisor = divisors.get(check, settings.coherence_floor_divisor)
    return max(1 / divisor, allowance_share(check, settings))


class Expectations:
    def __init__(
        self,
        check: QualityTest,
        settings: SqmSettings,
        names: Sequence[str],
        calibration: CheckCalibration | None,
    ) -> None:
        self._check, self._settings, self._calibration = check, settings, calibration
        metrics, by_group = METRIC_COUNTS[check], (len(names), len(GROUPS))
        self._sigmas = np.full((*by_group, len(DEGREES), metrics), np.nan)
        self._multipath = np.zeros(self._sigmas.shape)
        #: By receiver, group and metric. NaN is not known.
        self.widest, self.receiver_biases = np.full((2, *by_group, metrics), np.nan)
        self.floor_share = floor_share(check, settings)
        self.allowance_share = allowance_share(check, settings)
        self.nominal_bias = np.array(calibration.nominal_bias if calibration else [0.0] * metrics)
        #: By slot.
        self.type_biases, self.advisory = np.zeros((len(SATS), metrics)), np.ones(len(SATS), bool)
        if calibration:
            self._take_biases(check, names, calibration)

    def _take_biases(
        self, check: QualityTest, names: Sequence[str], known: CheckCalibration
    ) -> None:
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

    def assume_shape(self, receiver: int, group: int, unit: Floats, multipath: Floats) -> None:
        """Takes a front end's `unit_sigmas` and `multipath_sigmas`."""
        self.assume(receiver, group, np.outer(thermal_factor(self._settings), unit))
        self.widest[receiver, group] = widest_shape_threshold(self._check, unit)
        if not self._calibration:  # A calibration has measured the multipath with the noise.
            self._multipath[receiver, group] = self._settings.multipath_scale * multipath

    def sigmas(self, receiver: Ints, slot: Ints, elevation_deg: Floats) -> Floats:
        """A satellite whose elevation is not known is taken to be at the mask."""
        return self._sigmas[receiver, GROUP_OF_SLOT[slot], _degree(elevation_deg, MASK_DEG)]

    def multipath(self, receiver: Ints, slot: Ints, elevation_deg: Floats) -> Floats:
        """Returns the σ that smoothing does not take out, and that `sigmas` lacks."""
        degree = _degree(elevation_deg, MEDIAN_ELEVATION_DEG)
        return self._multipath[receiver, GROUP_OF_SLOT[slot], degree]


def _degree(elevation_deg: Floats, unknown_deg: int) -> Ints:
    return (
        np.where(np.isnan(elevation_deg), unknown_deg, elevation_deg).clip(0, 90).astype(np.int64)
    )


_EDGES_DEG = np.array([MASK_DEG, 10, 15, 20, 30, 45, 60, 90.0])
_UNKNOWN = len(_EDGES_DEG) - 1  # the bin after those between the edges
#: A satellite counts once its receivers have together tracked it for this many time constants.
SATELLITE_SPANS = 12
#: A bin counts with this many independent samples.
_BIN_SAMPLES = 8
_ROUNDS = 50
#: Noiseless input would otherwise give thresholds of zero.
_LEAST_SIGMA = 1e-7


class Fit:
    """Its memory does not grow with the recordings."""

    def __init__(self, check: QualityTest, settings: SqmSettings) -> None:
        self._check, self._settings = check, settings
        cells = 0, len(SATS), len(_EDGES_DEG)  # by receiver, slot and bin
        self._counts = np.zeros(cells)
        self._sums, self._squares = np.zeros((2, *cells, METRIC_COUNTS[check]))
        self._first_ns, self._last_ns = np.zeros((2, *cells), np.int64)

    def _make_room(self, receivers: int) -> None:
        def grown(held: Array, fill: int = 0) -> Array:
            more = np.full((receivers - len(held), *held.shape[1:]), fill, held.dtype)
            return np.concatenate([held, more])

        if receivers > len(self._counts):
            sums = self._counts, self._sums, self._squares
            self._counts, self._sums, self._squares = map(grown, sums)
            self._first_ns = grown(self._first_ns, NEVER_NS)
            self._last_ns = grown(self._last_ns, LONG_AGO_NS)

    def add(self, samples: Samples) -> None:
        rows = samples.select(samples.cause == Hurdle.NONE)
        self._make_room(rows.receiver.max(initial=-1) + 1)
        level = np.searchsorted(_EDGES_DEG[1:-1], rows.elevation_deg, side="right")
        cell = rows.receiver, rows.slot, np.where(np.isnan(rows.elevation_deg), _UNKNOWN, level)
        np.add.at(self._counts, cell, 1)
        np.add.at(self._sums, cell, rows.values)
        np.add.at(self._squares, cell, rows.values**2)
        np.minimum.at(self._first_ns, cell, rows.time_ns)
        np.maximum.at(self._last_ns, cell, rows.time_ns)

    @property
    def has_samples(self) -> bool:
        return bool(self._counts.any())

    @property
    def has_elevations(self) -> bool:
        return bool((self._independent()[:, :, :_UNKNOWN].sum(axis=(0, 1)) >= _BIN_SAMPLES).any())

    def _independent(self) -> Floats:
        """A filter's output is about independent after two time constants."""
        span_s = (self._last_ns - self._first_ns) / SECOND_NS + 1
        return np.clip(span_s, 0, self._counts) / (2 * self._settings.smoothing_s)

    def result(self, names: Sequence[str]) -> CheckCalibration | None:
        """None if the samples are too few."""
        self._make_room(len(names))
        counted = 2 * self._independent().sum(axis=(0, 2)) >= SATELLITE_SPANS
        gps = counted & (GROUP_OF_SLOT == GPS)
        if gps.sum() < self._settings.min_satellites:
            return None
        by_satellite, by_receiver = np.zeros(self._sums.shape[1::2]), []
        for group in GROUPS:
            own = counted & (group == GROUP_OF_SLOT)
            by_receiver.append(self._biases(own, by_satellite))
        if (sigmas := self._sigmas(gps, by_receiver[GPS], by_satellite)) is None:
            return None

        types = np.array([type_of(self._check, sat) for sat in SATS.tolist()])
        type_biases = {
            str(name): by_satellite[counted & (types == name)].mean(axis=0)
            for name in np.unique(types[counted])
        }
        apart = by_satellite[gps] - [type_biases[name] for name in types[gps]]
        return CheckCalibration(
            samples=int(self._counts[:, counted].sum()),
            elevations_deg=_EDGES_DEG.tolist(),
            sigmas=[_rounded(row) for row in sigmas],
            nominal_bias=_rounded(np.abs(apart).max(axis=0)),
            type_biases={name: _rounded(biases) for name, biases in type_biases.items()},
            receiver_biases={
                name: ReceiverBiases(gps=_rounded(own[0]) or None, geo=_rounded(own[1]) or None)
                for name, *own in zip(names, *by_receiver, strict=True)
                if not np.isnan(own).all()
            },
        )

    def _biases(self, slots: Bools, by_satellite: Floats) -> Floats:
        """Least squares, by turns, with the median satellite as zero. Returns the receivers'."""
        counts, sums = self._counts[:, slots].sum(axis=2), self._sums[:, slots].sum(axis=2)
        by_receiver = np.full(self._sums.shape[::3], np.nan)
        if (seen := counts.any(axis=1)).any():
            counts, sums, own = counts[seen], sums[seen], by_satellite[slots]
            for _ in range(_ROUNDS):
                by_receiver[seen] = (sums.sum(axis=1) - counts @ own) / counts.sum(axis=1)[:, None]
                own = (sums.sum(axis=0) - counts.T @ by_receiver[seen]) / counts.sum(axis=0)[
                    :, None
                ]
            median = np.median(own, axis=0)
            by_satellite[slots], by_receiver = own - median, by_receiver + median
        return by_receiver

    def _sigmas(self, slots: Bools, by_receiver: Floats, by_satellite: Floats) -> Floats | None:
        counts, independent = self._counts[:, slots, :, None], self._independent()[:, slots]
        fitted = (np.nan_to_num(by_receiver)[:, None] + by_satellite[slots])[:, :, None]
        squares = self._squares[:, slots] - 2 * fitted * self._sums[:, slots] + counts * fitted**2
        # The fitted biases have taken up this much of the noise.
        unknowns = slots.sum() + independent.any(axis=(1, 2)).sum() - 1
        squares = np.maximum(squares, 0) / max(1 - unknowns / independent.sum(), 0.5)

        pooled = (0, 1) if self.has_elevations else (0, 2)
        sigmas = np.sqrt(squares.sum(pooled) / np.maximum(counts.sum(pooled), 1))
        # One standard error more, since a sigma that is too small gives false alerts.
        sigmas *= 1 + 1 / np.sqrt(2 * np.maximum(independent.sum(pooled), 1))[:, None]
        sigmas = np.maximum(sigmas, _LEAST_SIGMA)
        if not self.has_elevations:  # the worst satellite stands for all
            return np.tile(sigmas.max(axis=0), (len(_EDGES_DEG), 1))
        filled = np.flatnonzero(independent.sum(pooled)[:_UNKNOWN] >= _BIN_SAMPLES)
        if not len(filled):
            return None
        # Between and beyond the bins that have data, the analytic curve gives the shape.
        is_shape = self._check in (QualityTest.L1, QualityTest.L5)
        shape = thermal_factor(self._settings) if is_shape else coherence_sigmas_m(self._settings)
        centres_deg = (_EDGES_DEG[filled] + _EDGES_DEG[filled + 1]) / 2
        ratios = sigmas[filled].T / np.interp(centres_deg, DEGREES, shape.ravel())
        curves = np.array([np.interp(_EDGES_DEG, centres_deg, each) for each in ratios])
        curves *= np.interp(_EDGES_DEG, DEGREES, shape.ravel())
        return np.maximum.accumulate(curves.T[::-1])[::-1]


def _rounded(values: Floats) -> list[float]:
    """To five digits; empty if they are not known."""
    return [] if np.isnan(values).any() else [float(f"{value:.5g}") for value in values]

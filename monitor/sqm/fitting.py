"""Learns a check's calibration from nominal samples: value = receiver + satellite + noise."""

from collections.abc import Sequence

import numpy as np

from monitor.gpstime import LONG_AGO_NS, NEVER_NS, SECOND_NS
from monitor.settings import SqmSettings
from monitor.sqm.calibration import CheckCalibration, ReceiverBiases, type_of
from monitor.sqm.expectations import DEGREES, MASK_DEG, coherence_sigmas_m, thermal_factor
from monitor.sqm.samples import GPS, GROUP_OF_SLOT, GROUPS, SATS, Samples
from monitor.sqm.verdicts import METRIC_COUNTS, Cause, Check
from monitor.table import Array, Bools, Floats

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

    def __init__(self, check: Check, settings: SqmSettings) -> None:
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
        rows = samples.select(samples.cause == Cause.NONE)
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
        is_shape = self._check in (Check.L1, Check.L5)
        shape = thermal_factor(self._settings) if is_shape else coherence_sigmas_m(self._settings)
        centres_deg = (_EDGES_DEG[filled] + _EDGES_DEG[filled + 1]) / 2
        ratios = sigmas[filled].T / np.interp(centres_deg, DEGREES, shape.ravel())
        curves = np.array([np.interp(_EDGES_DEG, centres_deg, each) for each in ratios])
        curves *= np.interp(_EDGES_DEG, DEGREES, shape.ravel())
        return np.maximum.accumulate(curves.T[::-1])[::-1]


def _rounded(values: Floats) -> list[float]:
    """To five digits; empty if they are not known."""
    return [] if np.isnan(values).any() else [float(f"{value:.5g}") for value in values]

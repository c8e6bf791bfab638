"""The carrier-smoothed ionosphere-free combination of L1 and L5, and its noise."""

from dataclasses import replace

import numpy as np

from monitor.gnss import gpstime
from monitor.gnss.constants import L5_FACTOR, NOISE_GAIN
from monitor.gnss.records import Measurements, range_keys
from monitor.gnss.signals import (
    SAT_LIMIT,
    WAVELENGTH_M,
    Signal,
    is_l1_code,
    is_l5,
)
from monitor.gnss.table import Bools, Floats, differs_from_previous
from monitor.settings import EngineSettings
from monitor.user import protection_levels
from monitor.user.geometry import LONGEST_CODE_M, EpochGeometry
from monitor.user.smoothing import Smoothed, Smoother

#: The carriers' difference may move this far from one epoch to the next: by noise, and with the
#: ionosphere. One cycle on either carrier moves it by 0.19 m or more.
_DIFFERENCE_NOISE_M, _DIFFERENCE_RATE_M_S = 0.1, 0.02


def _combined(l1: Floats, l5: Floats) -> Floats:
    return l1 + L5_FACTOR * (l1 - l5)


class Combination:
    """Smooths each receiver's range to each satellite, and restarts when either signal breaks."""

    def __init__(self, receivers: int) -> None:
        self._receivers = receivers
        self._smoother = Smoother(receivers, 1.0, NOISE_GAIN)
        #: Each track has its last time, carriers' difference, signals and flags, and lock times.
        self._last = np.full((receivers * SAT_LIMIT, 5), np.nan)

    def smooth(self, measurements: Measurements) -> tuple[Measurements, Smoothed]:
        """Returns the combinations by time, receiver and satellite, with carriers in metres."""
        l1, l5 = self._pairs(measurements)
        l1_m, l5_m = (each.carrier_cycles * WAVELENGTH_M[each.signal] for each in (l1, l5))
        rows = l1.with_columns(
            code_m=_combined(l1.code_m, l5.code_m),
            carrier_cycles=_combined(l1_m, l5_m),
            doppler_hz=l1.doppler_hz * WAVELENGTH_M[l1.signal],
            lock_s=np.minimum(l1.lock_s, l5.lock_s),
            slip=l1.slip | l5.slip | self._breaks(l1, l5, l1_m - l5_m),
        )
        return rows, self._smoother.smooth(rows)

    def applied_to(self, geometry: EpochGeometry, measurements: Measurements) -> EpochGeometry:
        """Puts the combination in place of each L1 range, and NaN where there is none."""
        rows, smoothed = self.smooth(measurements)
        seen, epochs = geometry.observations, geometry.epochs[geometry.observations.epoch]
        moments = np.union1d(rows.time_ns, geometry.epochs.time_ns)
        given = range_keys(moments, rows.time_ns, rows.receiver, rows.sat, self._receivers)
        wanted = range_keys(moments, epochs.time_ns, epochs.receiver, seen.sat, self._receivers)
        at = np.searchsorted(given, wanted)
        found = (np.append(given, -1)[at] == wanted) & geometry.measured[seen.epoch]
        at[~found] = len(given)
        names = "code_m", "smoothed_m", "smoothing_s", "smoothing_samples"
        values = (np.append(each, np.nan)[at] for each in (rows.code_m, *smoothed))
        return replace(
            geometry, observations=seen.with_columns(**dict(zip(names, values, strict=True)))
        )

    def _pairs(self, rows: Measurements) -> tuple[Measurements, Measurements]:
        """Where a band has several signals, the pilot is taken."""
        rows = rows[(rows.code_m > 0) & (rows.code_m < LONGEST_CODE_M)]
        key = range_keys(
            np.unique(rows.time_ns), rows.time_ns, rows.receiver, rows.sat, self._receivers
        )
        picked = []
        for in_band in (is_l1_code(rows.signal, rows.sat), is_l5(rows.signal)):
            at = np.flatnonzero(in_band)
            at = at[np.argsort(key[at] * len(Signal) + rows.signal[at], kind="stable")]
            picked.append(at[differs_from_previous(key[at])])
        l1, l5 = picked
        _, of_l1, of_l5 = np.intersect1d(key[l1], key[l5], True, return_indices=True)
        return rows[l1[of_l1]], rows[l5[of_l5]]

    def _breaks(self, l1: Measurements, l5: Measurements, difference_m: Floats) -> Bools:
        """Marks where the carriers' difference jumps, a lock time falls, or the signal changes."""
        track = l1.receiver.astype(np.int64) * SAT_LIMIT + l1.sat
        signals = (l1.signal * float(len(Signal)) + l5.signal) * 2 + l5.half_cycle_open
        now = np.column_stack(
            [gpstime.seconds(l1.time_ns), difference_m, signals, l1.lock_s, l5.lock_s]
        )
        order = np.argsort(track, kind="stable")
        first = differs_from_previous(track[order])
        change = np.empty_like(now)
        before = np.where(first[:, None], self._last[track[order]], np.roll(now[order], 1, axis=0))
        change[order] = now[order] - before
        last = order[np.roll(first, -1)]
        self._last[track[last]] = now[last]

        step_s, moved_m, other_signal = change[:, :3].T
        jumped = np.abs(moved_m) > _DIFFERENCE_NOISE_M + _DIFFERENCE_RATE_M_S * step_s
        return jumped | (other_signal != 0) | (change[:, 3:] < 0).any(axis=1)


_ED259A_NOISE_M = 0.4


def sigma_air_m(
    elevation_deg: Floats, settings: EngineSettings, is_geo: Bools | bool = False
) -> Floats:
    """Returns σ_air of the combination, for a converged filter.

    No source says that a GEO is noisier here, so only a cautious user carries that over from L1.
    """
    noisy, model = np.logical_and(is_geo, settings.user.cautious), settings.user.airborne_noise
    scaled_m = NOISE_GAIN * protection_levels.sigma_air_m(elevation_deg, noisy, model)
    if settings.dual.airborne_model == "scaled":
        return scaled_m
    own_m = np.hypot(_ED259A_NOISE_M, 0.34 + 0.4 * np.exp(-elevation_deg / 14))
    return np.where(noisy, scaled_m, own_m)


def sigma_uire_m(elevation_deg: Floats) -> Floats:
    return 40 / (261 + elevation_deg * elevation_deg) + 0.018

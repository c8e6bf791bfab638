"""Every code phase at once, by FFT: the coarse search, and the test that a peak stands alone."""

from functools import cache
from typing import NamedTuple

import numpy as np

from monitor.codes import CODE_PERIOD_S
from monitor.correlator.baseband import Baseband, Replica
from monitor.correlator.modulations import Modulation
from monitor.table import Array, Floats

#: Half the spacing of a one-period transform's lines.
STEP_HZ = 0.5 / CODE_PERIOD_S
_PERIODS = 20
#: About two to a chip.
_BINS_PER_CHIP = 2048 / 1023
#: Beside a strong signal the true peak of a weak one need not be the highest.
_CANDIDATES = 16
_LEAST_SIGMAS = 5.0
_PEAK_BINS = np.arange(-4, 5)


class Candidate(NamedTuple):
    sat: int
    #: The start of a code period in the middle of what was searched.
    start_s: float
    frequency_hz: float


class Search:
    def __init__(self, baseband: Baseband, modulation: Modulation) -> None:
        self._modulation, self._start_s = modulation, baseband.start_s
        head = baseband.head((_PERIODS + 0.5) * CODE_PERIOD_S)
        binned = _binned(head, head.start_s, CODE_PERIOD_S, modulation)
        self._periods, self._bins = binned.shape
        half_line = np.exp(-1j * np.pi * np.arange(self._bins) / self._bins).astype(np.complex64)
        self._spectra = np.fft.fft([binned, binned * half_line], norm="ortho")

    def candidates(self, sat: int, low_hz: float, high_hz: float) -> list[Candidate]:
        """The peaks between two frequencies, highest first. Most will prove to be noise."""
        steps = np.arange(round(low_hz / STEP_HZ), round(high_hz / STEP_HZ) + 1)
        sigmas = self._sigmas(sat, steps)
        heights, found = sigmas.max(axis=0), list[Candidate]()
        while len(found) < _CANDIDATES and heights[at := int(heights.argmax())] > _LEAST_SIGMAS:
            start_s = self._start_s + (self._periods // 2 + at / self._bins) * CODE_PERIOD_S
            found.append(Candidate(sat, start_s, float(steps[sigmas[:, at].argmax()] * STEP_HZ)))
            heights[(at + _PEAK_BINS) % self._bins] = 0
        return found

    def _sigmas(self, sat: int, steps: Array) -> Floats:
        """Power over the mean at the same frequency, which a tone raises at every code phase."""
        matched = _matched_filter(self._modulation, sat)
        power = np.empty((len(steps), self._bins), np.float32)
        work = np.empty_like(self._spectra[0])
        for row, step in enumerate(steps):
            np.multiply(self._spectra[step % 2], np.roll(matched, step // 2), out=work)
            parts = np.fft.ifft(work, out=work).view(np.float32)
            squares = np.einsum("pb,pb->b", parts, parts)
            power[row] = squares[::2] + squares[1::2]
        mean = np.maximum(power.mean(axis=1, keepdims=True), np.finfo(np.float32).tiny)
        return (power / mean - 1) * self._periods**0.5


def rival_share(baseband: Baseband, replica: Replica) -> float:
    """The most steady power at any other code phase, on the replica's carrier, over its own."""
    replica = baseband.first_within(replica)
    binned = _binned(baseband, replica.start_s, replica.period_s, replica.modulation)
    periods, bins = binned.shape
    turn_rad = -2 * np.pi * replica.frequency_hz * replica.period_s
    binned *= np.exp(1j * turn_rad * np.arange(bins) / bins).astype(np.complex64)
    binned *= np.exp(1j * turn_rad * np.arange(periods)).astype(np.complex64)[:, None]
    spectra = np.fft.fft(binned, norm="ortho") * _matched_filter(replica.modulation, replica.sat)
    power = np.abs((np.fft.ifft(spectra, norm="ortho") ** 2).sum(axis=0))
    return float(np.delete(power, _PEAK_BINS).max() / power[_PEAK_BINS].max())


def _bins(modulation: Modulation) -> int:
    return round(modulation.chip_hz * CODE_PERIOD_S * _BINS_PER_CHIP)


def _binned(baseband: Baseband, start_s: float, period_s: float, modulation: Modulation) -> Array:
    """The samples summed into bins, with a row for each whole period, scaled to at most 1."""
    periods, bins = int((baseband.end_s - start_s) / period_s), _bins(modulation)
    bounds_s = start_s - baseband.start_s + np.arange(periods * bins + 1) * (period_s / bins)
    binned = np.diff(baseband.sums[np.ceil(bounds_s * baseband.rate_hz).astype(np.int64)])
    return binned.reshape(periods, bins) / (np.abs(binned).max() or 1)


@cache
def _matched_filter(modulation: Modulation, sat: int) -> Array:
    code, bins = modulation.code(sat), _bins(modulation)
    chip = ((np.arange(bins) + 0.5) * len(code) / bins).astype(np.int64)
    return np.fft.fft(code[chip].astype(np.complex64), norm="ortho").conj()

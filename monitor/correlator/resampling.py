"""Moves samples off a rate that keeps step with the chips.

At four samples a chip, say, every edge of the code falls at the same place between two samples,
and taps less than a sample apart would come out equal.
"""

import math

import numpy as np

from monitor.codes import CODE_PERIOD_S
from monitor.correlator import kernel
from monitor.table import Array

#: Over a code period, samples must fall on at least so many different places within a chip.
_LEAST_PLACES = 400
#: Multiples of the golden ratio spread most evenly.
_EVEN_FRACTION = (math.sqrt(5) - 1) / 2
_WIDTH, _PHASES, _KAISER_BETA = 32, 1024, 6.0


def keeps_step(rate_hz: float, chip_hz: float) -> bool:
    """Whether the samples return to the same places in the chips after only a few of them."""
    samples = np.arange(1, _LEAST_PLACES)
    chips = samples * chip_hz / rate_hz
    creep_chips = np.abs(chips - np.rint(chips)) * rate_hz * CODE_PERIOD_S / samples
    return bool((creep_chips < 1 / samples).any())


class Resampler:
    """Band-limited interpolation to a slightly higher rate. The first sample keeps its time."""

    def __init__(self, rate_hz: float, chip_hz: float) -> None:
        self.rate_hz = (math.ceil(rate_hz / chip_hz - _EVEN_FRACTION) + _EVEN_FRACTION) * chip_hz
        self._step = rate_hz / self.rate_hz
        self._held: Array = np.zeros(_WIDTH // 2 - 1, np.float32)
        self._dropped = self._made = 0
        fraction = (np.arange(_PHASES)[:, None] + 0.5) / _PHASES
        distance = np.arange(_WIDTH) - len(self._held) - fraction
        window = np.i0(_KAISER_BETA * np.sqrt(1 - (2 * distance / _WIDTH) ** 2))
        self._weights = (np.sinc(distance) * window / np.i0(_KAISER_BETA)).astype(np.float32)

    def feed(self, samples: Array) -> Array:
        held = np.concatenate([self._held, samples])
        count = max(math.ceil((self._dropped + len(held) - _WIDTH) / self._step) - self._made, 0)
        made = kernel.interpolate(held, self._dropped, self._step, self._made, count, self._weights)
        self._made += count
        used = int(self._made * self._step) - self._dropped
        self._held, self._dropped = held[used:], self._dropped + used
        return made

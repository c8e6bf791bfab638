"""A stretch of samples made ready for correlation, and the replica that is held against it."""

import math
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, Self

import numpy as np

from monitor.codes import CODE_PERIOD_S
from monitor.correlator import kernel
from monitor.correlator.modulations import Modulation
from monitor.table import Array, Floats


@dataclass(frozen=True)
class Replica:
    """Our copy of one signal, from the start of one of its code periods."""

    modulation: Modulation
    sat: int
    start_s: float
    #: Of the carrier as it shows in the samples, less the IF.
    frequency_hz: float
    #: How much faster than nominal the code runs, as a fraction.
    code_speed: float
    phase_cycles: float = 0.0

    @property
    def period_s(self) -> float:
        return CODE_PERIOD_S / (1 + self.code_speed)

    def later(self, periods: int) -> "Replica":
        return self.delayed(periods * self.period_s)

    def delayed(self, delay_s: float) -> "Replica":
        """With the code moved, and the carrier as it was."""
        phase_cycles = (self.phase_cycles + self.frequency_hz * delay_s) % 1
        return Replica(
            self.modulation,
            self.sat,
            self.start_s + delay_s,
            self.frequency_hz,
            self.code_speed,
            phase_cycles,
        )


class Correlations(NamedTuple):
    #: Complex, by code period and offset.
    taps: Array
    #: The power of the noise in one value, by period.
    noise: Floats

    def signal_to_noise(self, tap: int) -> float:
        """In one period, of a carrier that holds its phase. Squaring removes data and overlay."""
        noise = self.noise.sum()
        power = abs(np.dot(self.taps[:, tap], self.taps[:, tap]))
        return float(power / max(noise, 1e-6 * power)) if power else 0.0


@dataclass(frozen=True)
class Baseband:
    """The running sum of samples that were mixed down by the IF."""

    sums: Array
    start_s: float
    rate_hz: float

    @classmethod
    def of(cls, samples: Array, start_s: float, rate_hz: float, if_hz: float) -> Self:
        sums = kernel.running_sum(samples, start_s * if_hz % 1, if_hz / rate_hz)
        return cls(sums, start_s, rate_hz)

    @property
    def end_s(self) -> float:
        return self.start_s + (len(self.sums) - 2) / self.rate_hz

    def head(self, length_s: float) -> "Baseband":
        return Baseband(self.sums[: round(length_s * self.rate_hz) + 2], self.start_s, self.rate_hz)

    def first_within(self, replica: Replica) -> Replica:
        """From its first period that leaves room for the earliest tap that is ever asked for."""
        earliest_s = self.start_s + 4 / replica.modulation.chip_hz
        return replica.later(math.ceil((earliest_s - replica.start_s) / replica.period_s))

    def correlate(self, replica: Replica, offsets_s: Floats) -> Correlations:
        """Over every whole period from the replica's start. Offsets ascend; late is positive."""
        code, edges = _code_and_edges(replica.modulation, replica.sat)
        chip_s = replica.period_s / len(code)
        periods = int((self.end_s - max(offsets_s[-1], 0) - replica.start_s) / replica.period_s)
        if periods < 1:
            return Correlations(np.empty((0, len(offsets_s)), complex), np.empty(0))
        taps, noise = kernel.correlate_periods(
            self.sums,
            code,
            edges,
            (replica.start_s - self.start_s) * self.rate_hz,
            chip_s * self.rate_hz,
            replica.phase_cycles,
            replica.frequency_hz * chip_s,
            offsets_s * self.rate_hz,
            periods,
        )
        return Correlations(taps, noise)


def aligned(taps: Array, prompt: int) -> tuple[Array, float]:
    """The taps turned so that each period's prompt is real and positive, and the turn in cycles.

    The sign of a period, be it data or overlay code, is taken from its own prompt.
    """
    prompts = taps[:, prompt]
    squares = complex(np.dot(prompts, prompts))
    turn_rad = math.atan2(squares.imag, squares.real) / 2
    turned = taps * complex(math.cos(turn_rad), -math.sin(turn_rad))
    turned *= np.sign(turned[:, prompt, None].real)
    return turned, turn_rad / math.tau


@cache
def _code_and_edges(modulation: Modulation, sat: int) -> tuple[Array, Array]:
    code = modulation.code(sat)
    return code, np.flatnonzero(np.diff(code, prepend=0, append=0))

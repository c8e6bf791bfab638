"""What a monitor receiver reads off a peak: its taps, their noise, and its own range error."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from monitor.deformation.peak import (
    CHIP_NS,
    UNDEFORMED,
    Code,
    Deformation,
    Filter,
    noise_correlation,
    peaks,
)
from monitor.deformation.tracking import METRES_PER_NS, Discriminator, locks
from monitor.records import Band
from monitor.table import Floats

TAPS = 9
PROMPT = TAPS // 2
#: Those of the WAAS reference receivers, the L5 ones taken as evenly spaced.
WAAS_OFFSETS_NS = {
    Band.L1: tuple(25.0 * (tap - PROMPT) for tap in range(TAPS)),
    Band.L5: tuple(12.5 * (tap - PROMPT) for tap in range(TAPS)),
}


class Reading(NamedTuple):
    """A row for each deformation."""

    taps: Floats  # divided by prompt
    prompt: Floats  # 1 for an unfiltered, undeformed signal
    range_error_m: Floats  # positive where the range reads long


class Multicorrelator(NamedTuple):
    offsets_ns: tuple[float, ...]
    bandwidth_mhz: float = 24.0
    spacing_ns: float = 100.0  # of the early and late taps that it tracks with

    def read(self, code: Code, deformations: Sequence[Deformation] = (UNDEFORMED,)) -> Reading:
        found = peaks(code, [UNDEFORMED, *deformations], Filter(self.bandwidth_mhz))
        lock = locks(found, Discriminator(self.spacing_ns), CHIP_NS[code.band])
        prompt_ns = (lock.undeformed_ns + lock.nearest_ns)[:, None]
        prompt, taps = found.at(prompt_ns)[1:], found.at(prompt_ns + self.offsets_ns)[1:]
        return Reading(taps / prompt, prompt[:, 0], lock.nearest_ns[1:] * METRES_PER_NS)

    def raw_covariance(self, code: Code) -> Floats:
        """Of the taps before they are divided by prompt, for C/N0 × integration time = 1."""
        apart_ns = np.subtract.outer(self.offsets_ns, self.offsets_ns)
        correlation = noise_correlation(code, Filter(self.bandwidth_mhz))
        return correlation.at(apart_ns.ravel()).reshape(apart_ns.shape) / 2

    def covariance(self, code: Code) -> Floats:
        """Of the taps divided by prompt, for C/N0 × integration time = 1."""
        reading = self.read(code)
        sensitivity = np.eye(len(self.offsets_ns))
        sensitivity[:, self.offsets_ns.index(0)] -= reading.taps[0]
        return sensitivity @ self.raw_covariance(code) @ sensitivity.T / reading.prompt[0] ** 2

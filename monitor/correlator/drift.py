"""How the code's speed follows from the carrier's frequency in a given recording.

An inverted Q, or a mixer above the signal, mirrors every frequency and leaves the code as it was.
A tuner that misses the stated IF moves all carriers, and no code.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from monitor.codes import CODE_PERIOD_S
from monitor.correlator.baseband import Baseband, Replica
from monitor.correlator.modulations import Modulation

_WIDE_CHIPS = np.array([-0.5, 0, 0.5])
_LEAST_PERIODS = 10
#: Periods with less than this share of the first ones' power lie beyond a break.
_FADED = 0.3
#: What noise-free samples are still good to, per period.
_LEAST_SIGMA_CHIPS = 0.02
_SURE_CHI2 = 16.0


class CodeLaw(NamedTuple):
    mirrored: bool = False
    #: The part of each Doppler that the code does not share.
    tuning_error_hz: float = 0.0

    def doppler_hz(self, frequency_hz: float) -> float:
        return -frequency_hz if self.mirrored else frequency_hz

    def code_speed(self, frequency_hz: float, modulation: Modulation) -> float:
        return (self.doppler_hz(frequency_hz) - self.tuning_error_hz) / modulation.carrier_hz


def unbroken(baseband: Baseband, replica: Replica) -> Baseband:
    """The baseband up to where the signal leaves the replica, as it does at a break."""
    replica = baseband.first_within(replica)
    taps, noise = baseband.correlate(replica, _WIDE_CHIPS / replica.modulation.chip_hz)
    power = np.abs(taps[:, 1]) ** 2 - noise
    # The split that best parts a signal from none.
    early = power[: 2 * _LEAST_PERIODS].mean()
    periods = max(int(np.cumsum(power - _FADED * early).argmax()) + 1, _LEAST_PERIODS)
    return baseband.head(replica.start_s - baseband.start_s + (periods + 0.5) * CODE_PERIOD_S)


def fit_law(baseband: Baseband, replicas: Sequence[Replica], laws: Sequence[CodeLaw]) -> CodeLaw:
    """The first of the laws unless another is clearly better, with any clear tuning error."""
    code_hz, sigma_hz = np.array([_code_doppler_hz(baseband, each) for each in replicas]).T
    weight = sigma_hz**-2
    fits = []
    for rank, law in enumerate(laws):
        rest_hz = [law.doppler_hz(replica.frequency_hz) for replica in replicas] - code_hz
        fits.append((weight @ rest_hz**2 + rank * _SURE_CHI2, law))
        error_hz = float(np.average(rest_hz, weights=weight))
        chi2 = weight @ (rest_hz - error_hz) ** 2 + (rank + 1.5) * _SURE_CHI2
        fits.append((chi2, law._replace(tuning_error_hz=error_hz)))
    return min(fits)[1]


def _code_doppler_hz(baseband: Baseband, replica: Replica) -> tuple[float, float]:
    """The Doppler that the code's own drift speaks of, and its standard deviation."""
    modulation, baseband = replica.modulation, unbroken(baseband, replica)
    replica = baseband.first_within(replica)
    early, prompt, late = np.abs(
        baseband.correlate(replica, _WIDE_CHIPS / modulation.chip_hz).taps.T
    )
    lag_chips = (late - early) / (2 * prompt.mean())
    time_s = (np.arange(len(prompt)) - (len(prompt) - 1) / 2) * CODE_PERIOD_S
    slope = time_s @ lag_chips / (time_s @ time_s)
    sigma = max(np.std(lag_chips - slope * time_s), _LEAST_SIGMA_CHIPS) / np.sqrt(time_s @ time_s)
    hz_per_chip_s = modulation.carrier_hz / modulation.chip_hz
    # The discriminator's gain depends on the front end, so a large slope is known less well.
    sigma = np.hypot(sigma, 0.2 * slope)
    return replica.code_speed * modulation.carrier_hz - slope * hz_per_chip_s, sigma * hz_per_chip_s

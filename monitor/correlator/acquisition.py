"""From the search's candidates to signals that are truly there, with the replica on their peak."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from monitor.codes import CODE_PERIOD_S
from monitor.correlator.baseband import Baseband, Correlations, Replica, aligned
from monitor.correlator.drift import CodeLaw, unbroken
from monitor.correlator.modulations import HALF_SPACING_S, Modulation
from monitor.correlator.search import STEP_HZ, Candidate, rival_share
from monitor.table import Array

_CONFIRMING_S = 0.04
#: In units of the scatter that noise alone gives. Over 40 ms it asks for 33.5 dB-Hz.
_LEAST_SIGMAS = 10.0
_PROMPT = np.zeros(1)
_AROUND_CHIPS = np.array([-2, -0.25, 0, 0.25, 2])
_SPECTRUM_LINES = 2048
#: The cross-correlation of a strong signal, and periodic interference, give dozens of peaks of
#: like height. A true one is this many times the highest other, less what noise adds to that.
_PROMINENCE, _NOISE_SIGMAS = 4.0, 1.75
_SCAN_STEPS = 8  # in a half spacing


class Found(NamedTuple):
    replica: Replica
    signal_to_noise: float


def confirm(
    baseband: Baseband, modulation: Modulation, candidate: Candidate, laws: Iterable[CodeLaw]
) -> Replica | None:
    """With its exact frequency, if the candidate is a lone, narrow peak on a steady carrier."""
    baseband = baseband.head(_CONFIRMING_S)
    offsets_s = _AROUND_CHIPS / modulation.chip_hz
    trials = []
    for law in laws:
        speed = law.code_speed(candidate.frequency_hz, modulation)
        rough = Replica(modulation, candidate.sat, candidate.start_s, candidate.frequency_hz, speed)
        around = baseband.correlate(baseband.first_within(rough), offsets_s)
        trials.append((_power(around.taps), around, rough, law))
    power, around, rough, law = max(trials, key=lambda trial: trial[0].max())
    best = int(power.argmax())
    least = _LEAST_SIGMAS * _scatter(around)
    is_narrow = power[best] > power[0] + power[-1]
    if not is_narrow or power[best] < (1 + least / 2) * around.noise.mean():
        return None

    # Squares leave the frequency open by half the rate of the periods.
    rest_hz = _rest_frequency_hz(around.taps[:, best])
    found = []
    for step_hz in (rest_hz, rest_hz - math.copysign(STEP_HZ, rest_hz)):
        frequency_hz = rough.frequency_hz + step_hz
        replica = replace(
            rough.delayed(offsets_s[best]),
            frequency_hz=frequency_hz,
            code_speed=law.code_speed(frequency_hz, modulation),
        )
        prompts = baseband.correlate(baseband.first_within(replica), _PROMPT)
        found.append(Found(replica, prompts.signal_to_noise(0)))
    replica, own = max(found, key=lambda each: each.signal_to_noise)
    return replica if own > least and _stands_alone(baseband, replica) else None


def _stands_alone(baseband: Baseband, replica: Replica) -> bool:
    baseband = unbroken(baseband, replica)  # or the signal would be its own rival
    prompts = baseband.correlate(baseband.first_within(replica), _PROMPT)
    own = prompts.signal_to_noise(0)
    rival = own * rival_share(baseband, replica)
    return own > _PROMINENCE * (rival - _NOISE_SIGMAS * _scatter(prompts))


def _scatter(correlations: Correlations) -> float:
    """Of the signal-to-noise ratio, where there is no signal."""
    return math.sqrt(2 / len(correlations.taps))


def centred(baseband: Baseband, replica: Replica) -> Found:
    """On the carrier, and where early equals late, on average over all of the baseband."""
    replica = baseband.first_within(replica)
    rest_hz = _rest_frequency_hz(baseband.correlate(replica, _PROMPT).taps[:, 0])
    replica = replace(replica, frequency_hz=replica.frequency_hz + rest_hz)
    # First roughly over a chip either way, then finely.
    chip_s = 1 / replica.modulation.chip_hz
    for steps, reach_s in ((2, chip_s), (_SCAN_STEPS, HALF_SPACING_S / 2)):
        step_s = HALF_SPACING_S / steps
        middle = math.ceil(reach_s / step_s) + steps
        scan = baseband.correlate(replica, np.linspace(-middle, middle, 2 * middle + 1) * step_s)
        replica = replica.delayed(_lock_point(scan, steps) * step_s)
    replica = baseband.first_within(replica)
    prompts = baseband.correlate(replica, _PROMPT)
    phase_cycles = replica.phase_cycles + aligned(prompts.taps, 0)[1]
    return Found(replace(replica, phase_cycles=phase_cycles), prompts.signal_to_noise(0))


def _lock_point(scan: Correlations, steps: int) -> float:
    """In steps from the scan's middle. Of several lock points, that with the most under it."""
    peak = aligned(scan.taps, scan.taps.shape[1] // 2)[0].real.sum(axis=0)
    rise = peak[2 * steps :] - peak[: -2 * steps]
    before = int(np.cumsum(rise)[:-1].argmax())
    fall = rise[before] - rise[before + 1]
    fraction = np.clip(rise[before] / fall, 0, 1) if fall > 0 else 0.5
    return float(before + fraction - len(rise) // 2)


def _rest_frequency_hz(prompts: Array) -> float:
    spectrum = np.abs(np.fft.fft(prompts**2, _SPECTRUM_LINES))
    return float(np.fft.fftfreq(_SPECTRUM_LINES, CODE_PERIOD_S)[spectrum.argmax()] / 2)


def _power(taps: Array) -> Array:
    return np.mean(np.abs(taps) ** 2, axis=0)

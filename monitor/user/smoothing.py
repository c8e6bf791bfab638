"""Carrier smoothing of the code (a 100 s Hatch filter), through slips, gaps and clock jumps."""

from typing import NamedTuple

import numpy as np

from monitor.gnss.constants import LIGHT_MILLISECOND_M
from monitor.gnss.gpstime import LONG_AGO_NS, SECOND_NS
from monitor.gnss.records import Measurements
from monitor.gnss.signals import SAT_LIMIT
from monitor.gnss.table import Array, Bools, Floats, Ints
from monitor.kernels import kernel

TIME_CONSTANT_S = 100.0
CONVERGED_S = 360.0

#: The first samples of an arc are not averaged, while the tracking loops settle; nor are gLAB's.
SETTLING_S = 1.5
#: No filter is carried across a longer gap.
_LONGEST_GAP_S = 61.0
#: Nor across more than this many of its usual steps, unless the lock time vouches for it.
_LONGEST_GAP_STEPS = 3.5
#: A code this far from its prediction means that code or carrier has stepped.
_CODE_STEP_M = 10.0
#: A carrier this far from what Doppler predicts has slipped, if the code sides with Doppler.
_CARRIER_STEP_M = 2.0
_DOPPLER_SPAN_S = 2.0

_STATE = np.dtype(
    [
        ("time_ns", np.int64),
        ("arc_ns", np.int64),
        ("start_ns", np.int64),
        ("samples", np.int64),
        ("step_s", np.float64),
        ("smoothed_m", np.float64),
        ("carrier_m", np.float64),
        ("rate_m_s", np.float64),
        ("lock_s", np.float64),
        ("half_cycle_open", np.bool_),
    ],
    align=True,
)


class Smoothed(NamedTuple):
    code_m: Floats
    age_s: Floats  # since the filter last started
    samples: Floats


class Smoother:
    """Keeps a filter for each receiver and satellite, on one signal."""

    def __init__(self, receivers: int, wavelength_m: float, noise_gain: float = 1.0) -> None:
        """`noise_gain` is how many times noisier the code is than that of L1."""
        self._code_step_m = noise_gain * _CODE_STEP_M
        self._wavelength_m = wavelength_m
        self._state = np.zeros(receivers * SAT_LIMIT, _STATE)
        self._state["time_ns"] = LONG_AGO_NS

    def smooth(self, rows: Measurements) -> Smoothed:
        """Takes further measurements, in order of time."""
        smoothed = Smoothed(*np.empty((3, len(rows))))
        _filter(
            self._state,
            self._code_step_m,
            rows.receiver.astype(np.int64) * SAT_LIMIT + rows.sat,
            rows.time_ns,
            rows.code_m,
            rows.carrier_cycles * self._wavelength_m,
            rows.doppler_hz * -self._wavelength_m,
            rows.lock_s,
            rows.slip,
            rows.half_cycle_open,
            *smoothed,
        )
        return smoothed


@kernel()
def _whole_milliseconds_m(distance_m: float) -> float:
    if abs(distance_m) < 0.4 * LIGHT_MILLISECOND_M:  # nearly always, and it spares a division
        return 0.0
    return np.rint(distance_m / LIGHT_MILLISECOND_M) * LIGHT_MILLISECOND_M


@kernel()
def less_clock_steps_m(distance_m: float) -> float:
    """Receivers step their clock by whole milliseconds, in the code, the carrier or both."""
    return distance_m - _whole_milliseconds_m(distance_m)


@kernel(nogil=True, error_model="numpy")
def _filter(
    states: Array,
    code_step_m: float,
    track: Ints,
    time_ns: Ints,
    code_m: Floats,
    carrier_m: Floats,
    rate_m_s: Floats,
    lock_s: Floats,
    slip: Bools,
    half_cycle_open: Bools,
    smoothed_m: Floats,
    age_s: Floats,
    samples: Floats,
) -> None:
    for row in range(len(track)):
        state = states[track[row]]
        step_s = (time_ns[row] - state.time_ns) / SECOND_NS
        moved_m = carrier_m[row] - state.carrier_m
        predicted_m = state.smoothed_m + moved_m
        predicted_m += _whole_milliseconds_m(code_m[row] - predicted_m)
        surprise_m = code_m[row] - predicted_m

        # Each test is worded so that a missing code or carrier fails it, and others do not.
        unbroken = abs(surprise_m) < code_step_m and 0 < step_s < _LONGEST_GAP_S
        if slip[row] or half_cycle_open[row] != state.half_cycle_open:
            unbroken = False
        if lock_s[row] < state.lock_s or lock_s[row] + 1 < step_s:
            unbroken = False
        if step_s > _LONGEST_GAP_STEPS * state.step_s and not lock_s[row] >= step_s:
            unbroken = False
        if step_s <= _DOPPLER_SPAN_S:
            by_doppler_m = 0.5 * (rate_m_s[row] + state.rate_m_s) * step_s
            slipped_m = less_clock_steps_m(moved_m - by_doppler_m)
            if abs(slipped_m) > _CARRIER_STEP_M and abs(surprise_m + slipped_m) < abs(surprise_m):
                unbroken = False

        if not unbroken:
            state.arc_ns = time_ns[row]
        settled = state.time_ns - state.arc_ns > SETTLING_S * SECOND_NS or step_s > SETTLING_S
        if unbroken and settled:
            state.samples += 1
            gain = max(1 / state.samples, step_s / TIME_CONSTANT_S)
            state.smoothed_m = predicted_m + gain * surprise_m
        else:
            state.samples, state.start_ns, state.smoothed_m = 1, time_ns[row], code_m[row]
        state.step_s = step_s if unbroken else np.inf
        state.time_ns, state.carrier_m, state.rate_m_s = time_ns[row], carrier_m[row], rate_m_s[row]
        state.lock_s, state.half_cycle_open = lock_s[row], half_cycle_open[row]
        smoothed_m[row], samples[row] = state.smoothed_m, state.samples
        age_s[row] = (time_ns[row] - state.start_ns) / SECOND_NS


def startup_inflation(age_s: Floats, samples: Floats) -> Floats:
    """Returns how many times its settled value the noise of a 1 Hz filter is, at this age.

    White code noise is averaged over the samples so far, and from the time constant on its
    variance decays to the settled value. The factor is 14.1 at the start and 1 from 360 s.
    Slower measurements count by their samples, and faster ones by their seconds.
    """
    inflation = np.ones(len(age_s))
    at = np.flatnonzero(age_s < CONVERGED_S)
    samples, gain = np.minimum(age_s[at] + 1, samples[at]), 1 / TIME_CONSTANT_S
    settled = gain / (2 - gain)
    decaying = settled + (gain - settled) * (1 - gain) ** (2 * (samples - TIME_CONSTANT_S))
    inflation[at] = np.sqrt(np.where(samples <= TIME_CONSTANT_S, 1 / samples, decaying) / settled)
    return inflation

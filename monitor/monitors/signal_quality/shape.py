"""The detection metrics of a correlation peak's shape, as each receiver measures them."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from monitor.gnss.gpstime import LONG_AGO_NS, SECOND_NS
from monitor.gnss.records import Band
from monitor.gnss.signals import SAT_LIMIT, Signal
from monitor.gnss.table import Array, Bools, Floats, Ints
from monitor.kernels import kernel
from monitor.monitors.signal_quality.calibration import (
    MASK_DEG,
    Expectations,
    multipath_sigmas,
    unit_sigmas,
)
from monitor.monitors.signal_quality.peaks import SAME_OFFSET_NS, TapSets
from monitor.monitors.signal_quality.verdicts import (
    GROUP_OF_SLOT,
    GROUPS,
    LONGEST_GAP_S,
    SATS,
    SLOT_OF,
    Hurdle,
    Samples,
)
from monitor.settings import SqmSettings
from monitor.signal.deformation.peak import PROMPT, TAPS, Code, Multicorrelator

# The detection metrics: linear combinations of the nine taps (eq 2 and 3 of the paper).

#: Metrics 1 to 8: each tap less the next.
CHIP_SHAPE = -np.diff(np.eye(TAPS), axis=0)

# fmt: off
#: Metrics 9 to 12. WAAS's own are not published; these are what `hil study sqm` derives.
OPTIMISED = np.array([
    [-0.008,  0.053, -0.037, -0.018,  0.273, -0.466, -0.317,  1.000, -0.479],
    [ 0.225, -0.002, -0.520,  1.000, -0.874, -0.207, -0.132,  0.047,  0.463],
    [ 0.242,  0.038, -0.376,  0.218, -0.070, -0.139, -0.596, -0.316,  1.000],
    [ 0.049,  0.038, -0.188,  0.161,  0.251, -0.592, -0.179,  1.000, -0.541],
])
# fmt: on

WEIGHTS = {Band.L1: np.vstack([CHIP_SHAPE, OPTIMISED]), Band.L5: CHIP_SHAPE}


# Each receiver's view of a peak's shape: screened, normalised and smoothed (eq 1 and 2).

#: Prompt's quadrature over its in-phase sum at a phase error of 30°.
_LARGEST_TANGENT = 0.577
#: A tap below this share of its expected value, or above this many prompts, is no measurement.
_DEAD_SHARE, _WILD = 0.25, 3.0
#: A tap that repeats its value this often is stuck; one that changes this often in a row has noise.
_STUCK_REPEATS, _NOISY_CHANGES = 2, 3
#: A sample this many sigmas from the one before waits for the next to bear it out.
_JUMP_SIGMAS = 6.0
#: Measured noise replaces the assumed where its variance is this many times larger.
_NOISIER = 1.5
#: One sample can raise the measured noise only so far, or a fault's onset would hide itself.
_NOISE_CLIP, _NOISE_SAMPLES = 9.0, 50
_MOST_METRICS = max(map(len, WEIGHTS.values()))

_STATE = np.dtype(
    [
        ("seen_ns", np.int64),
        ("taken_ns", np.int64),
        ("age_s", np.float64),
        ("variance", np.float64),  # of the filter, for samples of unit variance at 1 Hz
        ("differences", np.int64),
        ("sums", np.float64, TAPS + 1),  # the last sizes of the taps, and of their largest
        ("streak", np.int64, TAPS + 1),  # of changes, or if negative of repeats
        ("peak", np.float64, TAPS),
        ("previous", np.float64, _MOST_METRICS),
        ("smoothed", np.float64, _MOST_METRICS),
        ("noise", np.float64, _MOST_METRICS),  # measured variance over assumed
    ],
    align=True,
)
#: What a receiver has shown. Taps without any noise are made up, and may repeat; a source that
#: scales its taps has a constant at prompt, or at the largest.
_HABITS = np.dtype([("noisy", np.bool_), ("unscaled", np.bool_)])


@lru_cache(maxsize=4096)
def _expected(front_end: Multicorrelator, code: Code) -> Floats:
    """The nine taps, and the code's slope."""
    return np.append(front_end.read(code).taps[0], code.slope)


class ShapeFilters:
    """A filter for each receiver and satellite of one band."""

    def __init__(
        self,
        band: Band,
        settings: SqmSettings,
        bandwidths_mhz: Sequence[float],
        expectations: Expectations,
    ) -> None:
        self._band, self._settings, self._expectations = band, settings, expectations
        self._bandwidths_mhz, count = bandwidths_mhz, len(bandwidths_mhz)
        #: By receiver and group: those of its first whole peak, which all later ones must have.
        self._offsets_ns = np.full((count * len(GROUPS), TAPS), np.nan)
        self._front_ends: list[Multicorrelator] = []
        self._front_end_of = np.zeros(count * len(GROUPS), np.int64)
        self._states = np.zeros(count * len(SATS), _STATE)
        self._states["seen_ns"] = self._states["taken_ns"] = LONG_AGO_NS
        self._habits = np.zeros(count, _HABITS)

    def filter(self, sets: TapSets, elevation_deg: Floats, unlocked: Bools) -> Samples:
        slot = SLOT_OF[sets.sat]
        place = sets.receiver * len(GROUPS) + GROUP_OF_SLOT[slot]
        self._meet_front_ends(sets, place)
        fits = (np.abs(sets.offsets_ns - self._offsets_ns[place]) < SAME_OFFSET_NS).all(axis=1)
        fits &= sets.whole
        expected = np.ones((len(sets), TAPS + 1))
        expected[fits] = self._expected(sets.sat[fits], sets.signal[fits], place[fits])

        unlocked = unlocked | (
            np.abs(sets.prompt_quadrature) > _LARGEST_TANGENT * np.abs(sets.in_phase[:, PROMPT])
        )
        cause = np.select(
            [~fits, unlocked], [Hurdle.UNUSABLE_TAPS, Hurdle.NO_PHASE_LOCK], Hurdle.NONE
        )
        sigmas = self._expectations.sigmas(sets.receiver, slot, elevation_deg)
        values, peak = np.zeros(sigmas.shape), np.zeros(sets.in_phase.shape)
        samples = Samples(
            sets.time_ns, sets.receiver, slot, elevation_deg, cause, values, sigmas, peak
        )
        weights, smoothing_s = WEIGHTS[self._band], self._settings.smoothing_s
        _filter(self._states, self._habits, sets.in_phase, expected, weights, smoothing_s, samples)
        multipath = self._expectations.multipath(sets.receiver, slot, elevation_deg)
        np.sqrt(sigmas * sigmas + multipath * multipath, sigmas)  # `hypot` takes five times as long
        cause[elevation_deg < MASK_DEG] = Hurdle.BELOW_MASK
        return samples

    def _meet_front_ends(self, sets: TapSets, place: Ints) -> None:
        new = np.flatnonzero(sets.whole & np.isnan(self._offsets_ns[place, 0]))
        for row in new[np.unique(place[new], return_index=True)[1]] if len(new) else ():
            receiver, group = divmod(int(place[row]), len(GROUPS))
            self._offsets_ns[place[row]] = offsets_ns = sets.offsets_ns[row]
            from_prompt_ns = tuple((offsets_ns - offsets_ns[PROMPT]).round(3).tolist())
            front_end = Multicorrelator(from_prompt_ns, self._bandwidths_mhz[receiver])
            if front_end not in self._front_ends:
                self._front_ends.append(front_end)
            self._front_end_of[place[row]] = self._front_ends.index(front_end)
            self._expectations.assume_shape(receiver, group, *_sigmas(front_end, self._band))

    def _expected(self, sats: Ints, signals: Ints, place: Ints) -> Floats:
        shape = (len(self._front_ends) + 1, SAT_LIMIT, len(Signal))
        key = np.ravel_multi_index((self._front_end_of[place], sats, signals), shape)
        keys, index = np.unique(key, return_inverse=True)
        table = [
            _expected(self._front_ends[front_end], Code(sat, Signal(signal)))
            for front_end, sat, signal in np.transpose(np.unravel_index(keys, shape)).tolist()
        ]
        return np.reshape(table, (-1, TAPS + 1))[index]


@lru_cache(maxsize=64)
def _sigmas(front_end: Multicorrelator, band: Band) -> tuple[Floats, Floats]:
    weights = WEIGHTS[band]
    return unit_sigmas(front_end, band, weights), multipath_sigmas(front_end, band, weights)


@kernel(error_model="numpy")
def _is_stuck(state: Array, habits: Array, sums: Floats) -> bool:
    """Whether a tap keeps repeating its value, where this receiver's have been seen to change."""
    largest, streaks, stuck = 0.0, state["streak"], False
    for tap in range(TAPS):
        largest = max(largest, abs(sums[tap]))
    for tap in range(TAPS + 1):
        size = abs(sums[tap]) if tap < TAPS else largest
        repeats = size == state["sums"][tap]
        streaks[tap] = min(streaks[tap], 0) - 1 if repeats else max(streaks[tap], 0) + 1
        state["sums"][tap] = size
        habits["noisy"] |= streaks[tap] > _NOISY_CHANGES
    habits["unscaled"] |= min(streaks[PROMPT], streaks[TAPS]) > _NOISY_CHANGES
    for tap in range(TAPS):
        may_be_scale = tap == PROMPT or abs(sums[tap]) == largest
        if streaks[tap] <= -_STUCK_REPEATS:
            stuck |= habits["unscaled"] if may_be_scale else habits["noisy"]
    return stuck


@kernel(error_model="numpy")
def _is_dead(sums: Floats, expected: Floats) -> bool:
    if not abs(sums[PROMPT]) > 0:
        return True
    for tap in range(TAPS):
        share = sums[tap] / sums[PROMPT]
        low = expected[tap] > _DEAD_SHARE and share < _DEAD_SHARE * expected[tap]
        if low or not abs(share) < _WILD:
            return True
    return False


@kernel(error_model="numpy")
def _is_steady(state: Array, metrics: Floats, sigmas: Floats, step_s: float, scale: float) -> bool:
    """Also measures the noise. `scale` turns a settled variance into that of one second."""
    follows = step_s < LONGEST_GAP_S
    state["differences"] = state["differences"] + 1 if follows else 0
    gain, steady = 1 / min(state["differences"] + _NOISE_CLIP, _NOISE_SAMPLES), follows
    for m in range(len(metrics)):
        noise = state["noise"][m]
        if follows:
            variance = 2 * scale * sigmas[m] ** 2 / min(step_s, 1.0)
            jump, usual = (metrics[m] - state["previous"][m]) ** 2 / variance, max(noise, 1.0)
            steady &= jump < _JUMP_SIGMAS**2 * usual
            noise += gain * (min(jump, _NOISE_CLIP * usual) - noise)
        state["noise"][m], state["previous"][m] = noise if follows else 1.0, metrics[m]
    return steady


@kernel(error_model="numpy")
def _filter(
    states: Array,
    habits: Array,
    sums: Floats,
    expected: Floats,
    weights: Floats,
    smoothing_s: float,
    rows: Samples,
) -> None:
    """Completes the rows' causes and sigmas, and fills in their values and peaks."""
    metrics, shares, scale = np.zeros(len(weights)), np.zeros(TAPS), 2 * smoothing_s - 1
    for row in range(len(sums)):
        receiver, time_ns = rows.receiver[row], rows.time_ns[row]
        state = states[receiver * len(SATS) + rows.slot[row]]
        if rows.cause[row]:
            continue
        if _is_stuck(state, habits[receiver], sums[row]) or _is_dead(sums[row], expected[row]):
            rows.cause[row] = Hurdle.DEAD_TAP.value
            continue

        # Dividing by prompt takes out the data bit. Dividing by the slope takes out the code's
        # type even where the receiver's filter is not the model's.
        for tap in range(TAPS):
            shares[tap] = sums[row, tap] / sums[row, PROMPT]
        for m in range(len(weights)):
            total = 0.0
            for tap in range(TAPS):
                total += weights[m, tap] * (shares[tap] - expected[row, tap])
            metrics[m] = total / expected[row, TAPS]
        step_s = (time_ns - state["seen_ns"]) / SECOND_NS
        state["seen_ns"] = time_ns
        if not _is_steady(state, metrics, rows.sigmas[row], step_s, scale):
            is_first = state["differences"] == 0
            rows.cause[row] = Hurdle.WARMING_UP.value if is_first else Hurdle.UNSTEADY.value
            continue

        if time_ns - state["taken_ns"] > LONGEST_GAP_S * SECOND_NS:
            state["age_s"] = 0
        state["taken_ns"] = time_ns
        state["age_s"] += step_s
        gain = step_s / min(state["age_s"], smoothing_s)
        state["variance"] = (1 - gain) ** 2 * state["variance"] + gain**2 / min(step_s, 1.0)
        for tap in range(TAPS):
            state["peak"][tap] += gain * (shares[tap] - state["peak"][tap])
            rows.peak[row, tap] = state["peak"][tap]
        for m in range(len(weights)):
            state["smoothed"][m] += gain * (metrics[m] - state["smoothed"][m])
            rows.values[row, m] = state["smoothed"][m]
            noise = state["noise"][m] if state["noise"][m] > _NOISIER else 1.0
            rows.sigmas[row, m] *= np.sqrt(state["variance"] * scale * noise)
        if state["age_s"] < smoothing_s:
            rows.cause[row] = Hurdle.WARMING_UP.value

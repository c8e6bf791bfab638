"""From the receivers' metrics to each satellite's test, second by second (eq 4 to 14).

The receivers' biases are fed back through the average, so the seconds are taken in turn.
"""

from typing import NamedTuple

import numpy as np

from monitor.gnss.gpstime import LONG_AGO_NS, SECOND_NS
from monitor.gnss.table import Array, Floats, Ints
from monitor.kernels import kernel
from monitor.monitors.signal_quality.calibration import Expectations
from monitor.monitors.signal_quality.verdicts import (
    GEO,
    GROUP_OF_SLOT,
    GROUPS,
    SATS,
    Hurdle,
    Samples,
)
from monitor.settings import SqmSettings

#: At most one station's receivers are outvoted. More that differ may be seeing a true fault.
_MOST_OUTVOTED = 3
#: A residual pulls its receiver's bias no harder than one of this many sigmas.
_BIAS_CLIP_SIGMAS = 4.0
#: A bias that is first estimated, or read from a calibration, counts as this many seconds.
_FIRST_BIAS_S = 50
_ROUNDING = 1 + 1e-9


class Tests(NamedTuple):
    """By second and slot."""

    cause: Array  # Hurdle.NONE for a satellite that passed
    receivers: Array
    threshold_share: Floats
    ratios: Floats  # each metric over its threshold; NaN where not tested
    peak: Array


class _Rules(NamedTuple):
    k_ffd: float
    floor_share: float
    allowance_share: float
    stale_ns: int
    bias_smoothing_s: float
    min_receivers: int
    min_satellites: int
    min_geos: int
    nominal_bias: Floats
    type_biases: Floats
    widest: Floats


class _Tracks(NamedTuple):
    """The latest sample, by slot and receiver; and the biases, by receiver and group."""

    time_ns: Ints
    cause: Ints
    values: Floats
    weights: Floats  # 1 / variance
    peak: Floats
    biases: Floats
    bias_age_s: Floats


class NetworkAverage:
    def __init__(self, settings: SqmSettings, expectations: Expectations, taps: int) -> None:
        receivers, _, metrics = expectations.widest.shape
        shape = len(SATS), receivers
        self._rules = _Rules(
            float(settings.k_ffd),
            expectations.floor_share,
            expectations.allowance_share,
            round(settings.stale_s * SECOND_NS),
            float(settings.bias_smoothing_s),
            settings.min_receivers,
            settings.min_satellites,
            settings.min_geos,
            expectations.nominal_bias,
            expectations.type_biases,
            expectations.widest,
        )
        self._tracks = _Tracks(
            np.full(shape, LONG_AGO_NS),
            np.zeros(shape, np.int64),
            np.zeros((*shape, metrics)),
            np.zeros((*shape, metrics)),
            np.zeros((*shape, taps)),
            expectations.receiver_biases.copy(),
            np.zeros((receivers, len(GROUPS))),
        )

    def test(self, samples: Samples, seconds_ns: Ints) -> Tests:
        """Each second sees the samples up to it. Later ones are kept for the next call."""
        shape, tracks = (len(seconds_ns), len(SATS)), self._tracks
        tests = Tests(
            np.full(shape, Hurdle.NO_DATA, np.uint8),
            np.zeros(shape, np.int16),
            np.full(shape, np.nan),
            np.full((*shape, tracks.values.shape[2]), np.nan),
            np.full((*shape, tracks.peak.shape[2]), np.nan, np.float32),
        )
        _run(self._rules, tracks, samples, seconds_ns, tests)
        return tests


@kernel(error_model="numpy")
def _median(values: Floats, count: int) -> float:
    """Of the first few values, which it sorts. numba takes many seconds to compile numpy's."""
    for end in range(1, count):
        for at in range(end, 0, -1):
            if values[at] >= values[at - 1]:
                break
            values[at], values[at - 1] = values[at - 1], values[at]
    return (values[(count - 1) // 2] + values[count // 2]) / 2


@kernel(error_model="numpy")
def _run(rules: _Rules, tracks: _Tracks, samples: Samples, seconds_ns: Ints, tests: Tests) -> None:
    slots, receivers, metrics = tracks.values.shape
    #: By slot: the receivers that are averaged come first, then those that were outvoted.
    members, usable = np.zeros((slots, receivers), np.int64), np.zeros(slots, np.int64)
    means, totals = np.zeros((slots, metrics)), np.zeros((slots, metrics))
    row = 0
    for second in range(len(seconds_ns) + 1):
        is_end = second == len(seconds_ns)
        while row < len(samples.time_ns) and (is_end or samples.time_ns[row] <= seconds_ns[second]):
            _take(rules, tracks, samples, row)
            row += 1
        if is_end:
            break
        cause, count = tests.cause[second], tests.receivers[second]
        for group in range(len(GROUPS)):
            least = rules.min_geos if group == GEO else rules.min_satellites
            needed = _gather(
                rules, tracks, group, least, seconds_ns[second], members, usable, cause
            )
            for slot in range(slots):
                if GROUP_OF_SLOT[slot] != group or not usable[slot]:
                    continue
                if usable[slot] < needed:
                    cause[slot] = Hurdle.TOO_FEW_RECEIVERS.value
                    continue
                count[slot], agree = _vote(
                    rules, tracks, slot, members[slot], usable[slot], needed, means, totals
                )
                cause[slot] = Hurdle.NONE.value if agree else Hurdle.RECEIVERS_DISAGREE.value
            _judge(rules, tracks, group, least, members, means, totals, tests, second)
            _learn_biases(rules, tracks, group, members, usable, means, cause)


@kernel(error_model="numpy")
def _take(rules: _Rules, tracks: _Tracks, samples: Samples, row: int) -> None:
    slot, receiver = samples.slot[row], samples.receiver[row]
    tracks.time_ns[slot, receiver] = samples.time_ns[row]
    tracks.cause[slot, receiver] = samples.cause[row]
    for m in range(samples.values.shape[1]):
        tracks.values[slot, receiver, m] = samples.values[row, m] - rules.type_biases[slot, m]
        tracks.weights[slot, receiver, m] = 1 / samples.sigmas[row, m] ** 2
    for tap in range(samples.peak.shape[1]):
        tracks.peak[slot, receiver, tap] = samples.peak[row, tap]


@kernel(error_model="numpy")
def _gather(
    rules: _Rules,
    tracks: _Tracks,
    group: int,
    least: int,
    now_ns: int,
    members: Ints,
    usable: Ints,
    cause: Array,
) -> int:
    """Lists each satellite's usable receivers. Returns how many a satellite needs."""
    slots, receivers, metrics = tracks.values.shape
    ready, scratch, working = np.zeros(slots, np.int64), np.zeros(slots), 0
    for slot in range(slots):
        usable[slot] = 0
    for receiver in range(receivers):
        count = 0
        for slot in range(slots):
            is_fresh = now_ns - tracks.time_ns[slot, receiver] <= rules.stale_ns
            if is_fresh and GROUP_OF_SLOT[slot] == group:
                if tracks.cause[slot, receiver]:
                    cause[slot] = max(cause[slot], tracks.cause[slot, receiver])
                else:  # which stands only if the receiver's bias cannot be found
                    cause[slot] = Hurdle.TOO_FEW_SATELLITES.value
                    ready[count] = slot
                    count += 1
        bias = tracks.biases[receiver, group]
        if np.isnan(bias[0]) and count >= least:
            for m in range(metrics):
                for n in range(count):
                    scratch[n] = tracks.values[ready[n], receiver, m]
                bias[m] = _median(scratch, count)
        if count and not np.isnan(bias[0]):
            working += 1
            for n in range(count):
                members[ready[n], usable[ready[n]]] = receiver
                usable[ready[n]] += 1
    # Where there is a second receiver, no verdict rests on one alone.
    return max(rules.min_receivers, min(working, 2))


@kernel(error_model="numpy")
def _unbiased(tracks: _Tracks, slot: int, receiver: int, m: int) -> float:
    return tracks.values[slot, receiver, m] - tracks.biases[receiver, GROUP_OF_SLOT[slot], m]


@kernel(error_model="numpy")
def _vote(
    rules: _Rules,
    tracks: _Tracks,
    slot: int,
    members: Ints,
    usable: int,
    needed: int,
    means: Floats,
    totals: Floats,
) -> tuple[int, bool]:
    """Eq 5 and 8, less the receivers that stand apart. How many are left, and if they agree."""
    count = usable
    while True:
        worst, worst_sigmas = 0, 0.0
        for m in range(means.shape[1]):
            total = weighted = 0.0
            for receiver in members[:count]:
                total += tracks.weights[slot, receiver, m]
                weighted += tracks.weights[slot, receiver, m] * _unbiased(tracks, slot, receiver, m)
            means[slot, m], totals[slot, m] = weighted / total, total
            for n in range(count if count > 1 else 0):
                variance = max(1 / tracks.weights[slot, members[n], m] - 1 / total, 1e-30)
                sigmas = (
                    abs(_unbiased(tracks, slot, members[n], m) - means[slot, m]) / variance**0.5
                )
                if sigmas > worst_sigmas:
                    worst, worst_sigmas = n, sigmas
        agree = worst_sigmas <= rules.k_ffd
        if agree or count <= max(needed, usable // 2 + 1, usable - _MOST_OUTVOTED):
            return count, agree
        count -= 1
        members[worst], members[count] = members[count], members[worst]


@kernel(error_model="numpy")
def _threshold(
    rules: _Rules, m: int, total: float, sharpness: float, satellites: int, widest: float
) -> float:
    """Eq 13 and 14, with the noise that subtracting the median adds, and kept to their range.

    `sharpness` is Σ 1/σ over the satellites. Their median has the variance (π/2) N / sharpness²,
    and with one of them the covariance σ / sharpness. The allowance for healthy satellites gives
    way to Tmax, but the noise does not: a satellite that is too noisy for Tmax is not monitored.
    """
    variance = 1 / total - 2 / (total**0.5 * sharpness) + np.pi / 2 * satellites / sharpness**2
    noise, bias = rules.k_ffd * variance**0.5, rules.nominal_bias[m]
    wanted = max(noise + max(bias, rules.allowance_share * widest), rules.floor_share * widest)
    return min(wanted, widest) if noise + bias <= widest else wanted


@kernel(error_model="numpy")
def _judge(
    rules: _Rules,
    tracks: _Tracks,
    group: int,
    least: int,
    members: Ints,
    means: Floats,
    totals: Floats,
    tests: Tests,
    second: int,
) -> None:
    """Eq 11 and 12. A trip stands only if it does so without any one of the receivers."""
    cause, count = tests.cause[second], tests.receivers[second]
    slots, scratch, satellites = np.zeros(len(means), np.int64), np.zeros(len(means)), 0
    for slot in range(len(means)):
        if count[slot] and GROUP_OF_SLOT[slot] == group:
            slots[satellites] = slot
            satellites += 1
            tests.threshold_share[second, slot] = 0
            for tap in range(tracks.peak.shape[2]):
                height = 0.0
                for receiver in members[slot, : count[slot]]:
                    height += tracks.peak[slot, receiver, tap]
                tests.peak[second, slot, tap] = height / count[slot]
    if satellites < least:
        for slot in slots[:satellites]:
            cause[slot], tests.threshold_share[second, slot] = (
                Hurdle.TOO_FEW_SATELLITES.value,
                np.nan,
            )
        return

    for m in range(means.shape[1]):
        sharpness = 0.0
        for n in range(satellites):
            scratch[n] = means[slots[n], m]
            sharpness += totals[slots[n], m] ** 0.5
        median = _median(scratch, satellites)
        for slot in slots[:satellites]:
            own, total, widest = members[slot, : count[slot]], totals[slot, m], 0.0
            for receiver in own:
                widest = max(widest, rules.widest[receiver, group, m])
            threshold = _threshold(rules, m, total, sharpness, satellites, widest)
            tests.ratios[second, slot, m] = ratio = (means[slot, m] - median) / threshold
            share = max(tests.threshold_share[second, slot], threshold / widest)
            tests.threshold_share[second, slot] = share
            found = Hurdle.NONE.value if share <= _ROUNDING else Hurdle.TOO_NOISY.value
            if not abs(ratio) <= 1:
                found = Hurdle.TRIPPED.value
                for receiver in own[: len(own) * (len(own) > 1)]:
                    weight = tracks.weights[slot, receiver, m]
                    rest = max(total - weight, 1e-30)
                    others = means[slot, m] * total - weight * _unbiased(tracks, slot, receiver, m)
                    limit = _threshold(rules, m, rest, sharpness, satellites, widest)
                    if not abs(others / rest - median) > limit:
                        found = Hurdle.RECEIVERS_DISAGREE.value
            cause[slot] = max(cause[slot], found)


@kernel(error_model="numpy")
def _learn_biases(
    rules: _Rules,
    tracks: _Tracks,
    group: int,
    members: Ints,
    usable: Ints,
    means: Floats,
    cause: Array,
) -> None:
    """Eq 4, 6 and 7, against the average from which the biases are already removed."""
    _, receivers, metrics = tracks.values.shape
    pulls, satellites = np.zeros((receivers, metrics)), np.zeros(receivers, np.int64)
    for slot in range(len(usable)):
        left_out = cause[slot] in (Hurdle.TRIPPED.value, Hurdle.TOO_FEW_RECEIVERS.value)
        for receiver in members[slot, : 0 if left_out or usable[slot] < 2 else usable[slot]]:
            satellites[receiver] += 1
            for m in range(metrics):
                limit = _BIAS_CLIP_SIGMAS / tracks.weights[slot, receiver, m] ** 0.5
                residual = _unbiased(tracks, slot, receiver, m) - means[slot, m]
                pulls[receiver, m] += min(max(residual, -limit), limit)
    for receiver in range(receivers):
        if satellites[receiver]:
            tracks.bias_age_s[receiver, group] += 1
            span_s = min(tracks.bias_age_s[receiver, group] + _FIRST_BIAS_S, rules.bias_smoothing_s)
            for m in range(metrics):
                tracks.biases[receiver, group, m] += (
                    pulls[receiver, m] / satellites[receiver] / span_s
                )

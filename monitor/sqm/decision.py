"""From the four checks' tests to one verdict per satellite, with the hold and the events."""

from collections.abc import Mapping

import numpy as np

from monitor.deformation.multicorrelator import TAPS
from monitor.gpstime import LONG_AGO_NS, SECOND_NS
from monitor.results import Event
from monitor.sqm.network import Tests
from monitor.sqm.samples import SATS
from monitor.sqm.verdicts import (
    CAUSE_LABELS,
    CHECK_TITLES,
    COHERENCE_TRIP,
    METRIC_COUNTS,
    METRICS_OF,
    SHAPE_TRIP,
    Cause,
    Check,
    State,
    Verdicts,
)
from monitor.table import Array, Bools, Ints

RELEASED, NOT_MONITORED, MONITORED = "sqm_released", "sqm_not_monitored", "sqm_monitored"


def _latest(when: Bools, seconds_ns: Ints, before_ns: Ints) -> Ints:
    """For each second, the last at which something held; updates `before_ns` for the next block."""
    now_ns = seconds_ns.reshape(-1, *[1] * before_ns.ndim)
    latest_ns = np.maximum.accumulate(np.where(when, now_ns, before_ns))
    before_ns[...] = latest_ns[-1]
    return latest_ns


class Decision:
    def __init__(self, hold_s: int) -> None:
        self._hold_ns = hold_s * SECOND_NS
        self._tripped_ns = np.full((len(SATS), len(Check)), LONG_AGO_NS)
        self._heard_ns = np.full(len(SATS), LONG_AGO_NS)
        self._states = np.zeros((len(SATS), len(Check) + 1), np.uint8)  # the whole one is last
        self._lapsed = np.zeros(len(SATS), bool)

    def decide(
        self, seconds_ns: Ints, tests: Mapping[Check, Tests], began_ns: Ints, advisory: Bools
    ) -> tuple[Verdicts, list[Event]]:
        """`began_ns` is each check's first input, and `advisory` goes by slot and check."""
        causes = np.full((len(seconds_ns), len(SATS), len(Check)), Cause.NO_DATA, np.uint8)
        for check, each in tests.items():
            causes[:, :, check] = each.cause
        heard_ns = _latest((causes != Cause.NO_DATA).any(axis=2), seconds_ns, self._heard_ns)
        tripped_ns = _latest(causes == Cause.TRIPPED, seconds_ns, self._tripped_ns)
        second, slot = np.nonzero(seconds_ns[:, None] - heard_ns <= self._hold_ns + SECOND_NS)
        now_ns, causes = seconds_ns[second], causes[second, slot]

        held = now_ns[:, None] - tripped_ns[second, slot] <= self._hold_ns
        absent = now_ns[:, None] < began_ns
        causes[held & (causes != Cause.TRIPPED)] = Cause.HELD
        causes[absent] = Cause.NONE
        states = np.select(
            [absent, held, causes == Cause.NONE],
            [State.ABSENT, State.DO_NOT_USE, State.MONITORED],
            State.NOT_MONITORED,
        )
        ranks = np.where(held, causes, ~absent)
        check, rows = ranks.argmax(axis=1), np.arange(len(slot))
        figures = _figures(tests, second, slot)
        verdicts = Verdicts(
            time_ns=now_ns,
            sat=SATS[slot],
            state=states[rows, check],
            cause=causes[rows, check],
            check=check,
            test=np.fmax.reduce(figures["tests"], axis=1),
            advisory=advisory[slot, check],
            states=states,
            causes=causes,
            **figures,
        )
        return verdicts, self._events(verdicts, slot, advisory)

    def _events(self, verdicts: Verdicts, slot: Ints, advisory: Bools) -> list[Event]:
        order = np.argsort(slot, kind="stable")
        now = np.column_stack([verdicts.states, verdicts.state])[order]
        before, own = np.roll(now, 1, axis=0), slot[order]
        first = np.diff(own, prepend=-1) != 0
        before[first] = self._states[own[first]]
        self._states[own] = now

        events = []
        for at in np.flatnonzero((now != before).any(axis=1)).tolist():
            row = int(order[at])
            found = [
                _trip(verdicts, row, check, advisory[own[at], check])
                for check in Check
                if now[at, check] == State.DO_NOT_USE != before[at, check]
            ]
            found += self._change(own[at], before[at, -1], now[at, -1], verdicts.cause[row])
            when = int(verdicts.time_ns[row])
            events += [Event(when, kind, int(verdicts.sat[row]), -1, text) for kind, text in found]
        return events

    def _change(self, slot: int, before: int, now: int, cause: int) -> list[tuple[str, str]]:
        """It is no news that a satellite rises or sets."""
        if now in (before, State.DO_NOT_USE):
            return []
        lapsed = self._lapsed[slot]
        self._lapsed[slot] = before == State.MONITORED and cause != Cause.BELOW_MASK
        if before == State.DO_NOT_USE:
            return [(RELEASED, f"the hold is over; now: {CAUSE_LABELS[cause] or 'monitored'}")]
        if self._lapsed[slot]:
            return [(NOT_MONITORED, str(CAUSE_LABELS[cause]))]
        return [(MONITORED, "monitored again")] if lapsed and now == State.MONITORED else []


def _trip(verdicts: Verdicts, row: int, check: Check, advisory: bool) -> tuple[str, str]:
    ratios = np.abs(verdicts.metrics[row, METRICS_OF[check]])
    metric = f", metric {ratios.argmax() + 1}," if len(ratios) > 1 else ""
    count = int(verdicts.receivers[row, check])
    return (
        SHAPE_TRIP if check in (Check.L1, Check.L5) else COHERENCE_TRIP,
        f"Do Not Use: {CHECK_TITLES[check]}{metric} is at {ratios.max():.2f} of its threshold, by "
        f"{count} receiver{'s' * (count != 1)}" + " (advisory: not calibrated)" * bool(advisory),
    )


def _figures(tests: Mapping[Check, Tests], second: Ints, slot: Ints) -> dict[str, Array]:
    largest, shares = np.full((2, len(slot), len(Check)), np.nan)
    receivers = np.zeros((len(slot), len(Check)), np.int16)
    metrics = np.full((len(slot), sum(METRIC_COUNTS)), np.nan, np.float32)
    peaks = np.full((len(slot), 2, TAPS), np.nan, np.float32)
    for check, each in tests.items():
        metrics[:, METRICS_OF[check]] = ratios = each.ratios[second, slot]
        largest[:, check] = np.abs(ratios).max(axis=1)
        shares[:, check] = each.threshold_share[second, slot]
        receivers[:, check] = each.receivers[second, slot]
        if check in (Check.L1, Check.L5):
            peaks[:, check] = each.peak[second, slot]
    return {
        "tests": largest,
        "threshold_shares": shares,
        "receivers": receivers,
        "metrics": metrics,
        "peaks": peaks,
    }

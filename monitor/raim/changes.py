"""The events of the residual test and of the isolation algorithm."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from monitor.events import Memory
from monitor.raim.columns import STATES, Outcome, RaimColumns, State, outcomes, raim_columns
from monitor.results import EpochResults, Event
from monitor.signals import SAT_LIMIT


class Wording(NamedTuple):
    name: str  # of the array in `EpochResults`, and the start of each kind of event
    removal: str
    figures: str


RESIDUAL = Wording("raim", "exclusion", "statistic {0.statistic:.2f}, threshold {0.threshold:.2f}")
ISOLATION = Wording(
    "isolation",
    "removal",
    "largest sigma {0.statistic:.2f} m, threshold {0.threshold:.2f} m, VDOP {0.vdop:.2f}",
)


class Changes:
    """An epoch that is not tested neither starts nor ends a trip or a removal."""

    def __init__(self, wording: Wording, receivers: int) -> None:
        self._wording = wording
        self._untested, self._verdict = Memory(receivers, 0), Memory(receivers, 0)
        self._has_stirred = False

    def find(self, epochs: EpochResults) -> Iterator[Event]:
        name, values = self._wording.name, getattr(epochs, self._wording.name)
        out = raim_columns(values)
        outcome = outcomes(out)
        # The lack of a solution has events of its own, and an ideal user is never tested.
        told = (epochs.mode > 0) & (outcome != Outcome.NO_MEASUREMENTS)
        self._has_stirred |= bool((told & (outcome != Outcome.PASS)).any())
        if not self._has_stirred:
            return

        def event(row: np.integer, kind: str, sat: int = 0) -> Event:
            detail = self._detail(list(Outcome)[outcome[row]], raim_columns(values[row]))
            when_ns, receiver = int(epochs.time_ns[row]), int(epochs.receiver[row])
            return Event(when_ns, f"{name}_{kind}", sat, receiver, detail)

        untested, at = STATES[outcome] == State.NOT_TESTED, np.flatnonzero(told)
        for row in at[self._untested.previous(epochs.receiver[at], untested[at]) != untested[at]]:
            yield event(row, "not_tested" if untested[row] else "tested")

        # 0 for a pass, the satellite for a removal, and past all satellites for an alarm.
        at = np.flatnonzero(told & ~untested)
        now = np.where(outcome[at] == Outcome.PASS, 0, np.fmin(out.sat[at], SAT_LIMIT)).astype(int)
        before = self._verdict.previous(epochs.receiver[at], now)
        for index in np.flatnonzero(before != now):
            row, old, new = at[index], int(before[index]), int(now[index])
            if not (old and new):
                yield event(row, "trip" if new else "clear")
            if old % SAT_LIMIT:
                yield event(row, f"{self._wording.removal}_end", old)
            if new % SAT_LIMIT:
                yield event(row, self._wording.removal, new)

    def _detail(self, outcome: Outcome, row: RaimColumns) -> str:
        if outcome.state == State.NOT_TESTED:
            return outcome.meaning
        return "; ".join(filter(None, [self._wording.figures.format(row), outcome.meaning]))

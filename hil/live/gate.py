"""Keeps one wrong time stamp from closing epochs that are still to come.

A file can be sorted before it is used; a live stream cannot. So a stamp that does not follow on
is held until the next one shows whether time jumped or that stamp was wrong.
"""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from monitor.gpstime import LONG_AGO_NS, SECOND_NS
from monitor.table import Bools, Ints

#: A held stamp is borne out by a later one no further from it than this.
_NEAR_NS = 3600 * SECOND_NS
#: SBAS frames of several GEOs may be this far out of step with each other and with the epochs.
SLACK_NS = 5 * SECOND_NS // 2
_LONGEST_PERIOD_NS = 300 * SECOND_NS


class Fault(Enum):
    JUMP = auto()
    WILD = auto()
    REPEAT = auto()
    BACKWARDS = auto()


class Finding(NamedTuple):
    fault: Fault
    time_ns: int
    #: The latest time that had been accepted before.
    last_ns: int


class Verdict(NamedTuple):
    accepted: Bools
    #: To be offered again, ahead of the next rows.
    held: Bools
    findings: list[Finding]


class TimeGate:
    """A strict gate is for epochs, which must rise. The other kind lets old rows through."""

    def __init__(self, strict: bool) -> None:
        self.last_ns = LONG_AGO_NS
        #: Whether the newest stamp lay before those that had been accepted.
        self.is_behind = False
        self._strict = strict
        self._slack_ns = 0 if strict else SLACK_NS
        #: The lesser of the last two steps, so that a gap is not taken for the period.
        self.period_ns = SECOND_NS
        self._step_ns = SECOND_NS

    def judge(self, times_ns: Ints, vouched_ns: int, final: bool = False) -> Verdict:
        """Times up to `vouched_ns` need no proof: the source's other data has got that far."""
        if (
            not self._strict
            and len(times_ns) > 1
            and self.last_ns <= times_ns[0]
            and not np.count_nonzero(times_ns != times_ns[0])
        ):
            # Hundreds of taps share one stamp, and fare as the first does.
            first, rows = self.judge(times_ns[:1], vouched_ns, final), len(times_ns)
            return Verdict(first.accepted.repeat(rows), first.held.repeat(rows), first.findings)
        verdict = Verdict(np.zeros(len(times_ns), bool), np.zeros(len(times_ns), bool), [])
        held: list[int] = []
        held_ns = 0
        for row, time_ns in enumerate(times_ns.tolist()):
            self.is_behind = time_ns < self.last_ns - self._slack_ns
            if held and time_ns > self.last_ns and time_ns != held_ns:
                borne_out = held_ns - self._slack_ns <= time_ns <= held_ns + _NEAR_NS
                self._settle(verdict, held, held_ns, borne_out)
                held = []
            if time_ns <= self.last_ns or (held and self._strict):
                self._meet_old(verdict, row, time_ns, held_ns if held else self.last_ns)
            elif not held and time_ns <= self._trusted_ns(vouched_ns):
                self._settle(verdict, [row], time_ns, borne_out=True)
            else:
                held.append(row)
                held_ns = time_ns
        if held and final:
            is_near = self.last_ns == LONG_AGO_NS or held_ns <= self.last_ns + _NEAR_NS
            self._settle(verdict, held, held_ns, is_near)
        elif held:
            verdict.held[held] = True
        return verdict

    def _trusted_ns(self, vouched_ns: int) -> int:
        next_ns = self.last_ns + max(self.period_ns * 3 // 2, self._slack_ns)
        return max(next_ns, vouched_ns + self._slack_ns)

    def _meet_old(self, verdict: Verdict, row: int, time_ns: int, newest_ns: int) -> None:
        verdict.accepted[row] = not self._strict
        if self.is_behind:
            verdict.findings.append(Finding(Fault.BACKWARDS, time_ns, self.last_ns))
        elif self._strict:
            verdict.findings.append(Finding(Fault.REPEAT, time_ns, newest_ns))

    def _settle(self, verdict: Verdict, rows: list[int], time_ns: int, borne_out: bool) -> None:
        if not borne_out:
            verdict.findings.append(Finding(Fault.WILD, time_ns, self.last_ns))
            return
        for row in rows:
            verdict.accepted[row] = True
        if self.last_ns != LONG_AGO_NS:
            step_ns = time_ns - self.last_ns
            if step_ns > max(self.period_ns * 3 // 2, SLACK_NS):
                verdict.findings.append(Finding(Fault.JUMP, time_ns, self.last_ns))
            earlier_ns, self._step_ns = self._step_ns, min(step_ns, _LONGEST_PERIOD_NS)
            self.period_ns = min(earlier_ns, self._step_ns)
        self.last_ns = time_ns

"""Keeps wrong time stamps from closing epochs that are still to come.

A file can be sorted before it is used, but a live stream cannot. So a stamp that does not follow
on is held until later ones show whether time jumped or that stamp was wrong.
"""

from collections.abc import Callable, Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from hil.run.parcels import Parcel, Rows, joined, keep
from monitor.gnss.gpstime import LONG_AGO_NS, SECOND_NS
from monitor.gnss.table import Bools, Ints, differs_from_previous

#: A held stamp is borne out by a later one no further from it than this.
_NEAR_NS = 3600 * SECOND_NS
#: SBAS frames of several GEOs may be this far out of step with each other and with the epochs.
SLACK_NS = 5 * SECOND_NS // 2
#: A longer step in time is a leap. Its stamps are held until they span `_LEAP_PROOF_NS`.
LEAP_NS = 60 * SECOND_NS
_LEAP_PROOF_NS = 10 * SECOND_NS
#: So many stamps in a row that do not move time on show that it is frozen. Each epoch has a stamp
#: of its own, whereas all GEOs send a frame each second, on two bands.
_FROZEN_EPOCHS, _FROZEN_FRAMES = 3, 100
_LONGEST_PERIOD_NS = 300 * SECOND_NS


class StampFault(Enum):
    JUMP = auto()
    WILD = auto()
    REPEAT = auto()
    BACKWARDS = auto()
    #: Time has come back to where it was before a leap, which therefore was false.
    RETURN = auto()


class StampFinding(NamedTuple):
    fault: StampFault
    time_ns: int
    #: The latest time that had been accepted before.
    last_ns: int


class StampRuling(NamedTuple):
    accepted: Bools
    #: To be offered again, ahead of the next rows.
    held: Bools
    findings: list[StampFinding]


class TimeGate:
    """Checks the order of stamps. A strict gate, for epochs, refuses those that do not rise."""

    def __init__(self, strict: bool) -> None:
        self.last_ns = LONG_AGO_NS
        #: Whether the newest stamp lay before those that had been accepted.
        self.is_behind = False
        self._strict = strict
        self._slack_ns = 0 if strict else SLACK_NS
        #: The lesser of the last two steps, so that a gap is not taken for the period.
        self.period_ns = SECOND_NS
        self._step_ns = SECOND_NS
        #: The stamps on both sides of the last leap. The very first stamp is a leap too.
        self.leap_from_ns = self.leap_to_ns = LONG_AGO_NS
        self._stalled_stamps = 0

    @property
    def is_frozen(self) -> bool:
        return self._stalled_stamps >= (_FROZEN_EPOCHS if self._strict else _FROZEN_FRAMES)

    def rewind(self, time_ns: int) -> None:
        """Forgets a leap beyond this time."""
        if self.last_ns > time_ns + LEAP_NS // 2:
            self.last_ns = min(self.leap_from_ns, time_ns - 1)
            self.leap_to_ns, self.is_behind = self.last_ns, False

    def judge(self, times_ns: Ints, vouched_ns: int, final: bool = False) -> StampRuling:
        """Rules on stamps. Other data has reached `vouched_ns`, so older ones need no proof."""
        if not self._strict and len(times_ns) > 1:
            is_first = differs_from_previous(times_ns)
            stamps = times_ns[is_first]
            if len(stamps) < len(times_ns) and (np.diff(stamps, prepend=self.last_ns) >= 0).all():
                # Hundreds of taps share one stamp, and fare as the first does.
                first, of_row = self.judge(stamps, vouched_ns, final), is_first.cumsum() - 1
                return StampRuling(first.accepted[of_row], first.held[of_row], first.findings)
        verdict = StampRuling(np.zeros(len(times_ns), bool), np.zeros(len(times_ns), bool), [])
        stamps_ns, held = times_ns.tolist(), list[int]()
        for row, time_ns in enumerate(stamps_ns):
            newest_ns = stamps_ns[held[-1]] if held else self.last_ns
            is_new = time_ns > self.last_ns or self._is_return(time_ns)
            self.is_behind = not is_new and time_ns < self.last_ns - self._slack_ns
            if not is_new or (held and self._strict and time_ns == newest_ns):
                self._meet_old(verdict, row, time_ns, newest_ns)
                continue
            if held and not newest_ns - self._slack_ns <= time_ns <= newest_ns + _NEAR_NS:
                self._reject(verdict, stamps_ns[held[0]])
                held = []
            elif held and self._is_borne_out(stamps_ns[held[0]], time_ns):
                self._accept(verdict, held, stamps_ns)
                held = []
            if not held and self.last_ns - self._slack_ns <= time_ns <= self._trusted_ns(
                vouched_ns
            ):
                self._accept(verdict, [row], stamps_ns)
            else:
                held.append(row)
        if held and final:
            first_ns = stamps_ns[held[0]]
            is_near = self.last_ns == LONG_AGO_NS or 0 < first_ns - self.last_ns <= _NEAR_NS
            if is_near or stamps_ns[held[-1]] > first_ns > self.last_ns:
                self._accept(verdict, held, stamps_ns)
            else:
                self._reject(verdict, first_ns)
        elif held:
            verdict.held[held] = True
        return verdict

    def lets_through(self, rows: Rows) -> bool:
        """Accepts rows of one stamp that plainly follows on. All others are to be judged."""
        step_ns = rows.first_ns - self.last_ns
        if rows.last_ns != rows.first_ns or (self._strict and rows.stop - rows.start > 1):
            return False
        if 0 < step_ns <= LEAP_NS and step_ns <= self.period_ns * 3 // 2:
            self._step(step_ns)
        elif -self._slack_ns <= step_ns <= 0 and not self._strict:
            self._stalled_stamps += rows.stop - rows.start if step_ns else 1
        else:
            return False
        self.is_behind = False
        return True

    def _is_return(self, time_ns: int) -> bool:
        """Tells whether a stamp lies in the time that the last leap skipped, far from its end."""
        if self.leap_from_ns == LONG_AGO_NS and self.last_ns > self.leap_to_ns + LEAP_NS:
            return False  # The first stamps have proved right.
        return self.leap_from_ns < time_ns < self.leap_to_ns - LEAP_NS

    def _is_leap(self, time_ns: int) -> bool:
        return abs(time_ns - self.last_ns) > LEAP_NS + self.period_ns

    def _is_borne_out(self, held_ns: int, time_ns: int) -> bool:
        if self.last_ns != LONG_AGO_NS and self._is_leap(held_ns):
            return time_ns >= held_ns + _LEAP_PROOF_NS
        return time_ns != held_ns

    def _trusted_ns(self, vouched_ns: int) -> int:
        next_ns = self.last_ns + max(self.period_ns * 3 // 2, self._slack_ns)
        return max(next_ns, vouched_ns + self._slack_ns)

    def _meet_old(self, verdict: StampRuling, row: int, time_ns: int, newest_ns: int) -> None:
        verdict.accepted[row] = not self._strict
        self._stalled_stamps += 1
        if self.is_behind:
            verdict.findings.append(StampFinding(StampFault.BACKWARDS, time_ns, self.last_ns))
        elif self._strict:
            verdict.findings.append(StampFinding(StampFault.REPEAT, time_ns, newest_ns))

    def _reject(self, verdict: StampRuling, time_ns: int) -> None:
        verdict.findings.append(StampFinding(StampFault.WILD, time_ns, self.last_ns))

    def _accept(self, verdict: StampRuling, rows: list[int], stamps_ns: list[int]) -> None:
        first_ns = stamps_ns[rows[0]]
        if self._is_return(first_ns):
            verdict.findings.append(StampFinding(StampFault.RETURN, first_ns, self.leap_to_ns))
            verdict.accepted[np.array(stamps_ns) > first_ns + LEAP_NS] = False
            self.rewind(first_ns)
        for row in rows:
            verdict.accepted[row] = True
            if stamps_ns[row] > self.last_ns:
                self._move_to(verdict, stamps_ns[row])

    def _move_to(self, verdict: StampRuling, time_ns: int) -> None:
        if self._is_leap(time_ns):
            self.leap_from_ns, self.leap_to_ns = self.last_ns, time_ns
        if self.last_ns == LONG_AGO_NS:
            self.last_ns, self._stalled_stamps = time_ns, 0
            return
        if time_ns - self.last_ns > max(self.period_ns * 3 // 2, SLACK_NS):
            verdict.findings.append(StampFinding(StampFault.JUMP, time_ns, self.last_ns))
        self._step(time_ns - self.last_ns)

    def _step(self, step_ns: int) -> None:
        self.last_ns += step_ns
        self._stalled_stamps = 0
        if not step_ns == self._step_ns == self.period_ns:
            earlier_ns, self._step_ns = self._step_ns, min(step_ns, _LONGEST_PERIOD_NS)
            self.period_ns = min(earlier_ns, self._step_ns)


#: A receiver may send an SBAS frame or taps before the measurements of an earlier moment.
_MEASUREMENT_LAG_NS = 5 * SECOND_NS
#: Epochs stop waiting for taps that have stayed away for so many of their periods.
_MISSED_TAPS = 2
_OF_EVERY_GATE = (StampFault.WILD, StampFault.RETURN)


class SourceTime:
    def __init__(self, report: Callable[[Sequence[StampFinding], bool], None]) -> None:
        """`report` is given what a gate found, and whether the source's time moved on."""
        self._report = report
        #: The latest time that any of its gates has accepted.
        self.latest_ns = LONG_AGO_NS
        self._gates = {
            name: TimeGate(name == "epochs") for name in ("epochs", "sbas_frames", "taps")
        }
        #: The first of the gates that has accepted anything.
        self.main_gate = self._gates["epochs"]
        self._held: Parcel = {}

    @property
    def leap_ns(self) -> int:
        """Gives the time at which the source's latest leap ended."""
        return max(gate.leap_to_ns for gate in self._gates.values())

    def passed_ns(self, measures: bool) -> int:
        """Returns the time up to which the source has no more to give. GEOs may share a second."""
        others_ns = self.latest_ns - (_MEASUREMENT_LAG_NS if measures else 1)
        measured_ns, taps = self._gates["epochs"].last_ns, self._gates["taps"]
        # Taps may follow the measurements of their epoch.
        if measured_ns - taps.last_ns <= _MISSED_TAPS * taps.period_ns:
            measured_ns = min(measured_ns, taps.last_ns + taps.period_ns * 9 // 10)
        return measured_ns if measured_ns > others_ns else others_ns

    def gated(self, parcel: Parcel, final: bool) -> Parcel:
        """Returns what passes. One table can vouch for another, so held rows get a second look."""
        passed = self._pass_gates(parcel, final)
        return joined(passed, self._pass_gates({}, final)) if self._held else passed

    def _pass_gates(self, parcel: Parcel, final: bool) -> Parcel:
        if self._held:
            parcel, self._held = joined(self._held, parcel), {}
        epochs = parcel.get("epochs")
        for name, gate in self._gates.items():
            if name not in parcel:
                continue
            before_ns = gate.last_ns
            findings = () if gate.lets_through(parcel[name]) else self._judge(parcel, name, final)
            if gate.last_ns > self.latest_ns:
                self.latest_ns = gate.last_ns
            if gate is self.main_gate:
                self._report(findings, gate.last_ns > before_ns)
            elif findings:
                self._report([f for f in findings if f.fault in _OF_EVERY_GATE], False)
        if parcel.get("epochs") is not epochs and "measurements" in parcel:
            rows = self._held["measurements"] = parcel["measurements"]
            for each in (self._held, parcel):
                own_ns = each["epochs"].due_ns if "epochs" in each else np.zeros(0, np.int64)
                keep(each, "measurements", np.isin(rows.due_ns, own_ns))
        return parcel

    def _judge(self, parcel: Parcel, name: str, final: bool) -> list[StampFinding]:
        """Takes the rows that do not pass out of the parcel, and holds those that yet may."""
        gate, gates = self._gates[name], self._gates.values()
        verdict = gate.judge(parcel[name].due_ns, self.latest_ns, final)
        if any(finding.fault is StampFault.RETURN for finding in verdict.findings):
            for other in gates:
                other.rewind(gate.last_ns)
            self.latest_ns = max(each.last_ns for each in gates)
        begun = (each for each in gates if each.last_ns != LONG_AGO_NS)
        self.main_gate = next(begun, self._gates["epochs"])
        if np.count_nonzero(verdict.accepted) < len(verdict.accepted):
            self._held[name] = parcel[name]
            keep(self._held, name, verdict.held)
            keep(parcel, name, verdict.accepted)
        return verdict.findings

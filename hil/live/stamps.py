"""The time stamps of one source: a gate for each kind of record, and how far the source has got."""

from collections.abc import Callable

import numpy as np

from hil.live.gate import Fault, Finding, TimeGate
from hil.live.tables import NOTHING, Tables, joined, keep
from monitor.gpstime import LONG_AGO_NS, SECOND_NS
from monitor.intake import due_ns

#: A receiver may send an SBAS frame or taps before the measurements of an earlier moment.
_MEASUREMENT_LAG_NS = 5 * SECOND_NS
#: Epochs stop waiting for taps that have stayed away for so many of their periods.
_MISSED_TAPS = 2


class Stamps:
    def __init__(self, report: Callable[[list[Finding], bool], None]) -> None:
        """`report` is given what a gate found, and whether the source's time moved on."""
        self._report = report
        #: The latest time that any of its gates has accepted.
        self.latest_ns = LONG_AGO_NS
        self._gates = {
            name: TimeGate(name == "epochs") for name in ("epochs", "sbas_frames", "taps")
        }
        self._held: Tables = {}

    @property
    def main_gate(self) -> TimeGate:
        for gate in self._gates.values():
            if gate.last_ns != LONG_AGO_NS:
                return gate
        return self._gates["epochs"]

    def passed_ns(self, measures: bool) -> int:
        """Up to this time it has nothing more to give. Another GEO may share the latest second."""
        lag_ns = _MEASUREMENT_LAG_NS if measures else 1
        measured_ns, taps = self._gates["epochs"].last_ns, self._gates["taps"]
        # Taps may follow the measurements of their epoch.
        if measured_ns - taps.last_ns <= _MISSED_TAPS * taps.period_ns:
            measured_ns = min(measured_ns, taps.last_ns + taps.period_ns * 9 // 10)
        return max(measured_ns, self.latest_ns - lag_ns)

    def gated(self, tables: Tables, final: bool) -> Tables:
        """Each table may vouch for another, so what is held gets a second look."""
        passed = self._pass_gates(tables, final)
        return joined(passed, self._pass_gates({}, final)) if self._held else passed

    def _pass_gates(self, tables: Tables, final: bool) -> Tables:
        tables, held = joined(self._held, tables), Tables()
        epochs = tables.get("epochs")
        for name, gate in self._gates.items():
            if name not in tables:
                continue
            before_ns = gate.last_ns
            verdict = gate.judge(due_ns(tables[name]), self.latest_ns, final)
            self.latest_ns = max(self.latest_ns, gate.last_ns)
            if np.count_nonzero(verdict.accepted) < len(verdict.accepted):
                held[name] = tables[name]
                keep(held, name, verdict.held)
                keep(tables, name, verdict.accepted)
            if gate is self.main_gate:
                self._report(verdict.findings, gate.last_ns > before_ns)
            elif verdict.findings:
                self._report([f for f in verdict.findings if f.fault is Fault.WILD], False)
        if tables.get("epochs") is not epochs and "measurements" in tables:
            rows = held["measurements"] = tables["measurements"]
            for each in (held, tables):
                own_ns = each.get("epochs", NOTHING.epochs).time_ns
                keep(each, "measurements", np.isin(rows.time_ns, own_ns))
        self._held = held
        return tables

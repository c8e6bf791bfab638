"""The fault-aware levels in the summary and the report, beside the conventional ones."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from hil.output.monitors import MonitorSummary
from hil.output.summary import Fields, open_fields
from hil.output.wording import counted, duration, explained, metres, percent, upward
from hil.report.collector import Curves, MonitorSection, RunView, Series, StationView
from hil.report.figures import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    Figure,
    axis,
    chart,
    limit_line,
    line,
    panels,
)
from hil.report.html import Html, absent, bullets, facts, flagged, joined, note, table, tag
from monitor.checks import Check
from monitor.gnss.table import Floats
from monitor.monitors.fault_aware.monitor import FaultAwareResults
from monitor.reasons import Reason
from monitor.results import Results
from monitor.settings import DualSettings
from monitor.statistics.integrity import Distribution
from monitor.statistics.station import by_receiver
from monitor.user.protection_levels import Service

EXPERIMENTAL = (
    "these rest on L1 corrections, so the L1/L5 inter-signal bias is bounded, not removed"
)


def _present(results: Results) -> FaultAwareResults | None:
    """Returns the epochs of a block that have the columns."""
    dual = results.tables.get(FaultAwareResults)
    return dual and dual[dual.n_used >= 0]


def _quantities_m(dual: FaultAwareResults) -> dict[str, Floats]:
    return {
        "vpl": dual.vpl_m,
        "conventional_vpl": dual.conventional_vpl_m,
        "opt_vpl": dual.opt_vpl_m,
        "hpl": dual.hpl_m,
        "accuracy_v95": dual.accuracy_v95_m,
        "opt_accuracy_v95": dual.opt_accuracy_v95_m,
        "l1_accuracy_v95": dual.l1_accuracy_v95_m,
        "vpe": np.abs(dual.up_m),
        "opt_vpe": np.abs(dual.opt_up_m),
        "hpe": np.hypot(dual.east_m, dual.north_m),
    }


class FaultAwareTotals:
    """The statistics of one receiver. Counts are of epochs."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.limited_by: Counter[Reason] = Counter()
        self.spreads: dict[str, Distribution] = defaultdict(Distribution)

    def add(self, dual: FaultAwareResults) -> None:
        flags = {
            "epochs": dual.n_used >= 0,
            "experimental": dual.experimental == 1,
            "solved": dual.n_used > 0,
            "accuracy_failed": dual.accuracy_ok == 0,
            "lpv200": dual.service == Service.LPV_200,
            "opt_lpv200": dual.opt_service == Service.LPV_200,
            "with_errors": ~np.isnan(dual.up_m),
            "level_exceeded": dual.exceeded(),
            "chi2_tripped": dual.chi2_trip == 1,
            "audit_failed": dual.audit_ratio > 1,
        }
        self.counts.update({name: int(each.sum()) for name, each in flags.items()})
        reasons, counts = np.unique(dual.limited_by, return_counts=True)
        self.limited_by.update(dict(zip(map(Reason, reasons), counts.tolist(), strict=True)))
        for name, values_m in _quantities_m(dual).items():
            self.spreads[name].add(values_m, dual.service)


class FaultAwareSummary(MonitorSummary):
    def __init__(self, *run: Any) -> None:
        super().__init__(*run)
        self._totals: defaultdict[int, FaultAwareTotals] = defaultdict(FaultAwareTotals)

    def add_batch(self, results: Results) -> None:
        if dual := _present(results):
            for receiver, rows in by_receiver(dual):
                self._totals[receiver].add(rows)

    def add_to_station(self, station: Fields, receiver: int) -> None:
        dual = self._totals.get(receiver)
        station["dual"] = dual and _summary(dual, self.settings.dual)

    @staticmethod
    def station_facts(station: Fields) -> Iterator[tuple[str, str]]:
        if station["dual"] and (station["solved"] or station["dual"]["solved"]):
            yield "Dual levels", _line(station["dual"])


def _summary(dual: FaultAwareTotals, settings: DualSettings) -> Fields:
    spreads = {name: each.spread() for name, each in dual.spreads.items()}
    causes = sorted(dual.limited_by.items(), key=lambda each: (-each[1], each[0]))
    return {
        **dual.counts,
        "experimental": dual.counts["experimental"] > 0,
        "k_v_md": settings.k_v_md,
        "k_h_md": settings.k_h_md,
        "limited_by": {reason.label: count for reason, count in causes if reason.label},
        "spreads": {name: each._asdict() if each else None for name, each in spreads.items()},
    }


def _line(dual: Mapping[str, Any]) -> str:
    mark = "EXPERIMENTAL (on L1 corrections): " if dual["experimental"] else ""
    if not dual["solved"]:
        return f"{mark}no level: {explained(next(iter(dual['limited_by'])))}"
    paper, conventional, best = (
        metres(dual["spreads"][name]["p50_m"]) for name in ("vpl", "conventional_vpl", "opt_vpl")
    )
    text = (
        f"{mark}median VPL {paper} fault-aware (K_v,md {dual['k_v_md']:g}), {best} with optimal "
        f"weights, {conventional} conventional; LPV-200 {percent(dual['lpv200'] / dual['epochs'])}"
    )
    for key, what in (
        ("level_exceeded", "an error reached its level"),
        ("chi2_tripped", "chi-square tripped"),
        ("audit_failed", "a range failed the audit"),
    ):
        if dual[key]:
            text += f"; {what} at {counted(dual[key], 'epoch')}"
    return text


#: By quantity: its name, and its colour and panel where it is drawn.
_QUANTITIES = {
    "conventional_vpl": ("VPL, conventional (eq 12)", GREY, 1),
    "vpl": ("VPL, fault-aware (eq 7)", BLUE, 1),
    "opt_vpl": ("VPL, optimal weights", GREEN, 1),
    "vpe": ("VPE", ORANGE, 1),
    "opt_vpe": ("VPE, optimal weights", PURPLE, 1),
    "hpl": ("HPL, fault-aware (eq 16)", BLUE, 2),
    "hpe": ("HPE", ORANGE, 2),
    "accuracy_v95": ("95% vertical accuracy (eq 9)", BLUE, 3),
    "opt_accuracy_v95": ("95% vertical accuracy, optimal weights", GREEN, 3),
    "l1_accuracy_v95": ("95% vertical accuracy of the L1 user", GREY, 3),
}


class FaultAwareSection(MonitorSection):
    _series: Series | None = None

    def plotted(self) -> Sequence[Check]:
        return ()

    def add_batch(self, results: Results) -> None:
        if dual := _present(results):
            self._series = self._series or Series(len(self.receivers), _QUANTITIES, ["n_used"])
            self._series.add(dual, _quantities_m(dual) | {"n_used": dual.n_used})

    def content(self, run: RunView) -> Iterator[Html]:
        return _content(run, self._series)


def _content(run: RunView, series: Series | None) -> Iterator[Html]:
    if series is None:
        yield absent(
            "There are no dual-frequency levels. They take GPS L5 measurements, or "
            "user.service=dfmc, or dual.levels=always; dual.levels=off leaves them out."
        )
        return
    yield from run.each_station(_station)
    drawn = {
        each.name: _figure(series.curves(each.receiver, each.figures["interval_s"]), dual)
        for each in run.detailed
        if (dual := each.parts["dual"]) and any(dual["spreads"].values())
    }
    if drawn:
        yield chart(drawn, "Station")
    settings = open_fields(run.summary)["settings"]["dual"]
    yield note(
        f"With K_v,md = {settings['k_v_md']:g}, K_H,md = {settings['k_h_md']:g} and nominal biases "
        f"of {settings['nominal_bias_m']:g} m; a point is the highest of "
        f"{duration(series.width_s)}. "
        "The fault-aware level allows one faulty satellite at a time. It takes the fault-free "
        f"error as {settings['fault_free_udre_share']:g} of the broadcast sigma, which no SBAS "
        "promises, so it is a proposal and does not enter the verdict. LPV-200 also needs the "
        "accuracy tests, of which 10 m at 99.99999% (3.75 m at 95%) is the stricter vertical one. "
        "After Walter, Blanch and Enge, “Vertical Protection Level Equations for Dual Frequency "
        "SBAS”."
    )


def _station(station: StationView) -> Iterator[Html]:
    if not (dual := station.parts["dual"]):
        yield absent("This station had no GPS L5 measurement.")
        return
    if dual["experimental"]:
        yield tag("p", joined([flagged("EXPERIMENTAL", css="inconclusive"), f": {EXPERIMENTAL}."]))
    paper, best = (percent(dual[key] / dual["epochs"]) for key in ("lpv200", "opt_lpv200"))
    rows: list[tuple[str, object]] = [
        ("Epochs", f"{dual['epochs']}, {dual['solved']} with levels"),
        ("LPV-200", f"{paper}; with optimal weights {best}"),
        ("Epochs that fail an accuracy test", dual["accuracy_failed"]),
    ]
    if causes := dual["limited_by"].items():
        rows.append(("Limited by", bullets(f"{explained(key)}: {n}" for key, n in causes)))
    if dual["with_errors"]:
        rows += [
            (
                "Epochs with an error at or above its level",
                flagged(dual["level_exceeded"], dual["level_exceeded"]),
            ),
            ("Epochs with a chi-square trip", flagged(dual["chi2_tripped"], dual["chi2_tripped"])),
            (
                "Epochs at which a range fails the audit",
                flagged(dual["audit_failed"], dual["audit_failed"]),
            ),
        ]
    yield facts(rows)
    spreads = [
        [name, *(upward(each[share]) for share in ("p50_m", "p95_m", "p99_m", "max_m"))]
        for key, (name, _, _) in _QUANTITIES.items()
        if (each := dual["spreads"][key])
    ]
    if spreads:
        yield table(["", "Median, m", "95%, m", "99%, m", "Largest, m"], spreads)


def _figure(curves: Curves, dual: Fields) -> Figure:
    traces = [
        line(curves.times, curves.highest[key], *style)
        for key, style in _QUANTITIES.items()
        if dual["spreads"][key]
    ]
    titles = {"Vertical, m": 240, "Horizontal, m": 150, "Accuracy, m": 150}
    axes = [(height_px, axis(title, rangemode="tozero")) for title, height_px in titles.items()]
    return Figure(traces, panels(axes, shapes=[limit_line(4, "LPV-200", 3)]))

"""The comparison with precise orbits in the summary, the verdict and the report."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from hil.output.monitors import MonitorSummary
from hil.output.summary import Fields, open_fields
from hil.output.verdict import FAIL, INCONCLUSIVE, PASS, Conclusion
from hil.output.wording import counted, duration, listed, upward
from hil.report import figures
from hil.report.collector import SHARE_SCALE, MonitorSection, RunView
from hil.report.html import Html, flagged, note, table, tag
from monitor.gnss import gpstime
from monitor.gnss.signals import GPS_SATS, sat_name
from monitor.monitors.precise.monitor import BOUND_STATE_LABELS, BoundState, Judged, broadcast_name
from monitor.results import Results
from monitor.statistics.series import PeakSeries

_CAUSES = {
    "undecided": "were too near the bound for the products to decide",
    "no_ephemeris": "lack the ephemeris that was corrected",
    "no_precise_orbit": "lack a precise orbit",
    "no_precise_clock": "lack a precise clock",
    "too_few_satellites": "have too few satellites to find the common clock",
}
_STRETCHES = 600


def _by_broadcast(results: Results) -> Iterator[tuple[str, Judged]]:
    rows = results.tables.get(Judged) or Judged()
    key = 2 * rows.geo + rows.is_ours
    for each in np.unique(key).tolist():
        yield broadcast_name(each // 2, bool(each % 2)), rows[key == each]


class PreciseTotals:
    """Holds one broadcast's figures by satellite, in a space that does not grow with the run."""

    def __init__(self) -> None:
        self.seconds = np.zeros((GPS_SATS.stop, len(BoundState)), np.int64)
        self._squares_m2 = np.zeros(GPS_SATS.stop)
        #: It has each satellite's row with the largest ratio.
        self._worst = Judged()

    def add(self, rows: Judged) -> None:
        np.add.at(self.seconds, (rows.sat, rows.state), 1)
        rows = rows[rows.state <= BoundState.UNDECIDED]
        np.add.at(self._squares_m2, rows.sat, rows.error_m**2)
        rows = Judged.join([self._worst, rows])
        order = np.argsort(-rows.ratio, kind="stable")
        self._worst = rows[order[np.unique(rows.sat[order], return_index=True)[1]]]

    def _satellite(self, sat: int) -> Fields:
        fields: Fields = {"seconds": _by_state(self.seconds[sat]), "worst": None}
        if len(row := self._worst[self._worst.sat == sat]):
            names = "error_m", "uncertainty_m", "bound_m", "lat_deg", "lon_deg"
            fields["worst"] = {name: round(float(getattr(row, name)[0]), 3) for name in names} | {
                "ratio": float(np.ceil(row.ratio[0] * 1e4) / 1e4),
                "udrei": int(row.udrei[0]),
                "at": gpstime.describe(int(row.time_ns[0])),
            }
            count = self.seconds[sat, : BoundState.UNDECIDED + 1].sum()
            fields["rms_error_m"] = round(float(np.sqrt(self._squares_m2[sat] / count)), 3)
        return fields

    def summary(self, name: str) -> Fields:
        seen = np.flatnonzero(self.seconds.any(axis=1)).tolist()
        sats = {sat_name(sat): self._satellite(sat) for sat in seen}
        ratios = {sat: each["worst"]["ratio"] for sat, each in sats.items() if each["worst"]}
        worst = max(ratios, key=ratios.__getitem__, default="")
        own = {
            "seconds": _by_state(self.seconds.sum(axis=0)),
            "max_ratio": ratios.get(worst),
            "worst_sat": worst or None,
            "satellites": sats,
        }
        return {"verdict": _verdict(name, own).fields(), **own}


def _by_state(counts: np.ndarray) -> dict[str, int]:
    return {str(label): int(n) for label, n in zip(BOUND_STATE_LABELS, counts, strict=True) if n}


def _verdict(name: str, own: Fields) -> Conclusion:
    """What was offered for use and could not be judged forbids a pass."""

    def having(state: str) -> str:
        return listed([sat for sat, each in own["satellites"].items() if state in each["seconds"]])

    seconds = own["seconds"]
    peak = f"{upward(own['max_ratio'])} of the bound ({own['worst_sat']})"
    if failed := seconds.get("beyond_bound"):
        return Conclusion(
            FAIL,
            f"by the precise orbits, {name} left an error beyond 5.33 σ_flt on "
            f"{having('beyond_bound')} for {counted(failed, 'satellite-second')}, at most {peak}",
        )
    bounded = counted(seconds.get("bounded", 0), "satellite-second")
    text = f"by the precise orbits, {name} bounded its clock and orbit errors in {bounded}"
    if own["worst_sat"]:
        text += f", and the largest was {peak}"
    lacks = [f"{seconds[key]} {cause}" for key, cause in _CAUSES.items() if key in seconds]
    if lacks:
        return Conclusion(INCONCLUSIVE, f"{text}; but {', and '.join(lacks)}")
    return Conclusion(PASS, text)


class PreciseSummary(MonitorSummary):
    def __init__(self, *run: Any) -> None:
        super().__init__(*run)
        self._has_run = self._has_user = False
        self._totals: defaultdict[str, PreciseTotals] = defaultdict(PreciseTotals)

    def add(self, results: Results) -> None:
        self._has_run |= Judged in results.tables
        self._has_user |= len(results.epochs) > 0
        for name, rows in _by_broadcast(results):
            self._totals[name].add(rows)

    def _broadcasts(self) -> Fields:
        return {name: each.summary(name) for name, each in sorted(self._totals.items())}

    def run_findings(self) -> Iterator[Conclusion]:
        if self._has_run and not self._totals:
            yield Conclusion(INCONCLUSIVE, "no broadcast offered a satellite to be judged")
        yield from (Conclusion(**each["verdict"]) for each in self._broadcasts().values())

    def own_verdict(self) -> Conclusion | None:
        """The findings, which follow it, say how each broadcast fared."""
        text = "without a user, only the satellites' clocks and orbits were judged"
        return Conclusion(PASS, text) if self._has_run and not self._has_user else None

    def run_fields(self) -> Fields:
        return {"precise": {"broadcasts": self._broadcasts()}} if self._has_run else {}

    @staticmethod
    def run_facts(summary: Fields) -> Iterator[tuple[str, str]]:
        for each in summary.get("precise", {}).get("broadcasts", {}).values():
            if (verdict := each["verdict"])["text"] not in summary["verdict"]["text"]:
                yield "Truth", f"{verdict['status']}: {verdict['text']}"


class PreciseSection(MonitorSection):
    def __init__(self, *run: Any) -> None:
        super().__init__(*run)
        self._ratios: dict[str, PeakSeries] = {}

    def add(self, results: Results) -> None:
        for name, rows in _by_broadcast(results):
            if name not in self._ratios:
                self._ratios[name] = PeakSeries(1, GPS_SATS.stop, _STRETCHES)
            self._ratios[name].add(rows.time_ns, rows.sat, [rows.ratio])

    def sections(self, run: RunView) -> Iterator[tuple[str, Iterable[Html]]]:
        if self._ratios:
            yield from super().sections(run)

    def content(self, run: RunView) -> Iterator[Html]:
        for name, own in open_fields(run.summary)["precise"]["broadcasts"].items():
            status, text = own["verdict"].values()
            yield tag("h3", name[0].upper() + name[1:])
            yield tag("p", flagged(status.upper(), status == FAIL), f": {text}.")
            if own["worst_sat"]:
                yield figures.chart({name: _ratios(self._ratios[name])})
                yield note(f"A point is the highest of {duration(self._ratios[name].width_s)}.")
            rows = [_row(sat, each) for sat, each in own["satellites"].items()]
            yield table(_HEADER, rows, "lrrrrrrrrlw")
        yield note(
            "The error is what the corrections leave of a satellite's clock and orbit error for an "
            "L1 C/A user, at the place in its footprint where that is largest against 5.33 σ_flt. "
            "The clock that all satellites share is taken out. A second passes or fails only if it "
            "does so whatever the error of the truth is, within its uncertainty. The ionosphere "
            "is not judged here."
        )


_HEADER = (
    *("", "Bounded, s", "Beyond, s", "Not judged, s", "Rms, m", "Largest ratio", "Error, m"),
    *("Bound, m", "UDREI", "Place", "At"),
)


def _row(name: str, own: Fields) -> list[object]:
    seconds, worst = dict(own["seconds"]), own["worst"]
    bounded, beyond = seconds.pop("bounded", 0), seconds.pop("beyond_bound", 0)
    counts = [name, bounded, flagged(beyond, beyond), sum(seconds.values())]
    if not worst:
        return [*counts, *[""] * 5, ", ".join(seconds), ""]
    return [
        *counts,
        f"{own['rms_error_m']:.2f}",
        upward(worst["ratio"]),
        "{error_m:.2f} ± {uncertainty_m:.2f}".format(**worst),
        f"{worst['bound_m']:.2f}",
        worst["udrei"],
        "{lat_deg:.0f}°, {lon_deg:.0f}°".format(**worst),
        worst["at"],
    ]


def _ratios(series: PeakSeries) -> figures.Figure:
    starts_ns, (ratios,) = series.read()
    times, colours = figures.times(starts_ns), figures.CURVE_COLOURS
    drawn = np.flatnonzero(~np.isnan(ratios).all(axis=1)).tolist()
    # The few satellites that come nearest to their bounds get a colour and a place in the legend.
    drawn.sort(key=lambda sat: -np.nanmax(ratios[sat]))
    traces = [
        figures.line(times, ratios[sat], sat_name(sat), figures.GREY, showlegend=False, opacity=0.5)
        for sat in drawn[len(colours) :]
    ]
    for sat, colour in zip(drawn, colours, strict=False):
        traces.append(figures.line(times, ratios[sat], sat_name(sat), colour))
    axes = [(260, figures.axis("|error| / 5.33 σ_flt", **SHARE_SCALE))]
    layout = figures.panels(axes, shapes=[figures.limit_line(1, "bound")], hovermode="closest")
    return figures.Figure(traces, layout)

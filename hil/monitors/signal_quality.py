"""The signal quality monitor in the summary, on the live page and in the report."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import numpy as np

from hil.output.columns import json_rows, json_values
from hil.output.monitors import Banner, IsCurrent, MonitorPanel, MonitorSummary, MonitorWatch
from hil.output.summary import Fields, open_fields
from hil.output.verdict import INCONCLUSIVE, Conclusion, trip_finding
from hil.output.wording import counted, duration, listed, percent, upward
from hil.report import figures
from hil.report.collector import MonitorSection, RunView
from hil.report.figures import BLUE, GREY, RED, Figure, Json, axis, chart
from hil.report.html import Html, absent, flagged, folded, note, table, tag
from monitor.gnss import gpstime
from monitor.gnss.gpstime import DAY_NS
from monitor.gnss.signals import SAT_LIMIT, SAT_NAMES, is_gps, parse_sat, sat_name
from monitor.monitors.signal_quality.verdicts import (
    CAUSE_LABELS,
    CHECK_LABELS,
    CHECK_TITLES,
    DO_NOT_USE,
    GROUP_OF_SLOT,
    METRIC_COUNTS,
    METRICS_OF,
    SATS,
    SLOT_OF,
    STATE_LABELS,
    TRIP_EVENTS,
    Hurdle,
    PeakCounts,
    QualityTest,
    SignalState,
    Verdicts,
)
from monitor.results import Results
from monitor.statistics.series import PeakSeries

_SHAPE_TESTS = [QualityTest.L1, QualityTest.L5]
_UNCALIBRATED = " (advisory: not calibrated)"
_ADVICE = {
    Hurdle.UNUSABLE_TAPS: "a peak needs a prompt and four taps on each side, at steady offsets",
    Hurdle.TOO_NOISY: "noise and multipath would need a threshold too wide to protect a user",
    Hurdle.WARMING_UP: "a filter needs sqm.smoothing_s of unbroken taps",
    Hurdle.TOO_FEW_SATELLITES: "the median needs sqm.min_satellites satellites",
    Hurdle.DEAD_TAP: "a tap reads zero, or does not change",
    Hurdle.NO_PHASE_LOCK: "the receiver reports no carrier lock",
}


class QualitySummary(MonitorSummary):
    """What it keeps grows only with the number of days."""

    def __init__(self, *run: Any) -> None:
        super().__init__(*run)
        #: By satellite, test and state. The state of all tests together comes last.
        self._states = np.zeros((SAT_LIMIT, len(QualityTest) + 1, len(SignalState)), np.int64)
        self._causes = np.zeros((SAT_LIMIT, len(Hurdle)), np.int64)
        self._largest = np.full((SAT_LIMIT, len(QualityTest)), np.nan)
        self._advisory = np.zeros(SAT_LIMIT, bool)
        self._trips: Counter[int] = Counter()
        #: These satellites had a trip that was not advisory.
        self._banned: set[int] = set()
        self._first_trips: dict[int, tuple[int, str]] = {}
        #: By day: each satellite's sums of each metric, and how many went into them.
        self._days: dict[int, np.ndarray] = {}
        self._peaks = self._peaks_without_elevation = 0

    def add(self, results: Results) -> None:
        if counts := results.tables.get(PeakCounts):
            self._peaks += int(counts.peaks.sum())
            self._peaks_without_elevation += int(counts.without_elevation.sum())
        if not (verdicts := results.tables.get(Verdicts)):
            return
        sat, states = verdicts.sat, np.column_stack([verdicts.states, verdicts.state])
        np.add.at(self._states, (sat[:, None], np.arange(len(QualityTest) + 1), states), 1)
        np.add.at(self._causes, (sat, verdicts.cause), 1)
        np.fmax.at(self._largest, sat, verdicts.tests)
        is_judged = verdicts.state != SignalState.NOT_MONITORED
        self._advisory[sat[verdicts.advisory & is_judged]] = True
        self._banned.update(sat[verdicts.banned].tolist())
        self._add_days(verdicts)
        for event in results.events:
            if event.kind in TRIP_EVENTS:
                self._trips[event.sat] += 1
                self._first_trips.setdefault(event.sat, (event.time_ns, event.detail))

    def _add_days(self, verdicts: Verdicts) -> None:
        days = verdicts.time_ns // DAY_NS
        for day in np.unique(days).tolist():
            sat, metrics = verdicts.sat[days == day], verdicts.metrics[days == day].astype(float)
            held = self._days.setdefault(day, np.zeros((2, SAT_LIMIT, sum(METRIC_COUNTS))))
            np.add.at(held[0], sat, np.nan_to_num(metrics))
            np.add.at(held[1], sat, np.isfinite(metrics).astype(float))

    def run_findings(self) -> Iterator[Conclusion]:
        """An advisory trip forbids a pass, and so do taps of which none could be tested."""
        # A window can begin after the event of a trip, so the seconds count too.
        held = {*self._trips, *np.flatnonzero(self._states[:, -1, SignalState.DO_NOT_USE]).tolist()}
        for sats, is_firm in (self._banned, True), (held - self._banned, False):
            if sats:
                found = trip_finding(DO_NOT_USE, sats=listed(list(map(sat_name, sorted(sats)))))
                yield found if is_firm else Conclusion(INCONCLUSIVE, found.text + _UNCALIBRATED)
        if self._peaks and not np.isfinite(self._largest[:, _SHAPE_TESTS]).any():
            yield Conclusion(INCONCLUSIVE, "the signal quality monitor could test no peak")

    def run_fields(self) -> Fields:
        return {"signal_quality": self._summary()}

    @staticmethod
    def run_facts(summary: Fields) -> Iterator[tuple[str, str]]:
        yield "Signals", _line(summary["signal_quality"])

    def _summary(self) -> dict[str, Any]:
        sats = np.flatnonzero(self._states.any(axis=(1, 2))).tolist()
        if not sats:
            return {"absent": "less than a second of taps" if self._peaks else "no correlator taps"}
        file, totals = self.file, self._states.sum(axis=0)
        return {
            "absent": None,
            "calibration": file and {"name": file.name, "sha256": file.sha256},
            "advisory": bool(self._advisory.any()) or file is None,
            "trips": self._trips.total(),
            "checks": {
                str(CHECK_LABELS[check]): _by_state(totals[check]) or None for check in QualityTest
            },
            "satellites": {sat_name(sat): self._satellite(sat) for sat in sats},
            "daily_mean_tests": {
                gpstime.describe(day * DAY_NS)[:10]: _mean_tests(*held)
                for day, held in sorted(self._days.items())
            },
        }

    def _satellite(self, sat: int) -> dict[str, Any]:
        first, lacks = self._first_trips.get(sat), self._causes[sat, 1 : Hurdle.HELD]
        return {
            "seconds": _by_state(self._states[sat, -1]),
            "not_monitored_s": {
                str(CAUSE_LABELS[n + 1]): int(lacks[n])
                for n in np.argsort(-lacks, kind="stable")
                if lacks[n]
            },
            "largest_test": {
                str(name): round(float(test), 4)
                for name, test in zip(CHECK_LABELS, self._largest[sat], strict=True)
                if np.isfinite(test)
            },
            "trips": self._trips[sat],
            "first_trip": first and {"at": gpstime.describe(first[0]), "detail": first[1]},
            "advisory": bool(self._advisory[sat]),
        }

    def warnings(self, stations: Mapping[str, Any]) -> Iterator[str]:
        if self._peaks_without_elevation * 2 > self._peaks:
            yield (
                "The signal quality monitor had no elevation for most taps, and so used its widest "
                "thresholds. Elevations need ephemerides (add a RINEX navigation file), and "
                "--position or measurements."
            )
        causes = self._causes[is_gps(np.arange(SAT_LIMIT))].sum(axis=0)
        if (commonest := Hurdle(int(causes.argmax()))) in _ADVICE:
            yield (
                "The signal quality monitor mostly said not monitored "
                f"[{CAUSE_LABELS[commonest]}]: {_ADVICE[commonest]}."
            )
        if self.file and self._advisory.any():
            yield (
                f"{self.file.name} does not cover every receiver name, check and GEO of "
                "this run, so some verdicts are advisory."
            )


def _by_state(counts: np.ndarray) -> dict[str, int]:
    """Empty for a check that was absent throughout."""
    present = (
        [state for state in SignalState if state != SignalState.ABSENT] if counts[1:].any() else []
    )
    return {str(STATE_LABELS[state]): int(counts[state]) for state in present}


def _mean_tests(sums: np.ndarray, counts: np.ndarray) -> dict[str, dict[str, float]]:
    """The paper's Figure 3: each metric over its threshold is averaged, and the largest kept."""
    means = np.abs(sums) / np.maximum(counts, 1)
    return {
        str(CHECK_LABELS[check]): {
            sat_name(sat): round(float(means[sat, METRICS_OF[check]].max()), 4)
            for sat in np.flatnonzero(counts[:, METRICS_OF[check].start]).tolist()
        }
        for check in _SHAPE_TESTS
    }


def _tripped(own: Fields) -> str:
    sats = {name: each for name, each in own["satellites"].items() if each["trips"]}
    text = f"set {listed(list(sats))} to Do Not Use"
    return text + _UNCALIBRATED if any(each["advisory"] for each in sats.values()) else text


def _line(own: Fields) -> str:
    if own["absent"]:
        return f"signal quality monitor absent: {own['absent']}"
    shares = ", ".join(
        f"{title} {percent(each['monitored'] / sum(each.values()))}"
        for title, each in zip(CHECK_TITLES, own["checks"].values(), strict=True)
        if each
    )
    tests = [test for each in own["satellites"].values() for test in each["largest_test"].values()]
    if own["trips"]:
        outcome = f"{counted(own['trips'], 'trip')} {_tripped(own)}"
    elif tests:
        outcome = f"no trip, at most {upward(max(tests))} of a threshold"
        if own["advisory"]:
            outcome += " (advisory)"
    else:
        outcome = "no satellite could be tested"
    return f"{outcome}; {counted(len(own['satellites']), 'satellite')}, monitored: {shares}"


class QualityPanel(MonitorPanel):
    METRICS: ClassVar = {
        "signal_quality_ratio": "A check's largest metric over its threshold.",
        "signal_quality_do_not_use": "1 while a trip of the satellite's signal is held.",
    }
    _newest = Verdicts()

    def add(self, results: Results) -> None:
        if verdicts := results.tables.get(Verdicts):
            self._newest = verdicts[verdicts.time_ns == verdicts.time_ns[-1]]

    def message(self, is_current: IsCurrent) -> Fields | None:
        if not self._newest:
            return None
        rows = self._newest[is_current(self._newest.time_ns, 1)]
        return {
            "checks": json_rows(name=CHECK_LABELS, title=list(CHECK_TITLES)),
            "satellites": json_rows(
                sat=SAT_NAMES[rows.sat],
                state=STATE_LABELS[rows.state],
                reason=[each or None for each in CAUSE_LABELS[rows.cause].tolist()],
                advisory=rows.advisory,
                states=STATE_LABELS[rows.states],
                tests=json_values(rows.tests, 3),
                peaks=json_values(rows.peaks, 4),
            ),
        }

    def is_testing(self, message: Fields) -> bool:
        return any(each["state"] == "monitored" for each in message["satellites"])

    def banners(self, message: Fields) -> Iterator[Banner]:
        if sats := [each["sat"] for each in message["satellites"] if each["state"] == "do_not_use"]:
            yield Banner("alert", f"Signal quality: do not use {listed(sats)}")

    def samples(self, message: Fields) -> Iterator[tuple[str, dict[str, str], float | None]]:
        for row in message["satellites"]:
            labels = {"sat": row["sat"]}
            if row["state"] != "not_monitored":
                yield "signal_quality_do_not_use", labels, row["state"] == "do_not_use"
            for check, test in zip(message["checks"], row["tests"], strict=True):
                yield "signal_quality_ratio", labels | {"check": check["name"]}, test


#: The monitor counts as being at work through a gap this long.
_GRACE_S = 60


class QualityWatch(MonitorWatch):
    SEVERITIES: ClassVar = {"signal_not_monitored": "warning"}
    #: When a satellite last passed, or 0.
    _passed_ns = 0

    def troubles(self, results: Results, now_ns: int) -> dict[str, str]:
        if verdicts := results.tables.get(Verdicts):
            passed_ns = verdicts.time_ns[verdicts.state == SignalState.MONITORED]
            self._passed_ns = int(passed_ns.max(initial=self._passed_ns))
        if not len(results.epochs):
            return {}
        has_lapsed = 0 < self._passed_ns < now_ns - _GRACE_S * gpstime.SECOND_NS
        return {
            "signal_not_monitored": f"no signal has passed for {_GRACE_S} s" if has_lapsed else ""
        }


_STRETCHES = 600
_BANDS, _TAPS = Verdicts.layout()["peaks"].shape


class QualitySection(MonitorSection):
    def __init__(self, *run: Any) -> None:
        super().__init__(*run)
        #: The size of each metric over its threshold, with the slots as owners.
        self.metrics: PeakSeries | None = None
        self._sums = np.zeros((len(SATS), _BANDS, _TAPS))
        self._counts = np.zeros((len(SATS), _BANDS))
        #: By slot and band: the largest test, and the taps at that moment.
        self._largest = np.full((len(SATS), _BANDS), -1.0)
        self.worst_peaks = np.full(self._sums.shape, np.nan)

    def add(self, results: Results) -> None:
        if not (verdicts := results.tables.get(Verdicts)):
            return
        slot = SLOT_OF[verdicts.sat]
        self.metrics = self.metrics or PeakSeries(sum(METRIC_COUNTS), len(SATS), _STRETCHES)
        self.metrics.add(verdicts.time_ns, slot, list(np.abs(verdicts.metrics.T)))
        for band in range(_BANDS):
            tests, peaks = verdicts.tests[:, band], verdicts.peaks[:, band].astype(float)
            passed = (verdicts.causes[:, band] == Hurdle.NONE) & ~np.isnan(tests)
            np.add.at(self._sums[:, band], slot[passed], peaks[passed])
            np.add.at(self._counts[:, band], slot[passed], 1)
            rows = np.flatnonzero(tests > self._largest[slot, band])
            rows = rows[np.argsort(-tests[rows], kind="stable")]
            slots, first = np.unique(slot[rows], return_index=True)
            self._largest[slots, band] = tests[rows[first]]
            self.worst_peaks[slots, band] = peaks[rows[first]]

    @property
    def mean_peaks(self) -> np.ndarray:
        """By slot and band, over the time in which a satellite passed."""
        return self._sums / np.where(self._counts > 0, self._counts, np.nan)[:, :, None]

    def content(self, run: RunView) -> Iterator[Html]:
        return _content(open_fields(run.summary)["signal_quality"], self)


_CHIP_SHAPE_METRICS = 8


def _content(own: Fields, series: QualitySection) -> Iterator[Html]:
    if own["absent"]:
        yield absent(f"The signal quality monitor is absent: {own['absent']}.")
        return
    line = _line(own)
    yield tag("p", line[0].upper(), line[1:], ".")
    if own["advisory"]:
        yield note(
            "Advisory: some thresholds come from thermal noise and settings, not from a "
            "calibration of these receivers, and real multipath will exceed them. "
            "See hil calibrate."
        )
    satellites = own["satellites"]
    tested = [name for name, each in satellites.items() if each["largest_test"]]
    if tested and series.metrics:
        yield chart({"": _largest(satellites)})
        tested.sort(key=lambda name: -max(satellites[name]["largest_test"].values()))
        yield tag("h3", "Metrics against their thresholds")
        yield chart({name: _metrics(series.metrics, name) for name in tested}, "Satellite")
        yield note(
            "Above 1 the satellite is Do Not Use; the user's levels do not change. A point is the "
            f"highest of {duration(series.metrics.width_s)}, and a gap was not tested. After "
            "Phelts, Walter and Sanchez, “Nominal GPS Signal Deformations”."
        )
        yield from _shapes(series, tested)
        yield from _daily(own["daily_mean_tests"])
    yield folded("Each satellite", _table(satellites))


def _scale(title: str, largest: float) -> Json:
    """A fault can be hundreds of times its threshold."""
    if largest > 5:
        return axis(title, type="log", dtick=1, range=[-1.5, float(np.log10(largest)) + 0.2])
    return axis(title, range=[0, max(1.15, 1.05 * float(largest))])


def _largest(satellites: Fields) -> Figure:
    traces, tests = [], [each["largest_test"] for each in satellites.values()]
    for name, title, colour in zip(CHECK_LABELS, CHECK_TITLES, figures.CURVE_COLOURS, strict=True):
        if any(name in each for each in tests):
            points = {"x": list(satellites), "y": [each.get(name) for each in tests]}
            traces.append({"type": "bar", "name": title, "marker": {"color": colour}, **points})
    layout = {
        "height": 330,
        "margin": {"r": 110},
        "xaxis": axis("Satellite", type="category"),
        "yaxis": _scale("Largest test", max(test for each in tests for test in each.values())),
        "shapes": [figures.limit_line(1, "Do Not Use")],
    }
    return Figure(traces, layout)


def _metrics(held: PeakSeries, name: str) -> Figure:
    time_ns, peaks = held.read()
    sizes, steps = peaks[:, SLOT_OF[parse_sat(name)]], {"dx": held.width_s * 1000}
    steps["x0"] = figures.times(time_ns[:1])[0]  # type: ignore[assignment]
    traces: list[Json] = []
    axes: list[tuple[int, Json]] = []
    for title, checks in ("L1", [0]), ("L5", [1]), ("Code-carrier", [2, 3]):
        curves = [
            (label, colour, values)
            for check in map(QualityTest, checks)
            for (label, colour), values in zip(
                _styles(check), sizes[METRICS_OF[check]], strict=True
            )
            if np.isfinite(values).any()
        ]
        if curves:
            largest = np.nanmax([values for *_, values in curves])
            axes.append((170, _scale(f"{title} / threshold", largest)))
        for label, colour, values in curves:
            group = "metrics 1-8" if colour == GREY else label.replace("L1 metric ", "")
            is_first = all(trace["legendgroup"] != group for trace in traces)
            curve = figures.line([], values, group, colour, len(axes), legendgroup=group, **steps)
            del curve["x"]
            hover = f"{label}: %{{y:.2f}}<extra></extra>"
            traces.append(curve | {"showlegend": is_first, "hovertemplate": hover})
    shapes = [figures.limit_line(1, "Do Not Use", panel + 1) for panel in range(len(axes))]
    return Figure(traces, figures.panels(axes, shapes=shapes))


def _styles(check: QualityTest) -> list[tuple[str, str]]:
    if check not in _SHAPE_TESTS:
        return [
            (
                CHECK_TITLES[check],
                figures.INK if check == QualityTest.L1_COHERENCE else figures.MAGENTA,
            )
        ]
    colours = [GREY] * _CHIP_SHAPE_METRICS
    if check == QualityTest.L1:
        colours += figures.CURVE_COLOURS
    return [(f"{check.name} metric {n}", colour) for n, colour in enumerate(colours, 1)]


def _shapes(series: QualitySection, names: list[str]) -> Iterator[Html]:
    choices = {
        f"{name} {check.name}": _shape(series, slot, check)
        for name in names
        for check in _SHAPE_TESTS
        if np.isfinite(series.worst_peaks[slot := SLOT_OF[parse_sat(name)], check]).all()
    }
    if choices:
        yield tag("h3", "Peak shape")
        yield chart(choices, "Signal")
        yield note(
            "Smoothed taps over prompt, averaged over the receivers. Healthy satellites differ "
            "by the slope of their codes, which the monitor removes and this figure does not."
        )


def _shape(series: QualitySection, slot: int, band: QualityTest) -> Figure:
    means, worst = series.mean_peaks[:, band], series.worst_peaks[slot, band]
    peers = means[(GROUP_OF_SLOT[slot] == GROUP_OF_SLOT) & np.isfinite(means).all(axis=1)]
    median = np.median(peers, axis=0) if len(peers) else np.full(len(worst), np.nan)
    taps = [f"{n:+d}" if n else "prompt" for n in range(-4, 5)]
    curves = [
        ("median satellite", GREY, median),
        ("its mean while it passed", BLUE, means[slot]),
        ("at its largest test", RED, worst),
    ]
    traces = []
    for label, colour, values in curves:
        for side, shown in ((1, values), (2, values - median)):
            more = {"xaxis": f"x{side}", "legendgroup": label, "showlegend": side == 1}
            curve = figures.line(taps, shown, label, colour, side, **more)
            traces.append(curve | {"mode": "lines+markers", "yhoverformat": ".5f"})
    along = axis("Tap, early to late", type="category")
    layout = {
        "height": 340,
        "xaxis": along | {"domain": [0, 0.45]},
        "xaxis2": along | {"domain": [0.56, 1], "anchor": "y2"},
        "yaxis": axis("Tap / prompt"),
        "yaxis2": axis("Less the median satellite", anchor="x2", exponentformat="none"),
    }
    return Figure(traces, layout)


def _daily(days: Fields) -> Iterator[Html]:
    choices = {}
    for check in _SHAPE_TESTS:
        by_day = {day: each[CHECK_LABELS[check]] for day, each in days.items()}
        if names := sorted({name for each in by_day.values() for name in each}):
            choices[check.name] = _daily_figure(by_day, names)
    if choices:
        yield tag("h3", "Daily mean test")
        yield chart(choices, "Signal")
        yield note(
            "Each metric over its threshold is averaged through the GPS day, and the largest is "
            "shown: noise averages out, and a lasting deformation stays. Replay the files of "
            "several days together to see it change."
        )


def _daily_figure(by_day: Fields, names: list[str]) -> Figure:
    largest = max(test for each in by_day.values() for test in each.values())
    layout = {
        "height": 340,
        "margin": {"r": 110},
        "yaxis": _scale("Daily mean test", largest),
        "shapes": [figures.limit_line(1, "Do Not Use")],
    }
    if len(by_day) == 1:
        ((day, tests),) = by_day.items()
        bars = {
            "type": "bar",
            "x": list(tests),
            "y": list(tests.values()),
            "marker": {"color": BLUE},
        }
        return Figure([bars], layout | {"xaxis": axis(f"Satellite, on {day}"), "showlegend": False})
    traces = [
        {
            "x": list(by_day),
            "y": [each.get(name) for each in by_day.values()],
            "name": name,
            "mode": "lines+markers",
        }
        for name in names
    ]
    ticks = {"tickvals": list(by_day)[:: len(by_day) // 8 + 1], "tickformat": "%Y-%m-%d"}
    return Figure(traces, layout | {"height": 440, "xaxis": axis("GPS day", type="date", **ticks)})


def _table(satellites: Fields) -> Html:
    header = [
        "",
        "Monitored",
        "Not monitored",
        "Do Not Use",
        "Largest test",
        "First trip",
        "Why not",
    ]
    rows = [
        [
            name,
            *map(duration, each["seconds"].values()),
            flagged(upward(max(each["largest_test"].values(), default=None)), each["trips"]),
            each["first_trip"] and "{at}: {detail}".format(**each["first_trip"]),
            ", ".join(f"{why} {duration(s)}" for why, s in each["not_monitored_s"].items()),
        ]
        for name, each in satellites.items()
    ]
    return table(header, rows, "lrrrrww")

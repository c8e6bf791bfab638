"""The master station in a run's files and summary, on the live page and in the report."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from hil.output.columns import json_rows
from hil.output.monitors import Banner, IsCurrent, MonitorPanel, MonitorSummary, peak_fields
from hil.output.summary import Fields, open_fields
from hil.output.verdict import FAIL, INCONCLUSIVE, PASS, Conclusion
from hil.output.wording import counted, listed, upward
from hil.report import broadcast
from hil.report.collector import MonitorSection, RunView, udrei_series
from hil.report.figures import BLUE, Figure, axis, chart
from hil.report.html import Html, absent, facts, flagged, folded, note, table, tag
from monitor.checks import Peak
from monitor.gnss.geodesy import to_geodetic
from monitor.gnss.records import Records
from monitor.gnss.signals import SAT_LIMIT, SAT_NAMES, sat_name
from monitor.gnss.table import Array, Floats, Ints
from monitor.monitors.contract import Monitor
from monitor.monitors.master.monitor import (
    BROADCAST,
    DO_NOT_USE,
    GIVE_BOUND,
    UDRE_BOUND,
    FrameCodec,
)
from monitor.monitors.master.results import (
    RULING_LABELS,
    Decided,
    GridResults,
    MasterResults,
    ReferenceNetwork,
    Ruling,
    SurveyResults,
)
from monitor.results import OutputColumn, Results
from monitor.sbas.indices import (
    GIVE_M,
    GIVEI_NOT_MONITORED,
    GIVEI_STORM,
    UDREI_DO_NOT_USE,
    UDREI_NOT_MONITORED,
)
from monitor.statistics.series import PeakSeries

_INDICES, _FEWEST_SATELLITES = 16, 4
_COMPARED = (
    "udrei",
    "received_udrei",
    "delta_udre",
    "received_delta_udre",
    "received_error_m",
    "received_uncertainty_m",
    "received_bound_m",
)


_MONITORS = {
    "coherence": "code-carrier coherence",
    "range_monitor": "range domain monitor",
    "irregularity": "irregularity detector",
    "received_grid": "received grid against ours",
}
_FAULTS = (
    Ruling.SIGNAL_QUALITY,
    Ruling.COHERENCE,
    Ruling.INCONSISTENT,
    Ruling.RANGE_MONITOR,
    Ruling.CORRECTIONS_STALE,
)


def _frame_codec() -> FrameCodec:
    from drivers.sbas.schedule import ALERT_COPIES
    from drivers.sbas.uplink import Broadcaster

    return FrameCodec(Broadcaster, ALERT_COPIES)


def ems_lines(made: MasterResults) -> bytes:
    from drivers.formats.sbas_text import EmsEncoder

    return EmsEncoder().encode(Records(sbas_frames=made.frames))


def _first_of_each(rows: Decided, rank: Array) -> Decided:
    """Picks each satellite's row of the lowest rank."""
    order = np.argsort(rank, kind="stable")
    return rows[order[np.unique(rows.sat[order], return_index=True)[1]]]


def _median_index(counts: Ints) -> int | None:
    return int(np.searchsorted(counts.cumsum(), counts.sum() / 2)) if counts.any() else None


class MasterSummary(MonitorSummary):
    AFTER = "statistics"

    def __init__(self, *run: Any) -> None:
        super().__init__(*run)
        self._network, self._settings = ReferenceNetwork(self.receivers), self.settings.master
        self._frames = 0
        self._events: Counter[str] = Counter()
        self._rulings = np.zeros((SAT_LIMIT, len(Ruling)), np.int64)
        self._udreis, self._received_udreis = np.zeros((2, SAT_LIMIT, _INDICES), np.int64)
        self._alerts = np.zeros(SAT_LIMIT, np.int64)
        self._most_stations, self._upm_tripped = 0, False
        #: Of monitored seconds: eq 11 less eq 17, and how often eq 11 and what is sent changed.
        self._differences: Counter[int] = Counter()
        self._changes = np.zeros(2, np.int64)
        #: Each satellite's last row, its last with a solution, and that with the least margin.
        self._last = self._last_monitored = self._tightest = Decided()
        self._received_factors: dict[int, Floats] = {}
        self._interval_s, self._survey = 1, SurveyResults()
        #: These are the largest statistics, each as a share of its threshold.
        self._peaks = {name: Peak() for name in _MONITORS}
        self._giveis = np.zeros(_INDICES, np.int64)
        self._relayed, self._compared, self._squares_m2 = 0, 0, 0.0

    @classmethod
    def resource(cls, content: Any) -> Callable[[], FrameCodec]:
        return _frame_codec

    @classmethod
    def files(
        cls, monitor: type[Monitor], results: Results, stations: Sequence[str]
    ) -> Iterator[tuple[str, list[OutputColumn] | bytes]]:
        if made := results.tables.get(MasterResults):
            yield BROADCAST, ems_lines(made)
            yield Decided.FILE, list(made.decided.output(stations))

    def add(self, results: Results) -> None:
        if self.absent:
            return
        made = results.table(MasterResults)
        self._frames += len(made.frames)
        self._events.update(each.kind for each in results.events)
        theirs = results.broadcast.covariances
        theirs = theirs[np.lexsort((theirs.geo, theirs.known_ns))]
        self._received_factors |= dict(zip(theirs.sat.tolist(), theirs.factor, strict=True))
        self._add_grid(made.grid)
        if len(made.survey):
            self._survey = made.survey[-len(self._network) :]
        if not len(rows := made.decided):
            return
        # The rows count beside the events, since a window can begin within a failure.
        self.tripped[UDRE_BOUND].update(rows.sat[rows.received_fails].tolist())
        self._upm_tripped |= bool(rows.upm_trip.any())
        for name in ("coherence", "range_monitor"):
            self._peaks[name].add(rows.time_ns, getattr(rows, name))
        monitored, compared = rows[rows.ruling == Ruling.COMPUTED], rows[rows.receiver >= 0]
        np.add.at(self._rulings, (rows.sat, rows.ruling), rows.interval_s)
        np.add.at(self._alerts, rows.sat[rows.alert], 1)
        np.add.at(self._udreis, (monitored.sat, monitored.udrei), monitored.interval_s)
        np.add.at(self._received_udreis, (compared.sat, compared.received_udrei), 1)
        self._most_stations = max(self._most_stations, int(rows.stations.max()))
        self._interval_s = int(monitored.interval_s.max(initial=self._interval_s))
        differences = monitored.udrei_computed - monitored.udrei_mt28
        for each in np.unique(differences).tolist():
            self._differences[each] += int(monitored.interval_s[differences == each].sum())

        both = Decided.join([self._last, rows])
        both = both[np.argsort(both.sat, kind="stable")]
        steady = (np.diff(both.sat) == 0) & (both.udrei[1:] < UDREI_NOT_MONITORED)
        steady &= both.udrei[:-1] < UDREI_NOT_MONITORED
        self._changes += (np.diff([both.udrei_computed, both.udrei]) != 0)[:, steady].sum(axis=1)
        self._last = _first_of_each(both, -both.time_ns)
        both = Decided.join([self._last_monitored, monitored])
        self._last_monitored = _first_of_each(both, -both.time_ns)
        both = Decided.join([self._tightest, compared])
        self._tightest = _first_of_each(both, -both.received_excess_m)

    def _add_grid(self, rows: GridResults) -> None:
        if len(rows):
            self._giveis += rows.giveis.sum(axis=0)
            self._relayed += int(rows.relayed.sum())
            self._compared += int(rows.compared.sum())
            self._squares_m2 = sum(rows.squared_differences_m2.tolist(), self._squares_m2)
            self._peaks["irregularity"].add(rows.time_ns, rows.irregularity)
            self._peaks["received_grid"].add(rows.time_ns, rows.largest_ratio)
            if (rows.largest_ratio > 1).any():
                self.tripped[GIVE_BOUND].add(0)

    def own_verdict(self) -> Conclusion | None:
        """Judges what the network saw, and our own stream as the stations found it."""
        if self.absent or not self._rulings.any():
            return None
        failures = [
            f"{listed(SAT_NAMES[sats].tolist())} ({RULING_LABELS[fault]})"
            for fault in _FAULTS
            if len(sats := np.flatnonzero(self._rulings[:, fault]))
        ]
        failures = [f"the master station withdrew {'; '.join(failures)}"] if failures else []
        if trips := max(self._events["master_upm_trip"], int(self._upm_tripped)):
            failures.append(f"the position monitor tripped {counted(trips, 'time')} on our stream")
        remarks = [f"{name} is not where it is stated to be" for name in self._stations_off()]
        if count := self._events["master_station_excluded"]:
            remarks.append(f"a station was excluded {counted(count, 'time')}")
        if count := self._events["master_grid_alert"]:
            remarks.append(f"the ionosphere caused {counted(count, 'alert')}")
        monitored = int(np.count_nonzero(self._udreis.any(axis=1)))
        served = f"the master station monitored {counted(monitored, 'satellite')}"
        if failures:
            return Conclusion.of(FAIL, [*failures, *remarks])
        if monitored < _FEWEST_SATELLITES:
            return Conclusion.of(INCONCLUSIVE, [f"{served}, too few for a position", *remarks])
        if not self._giveis[:GIVEI_STORM].any():
            lack = f"{served} but no grid point, so the position monitor could not test its stream"
            return Conclusion.of(INCONCLUSIVE, [lack, *remarks])
        return Conclusion.of(PASS, [f"{served}, found none faulty, and sent a grid", *remarks])

    def _stations_off(self) -> list[str]:
        return [self._network.names[each] for each in np.flatnonzero(self._survey.off)]

    def run_fields(self) -> Fields:
        return {"master": {"absent": self.absent} if self.absent else self._summary()}

    @staticmethod
    def run_facts(summary: Any) -> Iterator[tuple[str, str]]:
        if not summary["master"]["absent"]:
            yield "Master", master_line(master := summary["master"])
            yield "Grid sent", _grid_line(master["grid"])
            if summary["verdict"]["of_stations"]:
                yield "Own verdict", "{status}: {text}".format(**master["verdict"])

    def _summary(self) -> Fields:
        monitored_s, seen = int(self._udreis.sum()), np.flatnonzero(self._rulings.any(axis=1))
        between_s = [round(monitored_s / n, 1) if n else None for n in self._changes.tolist()]
        verdict = self.own_verdict() or Conclusion(INCONCLUSIVE, "no station gave a range")
        rms_m = round((self._squares_m2 / self._compared) ** 0.5, 3) if self._compared else None
        return {
            "absent": None,
            "verdict": verdict.fields(),
            "interval_s": self._interval_s,
            "share_of_threshold": {name: peak_fields(each) for name, each in self._peaks.items()},
            "grid": {
                "median_givei": _median_index(self._giveis[:GIVEI_NOT_MONITORED]),
                "share_relayed": round(self._relayed / max(int(self._giveis.sum()), 1), 3),
                "alerts": self._events["master_grid_alert"],
                "received_less_ours_rms_m": rms_m,
            },
            "survey": {self._network.names[at]: self._site(at) for at in range(len(self._survey))},
            "stations": self._network.names,
            "geo": self._settings.geo,
            "frames": self._frames,
            "alerts": int(self._alerts.sum()),
            "station_exclusions": self._events["master_station_excluded"],
            "upm_trips": self._events["master_upm_trip"],
            "rulings": _by_ruling(self._rulings.sum(axis=0)),
            "median_udrei": _median_index(self._udreis.sum(axis=0)),
            "udrei_less_mt28_index": {str(k): n for k, n in sorted(self._differences.items())},
            "seconds_per_udrei_change": dict(zip(("computed", "sent"), between_s, strict=True)),
            "satellites": {sat_name(sat): self._satellite(sat) for sat in seen.tolist()},
        }

    def _site(self, station: int) -> Fields:
        row = self._survey[station : station + 1]
        antenna = self._network.antennas[row.receiver]
        found = to_geodetic(antenna.ecef_m + antenna.from_local(row.offset_enu_m))
        return {
            "off": bool(row.off[0]),
            "offset_enu_m": row.offset_enu_m[0].round(2).tolist(),
            "sigma_m": round(float(row.sigma_m[0]), 2),
            "position": [round(float(v[0]), n) for v, n in zip(found, (7, 7, 2), strict=True)],
        }

    def _satellite(self, sat: int) -> dict[str, Any]:
        last, tightest = (rows[rows.sat == sat] for rows in (self._last_monitored, self._tightest))
        theirs, least = self._received_factors.get(sat), None
        if len(tightest):
            least = {name: round(getattr(tightest, name)[0].item(), 3) for name in _COMPARED}
            least |= {"station": self._network.receivers[tightest.receiver[0]].name}
        return {
            "rulings": _by_ruling(self._rulings[sat]),
            "alerts": int(self._alerts[sat]),
            "median_udrei": _median_index(self._udreis[sat]),
            "received_median_udrei": _median_index(self._received_udreis[sat]),
            "code_bias_m": round(float(last.code_bias_m[0]), 3) if len(last) else None,
            "last_mt28": last.factor[0].tolist() if len(last) else None,
            "received_last_mt28": None if theirs is None else theirs.tolist(),
            "least_margin": least,
            "udre_failed": sat in self.tripped[UDRE_BOUND],
        }

    def warnings(self, stations: Mapping[str, Any]) -> Iterator[str]:
        if self.absent:
            return
        settings = self._settings
        for station in np.flatnonzero(self._survey.off).tolist():
            site = self._site(station)
            yield (
                f"{self._network.names[station]} is {np.linalg.norm(site['offset_enu_m']):.1f} m "
                f"from its stated position, and counts for less. Its ranges put the antenna at "
                f"{site['position']}, within about {3 * site['sigma_m']:.1f} m. Check the survey."
            )
        if self._interval_s > 1:
            yield (
                f"The master station's epochs are {self._interval_s} s apart, so its alerts "
                "cannot come within 5.2 s."
            )
        if self._most_stations < settings.min_stations:
            yield (
                f"The master station monitored nothing: a satellite needs {settings.min_stations} "
                f"stations with L1 and L2 or L5, and at most {self._most_stations} had one. "
                "It also needs ephemerides, and epochs within 20 ms of whole seconds."
            )


def _by_ruling(seconds: Ints) -> dict[str, int]:
    return {str(RULING_LABELS[each]): int(seconds[each]) for each in np.flatnonzero(seconds)}


def master_line(master: Mapping[str, Any]) -> str:
    udrei = master["median_udrei"]
    return (
        f"{counted(master['frames'], 'frame')} as GEO {master['geo']}, "
        + ("no satellite monitored" if udrei is None else f"median UDREI {udrei}")
        + f", {counted(master['alerts'], 'alert')}"
    )


def _grid_line(grid: Fields) -> str:
    if grid["median_givei"] is None:
        return "no point monitored"
    parts = [f"median GIVE {GIVE_M[grid['median_givei']]:g} m", counted(grid["alerts"], "alert")]
    if grid["share_relayed"]:
        parts.append(f"{grid['share_relayed']:.0%} relayed from the received grid")
    if (rms_m := grid["received_less_ours_rms_m"]) is not None:
        parts.append(f"the received delays are {rms_m:.2f} m rms from ours")
    return ", ".join(parts)


#: The events that begin and end a state that the master's rows do not show.
_EXCLUSIONS = {"master_station_excluded": True, "master_station_restored": False}
_BLAME = {UDRE_BOUND.trip_events[0]: True, UDRE_BOUND.clear_events[0]: False}


class MasterPanel(MonitorPanel):
    METRICS: ClassVar = {"master_udrei": "The UDREI that the master station gives."}

    def __init__(self, *run: Any) -> None:
        super().__init__(*run)
        self._newest = Decided()
        self._excluded: dict[int, bool] = {}
        self._blamed: dict[int, bool] = {}

    def add(self, results: Results) -> None:
        if (made := results.tables.get(MasterResults)) and (rows := made.decided):
            self._newest = rows[rows.time_ns == rows.time_ns[-1]]
        for event in results.events:
            if event.kind in _EXCLUSIONS:
                self._excluded[event.receiver] = _EXCLUSIONS[event.kind]
            elif event.kind in _BLAME:
                self._blamed[event.sat] = _BLAME[event.kind]

    def setup_fields(self) -> Fields:
        return {"master_absent": self.absent}

    def message(self, is_current: IsCurrent) -> Fields | None:
        if self.absent:
            return None
        interval_s = int(self._newest.interval_s.max(initial=1))
        rows = self._newest[is_current(self._newest.time_ns, interval_s)]
        return {
            "geo": self.settings.master.geo,
            "excluded": [self.receivers[at].name for at, out in self._excluded.items() if out],
            "satellites": json_rows(
                sat=SAT_NAMES[rows.sat],
                udrei=rows.udrei,
                reason=RULING_LABELS[rows.ruling],
                stations=rows.stations,
                received_udrei=[None if x < 0 else x for x in rows.received_udrei.tolist()],
                received_bound_failed=[self._blamed.get(sat, False) for sat in rows.sat.tolist()],
            ),
        }

    def banners(self, message: Fields) -> Iterator[Banner]:
        rows = message["satellites"]
        if sats := [each["sat"] for each in rows if each["received_bound_failed"]]:
            yield Banner("alert", f"Received UDRE too small for {listed(sats)}")
        if sats := [each["sat"] for each in rows if each["udrei"] == UDREI_DO_NOT_USE]:
            text = f"Master station: do not use {listed(sats)}"
            yield Banner("caution", text, alert=DO_NOT_USE.alert)
        if names := message["excluded"]:
            yield Banner("caution", "Excluded by the master station", names)

    def samples(self, message: Fields) -> Iterator[tuple[str, dict[str, str], float | None]]:
        for row in message["satellites"]:
            yield "master_udrei", {"sat": row["sat"]}, row["udrei"]


class MasterSection(MonitorSection):
    def __init__(self, *run: Any) -> None:
        super().__init__(*run)
        self._udreis = udrei_series()

    def add(self, results: Results) -> None:
        if made := results.tables.get(MasterResults):
            self._udreis.add(made.decided.time_ns, made.decided.sat, [made.decided.udrei])

    def content(self, run: RunView) -> Iterator[Html]:
        return _content(open_fields(run.summary)["master"], self._udreis)


def _content(master: Fields, udreis: PeakSeries) -> Iterator[Html]:
    if master["absent"]:
        yield absent(f"There is no master station: {master['absent']}.")
        return
    between = master["seconds_per_udrei_change"]["computed"]
    yield facts(
        [
            ("Stations", ", ".join(master["stations"])),
            ("Verdict", "{status}: {text}".format(**master["verdict"])),
            ("Stream", master_line(master)),
            ("Grid", _grid_line(master["grid"])),
            *(
                (_MONITORS[name].capitalize(), f"at most {upward(each['max'])} of its threshold")
                for name, each in master["share_of_threshold"].items()
                if each["max"] is not None
            ),
            ("Stations excluded", master["station_exclusions"]),
            ("Position monitor trips", master["upm_trips"]),
            (
                "A UDREI changes",
                f"every {between:g} s (in the paper: 146 s)" if between else "never",
            ),
        ]
    )
    if master["survey"]:
        yield _survey(master["survey"])
    if not master["satellites"]:
        return
    yield chart({"ours": broadcast.l1_figure(master["geo"], udreis)})
    yield _decisions(master["satellites"])
    if differences := master["udrei_less_mt28_index"]:
        yield chart({"histogram": _histogram(differences)})
        yield note(
            "Figure 1 of Blanch et al., “Evaluation of a covariance-based clock and ephemeris "
            "error bounding algorithm for SBAS”: the UDREI of each second, less the index that "
            "the newest MT28 was made for."
        )
    yield from _beside_theirs(master["satellites"])


def _survey(sites: Fields) -> Html:
    rows = [
        [
            flagged(name, each["off"]),
            *(f"{m:.2f}" for m in (*each["offset_enu_m"], each["sigma_m"])),
        ]
        for name, each in sites.items()
    ]
    header = ["Found less stated position", "East, m", "North, m", "Up, m", "σ, m"]
    return table(header, rows, "l")


def _decisions(satellites: Fields) -> Html:
    rows = [
        [
            name,
            each["median_udrei"],
            each["received_median_udrei"],
            each["alerts"],
            ", ".join(f"{reason} {seconds}" for reason, seconds in each["rulings"].items()),
        ]
        for name, each in satellites.items()
    ]
    return table(["", "Our median UDREI", "Theirs", "Alerts", "Seconds by reason"], rows, "lrrrw")


def _histogram(differences: Fields) -> Figure:
    seconds = np.array(list(differences.values()))
    bars = {"type": "bar", "x": list(map(int, differences)), "y": 100 * seconds / seconds.sum()}
    axes = {"xaxis": axis("UDREI less the MT28's index", dtick=1), "yaxis": axis("% of seconds")}
    return Figure([bars | {"marker": {"color": BLUE}, "name": "seconds"}], {"height": 260, **axes})


def _matrix(factor: list[list[float]] | None) -> Html:
    lines = ("".join(f"{value:9.3f}" for value in row) for row in factor or [])
    return tag("pre", "\n".join(lines) or "none")


def _beside_theirs(satellites: Fields) -> Iterator[Html]:
    yield tag("h3", "Beside the received broadcast")
    rows = [
        [
            flagged(name, each["udre_failed"]),
            least["station"],
            f"{least['udrei']} / {least['received_udrei']}",
            f"{least['delta_udre']:.2f} / {least['received_delta_udre']:.2f}",
            f"{least['received_error_m']:.2f} ± {least['received_uncertainty_m']:.2f}",
            f"{least['received_bound_m']:.2f}",
            f"{least['received_bound_m'] - abs(least['received_error_m']):.2f}",
        ]
        for name, each in satellites.items()
        if (least := each["least_margin"])
    ]
    if not rows:
        yield absent("No satellite was both corrected by a received broadcast and estimated by us.")
        return
    header = ["", "Seen from", "UDREI, ours / theirs", "δUDRE, ours / theirs"]
    yield table([*header, "Their error, m", "Their bound, m", "Margin, m"], rows, "ll")
    yield note(
        "Each row is the moment and receiver of the least margin. The error is that of their "
        "clock and orbit corrections against our ionosphere-free estimate, and the bound is 5.33 "
        "σ_flt. The UDRE is blamed only where the error passes it by more than our uncertainty."
    )
    matrices = [
        [name, _matrix(each["last_mt28"]), _matrix(each["received_last_mt28"])]
        for name, each in satellites.items()
        if each["last_mt28"]
    ]
    yield folded("The last MT28 matrices", table(["", "Ours", "Theirs"], matrices, "lll"))

"""A run's verdict, with its warnings and advice. What was not checked never passes."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import reduce
from typing import Any, NamedTuple, Self

from hil.output.summary import StationSummary, Summary, open_fields
from hil.output.wording import counted, duration, explained, listed
from monitor.checks import NOT_TESTED, Check, CheckTotals, Effect
from monitor.events import EPHEMERIS_REFUSED, FRAMES_DISAGREE, NO_EPHEMERIS
from monitor.gnss.signals import sat_name
from monitor.intake import CONFLICTING_EPOCHS, CONFLICTING_FRAMES
from monitor.reasons import Reason
from monitor.results import Results
from monitor.settings import EngineSettings
from monitor.statistics.station import LONGEST_STARTUP_S

#: A median error beyond this is seldom the fault of an SBAS.
_SUSPECT_ERROR_M = 100
#: A geoid height taken for an ellipsoidal one is off by tens of metres.
_SUSPECT_MISLEADING_SHARE = 0.5

_OUTSIDE = (
    "The position may be outside this GEO's service area, or near its edge: check --position "
    "(latitude first, west and south negative), or choose another --geo."
)
_NO_FRAMES = "Check that the receiver tracks a GEO and puts out its raw frames, and check --geo."
_EPHEMERIDES = "Add a RINEX navigation file that covers this time and the two hours before it."
_SKY = "Check the antenna's view of the sky, and that GPS L1 C/A raw measurements are switched on."
_NO_EPOCHS = "Protection levels need GPS L1 C/A raw measurements, and none came."
_REMEDIES = {
    Reason.NO_SBAS_DATA: _NO_FRAMES,
    Reason.MESSAGES_LOST: "Check the reception of the GEO, and that its messages cover the run.",
    Reason.DELTA_UDRE_UNKNOWN: "Check that frames of every type are logged, and none is lost.",
    Reason.SMOOTHING_STARTUP: "Record for longer, or use --set user.smoothing_startup=inflate.",
    Reason.NO_L5_MEASUREMENT: "Switch on GPS L5 and Galileo E5a raw measurements.",
    Reason.EDITION_UNSETTLED: "Name it with --set sbas.l5_edition=ed259, or ed259a.",
    Reason.NO_EPHEMERIS_FOR_IODN: f"{_EPHEMERIDES} For Galileo it must hold F/NAV.",
    Reason.NO_CONVERGENCE: "Check that measurements and ephemerides are of the same time.",
    **dict.fromkeys(
        (Reason.NO_EPHEMERIS, Reason.NO_EPHEMERIS_FOR_IODE, Reason.NO_POSITION), _EPHEMERIDES
    ),
    **dict.fromkeys((Reason.NO_MEASUREMENTS, Reason.TOO_FEW_SATELLITES, Reason.BAD_GEOMETRY), _SKY),
    **dict.fromkeys(
        (
            Reason.UDREI_14_NOT_MONITORED,
            Reason.UDREI_ABOVE_11,
            Reason.DFREI_15_DO_NOT_USE,
            Reason.NO_IGP,
            Reason.IGP_NOT_MONITORED,
            Reason.HPL_ABOVE_LIMIT,
            Reason.VPL_ABOVE_LIMIT,
        ),
        _OUTSIDE,
    ),
}
#: What a user who has only just begun to listen may still be waiting for.
_AWAITED = {
    Reason.NO_MASK,
    Reason.IODP_MISMATCH,
    Reason.NO_MT37,
    Reason.EDITION_UNSETTLED,
    Reason.NO_MT32,
    Reason.NO_DFREI,
    Reason.NO_UDREI,
    Reason.NO_MT7,
    Reason.NO_RANGE_RATE,
    Reason.NO_MT10,
    Reason.NO_LONG_TERM,
    Reason.NO_MT28,
    Reason.MT27_INCOMPLETE,
    Reason.DELTA_UDRE_UNKNOWN,
    Reason.NO_IGP_MASK,
    Reason.NO_IGP,
    Reason.NO_IGP_DELAY,
}


def _alarm_advice(settings: EngineSettings) -> str:
    if settings.sbas.mt0 == "stop":
        return (
            "The GEO sent message type 0, do not use. If it is a test broadcast, "
            "--set sbas.mt0=as-mt2 reads it and marks the results."
        )
    return (
        "The GEO sent type 0 messages that hold no corrections, which stop every user, even with "
        "sbas.mt0=as-mt2. Choose another --geo."
    )


def _main_reason(station: StationSummary, reasons: Mapping[str, int]) -> str:
    """Returns the commonest reason, or what a short run was still waiting for at its end."""
    last, is_short = (
        station["last_reason"] or "none",
        (station["duration_s"] or 0) < LONGEST_STARTUP_S,
    )
    return last if is_short and Reason[last.upper()] in _AWAITED else next(iter(reasons))


def _service_advice(station: StationSummary, settings: EngineSettings) -> Iterator[str]:
    """For a station that never had the kind of service that it asked for."""
    lateral = station["services"]["NPA"]["available_epochs"]
    vertical = station["services"]["LNAV/VNAV"]["available_epochs"]
    if vertical or (lateral and settings.user.mode == "npa"):
        return
    reasons = station["limited_by" if lateral else "reasons"]
    last, commonest = station["last_reason"] or "none", next(iter(reasons))
    lack = "No vertical guidance" if lateral else "No service"
    short = (station["duration_s"] or 0) < LONGEST_STARTUP_S
    if short and Reason[(main := _main_reason(station, reasons)).upper()] in _AWAITED:
        yield (
            f"{lack}: {explained(main)}. The run lasted {duration(station['duration_s'])}, "
            "and masks, corrections and grid take 2 to 5 minutes to arrive. Record for longer, or "
            "add the SBAS messages of the minutes before."
        )
    for label in dict.fromkeys((commonest, last) if short else (commonest,)):
        reason = Reason[label.upper()]
        if reason is not Reason.MT0_ALARM and not (short and reason in _AWAITED):
            remedy = _REMEDIES.get(reason, "The message rates show what the GEO sent.")
            yield f"{lack}: {explained(label)}. {remedy}"


def _error_advice(station: StationSummary) -> Iterator[str]:
    if not station["measurements"]:
        yield (
            "These are the levels of an ideal user who sees every satellite. For errors and the "
            "position monitors, add the measurements of a receiver at a surveyed position."
        )
    elif station["position"] is None and not station["with_errors"]:
        yield (
            "For errors and the position monitors, give the antenna's surveyed "
            "--position LAT,LON,HEIGHT. If it moved, `hil replay` takes its trajectory as --truth."
        )


def _position_advice(station: StationSummary) -> Iterator[str]:
    if hints := open_fields(station).get("hints"):
        yield hints[-1]  # A later one has seen more: a moving antenna first seems misplaced.
    elif misleading := station["misleading"]:
        median_m = max(each["p50_m"] for each in station["accuracy"].values() if each)
        share = misleading["epochs"] / station["with_errors"]
        if median_m >= _SUSPECT_ERROR_M or share > _SUSPECT_MISLEADING_SHARE:
            yield (
                f"The error is typically {median_m:.0f} m: check --position (degrees, latitude "
                "first, height above the ellipsoid), and that the antenna stood still."
            )


def _station_advice(station: StationSummary, settings: EngineSettings) -> Iterator[str]:
    if not station["epochs"]:
        yield _NO_EPOCHS if station["measurements"] else _NO_FRAMES
        return
    if Reason.MT0_ALARM.label in station["reasons"]:
        yield _alarm_advice(settings)
    yield from _position_advice(station)
    yield from _service_advice(station, settings)
    if station["solved"]:
        yield from _error_advice(station)


def run_advice(
    stations: Mapping[str, StationSummary], events: Mapping[str, int], settings: EngineSettings
) -> list[str]:
    """Each piece once; in a network, with the stations that it concerns."""
    concerned: defaultdict[str, list[str]] = defaultdict(list)
    for name, station in stations.items():
        for line in _station_advice(station, settings):
            concerned[line].append(name)
    lines = [
        line if len(stations) == 1 else f"{listed(names)}: {line}"
        for line, names in concerned.items()
    ]
    if events.get("unhealthy_gps_in_use"):
        lines.append(
            "A satellite that GPS flags as unhealthy was used, because the SBAS monitors it. "
            "--set user.unhealthy_gps=exclude leaves it out."
        )
    return lines


FAIL, INCONCLUSIVE, PASS = STATUSES = "fail", "inconclusive", "pass"


_STATUS_AT_TRIP = {Effect.FAIL: FAIL, Effect.INCONCLUSIVE: INCONCLUSIVE, Effect.ADVISORY: PASS}


class Conclusion(NamedTuple):
    """A verdict, or one reason for it. One with the status of a pass is a remark."""

    status: str
    text: str
    #: What the text is made of, if that is more than one finding.
    parts: tuple[str, ...] = ()

    @classmethod
    def of(cls, status: str, parts: Sequence[str]) -> Self:
        return cls(status, "; ".join(parts), tuple(parts))

    @property
    def findings(self) -> tuple[str, ...]:
        return self.parts or (self.text,)

    def then(self, joint: str, other: "Conclusion") -> "Conclusion":
        """Adds the other's words, and keeps this status."""
        return Conclusion(
            self.status, self.text + joint + other.text, self.findings + other.findings
        )

    def fields(self) -> dict[str, str]:
        return {"status": self.status, "text": self.text}


def trip_finding(check: Check, **words: object) -> Conclusion:
    return Conclusion(
        _STATUS_AT_TRIP[check.effect], check.finding.format(title=check.title, **words)
    )


def check_findings(check: Check, totals: CheckTotals) -> Iterator[Conclusion]:
    """Yields what a station's verdict must say of a check: its trips, and what it left untested."""
    if check.effect is Effect.NONE:
        return
    untested = totals.reasons(NOT_TESTED)
    if untested and not totals.tested:
        cause = check.reasons.get(next(iter(untested)))
        lack = f"test no {check.row_noun}: {cause}" if cause else f"judge no {check.row_noun}"
        yield Conclusion(INCONCLUSIVE, f"the {check.title} could {lack}")
    elif untested:
        solutions = counted(sum(untested.values()), "solution")
        yield Conclusion(PASS, f"the {check.title} could not test {solutions}")
    if totals.tripped and check.effect is Effect.ADVISORY:
        solutions = counted(totals.tripped, "solution")
        yield Conclusion(PASS, f"the advisory {check.title} doubted {solutions}")
    elif totals.tripped:
        status, text, _ = trip_finding(
            check,
            count=totals.tripped,
            tripped=counted(totals.tripped, check.row_noun),
            tested=counted(totals.tested, check.row_noun),
            worst=sat_name(totals.peaks[0].sat),
        )
        if suspects := [sat_name(sat) for sat in sorted(totals.suspected)]:
            text += f" and {check.suspect_verb} {listed(suspects)}"
        yield Conclusion(status, text)


def _unchecked(station: StationSummary) -> str | None:
    """Says why no error was held against a level, if none was."""
    if not station["epochs"]:
        return "there was no epoch, so no protection level was computed"
    if station["by_service"]["none"] == station["epochs"]:
        lack = "no service was met" if station["solved"] else "no protection level was computed"
        return f"{lack}: {explained(_main_reason(station, station['reasons']))}"
    if absent := station["errors_absent"]:
        return f"levels were computed, but with {absent} no error was checked against them"
    return None


def station_verdict(station: StationSummary, findings: Sequence[Conclusion]) -> Conclusion:
    failures, doubts, remarks = (
        [each.text for each in findings if each.status == status] for status in STATUSES
    )
    if failures:
        return Conclusion.of(FAIL, failures)
    if unchecked := _unchecked(station):
        return Conclusion(INCONCLUSIVE, unchecked)
    if doubts:
        return Conclusion.of(INCONCLUSIVE, doubts)
    if unknown := station["solved"] - station["with_errors"]:
        remarks.insert(0, f"{unknown} more had no known position, and were not checked")
    if unsolved := station["epochs"] - station["solved"]:
        remarks.insert(0, f"{unsolved} more had no solution")
    checked = counted(station["with_errors"], "epoch")
    text = f"the errors stayed below their protection levels in {checked}, and no monitor tripped"
    return Conclusion.of(PASS, [text, *remarks])


def _of_network(verdicts: Mapping[str, Conclusion]) -> Conclusion:
    by_status = {
        status: [name for name, each in verdicts.items() if each.status == status]
        for status in STATUSES
    }
    tally = ", ".join(f"{len(names)} {status}" for status, names in by_status.items() if names)
    text = f"{counted(len(verdicts), 'station')}: {tally}"
    for status in (FAIL, INCONCLUSIVE):
        if names := by_status[status]:
            name, first = names[0], verdicts[names[0]]
            named = tuple(f"at {name}, {each}" for each in first.findings)
            found = Conclusion(status, f"{text}. {name}: {first.text}", (text, *named))
            also = Conclusion(status, f"Also {status}: {listed(names[1:])}")
            return found.then(". ", also) if names[1:] else found
    return Conclusion(
        PASS, f"{text}. Errors stayed below their protection levels, and no monitor tripped"
    )


def amended(verdict: Conclusion, finding: Conclusion) -> Conclusion:
    """A finding on the whole run can make its verdict worse, and never better."""
    if finding.status == FAIL:
        return finding.then(". Also: ", verdict) if verdict.status == FAIL else finding
    if verdict.status != PASS:
        return verdict
    if finding.status == PASS:
        return verdict.then("; ", finding)
    return finding.then(". ", Conclusion(PASS, f"Otherwise: {verdict.text}"))


def run_verdict(verdicts: Mapping[str, Conclusion], findings: Iterable[Conclusion]) -> Conclusion:
    """Folds the findings on the whole run into the worst of the stations' verdicts."""
    worst = next(iter(verdicts.values())) if len(verdicts) == 1 else _of_network(verdicts)
    return reduce(amended, findings, worst)


def heading(summary: Mapping[str, Any]) -> str:
    """Such as `PASS (TEST MODE)`."""
    status = str(summary["verdict"]["status"]).upper()
    marks = {"TEST MODE": summary["test_mode"], "SELF-REFERENCED": summary.get("self_referenced")}
    return " ".join([status, *(f"({mark})" for mark, applies in marks.items() if applies)])


def worst_first(summary: Summary) -> list[str]:
    """The stations by verdict, then by their largest safety index, then by availability."""

    def rank(name: str) -> tuple[int, float, float]:
        station = summary["statistics"]["stations"][name]
        index = max((each["max"] for each in station["safety_index"].values() if each), default=0)
        availability = sum(each["availability"] or 0 for each in station["services"].values())
        return STATUSES.index(summary["verdict"]["stations"][name]["status"]), -index, availability

    return sorted(summary["statistics"]["stations"], key=rank)


#: With fewer rows than this, unsmoothed ones may only mean that the run has just begun.
_ENOUGH_ROWS = 200
#: A warning names the first few of its kind. The events name them all.
_NAMED = 8


class Cautions:
    def __init__(self) -> None:
        self._disputed: list[str] = []
        self._refused: list[str] = []
        self._unplaced: set[int] = set()
        self._measured = self._unsmoothed = 0

    def add(self, results: Results) -> None:
        for event in results.events:
            if event.kind == NO_EPHEMERIS:
                self._unplaced.add(event.sat)
            elif event.kind == FRAMES_DISAGREE and len(self._disputed) < _NAMED:
                self._disputed.append(event.detail)
            elif event.kind == EPHEMERIS_REFUSED and len(self._refused) < _NAMED:
                self._refused.append(event.detail)
        age_s = results.satellites.smoothing_s
        self._measured += int((age_s >= 0).sum())
        self._unsmoothed += int((age_s == 0).sum())

    def warnings(self, dropped: Mapping[str, int]) -> Iterator[str]:
        if count := dropped.get(CONFLICTING_FRAMES):
            yield (
                f"{CONFLICTING_FRAMES}: {count}. Neither frame was used, so each counts as lost. "
                + "".join(f"{detail}. " for detail in self._disputed)
                + "A time tag is wrong, or an input was altered."
            )
        if self._refused:
            yield f"Some ephemerides were not used: {'; '.join(self._refused)}."
        if self._unplaced:
            yield (
                f"The SBAS corrected {', '.join(map(sat_name, sorted(self._unplaced)))} at times "
                "when no ephemeris was held. If in view, the ideal user lacked them: add a "
                "navigation file of all satellites."
            )
        if self._measured >= _ENOUGH_ROWS and 2 * self._unsmoothed > self._measured:
            yield (
                "Most pseudoranges could not be smoothed, so σ_air is not that of a converged "
                "filter. Check that the L1 carrier is logged, and that it grows with the range."
            )
        if count := dropped.get(CONFLICTING_EPOCHS):
            yield (
                f"{count} epochs came twice with different measurements, and were left without "
                "any (reason no_measurements). A time tag is wrong, or two receivers are mixed."
            )

"""A run's verdict, from the summaries of its stations. What was not checked never passes."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from hil.output.advice import run_advice
from hil.output.raim_summary import raim_doubts, raim_failures, raim_remarks
from hil.output.wording import MONITOR_NAMES, counted, explained, listed
from monitor.settings import EngineSettings

FAIL, INCONCLUSIVE, PASS = STATUSES = "fail", "inconclusive", "pass"

Station = Mapping[str, Any]


class Verdict(NamedTuple):
    status: str
    text: str


def _failures(station: Station) -> list[str]:
    found = []
    if station["misleading"] and (epochs := station["misleading"]["epochs"]):
        found.append(
            f"the error reached its protection level at {epochs} of "
            f"{counted(station['with_errors'], 'epoch')} (misleading information)"
        )
    for key, monitor in station["monitors"].items():
        if monitor.get("trips"):
            epochs = counted(monitor["tripped_epochs"], "epoch")
            found.append(f"the {MONITOR_NAMES[key]} tripped at {epochs}")
    if (audit := station["audit"]) and audit["failed"]:
        ranges = counted(audit["failed"], "range")
        found.append(f"the audit found {ranges} beyond the bound, worst on {audit['worst_sat']}")
    return found + raim_failures(station)


def station_verdict(station: Station) -> Verdict:
    if failures := _failures(station):
        return Verdict(FAIL, "; ".join(failures))
    if not station["epochs"]:
        return Verdict(INCONCLUSIVE, "there was no epoch, so no protection level was computed")
    if station["by_service"]["none"] == station["epochs"]:
        lack = "no service was met" if station["solved"] else "no protection level was computed"
        return Verdict(INCONCLUSIVE, f"{lack}: {explained(next(iter(station['reasons'])))}")
    if absent := station["errors_absent"]:
        return Verdict(
            INCONCLUSIVE,
            f"levels were computed, but with {absent} no error was checked against them",
        )
    if idle := [key for key, monitor in station["monitors"].items() if monitor["absent"]]:
        return Verdict(INCONCLUSIVE, f"the {MONITOR_NAMES[idle[0]]} could judge no epoch")
    if doubts := raim_doubts(station):
        return Verdict(INCONCLUSIVE, "; ".join(doubts))
    checked = counted(station["with_errors"], "epoch")
    unsolved = station["epochs"] - station["with_errors"]
    return Verdict(
        PASS,
        f"the errors stayed below their protection levels in {checked}, and no monitor tripped"
        + f"; {unsolved} more had no solution" * (unsolved > 0)
        + raim_remarks(station),
    )


def _of_network(verdicts: Mapping[str, Verdict]) -> Verdict:
    by_status = {
        status: [name for name, each in verdicts.items() if each.status == status]
        for status in STATUSES
    }
    tally = ", ".join(f"{len(names)} {status}" for status, names in by_status.items() if names)
    text = f"{counted(len(verdicts), 'station')}: {tally}"
    for status in (FAIL, INCONCLUSIVE):
        if names := by_status[status]:
            first = f"{names[0]}: {verdicts[names[0]].text}"
            return Verdict(
                status,
                f"{text}. {first}" + f". Also {status}: {listed(names[1:])}" * (len(names) > 1),
            )
    return Verdict(
        PASS, f"{text}. Errors stayed below their protection levels, and no monitor tripped"
    )


def run_verdict(
    stations: Mapping[str, Station], events: Mapping[str, int], settings: EngineSettings
) -> dict[str, Any]:
    """The worst of the stations' verdicts."""
    verdicts = {name: station_verdict(station) for name, station in stations.items()}
    whole = next(iter(verdicts.values())) if len(verdicts) == 1 else _of_network(verdicts)
    return {
        **whole._asdict(),
        "advice": run_advice(stations, events, settings),
        "stations": {name: each._asdict() for name, each in verdicts.items()},
    }


def doubted(verdict: dict[str, Any], doubts: Sequence[str]) -> dict[str, Any]:
    """A run of which a part went unmonitored does not pass."""
    if not doubts or verdict["status"] != PASS:
        return verdict
    text = f"{'; '.join(doubts)}. Otherwise: {verdict['text']}"
    return verdict | {"status": INCONCLUSIVE, "text": text}


def heading(summary: Mapping[str, Any]) -> str:
    """Such as `PASS (TEST MODE)`."""
    return str(summary["verdict"]["status"]).upper() + " (TEST MODE)" * summary["test_mode"]


def worst_first(summary: Mapping[str, Any]) -> list[str]:
    """The stations by verdict, then by their largest safety index, then by availability."""

    def rank(name: str) -> tuple[int, float, float]:
        station = summary["statistics"]["stations"][name]
        index = max((each["max"] for each in station["safety_index"].values() if each), default=0)
        availability = sum(each["availability"] or 0 for each in station["services"].values())
        return STATUSES.index(summary["verdict"]["stations"][name]["status"]), -index, availability

    return sorted(summary["statistics"]["stations"], key=rank)

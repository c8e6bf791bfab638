"""A row for every station of a network."""

from collections.abc import Iterator

from hil.output.verdict import worst_first
from hil.output.wording import duration, percent, upward
from hil.report.markup import Html, flagged, note, table
from hil.report.view import RunView


def section(run: RunView) -> Iterator[Html]:
    if len(run.names) < 2:
        return
    header = [
        "Station",
        "Verdict",
        "Epochs",
        "Not recorded",
        *run.stations[run.names[0]]["services"],
    ]
    header += [f"{name} 95% m" for name in ("HPL", "VPL", "HPE", "VPE")] + ["Safety index", "Trips"]
    yield table(header, (_row(run, name) for name in worst_first(run.summary)), "ll")
    yield note(
        f"Worst first: by verdict, then safety index, then availability. The first "
        f"{len(run.detailed)} of {len(run.names)} have plots and tables below; summary.json has "
        "the figures of all."
    )


def _row(run: RunView, name: str) -> list[object]:
    station, status = run.stations[name], run.summary["verdict"]["stations"][name]["status"]
    spreads = [*station["levels"].values(), *station["accuracy"].values()]
    monitors = *station["monitors"].values(), station["raim"]
    trips = [each["trips"] for each in monitors if not each["absent"]]
    indices = [each["max"] for each in station["safety_index"].values() if each]
    return [
        name,
        flagged(status + " (test mode)" * station["test_mode"], css=status),
        station["epochs"],
        duration(station["recording_gaps"]["missing_s"]) if station["epochs"] else "all",
        *(percent(each["availability"]) for each in station["services"].values()),
        *(upward(each and each["p95_m"]) for each in spreads),
        upward(max(indices, default=None)),
        sum(trips) if trips else "absent",
    ]

"""Availability, continuity and accuracy by service."""

from collections.abc import Iterator

from hil.output import wording
from hil.output.wording import counted, duration, percent, upward
from hil.report.markup import Html, note, table, tag
from hil.report.view import Fields, RunView, Station
from monitor.performance.availability import CONTINUITY_WINDOW_S
from monitor.performance.station import LONGEST_STARTUP_S

_HEADER = [
    "Service", "HAL m", "VAL m", "Available epochs", "Of all epochs", "After start-up",
    "Counting gaps", "Breaks", f"Continuity risk per {CONTINUITY_WINDOW_S} s",
    "HPE 95% m", "VPE 95% m",
]  # fmt: skip


def section(run: RunView) -> Iterator[Html]:
    yield from run.each_station(_station)
    yield note(
        "An epoch without a solution counts as unavailable. Start-up lasts until the first "
        f"solution in the best mode allowed, and {duration(LONGEST_STARTUP_S)} at most. “Counting "
        "gaps” takes the epochs that were not recorded as unavailable too. Continuity risk is the "
        f"share of the available epochs that lie in the last {CONTINUITY_WINDOW_S} s before a "
        "break; the end of the run is no break. Accuracy is over the epochs of that service."
    )


def _station(station: Station) -> Iterator[Html]:
    figures = station.figures
    yield table(_HEADER, (_row(*each) for each in figures["services"].items()))
    startup, gaps = figures["startup"], figures["recording_gaps"]
    missing = "no gap"
    if gaps["gaps"]:
        missing = f"{counted(gaps['gaps'], 'gap')}, of {duration(gaps['missing_s'])} in all"
    yield tag(
        "p",
        f"{counted(figures['epochs'], 'epoch')}, {duration(figures['interval_s'])} apart. Start-up "
        f"{wording.startup(startup)} ({counted(startup['epochs'], 'epoch')}). "
        f"The recording has {missing}.",
    )


def _row(name: str, service: Fields) -> list[object]:
    risk = service["continuity_risk"]
    return [
        name,
        service["hal_m"],
        service["val_m"],
        service["available_epochs"],
        *(percent(service[f"availability{k}"]) for k in ("", "_after_startup", "_counting_gaps")),
        service["breaks"],
        "no break seen" if risk == 0 else risk and f"{risk:.2e}",
        *(upward(each and each["p95_m"]) for each in service["accuracy"].values()),
    ]

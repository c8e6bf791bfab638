"""The demo: a scenario, as a receiver's bytes, through the same replay as any recorded log."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import count, zip_longest
from pathlib import Path
from typing import Any, NamedTuple

from drivers.transports.address import Address
from hil.offline.replay import ReplayRequest, replay_files
from hil.output.folder import refuse_existing
from hil.player.output import Destination
from hil.simulator.delivery import Request, simulate
from hil.simulator.faults.base import Fault, FrameFault, LinkFault, RangeFault
from hil.simulator.scenario import load_scenario
from monitor import gpstime
from monitor.results import Event, Results
from monitor.signals import is_gps, sat_name

SCENARIO = "demo"
#: By kind of event: the faults that it can answer, and who raised it. A new monitor adds a row.
ALERTS: dict[str, tuple[type[Fault], str]] = {
    "upm_chi2_trip": (RangeFault, "chi-square position monitor"),
    "upm_legacy_trip": (RangeFault, "legacy position monitor"),
    "sqm_trip": (RangeFault, "signal quality monitor"),
    "coherence_trip": (RangeFault, "code-carrier coherence monitor"),
    "audit_bound_failed": (RangeFault, "range audit"),
    "raim_trip": (RangeFault, "residual test"),
    "raim_exclusion": (RangeFault, "residual test: excludes the satellite"),
    "satellite_do_not_use": (FrameFault, "user: drops the satellite"),
    "messages_lost": (FrameFault, "user: stops the approach"),
    "mt0_alarm": (FrameFault, "user: drops the GEO"),
}
_HARM, _HARM_END = "misleading_information", "misleading_information_end"
#: An alert this long after a fault's end can still be its effect: the last frame is under way.
_GRACE_S = 2


class Outcome(NamedTuple):
    fault: Fault
    #: Who caught it, and how many seconds after its start if that is known.
    caught: list[tuple[str, float | None]]


class Demo(NamedTuple):
    outcomes: list[Outcome]
    #: Each with its seconds since the start.
    false_alerts: list[tuple[float, Event]]
    harms: list[tuple[float, Event]]
    summary: dict[str, Any]


class _Events(list[Event]):
    def add(self, results: Results) -> None:
        self.extend(results.events)


def fresh_folder() -> Path:
    names = (Path("hil-demo" + f"-{number}" * (number > 1)) for number in count(1))
    return next(path for path in names if not (path.exists() or path.is_symlink()))


def run_demo(out: Path, overwrite: bool, tell: Callable[[str], None]) -> Demo:
    refuse_existing(out, overwrite)
    file = load_scenario(SCENARIO)
    scenario, antenna = file.scenario, file.scenario.antenna
    assert antenna
    folder = Destination(Address(f"{out}/", "file", sending=True, path=str(out)), math.inf)
    tell(f"Simulating: {scenario.description}")
    simulate(file, Request(SCENARIO, folder, "novatel", overwrite=overwrite), tell)

    tell("Replaying those bytes. The monitors know the antenna's position, and nothing else.")
    request = ReplayRequest(
        [out / f"{antenna.name}.gps"],
        position=antenna.position,
        station=antenna.name,
        out=out,
        overwrite=overwrite,
    )
    summary = replay_files(request, [events := _Events()])
    first_ns = scenario.first_s * gpstime.SECOND_NS
    timed = [(float(gpstime.seconds(event.time_ns - first_ns)), event) for event in events]
    return Demo(
        [Outcome(fault, _catches(fault, timed, summary)) for fault in scenario.faults],
        [
            (at_s, event)
            for at_s, event in timed
            if event.kind in ALERTS and not any(_answers(f, at_s, event) for f in scenario.faults)
        ],
        [(at_s, event) for at_s, event in timed if event.kind in (_HARM, _HARM_END)],
        summary,
    )


def _answers(fault: Fault, at_s: float, event: Event) -> bool:
    if event.kind not in ALERTS or not isinstance(fault, ALERTS[event.kind][0]):
        return False
    sats = getattr(fault, "satellites", None)
    if sats and is_gps(event.sat) and event.sat not in sats:
        return False
    return 0 <= at_s - fault.start_s < (fault.span_s or math.inf) + _GRACE_S


def _catches(
    fault: Fault, events: Sequence[tuple[float, Event]], summary: dict[str, Any]
) -> list[tuple[str, float | None]]:
    if isinstance(fault, LinkFault):
        skipped = summary["inputs"][0]["bytes_outside_frames"]
        return [(f"decoder: passes over {skipped:,} bytes", None)] * bool(skipped)
    first: dict[str, float | None] = {}
    for at_s, event in events:
        if _answers(fault, at_s, event):
            first.setdefault(ALERTS[event.kind][1], at_s - fault.start_s)
    return list(first.items())


def described(fault: Fault) -> str:
    given = fault.model_dump(exclude_unset=True, exclude={"kind", "start_s", "duration_s"})
    sats = [sat_name(sat) for sat in fault.targets or ()] if isinstance(fault, RangeFault) else []
    sats = given.pop("satellites", sats)
    values = [f"{key} {value:g}" for key, value in given.items() if isinstance(value, int | float)]
    target = " ".join(sats) if len(sats) < 3 else f"{len(sats)} satellites"
    return ", ".join(filter(None, [f"{fault.kind} {target}".strip(), *values]))


def lines(demo: Demo) -> Iterator[str]:
    """What was injected, beside what was caught."""
    rows = [("Start", "Injected", "Caught by", "After")]
    for fault, caught in demo.outcomes:
        head = f"{fault.start_s} s", described(fault)
        for who, after_s in caught or [("NOT CAUGHT", None)]:
            rows.append((*head, who, "" if after_s is None else f"{after_s:.1f} s"))
            head = "", ""
    widths = [max(len(row[column]) for row in rows) for column in range(4)]
    for row in rows:
        cells = (
            f"{cell:{side}{width}}" for cell, side, width in zip(row, "><<>", widths, strict=True)
        )
        yield "  ".join(cells).rstrip()
    yield ""
    alerts = "; ".join(f"{event.kind} at {at_s:.0f} s" for at_s, event in demo.false_alerts)
    yield f"Alerts without a fault: {alerts or 'none'}."
    spans = [
        f"from {start[0]:.0f} s" + (f" for {end[0] - start[0]:.0f} s" if end else " on")
        for start, end in zip_longest(demo.harms[::2], demo.harms[1::2])
    ]
    yield f"The user's error was above its protection level: {'; '.join(spans) or 'never'}."

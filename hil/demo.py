"""`hil demo`: a simulated airport and a simulated network, replayed or shown live."""

import math
import shutil
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, suppress
from itertools import count, zip_longest
from pathlib import Path
from typing import NamedTuple

from drivers.transports.address import FILE, Address, open_link, parse_address
from hil.config.documents import Document, yaml_text
from hil.config.station import RunPlan, RunRequest, make_plan, plan_of
from hil.live.loop import LiveRun, Output, open_sources
from hil.live.publisher import Publisher
from hil.live.status import Fields, Snapshots
from hil.live.web.process import PageProcess
from hil.monitors.master import master_line
from hil.output.folder import REPORT, RESULT_FILES, is_result
from hil.output.summary import Summary, open_fields
from hil.output.wording import event_title
from hil.overwriting import Outputs, head, write_file
from hil.processes import stop_on_signals
from hil.replays.replay import replay
from hil.replays.request import ReplayRequest
from hil.simulator.delivery import Request, deliver, is_simulated
from hil.simulator.faults.base import Fault, FrameFault, LinkFault, RangeFault
from hil.simulator.pacing import Log, Player
from hil.simulator.player import Destination
from hil.simulator.scenario import Scenario, ScenarioFile, load_scenario
from hil.simulator.world import World
from monitor import results
from monitor.gnss import gpstime
from monitor.gnss.gpstime import SECOND_NS
from monitor.gnss.signals import is_gps, sat_name
from monitor.monitors.master.monitor import BROADCAST
from monitor.results import Event, Results

AIRPORT_SCENARIO = "demo"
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


class DemoResult(NamedTuple):
    fault: Fault
    #: Who caught it, and how many seconds after its start if that is known.
    caught: list[tuple[str, float | None]]


class Demo(NamedTuple):
    outcomes: list[DemoResult]
    #: Each with its seconds since the start.
    false_alerts: list[tuple[float, Event]]
    harms: list[tuple[float, Event]]
    summary: Summary


class _Events(list[Event]):
    def add(self, results: Results) -> None:
        self.extend(results.events)


def fresh_folder() -> Path:
    names = (Path(f"hil-demo-{number}" if number > 1 else "hil-demo") for number in count(1))
    return next(path for path in names if not (path.exists() or path.is_symlink()))


def claim_demo(outputs: Outputs, out: Path) -> None:
    """Claims the files of both acts, so that neither begins unless both can be written."""
    network = out / "network"
    description = load_scenario(AIRPORT_SCENARIO).scenario.description
    is_demo = description.encode() in head(out / "truth.json")

    def is_ours(path: Path) -> bool:
        told_by_content = path.name in RESULT_FILES and path.name != BROADCAST
        beside_truth = is_simulated(path.with_name("truth.csv"))
        return is_demo and beside_truth and (is_result(path) or not told_by_content)

    for name, folder, suffix in (
        (AIRPORT_SCENARIO, out, ".gps"),
        (NETWORK_SCENARIO, network, ".ubx"),
    ):
        logs = [site.receiver.name + suffix for site in World(load_scenario(name)).sites]
        own = ["truth.json", "truth.csv", *(["station.yaml"] if folder == network else [])]
        outputs.claim_folder(folder, [*RESULT_FILES, *logs, *own], is_ours)


def _simulate(name: str, folder: Path, form: str, tell: Callable[[str], None]) -> None:
    tell(f"Simulating: {load_scenario(name).scenario.description}")
    to = Destination(Address(f"{folder}/", FILE, sending=True, path=str(folder)), math.inf)
    deliver(Request(name, to, form), tell)


def run_demo(out: Path, tell: Callable[[str], None]) -> Demo:
    file = load_scenario(AIRPORT_SCENARIO)
    scenario, antenna = file.scenario, file.scenario.antenna
    assert antenna
    _simulate(AIRPORT_SCENARIO, out, "novatel", tell)

    tell("Replaying those bytes. The monitors know the antenna's position, and nothing else.")
    request = ReplayRequest(
        [out / f"{antenna.name}.gps"],
        position=antenna.position,
        station=antenna.name,
        out=out,
    )
    summary = replay(request, [events := _Events()])
    first_ns = scenario.first_s * gpstime.SECOND_NS
    timed = [(float(gpstime.seconds(event.time_ns - first_ns)), event) for event in events]
    return Demo(
        [DemoResult(fault, _catches(fault, timed, summary)) for fault in scenario.faults],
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
    fault: Fault, events: Sequence[tuple[float, Event]], summary: Summary
) -> list[tuple[str, float | None]]:
    if isinstance(fault, LinkFault):
        skipped = summary["inputs"][0]["bytes_outside_frames"]
        return [(f"decoder: passes over {skipped:,} bytes", None)] if skipped else []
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
    """Yields a table of the faults that were injected, beside the monitors that caught them."""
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
    alerts = "; ".join(
        f"{event_title(event.kind)} at {at_s:.0f} s" for at_s, event in demo.false_alerts
    )
    yield f"Alerts without a fault: {alerts or 'none'}."
    spans = [
        f"from {start[0]:.0f} s" + (f" for {end[0] - start[0]:.0f} s" if end else " on")
        for start, end in zip_longest(demo.harms[::2], demo.harms[1::2])
    ]
    yield f"The user's error was above its protection level: {'; '.join(spans) or 'never'}."


NETWORK_SCENARIO = "demo-network"
_SHOWN = {
    "master_station_excluded": "station excluded",
    "master_alert": "alert sent for",
    "udre_bound_failed": "received UDRE found too small for",
}


def run_network_demo(out: Path, tell: Callable[[str], None]) -> list[str]:
    """Fills `out`/network, and leaves the stream in `out` too. Returns the lines to show."""
    file, folder = load_scenario(NETWORK_SCENARIO), out / "network"
    _simulate(NETWORK_SCENARIO, folder, "ubx", tell)
    stations = [
        {"name": name, "position": list(position or ()), "receivers": f"{name}.ubx"}
        for name, position, *_ in (site.receiver for site in World(file).sites)
    ]
    content = {"version": 1, "stations": stations, "output": {"satellites_interval_s": 10}}
    path = folder / "station.yaml"
    write_file(path, yaml_text(content))

    tell("Replaying those bytes through the master station.")
    plan = plan_of(RunRequest(str(path)))
    summary = replay(ReplayRequest([path], out=folder, plan=plan), [events := _Events()])
    shutil.copyfile(folder / BROADCAST, out / BROADCAST)

    timed = [(fault.start_s, f"injected: {fault.kind}") for fault in file.scenario.faults]
    for event in (each for each in events if each.kind in _SHOWN):
        what = f"{_SHOWN[event.kind]} {sat_name(event.sat)}".strip()
        timed.append(
            (event.time_ns // SECOND_NS - file.scenario.first_s, f"{what} ({event.detail})")
        )
    return [
        f"The master station: {master_line(open_fields(summary)['master'])}.",
        *(f"{at_s:>3} s  {text}" for at_s, text in sorted(timed, key=lambda each: each[0])),
        f"Its stream is {out / BROADCAST}, and its report {folder / REPORT}.",
    ]


Tell = Callable[[str], None]

#: The run is given this long for the last bytes, which is less than it takes to call them silent.
_LAST_BYTES_S = 0.8


class _Narrator:
    """Announces a part of the demo, and each fault's start and end, here and on the page."""

    def __init__(self, scenario: Scenario, publisher: Publisher, tell: Tell) -> None:
        self._first_ns = scenario.first_s * SECOND_NS
        coming = [(0.0, "demo_part_begins", scenario.description)]
        for fault in scenario.faults:
            coming.append((fault.start_s, "fault_injected", described(fault)))
            if fault.span_s:
                coming.append((fault.start_s + fault.span_s, "fault_ended", described(fault)))
        self._coming = sorted(coming, key=lambda each: each[0])
        self._publisher, self._tell = publisher, tell

    def add(self, block: results.Results) -> None:
        while self._coming and len(block.epochs):
            time_ns = self._first_ns + int(self._coming[0][0] * SECOND_NS)
            if block.epochs.time_ns[-1] < time_ns - SECOND_NS // 2:
                return
            at_s, kind, text = self._coming.pop(0)
            if kind.startswith("fault_"):
                self._tell(f"{at_s:>5g} s  {kind.removeprefix('fault_')}: {text}")
            self._publisher.add(results.Results(events=[Event(time_ns, kind, detail=text)]))

    def show(self, status: Fields) -> None:
        """Ignores the status, since the announcements follow the epochs."""


def _play(
    file: ScenarioFile, logs: Path, speed: float, end: threading.Timer, stack: ExitStack
) -> RunPlan:
    """Serves each receiver's log on a loopback port, and returns the plan of a run that reads them.

    A log's path is `logs` with the receiver's name as its stem. `end` starts when all are sent.
    """
    receivers = [site.receiver for site in World(file).sites]
    all_sent, leave = threading.Barrier(len(receivers), end.start), threading.Event()

    def pieces(log: Log) -> Iterator[tuple[int, bytes]]:
        yield from log.pieces()
        with suppress(threading.BrokenBarrierError):
            all_sent.wait()
        leave.wait()  # hanging up before the run ends would show as a lost link

    stations = []
    for name, position, *_ in receivers:
        link = stack.enter_context(open_link(parse_address("tcp://:0", sending=True)))
        player = Player(link, speed, stop=leave)
        thread = threading.Thread(target=player.play, args=[pieces(Log(logs.with_stem(name)))])
        thread.start()
        for undo in (thread.join, leave.set, all_sent.abort):
            stack.callback(undo)
        stations.append({"name": name, "position": list(position or ()), "receivers": link.url})
    document = Document()
    document.set("stations", stations, "the demo")
    document.set("output.report", False, "the demo")
    return make_plan(document)


def act(name: str, logs: Path, page: PageProcess, speed: float, tell: Tell) -> bool:
    """Returns whether it was watched to its end. The results are in the demo's folder already."""
    file, ended = load_scenario(name), threading.Event()
    tell(f"\n{file.scenario.description} This takes {file.scenario.duration_s / speed:.0f} s.")
    with stop_on_signals() as stop, ExitStack() as stack:

        def end() -> None:
            if not stop.is_set():
                ended.set()
                stop.set()

        plan = _play(file, logs, speed, threading.Timer(_LAST_BYTES_S, end), stack)
        names = [receiver.name for receiver in plan.setup.receivers]
        publisher = Publisher(None, names, snapshots=Snapshots(plan.setup), page=page.send)
        stack.enter_context(closing(publisher))
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="hil-demo-")))
        outputs: list[Output] = [_Narrator(file.scenario, publisher, tell), publisher]
        sources = open_sources(plan, stack, wait=False)
        LiveRun(plan, sources, scratch, outputs, alerted=[publisher.alert]).run(stop)
    return ended.is_set()


def watch_demo(out: Path, page: PageProcess, speed: float, tell: Tell) -> None:
    """Plays the logs in the demo's folder `out` to the live page."""
    tell(f"\nNow the same, live at {speed:g} times real time. Open {page.url}  Ctrl-C ends it.")
    if act(AIRPORT_SCENARIO, out / "NAME.gps", page, speed, tell):
        act(NETWORK_SCENARIO, out / "network/NAME.ubx", page, speed, tell)

"""`hil demo --web`: the demo's bytes again, paced, through a live run with the page."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from threading import Barrier, BrokenBarrierError, Event, Thread, Timer

from drivers.transports.address import parse_address
from drivers.transports.opening import open_link
from hil.documents import Document
from hil.live.publisher import Publisher
from hil.live.run import LiveRun, Output, open_sources
from hil.live.snapshots import Snapshots
from hil.live.station import Plan, make_plan
from hil.live.status import Fields
from hil.master import demo as network_demo
from hil.player.logs import Log
from hil.player.pacing import Player
from hil.simulator import demo as airport_demo
from hil.simulator.scenario import Scenario, ScenarioFile, load_scenario
from hil.simulator.world import World
from hil.stopping import stop_on_signals
from hil.web.process import PageProcess
from monitor import results
from monitor.gpstime import SECOND_NS

Tell = Callable[[str], None]

#: The run is given this long for the last bytes, which is less than it takes to call them silent.
_LAST_BYTES_S = 0.8


class _Narrator:
    """Announces each fault as it begins, in the terminal and among the page's events."""

    def __init__(self, scenario: Scenario, publisher: Publisher, tell: Tell) -> None:
        self._first_ns = scenario.first_s * SECOND_NS
        self._coming = sorted(scenario.faults, key=lambda fault: fault.start_s)
        self._publisher, self._tell = publisher, tell

    def add(self, block: results.Results) -> None:
        while self._coming and len(block.epochs):
            time_ns = self._first_ns + int(self._coming[0].start_s * SECOND_NS)
            if block.epochs.time_ns[-1] < time_ns - SECOND_NS // 2:
                return
            fault = self._coming.pop(0)
            text = airport_demo.described(fault)
            self._tell(f"{fault.start_s:>5} s  injected: {text}")
            event = results.Event(time_ns, "fault_injected", detail=text)
            self._publisher.add(results.Results(events=[event]))

    def show(self, status: Fields) -> None:
        """It follows the epochs."""


def _play(file: ScenarioFile, logs: Path, speed: float, end: Timer, stack: ExitStack) -> Plan:
    """Each receiver's log on a loopback port, and the plan of a run that reads them.

    A log's path is `logs` with the receiver's name as its stem. `end` starts when all are sent.
    """
    receivers = [site.receiver for site in World(file).sites]
    all_sent, leave = Barrier(len(receivers), end.start), Event()

    def pieces(log: Log) -> Iterator[tuple[int, bytes]]:
        yield from log.pieces()
        with suppress(BrokenBarrierError):
            all_sent.wait()
        leave.wait()  # hanging up before the run ends would show as a lost link

    stations = []
    for name, position, *_ in receivers:
        link = stack.enter_context(open_link(parse_address("tcp://:0", sending=True)))
        player = Player(link, speed, stop=leave)
        thread = Thread(target=player.play, args=[pieces(Log(logs.with_stem(name)))])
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
    file, ended = load_scenario(name), Event()
    tell(f"\n{file.scenario.description} This takes {file.scenario.duration_s / speed:.0f} s.")
    with stop_on_signals() as stop, ExitStack() as stack:

        def end() -> None:
            if not stop.is_set():
                ended.set()
                stop.set()

        plan = _play(file, logs, speed, Timer(_LAST_BYTES_S, end), stack)
        names = [receiver.name for receiver in plan.setup.receivers]
        publisher = Publisher(None, names, snapshots=Snapshots(plan.setup), page=page.send)
        stack.enter_context(closing(publisher))
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="hil-demo-")))
        outputs: list[Output] = [_Narrator(file.scenario, publisher, tell), publisher]
        sources = open_sources(plan, stack, wait=False)
        LiveRun(plan, sources, scratch, outputs, alerted=[publisher.alert]).run(stop)
    return ended.is_set()


def watch_demo(out: Path, page: PageProcess, speed: float, tell: Tell) -> None:
    """`out` is the folder that the demo has filled."""
    tell(f"\nNow the same, live at {speed:g} times real time. Open {page.url}  Ctrl-C ends it.")
    if act(airport_demo.SCENARIO, out / "NAME.gps", page, speed, tell):
        act(network_demo.SCENARIO, out / "network/NAME.ubx", page, speed, tell)

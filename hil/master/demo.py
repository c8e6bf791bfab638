"""The demo's second part: a network's bytes through the master station."""

import math
import shutil
from collections.abc import Callable
from pathlib import Path

import yaml

from drivers.transports.address import Address
from hil.live.request import RunRequest, plan_of
from hil.master.replay import replay_network
from hil.output.folder import BROADCAST, REPORT
from hil.output.wording import master_line
from hil.player.output import Destination
from hil.simulator.delivery import Request, simulate
from hil.simulator.scenario import load_scenario
from hil.simulator.world import World
from monitor.gpstime import SECOND_NS
from monitor.results import Event, Results
from monitor.signals import sat_name

SCENARIO = "demo-network"
_SHOWN = {
    "master_station_excluded": "station excluded",
    "master_alert": "alert sent for",
    "udre_bound_failed": "received UDRE found too small for",
}


class _Shown(list[Event]):
    def add(self, results: Results) -> None:
        self.extend(each for each in results.events if each.kind in _SHOWN)


def run_network_demo(out: Path, overwrite: bool, tell: Callable[[str], None]) -> list[str]:
    """Fills `out`/network, and leaves the stream in `out` too. Returns the lines to show."""
    file, folder = load_scenario(SCENARIO), out / "network"
    tell(f"Simulating: {file.scenario.description}")
    to = Destination(Address(f"{folder}/", "file", sending=True, path=str(folder)), math.inf)
    simulate(file, Request(SCENARIO, to, "ubx", overwrite=overwrite), tell)
    stations = [
        {"name": name, "position": list(position or ()), "receivers": f"{name}.ubx"}
        for name, position, *_ in (site.receiver for site in World(file).sites)
    ]
    content = {"version": 1, "stations": stations, "output": {"satellites_interval_s": 10}}
    path = folder / "station.yaml"
    path.write_text(yaml.safe_dump(content, default_flow_style=None, sort_keys=False), "utf-8")

    tell("Replaying those bytes through the master station.")
    plan = plan_of(RunRequest(str(path)))
    summary = replay_network(plan, folder, folder, overwrite, [events := _Shown()])
    shutil.copyfile(folder / BROADCAST, out / BROADCAST)

    timed = [(fault.start_s, f"injected: {fault.kind}") for fault in file.scenario.faults]
    for event in events:
        what = f"{_SHOWN[event.kind]} {sat_name(event.sat)}".strip()
        timed.append(
            (event.time_ns // SECOND_NS - file.scenario.first_s, f"{what} ({event.detail})")
        )
    return [
        f"The master station: {master_line(summary['master'])}.",
        *(f"{at_s:>3} s  {text}" for at_s, text in sorted(timed, key=lambda each: each[0])),
        f"Its stream is {out / BROADCAST}, and its report {folder / REPORT}.",
    ]

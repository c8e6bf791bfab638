"""114 live receivers over ZeroMQ, with every monitor and the master station. Goal: p99 < 250 ms.

    python -m tools.bench_network [--seconds 3600] [--receivers 3] [--format g3]

The bytes are simulated beforehand, and sent in real time. The clock runs from before an epoch's
first byte is sent to when the last receiver's result has reached a subscriber.
"""

import argparse
import json
import os
import pickle
import subprocess
import sys
import tempfile
import time
from collections import Counter, defaultdict
from contextlib import ExitStack
from pathlib import Path
from typing import IO

import numpy as np
import yaml
import zmq

from hil.simulator.formats import FORMATS, Streams
from hil.simulator.simulation import Simulation
from monitor import gpstime
from tools.master_rig import simulation

GOAL_MS = 250
_PROFILES = {"g3": "simulated-g3", "sbf": "simulated-sbf"}
_LOOPBACK = "tcp://127.0.0.1"
#: The first epochs wait for the decoders to find the time, and for compiled code to load.
_START_UP_S = 10


def record(world: Simulation, form: str, spool: IO[bytes]) -> None:
    """For each second, the bytes of each receiver."""
    streams = Streams(world, FORMATS[form], range(len(world.receivers)))
    for block in world.blocks(30):
        seconds: dict[int, list[bytes]] = defaultdict(lambda: [b""] * len(world.receivers))
        for receiver, pieces in enumerate(streams.pieces(block)):
            for time_ns, data in pieces:
                seconds[time_ns // gpstime.SECOND_NS][receiver] += data
        for second in sorted(seconds):
            pickle.dump((second, seconds[second]), spool)
    spool.seek(0)


def station_file(world: Simulation, form: str, ports: list[int], publish: int) -> str:
    stations: dict[str, dict] = {}
    for receiver, port in zip(world.receivers, ports, strict=True):
        name = receiver.name.split("-")[0]
        blank = {"name": name, "position": list(receiver.position or ()), "receivers": []}
        source = {"url": f"zmq+{_LOOPBACK}:{port}", "profile": _PROFILES[form]}
        stations.setdefault(name, blank)["receivers"].append(source)
    live = {"publish": f"zmq+{_LOOPBACK}:{publish}?connect"}
    return yaml.safe_dump({"version": 1, "stations": list(stations.values()), "live": live})


def usage(pid: int) -> tuple[float, float]:
    """CPU seconds and resident megabytes."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    cpu_s = (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
    return cpu_s, int(fields[21]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def play(
    spool: IO[bytes], seconds: int, links: list[zmq.Socket], results: zmq.Socket, pid: int
) -> np.ndarray:
    """By second: the latency in ms (infinite if a result is missing), CPU seconds and memory."""
    sent_s, came_s, counts, usages = {}, {}, Counter[int](), []

    def listen_until(deadline_s: float) -> None:
        while results.poll(max(round((deadline_s - time.monotonic()) * 1000), 0)):
            if (message := json.loads(results.recv()))["type"] == "epoch":
                counts[tow_s := round(message["tow_s"])] += 1
                if counts[tow_s] == len(links):
                    came_s[tow_s] = time.monotonic()

    start_s = time.monotonic()
    for elapsed_s in range(seconds):
        second, parts = pickle.load(spool)
        listen_until(start_s + elapsed_s)
        usages.append(usage(pid))
        sent_s[second % gpstime.WEEK_S] = time.monotonic()
        for link, data in zip(links, parts, strict=True):
            link.send(data)
    listen_until(time.monotonic() + 10)
    late_ms = [(came_s.get(tow_s, np.inf) - at_s) * 1000 for tow_s, at_s in sent_s.items()]
    return np.column_stack([late_ms, usages])


def measure(world: Simulation, form: str, folder: Path, stack: ExitStack) -> np.ndarray:
    record(world, form, spool := stack.enter_context((folder / "bytes").open("w+b")))
    context = zmq.Context()
    stack.callback(context.destroy, 0)
    links, results = [context.socket(zmq.XPUB) for _ in world.receivers], context.socket(zmq.SUB)
    results.subscribe("")
    *ports, publish = (each.bind_to_random_port(_LOOPBACK) for each in (*links, results))
    (folder / "station.yaml").write_text(station_file(world, form, ports, publish))
    command = [sys.executable, "-m", "hil", "run", "station.yaml", "--out", "run"]
    log = stack.enter_context((folder / "log").open("wb"))
    with subprocess.Popen(command, cwd=folder, stdout=log, stderr=log) as run:
        try:
            if not (results.poll(120_000) and all(link.poll(30_000) for link in links)):
                sys.exit(f"hil run did not start.\n{(folder / 'log').read_text()}")
            return play(spool, world.stage.duration_s, links, results, run.pid)
        finally:
            run.terminate()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=3600)
    parser.add_argument("--receivers", type=int, default=3)
    parser.add_argument("--format", choices=_PROFILES, default="g3")
    given = parser.parse_args()
    world = simulation(network={"receivers": given.receivers}, duration_s=given.seconds, taps=True)
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        late_ms, cpu_s, memory_mb = measure(world, given.format, folder, stack)[_START_UP_S:].T
        summary = json.loads((folder / "run/summary.json").read_text())
    median, p99, most = np.percentile(late_ms, [50, 99, 100], method="higher")
    print(
        f"{len(world.receivers)} receivers, {len(late_ms)} epochs after the first {_START_UP_S}",
        f"latency, ms: median {median:.0f}, p99 {p99:.0f}, max {most:.0f}: "
        + ("met" if p99 < GOAL_MS else "MISSED"),
        f"CPU per second: {np.diff(cpu_s).mean() * 1000:.0f} ms; load {os.getloadavg()[0]:.1f}",
        f"memory by fifths, MB: {[round(each.max()) for each in np.array_split(memory_mb, 5)]}",
        f"results: {summary['counts']['epochs']} of {given.seconds * len(world.receivers)}",
        f"dropped: {summary['dropped']}; master frames: {summary['master']['frames']}",
        sep="\n",
    )


if __name__ == "__main__":
    main()

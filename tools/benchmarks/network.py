"""114 live receivers over ZeroMQ, with every monitor and the master station.

    python -m tools.benchmarks.network [--seconds 3600] [--bytes FILE] [--release PATH/TO/hil]

The goals are a 99th percentile of latency within 1.5 times the median, and half the CPU of release
0.1.0. The bytes are simulated beforehand, into 1.2 GB an hour, and sent in real time. `--bytes`
keeps them for further runs of the same network. The clock runs from before an epoch's first byte
is sent to when the last receiver's result has reached a subscriber. CPU and memory are those of
all the run's processes. The release goes first, with the first `--release-seconds` of the bytes.
"""

import argparse
import json
import os
import pickle
import re
import sys
import time
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
import yaml
import zmq

from hil.simulator.formats import Streams, format_named
from hil.simulator.simulation import Simulation
from monitor.gnss import gpstime
from tools.benchmarks.harness import HIL, live_run, percentiles, scratch, usage
from tools.master_rig import simulation

GOAL_P99_OVER_MEDIAN, GOAL_SHARE_OF_RELEASE = 1.5, 0.5
_PROFILES = {"g3": "simulated-g3", "sbf": "simulated-sbf"}
_LOOPBACK = "tcp://127.0.0.1"
#: The first epochs wait for the decoders to find the time, and for compiled code to load.
_START_UP_S = 10
_SEQUENCE = re.compile(rb'"sequence":(\d+)')
_EPOCH_TOW = re.compile(rb'\{"type":"epoch".*?"tow_s":([\d.]+)')
_TROUBLES = (
    *("late_data", "queue_overflow", "data_dropped", "link_loss", "link_lost", "source_silent"),
    *("time_jump", "recording_failed", "results_not_written"),
)


def record(world: Simulation, form: str, spool: IO[bytes]) -> None:
    """For each second, the bytes of each receiver."""
    streams = Streams(world, format_named(form), range(len(world.receivers)))
    for block in world.blocks(30):
        seconds: dict[int, list[bytes]] = defaultdict(lambda: [b""] * len(world.receivers))
        for receiver, pieces in enumerate(streams.pieces(block)):
            for time_ns, data in pieces:
                seconds[time_ns // gpstime.SECOND_NS][receiver] += data or b""
        for second in sorted(seconds):
            pickle.dump((second, seconds[second]), spool)


def prepare(world: Simulation, form: str, path: Path) -> None:
    start_s, partial = time.monotonic(), path.with_name(path.name + ".partial")
    with partial.open("wb") as spool:
        pickle.dump((form, len(world.receivers), world.stage.duration_s), spool)
        record(world, form, spool)
    partial.rename(path)
    print(f"prepared {path.stat().st_size / 1e6:.0f} MB in {time.monotonic() - start_s:.0f} s")


def check_spool(world: Simulation, form: str, spool: IO[bytes]) -> None:
    kept_form, receivers, seconds = pickle.load(spool)
    if (kept_form, receivers) != (form, len(world.receivers)) or seconds < world.stage.duration_s:
        sys.exit(f"{spool.name} holds {seconds} s of {receivers} {kept_form} receivers.")


def station_file(world: Simulation, form: str, ports: list[int], publish: int) -> str:
    stations: dict[str, dict] = {}
    for receiver, port in zip(world.receivers, ports, strict=True):
        name = receiver.name.split("-")[0]
        blank = {"name": name, "position": list(receiver.position or ()), "receivers": []}
        source = {"url": f"zmq+{_LOOPBACK}:{port}", "profile": _PROFILES[form]}
        stations.setdefault(name, blank)["receivers"].append(source)
    live = {"publish": f"zmq+{_LOOPBACK}:{publish}?connect"}
    keys = {"stations": list(stations.values()), "live": live, "raim": {"isolation": True}}
    return yaml.safe_dump({"version": 1, **keys})


class Subscriber:
    """It takes every message, but reads only what it needs, since it shares the cores."""

    def __init__(self, socket: zmq.Socket, receivers: int) -> None:
        #: By time of week, when the last receiver's result came.
        self.came_s: dict[int, float] = {}
        self.lost_messages = 0
        self._socket, self._receivers = socket, receivers
        self._counts = Counter[int]()
        self._sequence: int | None = None

    def listen_until(self, deadline_s: float) -> None:
        while self._socket.poll(max(round((deadline_s - time.monotonic()) * 1000), 0)):
            message = self._socket.recv()
            sequence = int(_SEQUENCE.findall(message[:100])[0])
            if self._sequence is not None:
                self.lost_messages += sequence - self._sequence - 1
            self._sequence = sequence
            if epoch := _EPOCH_TOW.match(message):
                self._counts[tow_s := round(float(epoch[1]))] += 1
                if self._counts[tow_s] == self._receivers:
                    self.came_s[tow_s] = time.monotonic()


class Played(NamedTuple):
    #: By second: the latency in ms (infinite if a result is missing), CPU seconds and memory.
    seconds: np.ndarray
    sent_bytes: int
    lost_messages: int
    own_cpu_s: float

    def cpu_ms(self, until_s: int | None = None) -> float:
        """Returns the mean CPU of an epoch, after the start-up."""
        return float(np.diff(self.seconds[_START_UP_S:until_s, 1]).mean() * 1000)


def play(
    spool: IO[bytes], seconds: int, links: list[zmq.Socket], results: zmq.Socket, pid: int
) -> Played:
    subscriber, sent_s, usages, sent_bytes = Subscriber(results, len(links)), {}, [], 0
    start_s, start_cpu_s = time.monotonic(), time.process_time()
    for elapsed_s in range(seconds):
        # The sender's own work waits until the last epoch is done, so that it delays nothing.
        subscriber.listen_until(start_s + elapsed_s - 0.05)
        second, parts = pickle.load(spool)
        usages.append(usage(pid))
        subscriber.listen_until(start_s + elapsed_s)
        sent_s[second % gpstime.WEEK_S] = time.monotonic()
        for link, data in zip(links, parts, strict=True):
            link.send(data)
        sent_bytes += sum(map(len, parts))
        if elapsed_s % 300 == 299:
            print(f"{elapsed_s + 1} s: {usages[-1][1]:.0f} MB", flush=True)
    subscriber.listen_until(time.monotonic() + 2)
    came_s = subscriber.came_s
    late_ms = [(came_s.get(tow_s, np.inf) - at_s) * 1000 for tow_s, at_s in sent_s.items()]
    own_cpu_s = time.process_time() - start_cpu_s
    return Played(
        np.column_stack([late_ms, usages]), sent_bytes, subscriber.lost_messages, own_cpu_s
    )


def measure(
    world: Simulation, form: str, path: Path, seconds: int, hil: Sequence[str], stack: ExitStack
) -> tuple[Played, Path]:
    """Returns what was measured, and the run's folder, which lasts as long as the stack."""
    folder = stack.enter_context(scratch())
    check_spool(world, form, spool := stack.enter_context(path.open("rb")))
    context = zmq.Context()
    stack.callback(context.destroy, 0)
    links, results = [context.socket(zmq.XPUB) for _ in world.receivers], context.socket(zmq.SUB)
    results.subscribe("")
    *ports, publish = (each.bind_to_random_port(_LOOPBACK) for each in (*links, results))
    (folder / "station.yaml").write_text(station_file(world, form, ports, publish))

    def is_ready() -> bool:
        return bool(results.poll(300_000)) and all(link.poll(30_000) for link in links)

    with live_run(["station.yaml", "--out", "run"], folder, is_ready, hil) as pid:
        return play(spool, seconds, links, results, pid), folder / "run"


def judged(ratio: float, goal: float) -> str:
    return f"{ratio:.2f}, against {goal:g}: {'met' if ratio <= goal else 'MISSED'}"


def report(played: Played, receivers: int, run: Path) -> None:
    summary = json.loads((run / "summary.json").read_text())
    with (run / "events.jsonl").open() as events:
        kinds = Counter(json.loads(line)["kind"] for line in events)
    seconds, timed = len(played.seconds), played.seconds[_START_UP_S:]
    late_ms, _, memory_mb = timed.T
    median_ms, p99_ms = np.percentile(late_ms, [50, 99], method="higher")
    half = len(timed) // 2
    trend_mb = np.polyfit(np.arange(half, len(timed)), memory_mb[half:], 1)[0] * 600
    worst = {int(at) + _START_UP_S: f"{late_ms[at]:.0f}" for at in np.argsort(-late_ms)[:10]}
    print(
        f"{receivers} receivers, {len(late_ms)} epochs after the first {_START_UP_S}",
        f"latency: {percentiles(late_ms)} ms",
        f"p99 over median: {judged(p99_ms / median_ms, GOAL_P99_OVER_MEDIAN)}",
        f"slowest, ms at second: {', '.join(f'{ms} at {at}' for at, ms in worst.items())}",
        f"CPU an epoch, ms: {played.cpu_ms():.1f}, and the sender "
        f"{played.own_cpu_s / seconds * 1000:.0f}; load {os.getloadavg()[0]:.1f}",
        f"memory: at most {memory_mb.max():.0f} MB; second half: {trend_mb:+.1f} MB in 10 minutes",
        f"results: {summary['counts']['epochs']} of {seconds * receivers}; "
        f"bytes: {sum(each['bytes'] for each in summary['inputs'])} of {played.sent_bytes}",
        f"dropped: {summary['dropped']}; published messages lost: {played.lost_messages}",
        f"trouble: { {kind: kinds[kind] for kind in _TROUBLES if kinds[kind]} }",
        f"master frames: {summary['master']['frames']}",
        sep="\n",
    )
    for rows in np.array_split(np.arange(len(timed)), min(max(len(timed) // 30, 1), 12)):
        until_s, most_mb = rows[-1] + _START_UP_S + 1, memory_mb[rows].max()
        cpu_ms = np.diff(timed[rows, 1]).mean() * 1000
        print(
            f"  to {until_s:4} s: {most_mb:4.0f} MB, {cpu_ms:3.0f} ms of CPU;",
            percentiles(late_ms[rows]),
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=3600)
    parser.add_argument("--receivers", type=int, default=3)
    parser.add_argument("--format", choices=_PROFILES, default="g3")
    parser.add_argument("--bytes", type=Path, help="made if it is not there")
    parser.add_argument("--release", type=Path, help="the `hil` of release 0.1.0")
    parser.add_argument("--release-seconds", type=int, default=300)
    given = parser.parse_args()
    if (shared_s := min(given.seconds, given.release_seconds)) < _START_UP_S + 4:
        parser.error(f"a run must last at least {_START_UP_S + 4} seconds")
    world = simulation(network={"receivers": given.receivers}, duration_s=given.seconds, taps=True)
    with ExitStack() as stack:
        path = given.bytes or stack.enter_context(scratch()) / "bytes"
        if not path.exists():
            prepare(world, given.format, path)
        if given.release:
            with ExitStack() as own:
                hil = [str(given.release.absolute())]
                release, _ = measure(world, given.format, path, shared_s, hil, own)
        played, run = measure(world, given.format, path, given.seconds, HIL, stack)
        report(played, len(world.receivers), run)
    if given.release:
        ours_ms, theirs_ms = played.cpu_ms(shared_s), release.cpu_ms()
        print(
            f"the release's latency: {percentiles(release.seconds[_START_UP_S:, 0])} ms",
            f"CPU an epoch up to {shared_s} s, ms: {ours_ms:.1f}, and the release {theirs_ms:.1f}",
            f"share of the release's CPU: {judged(ours_ms / theirs_ms, GOAL_SHARE_OF_RELEASE)}",
            sep="\n",
        )


if __name__ == "__main__":
    main()

"""A simulated week through `hil run` at full speed. Exits 1 if anything grows or a byte is lost.

python -m tools.soak [--hours 168] [--out DIR] [--set KEY=VALUE ...]

The run is a process of its own, which is watched through Linux's /proc. A receiver sends UBX over
TCP, and a second source sends EMS over ZeroMQ. They drop out in turns, and the GPS week rolls over
in the middle. The recording is hashed as it grows, since a retention limit may delete it later.
"""

import argparse
import datetime
import hashlib
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, suppress
from itertools import pairwise
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

from drivers.recording import FOLDER, bytes_path, parts_in
from drivers.transports.address import open_link, parse_address
from drivers.transports.link import READ_BYTES, Link
from hil.output.folder import SUMMARY
from hil.simulator.formats import Streams, format_named
from hil.simulator.scenario import load_scenario
from hil.simulator.simulation import Simulation
from tools.benchmarks import harness

ROLLOVER = datetime.datetime(2025, 3, 9)
#: By source: its format, its link, and the steps of each cycle in which it is away.
SOURCES = {
    "roof": ("ubx", "tcp://127.0.0.1:{}", (2, 9)),
    "relay": ("ems", "zmq+tcp://127.0.0.1:{}?socket=push", (5, 9)),
}
CYCLE_STEPS = 12
#: The heap creeps by up to half of this as blocks of other sizes come.
MEMORY_SLACK_MB = 10
_PATIENCE_S = 300


class Usage(NamedTuple):
    memory_mb: float
    handles: int
    threads: int
    disk_mb: float


class Outcome(NamedTuple):
    #: After each step in which all sources were there.
    usage: list[Usage]
    #: By source: the SHA-256 of what was sent, and of what was recorded.
    hashes: dict[str, tuple[str, str]]
    drops: int
    summary: dict[str, Any]


class Sender:
    """One source, which can leave and come back at the same port."""

    def __init__(self, index: int, name: str, recording: Path) -> None:
        self.name, self.drops = name, 0
        self.form, self._template, self.away_in = SOURCES[name]
        self.sent, self.recorded = hashlib.sha256(), hashlib.sha256()
        self._index, self._recording = index, recording
        self._owed_bytes, self._part, self._offset = 0, 1, 0
        link = open_link(parse_address(self._template.format(0), sending=True))
        self.url = self._template.format(parse_address(link.url).port)
        self._link: Link | None = link

    def send(self, data: bytes, wait: Callable[[Callable[[], bool]], None]) -> None:
        link = self._link = self._link or open_link(parse_address(self.url, sending=True))
        self.sent.update(data)
        self._owed_bytes += len(data)
        rest = memoryview(data)

        def is_sent() -> bool:
            nonlocal rest
            while rest and (count := link.write(bytes(rest[:READ_BYTES]), 0.5)):
                rest = rest[count:]
            return not rest

        wait(is_sent)
        wait(self._is_recorded)

    def _is_recorded(self) -> bool:
        for part in parts_in(self._recording):
            if part >= self._part:
                self._offset *= part == self._part
                self._part = part
                path = bytes_path(self._recording, part, self._index, self.name)
                with suppress(FileNotFoundError), path.open("rb") as file:
                    file.seek(self._offset)
                    self.recorded.update(data := file.read())
                    self._offset += len(data)
                    self._owed_bytes -= len(data)
        return self._owed_bytes <= 0

    def leave(self) -> None:
        self.drops += self._link is not None
        self.close()

    def close(self) -> None:
        if self._link:
            self._link.close()
        self._link = None


def usage_of(pid: int, folder: Path) -> Usage:
    process = Path(f"/proc/{pid}")
    disk_bytes = 0
    for path in folder.rglob("*"):
        with suppress(FileNotFoundError):
            disk_bytes += path.stat().st_size
    handles, threads = (len(list((process / name).iterdir())) for name in ("fd", "task"))
    return Usage(harness.usage(pid)[1], handles, threads, disk_bytes / 1e6)


def _steps(simulation: Simulation, step_s: int) -> Iterator[dict[str, bytes]]:
    streams = {
        name: Streams(simulation, format_named(each[0]), [0]) for name, each in SOURCES.items()
    }
    for block in simulation.blocks(step_s):
        yield {
            name: b"".join(piece or b"" for _, piece in stream.pieces(block)[0])
            for name, stream in streams.items()
        }


def _start_run(
    folder: Path, simulation: Simulation, senders: Sequence[Sender], pairs: Sequence[str]
) -> subprocess.Popen[bytes]:
    roof, relay = senders
    position = simulation.receivers[0].position
    station = {
        "stations": [{"name": roof.name, "position": position, "receivers": [roof.url]}],
        "sbas_sources": [{"name": relay.name, "url": relay.url}],
        # A step comes in one burst, which is not the lateness that the deadline is meant for.
        # The week lasts a minute or two, and should still see many summaries.
        "live": {"deadline_s": 60, "summary_s": 5},
    }
    (folder / "station.yaml").write_text(json.dumps(station))
    command = [sys.executable, "-m", "hil", "run", str(folder / "station.yaml")]
    command += ["--out", str(folder / "run"), *(f"--set={pair}" for pair in pairs)]
    with (folder / "messages.txt").open("wb") as messages:
        return subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=messages)


def soak(folder: Path, duration_s: int, step_s: int, pairs: Sequence[str]) -> Outcome:
    start = ROLLOVER - datetime.timedelta(seconds=duration_s // 2)
    world = [f"start={start}", f"duration_s={duration_s}", "signals=L1"]
    simulation, usage = Simulation(load_scenario("nominal-day", world)), []
    with ExitStack() as stack:
        senders = [
            stack.enter_context(closing(Sender(index, name, folder / "run" / FOLDER)))
            for index, name in enumerate(SOURCES)
        ]
        run = stack.enter_context(_start_run(folder, simulation, senders, pairs))
        stack.callback(run.kill)

        def wait(is_done: Callable[[], bool]) -> None:
            deadline_s = time.monotonic() + _PATIENCE_S
            while not is_done():
                if run.poll() is not None or time.monotonic() > deadline_s:
                    raise RuntimeError(f"The run stopped reading. See {folder / 'messages.txt'}.")
                time.sleep(0.01)

        for step, data in enumerate(_steps(simulation, step_s)):
            there = [each for each in senders if step % CYCLE_STEPS not in each.away_in]
            for sender in reversed(senders):
                if sender in there:
                    sender.send(data[sender.name], wait)
                else:
                    sender.leave()
            if there == senders:
                usage.append(usage_of(run.pid, folder / "run"))
        run.terminate()
        run.wait(_PATIENCE_S)
    return Outcome(
        usage,
        {each.name: (each.sent.hexdigest(), each.recorded.hexdigest()) for each in senders},
        sum(each.drops for each in senders),
        json.loads((folder / "run" / SUMMARY).read_text()),
    )


def peaks(usage: Sequence[Usage], stretches: int) -> list[Usage]:
    """The most of each kind in each of so many equal stretches."""
    edges = [len(usage) * index // stretches for index in range(stretches + 1)]
    parts = (usage[start:end] for start, end in pairwise(edges))
    return [Usage(*map(max, zip(*part, strict=True))) for part in parts if part]


def lost_bytes(outcome: Outcome) -> Iterator[str]:
    monitored = {each["name"]: each["sha256"] for each in outcome.summary["inputs"]}
    for name, (sent, recorded) in outcome.hashes.items():
        if recorded != sent:
            yield f"{name}: the recording is not what was sent"
        if monitored[name] != sent:
            yield f"{name}: the monitor did not get what was sent"


def growth(usage: Sequence[Usage]) -> Iterator[str]:
    """After the first third, in which the run is still filling its tables."""
    third, sixth = len(usage) // 3, max(len(usage) // 6, 1)
    # Medians, since a peak is a summary being drawn, and would hide a creep of its own size.
    parts = usage[third:][:sixth], usage[2 * third - sixth // 2 :][:sixth], usage[-sixth:]
    early_mb, middle_mb, late_mb = (median(each.memory_mb for each in part) for part in parts)
    # The allocator takes a further piece now and then. A leak goes on, and so shows in both halves.
    if min(middle_mb - early_mb, late_mb - middle_mb) > MEMORY_SLACK_MB / 2:
        yield f"memory grew from {early_mb:.0f} to {late_mb:.0f} MB"
    # A sample may catch a file being replaced or a link being opened, but not every sample.
    *_, before, _ = peaks(usage, 3)
    for name in ("handles", "threads"):
        least = min(getattr(each, name) for each in usage[-third:])
        if least > getattr(before, name):
            yield f"{name} grew from {getattr(before, name)} to {least}"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=int, default=168)
    parser.add_argument("--out", type=Path, help="keep the run in this new folder")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = given.out or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        outcome = soak(folder, given.hours * 3600, 1800, given.set)
    print("seventh  memory MB  handles  threads  disk MB   (the most in each)")
    for number, each in enumerate(peaks(outcome.usage, 7), 1):
        print("{:7} {:10.1f} {:8} {:8} {:8.0f}".format(number, *each))
    station, times = outcome.summary["statistics"]["stations"]["roof"], os.times()
    print(f"{station['epochs']} epochs, {station['solved']} solved, {outcome.drops} drops")
    print(f"from {station['first']} to {station['last']}; {outcome.summary['verdict']['status']}")
    print(f"CPU: the run {times.children_user + times.children_system:.0f} s, ", end="")
    print(f"the simulator {times.user + times.system:.0f} s")
    for name, (sent, recorded) in outcome.hashes.items():
        print(f"{name}: sent {sent[:16]}, recorded {recorded[:16]}")
    faults = [*lost_bytes(outcome), *growth(outcome.usage)]
    if 2 * station["solved"] <= station["epochs"]:
        faults.append("most epochs were not solved")
    print(*faults or ["Nothing grew, and every byte was recorded."], sep="\n")
    return int(bool(faults))


if __name__ == "__main__":
    sys.exit(main())

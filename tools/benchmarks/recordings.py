"""The replay of a live recording, beside the replay of the same bytes as files.

    python -m tools.benchmarks.recordings [NAME...]

Each moment's messages arrive by themselves, so a receiver gives two or three arrivals a second.
Times are the CPU times of whole processes, and the quicker of two runs counts.
"""

import argparse
import json
from contextlib import ExitStack
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple

from drivers.recording import FOLDER, Arrival, Recorder
from hil.config.documents import Document
from hil.config.station import make_plan
from hil.simulator.formats import Streams, format_named
from monitor.gnss.gpstime import DAY_S
from tools.benchmarks.harness import HIL, cost, scratch
from tools.master_rig import DOZEN, simulation

_BLOCK_S = 600


class Case(NamedTuple):
    seconds: int
    #: The format of the receivers, and of a further source of the same SBAS frames.
    form: str
    frames_form: str = ""
    receivers: int = 1


CASES = {
    "one": Case(DAY_S, "ubx"),
    "two": Case(DAY_S, "ubx", "ems"),
    "taps": Case(DAY_S // 8, "g3"),
    "open": Case(DAY_S // 8, "open"),
    "network": Case(DAY_S // 24, "ubx", receivers=6),
}


def record(case: Case, folder: Path) -> None:
    """Writes a recording, each source's bytes as a file, and a station file that lists those."""
    network = {"stations": DOZEN[: case.receivers], "receivers": 1}
    world = simulation(network=network, duration_s=case.seconds, taps=case.form == "g3")
    streams = [Streams(world, format_named(case.form), [n]) for n in range(case.receivers)]
    streams += [Streams(world, format_named(name), [0]) for name in [case.frames_form] if name]
    paths = [folder / f"source-{number}" for number in range(len(streams))]
    profile = {"profile": "simulated-g3"} if case.form == "g3" else {}

    def station_file(urls: list[str]) -> bytes:
        stations: list[Any] = [
            {"name": each.name, "position": each.position, "receivers": [{"url": url} | profile]}
            for each, url in zip(world.receivers, urls, strict=False)
        ]
        return json.dumps({"stations": stations, "sbas_sources": urls[len(stations) :]}).encode()

    (folder / "files.yaml").write_bytes(station_file([path.name for path in paths]))
    links = station_file([f"udp://:{port + 1}" for port in range(len(paths))])
    setup = make_plan(Document.parse(links, "")).setup
    names = [source.name for source in setup.sources]
    stored = setup.model_dump(mode="json", exclude_none=True)
    recorder = Recorder(folder / "live" / FOLDER, names, stored)
    with ExitStack() as stack:
        files = [stack.enter_context(path.open("wb")) for path in paths]
        for block in world.blocks(_BLOCK_S):
            arrivals = [
                Arrival(time_ns, source, data)
                for source, stream in enumerate(streams)
                for time_ns, data in stream.pieces(block)[0]
            ]
            for arrival in sorted(arrivals, key=itemgetter(0)):
                recorder.write(arrival)
                files[arrival.source].write(arrival.data)
    recorder.close()


def measure(name: str, folder: Path) -> None:
    record(CASES[name], folder)
    commands = [
        [*HIL, "replay", given, "--out", "out", "--overwrite"] for given in ("live", "files.yaml")
    ]
    runs_s = [[cost(command, folder).cpu_s for command in commands] for _ in range(2)]
    live_s, files_s = map(min, zip(*runs_s, strict=True))
    print(
        f"{name}: {live_s:.1f} s, {live_s / files_s:.2f} x the files' {files_s:.1f} s", flush=True
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=", ".join(CASES))
    for name in parser.parse_args().names or CASES:
        with scratch() as folder:
            measure(name, folder)


if __name__ == "__main__":
    main()

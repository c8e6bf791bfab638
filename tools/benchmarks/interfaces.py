"""Times every command and every function of the Python API, and prints one table.

    python -m tools.benchmarks.interfaces [--glab PATH] [--release HIL] [--only REGEX] [LOG...]

Each job is a whole process, start-up included, at three sizes: a small one, a large one, and ten
times the large one. For files these are 10 minutes, 2.4 hours and a day of a simulated receiver
at 1 Hz. The peer of a replay is gLAB, or else rnx2rtkp. Any other job that the release knows runs
beside the release's `hil`. A LOG is a real receiver's, which is replayed and decoded as it is.
"""

import argparse
import json
import re
import shlex
import shutil
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

from drivers.recording import FOLDER, Arrival, Recorder, Recording
from drivers.vendors.framer import Framer
from firmware_specs.ubx import UbxId
from monitor.gnss.geodesy import to_ecef
from monitor.gnss.gpstime import SECOND_NS
from tools.benchmarks.harness import HIL, Cost, cost, scratch

SIZES_S = 600, 8640, 86_400
POSITION = 35.393, -97.601, 370
AT = f"--position {','.join(map(str, POSITION))}"
RINEX = "user.obs gps.nav sbas.ems"
LEVELS_ONLY = "--set output.satellites=false --set output.report=false"
SIMULATE = "simulate nominal-day --set signals=L1 --set duration_s={seconds}"
MAP = "study availability --workers 1 --out out --set grid.step_deg=1"
GLAB = (
    "-input:obs user.obs -input:nav gps.nav -input:sbas1f sbas.ems -output:file out "
    "-pre:smoothmin 0 -pre:dec 0 -print:none -print:sbasout -pre:setrecpos "
    + " ".join(f"{axis:.4f}" for axis in to_ecef(*POSITION))
)
GLAB_TERMS = f"{GLAB} -print:sbascorr -print:sbasvar -print:sbasiono"
RNX2RTKP = "rnx2rtkp -k rtklib.conf -o out user.obs gps.nav sbas.sbs"
RTKLIB_OPTIONS = "elmask=5", "navsys=1", "ionoopt=sbas", "tropopt=sbas", "sateph=brdc+sbas"

#: By name, the commands that make what a job needs. They are not timed.
INPUTS = {
    "user.obs": f"{SIMULATE} --format rinex --to . --overwrite",
    "sbas.sbs": f"{SIMULATE} --to sbas.sbs",
    "log.ubx": f"{SIMULATE} --to log.ubx",
    "taps": "simulate nominal-day --set taps=true --set duration_s={taps} --format g3 --to taps",
    "results": f"replay {RINEX} {AT} --out results",
    "tested": "test bad-crc --dut reference --seeds {seeds} --out tested",
}
#: It publishes a run on the log, and reads the stream until that has been silent for 5 s.
STREAM = """
import contextlib, socket, subprocess, sys
with socket.create_server(('127.0.0.1', 0)) as free:
    url = 'zmq+tcp://127.0.0.1:%d' % free.getsockname()[1]
command = [sys.executable, '-m', 'hil', 'run', '-', '--out', 'out', '--publish', url]
epochs = 0
with subprocess.Popen(command, stdin=open('log.ubx', 'rb')), contextlib.suppress(hil.HilError):
    for _ in hil.stream(url, timeout_s=5):
        epochs += 1
assert epochs
"""
#: It serves the reference device, and tests it over TCP.
DEVICE = """
import subprocess, sys
command, served = [sys.executable, '-m', 'hil'], ['device', 'tcp://127.0.0.1:0']
with subprocess.Popen([*command, *served], stderr=subprocess.PIPE, text=True) as device:
    try:
        url = device.stderr.readline().split()[-1]
        how = '--pace lock-step --set device.stimulus=open --seeds {seeds} --out out'.split()
        subprocess.run([*command, 'test', 'bad-crc', '--dut', url, *how], check=True)
    finally:
        device.terminate()
"""


class Job(NamedTuple):
    name: str
    #: The arguments of `hil`, or Python. `fields` lists what may stand in braces.
    text: str
    #: It runs at so many of the sizes.
    sizes: int = 3
    #: The release cannot do it.
    is_new: bool = False
    glab: str = ""

    def command(self, hil: Sequence[str], python: str, seconds: int) -> list[str]:
        text = self.text.format(**fields(seconds))
        if self.name.startswith("hil.") or "\n" in text:
            return [python, "-c", f"import hil\n{text}"]
        text, _, source = text.partition(" < ")
        words = [*hil, *shlex.split(text)]
        return ["sh", "-c", f"exec {shlex.join(words)} < {source}"] if source else words


def fields(seconds: int) -> dict[str, int]:
    """A calibration needs 20 minutes of taps. The bench and the RAIM study grow by repeats."""
    repeats = {"seeds": max(seconds // 2000, 1), "users": max(seconds // 800, 2)}
    return {"seconds": seconds, "taps": max(seconds, 1200), **repeats}


JOBS = [
    Job("replay, levels", f"replay {RINEX} {AT} --out out {LEVELS_ONLY}", glab=GLAB),
    Job("replay, terms and report", f"replay {RINEX} {AT} --out out", glab=GLAB_TERMS),
    Job("replay, no position", f"replay {RINEX} --out out"),
    Job("replay, UBX", f"replay log.ubx {AT} --out out"),
    Job("replay, its recording", f"replay live {AT} --out out", is_new=True),
    Job("replay --archive", f"replay --archive {RINEX} {AT} --out out"),
    Job("run, from a pipe", f"run - {AT} --out out < log.ubx"),
    Job("decode, EMS", "decode sbas.ems"),
    Job("decode --summary, UBX", "decode --summary log.ubx"),
    Job("explain", "explain results --at 2025-03-03T00:09:00", is_new=True),
    Job("export, RINEX and EMS", "export log.ubx --out out --format rinex --format ems"),
    Job("export, Parquet", "export results --out out --format parquet"),
    Job("simulate, UBX", f"{SIMULATE} --format ubx --to out/log"),
    Job("calibrate", f"calibrate taps --profile simulated-g3 {AT} --to out/calibration.yaml", 2),
    Job("test", "test bad-crc --dut reference --seeds {seeds} --out out", 2, is_new=True),
    Job("test all", "test all --dut reference --out out", 1),
    Job("device, with its test", DEVICE, 2, is_new=True),
    Job("compare", "compare tested tested", 2, is_new=True),
    Job(
        "study availability, predicted",
        MAP + " --set frequency=single --set udre.model=covariance --set time.duration_s={seconds}",
    ),
    Job(
        "study availability, recorded",
        MAP + " --set recording=gps.nav,sbas.ems --set time.step_s=300 --set time.warm_up_s=300"
        " --set grid.lat_deg=15,75 --set grid.lon_deg=-170,-50",
    ),
    Job("study raim", "study raim --workers 1 --out out --set users={users}"),
    Job("study sqm", "study sqm --workers 1 --out out", 1),
    Job("demo", "demo --out out", 1),
    Job("keys", "keys out/monitor", 1),
    Job("--help", "--help", 1),
    Job("hil.replay", f"hil.replay({RINEX.split()}, position={POSITION})"),
    Job("hil.load", "hil.load('results')", is_new=True),
    Job("hil.decode", "hil.decode('sbas.ems')", is_new=True),
    Job("hil.explain", "hil.explain('results', '2025-03-03T00:09:00')", is_new=True),
    Job("hil.stream, with its run", STREAM, 2, is_new=True),
    Job("hil.run_scenario", "assert hil.run_scenario('bad-crc', 'reference')", 1),
    Job("hil.scenarios", "hil.scenarios()", 1),
]


def real_jobs(logs: Sequence[Path], samples: str | None) -> Iterator[Job]:
    for log in logs:
        path = shlex.quote(str(log.resolve()))
        yield Job(f"replay, {log.name}", f"replay {path} --out out", 1)
        yield Job(f"decode, {log.name}", f"decode {path} --type all", 1)
    if samples:
        yield Job("correlate", f"correlate {samples}", 1)


def record(folder: Path) -> None:
    """Records the log as a live run would have: each epoch's bytes arrive by themselves."""
    data = (folder / "log.ubx").read_bytes()
    (folder / "head.ubx").write_bytes(data[:50_000])
    first = Job("run", "run - --out first < head.ubx")
    cost(first.command(HIL, "", 0), folder)
    real = Recording(folder / "first" / FOLDER)
    recorder = Recorder(folder / "live" / FOLDER, real.sources, real.setup)
    framer, starts = Framer(), [0]
    for at in range(0, len(data), 1 << 20):
        frames = framer.feed(data[at : at + (1 << 20)])
        starts += [each.offset for each in frames if each.id == UbxId.RXM_RAWX]
    for second, (start, end) in enumerate(zip(starts, [*starts[1:], len(data)], strict=True)):
        recorder.write(Arrival(second * SECOND_NS, 0, data[start:end]))
    recorder.close()


def provide(text: str, folder: Path, seconds: int) -> None:
    """Makes the inputs that a command names."""
    words = set(re.findall(r"[\w.]+", text.replace("sbas.ems", "user.obs")))
    if "live" in words and not (folder / "live").exists():
        provide("log.ubx", folder, seconds)
        with ProcessPoolExecutor(1) as pool:  # A job's peak memory is at least this process's.
            pool.submit(record, folder).result()
    for name, making in INPUTS.items():
        if name in words and not (folder / name).exists():
            provide(RINEX if RINEX in making else "", folder, seconds)
            cost(Job(name, making).command(HIL, "", seconds), folder)


def fresh_cost(command: list[str], folder: Path) -> Cost:
    if (out := folder / "out").is_dir():
        shutil.rmtree(out)
    out.unlink(missing_ok=True)
    if any(word.startswith("out/") for word in command):
        out.mkdir()
    return cost(command, folder, keeps_output=False)


def peer_of(job: Job, seconds: int, given: argparse.Namespace) -> tuple[str, list[str]]:
    if job.glab and given.glab:
        return "gLAB", [str(given.glab.resolve()), *job.glab.split()]
    if job.glab and shutil.which("rnx2rtkp"):
        return "rnx2rtkp", RNX2RTKP.split()
    if given.release and not job.is_new:
        hil = given.release.absolute()
        return "release", job.command([str(hil)], str(hil.with_name("python")), seconds)
    return "", []


def measure(job: Job, parent: Path, given: argparse.Namespace) -> str:
    """Returns the job's row. The peer runs at the largest size, in turns with us."""
    sizes_s, ours, theirs = SIZES_S[: min(job.sizes, given.sizes)], [], []
    peer, peer_command = peer_of(job, sizes_s[-1], given)
    for seconds in sizes_s:
        (folder := parent / str(seconds)).mkdir(exist_ok=True)
        (folder / "rtklib.conf").write_text("".join(f"pos1-{o}\n" for o in RTKLIB_OPTIONS))
        provide(job.text, folder, seconds)
        runs = []
        for _ in range(given.runs):
            runs.append(fresh_cost(job.command(HIL, sys.executable, seconds), folder))
            if peer and seconds == sizes_s[-1]:
                provide(RNX2RTKP if peer == "rnx2rtkp" else "", folder, seconds)
                theirs.append(fresh_cost(peer_command, folder))
        ours.append(min(runs))
    cells = [f"{each.wall_s:.1f} / {each.cpu_s:.1f} s, {each.peak_mb:.0f} MB" for each in ours]
    beside = ""
    if theirs:
        best, last = min(theirs), ours[-1]
        beside = f"{best.wall_s / last.wall_s:.1f} / {best.cpu_s / last.cpu_s:.1f} × {peer}"
        if job.glab and len(ours) > 1:
            running_s = (last.wall_s - ours[0].wall_s) / (1 - sizes_s[0] / sizes_s[-1])
            beside += f"; {best.wall_s / running_s:.1f} × with start-up aside"
    if job.name.startswith("study availability"):
        beside += f"; {map_rate(folder, ours[-1]):,.0f} user-epochs a CPU second"
    cells += [""] * (len(SIZES_S) - len(cells))
    return f"| `{job.name}` | {' | '.join(cells)} | {beside.strip('; ')} |"


def map_rate(folder: Path, spent: Cost) -> float:
    summary = json.loads((folder / "out/summary.json").read_text("utf-8"))
    return summary["grid"]["points"] * summary["time"]["epochs"] / spent.cpu_s


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("logs", nargs="*", type=Path)
    parser.add_argument("--samples", help="the arguments of `hil correlate`, with a full path")
    parser.add_argument("--glab", type=Path, help="the program of gLAB 6")
    parser.add_argument("--release", type=Path, help="the `hil` in a release's environment")
    parser.add_argument("--only", default="", help="a pattern for the names of the jobs")
    parser.add_argument("--sizes", type=int, choices=(1, 2, 3), default=3)
    parser.add_argument("--runs", type=int, default=1, help="the quickest of so many counts")
    parser.add_argument("--inputs", type=Path, help="a folder that keeps them for further runs")
    given = parser.parse_args()
    print("Times are by the wall clock / of CPU. Memory is the peak of the largest process.\n")
    print("| Job | Small | Large | Ten times that | Speed beside a peer |\n|---|---|---|---|---|")
    failures = []
    with scratch() as temporary:
        (parent := (given.inputs or temporary).resolve()).mkdir(exist_ok=True)
        for job in [*JOBS, *real_jobs(given.logs, given.samples)]:
            if re.search(given.only, job.name):
                try:
                    print(measure(job, parent, given), flush=True)
                except SystemExit as failure:
                    failures.append(str(failure))
    sys.exit("\n".join(failures) or None)


if __name__ == "__main__":
    main()

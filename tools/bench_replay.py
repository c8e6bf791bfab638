"""`hil replay` beside RTKLIB's rnx2rtkp in SBAS mode: python -m tools.bench_replay [KEY=VALUE...]

Both read the same simulated day at 1 Hz from RINEX, each as a whole process, start-up included. We
also write satellites.csv and the report, and run the monitors. Pairs override the scenario, such
as `signals=L1,L2,L5`. Times are the best of several runs by the wall clock.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

HIL = [sys.executable, "-m", "hil"]
POSITION = "35.393,-97.601,370"
RTKLIB_OPTIONS = """\
pos1-posmode=single
pos1-elmask=5
pos1-navsys=1
pos1-ionoopt=sbas
pos1-tropopt=sbas
pos1-sateph=brdc+sbas
"""
DAY_S = 86_400
RUNS = 3


class Cost(NamedTuple):
    wall_s: float
    cpu_s: float
    peak_mb: float

    def __str__(self) -> str:
        return f"{self.wall_s:.2f} s ({self.cpu_s:.2f} s of CPU), {self.peak_mb:.0f} MB"


def cost(command: list[str], folder: Path) -> Cost:
    start_s = time.perf_counter()
    process = subprocess.Popen(
        command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"failed: {' '.join(command)}")
    cpu_s = usage.ru_utime + usage.ru_stime
    return Cost(time.perf_counter() - start_s, cpu_s, usage.ru_maxrss / 1024)


def simulate(folder: Path, duration_s: int, pairs: list[str]) -> None:
    folder.mkdir()
    settings = [f"--set={pair}" for pair in ("signals=L1", *pairs, f"duration_s={duration_s}")]
    for form, target in (("rinex", "."), ("sbs", "sbas.sbs")):
        command = ["simulate", "nominal-day", "--format", form, "--to", target, "--overwrite"]
        cost([*HIL, *command, *settings], folder)


def replay(folder: Path, *options: str) -> Cost:
    command = [*HIL, "replay", "user.obs", "gps.nav", "sbas.ems", "--out", "out", "--overwrite"]
    return min(cost([*command, *options], folder) for _ in range(RUNS))


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        day, tenth = Path(name, "day"), Path(name, "tenth")
        simulate(day, DAY_S, sys.argv[1:])
        simulate(tenth, DAY_S // 10, sys.argv[1:])
        (day / "conf").write_text(RTKLIB_OPTIONS)
        command = ["rnx2rtkp", "-k", "conf", "-o", "fixes", "user.obs", "gps.nav", "sbas.sbs"]
        peer = min(cost(command, day) for _ in range(RUNS))
        fixes = sum(line[0] != "%" for line in (day / "fixes").read_text().splitlines())
        print(f"rnx2rtkp, {fixes} fixes: {peer}")
        for label, options in {
            "hil replay, known position": ["--position", POSITION],
            "hil replay, no position": [],
            "hil replay, no satellites.csv": [
                "--position",
                POSITION,
                "--set=output.satellites=false",
            ],
        }.items():
            ours = replay(day, *options)
            print(f"{label}: {ours}; {peer.wall_s / ours.wall_s:.1f} x rnx2rtkp")
        print(f"hil replay, a tenth of the day: {replay(tenth, '--position', POSITION)}")
        print(f"hil --help: {min(cost([*HIL, '--help'], day) for _ in range(RUNS))}")


if __name__ == "__main__":
    main()

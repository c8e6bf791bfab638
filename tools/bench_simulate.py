"""The simulator as a whole process, to files: a receiver-day, and the network.

python -m tools.bench_simulate
"""

import os
import sys
import tempfile
import time
from pathlib import Path

from hil.simulator.scenario import load_scenario

FORMATS = ("ubx", "sbf", "novatel", "open", "rinex")


def measure(scenario: str, form: str) -> str:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "hil", "simulate", scenario, "--format", form]
        quiet = [(os.POSIX_SPAWN_OPEN, 2, os.devnull, os.O_WRONLY, 0)]
        start_s = time.perf_counter()
        pid = os.posix_spawn(command[0], [*command, "--to", folder], os.environ, file_actions=quiet)
        _, status, usage = os.wait4(pid, 0)
        wall_s = time.perf_counter() - start_s
        if status:
            raise SystemExit(f"failed: {' '.join(command)}")
        size_mb = sum(path.stat().st_size for path in Path(folder).iterdir()) / 1e6
    speed = load_scenario(scenario).scenario.duration_s / wall_s
    return (
        f"{scenario:12}{form:8}{wall_s:6.1f} s wall {usage.ru_utime + usage.ru_stime:6.1f} s CPU "
        f"{speed:7,.0f} x real time {size_mb:5.0f} MB out {usage.ru_maxrss / 1e3:5.0f} MB peak"
    )


if __name__ == "__main__":
    for name in ("nominal-day", "network"):
        for each in FORMATS:
            print(measure(name, each), flush=True)

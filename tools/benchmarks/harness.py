"""What the benchmarks share: timing a call, measuring a whole process, and a live `hil run`."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

HIL = [sys.executable, "-m", "hil"]


class Cost(NamedTuple):
    wall_s: float
    cpu_s: float
    peak_mb: float
    output: str = ""

    def __str__(self) -> str:
        return f"{self.wall_s:.2f} s ({self.cpu_s:.2f} s of CPU), {self.peak_mb:.0f} MB"


def cost(command: Sequence[str], folder: Path, keeps_output: bool = True) -> Cost:
    """Runs a command in a folder. One that fails ends the benchmark, with its own message.

    Its peak memory is at least this process's own, so a long output should not be kept.
    """
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile() as errors:
        start_s = time.perf_counter()
        streams = {"stdin": subprocess.DEVNULL, "stdout": output, "stderr": errors}
        process = subprocess.Popen(command, cwd=folder, **streams)
        _, status, usage = os.wait4(process.pid, 0)
        wall_s = time.perf_counter() - start_s
        process.returncode = os.waitstatus_to_exitcode(status)
        output.seek(0)
        errors.seek(0)
        if process.returncode:
            said = errors.read().decode(errors="replace")[-2000:]
            raise SystemExit(f"This failed: {' '.join(command)}\n{said}")
        printed = output.read() if keeps_output else ""
        return Cost(wall_s, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024, printed)


def timed(function: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    """Returns the CPU seconds of a call, and its result."""
    start_s = time.process_time()
    result = function(*arguments)
    return time.process_time() - start_s, result


def cpu_s(function: Callable[..., Any], *arguments: Any, runs: int = 1) -> float:
    """Returns the CPU seconds of the fastest of some calls."""
    return min(timed(function, *arguments)[0] for _ in range(runs))


@contextmanager
def scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="hil-benchmark-") as name:
        yield Path(name)


@contextmanager
def live_run(
    arguments: Sequence[str], folder: Path, is_ready: Callable[[], Any], hil: Sequence[str] = HIL
) -> Iterator[int]:
    """Keeps `hil run` going in a folder, and yields its process ID once it is ready."""
    with (
        (folder / "log").open("wb") as log,
        subprocess.Popen([*hil, "run", *arguments], cwd=folder, stdout=log, stderr=log) as run,
    ):
        try:
            if not is_ready():
                raise SystemExit(f"hil run did not start.\n{(folder / 'log').read_text()}")
            yield run.pid
        finally:
            run.terminate()


def _family(pid: int) -> list[list[str]]:
    """Returns the fields of Linux's `stat`, from the state on, of a process and its children."""
    found = []
    for path in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            fields = path.read_text().rpartition(")")[2].split()
            if str(pid) in (path.parent.name, fields[1]):
                found.append(fields)
    return found


def usage(pid: int) -> tuple[float, float]:
    """Returns the CPU seconds and the resident megabytes of a run with all its processes."""
    processes = _family(pid)
    ticks = sum(int(each) for fields in processes for each in fields[11:15])
    pages = sum(int(fields[21]) for fields in processes)
    return ticks / os.sysconf("SC_CLK_TCK"), pages * os.sysconf("SC_PAGE_SIZE") / 1e6


def percentiles(latencies_ms: Sequence[float] | np.ndarray) -> str:
    median, p90, p99, most = np.percentile(latencies_ms, [50, 90, 99, 100], method="higher")
    return f"median {median:.1f}, p90 {p90:.1f}, p99 {p99:.1f}, max {most:.1f}"


def against_goal(latencies_ms: Sequence[float] | np.ndarray, goal_ms: float) -> str:
    """The goal is for the 99th percentile."""
    is_met = np.percentile(latencies_ms, 99, method="higher") < goal_ms
    return f"{percentiles(latencies_ms)} ms: {'met' if is_met else 'MISSED'}"

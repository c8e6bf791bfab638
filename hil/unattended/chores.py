"""What a long run does now and then: rotate, delete, write its summary, and look at the disk.

All that can take long happens in one thread beside the monitor.
"""

import shutil
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from drivers.recording.writer import HOUR_NS, Recorder
from hil.live.core import Core
from hil.live.station import Plan
from hil.output.folder import WriteError
from hil.unattended.retention import Limits, sweep

#: The first summary comes this soon, so that a new user need not wait to see one.
FIRST_SUMMARY_S = 60.0
DISK_LOOK_S = 600.0
LOW_DISK_BYTES = 500e6
_UNFINISHED = (
    "This was written while the run went on, and covers it up to its last epoch here. If the run "
    "has ended, it was killed: replay its folder for the rest."
)

#: By the name of an alert: what is wrong, or nothing.
Troubles = dict[str, str]


class Chores:
    def __init__(self, plan: Plan, core: Core, recorder: Recorder, out: Path, home: Path) -> None:
        self._plan, self._core, self._recorder = plan, core, recorder
        self._out, self._home = out, home
        self._part_bytes = plan.live.part_bytes(len(plan.setup.sources))
        self._hour = time.time_ns() // HOUR_NS
        self._summary_due_s = time.monotonic() + min(plan.live.summary_s, FIRST_SUMMARY_S)
        self._disk_due_s, self._parts_seen = 0.0, (0, 0)
        self._is_low = False
        self._worker = ThreadPoolExecutor(1, "chores")
        self._jobs: dict[str, Future[Troubles]] = {}

    def rotate(self) -> None:
        """Between two blocks. Raises `WriteError`."""
        live, folder = self._plan.live, self._core.session.folder
        if folder and live.rotates_results:
            hour, self._hour = self._hour, time.time_ns() // HOUR_NS
            is_new_hour = live.rotate_hourly and hour != self._hour
            if folder.has_epochs and (is_new_hour or folder.largest_bytes >= self._part_bytes):
                folder.rotate()

    def look(self, now_s: float, warnings: Callable[[], list[str]]) -> Troubles:
        """Start what is due. Returns what the jobs that have ended found."""
        troubles: Troubles = {}
        for name in [name for name, job in self._jobs.items() if job.done()]:
            job = self._jobs.pop(name)
            # Whatever a chore trips over, the monitor goes on.
            error = job.exception()
            told = str(error) if isinstance(error, WriteError | OSError) else repr(error)
            troubles |= {name: told} if error else job.result()

        folder = self._core.session.folder
        parts = self._recorder.parts_begun, folder.parts if folder else 0
        is_due = now_s >= self._disk_due_s or parts != self._parts_seen
        if is_due and "retention_failed" not in self._jobs:
            self._disk_due_s, self._parts_seen = now_s + DISK_LOOK_S, parts
            self._jobs["retention_failed"] = self._worker.submit(self._tend_disk)
        if now_s >= self._summary_due_s and "summary_not_written" not in self._jobs:
            self._summary_due_s = now_s + self._plan.live.summary_s
            write = self._core.interim([_UNFINISHED, *warnings()])
            self._jobs["summary_not_written"] = self._worker.submit(_write_summary, write)
        return troubles

    def _tend_disk(self) -> Troubles:
        live, trouble = self._plan.live, ""
        if live.has_limit:
            limits = Limits(live.keep_days, live.keep_gb)
            trouble = sweep(self._out, self._home, self._plan.origin, limits, time.time())
        free_bytes = shutil.disk_usage(self._out).free
        self._is_low = free_bytes < LOW_DISK_BYTES * (1 + self._is_low)
        low = (
            f"{self._out}: only {free_bytes / 1e6:.0f} MB are free. Make room, or set live.keep_gb."
        )
        return {"retention_failed": trouble, "disk_nearly_full": low * self._is_low}

    def close(self) -> None:
        """Waits, so that no older summary lands on the last one."""
        self._worker.shutdown()


def _write_summary(write: Callable[[], None]) -> Troubles:
    write()
    return {"summary_not_written": ""}

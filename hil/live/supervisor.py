"""Supervises a long run: keeps its alerts current, and does its housekeeping."""

import math
import shutil
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from drivers.recording import HOUR_NS, Recorder
from hil.config.station import RunPlan
from hil.garbage import give_memory_back
from hil.live.alerts import START_UP_S, Alerts, Syslog
from hil.live.inbox import Inbox
from hil.live.retention import Retention
from hil.live.status import Fields
from hil.live.watchdog import SourceHealth
from hil.overwriting import WriteError
from hil.run.core import Core
from hil.run.totals import InputNotes

#: The first summary comes this soon, so that a new user need not wait to see one.
FIRST_SUMMARY_S = 60.0
#: The notes on a network's sources take 10 ms. They wait this long for an epoch to end, so that
#: they are in no epoch's way.
_EPOCH_WAIT_S = 1.0
DISK_LOOK_S = 600.0
LOW_DISK_BYTES = 500e6
_UNFINISHED = (
    "This was written while the run went on, and covers it up to its last epoch here. If the run "
    "has ended, it was killed: replay its folder for the rest."
)

#: By the name of an alert: what is wrong, or nothing.
Troubles = dict[str, str]


class Housekeeping:
    """Rotates and deletes files and writes summaries. Slow jobs run in a thread of their own."""

    def __init__(
        self, plan: RunPlan, core: Core, recorder: Recorder, out: Path, home: Path
    ) -> None:
        self._plan, self._core, self._recorder = plan, core, recorder
        self._out, self._start_s = out, time.monotonic()
        self._retention = Retention(out, home, plan.origin, plan.live.keep_days, plan.live.keep_gb)
        self._part_bytes = plan.live.part_bytes(len(plan.setup.sources))
        self._hour = time.time_ns() // HOUR_NS
        self._summary_due_s = time.monotonic() + min(plan.live.summary_s, FIRST_SUMMARY_S)
        self._disk_due_s, self._parts_seen = 0.0, (0, 0)
        self._is_low, self._closed_ns = False, core.closed_ns
        self._worker = ThreadPoolExecutor(1, "housekeeping")
        self._jobs: dict[str, Future[Troubles]] = {}

    def rotate(self) -> None:
        """Rotates the results if that is due. Call it between blocks. Raises `WriteError`."""
        live, folder = self._plan.live, self._core.session.folder
        if folder and live.rotates_results:
            hour, self._hour = self._hour, time.time_ns() // HOUR_NS
            is_new_hour = live.rotate_hourly and hour != self._hour
            if folder.has_epochs and (is_new_hour or folder.largest_bytes >= self._part_bytes):
                folder.rotate()

    def look(self, now_s: float, warnings: Callable[[], list[str]]) -> Troubles:
        """Starts the jobs that are due, and returns what those that have ended found."""
        troubles: Troubles = {}
        for name in [name for name, job in self._jobs.items() if job.done()]:
            job = self._jobs.pop(name)
            # Whatever a job trips over, the monitor goes on.
            error = job.exception()
            told = str(error) if isinstance(error, WriteError | OSError) else repr(error)
            troubles |= {name: told} if error else job.result()

        folder = self._core.session.folder
        parts = self._recorder.parts_begun, folder.parts if folder else 0
        is_due = now_s >= self._disk_due_s or parts != self._parts_seen
        if is_due and "retention_failed" not in self._jobs:
            self._disk_due_s, self._parts_seen = now_s + DISK_LOOK_S, parts
            self._jobs["retention_failed"] = self._worker.submit(self._tend_disk)
        closed_ns, self._closed_ns = self._closed_ns, self._core.closed_ns
        due_s = self._summary_due_s + (_EPOCH_WAIT_S if closed_ns == self._closed_ns else 0)
        if now_s >= due_s and "summary_not_written" not in self._jobs:
            self._summary_due_s = now_s + self._plan.live.summary_s
            notes = self._core.input_notes([_UNFINISHED, *warnings()])
            self._jobs["summary_not_written"] = self._worker.submit(self._write_summary, notes)
        return troubles

    def _write_summary(self, notes: InputNotes) -> Troubles:
        self._core.session.write_interim(notes)
        give_memory_back()
        return {"summary_not_written": ""}

    def _tend_disk(self) -> Troubles:
        live, trouble = self._plan.live, ""
        if live.has_limit:
            trouble = self._retention.sweep(time.time(), time.monotonic() - self._start_s)
        free_bytes = shutil.disk_usage(self._out).free
        self._is_low = free_bytes < LOW_DISK_BYTES * (1 + self._is_low)
        low = (
            f"{self._out}: only {free_bytes / 1e6:.0f} MB are free. Make room, or set live.keep_gb."
        )
        return {"retention_failed": trouble, "disk_nearly_full": low if self._is_low else ""}

    def close(self) -> None:
        """Waits for the jobs, so that no older summary replaces the last one."""
        self._worker.shutdown()


#: A disk that stays full is mentioned again after this long.
_REMINDER_S = 60.0


class Supervisor:
    """Keeps alerts current. It reports through the inbox, so the replay has the same events."""

    def __init__(
        self,
        core: Core,
        inbox: Inbox,
        alerts: Alerts,
        housekeeping: Housekeeping,
        syslog: Syslog | None,
    ) -> None:
        self._core, self._inbox, self._alerts = core, inbox, alerts
        self._housekeeping, self._syslog = housekeeping, syslog
        self._told: set[str] = set()
        self._first_look_s = math.inf
        #: When a failure to write results was last told, and how many blocks were written by then.
        self._failed_s: float | None = None
        self._blocks_at_failure = 0

    @property
    def has_lost_results(self) -> bool:
        return self._failed_s is not None

    def meet_write_error(self, error: WriteError, now_s: float) -> None:
        detail = f"{error} Monitoring goes on, but the files miss results. Make room on the disk."
        self._alerts.note("results_not_written", detail)
        self._blocks_at_failure = self._blocks_written()
        if self._failed_s is None or now_s - self._failed_s >= _REMINDER_S:
            self._failed_s = now_s
            self._inbox.put_notice(None, "results_not_written", detail)

    def _blocks_written(self) -> int:
        folder = self._core.session.folder
        return folder.blocks_written if folder else 0

    def look(
        self,
        pulses: Sequence[SourceHealth],
        status: Fields,
        now_s: float,
        warnings: Callable[[], list[str]],
    ) -> None:
        """Updates the alerts and does the housekeeping. Call it between blocks, twice a second."""
        for pulse in pulses:
            source = pulse.feed.source
            receiver = -1 if source.receiver is None else source.receiver
            self._alerts.note("source_silent", _absence(pulse), source.name, receiver)
        self._first_look_s = min(self._first_look_s, now_s)
        for receiver, station in enumerate(status["stations"]):
            if station["age_s"] is not None and station["epoch"] is None:
                self._alerts.note_stale(receiver, f"no epoch for {station['age_s']:.0f} s")
            elif station["age_s"] is None and now_s - self._first_look_s > START_UP_S:
                self._alerts.note_stale(receiver, f"no epoch yet, after {START_UP_S} s")
        # A small block may fit where a larger one did not, so one success proves little.
        if self._blocks_written() > self._blocks_at_failure + 1:
            self._alerts.note("results_not_written", "")
        try:
            self._housekeeping.rotate()
        except WriteError as error:
            self.meet_write_error(error, now_s)
        for name, trouble in self._housekeeping.look(now_s, warnings).items():
            self._alerts.note(name, trouble)
            self._tell(name, trouble)
        if self._syslog:
            self._tell("syslog_failed", self._syslog.trouble)

    def _tell(self, kind: str, trouble: str) -> None:
        if not trouble:
            self._told.discard(kind)
        elif kind not in self._told:
            self._told.add(kind)
            self._inbox.put_notice(None, kind, trouble)


def _absence(pulse: SourceHealth) -> str:
    """Says why a source gives no data. A file of navigation data may end; a receiver may not."""
    feed = pulse.feed
    if feed.is_behind:
        return feed.stoppage
    if feed.has_ended:
        return feed.refusal or ("its input ended" if feed.measures else "")
    return f"no data; its link is {pulse.link}" if pulse.is_silent else ""

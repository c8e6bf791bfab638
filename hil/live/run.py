"""The run loop: sources fill the inbox, the core empties it, and the outputs show the results."""

import math
import time
from collections.abc import Sequence
from contextlib import ExitStack, closing
from itertools import count
from pathlib import Path
from threading import Event
from typing import Any, Protocol

from drivers.recording.entries import Entry
from drivers.recording.journal import FOLDER, stored_files
from drivers.recording.writer import Recorder
from drivers.transports.link import LinkError
from hil.errors import HilError
from hil.live.core import Core
from hil.live.inbox import Inbox
from hil.live.source import Source
from hil.live.station import Plan
from hil.live.status import Fields, Latest
from hil.live.warm_up import short_collections, warm_up
from hil.live.watch import Watch
from hil.output.folder import WriteError, refuse_existing
from hil.session import Sink

_LOOK_S = 0.05
_STATUS_S = 0.5
#: A disk that stays full is mentioned again after this long.
_REMINDER_S = 60.0


class Output(Sink, Protocol):
    def show(self, status: Fields) -> None:
        """Twice a second, also when nothing comes."""


def fresh_folder(parent: Path) -> Path:
    """Made at once, so that two runs started together cannot choose the same."""
    stem = time.strftime("run-%Y%m%d-%H%M%S")
    for number in count(1):
        path = parent / (stem if number == 1 else f"{stem}-{number}")
        try:
            parent.mkdir(parents=True, exist_ok=True)
            if not path.exists():
                path.mkdir()
                break
        except OSError as error:
            if not path.exists():
                raise HilError(f"{path}: {error.strerror}. Give --out a folder.") from None
    return path


def refuse_earlier_run(out: Path, overwrite: bool) -> None:
    refuse_existing(out, overwrite)
    if stored_files(out / FOLDER) and not overwrite:
        raise HilError(
            f"{out} already holds a recording. Choose another --out, or add --overwrite."
        )


def open_sources(plan: Plan, stack: ExitStack, wait: bool) -> list[Source]:
    """A source that cannot be opened is tried again and again, unless no source can be."""
    sources, errors = [], []
    for index, (address, configure) in enumerate(plan.connections):
        source = Source(index, address, plan.setup.sources[index].profile, configure)
        sources.append(stack.enter_context(closing(source)))
        try:
            source.open_now()
        except LinkError as error:
            errors.append(str(error))
    if len(errors) == len(sources) and not wait:
        raise HilError("\n".join([*errors, "To keep trying until it opens, add --wait."]))
    return sources


class LiveRun:
    def __init__(
        self, plan: Plan, sources: Sequence[Source], out: Path, outputs: Sequence[Output]
    ) -> None:
        """Replaces whatever run is in `out`."""
        self._plan, self._sources, self._outputs = plan, sources, outputs
        self._latest = Latest([receiver.name for receiver in plan.setup.receivers])
        self._write_failed_s = -math.inf
        self._core = Core(plan.setup, out, True, [*outputs, self._latest], self._meet_write_error)
        for path in stored_files(out / FOLDER):
            path.unlink()
        self._recorder = Recorder(
            out / FOLDER,
            [source.name for source in plan.setup.sources],
            plan.setup.model_dump(mode="json", exclude_none=True),
            rotate_bytes=round(plan.live.rotate_mb * 1e6),
            rotate_hourly=plan.live.rotate_hourly,
        )
        self._inbox = Inbox(self._recorder)

    def run(self, stop: Event, duration_s: float = math.inf) -> dict[str, Any]:
        """Until the stop, the duration or the end of every source. Returns the summary."""
        start_s = time.monotonic()
        watch = Watch(self._core, self._inbox, self._plan.live.deadline_s, start_s)
        with closing(self._core):
            try:
                for source in self._sources:
                    source.start(self._inbox)
                profiles = [source.profile for source in self._plan.setup.sources]
                has_samples = any(each.address.kind == "samples" for each in self._plan.connections)
                settings = self._plan.setup.settings
                warm_up(
                    has_samples or any(each and each.correlators for each in profiles),
                    settings.user.service == "dfmc" or settings.dual.levels == "always",
                )
                with short_collections():
                    self._loop(watch, stop, start_s + duration_s)
            finally:
                entries = self._stop_sources()
            self._core.take_all(entries)
            summary = self._core.finish(self._warnings())
        self._show(watch)
        if all(feed.refusal for feed in self._core.feeds):
            raise HilError("\n".join(summary["warnings"]))
        return summary

    def _loop(self, watch: Watch, stop: Event, end_s: float) -> None:
        shown_s = -math.inf
        while not (stop.is_set() or all(feed.has_ended for feed in self._core.feeds)):
            if (now_s := time.monotonic()) >= end_s:
                return
            entries = self._inbox.take(min(_LOOK_S, max(watch.next_deadline_s - now_s, 0)))
            taken_s = time.monotonic()
            self._core.take_all(entries)
            watch.look(entries, taken_s)
            self._core.flush()
            if taken_s - shown_s >= _STATUS_S:
                shown_s = taken_s
                self._show(watch)

    def _stop_sources(self) -> list[Entry]:
        """Returns what they had read by then: it is recorded, so it must be computed too."""
        self._inbox.stop_waiting()
        for source in self._sources:
            source.request_stop()
        for source in self._sources:
            source.close()
        return self._inbox.close()

    def _show(self, watch: Watch) -> None:
        status = self._latest.status(watch.pulses, self._core.lacks())
        for output in self._outputs:
            output.show(status)

    def _meet_write_error(self, error: WriteError) -> None:
        if time.monotonic() - self._write_failed_s >= _REMINDER_S:
            self._write_failed_s = time.monotonic()
            detail = (
                f"{error} Monitoring goes on, but the files miss results. Make room on the disk."
            )
            self._inbox.put_notice(None, "results_not_written", detail)

    def _warnings(self) -> list[str]:
        warnings = []
        if lost := self._recorder.unrecorded_bytes:
            warnings.append(f"{lost:,} bytes could not be recorded, so a replay will differ.")
        if self._write_failed_s > -math.inf:
            warnings.append("Some results could not be written, and are missing from the files.")
        return warnings

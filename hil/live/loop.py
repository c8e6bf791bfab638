"""Runs the live loop: sources fill the inbox, the core empties it, and the outputs follow."""

import math
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from threading import Event
from typing import Protocol

import numpy as np

from drivers.recording import FOLDER, NAVIGATION, Entry, Recorder
from drivers.samples.recognition import SAMPLES
from drivers.transports.link import LinkError
from drivers.vendors.stream import ReceiverDecoder
from hil.config.settings import Settings
from hil.config.setup import Setup
from hil.config.station import RunPlan
from hil.errors import HilError
from hil.garbage import short_collections
from hil.live.alerts import Alerts, Syslog
from hil.live.inbox import Inbox, SharedReader
from hil.live.restart import inheritance, marked
from hil.live.sources import LiveSource
from hil.live.status import Fields, LatestResults, epoch_texts
from hil.live.supervisor import Housekeeping, Supervisor
from hil.live.watchdog import Watchdog
from hil.output.summary import Summary
from hil.overwriting import Outputs, WriteError
from hil.run.core import Core
from hil.run.resumption import NavigationCache, Resumption, decoded
from hil.run.session import Session, Sink
from monitor.gnss.gpstime import WEEK_NS, from_unix
from monitor.gnss.records import Epochs, Measurements, Receiver, Records, Taps
from monitor.gnss.signals import Signal
from monitor.sbas.services import service_of
from monitor.settings import DualSettings
from monitor.user.protection_levels import SERVICE_LABELS, Service


def warm_up(with_taps: bool = False, with_l5: bool = False) -> None:
    """Sends one made-up epoch through a session that is thrown away.

    Receivers with taps are reference receivers, which as a rule have L5 too.
    """
    ReceiverDecoder().finish()
    time_ns = np.array([WEEK_NS])
    rows = Measurements(time_ns, np.array([1]), np.array([Signal.L1C]), np.array([2e7]))
    taps = Taps(time_ns, rows.sat, rows.signal, np.zeros(1), np.ones(1)) if with_taps else Taps()
    records = Records(Epochs(time_ns), rows, taps=taps)
    settings = Settings(dual=DualSettings(levels="always" if with_l5 or with_taps else "auto"))
    results = Session(settings, [Receiver("")]).advance(records, WEEK_NS)
    epoch_texts(results, [""])


#: A request to stop is noticed within this time.
_LOOK_S = 0.2
_STATUS_S = 0.5
#: The status comes this much sooner to follow an epoch, so that it is never in the next one's way.
_EARLY_S = 0.15


class Output(Sink, Protocol):
    def show(self, status: Fields) -> None:
        """Takes the status, which comes twice a second even when no data does."""


def open_sources(plan: RunPlan, stack: ExitStack, wait: bool) -> list[LiveSource]:
    """Opens the sources. One that fails is tried again later, unless all of them fail."""
    sources, errors = [], []
    for index, (address, configure) in enumerate(plan.connections):
        source = LiveSource(index, address, plan.setup.sources[index].profile, configure)
        sources.append(stack.enter_context(closing(source)))
        try:
            source.open_now()
        except LinkError as error:
            errors.append(str(error))
    if len(errors) == len(sources) and not wait:
        raise HilError("\n".join([*errors, "To keep trying until it opens, add --wait."]))
    return sources


def _dated(setup: Setup) -> Setup:
    """The time goes into the recording, so that a replay in later years gives the same."""
    now = {"near_ns": max(from_unix(time.time_ns()), 0)}
    sources = tuple(each.model_copy(update=now) for each in setup.sources)
    return setup.model_copy(update={"sources": sources})


class LiveRun:
    def __init__(
        self,
        plan: RunPlan,
        sources: Sequence[LiveSource],
        out: Path,
        outputs: Sequence[Output],
        *,
        home: Path | None = None,
        alerted: Sequence[Callable[[Fields], None]] = (),
        syslog: Syslog | None = None,
        files: Outputs | None = None,
    ) -> None:
        """`files` has claimed `out`, unless that is empty. Earlier runs are under `home`."""
        self._plan, self._sources, self._out, self._outputs = plan, sources, out, outputs
        setup, live, home = _dated(plan.setup), plan.live, home or out
        names = [receiver.name for receiver in setup.receivers]
        self._inherited = inheritance(plan, out, home)
        held = decoded(self._inherited.data)
        self._cache = NavigationCache(out / FOLDER / NAVIGATION, held)
        self._latest = LatestResults(names)
        least = Service(SERVICE_LABELS.tolist().index(live.alert_below))
        listeners = [*alerted, *([syslog.alert] if syslog else [])]
        self._alerts = Alerts(names, least, listeners, service_of(setup.settings).ionosphere_free)
        sinks: list[Sink] = [*outputs, self._alerts, self._latest]
        resumption = Resumption(setup.settings, held, self._cache)
        self._files = files or Outputs()
        self._files.make_room()
        self._core = Core(setup, out, sinks, self._meet_write_error, resumption, is_live=True)
        self._recorder = Recorder(
            out / FOLDER,
            [source.name for source in setup.sources],
            setup.model_dump(mode="json", exclude_none=True),
            rotate_bytes=live.part_bytes(len(setup.sources)),
            rotate_hourly=live.rotate_hourly,
            resumed=self._inherited.data,
        )
        self._inbox = Inbox(self._recorder)
        self._housekeeping = Housekeeping(plan, self._core, self._recorder, out, home)
        self._supervisor = Supervisor(
            self._core, self._inbox, self._alerts, self._housekeeping, syslog
        )

    def run(self, stop: Event, duration_s: float = math.inf) -> Summary:
        """Runs until the stop, the duration or the end of every source. Returns the summary."""
        start_s = time.monotonic()
        watch = Watchdog(self._core, self._inbox, self._plan.live.deadline_s, start_s)
        with marked(self._out, self._inherited.mark), closing(self._core):
            try:
                if trouble := self._inherited.trouble:
                    self._inbox.put_notice(
                        None, "not_resumed", f"{trouble}, so nothing is reloaded"
                    )
                shared = SharedReader(self._inbox)
                for source in self._sources:
                    source.start(self._inbox, shared)
                profiles = [source.profile for source in self._plan.setup.sources]
                has_samples = any(
                    each.address.transport is SAMPLES for each in self._plan.connections
                )
                settings = self._plan.setup.settings
                warm_up(
                    has_samples or any(each and each.correlators for each in profiles),
                    service_of(settings).ionosphere_free or settings.dual.levels == "always",
                )
                with short_collections():
                    self._loop(watch, stop, start_s + duration_s)
            finally:
                entries = self._stop_sources()
                self._housekeeping.close()
            self._core.take_all(entries)
            summary = self._core.finish(self._warnings())
            self._cache.save()
        self._give_up_earlier_run()
        self._show(self._status(watch))
        if all(feed.refusal for feed in self._core.feeds):
            raise HilError("\n".join(summary["warnings"]))
        if self._files.can_restore:
            raise HilError(f"No data arrived, so the earlier run in {self._out} is kept.")
        return summary

    def _give_up_earlier_run(self) -> None:
        """The run that `--overwrite` replaces is deleted once a source has given data."""
        if self._files.can_restore and any(feed.progress for feed in self._core.feeds):
            self._files.commit()

    def _loop(self, watch: Watchdog, stop: Event, end_s: float) -> None:
        shown_s = -math.inf
        while not (stop.is_set() or all(feed.has_ended for feed in self._core.feeds)):
            if (now_s := time.monotonic()) >= end_s:
                return
            due_s = min(watch.next_look_s, shown_s + _STATUS_S)
            entries = self._inbox.take(min(_LOOK_S, max(min(due_s, end_s) - now_s, 0)))
            taken_s = time.monotonic()
            if not entries and taken_s < due_s:
                continue
            closed_ns = self._core.closed_ns
            self._core.take_all(entries)
            watch.look(entries, taken_s)
            self._core.flush()
            self._cache.save()
            self._give_up_earlier_run()
            early_s = _EARLY_S if self._core.closed_ns > closed_ns else 0
            if taken_s - shown_s >= _STATUS_S - early_s:
                shown_s = taken_s
                status = self._status(watch)
                self._supervisor.look(watch.pulses, status, taken_s, self._warnings)
                self._show(status)

    def _stop_sources(self) -> list[Entry]:
        """Stops the sources. What they had read is recorded, so it is returned to be computed."""
        self._inbox.stop_waiting()
        for source in self._sources:
            source.request_stop()
        for source in self._sources:
            source.close()
        return self._inbox.close()

    def _status(self, watch: Watchdog) -> Fields:
        return self._latest.status(watch.pulses, self._core.lacks())

    def _show(self, status: Fields) -> None:
        status["alerts"] = self._alerts.active
        for output in self._outputs:
            output.show(status)

    def _meet_write_error(self, error: WriteError) -> None:
        self._supervisor.meet_write_error(error, time.monotonic())

    def _warnings(self) -> list[str]:
        warnings = []
        if lost := self._recorder.unrecorded_bytes:
            warnings.append(f"{lost:,} bytes could not be recorded, so a replay will differ.")
        if self._supervisor.has_lost_results:
            warnings.append("Some results could not be written, and are missing from the files.")
        return warnings

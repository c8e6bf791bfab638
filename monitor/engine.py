"""The engine: blocks of records in, results out, for live runs and replays alike."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from monitor import events
from monitor.checks import CheckEvents, Memory
from monitor.events import Assumptions
from monitor.gnss import gpstime
from monitor.gnss.constants import L1_WAVELENGTH_M
from monitor.gnss.ephemeris import EphemerisStore
from monitor.gnss.geodesy import Places, to_ecef
from monitor.gnss.gpstime import LONG_AGO_NS, SECOND_NS
from monitor.gnss.records import (
    Epochs,
    Measurements,
    Observations,
    Receiver,
    Records,
    SbasFrames,
)
from monitor.gnss.signals import SAT_LIMIT, is_l1_code
from monitor.gnss.table import Bools, Ints, differs_from_previous
from monitor.gnss.trajectory import ReferenceTrajectory
from monitor.intake import IdealClock
from monitor.monitors import contract
from monitor.monitors.contract import Monitor, MonitorInput, RunContext
from monitor.reasons import Reason
from monitor.results import Cause, EpochResults, Event, Results, Solution
from monitor.sbas.geo import Geo
from monitor.sbas.log import BroadcastLog
from monitor.sbas.messages import Messages
from monitor.sbas.services import service_of
from monitor.settings import EngineSettings
from monitor.statistics.availability import GAP_STEPS
from monitor.user.causes import LossFinder, describe
from monitor.user.geometry import (
    GEO_IN_USE,
    LONGEST_CODE_M,
    EpochGeometry,
    clock_offsets_ns,
    ideal_observations,
    measured_observations,
    rough_positions_m,
)
from monitor.user.ionosphere_free import Combination
from monitor.user.protection_levels import Service
from monitor.user.smoothing import Smoother
from monitor.user.solution import GeoChoice, User

_NO_FRAMES = SbasFrames()
_NOWHERE_M = np.empty((0, 3))
_NO_GEOMETRY = EpochGeometry(
    Epochs(), np.empty(0, bool), _NOWHERE_M, Places.at(_NOWHERE_M), Observations()
)


class EpochEvents:
    """Finds the changes of each receiver's service and GEO, and the gaps in its measurements."""

    def __init__(self, receivers: int) -> None:
        self._service, self._geo = Memory(receivers, -1), Memory(receivers, 0)
        self._time, self._step = Memory(receivers, LONG_AGO_NS), Memory(receivers, 0)

    def find(
        self, epochs: EpochResults, causes_at: Callable[[int], tuple[Cause, ...]]
    ) -> Iterator[Event]:
        receiver = epochs.receiver

        def event(row: np.integer, kind: str, detail: str, sat: int = 0) -> Event:
            return Event(int(epochs.time_ns[row]), kind, sat, int(receiver[row]), detail)

        before = self._service.previous(receiver, epochs.service)
        for row in np.flatnonzero(before != epochs.service):
            detail = Service(epochs.service[row]).label
            detail += f" ({limit})" if (limit := Reason(epochs.limited_by[row]).label) else ""
            detail += f", was {Service(before[row]).label}" if before[row] >= 0 else ""
            is_loss = epochs.service[row] < (before[row] if before[row] >= 0 else Service.LPV_200)
            causes = causes_at(int(row)) if is_loss else ()
            detail += f": {describe(causes[0])}" if causes and before[row] >= 0 else ""
            yield event(row, "service_change", detail)._replace(causes=causes)

        before = self._geo.previous(receiver, epochs.geo)
        for row in np.flatnonzero(before != epochs.geo):
            detail = f"using GEO {epochs.geo[row]}" + (
                f", was {before[row]}" if before[row] else ""
            )
            yield event(row, "geo_change", detail, int(epochs.geo[row]))

        before = self._time.previous(receiver, epochs.time_ns)
        step_ns = np.where(before == LONG_AGO_NS, 0, epochs.time_ns - before)
        usual_ns = self._step.previous(receiver, step_ns)
        for row in np.flatnonzero((usual_ns > 0) & (step_ns > GAP_STEPS * usual_ns)):
            yield event(row, "epoch_gap", f"no epoch for {gpstime.seconds(step_ns[row]):.1f} s")


def _begins_epoch(rows: Epochs | Measurements) -> Bools:
    return differs_from_previous(rows.time_ns) | differs_from_previous(rows.receiver)


def _epoch_of(rows: Measurements, epochs: Epochs, receivers: int) -> Ints:
    """Finds each row's epoch, or -1, among some in order of time and receiver."""
    starts = np.flatnonzero(_begins_epoch(rows))
    time_ns, receiver = rows.time_ns[starts], rows.receiver[starts]
    places = np.searchsorted(epochs.time_ns, epochs.time_ns) * receivers + epochs.receiver
    found = np.searchsorted(places, np.searchsorted(epochs.time_ns, time_ns) * receivers + receiver)
    found = np.minimum(found, len(epochs) - 1)
    belongs = (epochs.time_ns[found] == time_ns) & (epochs.receiver[found] == receiver)
    return np.where(belongs, found, -1).repeat(np.diff(starts, append=len(rows)))


class Engine:
    """Results do not depend on the length of the blocks, and no epoch uses later data."""

    def __init__(
        self,
        settings: EngineSettings,
        receivers: Sequence[Receiver],
        geo: int | None = None,
        resources: Mapping[str, Any] | None = None,
        monitors: Sequence[type[Monitor]] | None = None,
    ) -> None:
        """With `geo`, only that GEO is used; otherwise each receiver picks its own.

        `resources` are those of `RunContext`. By default all registered monitors run.
        """
        self._settings, self._fixed_geo = settings, geo
        self._known_m = to_ecef(
            *np.transpose([each.position or [np.nan] * 3 for each in receivers])
        )
        self._ideal = np.array([each.ideal for each in receivers])
        self._ideal_clock = IdealClock(np.flatnonzero(self._ideal))
        self._smoother = Smoother(len(receivers), L1_WAVELENGTH_M)
        self._ephemerides = EphemerisStore()
        self._service = service_of(settings)
        self._user = User(settings, self._ephemerides, self._service)
        self._combination = Combination(len(receivers)) if self._service.ionosphere_free else None
        self._choice = GeoChoice(self._user, len(receivers))
        self._geos: dict[int, tuple[Geo, events.LinkEvents]] = {}
        #: Spans of time in which the bench did not listen to its receivers, as `Geo` takes them.
        self.outages: list[tuple[int, int]] = []
        self._epoch_events = EpochEvents(len(receivers))
        self._losses = LossFinder(self._user)
        #: If this is set, it gives the known position of every receiver.
        self.truth: ReferenceTrajectory | None = None
        self._assumptions = Assumptions(len(receivers))
        self._disagreements = events.Disagreements()
        run = RunContext(settings, receivers, self._user, self._ephemerides, resources or {})
        self._monitors = [
            (each(run), [CheckEvents(c, len(receivers)) for c in each.checks_in_force(settings)])
            for each in (contract.monitors() if monitors is None else monitors)
            if not each.absent(settings, receivers)
        ]
        self._closed_ns = LONG_AGO_NS

    def advance(
        self, records: Records, messages: Messages, until_ns: int, disputed: SbasFrames = _NO_FRAMES
    ) -> Results:
        """Take what an `Intake` admitted up to a time, with its band's frames as `messages`."""
        self._user.receive(records)
        disputed = disputed[disputed.band == self._service.band]
        for geo, _ in self._geos.values():
            geo.withdraw(disputed)
        log, found = self._receive(messages, until_ns)
        found += self._disagreements.find(disputed, self._ephemerides)

        ideal = self._ideal_clock.epochs(messages.receptions.known_ns, until_ns)
        measured = records.epochs[~self._ideal[records.epochs.receiver]]
        geos = [geo for _, (geo, _) in sorted(self._geos.items())]
        geos = geos or [self._user.new_geo(self._fixed_geo or 0)]
        solution, geometry = self._solve(Epochs.join([measured, ideal]), records.measurements, geos)
        if len(solution.epochs):
            causes_at = self._losses.of_block(solution, geometry, geos)
            found += self._epoch_events.find(solution.epochs, causes_at)
            found += self._assumptions.of_solution(solution)
        if self._ideal.any():
            found += self._assumptions.of_ideal_user(log.udreis, self._ephemerides)

        results = Results(solution.epochs, solution.satellites, sorted(found), messages, log)
        self._monitor(MonitorInput(records, until_ns, results, geometry, geos))

        self._closed_ns = until_ns
        # An ideal user's first epoch can lie up to a second before the frame that starts it.
        self._ephemerides.forget_before(until_ns - SECOND_NS)
        for geo, _ in self._geos.values():
            geo.forget_before(until_ns - SECOND_NS)
        return results

    def reload(self, records: Records, messages: Messages, until_ns: int) -> None:
        """Before the first frame or epoch: hold what was heard up to a time, without events."""
        self._user.receive(records)
        self._meet_geos(messages)
        for geo, _ in self._geos.values():
            geo.receive(messages)
        self._closed_ns = max(self._closed_ns, until_ns)

    def _meet_geos(self, messages: Messages) -> list[int]:
        heard = np.unique(messages.receptions.geo).tolist()
        for prn in heard:
            if prn not in self._geos and self._fixed_geo in (None, prn):
                geo = self._user.new_geo(prn, self.outages)
                self._geos[prn] = geo, events.LinkEvents(prn, self._service.mask_issue)
        return heard

    def _receive(self, messages: Messages, until_ns: int) -> tuple[BroadcastLog, list[Event]]:
        heard = self._meet_geos(messages)
        logs, found = [], list[Event]()
        for prn, (geo, link_events) in sorted(self._geos.items()):
            if prn in heard:
                found += events.alarm_events(geo.receive(messages))
                logs.append(geo.log(messages, self._closed_ns))
                found += events.broadcast_events(logs[-1], self._service)
            found += link_events.find(messages, self._closed_ns, until_ns)
        return BroadcastLog.join(logs), found

    def _monitor(self, block: MonitorInput) -> None:
        """Adds each monitor's tables and events to the results of the block."""
        results = block.results
        for monitor, checks in self._monitors:
            if monitor.needs_epochs and not len(results.epochs):
                continue
            for made in list(monitor.advance(block)):
                if isinstance(made, Event):
                    results.events.append(made)
                else:
                    results.tables[type(made)] = made
            for each in checks:
                if readings := each.check.readings(results, monitor.run.settings):
                    results.events.extend(each.find(readings))
            results.events.sort()

    def _solve(
        self, epochs: Epochs, measurements: Measurements, geos: Sequence[Geo]
    ) -> tuple[Solution, EpochGeometry]:
        if not len(epochs):
            return Solution(), _NO_GEOMETRY
        geometry = self._geometry(epochs, measurements)
        if self._combination:
            geometry = self._combination.applied_to(geometry, measurements)
        if self._fixed_geo:
            solution = self._user.solve(geometry, geos[0])
        else:
            solution = self._choice.solve(geometry, geos)

        # A GEO that has not been heard cannot be named.
        unheard = solution.satellites.reason == Reason.NO_SBAS_DATA
        if (unnamed := unheard & (geometry.observations.sat == GEO_IN_USE)).any():
            solution = replace(solution, satellites=solution.satellites[~unnamed])
            geometry = replace(geometry, observations=geometry.observations[~unnamed])
        return solution, geometry

    def _geometry(self, epochs: Epochs, measurements: Measurements) -> EpochGeometry:
        epochs = epochs[np.lexsort((epochs.receiver, epochs.time_ns))]
        epochs = epochs[_begins_epoch(epochs)]
        epoch_ns, known_m = epochs.time_ns, self._known_m[epochs.receiver]

        epoch = _epoch_of(measurements, epochs, len(self._ideal))
        wanted = is_l1_code(measurements.signal, measurements.sat) & (epoch >= 0)
        wanted &= self._service.tracks(measurements.sat) & ~self._ideal.take(measurements.receiver)
        wanted &= (measurements.code_m > 0) & (measurements.code_m < LONGEST_CODE_M)
        at, key = np.flatnonzero(wanted), epoch * SAT_LIMIT + measurements.sat
        at = at[np.argsort(key[at], kind="stable")]
        # The intake drops whole epochs that repeat. One epoch can still list a satellite twice.
        at = at[differs_from_previous(key[at])]
        rows, epoch = measurements[at], epoch[at]

        smoothed = self._smoother.smooth(rows)
        observations = Observations(
            epoch, rows.sat, rows.code_m, *smoothed, rows.time_ns, cn0_dbhz=rows.cn0_dbhz
        )
        observations = measured_observations(observations, self._ephemerides, epoch_ns)
        if self.truth:
            offset_ns = clock_offsets_ns(self.truth.at(epoch_ns), observations, self._ephemerides)
            known_m = self.truth.at(epoch_ns - offset_ns)
        linearisation = Places.at(rough_positions_m(known_m, observations, self._ephemerides))

        ideal = self._ideal[epochs.receiver]
        if ideal.any():
            at, with_geo = np.flatnonzero(ideal), self._user.ranges_on_geo
            in_view = ideal_observations(at, epoch_ns, linearisation, self._ephemerides, with_geo)
            observations = Observations.join([observations, in_view])
            observations = observations[np.argsort(observations.epoch, kind="stable")]
        return EpochGeometry(epochs, ~ideal, known_m, linearisation, observations)

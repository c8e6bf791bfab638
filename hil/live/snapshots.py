"""The published messages that say how things stand now, beside `status`.

Each is complete in itself, so a subscriber that comes late or loses some needs no earlier one.
"""

import math
import time
from collections.abc import Iterator

import numpy as np

from hil.live.readings import Readings, listed
from hil.live.setup import Setup
from hil.live.status import Fields
from hil.master.service import absence
from hil.unattended.alerts import SEVERITIES
from monitor.gpstime import LONG_AGO_NS, SECOND_NS
from monitor.master.results import RULING_LABELS, Decided
from monitor.results import Event, Results
from monitor.sbas import indices
from monitor.sbas.log import GridLog
from monitor.signals import SAT_NAMES
from monitor.sqm.verdicts import (
    CAUSE_LABELS,
    CHECK_LABELS,
    CHECK_TITLES,
    STATE_LABELS,
    TRIP_EVENTS,
    Verdicts,
)
from monitor.table import Array
from monitor.user.levels import ALERT_LIMITS

#: How often what seldom changes is said again.
_REPEAT_S = 5.0
#: Verdicts that lag the epochs by more than this no longer hold.
_LAG_NS = 3 * SECOND_NS
#: Events that begin (True) and end a state that the master's rows do not show.
_EXCLUSIONS = {"master_station_excluded": True, "master_station_restored": False}
_BLAME = {"udre_bound_failed": True, "udre_bound_restored": False}
_CRITICAL_EVENTS = [name for name, severity in SEVERITIES.items() if severity == "critical"]
_CRITICAL_EVENTS += TRIP_EVENTS


def _records(**columns: Array | list) -> list[Fields]:
    lists = [each if isinstance(each, list) else each.tolist() for each in columns.values()]
    return [dict(zip(columns, row, strict=True)) for row in zip(*lists, strict=True)]


class HeldGrid:
    """The newest delay of each GEO's grid points, until it times out or a type 0 voids it."""

    def __init__(self) -> None:
        self._points: dict[tuple[int, float, float], tuple[int, float, int]] = {}
        self._alarm_ns: dict[int, int] = {}
        self.has_changed = False

    def add(self, log: GridLog) -> None:
        keys = zip(log.geo.tolist(), log.lat_deg.tolist(), log.lon_deg.tolist(), strict=True)
        rows = zip(log.time_ns.tolist(), log.delay_m.tolist(), log.givei.tolist(), strict=True)
        self._points.update(sorted(zip(keys, rows, strict=True)))
        self.has_changed |= len(log) > 0

    def void(self, geo: int, time_ns: int) -> None:
        self._alarm_ns[geo], self.has_changed = time_ns, True

    def fields(self, now_ns: int) -> Fields:
        oldest_ns = now_ns - indices.IONO_LIMITS.pa_s * SECOND_NS
        geos: dict[str, list[list]] = {}
        for (geo, lat_deg, lon_deg), (sent_ns, delay_m, givei) in self._points.items():
            if sent_ns >= max(oldest_ns, self._alarm_ns.get(geo, oldest_ns)):
                usable_m = None if delay_m == indices.IGP_DO_NOT_USE_M else delay_m
                geos.setdefault(str(geo), []).append([lat_deg, lon_deg, usable_m, givei])
        self.has_changed = False
        return {"points_by_geo": geos}


class Snapshots:
    def __init__(self, setup: Setup) -> None:
        self._settings, self._receivers = setup.settings, list(setup.receivers)
        self._no_master = absence(setup.settings, setup.receivers)
        self._readings = Readings(setup.settings, len(setup.receivers))
        self._grid = HeldGrid()
        self._verdicts, self._decided = Verdicts(), Decided()
        self._excluded: dict[int, bool] = {}
        self._blamed: dict[int, bool] = {}
        self._epoch_ns = self._frame_ns = LONG_AGO_NS
        self._repeated_s = -math.inf

    def add(self, results: Results) -> None:
        if len(results.epochs):
            self._readings.add(results.epochs, results.satellites)
            self._epoch_ns = int(results.epochs.time_ns[-1])
        self._frame_ns = int(results.messages.receptions.known_ns.max(initial=self._frame_ns))
        self._grid.add(results.broadcast.grid)
        if len(verdicts := results.signal_quality):
            self._verdicts = verdicts[verdicts.time_ns == verdicts.time_ns[-1]]
        if len(decided := results.master.decided):
            self._decided = decided[decided.time_ns == decided.time_ns[-1]]
        for event in results.events:
            self._note(event)

    def _note(self, event: Event) -> None:
        if event.kind in _EXCLUSIONS:
            self._excluded[event.receiver] = _EXCLUSIONS[event.kind]
        elif event.kind in _BLAME:
            self._blamed[event.sat] = _BLAME[event.kind]
        elif event.kind == "mt0_alarm":
            self._grid.void(event.sat, event.time_ns)
        elif event.kind == "ideal_user":
            self._receivers[0] = self._receivers[0]._replace(ideal=True)

    def due(self, status: Fields) -> Iterator[tuple[str, Fields]]:
        """The type and the content of each message that goes with a status."""
        is_live = np.array([each["epoch"] is not None for each in status["stations"]])
        if repeats := time.monotonic() - self._repeated_s >= _REPEAT_S:
            self._repeated_s = time.monotonic()
            yield "setup", self._setup()
        if repeats or self._grid.has_changed:
            yield "grid", self._grid.fields(max(self._epoch_ns, self._frame_ns))
        yield "monitors", {"monitors": self._readings.fields(is_live)}
        if len(self._verdicts):
            holds = self._holds(self._verdicts.time_ns, is_live)
            yield "signal_quality", _quality(self._verdicts[holds])
        if not self._no_master:
            yield "master", self._master(self._decided[self._holds(self._decided.time_ns, is_live)])

    def _holds(self, time_ns: Array, is_live: Array) -> Array:
        lag_ns = _LAG_NS + self._settings.master.interval_s * SECOND_NS
        return (time_ns >= self._epoch_ns - lag_ns) & is_live.any()

    def _setup(self) -> Fields:
        return {
            "stations": [
                {"station": each.name, "position": each.position, "ideal": each.ideal}
                for each in self._receivers
            ],
            "service": self._settings.user.service,
            "alert_limits_m": {each.label: limits for each, limits in ALERT_LIMITS.items()},
            "master_absent": self._no_master,
            "critical_events": _CRITICAL_EVENTS,
        }

    def _master(self, rows: Decided) -> Fields:
        return {
            "geo": self._settings.master.geo,
            "excluded": [self._receivers[at].name for at, out in self._excluded.items() if out],
            "satellites": _records(
                sat=SAT_NAMES[rows.sat],
                udrei=rows.udrei,
                reason=RULING_LABELS[rows.ruling],
                stations=rows.stations,
                received_udrei=[None if x < 0 else x for x in rows.received_udrei.tolist()],
                received_bound_failed=[self._blamed.get(sat, False) for sat in rows.sat.tolist()],
            ),
        }


def _quality(rows: Verdicts) -> Fields:
    return {
        "checks": _records(name=CHECK_LABELS, title=list(CHECK_TITLES)),
        "satellites": _records(
            sat=SAT_NAMES[rows.sat],
            state=STATE_LABELS[rows.state],
            reason=[each or None for each in CAUSE_LABELS[rows.cause].tolist()],
            advisory=rows.advisory,
            states=STATE_LABELS[rows.states],
            tests=listed(rows.tests, 3),
            peaks=listed(rows.peaks, 4),
        ),
    }

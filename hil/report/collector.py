"""The sink that keeps what a report draws, in a space that does not grow with the run."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from hil.output.batches import Batches
from hil.output.raim_summary import switched_on
from hil.report.diagrams import Diagrams
from hil.report.quality_series import QualitySeries
from hil.report.raim_series import RaimSeries
from hil.report.series import DualSeries, Series
from monitor.gpstime import LONG_AGO_NS
from monitor.performance.dual import with_dual
from monitor.performance.footprints import Footprints, newest_rows
from monitor.performance.peaks import Peaks
from monitor.receivers import Receiver
from monitor.results import EpochResults, Event, Results, SatelliteResults
from monitor.sbas.log import GridLog, UdreiLog
from monitor.sbas.messages import ServiceMessages
from monitor.settings import EngineSettings
from monitor.signals import SAT_LIMIT
from monitor.table import Array, Bools, Floats, Ints, Table, column

EVENTS_OF_A_KIND = 100
_UDREI_STRETCHES = 1024
#: Longer than the update interval, so that an empty stretch means a missing UDREI.
_UDREI_WIDTH_S = 8


@dataclass(frozen=True, eq=False)
class PiercePoints(Table):
    time_ns: Ints = column(np.int64)
    receiver: Array = column(np.int16)
    sat: Array = column(np.int16)
    used: Bools = column(bool)
    ipp_lat_deg: Floats = column()
    ipp_lon_deg: Floats = column()


class Collector:
    """Call `flush` before reading it."""

    def __init__(self, settings: EngineSettings, receivers: Sequence[Receiver]) -> None:
        self.series = Series(len(receivers), settings.upm)
        #: None until an epoch has the dual-frequency columns.
        self.dual: DualSeries | None = None
        self._new_dual = partial(DualSeries, len(receivers), settings.upm)
        self.raim = {
            key: RaimSeries(len(receivers), settings.upm, key) for key in switched_on(settings.raim)
        }
        self.diagrams = Diagrams(len(receivers))
        self.footprints = Footprints()
        self.quality = QualitySeries()
        #: By GEO, with the satellites as owners.
        self.udreis: dict[int, Peaks] = {}
        self.master_udreis = Peaks(1, SAT_LIMIT, _UDREI_STRETCHES, _UDREI_WIDTH_S)
        #: The newest of each GEO's grid points and MT27 messages.
        self.grid, self.regions = GridLog(), ServiceMessages()
        #: Each receiver's last epoch with a solution, and the last pierce points that it had.
        self.fixes, self.pierce_points = EpochResults(), PiercePoints()
        #: The first of each kind.
        self.events: defaultdict[str, list[Event]] = defaultdict(list)
        self._pierced_ns = np.full(len(receivers), LONG_AGO_NS)
        self._batches = Batches(self._take)

    def add(self, results: Results) -> None:
        self.quality.add(results.signal_quality)
        if len(ours := results.master.decided):
            self.master_udreis.add(ours.time_ns, ours.sat, [ours.udrei])
        self._batches.add(results)

    def flush(self) -> None:
        self._batches.flush()

    def _take(self, results: Results) -> None:
        epochs = results.epochs
        for series in (self.series, *self.raim.values()):
            series.add(epochs)
        if len(dual := with_dual(epochs)):
            self.dual = self.dual or self._new_dual()
            self.dual.add(dual)
        self.diagrams.add(epochs)
        self.footprints.add(results)
        self._add_udreis(results.broadcast.udreis)
        self._add_pierce_points(results.satellites)

        solved = np.flatnonzero(epochs.mode)
        fixes = EpochResults.join(
            [self.fixes, epochs[solved[newest_rows(epochs.receiver[solved])]]]
        )
        self.fixes = fixes[newest_rows(fixes.receiver)]
        grid = GridLog.join([self.grid, results.broadcast.grid])
        self.grid = grid[newest_rows((grid.geo * 1000.0 + grid.lat_deg) * 1000 + grid.lon_deg)]
        regions = ServiceMessages.join([self.regions, results.messages.service])
        self.regions = regions[newest_rows(regions.number * SAT_LIMIT + regions.geo)]
        for event in results.events:
            if len(kept := self.events[event.kind]) < EVENTS_OF_A_KIND:
                kept.append(event)

    def _add_udreis(self, log: UdreiLog) -> None:
        for geo in np.flatnonzero(np.bincount(log.geo)).tolist():
            if geo not in self.udreis:
                self.udreis[geo] = Peaks(1, SAT_LIMIT, _UDREI_STRETCHES, _UDREI_WIDTH_S)
            own = log.geo == geo
            self.udreis[geo].add(log.known_ns[own], log.sat[own], [log.udrei[own]])

    def _add_pierce_points(self, sats: SatelliteResults) -> None:
        at = np.flatnonzero(~np.isnan(sats.ipp_lat_deg))
        receiver, time_ns = sats.receiver[at], sats.time_ns[at]
        np.maximum.at(self._pierced_ns, receiver, time_ns)
        at = at[time_ns == self._pierced_ns[receiver]]
        new = PiercePoints(**{name: getattr(sats, name)[at] for name in PiercePoints.layout()})
        points = PiercePoints.join([self.pierce_points, new])
        self.pierce_points = points[points.time_ns == self._pierced_ns[points.receiver]]

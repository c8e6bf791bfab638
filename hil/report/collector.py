"""Keeps what a report draws, in a space that does not grow, and shows it to the sections."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import cycle
from typing import NamedTuple

import numpy as np

from hil.output.monitors import MonitorPart, particular
from hil.output.statistics import Batches
from hil.output.summary import Fields, StationSummary, Summary, open_fields
from hil.output.verdict import worst_first
from hil.output.wording import duration, upward
from hil.report import figures
from hil.report.figures import Json, Map
from hil.report.html import Html, absent, flagged, note, table, tag
from monitor.checks import Check, Readings
from monitor.gnss import gpstime
from monitor.gnss.gpstime import LONG_AGO_NS
from monitor.gnss.records import Receiver
from monitor.gnss.signals import SAT_LIMIT
from monitor.gnss.table import Array, Bools, Floats, Ints, Table, column
from monitor.monitors.contract import Monitor
from monitor.results import EpochResults, EpochTable, Event, Results, SatelliteResults
from monitor.sbas.indices import IONO_LIMITS
from monitor.sbas.log import GridLog, UdreiLog
from monitor.sbas.lookup import older_than
from monitor.sbas.messages import ServiceMessages
from monitor.settings import EngineSettings
from monitor.statistics.availability import GAP_STEPS
from monitor.statistics.integrity import CELLS, errors_m
from monitor.statistics.series import Footprints, PeakSeries, newest_rows
from monitor.statistics.station import follows_rules_of
from monitor.user.protection_levels import ALERT_LIMITS, Service


class Diagram(NamedTuple):
    service: Service
    axis: str
    cell_m: float


DIAGRAMS = (
    Diagram(Service.LPV_200, "horizontal", 0.8),
    Diagram(Service.LPV_200, "vertical", 0.8),
    Diagram(Service.NPA, "horizontal", 8.0),
)


def _cell(values_m: Floats, cell_m: float) -> Ints:
    """What is off the scale goes to its edge."""
    return np.minimum(values_m / cell_m, CELLS - 1).astype(np.int64)


class Diagrams:
    def __init__(self, stations: int) -> None:
        #: By station, level and error.
        self.counts = {each: np.zeros((stations, CELLS, CELLS), np.int64) for each in DIAGRAMS}

    def add(self, epochs: EpochResults) -> None:
        hpe_m, vpe_m = errors_m(epochs)
        axes = {"horizontal": (hpe_m, epochs.hpl_m), "vertical": (vpe_m, epochs.vpl_m)}
        for (service, axis, cell_m), counts in self.counts.items():
            error_m, level_m = axes[axis]
            at = ~np.isnan(error_m + level_m) & follows_rules_of(service, epochs.mode)
            row = epochs.receiver[at].astype(np.int64) * CELLS + _cell(level_m[at], cell_m)
            np.add.at(counts.reshape(-1), row * CELLS + _cell(error_m[at], cell_m), 1)


_STRETCHES = 2048


class Curves(NamedTuple):
    """Values by name, with NaN at each gap in the recording."""

    times: list[str]
    highest: dict[str, Array]
    lowest: dict[str, Array]


class Series:
    """The highest and the lowest values of some quantities in each stretch of time."""

    def __init__(self, stations: int, highest: Iterable[str], lowest: Iterable[str] = ()) -> None:
        self._highest, self._lowest = list(highest), list(lowest)
        self._peaks = PeakSeries(len(self._highest) + len(self._lowest), stations, _STRETCHES)

    def add(self, rows: EpochResults | EpochTable | Readings, values: Mapping[str, Array]) -> None:
        highest = [values[name] for name in self._highest]
        negated = [-values[name].astype(np.float32) for name in self._lowest]
        self._peaks.add(rows.time_ns, rows.receiver, [*highest, *negated])

    @property
    def width_s(self) -> int:
        return self._peaks.width_s

    def curves(self, station: int, interval_s: float | None) -> Curves:
        time_ns, peaks = self._peaks.read()
        recorded = ~np.isnan(peaks[:, station]).all(axis=0)
        time_ns, values = time_ns[recorded], peaks[:, station, recorded]
        steps_s = gpstime.seconds(np.diff(time_ns))
        gaps = np.flatnonzero(steps_s >= GAP_STEPS * (interval_s or 1) + self.width_s) + 1
        time_ns = np.insert(time_ns, gaps, time_ns[gaps - 1] + self.width_s * gpstime.SECOND_NS)
        highest, negated = np.split(np.insert(values, gaps, np.nan, axis=1), [len(self._highest)])
        return Curves(
            figures.times(time_ns),
            dict(zip(self._highest, highest, strict=True)),
            dict(zip(self._lowest, 0 - negated, strict=True)),
        )


_ERRORS = "east", "north", "up"


def _quantities(epochs: EpochResults) -> dict[str, Array]:
    hpe_m, vpe_m = errors_m(epochs)
    lengths_m = {name: getattr(epochs, f"{name}_m") for name in ("hpl", "vpl", *_ERRORS)}
    return lengths_m | {
        "hpe": hpe_m,
        "vpe": vpe_m,
        "service": epochs.service,
        "n_used": epochs.n_used,
    }


EVENTS_OF_A_KIND = 100
_UDREI_STRETCHES = 1024
#: Longer than the update interval, so that an empty stretch means a missing UDREI.
_UDREI_WIDTH_S = 8


def udrei_series() -> PeakSeries:
    return PeakSeries(1, SAT_LIMIT, _UDREI_STRETCHES, _UDREI_WIDTH_S)


@dataclass(frozen=True, eq=False)
class PiercePointTracks(Table):
    time_ns: Ints = column(np.int64)
    receiver: Array = column(np.int16)
    sat: Array = column(np.int16)
    used: Bools = column(bool)
    ipp_lat_deg: Floats = column()
    ipp_lon_deg: Floats = column()


def _newest_points(grid: GridLog) -> GridLog:
    return grid[newest_rows((grid.geo * 1000.0 + grid.lat_deg) * 1000 + grid.lon_deg)]


GRIDS_KEPT = 8


class OutageGrids:
    """Keeps the grid as it was when each of a receiver's longest outages began."""

    def __init__(self) -> None:
        #: By receiver and service, the start and the grid of an outage that goes on.
        self._open: defaultdict[int, dict[Service, tuple[int, GridLog]]] = defaultdict(dict)
        #: By receiver and start, the length and the grid.
        self._ended: defaultdict[int, dict[int, tuple[int, GridLog]]] = defaultdict(dict)

    def add(self, results: Results, grid: GridLog) -> None:
        """`grid` has the points held before these results, and those that came in them."""
        epochs = results.epochs
        for event in (each for each in results.events if each.kind == "service_change"):
            now_ns, lost, ended = (
                event.time_ns,
                self._open[event.receiver],
                self._ended[event.receiver],
            )
            at = epochs[(epochs.time_ns == now_ns) & (epochs.receiver == event.receiver)]
            if not len(at):
                continue
            held = grid[(grid.known_ns <= now_ns) & (grid.geo == at.geo[0])]
            held = _newest_points(held[~older_than(at.time_ns[0], held.time_ns, IONO_LIMITS.pa_s)])
            for service in ALERT_LIMITS:
                if service > at.service[0]:
                    lost.setdefault(service, (now_ns, held))
                elif service in lost:
                    start_ns, then = lost.pop(service)
                    ended[start_ns] = now_ns - start_ns, then
            for start_ns in sorted(ended, key=lambda each: -ended[each][0])[GRIDS_KEPT:]:
                del ended[start_ns]

    def of(self, receiver: int) -> dict[int, GridLog]:
        ended = {start_ns: grid for start_ns, (_, grid) in self._ended[receiver].items()}
        return ended | dict(self._open[receiver].values())


class Collector:
    """Call `flush` before reading it."""

    def __init__(self, settings: EngineSettings, receivers: Sequence[Receiver]) -> None:
        highest = "hpl", "vpl", "hpe", "vpe", *_ERRORS
        self.series = Series(len(receivers), highest, ["service", "n_used", *_ERRORS])
        self.monitors = [
            part(each, settings, receivers) for each, part in particular(MonitorSection)
        ]
        self.diagrams = Diagrams(len(receivers))
        self.footprints = Footprints()
        self.outage_grids = OutageGrids()
        #: By GEO, with the satellites as owners.
        self.udreis: dict[int, PeakSeries] = {}
        #: The newest of each GEO's grid points and MT27 messages.
        self.grid, self.regions = GridLog(), ServiceMessages()
        #: Each receiver's last epoch with a solution, and the last pierce points that it had.
        self.fixes, self.pierce_points = EpochResults(), PiercePointTracks()
        #: The first of each kind.
        self.events: defaultdict[str, list[Event]] = defaultdict(list)
        self._pierced_ns = np.full(len(receivers), LONG_AGO_NS)
        self._batches = Batches(self._take)

    def add(self, results: Results) -> None:
        for each in self.monitors:
            each.add(results)
        self._batches.add(results)

    def flush(self) -> None:
        self._batches.flush()

    def _take(self, results: Results) -> None:
        epochs = results.epochs
        self.series.add(epochs, _quantities(epochs))
        for each in self.monitors:
            each.add_batch(results)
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
        self.outage_grids.add(results, grid)
        self.grid = _newest_points(grid)
        regions = ServiceMessages.join([self.regions, results.messages.service])
        self.regions = regions[newest_rows(regions.number * SAT_LIMIT + regions.geo)]
        for event in results.events:
            if len(kept := self.events[event.kind]) < EVENTS_OF_A_KIND:
                kept.append(event)

    def _add_udreis(self, log: UdreiLog) -> None:
        for geo in np.flatnonzero(np.bincount(log.geo)).tolist():
            if geo not in self.udreis:
                self.udreis[geo] = udrei_series()
            own = log.geo == geo
            self.udreis[geo].add(log.known_ns[own], log.sat[own], [log.udrei[own]])

    def _add_pierce_points(self, sats: SatelliteResults) -> None:
        at = np.flatnonzero(~np.isnan(sats.ipp_lat_deg))
        receiver, time_ns = sats.receiver[at], sats.time_ns[at]
        np.maximum.at(self._pierced_ns, receiver, time_ns)
        at = at[time_ns == self._pierced_ns[receiver]]
        new = PiercePointTracks(
            **{name: getattr(sats, name)[at] for name in PiercePointTracks.layout()}
        )
        points = PiercePointTracks.join([self.pierce_points, new])
        self.pierce_points = points[points.time_ns == self._pierced_ns[points.receiver]]


STATIONS_IN_DETAIL = 4


class StationView(NamedTuple):
    receiver: int
    name: str
    figures: StationSummary
    curves: Curves

    @property
    def parts(self) -> Fields:
        """The same summary, with the fields that monitors add."""
        return open_fields(self.figures)


class RunView:
    def __init__(self, summary: Summary, collected: Collector) -> None:
        collected.flush()
        self.summary, self.collected = summary, collected
        self.stations = summary["statistics"]["stations"]
        #: By receiver.
        self.names = list(self.stations)

    @cached_property
    def detailed(self) -> list[StationView]:
        """The stations that get plots and tables of their own, the worst first."""
        found = []
        for name in worst_first(self.summary)[:STATIONS_IN_DETAIL]:
            receiver, figures = self.names.index(name), self.stations[name]
            curves = self.collected.series.curves(receiver, figures["interval_s"])
            found.append(StationView(receiver, name, figures, curves))
        return found

    def each_station(self, content: Callable[[StationView], Iterable[Html]]) -> Iterator[Html]:
        for station in self.detailed:
            if len(self.names) > 1:
                yield tag("h3", station.name)
            if station.figures["epochs"]:
                yield from content(station)
            else:
                yield absent("There was no epoch.")

    def busiest_first(self, geos: Iterable[int]) -> list[int]:
        def epochs(geo: int) -> int:
            return sum(each["geos"].get(str(geo), 0) for each in self.stations.values())

        return sorted(set(geos), key=lambda geo: (-epochs(geo), geo))

    @cached_property
    def places(self) -> dict[str, tuple[float, float]]:
        """Each station's known position, or else its last solution."""
        fixes = self.collected.fixes
        found = {
            self.names[receiver]: (float(lat_deg), float(lon_deg))
            for receiver, lat_deg, lon_deg in zip(
                fixes.receiver, fixes.lat_deg, fixes.lon_deg, strict=True
            )
            if abs(lat_deg) <= 90
        }
        for name, station in self.stations.items():
            if known := station["position"]:
                found[name] = known["lat_deg"], known["lon_deg"]
        return found

    @cached_property
    def map(self) -> Map:
        grid_deg = self.collected.grid.lon_deg.tolist()
        return Map([*(lon_deg for _, lon_deg in self.places.values()), *grid_deg, 0][0])

    def around(self, lat_deg: Floats, lon_deg: Floats) -> Json:
        """The layout of a map that shows some points and every station."""
        places = np.reshape(list(self.places.values()), (-1, 2))
        return self.map.layout(np.append(lat_deg, places[:, 0]), np.append(lon_deg, places[:, 1]))


#: An axis of shares that always shows the threshold.
SHARE_SCALE = {"rangemode": "tozero", "autorangeoptions": {"include": [1.15]}}
_CHECK_HEADER = "", "Epochs", "Trips", "Epochs tripped", "First trip", "Largest share of threshold"


class MonitorSection(MonitorPart):
    """A monitor's section. By default it has the totals and a plot of each check."""

    def __init__(
        self, monitor: type[Monitor], settings: EngineSettings, receivers: Sequence[Receiver]
    ) -> None:
        super().__init__(monitor, settings, receivers)
        #: By check, each gauge's share of its threshold. The state marks what was recorded.
        self.shares = {
            check: Series(len(receivers), [gauge.name for gauge in check.gauges], ["state"])
            for check in self.plotted()
        }

    def plotted(self) -> Sequence[Check]:
        return [check for check in self.checks if not check.of_network]

    def add_batch(self, results: Results) -> None:
        for check, series in self.shares.items():
            if rows := check.readings(results, self.settings):
                shares = zip((gauge.name for gauge in check.gauges), rows.shares, strict=True)
                series.add(rows, dict(shares, state=rows.state))

    def sections(self, run: RunView) -> Iterator[tuple[str, Iterable[Html]]]:
        yield self.monitor.title, self.content(run)

    def content(self, run: RunView) -> Iterator[Html]:
        if self.absent:
            yield absent(f"This monitor is absent: {self.absent}.")
            return
        yield from run.each_station(self._totals)
        drawn = {
            station.name: self.figure(station)
            for station in run.detailed
            if not all(station.figures["monitors"][check.name]["absent"] for check in self.shares)
        }
        if drawn:
            yield figures.chart(drawn, "Station")
            yield note(self.explanation(duration(run.collected.series.width_s)))

    def explanation(self, width: str) -> str:
        return f"A check trips above 1. A point is the highest of {width}."

    def curve(self, check: Check, share: Array) -> Array:
        return share

    def axis_title(self, check: Check) -> str:
        return "Statistic / threshold"

    def figure(self, station: StationView) -> figures.Figure:
        traces, axes, colours = [], [], cycle(figures.CURVE_COLOURS)
        for panel, (check, series) in enumerate(self.shares.items(), 1):
            times, highest, _ = series.curves(station.receiver, station.figures["interval_s"])
            axes.append((190, figures.axis(self.axis_title(check), **SHARE_SCALE)))
            for gauge in check.gauges:
                values = self.curve(check, highest[gauge.name])
                traces.append(figures.line(times, values, gauge.title, next(colours), panel))
        limits = [figures.limit_line(1, "trip", panel + 1) for panel in range(len(axes))]
        return figures.Figure(traces, figures.panels(axes, shapes=limits))

    def _totals(self, station: StationView) -> Iterator[Html]:
        rows = []
        for check in self.shares:
            own = station.figures["monitors"][check.name]
            if own["absent"]:
                yield absent(f"The {check.title} is absent: {own['absent']}.")
                continue
            peaks = own["share_of_threshold"].items()
            largest = "; ".join(f"{side} {upward(at['max'])} at {at['at']}" for side, at in peaks)
            trips = flagged(own["trips"], own["trips"]), own["tripped_epochs"], own["first_trip"]
            rows.append([check.title, own["epochs"], *trips, largest])
        if rows:
            yield table(_CHECK_HEADER, rows, "lrrrlw")

"""The sink that gathers a run's counts and statistics, and gives its summary and verdict."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from hil.config.named_files import NamedFiles
from hil.errors import HilError
from hil.output.monitors import MonitorSummary, particular
from hil.output.summary import (
    Fields,
    StationSummary,
    Summary,
    VerdictSummary,
    open_fields,
    rates_summary,
    station_summary,
)
from hil.output.verdict import (
    INCONCLUSIVE,
    Cautions,
    Conclusion,
    run_advice,
    run_verdict,
    station_verdict,
)
from hil.output.wording import program_name
from monitor.gnss.gpstime import LONG_AGO_NS, NEVER_NS
from monitor.gnss.records import Band, Receiver
from monitor.results import EpochTable, RangeTable, Results, SatelliteResults
from monitor.sbas.services import service_of
from monitor.settings import EngineSettings
from monitor.statistics.integrity import RESOLUTION
from monitor.statistics.message_rates import MessageRates
from monitor.statistics.station import Losses, StationPerformance, by_receiver

SUMMARY_FORMAT_VERSION = 1
_MOST_BLOCKS = 128
_MOST_ROWS = 20_000


class Batches:
    """Joins the short blocks of a live run, since statistics cost much by the call."""

    def __init__(self, take: Callable[[Results], None]) -> None:
        self._take = take
        self._blocks: list[Results] = []
        self._rows = 0

    def add(self, results: Results) -> None:
        rows = len(results.epochs) + len(results.satellites) + len(results.messages.fast)
        if rows >= _MOST_ROWS:  # long enough by itself, and not worth copying
            self.flush()
        beside = {
            k: each for k, each in results.tables.items() if issubclass(k, EpochTable | RangeTable)
        }
        self._blocks.append(replace(results, tables=beside))
        self._rows += rows
        if self._rows >= _MOST_ROWS or len(self._blocks) >= _MOST_BLOCKS:
            self.flush()

    def flush(self) -> None:
        blocks, self._blocks, self._rows = self._blocks, [], 0
        if blocks:
            self._take(Results.join(blocks))


_NO_SATELLITES = SatelliteResults()


def _losses(results: Results) -> Mapping[int, Losses]:
    by_receiver: dict[int, dict[int, Any]] = defaultdict(dict)
    for event in results.events:
        if event.causes:
            by_receiver[event.receiver][event.time_ns] = event.causes
    return by_receiver


def _rates_of(settings: EngineSettings) -> type:
    if service_of(settings).band is Band.L1:
        return MessageRates
    from monitor.statistics.message_rates import DfmcRates

    return DfmcRates


class Statistics:
    def __init__(
        self,
        settings: EngineSettings,
        receivers: Sequence[Receiver],
        files: NamedFiles | None = None,
    ) -> None:
        for name, count in Counter(each.name for each in receivers).items():
            if count > 1:  # the summary goes by name, and one would hide the other's verdict
                raise HilError(f"{count} stations are named {name}. Give each a name of its own.")
        self._settings, self._receivers = settings, receivers
        self._stations = [StationPerformance(settings) for _ in receivers]
        self._monitors = [
            part(each, settings, receivers, (files or {}).get(each.file.key) if each.file else None)
            for each, part in particular(MonitorSummary)
        ]
        self._rates: defaultdict[int, Any] = defaultdict(_rates_of(settings))
        self._events: Counter[str] = Counter()
        self._cautions = Cautions()
        #: Whether the known position was found from the run's own solutions.
        self.self_referenced = False
        self._batches = Batches(self._take)

    def add(self, results: Results) -> None:
        self._cautions.add(results)
        for each in self._monitors:
            each.add(results)
        self._batches.add(replace(results, satellites=_NO_SATELLITES))

    def lead_in(self, results: Results) -> None:
        """Takes a block from before the time that counts."""
        losses = _losses(results)
        for receiver, epochs in by_receiver(results.epochs):
            self._stations[receiver].lead_in(epochs, losses[receiver])

    def _take(self, results: Results) -> None:
        losses = _losses(results)
        for receiver, epochs in by_receiver(results.epochs):
            self._stations[receiver].add(epochs, losses[receiver])
        for each in self._monitors:
            each.add_batch(results)
        for geo in np.unique(results.messages.receptions.geo).tolist():
            self._rates[geo].add(results.messages.of_geo(geo, LONG_AGO_NS, NEVER_NS))
        self._events.update(event.kind for event in results.events)

    def summary(
        self,
        inputs: Sequence[Fields] = (),
        warnings: Iterable[str] = (),
        doubts: Sequence[str] = (),
        dropped: Mapping[str, int] | None = None,
        geo: int | None = None,
    ) -> Summary:
        """Returns `summary.json` as it stands; the run may go on. `doubts` forbid a pass."""
        self._batches.flush()
        stations, dropped = self._station_summaries(), dict(dropped or {})
        summary: Summary = {
            "format_version": SUMMARY_FORMAT_VERSION,
            "program": program_name(),
            "verdict": self._verdict(stations, doubts),
            "test_mode": any(each["test_mode"] for each in stations.values()),
            "self_referenced": self.self_referenced,
            "counts": {
                "epochs": sum(each.epochs for each in self._stations),
                "solved": sum(each.solved for each in self._stations),
                "events": dict(sorted(self._events.items())),
            },
            "statistics": {
                "percentiles": RESOLUTION,
                "stations": stations,
                "message_rates": {
                    str(prn): rates_summary(rates) for prn, rates in sorted(self._rates.items())
                },
            },
            "inputs": list(inputs),
            "settings": self._settings.model_dump(),
            "geo_requested": geo,
            "dropped": dropped,
            "warnings": [
                *self._cautions.warnings(dropped),
                *warnings,
                *(line for each in self._monitors for line in each.warnings(stations)),
            ],
        }
        items = list(summary.items())
        for each in self._monitors:
            at = list(dict(items)).index(each.AFTER) + 1 if each.AFTER else len(items)
            items[at:at] = each.run_fields().items()
        return cast(Summary, dict(items))

    def _station_summaries(self) -> dict[str, StationSummary]:
        cadences = [each.cadence for each in self._stations]
        ends_ns = [end for c in cadences for end in (c.first_ns, c.last_ns) if end is not None]
        run_ns = min(ends_ns, default=0), max(ends_ns, default=0)
        stations = {}
        for index, receiver in enumerate(self._receivers):
            stations[receiver.name] = station_summary(self._stations[index], receiver, run_ns)
            for each in self._monitors:
                each.add_to_station(open_fields(stations[receiver.name]), index)
        return stations

    def _verdict(
        self, stations: Mapping[str, StationSummary], doubts: Sequence[str]
    ) -> VerdictSummary:
        verdicts = {}
        for index, (name, station) in enumerate(stations.items()):
            own = [found for each in self._monitors for found in each.station_findings(index)]
            verdicts[name] = station_verdict(station, own)
        findings = [Conclusion.of(INCONCLUSIVE, doubts)] if doubts else []
        findings += [found for each in self._monitors for found in each.run_findings()]
        has_users = self._rates and any(each.epochs for each in self._stations)
        services = [] if has_users else [each.own_verdict() for each in self._monitors]
        instead = next(filter(None, services), None)
        verdict = run_verdict({"": instead} if instead else verdicts, findings)
        if self.self_referenced:
            remark = "The position is the run's own, so an error that is steady goes unseen"
            verdict = verdict.then(". ", Conclusion(verdict.status, remark))
        return {
            "status": verdict.status,
            "text": verdict.text,
            "findings": list(verdict.findings),
            "advice": [] if instead else run_advice(stations, self._events, self._settings),
            "of_stations": not instead,
            "stations": {
                name: {"status": v.status, "text": v.text} for name, v in verdicts.items()
            },
        }

"""The sink that gathers a run's counts and statistics, and gives its verdict."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hil.errors import HilError
from hil.output.audit_summary import audit_summary
from hil.output.batches import Batches
from hil.output.dual_summary import dual_summary
from hil.output.raim_summary import RaimSummary
from hil.output.rates_summary import rates_summary
from hil.output.station_summary import station_summary
from hil.output.verdict import run_verdict
from monitor.audit import Margins
from monitor.gpstime import LONG_AGO_NS, NEVER_NS
from monitor.performance.distribution import RESOLUTION
from monitor.performance.dual import DualPerformance, with_dual
from monitor.performance.message_rates import MessageRates
from monitor.performance.station import StationPerformance, by_receiver
from monitor.receivers import Receiver
from monitor.results import Results, SatelliteResults
from monitor.settings import EngineSettings

_NO_SATELLITES = SatelliteResults()


def _rates_of(settings: EngineSettings) -> type:
    if settings.user.service == "l1":
        return MessageRates
    from monitor.performance.dfmc_rates import DfmcRates

    return DfmcRates


class Statistics:
    def __init__(self, settings: EngineSettings, receivers: Sequence[Receiver]) -> None:
        for name, count in Counter(each.name for each in receivers).items():
            if count > 1:  # the summary goes by name, and one would hide the other's verdict
                raise HilError(f"{count} stations are named {name}. Give each a name of its own.")
        self._settings, self._receivers = settings, receivers
        self._stations = [StationPerformance(settings) for _ in receivers]
        self._raim = [RaimSummary(settings.raim) for _ in receivers]
        self._dual: defaultdict[int, DualPerformance] = defaultdict(DualPerformance)
        self._rates: defaultdict[int, Any] = defaultdict(_rates_of(settings))
        self._events: Counter[str] = Counter()
        self._margins = Margins(len(receivers))
        self._batches = Batches(self._take)

    def add(self, results: Results) -> None:
        self._margins.add(results.satellites)
        self._batches.add(replace(results, satellites=_NO_SATELLITES))

    def _take(self, results: Results) -> None:
        for receiver, epochs in by_receiver(results.epochs):
            self._stations[receiver].add(epochs)
            self._raim[receiver].add(epochs)
        for receiver, epochs in by_receiver(with_dual(results.epochs)):
            self._dual[receiver].add(epochs)
        for geo in np.unique(results.messages.receptions.geo).tolist():
            self._rates[geo].add(results.messages.of_geo(geo, LONG_AGO_NS, NEVER_NS))
        self._events.update(event.kind for event in results.events)

    def summary(self) -> dict[str, Any]:
        """The part of `summary.json` for all so far. The run may go on afterwards."""
        self._batches.flush()
        cadences = [each.cadence for each in self._stations]
        ends_ns = [end for c in cadences for end in (c.first_ns, c.last_ns) if end is not None]
        run_ns = min(ends_ns, default=0), max(ends_ns, default=0)
        stations = {
            receiver.name: station_summary(performance, receiver, run_ns)
            for receiver, performance in zip(self._receivers, self._stations, strict=True)
        }
        for index, station in enumerate(stations.values()):
            station["audit"] = audit_summary(self._margins, index)
            station["dual"] = dual_summary(self._dual.get(index), self._settings.dual)
            station |= self._raim[index].parts()
        return {
            "verdict": run_verdict(stations, self._events, self._settings),
            "test_mode": any(each["test_mode"] for each in stations.values()),
            "counts": {
                "epochs": sum(each.epochs for each in self._stations),
                "solved": sum(each.solved for each in self._stations),
                "events": dict(sorted(self._events.items())),
            },
            "statistics": {
                "percentiles": RESOLUTION,
                "stations": stations,
                "message_rates": {
                    str(geo): rates_summary(rates) for geo, rates in sorted(self._rates.items())
                },
            },
        }

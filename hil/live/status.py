"""The state of a live run at one moment, for the terminal and the published messages."""

import json
import math
import time
from collections import Counter, defaultdict, deque
from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Any

import numpy as np

from hil.config.setup import Setup
from hil.live.alerts import severities
from hil.live.json_text import WrittenObject, encoded, members, parted, rounded
from hil.live.watchdog import SourceHealth
from hil.output.columns import (
    OutputColumn,
    epoch_columns,
    event_fields,
    json_rows,
    json_values,
    satellite_columns,
)
from hil.output.monitors import MonitorPanel, particular
from hil.output.summary import Fields
from hil.output.wording import counted, event_titles
from monitor.checks import IDLE, PASSED, TRIPPED, Check, Readings
from monitor.gnss import gpstime
from monitor.gnss.gpstime import LONG_AGO_NS, SECOND_NS
from monitor.gnss.records import epoch_keys
from monitor.gnss.signals import SAT_NAMES
from monitor.gnss.table import Array, Bools, Ints
from monitor.monitors.contract import all_checks
from monitor.monitors.reception import ReceiverSolutions, SignalStrengths
from monitor.reasons import Reason
from monitor.results import EpochTable, Results
from monitor.sbas import indices
from monitor.sbas.log import GridLog
from monitor.user.protection_levels import ALERT_LIMITS, SERVICE_LABELS, Service

_TRIP_STATES = np.array([None, False, True])
_SUSPECTS = np.array([name or None for name in SAT_NAMES.tolist()], object)


class LatestReadings:
    """Holds a check's reading at each receiver's last epoch; of several satellites, the worst."""

    def __init__(self, check: Check, receivers: int) -> None:
        self.check = check
        self._state = np.full(receivers, IDLE)
        self._suspect = np.zeros(receivers, np.int64)
        #: By gauge, statistic or threshold, and receiver.
        self._figures = np.full((len(check.gauges), 2, receivers), np.nan)

    def add(self, rows: Readings | None, receivers: Array, last_ns: Ints) -> None:
        """Takes the readings of a block in which some receivers have new epochs."""
        self._state[receivers] = IDLE
        if not rows:
            return
        rows = rows[np.flatnonzero(rows.time_ns == last_ns[rows.receiver])]
        order = np.lexsort((-np.fmax.reduce(rows.shares), -rows.state))
        present, first = np.unique(rows.receiver[order], return_index=True)
        self._state[present] = rows.state[order[first]]
        if (blamed := rows.sat if rows.suspect is None else rows.suspect) is not None:
            # Several ranges that trip at once point at the receiver, and at no one satellite.
            trips = np.bincount(rows.receiver, rows.state == TRIPPED)[present]
            self._suspect[present] = blamed[order[first]] * (trips == 1)
        self._figures[:, :, present] = np.array(rows.gauges)[:, :, order[first]]

    def fields(self, is_live: Bools) -> Iterator[Fields]:
        """Yields each gauge. Lists go by receiver, with None where the check does not run now."""
        figures = np.where(is_live & (self._state >= PASSED), self._figures, np.nan)
        # A trip belongs to the gauges that reach their thresholds, or to all if none does.
        reached = figures[:, 0] >= figures[:, 1]
        trips = is_live & (self._state == TRIPPED) & (reached | ~reached.any(axis=0))
        ran = trips | ~np.isnan(figures[:, 0] + figures[:, 1])
        shown = json_values(np.where(ran[:, None], figures, np.nan), 4)
        states = _TRIP_STATES[ran * (1 + trips)].tolist()
        suspects = _SUSPECTS[self._suspect * trips].tolist()
        for at, gauge in enumerate(self.check.gauges):
            yield {
                "name": gauge.name,
                "title": gauge.title,
                "unit": gauge.unit,
                "value": shown[at][0],
                "threshold": shown[at][1],
                "tripped": states[at],
                "suspect": suspects[at],
                "banner": gauge.banner or f"{gauge.title} trips",
            }


_SATELLITE_FIELDS = (
    *("sat", "used", "reason", "elevation_deg", "azimuth_deg"),
    *("udrei", "delta_udre", "sigma_total_m", "cn0_dbhz"),
)
#: A receiver tells its position and its levels apart. The first field says which a row has.
_OWN_FIELDS = {
    "fix": ("fix", "lat_deg", "lon_deg", "height_m"),
    "level_kind": ("level_kind", "hpl_m", "vpl_m"),
}
#: Reasons that say how things are, rather than what is yet to come.
_SETTLED = {
    Reason.NONE,
    Reason.BELOW_ELEVATION_MASK,
    Reason.EXCLUDED,
    Reason.NOT_IN_MASK,
    Reason.GEO_RANGING_OFF,
    Reason.GEO_URA_15,
    Reason.TOO_FEW_SATELLITES,
}


def epoch_texts(results: Results, stations: Sequence[str]) -> list[bytes]:
    """Writes each row of `epochs.csv`, with a list of its satellites, as members of JSON."""
    return _epoch_texts(results, tuple(stations))


@lru_cache(maxsize=1)  # The publisher and the status both word the newest block.
def _epoch_texts(results: Results, stations: Sequence[str]) -> list[bytes]:
    columns = [
        each for each in satellite_columns(results, stations) if each.name in _SATELLITE_FIELDS
    ]
    sats, starts = members(columns, opening=b"},{")
    lists = parted(sats, starts[_satellite_starts(results)])
    return [
        b'%b,"satellites":[%b]' % (own, listed and listed[2:] + b"}")
        for own, listed in zip(
            parted(*members(epoch_columns(results, stations))), lists, strict=True
        )
    ]


def _satellite_starts(results: Results) -> Ints:
    """Gives each epoch's first row of satellites, and then the end of the last."""
    epochs, sats = results.epochs, results.satellites
    asked, held = (
        epochs.time_ns.searchsorted(rows.time_ns) << 32 | rows.receiver for rows in (epochs, sats)
    )
    return np.append(held.searchsorted(asked), len(sats))


@lru_cache(maxsize=1024)
def awaited(service: Service, limit: Reason, of_satellites: tuple[Reason, ...]) -> list[str]:
    """Says what keeps an epoch from a better service, the commonest cause first."""
    if limit == Reason.NONE:
        return []
    reasons = dict(Counter(of_satellites).most_common())
    lacks = [
        f"{Reason(reason).meaning} ({counted(count, 'satellite')})"
        for reason, count in reasons.items()
        if reason not in _SETTLED
    ]
    cause = Reason(limit).meaning
    if limit in (Reason.HPL_ABOVE_LIMIT, Reason.VPL_ABOVE_LIMIT):
        # It stands beside the service that is met, whose limit it would seem to mean.
        cause += f" of {SERVICE_LABELS[service + 1]}"
    return [cause, *lacks] if limit in _SETTLED or limit not in reasons else lacks


class PublishedEpoch(WrittenObject):
    def __init__(self, text: bytes, known: Fields, satellite_count: int) -> None:
        super().__init__(text, known)
        self.satellite_count = satellite_count


class _Newest:
    """The last epoch of each receiver in one block of results. It is worded once, if at all."""

    def __init__(self, results: Results, stations: Sequence[str]) -> None:
        self.at_s = time.monotonic()
        self._stations = stations
        epochs, sats = results.epochs, results.satellites
        last_ns = np.full(len(stations), gpstime.LONG_AGO_NS)
        np.maximum.at(last_ns, epochs.receiver, epochs.time_ns)
        last = epochs.time_ns == last_ns[epochs.receiver]
        if last.all():
            self.epochs, self._results = epochs, results
            return
        seen, self.epochs = sats.time_ns == last_ns[sats.receiver], epochs[last]
        tables: dict[type, Any] = {SignalStrengths: results.table(SignalStrengths)[seen]}
        tables |= {k: each[last] for k, each in results.tables.items() if issubclass(k, EpochTable)}
        self._results = Results(self.epochs, sats[seen], tables=tables)

    @cached_property
    def by_receiver(self) -> dict[int, Fields]:
        epochs, texts = self.epochs, epoch_texts(self._results, self._stations)
        moments = {time_ns: gpstime.describe(time_ns) for time_ns in set(epochs.time_ns.tolist())}
        endings = {time_ns: encoded({"gps_time": moments[time_ns]})[1:] for time_ns in moments}
        levels_m = rounded([OutputColumn("", each, 4) for each in (epochs.hpl_m, epochs.vpl_m)])
        # The plain lines show these of every receiver, and must not make us parse every text.
        known = json_rows(
            gps_time=[moments[time_ns] for time_ns in epochs.time_ns.tolist()],
            service=SERVICE_LABELS[epochs.service],
            hpl_m=json_values(levels_m[0], 4),
            vpl_m=json_values(levels_m[1], 4),
            n_used=epochs.n_used,
        )
        reasons = tuple(self._results.satellites.reason.tolist())
        services, limits = epochs.service.tolist(), epochs.limited_by.tolist()
        spans = pairwise(_satellite_starts(self._results).tolist())
        return {
            receiver: {
                "epoch": PublishedEpoch(
                    b"{%b,%b" % (texts[row], endings[time_ns]), known[row], end - start
                ),
                "waiting_for": awaited(services[row], limits[row], reasons[start:end]),
            }
            for row, ((time_ns, receiver), (start, end)) in enumerate(
                zip(epoch_keys(epochs), spans, strict=True)
            )
        }


class LatestResults:
    """A sink that keeps each receiver's last epoch, the last events and a count of messages."""

    def __init__(self, stations: Sequence[str]) -> None:
        self._stations = stations
        self._epochs: dict[int, _Newest] = {}
        #: By receiver: its own latest position and levels, with the time of each.
        self._own: dict[int, dict[str, tuple[int, Fields]]] = defaultdict(dict)
        self._events: deque[Fields] = deque(maxlen=20)
        self._messages: Counter[tuple[int, int]] = Counter()

    def add(self, results: Results) -> None:
        heard = results.messages.receptions
        if len(results.epochs):
            newest = _Newest(results, self._stations)
            self._epochs |= dict.fromkeys(newest.epochs.receiver.tolist(), newest)
        if own := results.tables.get(ReceiverSolutions):
            texts = parted(*members([*own.output(self._stations)]))
            for text, (time_ns, receiver) in zip(texts, epoch_keys(own), strict=True):
                row = json.loads(b"{%b}" % text)
                for part, names in _OWN_FIELDS.items():
                    if row[part]:
                        self._own[receiver][part] = time_ns, {name: row[name] for name in names}
        self._events += [event_fields(each, self._stations) for each in results.events[-20:]]
        self._messages.update(zip(heard.geo.tolist(), heard.type.tolist(), strict=True))

    def status(self, pulses: Sequence[SourceHealth], lacks: list[str]) -> Fields:
        geos: dict[str, dict[str, int]] = {}
        for (geo, message_type), count in sorted(self._messages.items()):
            geos.setdefault(str(geo), {})[str(message_type)] = count
        own: dict[int | None, list[SourceHealth]] = {}
        for pulse in pulses:
            own.setdefault(pulse.feed.source.receiver, []).append(pulse)
        return {
            "sources": [_source_fields(pulse) for pulse in pulses],
            "stations": [
                self._station(index, own.get(index, pulses)) for index in range(len(self._stations))
            ],
            "messages_by_geo_and_type": geos,
            "lacks": lacks,
            "events": list(self._events),
        }

    def _station(self, index: int, own: Sequence[SourceHealth]) -> Fields:
        """An old epoch is not shown: its levels no longer hold."""
        fields: Fields = {"station": self._stations[index], "age_s": None, "epoch": None}
        if index not in self._epochs:
            return fields | {"waiting_for": ["the first epoch"]}
        fields["age_s"] = round(time.monotonic() - self._epochs[index].at_s, 1)
        if fields["age_s"] > min(pulse.patience_s for pulse in own):
            behind = [f"{p.feed.source.name}: {p.feed.stoppage}" for p in own if p.feed.is_behind]
            return fields | {
                "waiting_for": behind or [f"an epoch: none for {fields['age_s']:.0f} s"]
            }
        oldest_ns = self._epochs[index].epochs.time_ns[-1] - _LAG_NS
        parts = [part for time_ns, part in self._own[index].values() if time_ns >= oldest_ns]
        fields["receiver"] = {name: value for part in parts for name, value in part.items()} or None
        return fields | self._epochs[index].by_receiver[index]


def _source_fields(pulse: SourceHealth) -> Fields:
    feed, tally = pulse.feed, pulse.feed.decoder.tally
    return {
        "name": feed.source.name,
        "url": feed.source.url,
        "state": pulse.state,
        "formats": sorted(tally.formats),
        "bytes": feed.size_bytes,
        "epochs": feed.contents.epochs.count,
        "sbas_frames": tally.sbas_frames.total(),
        "ephemerides": feed.contents.ephemerides.count,
        "checksum_failures": tally.checksum_failures + tally.sbas_crc_failures,
        "bytes_outside_frames": tally.bytes_outside_frames,
        "nmea_sentences": tally.nmea_sentences,
        "dropped": dict(feed.dropped),
    }


# The published messages that say how things stand now, beside `status`.
#
# Each is complete in itself, so a subscriber that comes late or loses some needs no earlier one.

#: How often what seldom changes is said again.
_REPEAT_S = 5.0
#: Verdicts that lag the epochs by more than this no longer hold.
_LAG_NS = 3 * SECOND_NS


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
        lost = {
            str(geo): "mt0_alarm" if sent_ns < self._alarm_ns.get(geo, sent_ns) else "timed_out"
            for (geo, *_), (sent_ns, *_) in sorted(self._points.items(), key=lambda each: each[1])
            if str(geo) not in geos
        }
        return {"points_by_geo": geos, "lost_by_geo": lost}


class Snapshots:
    def __init__(self, setup: Setup) -> None:
        self._settings, self._receivers = setup.settings, list(setup.receivers)
        self._panels = [
            part(each, setup.settings, setup.receivers) for each, part in particular(MonitorPanel)
        ]
        self._readings = {
            check: LatestReadings(check, len(setup.receivers))
            for panel in self._panels
            for check in panel.checks
            if not check.of_network
        }
        #: The checks that are not shown until their monitor has had input.
        self._dormant = {c for each in self._panels if each.monitor.on_demand for c in each.checks}
        self._grid = HeldGrid()
        self._epoch_ns = self._frame_ns = LONG_AGO_NS
        self._repeated_s = -math.inf
        #: The monitors' messages, by which stations were live. They hold until the next block.
        self._worded: dict[bytes, list[tuple[str, Fields]]] = {}

    def add(self, results: Results) -> None:
        self._worded = {}
        if len(epochs := results.epochs):
            self._epoch_ns = int(epochs.time_ns[-1])
            last_ns = np.full(len(self._receivers), LONG_AGO_NS)
            np.maximum.at(last_ns, epochs.receiver, epochs.time_ns)
            for check, latest in self._readings.items():
                latest.add(check.readings(results, self._settings), epochs.receiver, last_ns)
        self._dormant = {check for check in self._dormant if check.table not in results.tables}
        self._frame_ns = int(results.messages.receptions.known_ns.max(initial=self._frame_ns))
        self._grid.add(results.broadcast.grid)
        for panel in self._panels:
            panel.add(results)
        for event in results.events:
            if event.kind == "mt0_alarm":
                self._grid.void(event.sat, event.time_ns)
            elif event.kind == "ideal_user":
                self._receivers[0] = self._receivers[0]._replace(ideal=True)

    def due(self, status: Fields) -> Iterator[tuple[str, Fields]]:
        """Yields the type and the content of each message that goes with a status."""
        is_live = np.array([each["epoch"] is not None for each in status["stations"]])
        if repeats := time.monotonic() - self._repeated_s >= _REPEAT_S:
            self._repeated_s = time.monotonic()
            yield "setup", self._setup()
        if repeats or self._grid.has_changed:
            yield "grid", self._grid.fields(max(self._epoch_ns, self._frame_ns))
        if (key := is_live.tobytes()) not in self._worded:
            self._worded = {key: list(self._of_monitors(is_live))}
        yield from self._worded[key]

    def _of_monitors(self, is_live: Bools) -> Iterator[tuple[str, Fields]]:
        def is_current(time_ns: Ints, interval_s: int) -> Bools:
            lag_ns = _LAG_NS + interval_s * SECOND_NS
            return (time_ns >= self._epoch_ns - lag_ns) & is_live.any()

        own = {each: message for each in self._panels if (message := each.message(is_current))}
        yield "monitors", self._monitors(is_live, own)
        yield from ((panel.monitor.name, message) for panel, message in own.items())

    def _monitors(self, is_live: Bools, own: dict[MonitorPanel, Fields]) -> Fields:
        """Holds all that the banners and `/metrics` say of the monitors."""
        shown = (each for check, each in self._readings.items() if check not in self._dormant)
        gauges = [gauge for each in shown for gauge in each.fields(is_live)]
        is_testing = any(tripped is not None for each in gauges for tripped in each["tripped"])
        return {
            "monitors": gauges,
            "testing": is_testing or any(panel.is_testing(own[panel]) for panel in own),
            "banners": [each._asdict() for panel in own for each in panel.banners(own[panel])],
            "metrics": [each for panel in own for each in panel.samples(own[panel])],
            "metric_help": {name: text for panel in own for name, text in panel.METRICS.items()},
        }

    def _setup(self) -> Fields:
        critical = [name for name, severity in severities().items() if severity == "critical"]
        critical += [kind for c in all_checks() if c.alert in critical for kind in c.trip_events]
        return {
            "stations": [
                {"station": each.name, "position": each.position, "ideal": each.ideal}
                for each in self._receivers
            ],
            "service": self._settings.user.service,
            "alert_limits_m": {each.label: limits for each, limits in ALERT_LIMITS.items()},
            **{key: value for each in self._panels for key, value in each.setup_fields().items()},
            "critical_events": list(dict.fromkeys(critical)),
            "event_titles": event_titles(),
        }

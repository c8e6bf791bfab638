"""The state of a live run at one moment, as plain values for the terminal and the publisher."""

import time
from collections import Counter, deque
from collections.abc import Sequence
from functools import cached_property
from itertools import repeat
from typing import Any

import numpy as np

from hil.live.watch import Pulse
from hil.output.columns import Column, epoch_columns, event_fields, satellite_columns
from monitor import gpstime
from monitor.reasons import Reason
from monitor.results import EpochResults, Results, SatelliteResults
from monitor.table import Floats
from monitor.user.levels import SERVICE_LABELS

Fields = dict[str, Any]

_SATELLITE_FIELDS = (
    *("sat", "used", "reason", "elevation_deg", "azimuth_deg"),
    *("udrei", "delta_udre", "sigma_total_m"),
)
#: Reasons that say how things are, rather than what is yet to come.
_SETTLED = {
    Reason.NONE,
    Reason.BELOW_ELEVATION_MASK,
    Reason.NOT_IN_MASK,
    Reason.GEO_RANGING_OFF,
    Reason.GEO_URA_15,
    Reason.TOO_FEW_SATELLITES,
}


def _rounded(values: Floats, decimals: int) -> list[float | None]:
    """As `round` gives them, and None for what is not finite. A network has 10,000 a second."""
    with np.errstate(all="ignore"):
        scaled = values.astype(np.float64) * 10**decimals
        whole = np.rint(scaled)
        # Scaling rounds too, which can decide a near tie the wrong way.
        is_sure = (np.abs(scaled - whole) < 0.499) & (np.abs(whole) < 1e12)
        listed = (whole / 10**decimals if decimals else whole.astype(np.int64)).astype(object)
    listed[~is_sure] = None
    for row in (~is_sure & np.isfinite(values)).nonzero()[0].tolist():
        listed[row] = round(float(values[row]), decimals or None)
    return listed.tolist()


def _listed(column: Column) -> list[Any]:
    if column.labels is not None:
        return [label or None for label in column.array().tolist()]
    if column.values.dtype.kind == "f":
        return _rounded(column.values, column.decimals)
    return column.values.tolist()


def _rows(columns: Sequence[Column]) -> list[Fields]:
    """As the CSV files have them, with None where they are empty."""
    values = map(_listed, columns)
    names = [column.name for column in columns]
    return list(map(dict, map(zip, repeat(names), zip(*values, strict=True))))


def epoch_fields(
    epochs: EpochResults, sats: SatelliteResults, stations: Sequence[str]
) -> list[Fields]:
    """The rows of `epochs.csv`, each with a list of its satellites."""
    rows = _rows(epoch_columns(epochs, stations))
    lists: dict[tuple[int, int], list[Fields]] = {}
    for row, key in zip(rows, _keys(epochs), strict=True):
        row["satellites"] = lists[key] = []
    columns = [each for each in satellite_columns(sats, stations) if each.name in _SATELLITE_FIELDS]
    for row, key in zip(_rows(columns), _keys(sats), strict=True):
        lists[key].append(row)
    return rows


def _keys(table: EpochResults | SatelliteResults) -> list[tuple[int, int]]:
    return list(zip(table.time_ns.tolist(), table.receiver.tolist(), strict=True))


def awaited(epoch: Fields) -> list[str]:
    """What keeps an epoch from a better service, the commonest cause first."""
    if not epoch["limited_by"]:
        return []
    labels = Counter([each["reason"] or "none" for each in epoch["satellites"]])
    reasons = {Reason[label.upper()]: count for label, count in labels.most_common()}
    limit = Reason[epoch["limited_by"].upper()]
    counted = [
        f"{reason.meaning} ({count} satellite{'s' * (count > 1)})"
        for reason, count in reasons.items()
        if reason not in _SETTLED
    ]
    cause = limit.meaning
    if limit in (Reason.HPL_ABOVE_LIMIT, Reason.VPL_ABOVE_LIMIT):
        # It stands beside the service that is met, whose limit it would seem to mean.
        cause += f" of {SERVICE_LABELS[SERVICE_LABELS.tolist().index(epoch['service']) + 1]}"
    return [cause] * (limit in _SETTLED or limit not in reasons) + counted


class _Newest:
    """The last epoch of each receiver in one block of results. It is worded once, if at all."""

    def __init__(self, results: Results, stations: Sequence[str]) -> None:
        self.at_s = time.monotonic()
        self._stations = stations
        epochs, sats = results.epochs, results.satellites
        last_ns = np.full(len(stations), gpstime.LONG_AGO_NS)
        np.maximum.at(last_ns, epochs.receiver, epochs.time_ns)
        self.epochs = epochs[epochs.time_ns == last_ns[epochs.receiver]]
        self._sats = sats[sats.time_ns == last_ns[sats.receiver]]

    @cached_property
    def by_receiver(self) -> dict[int, Fields]:
        rows, keys = epoch_fields(self.epochs, self._sats, self._stations), _keys(self.epochs)
        moments = {time_ns: gpstime.describe(time_ns) for time_ns in {key[0] for key in keys}}
        return {
            receiver: {"epoch": row | {"gps_time": moments[time_ns]}, "waiting_for": awaited(row)}
            for row, (time_ns, receiver) in zip(rows, keys, strict=True)
        }


class Latest:
    """A sink that keeps each receiver's last epoch, the last events and a count of messages."""

    def __init__(self, stations: Sequence[str]) -> None:
        self._stations = stations
        self._epochs: dict[int, _Newest] = {}
        self._events: deque[Fields] = deque(maxlen=20)
        self._messages: Counter[tuple[int, int]] = Counter()

    def add(self, results: Results) -> None:
        heard = results.messages.receptions
        if len(results.epochs):
            newest = _Newest(results, self._stations)
            self._epochs |= dict.fromkeys(newest.epochs.receiver.tolist(), newest)
        self._events += [event_fields(each, self._stations) for each in results.events[-20:]]
        self._messages.update(zip(heard.geo.tolist(), heard.type.tolist(), strict=True))

    def status(self, pulses: Sequence[Pulse], lacks: list[str]) -> Fields:
        geos: dict[str, dict[str, int]] = {}
        for (geo, message_type), count in sorted(self._messages.items()):
            geos.setdefault(str(geo), {})[str(message_type)] = count
        own: dict[int | None, list[Pulse]] = {}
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

    def _station(self, index: int, own: Sequence[Pulse]) -> Fields:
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
        return fields | self._epochs[index].by_receiver[index]


def _source_fields(pulse: Pulse) -> Fields:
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
        "dropped": dict(feed.dropped),
    }

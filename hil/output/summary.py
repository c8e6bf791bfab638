"""The model of `summary.json`, and the parts of it that describe a station and a GEO.

The model is made of typed dictionaries: they cost nothing at start-up, and they are what
`Run.summary` gives. Each monitor adds fields of its own to `Summary` and to `StationSummary`.
"""

from typing import Any, NotRequired, TypedDict, cast

import numpy as np

from hil.output.columns import loss_fields, time_fields
from hil.output.wording import when
from monitor.gnss import gpstime
from monitor.gnss.records import Receiver
from monitor.gnss.table import Ints
from monitor.reasons import Reason
from monitor.statistics.availability import OutageIntervals, ServiceRecord
from monitor.statistics.integrity import Spread, named_regions
from monitor.statistics.message_rates import Intervals, Kind, Rates, Reception
from monitor.statistics.station import Axis, StationPerformance
from monitor.user.protection_levels import ALERT_LIMITS, Service

#: A part whose keys the model leaves open.
Fields = dict[str, Any]


class SpreadSummary(TypedDict):
    samples: int
    p50_m: float
    p95_m: float
    p99_m: float
    max_m: float


#: By axis or by level; None where there is no sample.
Spreads = dict[str, SpreadSummary | None]


class IntervalSummary(TypedDict):
    start: str
    gps_week: int
    tow_s: float
    duration_s: float | None
    epochs: int
    from_start: bool
    to_end: bool
    causes: NotRequired[dict[str, int]]
    utc: str
    #: What began an outage, in words; and each message's part in that.
    cause: NotRequired[str | None]
    changes: NotRequired[list[Fields]]


class ServiceSummary(TypedDict):
    hal_m: float
    val_m: float | None
    available_epochs: int
    availability: float | None
    availability_after_startup: float | None
    availability_counting_gaps: float | None
    breaks: int
    continuity_risk: float | None
    accuracy: Spreads
    stanford: dict[str, dict[str, int]] | None
    outage_count: int
    outages_not_listed: int
    outages: list[IntervalSummary]


def alert_limit_m(service: ServiceSummary, axis: str) -> float | None:
    return service["hal_m"] if axis == "horizontal" else service["val_m"]


class MisleadingSummary(TypedDict):
    epochs: int
    spell_count: int
    spells_not_listed: int
    spells: list[IntervalSummary]


class StationSummary(TypedDict):
    position: dict[str, float] | None
    measurements: bool
    test_mode: bool
    first: str | None
    last: str | None
    duration_s: float | None
    interval_s: float | None
    epochs: int
    solved: int
    solved_in_pa: int
    with_errors: int
    errors_absent: str | None
    by_service: dict[str, int]
    startup: Fields
    recording_gaps: Fields
    geos: dict[str, int]
    reasons: dict[str, int]
    limited_by: dict[str, int]
    last_reason: str | None
    levels: Spreads
    accuracy: Spreads
    safety_index: dict[str, Fields | None]
    misleading: MisleadingSummary | None
    monitors: dict[str, Fields]  # by check
    services: dict[str, ServiceSummary]


class VerdictSummary(TypedDict):
    status: str
    text: str
    findings: list[str]
    advice: list[str]
    #: It is false where no received broadcast had a user, and the verdict is a monitor's own.
    of_stations: bool
    stations: dict[str, dict[str, str]]


class StatisticsSummary(TypedDict):
    percentiles: str
    stations: dict[str, StationSummary]
    message_rates: dict[str, Fields]


class Summary(TypedDict):
    format_version: int
    program: str
    verdict: VerdictSummary
    test_mode: bool
    self_referenced: bool
    counts: Fields
    statistics: StatisticsSummary
    inputs: list[Fields]
    settings: Fields
    geo_requested: int | None
    dropped: dict[str, int]
    warnings: list[str]
    unfinished: NotRequired[bool]
    #: How a replay was asked for: its files, window and truth.
    replay: NotRequired[Fields]


def open_fields(part: Summary | StationSummary) -> Fields:
    """Gives access to the fields that monitors add, which the model does not list."""
    return cast(Fields, part)


def rates_summary(rates: Rates) -> Fields:
    reception = rates.reception
    heard = {name: each for name, each in rates.intervals.items() if each.count.any()}
    return {
        "frames": reception.frames,
        "first": gpstime.describe(reception.first_s * gpstime.SECOND_NS),
        "last": gpstime.describe(reception.last_s * gpstime.SECOND_NS),
        "frames_missed": reception.missing,
        "reception_gaps": reception.gaps,
        "by_type": {str(kind): int(rates.types[kind]) for kind in np.flatnonzero(rates.types)},
        "required_but_not_received": [
            name for name, kind in rates.kinds.items() if kind.required and name not in heard
        ],
        "data": {name: _data(rates.kinds[name], each, reception) for name, each in heard.items()},
    }


def _data(kind: Kind, intervals: Intervals, reception: Reception) -> Fields:
    at, overdue_s = np.flatnonzero(intervals.count), intervals.overdue_s(reception)
    tallies = {
        "count": intervals.count,
        "on_time": intervals.on_time,
        "late": intervals.late,
        "in_reception_gap": intervals.in_gap,
        "overdue_at_end": overdue_s > 0,
    }
    longest_s = np.maximum(intervals.longest_s, overdue_s)

    def figures(items: Any) -> Fields:
        return {
            "max_interval_s": int(intervals.limit_s[items].min()),
            "longest_s": int(longest_s[items].max()) or None,
            **{name: int(values[items].sum()) for name, values in tallies.items()},
        }

    items = {kind.item_name(item): figures([item]) for item in at.tolist()}
    return {"types": kind.types, **figures(at), "items": items}


def station_summary(
    station: StationPerformance, receiver: Receiver, run_ns: tuple[int, int]
) -> StationSummary:
    """`run_ns` is the first and the last epoch of any station."""
    cadence, absent = station.cadence, _why_no_errors(station, receiver)
    gaps = cadence.gaps(run_ns)
    return {
        "position": receiver.position._asdict() if receiver.position else None,
        "measurements": not receiver.ideal,
        "test_mode": station.test_epochs > 0,
        "first": when(cadence.first_ns),
        "last": when(cadence.last_ns),
        "duration_s": _between_s(cadence.first_ns, cadence.last_ns),
        "interval_s": cadence.interval_s,
        "epochs": station.epochs,
        "solved": station.solved,
        "solved_in_pa": station.precision,
        "with_errors": station.judged,
        "errors_absent": absent,
        "by_service": {each.label: int(station.limits[each].sum()) for each in Service},
        "startup": {
            "epochs": station.startup_epochs,
            "duration_s": _between_s(cadence.first_ns, station.startup_end_ns),
            "completed": station.started,
        },
        "recording_gaps": gaps._asdict(),
        "geos": {str(geo): int(station.geos[geo]) for geo in np.flatnonzero(station.geos) if geo},
        "reasons": _reasons(station.limits[Service.NONE]),
        "limited_by": _reasons(station.limits[Service.NPA :].sum(axis=0)),
        "last_reason": station.last_reason.label or None,
        "levels": {
            "hpl": _spread(station.horizontal.levels.spread()),
            "vpl": _spread(station.vertical.levels.spread()),
        },
        "accuracy": _accuracy(station, Service.NONE),
        "safety_index": {name: _safety_index(axis) for name, axis in _axes(station).items()},
        "misleading": _misleading(station) if station.judged else None,
        "monitors": {},
        "services": {
            each.label: _service(station, each, gaps.missing_epochs)
            for each in reversed(ALERT_LIMITS)
        },
    }


def _why_no_errors(station: StationPerformance, receiver: Receiver) -> str | None:
    if station.judged:
        return None
    if receiver.ideal:
        return "no measurements"
    return "no known position" if receiver.position is None else "no solution"


def _axes(station: StationPerformance) -> dict[str, Axis]:
    return {"horizontal": station.horizontal, "vertical": station.vertical}


def _between_s(start_ns: int | None, end_ns: int | None) -> float | None:
    if start_ns is None or end_ns is None:
        return None
    return round(float(gpstime.seconds(end_ns - start_ns)), 2)


def _share(part: int, whole: int) -> float | None:
    return part / whole if whole else None


def _reasons(counts: Ints) -> dict[str, int]:
    """The commonest first."""
    order = np.argsort(-counts[: Reason.NONE], kind="stable")
    return {Reason(code).label: int(counts[code]) for code in order[counts[order] > 0]}


def _spread(spread: Spread | None) -> SpreadSummary | None:
    return None if spread is None else cast(SpreadSummary, spread._asdict())


def _accuracy(station: StationPerformance, service: Service) -> Spreads:
    return {name: _spread(axis.errors.spread(service)) for name, axis in _axes(station).items()}


def _safety_index(axis: Axis) -> Fields | None:
    peak = axis.safety_index
    if peak.value is None:
        return None
    return {"max": peak.value, "at": when(peak.time_ns), "near_misses": axis.near_misses}


def _intervals(intervals: OutageIntervals, first_ns: int | None) -> list[IntervalSummary]:
    rows, listed = intervals.longest(), list[IntervalSummary]()
    for row in range(len(rows)):
        start_ns = int(rows.start_ns[row])
        week, tow_s = gpstime.week_tow(start_ns)
        listed.append(
            {
                "start": gpstime.describe(start_ns),
                "gps_week": int(week),
                "tow_s": round(float(tow_s), 3),
                "duration_s": _between_s(start_ns, int(rows.end_ns[row])),
                "epochs": int(rows.causes[row].sum()),
                "from_start": start_ns == first_ns,
                "to_end": bool(rows.ongoing[row]),
                "causes": _reasons(rows.causes[row]),
                "utc": time_fields(start_ns)["utc"],
            }
        )
    return listed


def _misleading(station: StationPerformance) -> MisleadingSummary:
    intervals = _intervals(station.misleading, station.cadence.first_ns)
    for each in intervals:
        del each["causes"]
    return {
        "epochs": station.misleading_epochs,
        "spell_count": station.misleading.count,
        "spells_not_listed": station.misleading.count - len(intervals),
        "spells": intervals,
    }


def outage_summaries(record: ServiceRecord, first_ns: int | None) -> list[IntervalSummary]:
    outages = _intervals(record.outages, first_ns)
    for outage, start_ns in zip(outages, record.outages.longest().start_ns.tolist(), strict=True):
        loss = loss_fields(record.losses.get(start_ns, ()))
        outage["cause"], outage["changes"] = loss["cause"], loss["changes"]
    return outages


def _service(station: StationPerformance, service: Service, unrecorded: int) -> ServiceSummary:
    record, limits = station.services[service], ALERT_LIMITS[service]
    outages = outage_summaries(record, station.cadence.first_ns)
    stanford = {
        name: named_regions(axis.regions[service])
        for name, axis in _axes(station).items()
        if service in axis.regions
    }
    return {
        "hal_m": limits.horizontal_m,
        "val_m": limits.vertical_m,
        "available_epochs": record.available,
        "availability": _share(record.available, station.epochs),
        "availability_after_startup": _share(
            record.available - record.available_in_startup, station.epochs - station.startup_epochs
        ),
        "availability_counting_gaps": _share(record.available, station.epochs + unrecorded),
        "breaks": record.breaks,
        "continuity_risk": record.continuity_risk,
        "accuracy": _accuracy(station, service),
        "stanford": stanford if station.judged else None,
        "outage_count": record.outages.count,
        "outages_not_listed": record.outages.count - len(outages),
        "outages": outages,
    }

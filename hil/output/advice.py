"""What a run lacked, and how to get it."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

from hil.output.wording import duration, explained, listed
from monitor.performance.station import LONGEST_STARTUP_S
from monitor.reasons import Reason
from monitor.settings import EngineSettings

Station = Mapping[str, Any]

#: A median error beyond this is seldom the fault of an SBAS.
_SUSPECT_ERROR_M = 100
#: A geoid height taken for an ellipsoidal one is off by tens of metres.
_SUSPECT_MISLEADING_SHARE = 0.5

_OUTSIDE = (
    "The position may be outside this GEO's service area, or near its edge: check --position "
    "(latitude first, west and south negative), or choose another --geo."
)
_NO_FRAMES = "Check that the receiver tracks a GEO and puts out its raw frames, and check --geo."
_EPHEMERIDES = "Add a RINEX navigation file that covers this time and the two hours before it."
_SKY = "Check the antenna's view of the sky, and that GPS L1 C/A raw measurements are switched on."
_NO_EPOCHS = "Protection levels need GPS L1 C/A raw measurements, and none came."
_REMEDIES = {
    Reason.NO_SBAS_DATA: _NO_FRAMES,
    Reason.MESSAGES_LOST: "Check the reception of the GEO, and that its messages cover the run.",
    Reason.SMOOTHING_STARTUP: "Record for longer, or use --set user.smoothing_startup=inflate.",
    Reason.NO_L5_MEASUREMENT: "Switch on GPS L5 and Galileo E5a raw measurements.",
    Reason.EDITION_UNSETTLED: "Name it with --set sbas.l5_edition=ed259, or ed259a.",
    Reason.NO_EPHEMERIS_FOR_IODN: f"{_EPHEMERIDES} For Galileo it must hold F/NAV.",
    Reason.NO_CONVERGENCE: "Check that measurements and ephemerides are of the same time.",
    **dict.fromkeys(
        (Reason.NO_EPHEMERIS, Reason.NO_EPHEMERIS_FOR_IODE, Reason.NO_POSITION), _EPHEMERIDES
    ),
    **dict.fromkeys((Reason.NO_MEASUREMENTS, Reason.TOO_FEW_SATELLITES, Reason.BAD_GEOMETRY), _SKY),
    **dict.fromkeys(
        (
            Reason.UDREI_14_NOT_MONITORED,
            Reason.UDREI_ABOVE_11,
            Reason.DFREI_15_DO_NOT_USE,
            Reason.NO_IGP,
            Reason.IGP_NOT_MONITORED,
            Reason.HPL_ABOVE_LIMIT,
            Reason.VPL_ABOVE_LIMIT,
        ),
        _OUTSIDE,
    ),
}
#: What a user who has only just begun to listen may still be waiting for.
_AWAITED = {
    Reason.NO_MASK,
    Reason.IODP_MISMATCH,
    Reason.NO_MT37,
    Reason.EDITION_UNSETTLED,
    Reason.NO_MT32,
    Reason.NO_DFREI,
    Reason.NO_UDREI,
    Reason.NO_MT7,
    Reason.NO_RANGE_RATE,
    Reason.NO_MT10,
    Reason.NO_LONG_TERM,
    Reason.NO_MT28,
    Reason.MT27_INCOMPLETE,
    Reason.NO_IGP_MASK,
    Reason.NO_IGP,
    Reason.NO_IGP_DELAY,
}


def _alarm_advice(settings: EngineSettings) -> str:
    if settings.sbas.mt0 == "stop":
        return (
            "The GEO sent message type 0, do not use. If it is a test broadcast, "
            "--set sbas.mt0=as-mt2 reads it and marks the results."
        )
    return (
        "The GEO sent type 0 messages that hold no corrections, which stop every user, even with "
        "sbas.mt0=as-mt2. Choose another --geo."
    )


def _service_advice(station: Station, settings: EngineSettings) -> Iterator[str]:
    """For a station that never had the kind of service that it asked for."""
    lateral = station["services"]["NPA"]["available_epochs"]
    vertical = station["services"]["LNAV/VNAV"]["available_epochs"]
    if vertical or (lateral and settings.user.mode == "npa"):
        return
    reasons = station["limited_by" if lateral else "reasons"]
    last, commonest = station["last_reason"], next(iter(reasons))
    lack = "No vertical guidance" if lateral else "No service"
    short = station["duration_s"] < LONGEST_STARTUP_S
    if short and (
        awaited := [each for each in (last, commonest) if Reason[each.upper()] in _AWAITED]
    ):
        yield (
            f"{lack}: {explained(awaited[0])}. The run lasted {duration(station['duration_s'])}, "
            "and masks, corrections and grid take 2 to 5 minutes to arrive. Record for longer, or "
            "add the SBAS messages of the minutes before."
        )
    for label in dict.fromkeys((commonest, last) if short else (commonest,)):
        reason = Reason[label.upper()]
        if reason is not Reason.MT0_ALARM and not (short and reason in _AWAITED):
            remedy = _REMEDIES.get(reason, "The message rates show what the GEO sent.")
            yield f"{lack}: {explained(label)}. {remedy}"


def _error_advice(station: Station) -> Iterator[str]:
    if not station["measurements"]:
        yield (
            "These are the levels of an ideal user who sees every satellite. For errors and the "
            "position monitors, add the measurements of a receiver at a surveyed position."
        )
    elif station["position"] is None:
        yield (
            "For errors and the position monitors, give the antenna's surveyed "
            "--position LAT,LON,HEIGHT."
        )


def _position_advice(station: Station) -> Iterator[str]:
    if station["with_errors"]:
        median_m = max(each["p50_m"] for each in station["accuracy"].values() if each)
        share = station["misleading"]["epochs"] / station["with_errors"]
        if median_m >= _SUSPECT_ERROR_M or share > _SUSPECT_MISLEADING_SHARE:
            yield (
                f"The error is typically {median_m:.0f} m: check --position (degrees, latitude "
                "first, height above the ellipsoid), and that the antenna stood still."
            )


def _station_advice(station: Station, settings: EngineSettings) -> Iterator[str]:
    if not station["epochs"]:
        yield _NO_EPOCHS if station["measurements"] else _NO_FRAMES
        return
    if Reason.MT0_ALARM.label in station["reasons"]:
        yield _alarm_advice(settings)
    yield from _position_advice(station)
    yield from _service_advice(station, settings)
    if station["solved"]:
        yield from _error_advice(station)


def run_advice(
    stations: Mapping[str, Station], events: Mapping[str, int], settings: EngineSettings
) -> list[str]:
    """Each piece once; in a network, with the stations that it concerns."""
    concerned: defaultdict[str, list[str]] = defaultdict(list)
    for name, station in stations.items():
        for line in _station_advice(station, settings):
            concerned[line].append(name)
    lines = [
        line if len(stations) == 1 else f"{listed(names)}: {line}"
        for line, names in concerned.items()
    ]
    if events.get("unhealthy_gps_in_use"):
        lines.append(
            "A satellite that GPS flags as unhealthy was used, because the SBAS monitors it. "
            "--set user.unhealthy_gps=exclude leaves it out."
        )
    return lines

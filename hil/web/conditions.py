"""What is wrong at this moment. It follows from the state, so a lost event cannot hide it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from hil.output.wording import counted, listed
from hil.web.board import Moment
from monitor.sbas.indices import UDREI_DO_NOT_USE

_BEYOND = {
    "vertical_error": "Error beyond VPL",
    "horizontal_error": "Error beyond HPL",
    "dual_error": "L1/L5 error beyond its level",
}
_OUTAGES = {
    "mt0_alarm": "The GEO says do not use (type 0)",
    "messages_lost": "SBAS messages are lost",
}


class Condition(NamedTuple):
    #: An `alert` is about the signals or the broadcast; a `caution` about our own equipment.
    level: str
    text: str
    #: The receivers at which it was found.
    stations: Sequence[str] = ()


def _stations(now: Moment, column: str, value: object) -> list[str]:
    """Those whose current epoch has a value in a column."""
    epochs = [each["epoch"] for each in now.stations if each["epoch"]]
    return [each["station"] for each in epochs if each[column] == value]


def _of_monitors(now: Moment) -> Iterator[Condition]:
    """A monitor's vertical and horizontal sides make one condition."""
    found: dict[str, dict[str, None]] = {}
    for monitor in now.rows("monitors", "monitors"):
        text = _BEYOND.get(monitor["name"]) or f"{monitor['title'].partition(',')[0]} trips"
        for station, tripped in zip(now.stations, monitor["tripped"], strict=True):
            if tripped:
                found.setdefault(text, {})[station["station"]] = None
    for text, names in found.items():
        yield Condition("alert", text, list(names))


def _of_broadcast(now: Moment) -> Iterator[Condition]:
    seen = [sat for each in now.stations if each["epoch"] for sat in each["epoch"]["satellites"]]
    banned = {each["sat"] for each in seen if each["udrei"] == UDREI_DO_NOT_USE}
    if banned:
        yield Condition("alert", f"The SBAS says do not use {listed(sorted(banned))}")
    for reason, text in _OUTAGES.items():
        if names := _stations(now, "limited_by", reason):
            yield Condition("alert", text, names)


def _of_satellites(now: Moment) -> Iterator[Condition]:
    quality, master = now.rows("signal_quality", "satellites"), now.rows("master", "satellites")
    for text, sats in {
        "Signal quality: do not use": [s for s in quality if s["state"] == "do_not_use"],
        "Master station: do not use": [s for s in master if s["udrei"] == UDREI_DO_NOT_USE],
        "Received UDRE too small for": [s for s in master if s["received_bound_failed"]],
    }.items():
        if sats:
            yield Condition("alert", f"{text} {listed([each['sat'] for each in sats])}")


def _of_equipment(now: Moment) -> Iterator[Condition]:
    if names := now.rows("master", "excluded"):
        yield Condition("caution", "Excluded by the master station", names)
    if names := [each["station"] for each in now.stations if not each["epoch"]]:
        yield Condition("caution", "No current epoch", names)
    # A file of navigation data ends, and is none the worse for it.
    away = [each for each in now.rows("status", "sources") if each["state"] not in ("up", "ended")]
    if away:
        states = listed([f"{each['name']} ({each['state']})" for each in away])
        yield Condition("caution", f"{counted(len(away), 'source')} not up: {states}")
    if names := _stations(now, "test_mode", True):
        yield Condition("caution", "Test mode: type 0 is read as data", names)
    if now.recording_failed:
        yield Condition("caution", "The recording is failing")


def conditions(now: Moment) -> list[Condition]:
    """The gravest first."""
    return [*_of_monitors(now), *_of_broadcast(now), *_of_satellites(now), *_of_equipment(now)]


def health(now: Moment) -> tuple[bool, str]:
    """Whether the monitor is at work. An alert or an outage of the SBAS is no fault of its own."""
    if now.monitor == "starting":
        return False, "starting: the monitor has published no status yet"
    if now.monitor == "stalled":
        return False, f"stalled: the monitor has published no status for {now.age_s:.0f} s"
    live = sum(each["epoch"] is not None for each in now.stations)
    counts = f"{live} of {counted(len(now.stations), 'receiver')} with a current epoch"
    return live > 0, f"{'ok' if live else 'no data'}: {counts}"

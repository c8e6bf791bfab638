"""What is wrong at this moment. It follows from the state, so a lost event cannot hide it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from hil.output.wording import counted, listed
from hil.web.board import Fields, Moment
from monitor.sbas.indices import UDREI_DO_NOT_USE

_BEYOND = {
    "vertical_error": "Error beyond VPL",
    "horizontal_error": "Error beyond HPL",
    "dual_error": "L1/L5 error beyond its level",
}
_OUTAGES = {
    "mt0_alarm": ("alert", "The GEO says do not use (type 0)"),
    "messages_lost": ("caution", "SBAS messages are lost"),
}
#: The run's lesser alerts that are found in the state as well.
_FOUND_TOO = {"source_silent", "messages_lost", "master_do_not_use"}
#: The page shows it for the satellites in view alone.
_OF_ANY_SATELLITE = "satellite_do_not_use"


class Condition(NamedTuple):
    #: An `alert` puts integrity in doubt, as the run's critical alerts do. The rest is `caution`.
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


def _of_signals(now: Moment) -> Iterator[Condition]:
    for reason, (level, text) in _OUTAGES.items():
        if names := _stations(now, "limited_by", reason):
            yield Condition(level, text, names)
    seen = [sat for each in now.stations if each["epoch"] for sat in each["epoch"]["satellites"]]
    quality, master = now.rows("signal_quality", "satellites"), now.rows("master", "satellites")
    for level, text, rows, key, value in (
        ("alert", "Signal quality: do not use", quality, "state", "do_not_use"),
        ("alert", "Received UDRE too small for", master, "received_bound_failed", True),
        ("caution", "The SBAS says do not use", seen, "udrei", UDREI_DO_NOT_USE),
        ("caution", "Master station: do not use", master, "udrei", UDREI_DO_NOT_USE),
    ):
        if sats := {each["sat"] for each in rows if each[key] == value}:
            yield Condition(level, f"{text} {listed(sorted(sats))}")


def _of_raised(now: Moment, found: Sequence[Condition]) -> Iterator[Condition]:
    """The run's own alerts, where the page would otherwise be silent about them.

    One stays raised while its monitor is idle, and may be of a GEO that is not in use.
    """
    has_alert = any(each.level == "alert" for each in found)
    groups: dict[str, list[Fields]] = {}
    for each in now.rows("status", "alerts"):
        is_critical = each["severity"] == "critical"
        is_shown = has_alert if is_critical else found and each["alert"] in _FOUND_TOO
        if not is_shown and each["alert"] != _OF_ANY_SATELLITE:
            groups.setdefault(each["alert"], []).append(each)
    for name, group in groups.items():
        sats, names = (sorted({each[key] for each in group} - {None}) for key in ("sat", "station"))
        text = f"{name.replace('_', ' ').capitalize()} {listed(sats)}".strip()
        yield Condition("alert" if group[0]["severity"] == "critical" else "caution", text, names)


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


def conditions(now: Moment) -> list[Condition]:
    """The gravest first."""
    found = [*_of_monitors(now), *_of_signals(now), *_of_equipment(now)]
    return sorted([*found, *_of_raised(now, found)], key=lambda each: each.level != "alert")


def health(now: Moment) -> tuple[bool, str]:
    """Whether the monitor is at work. An alert or an outage of the SBAS is no fault of its own."""
    if now.monitor == "starting":
        return False, "starting: the monitor has published no status yet"
    if now.monitor == "stalled":
        return False, f"stalled: the monitor has published no status for {now.age_s:.0f} s"
    live = sum(each["epoch"] is not None for each in now.stations)
    counts = f"{live} of {counted(len(now.stations), 'receiver')} with a current epoch"
    return live > 0, f"{'ok' if live else 'no data'}: {counts}"

"""Figures and names as the digest and the report both put them."""

import math
from collections.abc import Mapping, Sequence
from functools import cache
from importlib.metadata import version
from typing import Any

from monitor.gnss import gpstime
from monitor.monitors.contract import all_checks
from monitor.reasons import Reason

ABSENT = "-"
TEST_MODE = (
    "TEST MODE: message type 0 (do not use) was read as data, as sbas.mt0=as-mt2 asks. "
    "A safety-of-life user gets no service from a GEO while it sends type 0."
)
_NAMES_LISTED = 5


def percent(share: float | None) -> str:
    """Rounded down, so that only all reads 100%."""
    return ABSENT if share is None else f"{math.floor(share * 10_000 + 1e-9) / 100:.2f}%"


def upward(value: float | None) -> str:
    """To two decimals and rounded up, as befits an error or a bound."""
    return ABSENT if value is None else f"{math.ceil(value * 100 - 1e-9) / 100 + 0:.2f}"


def metres(value_m: float | None) -> str:
    return ABSENT if value_m is None else f"{upward(value_m)} m"


def duration(seconds: float | None) -> str:
    if seconds is None:
        return ABSENT
    if seconds < 120:
        return f"{seconds:g} s"
    minutes, rest_s = divmod(round(seconds), 60)
    if minutes < 120:
        return f"{minutes} min {rest_s} s" if rest_s else f"{minutes} min"
    return "{} h {} min".format(*divmod(minutes, 60))


def when(time_ns: int | None) -> str | None:
    return None if time_ns is None else gpstime.describe(time_ns)


def startup(figures: Mapping[str, Any]) -> str:
    """What became of it, to follow "start-up"."""
    if figures["duration_s"] is None:
        return "lasted the whole run"
    outcome = "took" if figures["completed"] else "was not over after"
    return f"{outcome} {duration(figures['duration_s'])}"


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count} {noun}s"


def listed(names: Sequence[str]) -> str:
    first, more = ", ".join(names[:_NAMES_LISTED]), len(names) - _NAMES_LISTED
    return f"{first} and {more} more" if more > 0 else first


def explained(label: str) -> str:
    """A reason as the files name it, with its meaning."""
    return f"{Reason[label.upper()].meaning} [{label}]"


def without_labels(text: str) -> str:
    """Leaves only the meaning of each reason that is `explained`."""
    for reason in Reason:
        text = text.replace(f" [{reason.label}]", "")
    return text


def sentence(text: str) -> str:
    """Begins a text with a capital."""
    return text[:1].upper() + text[1:]


@cache
def event_titles() -> dict[str, str]:
    """Words the kinds of event whose code is not the name that the pages use."""
    titles = {"mt0_alarm": "Type 0 alarm", "mt0_alarm_end": "Type 0 alarm ends"}
    for check in all_checks():
        name = check.gauges[0].title if len(check.gauges) == 1 else sentence(check.title)
        if len(check.gauges) == 1 or check.trip_events[0].endswith("_trip"):
            titles[check.trip_events[0]] = f"{name} trips"
            titles[check.clear_events[0]] = f"{name} clears"
        verb = check.suspect_verb
        for kinds, words in (
            (check.untested_events, ("not possible", "possible again")),
            (check.suspect_events, (verb, f"no longer {verb}")),
        ):
            titles |= {k: f"{name}: {w}" for k, w in zip(kinds or (), words, strict=False)}
    return titles


def event_title(kind: str) -> str:
    return event_titles().get(kind) or sentence(kind.replace("_", " "))


def program_name() -> str:
    """Names the program and its version, as every summary and report is signed."""
    return f"sbas-hil {version('sbas-hil')}"

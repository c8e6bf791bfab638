"""Figures and names as the digest and the report both put them."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from monitor.reasons import Reason

ABSENT = "-"
MONITOR_NAMES = {"upm_legacy": "legacy monitor", "upm_chi2": "chi-square monitor"}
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
        return f"{minutes} min" + f" {rest_s} s" * (rest_s > 0)
    return "{} h {} min".format(*divmod(minutes, 60))


def startup(figures: Mapping[str, Any]) -> str:
    """What became of it, to follow "start-up"."""
    if figures["duration_s"] is None:
        return "lasted the whole run"
    outcome = "took" if figures["completed"] else "was not over after"
    return f"{outcome} {duration(figures['duration_s'])}"


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def listed(names: Sequence[str]) -> str:
    more = len(names) - _NAMES_LISTED
    return ", ".join(names[:_NAMES_LISTED]) + f" and {more} more" * (more > 0)


def explained(label: str) -> str:
    """A reason as the files name it, with its meaning."""
    return f"{Reason[label.upper()].meaning} [{label}]"


def master_line(master: Mapping[str, Any]) -> str:
    udrei = master["median_udrei"]
    return (
        f"{counted(master['frames'], 'frame')} as GEO {master['geo']}, "
        + ("no satellite monitored" if udrei is None else f"median UDREI {udrei}")
        + f", {counted(master['alerts'], 'alert')}"
    )

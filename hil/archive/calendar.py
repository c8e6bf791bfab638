"""The days that an archive is cut into. They are numbered from the start of GPS time."""

from typing import Any

from monitor import gpstime
from monitor.gpstime import DAY_NS

#: A receiver's tag for midnight may lie a few milliseconds before it.
_EARLY_NS = 20_000_000


def day_of(time_ns: Any) -> Any:
    return (time_ns + _EARLY_NS) // DAY_NS


def start_ns(day: int) -> int:
    return day * DAY_NS - _EARLY_NS


def date_of(day: int) -> str:
    return gpstime.describe(day * DAY_NS)[:10]

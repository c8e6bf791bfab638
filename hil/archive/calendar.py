"""The days that an archive is cut into. They are numbered from the start of GPS time."""

from typing import Any

from monitor import gpstime
from monitor.gpstime import DAY_NS, TAG_SLACK_NS


def day_of(time_ns: Any) -> Any:
    return (time_ns + TAG_SLACK_NS) // DAY_NS


def start_ns(day: int) -> int:
    return day * DAY_NS - TAG_SLACK_NS


def date_of(day: int) -> str:
    return gpstime.describe(day * DAY_NS)[:10]

"""Avionics speak UTC, and often only the time of day."""

import datetime
from bisect import bisect_right

from monitor import gpstime
from monitor.gpstime import DAY_NS, SECOND_NS

_ORIGIN = datetime.datetime(1980, 1, 6)
#: GPS time was 13 s ahead from 1999, and one more from the start of each of these months.
_AHEAD_IN_1999_S = 13
_LEAP_MONTHS = ((2006, 1), (2009, 1), (2012, 7), (2015, 7), (2017, 1))
_LEAPS_NS = [int(gpstime.from_calendar(year, month, 1)) for year, month in _LEAP_MONTHS]


def leap_s(time_ns: int) -> int:
    return _AHEAD_IN_1999_S + bisect_right(_LEAPS_NS, time_ns)


def to_utc(time_ns: int) -> datetime.datetime:
    utc_ns = time_ns - leap_s(time_ns - leap_s(time_ns) * SECOND_NS) * SECOND_NS
    return _ORIGIN + datetime.timedelta(microseconds=utc_ns // 1000)


def from_utc(moment: datetime.datetime) -> int:
    """Raises ValueError for a date that GPS time does not reach."""
    utc_ns = (moment - _ORIGIN) // datetime.timedelta(microseconds=1) * 1000
    if not 0 <= utc_ns < gpstime.NEVER_NS:
        raise ValueError(f"{moment} is outside GPS time")
    return utc_ns + leap_s(utc_ns) * SECOND_NS


def from_time_of_day(day_s: float, date: datetime.date | None, near_ns: int) -> int:
    """Without a date, on the nearest day. Raises ValueError for what is no time of day."""
    if not 0 <= day_s < gpstime.DAY_S + 1:
        raise ValueError(f"{day_s} s is no time of day")
    day_s = round(day_s, 3)
    if date:
        midnight = datetime.datetime.combine(date, datetime.time())
        return from_utc(midnight + datetime.timedelta(seconds=day_s))
    utc_ns = int(gpstime.nearest(day_s, near_ns, DAY_NS))
    return utc_ns + leap_s(utc_ns) * SECOND_NS


def short_date(year: int, month: int, day: int) -> datetime.date:
    """Of a year with two digits."""
    return datetime.date(1980 + (year - 80) % 100, month, day)

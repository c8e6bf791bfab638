"""Calendar dates as text files write them."""

import numpy as np

from monitor import gpstime
from monitor.table import Array, Bools, Ints

_LOWEST = np.array([1980, 1, 1, 0, 0, 0])[:, None]
# Writers that round the second up give 60.
_HIGHEST = np.array([2136, 12, 31, 23, 59, 60])[:, None]


def checked_times(dates: Ints) -> tuple[Ints, Bools]:
    """GPS times from rows of year, month, day, hour, minute and second, and which are real.

    A two-digit year is one of 1980 to 2079.
    """
    fields = dates.T.copy()
    year = fields[0]
    year += np.where((year >= 0) & (year < 100), np.where(year < 80, 2000, 1900), 0)
    real: Array = np.logical_and.reduce((fields >= _LOWEST) & (fields <= _HIGHEST))
    fields[:, ~real] = _LOWEST
    time_ns = gpstime.from_calendar(*fields)
    late = np.flatnonzero(fields[2] > 28)
    year, month, day = fields[:3, late]
    next_month_ns = gpstime.from_calendar(year, month + 1, 1)
    real[late] &= gpstime.from_calendar(year, month, day) < next_month_ns
    return time_ns, real & (time_ns >= 0)


def calendar_fields(time_ns: Ints) -> tuple[Ints, ...]:
    """Year, month, day, hour, minute, and the nanoseconds into the minute."""
    moment = gpstime.to_datetime(time_ns)
    month = moment.astype("datetime64[M]")
    years, months = np.divmod(month.astype(np.int64), 12)
    days = (moment.astype("datetime64[D]") - month).astype(np.int64)
    minutes, rest_ns = np.divmod(time_ns % gpstime.DAY_NS, 60 * gpstime.SECOND_NS)
    return years + 1970, months + 1, days + 1, minutes // 60, minutes % 60, rest_ns

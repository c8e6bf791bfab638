"""One GEO's message rates as `summary.json` gives them."""

from typing import Any

import numpy as np

from monitor import gpstime
from monitor.performance.intervals import Intervals, Reception
from monitor.performance.message_rates import Kind, Rates


def rates_summary(rates: Rates) -> dict[str, Any]:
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


def _data(kind: Kind, intervals: Intervals, reception: Reception) -> dict[str, Any]:
    at, overdue_s = np.flatnonzero(intervals.count), intervals.overdue_s(reception)
    tallies = {
        "count": intervals.count,
        "on_time": intervals.on_time,
        "late": intervals.late,
        "in_reception_gap": intervals.in_gap,
        "overdue_at_end": overdue_s > 0,
    }
    longest_s = np.maximum(intervals.longest_s, overdue_s)

    def figures(items: Any) -> dict[str, Any]:
        return {
            "max_interval_s": int(intervals.limit_s[items].min()),
            "longest_s": int(longest_s[items].max()) or None,
            **{name: int(values[items].sum()) for name, values in tallies.items()},
        }

    items = {kind.item_name(item): figures([item]) for item in at.tolist()}
    return {"types": kind.types, **figures(at), "items": items}

"""Tells when a device's tags are not the GPS time of the stimulus."""

import numpy as np

from monitor import gpstime
from monitor.bench.answers import UNTIMED_NS, Answers
from monitor.bench.trial import Truth
from monitor.geodesy import dot, to_ecef
from monitor.gpstime import SECOND_NS
from monitor.table import Ints

#: An answer that seems to take longer than this, or comes this early, has a wrong tag.
_LATEST_S, _EARLIEST_S = 5.0, -0.5
_MOVING_M_S = 10.0
_ALONG_TRACK_S = 0.5


def _along_track_s(answers: Answers, truth: Truth) -> float | None:
    """By how much the tags lead the positions of a moving antenna, if that is steady."""
    answers, time_ns = answers.without_absurd(), answers.time_ns
    velocity_m_s = truth.at(time_ns + SECOND_NS) - truth.at(time_ns)
    error_m = to_ecef(answers.lat_deg, answers.lon_deg, np.nan_to_num(answers.height_m))
    error_m -= truth.at(time_ns)
    speed_m2_s2 = dot(velocity_m_s, velocity_m_s)
    known = (speed_m2_s2 > _MOVING_M_S**2) & ~np.isnan(error_m[:, 0])
    if not known.any():
        return None
    lead_s = -dot(error_m, velocity_m_s)[known] / speed_m2_s2[known]
    low_s, middle_s, high_s = np.percentile(lead_s, [5, 50, 95])
    return float(middle_s) if high_s - low_s < abs(middle_s) / 2 else None


def tag_offset_s(answers: Answers, epoch_ns: Ints, truth: Truth | None) -> float | None:
    """How far the tags are ahead of GPS time; None if nothing shows that they are off."""
    timed = answers[answers.arrived_ns != UNTIMED_NS]
    if len(timed):
        latency_s = float(np.median(gpstime.seconds(timed.arrived_ns - timed.time_ns)))
        if not _EARLIEST_S <= latency_s <= _LATEST_S:
            return -latency_s
    inside = (answers.time_ns >= epoch_ns[0]) & (answers.time_ns <= epoch_ns[-1])
    if not inside.any():
        return float(gpstime.seconds(answers.time_ns[-1] - epoch_ns[-1]))
    lead_s = _along_track_s(answers[inside], truth) if truth else None
    return lead_s if lead_s and abs(lead_s) > _ALONG_TRACK_S else None

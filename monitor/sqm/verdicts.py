"""What the signal quality and coherence monitors say of each satellite, each second."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from monitor.table import Array, Bools, Floats, Ints, Table, column


class Check(IntEnum):
    """The four tests, which run side by side."""

    L1 = 0  # the shape of the peak
    L5 = 1
    L1_COHERENCE = 2  # code against carrier
    L5_COHERENCE = 3


class State(IntEnum):
    ABSENT = 0  # the check has had no input in this run, and vetoes nothing
    MONITORED = 1
    NOT_MONITORED = 2
    DO_NOT_USE = 3


class Cause(IntEnum):
    """Why a satellite is not monitored, in the order in which its data meets the hurdles."""

    NONE = 0
    NO_DATA = 1
    UNUSABLE_TAPS = 2
    BELOW_MASK = 3
    NO_PHASE_LOCK = 4
    DEAD_TAP = 5
    UNSTEADY = 6
    WARMING_UP = 7
    TOO_FEW_RECEIVERS = 8
    TOO_FEW_SATELLITES = 9
    TOO_NOISY = 10
    RECEIVERS_DISAGREE = 11
    # And why it must not be used.
    HELD = 12
    TRIPPED = 13


CHECK_LABELS, STATE_LABELS, CAUSE_LABELS = (
    np.array([each.name.lower() * (each.name != "NONE") for each in kind])
    for kind in (Check, State, Cause)
)
CHECK_TITLES = ("L1 peak shape", "L5 peak shape", "L1 code-carrier", "L5 code-carrier")
SHAPE_TRIP, COHERENCE_TRIP = TRIP_EVENTS = "sqm_trip", "coherence_trip"
#: How many metrics each check has, and where they stand in `Verdicts.metrics`.
METRIC_COUNTS = (12, 8, 1, 1)
METRICS_OF = {
    check: slice(sum(METRIC_COUNTS[:check]), sum(METRIC_COUNTS[: check + 1])) for check in Check
}


@dataclass(frozen=True, eq=False)
class Verdicts(Table):
    """A row per whole second and satellite, in that order, from the first input on.

    A satellite has rows while it is tracked, and for as long afterwards as a trip is held. Once
    the monitor has begun, one without a row is not monitored.
    """

    time_ns: Ints = column(np.int64)
    sat: Array = column(np.int16)
    #: Do Not Use if any check says so; otherwise the state of the first that is not absent.
    state: Array = column(np.uint8)
    cause: Array = column(np.uint8)
    check: Array = column(np.uint8)  # the one that gave the state
    test: Floats = column()  # the largest |metric| / threshold of all checks; NaN if none ran
    advisory: Bools = column(bool)  # the thresholds of `check` come from no calibration
    # By Check:
    states: Array = column(np.uint8, len(Check))
    causes: Array = column(np.uint8, len(Check))
    tests: Floats = column(np.float64, len(Check))
    receivers: Array = column(np.int16, len(Check))  # how many were averaged
    threshold_shares: Floats = column(
        np.float64, len(Check)
    )  # T / Tmax, the largest of its metrics
    #: Each metric over its threshold, with its sign.
    metrics: Array = column(np.float32, sum(METRIC_COUNTS))
    #: The smoothed taps on L1 and L5, divided by prompt and averaged over the receivers.
    peaks: Array = column(np.float32, 2, 9)

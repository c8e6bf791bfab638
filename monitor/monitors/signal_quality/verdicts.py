"""What each receiver measures of a satellite's signal, and what the monitors say of it."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from monitor.checks import Check
from monitor.gnss.signals import GPS_SATS, SAT_LIMIT, SAT_NAMES, SBAS_SATS
from monitor.gnss.table import Array, Bools, Floats, Ints, Table, column
from monitor.monitors.contract import FileSetting, Monitor, MonitorInput
from monitor.results import MonitorTable, OutputColumn, utc_column, week_tow_columns
from monitor.settings import SqmSettings

if TYPE_CHECKING:
    from monitor.monitors.signal_quality.monitor import SignalQuality

#: The satellites that can be monitored. A slot is a place in this list, and -1 is none.
SATS = np.array([*GPS_SATS, *SBAS_SATS])
SLOT_OF = np.full(SAT_LIMIT, -1)
SLOT_OF[SATS] = np.arange(len(SATS))
#: GEOs shape their signals differently, so they are compared only with each other.
GPS, GEO = GROUPS = 0, 1
GROUP_OF_SLOT = np.where(np.arange(len(SATS)) < len(GPS_SATS), GPS, GEO)

#: A filter is not carried across a longer gap.
LONGEST_GAP_S = 10.5


class Samples(NamedTuple):
    """A row per time, receiver and satellite, in order of time."""

    time_ns: Ints
    receiver: Ints
    slot: Ints
    elevation_deg: Floats  # NaN where not known
    cause: Array  # why it cannot be used; Hurdle.NONE if it can
    values: Floats  # the smoothed metrics, less what the model expects of the satellite's code
    sigmas: Floats
    peak: Floats  # the smoothed taps; no columns for a check without any

    def select(self, rows: slice | Array) -> "Samples":
        columns: list[Array] = [each[rows] for each in self]
        return Samples(*columns)


class QualityTest(IntEnum):
    """The four tests, which run side by side."""

    L1 = 0  # the shape of the peak
    L5 = 1
    L1_COHERENCE = 2  # code against carrier
    L5_COHERENCE = 3


class SignalState(IntEnum):
    ABSENT = 0  # the check has had no input in this run, and vetoes nothing
    MONITORED = 1
    NOT_MONITORED = 2
    DO_NOT_USE = 3


class Hurdle(IntEnum):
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
    np.array(["" if each.name == "NONE" else each.name.lower() for each in kind])
    for kind in (QualityTest, SignalState, Hurdle)
)
CHECK_TITLES = ("L1 peak shape", "L5 peak shape", "L1 code-carrier", "L5 code-carrier")
SHAPE_TRIP, COHERENCE_TRIP = TRIP_EVENTS = "sqm_trip", "coherence_trip"
#: How many metrics each check has, and where they stand in `Verdicts.metrics`.
METRIC_COUNTS = (12, 8, 1, 1)
METRICS_OF = {
    check: slice(sum(METRIC_COUNTS[:check]), sum(METRIC_COUNTS[: check + 1]))
    for check in QualityTest
}


@dataclass(frozen=True, eq=False)
class Verdicts(MonitorTable):
    """A row per whole second and satellite, in that order, from the first input on.

    A satellite has rows while it is tracked, and for as long afterwards as a trip is held. Once
    the monitor has begun, one without a row is not monitored.
    """

    FILE = "signal_quality.csv"

    time_ns: Ints = column(np.int64)
    sat: Array = column(np.int16)
    #: Do Not Use if any check says so; otherwise the state of the first that is not absent.
    state: Array = column(np.uint8)
    cause: Array = column(np.uint8)
    check: Array = column(np.uint8)  # the one that gave the state
    test: Floats = column()  # the largest |metric| / threshold of all checks; NaN if none ran
    advisory: Bools = column(bool)  # the thresholds of `check` come from no calibration
    # By Check:
    states: Array = column(np.uint8, len(QualityTest))
    causes: Array = column(np.uint8, len(QualityTest))
    tests: Floats = column(np.float64, len(QualityTest))
    receivers: Array = column(np.int16, len(QualityTest))  # how many were averaged
    threshold_shares: Floats = column(
        np.float64, len(QualityTest)
    )  # T / Tmax, the largest of its metrics
    #: Each metric over its threshold, with its sign.
    metrics: Array = column(np.float32, sum(METRIC_COUNTS))
    #: The smoothed taps on L1 and L5, divided by prompt and averaged over the receivers.
    peaks: Array = column(np.float32, 2, 9)

    @property
    def banned(self) -> Bools:
        """Marks the trips that rest on a calibration. An advisory one vetoes nothing."""
        return (self.state == SignalState.DO_NOT_USE) & ~self.advisory

    @property
    def watched(self) -> Bools:
        """Says whether the first check that is not absent could test the satellite."""
        first = (self.states != SignalState.ABSENT).argmax(axis=1)
        state = self.states[np.arange(len(self)), first]
        return (state == SignalState.MONITORED) | (state == SignalState.DO_NOT_USE)

    def output(self, stations: Sequence[str]) -> Iterator[OutputColumn]:
        yield from week_tow_columns(self.time_ns)
        yield OutputColumn("sat", self.sat, labels=SAT_NAMES)
        yield OutputColumn("state", self.state, labels=STATE_LABELS)
        yield OutputColumn("reason", self.cause, labels=CAUSE_LABELS)
        yield OutputColumn("check", self.check, labels=CHECK_LABELS)
        yield OutputColumn("test", self.test, 4)
        yield OutputColumn("advisory", self.advisory)
        for check, name in zip(QualityTest, CHECK_LABELS, strict=True):
            yield OutputColumn(f"{name}_state", self.states[:, check], labels=STATE_LABELS)
            yield OutputColumn(f"{name}_reason", self.causes[:, check], labels=CAUSE_LABELS)
            yield OutputColumn(f"{name}_test", self.tests[:, check], 4)
            yield OutputColumn(f"{name}_receivers", self.receivers[:, check])
            if check in (QualityTest.L1, QualityTest.L5):
                largest = np.abs(self.metrics[:, METRICS_OF[check]]).argmax(axis=1) + 1
                metric = np.where(np.isnan(self.tests[:, check]), np.nan, largest)
                yield OutputColumn(f"{name}_metric", metric)
                yield OutputColumn(f"{name}_threshold_share", self.threshold_shares[:, check], 4)
        yield utc_column(self.time_ns)


class QualitySamples(list[tuple[QualityTest, Samples]]):
    """Each receiver's part in the tests, from which a calibration is learned."""

    #: They are most of a network's results, and no summary or report reads them.
    FOR_SINKS_ONLY = True

    @classmethod
    def join(cls, parts: Iterable[Self]) -> Self:
        return cls(each for part in parts for each in part)


@dataclass(frozen=True, eq=False)
class PeakCounts(Table):
    """Counts the peaks that came, in a row for each band and block."""

    peaks: Ints = column(np.int64)
    without_elevation: Ints = column(np.int64)


DO_NOT_USE = Check(
    "signal_do_not_use",
    "signal quality monitor",
    Verdicts,
    None,
    trip_events=TRIP_EVENTS,
    clear_events=["sqm_released"],
    alert="signal_do_not_use",
    finding="the {title} set {sats} to Do Not Use",
)


def _smoothing_conflict(calibration: Any, settings: SqmSettings) -> tuple[str, str] | None:
    if calibration.smoothing_s == settings.smoothing_s:
        return None
    return "smoothing_s", (
        f"it was made with {calibration.smoothing_s:g} s, but sqm.smoothing_s is "
        f"{settings.smoothing_s:g}. Calibrate again with that setting."
    )


CALIBRATION = FileSetting(
    "calibration",
    "monitor.monitors.signal_quality.calibration:Calibration",
    "`hil calibrate` writes such a file; --set sqm.calibration=none does without.",
    "# From `hil calibrate`. Use it with --set sqm.calibration=FILE.\n",
    200,
    _smoothing_conflict,
)


class SignalQualityMonitor(Monitor):
    """Begins with the first taps, or with the first measurements if coherence is always on."""

    name, title, section = "signal_quality", "Signal quality", "sqm"
    tables, checks = [Verdicts], [DO_NOT_USE]
    needs_epochs, on_demand = False, True
    file = CALIBRATION
    _tests: "SignalQuality | None" = None

    def advance(self, block: MonitorInput) -> Iterator[object]:
        run, records = self.run, block.records
        if self._tests is None:
            always = run.settings.sqm.coherence == "always"
            if not (len(records.taps) or (always and len(records.measurements))):
                return
            from monitor.monitors.signal_quality import monitor

            calibration = run.resources.get(self.name)
            self._tests = monitor.SignalQuality(run.settings.sqm, run.receivers, calibration)
        seen = block.results.satellites
        verdicts, events, samples = self._tests.advance(
            records, seen, run.ephemerides, block.until_ns
        )
        bands = [samples[check].elevation_deg for check in (QualityTest.L1, QualityTest.L5)]
        counts = PeakCounts(*np.transpose([(len(each), np.isnan(each).sum()) for each in bands]))
        yield from (verdicts, counts, QualitySamples(samples.items()), *events)

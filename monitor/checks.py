"""Checks: what a monitor tests, and the events and totals that follow from its readings.

A monitor declares its checks. Events, alerts, the published stream, the page, the summary and the
verdict all loop over these declarations, so none of them names a monitor.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import Any, NamedTuple, Self

import numpy as np

from monitor.gnss.signals import SAT_LIMIT
from monitor.gnss.table import Array, Bools, Floats, Ints, differs_from_previous
from monitor.results import Event, Results
from monitor.settings import EngineSettings

#: The states of a row. At `IDLE` there is nothing to test, such as an epoch without a solution.
#: At `NOT_TESTED` there is, but the check cannot test it. Neither starts or ends a trip.
IDLE, NOT_TESTED, PASSED, TRIPPED = -2, -1, 0, 1


class Effect(Enum):
    """What a trip does to the verdict of a run."""

    FAIL = auto()
    INCONCLUSIVE = auto()
    ADVISORY = auto()  # the text of a pass mentions it
    NONE = auto()


class Gauge(NamedTuple):
    """One statistic of a check, which is held against a threshold."""

    name: str  # in the published stream and in /metrics
    title: str
    unit: str = ""
    side: str = "statistic"  # its key in the summary
    banner: str = ""  # what the page says at a trip, if not that the gauge trips


@dataclass(frozen=True)
class Readings:
    """A check's rows of one block, in order of time."""

    time_ns: Ints
    receiver: Array  # -1 where the row is of the whole network
    state: Array
    #: The statistic and the threshold of each gauge.
    gauges: Sequence[tuple[Floats, Floats | float]]
    #: Words a row for its event.
    describe: Callable[[int], str] = lambda row: ""
    #: The satellite of each row, for a check by satellite.
    sat: Array | None = None
    #: Why a row is not tested, or why its trip has no suspect: a key of `Check.reasons`.
    reason: Array | None = None
    #: The satellite that a trip is blamed on, or 0.
    suspect: Array | None = None
    #: For a check that stands in while there is no SBAS level: where that level ends its trip.
    has_sbas_level: Bools | None = None

    def __len__(self) -> int:
        return len(self.time_ns)

    def __getitem__(self, rows: slice | Array) -> Self:
        """Picks some rows. `describe` goes on counting the rows of the whole."""
        picked: dict[str, Any] = {
            name: each[rows] for name, each in vars(self).items() if np.ndarray is type(each)
        }
        gauges = [(a[rows], np.broadcast_to(b, len(self))[rows]) for a, b in self.gauges]
        return replace(self, gauges=gauges, **picked)

    @property
    def shares(self) -> list[Floats]:
        """Each statistic as a share of its threshold."""
        return [statistic / threshold for statistic, threshold in self.gauges]

    def tracks(self) -> Ints:
        """Numbers the rows so that those of one receiver and satellite have the same number."""
        return (self.receiver + np.int64(1)) * SAT_LIMIT + (0 if self.sat is None else self.sat)


def states(ran: Bools, tripped: Bools) -> Array:
    return np.where(ran, tripped, np.int8(IDLE))


@dataclass(frozen=True, eq=False)
class Check:
    name: str
    title: str  # as it stands in a sentence, after "the"
    #: The table that it reads. A block without that table has no readings.
    table: type
    #: None where the monitor holds the state of each satellite, and gives the events itself.
    read: Callable[[Results, EngineSettings], Readings] | None
    gauges: Sequence[Gauge] = ()
    effect: Effect = Effect.FAIL
    #: Whether its rows are of satellites as the whole network sees them, and not of receivers.
    of_network: bool = False
    severity: str = "critical"
    #: The kinds of event that begin a trip and that end it; by default `NAME_trip`, `NAME_clear`.
    trip_events: Sequence[str] = ()
    clear_events: Sequence[str] = ()
    #: The name of the alert, which by default is that of the first event.
    alert: str = ""
    #: The kinds of event at which testing stops and resumes, and a suspect is named and cleared.
    untested_events: tuple[str, str] | None = None
    suspect_events: tuple[str, str] | None = None
    #: The meaning of each code in `Readings.reason`.
    reasons: Mapping[int, str] = field(default_factory=dict)
    #: What the verdict says of trips. `hil.output.verdict` fills it in.
    finding: str = "the {title} tripped at {tripped}"
    #: What a row is called, and what is done to a suspect.
    row_noun: str = "epoch"
    suspect_verb: str = "suspected"

    def __post_init__(self) -> None:
        own = vars(self)
        own["trip_events"] = self.trip_events or [f"{self.name}_trip"]
        own["clear_events"] = self.clear_events or [f"{self.name}_clear"]
        own["of_network"] = self.of_network or self.read is None
        own["alert"] = self.alert or self.trip_events[0]

    def __deepcopy__(self, memo: object) -> Self:
        """A check is a declaration, which a copy of a run's state shares."""
        return self

    def readings(self, results: Results, settings: EngineSettings) -> Readings | None:
        return self.read(results, settings) if self.read and self.table in results.tables else None


class Memory:
    """Holds the value that each key, such as a receiver, had at its previous row."""

    def __init__(self, keys: int, initial: int = 0) -> None:
        self._last = np.full(keys, initial, np.int64)
        self._is_blank = not initial

    def previous(self, key: Array, values: Array) -> Array:
        order = np.argsort(key, kind="stable")
        ordered, first = values[order], differs_from_previous(key[order])
        before = np.empty(len(values), np.int64)
        before[order] = np.where(first, self._last[key[order]], np.roll(ordered, 1))
        last = np.roll(first, -1)
        self._last[key[order][last]] = ordered[last]
        self._is_blank = not self._last.any()
        return before

    def changes(self, rows: Readings, values: Array, among: Bools) -> Iterator[tuple[int, int]]:
        """Yields each flagged row whose value is not that of its track before, with the latter."""
        if values.any() or not self._is_blank:
            at = np.flatnonzero(among)
            before = self.previous(rows.tracks()[at], values[at])
            changed = before != values[at]
            yield from zip(at[changed].tolist(), before[changed].tolist(), strict=True)


class CheckEvents:
    """Finds where a check's trips begin and end, where testing stops, and who is suspected."""

    def __init__(self, check: Check, receivers: int) -> None:
        self.check = check
        self._trips, self._untested, self._suspects = (
            Memory((receivers + 1) * SAT_LIMIT) for _ in range(3)
        )

    def find(self, rows: Readings) -> Iterator[Event]:
        def event(row: int, kind: str, suspect: int = 0) -> Event:
            sat = suspect or (0 if rows.sat is None else int(rows.sat[row]))
            when_ns, receiver = int(rows.time_ns[row]), int(rows.receiver[row])
            detail = "the SBAS level is back" if relieved[row] else rows.describe(row)
            return Event(when_ns, kind, sat, receiver, detail)

        check, tested = self.check, rows.state >= PASSED
        relieved = ~tested & (False if rows.has_sbas_level is None else rows.has_sbas_level)
        for row, was in self._trips.changes(rows, rows.state == TRIPPED, tested | relieved):
            yield event(row, check.clear_events[0] if was else check.trip_events[0])
        if check.untested_events:
            untested = rows.state == NOT_TESTED
            for row, was in self._untested.changes(rows, untested, tested | untested):
                yield event(row, check.untested_events[was])
        if check.suspect_events and rows.suspect is not None:
            for row, was in self._suspects.changes(rows, rows.suspect, tested):
                if was:
                    yield event(row, check.suspect_events[1], was)
                if rows.suspect[row]:
                    yield event(row, check.suspect_events[0], int(rows.suspect[row]))


class Peak:
    """The largest value so far, when it first came, and of which satellite it was."""

    def __init__(self) -> None:
        self.value: float | None = None
        self.time_ns: int | None = None
        self.sat = 0

    def add(self, time_ns: Ints, values: Floats, sat: Array | None = None) -> None:
        largest = float(np.fmax.reduce(values, initial=-np.inf))
        if largest > (-np.inf if self.value is None else self.value):
            row = (values == largest).argmax()
            self.value, self.time_ns = largest, int(time_ns[row])
            self.sat = 0 if sat is None else int(sat[row])


class CheckTotals:
    """One receiver's totals of a check, in a space that does not grow with the run."""

    def __init__(self, check: Check) -> None:
        self.tested = self.tripped = self.trips = 0
        self.first_trip_ns: int | None = None
        #: By gauge, the largest share of the threshold.
        self.peaks = [Peak() for _ in check.gauges]
        #: The rows of each state and reason.
        self.rows: Counter[tuple[int, int]] = Counter()
        #: By satellite, the rows at which it was the suspect, and the time of the first.
        self.suspected: Counter[int] = Counter()
        self.first_suspected_ns: dict[int, int] = {}
        self._tripped = Memory(SAT_LIMIT)

    def add(self, rows: Readings) -> None:
        tested, tripped = rows.state >= PASSED, rows.state == TRIPPED
        self.tested += int(np.count_nonzero(tested))
        self.tripped += int(np.count_nonzero(tripped))
        alone = replace(rows, receiver=np.broadcast_to(-1, len(rows)))
        self.trips += sum(not was for _, was in self._tripped.changes(alone, tripped, tested))
        if self.first_trip_ns is None and tripped.any():
            self.first_trip_ns = int(rows.time_ns[tripped.argmax()])
        for peak, share in zip(self.peaks, rows.shares, strict=True):
            peak.add(rows.time_ns, share, rows.sat)
        if rows.reason is None:
            self.rows[NOT_TESTED, 0] += int(np.count_nonzero(rows.state == NOT_TESTED))
        else:
            at = rows.state != PASSED
            self.rows.update(zip(rows.state[at].tolist(), rows.reason[at].tolist(), strict=True))
        if rows.suspect is not None:
            at = rows.suspect > 0
            for sat, when_ns in zip(rows.suspect[at].tolist(), rows.time_ns[at], strict=True):
                self.suspected[sat] += 1
                self.first_suspected_ns.setdefault(sat, int(when_ns))

    def reasons(self, *wanted: int) -> dict[int, int]:
        """Counts the rows in some states by their reason, the commonest first."""
        counts: Counter[int] = Counter()
        for (state, reason), count in self.rows.items():
            if state in wanted and count:
                counts[reason] += count
        return dict(sorted(counts.items(), key=lambda each: (-each[1], each[0])))

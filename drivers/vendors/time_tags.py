"""Goes through a stream's events in order, and gives navigation data its two times.

Data is held back while the time is not known yet, and for one epoch after a time stamp that does
not follow on: only the next stamp shows whether time jumped or that one stamp was wrong.
"""

from collections import defaultdict, deque
from collections.abc import Iterable
from typing import Any

import numpy as np

from drivers.decoder import Placed, Tally
from drivers.vendors.clock import (
    COUNTED_FRAME,
    FAR_NS,
    LAG_NS,
    MEASURED_TICK,
    NO_TIME,
    OTHER_PAGE,
    SILENT_SUBFRAME,
    STAMPED_FRAME,
    SUBFRAME,
    TELLING_SUBFRAME,
    TIMED_FRAME,
    WHOLE_SET,
    Convert,
    Event,
    FrameCount,
    NavigationSet,
    StreamClock,
    TickChooser,
    seconds_before,
)
from drivers.vendors.ephemerides import GPS_FLIGHT_NS, SubframeAssembler, subframe_1_end_ns
from drivers.vendors.framer import Tallies, place_of
from drivers.vendors.reader import in_stream_order
from firmware_specs.bytefields import Octets
from firmware_specs.lnav import SUBFRAME_S
from monitor.gnss import gpstime
from monitor.gnss.gpstime import SECOND_NS, WEEK_S
from monitor.gnss.records import FRAME_RECEPTION_NS, Band, Ephemerides, Klobuchar, SbasFrames
from monitor.gnss.signals import is_galileo

#: An unchanged ionosphere model has no age of its own, so it is passed on again this often.
_KLOBUCHAR_REPEAT_NS = 3600 * gpstime.SECOND_NS
_NAMES = {Ephemerides: "ephemerides", Klobuchar: "klobuchar"}
#: Well around any GPS orbit, whose figure is 5153.6.
_SQRT_A_RANGE = (2530, 8192)
_L1 = int(Band.L1)
_FRAME_FIELDS = 6


def _rows(contents: Any) -> Octets:
    return np.frombuffer(bytearray().join(contents), np.uint8).reshape(len(contents), -1)


class TimedNavigation:
    """Collects timed data of all streams, so that a network's sets are converted in one pass."""

    def __init__(self, tallies: Tallies) -> None:
        self._tallies = tallies
        #: For each frame in turn: its cause, t0f, the last epoch before it, its GEO, band and bits.
        self.frames: list[Any] = []
        self._sets: dict[Convert, list[tuple[int, int, int, int, int, bytes]]] = defaultdict(list)
        self._set_causes: list[int] = []

    def add_set(
        self, whole: NavigationSet, received_ns: int, known_ns: int, position: int, cause: int
    ) -> None:
        row = len(self._set_causes), position, whole.sat, received_ns, known_ns, whole.content
        self._set_causes.append(cause)
        self._sets[whole.convert].append(row)

    def take(self) -> Placed:
        """What was added since the last call, by its name in `Records`, with each row's cause.

        No row is known at an epoch that came before it in the stream.
        """
        tables = self._set_tables() if self._sets else {}
        if self.frames:
            *numbers, bits = (self.frames[at::_FRAME_FIELDS] for at in range(_FRAME_FIELDS))
            cause, time_ns, measured_ns = (np.fromiter(x, np.int64, len(x)) for x in numbers[:3])
            geo, band = (np.frombuffer(bytearray(each), np.uint8) for each in numbers[3:])
            known_ns = np.maximum(time_ns + FRAME_RECEPTION_NS, measured_ns + 1)
            tables["sbas_frames"] = cause, SbasFrames(time_ns, known_ns, geo, _rows(bits), band)
        self.frames.clear()
        self._sets.clear()
        self._set_causes.clear()
        return tables

    def _set_tables(self) -> Placed:
        parts = defaultdict(list)
        refused: list[tuple[int, int]] = []
        for convert, rows in self._sets.items():
            *numbers, contents = zip(*rows, strict=True)
            order, position, sat, received_ns, known_ns = np.array(numbers)
            table = convert(_rows(contents), sat, received_ns).with_columns(known_ns=known_ns)
            sane = _is_sane(table)
            if not sane.all():
                refused += zip(order[~sane], position[~sane], strict=True)
                order, table = order[sane], table[sane]
            name = "galileo" if is_galileo(sat[0]) else _NAMES[type(table)]
            parts[name].append((order, table))
        positions = np.array([position for _, position in sorted(refused)])
        self._tallies.skip("GPS navigation data with absurd values", positions)
        causes = np.array(self._set_causes)
        ordered = {name: in_stream_order(each) for name, each in parts.items()}
        return {name: (causes[order], table) for name, (order, table) in ordered.items()}


def _is_sane(table: Ephemerides | Klobuchar) -> Any:
    if isinstance(table, Klobuchar):
        return np.isfinite(table.alpha + table.beta).all(axis=1)
    terms = [each for name, each in table.columns().items() if name != "ura_m"]
    sane = np.isfinite(terms).all(axis=0)
    sane &= (table.sqrt_a >= _SQRT_A_RANGE[0]) & (table.sqrt_a <= _SQRT_A_RANGE[1])
    sane &= (table.eccentricity >= 0) & (table.eccentricity <= 0.5)
    for time_ns in (table.time_ns, table.toc_ns):
        sane &= (time_ns >= 0) & (time_ns < gpstime.WEEK_LIMIT * gpstime.WEEK_NS)
    return sane


#: Frames, subframes and sets that may wait for a time. About ten minutes of a usual stream.
MOST_HELD = 4096
#: A receiver may measure only every 30 s. For so long a full week is awaited before an era is
#: assumed for the ten-bit week of the subframes.
WAIT_FOR_WEEK_S = 36
#: Subframes that were held tell the time only if they are no older than this.
_OLDEST_HELD_NS = 3600 * SECOND_NS
#: The count of frames may put the clock this far ahead of the next tick.
_AHEAD_NS = SECOND_NS // 2

UNTIMED_FRAME = "SBAS frame that never got a time"
UNTIMED_GPS = "GPS navigation data that never got a time"
REPEATED_FRAME = "SBAS frame that repeats another, or its second"
STRAY_FRAME = "SBAS frame with a time stamp far from all others"
ERA_NOTE = (
    "The log has only a ten-bit GPS week, so the era that began in April 2019 is assumed. "
    "Give --date if it is from another."
)
_COUNTED_BACK_NOTE = (
    "SBAS frames came before the first time stamp and were timed by counting back from it. "
    "If frames were lost among them, the earlier ones are older than stated."
)
_AHEAD_NOTE = (
    "More SBAS frames came than seconds passed, so a few were given too late a time. "
    "The count was put right at the next time stamp."
)
_BEHIND_NOTE = (
    "SBAS frames were missing between two time stamps, so those after the gap may have been given "
    "too early a time, by a multiple of 3 s. Log measurements or NAV-TIMEGPS each second."
)
_OUTLIER_NOTE = "A time stamp far from its neighbours was not used to time navigation data."


class TimeTagger:
    def __init__(self, tally: Tally, reference_week: int | None, out: TimedNavigation) -> None:
        self._tally = tally
        self._reference_week = reference_week
        self._clock = StreamClock()
        self._counts: defaultdict[int, FrameCount] = defaultdict(FrameCount)  # by GEO
        self._chooser = TickChooser()
        #: When the last subframe ended, and each satellite's last, by their own word.
        self._last_tow_s = NO_TIME
        self._tow_s_by_sat: dict[int, int] = {}
        self._assembler = SubframeAssembler()
        self._out = out
        #: By form and satellite: the identity of the set that was passed on last, and when.
        self._last_set: dict[tuple[Convert, int], tuple[bytes, int]] = {}
        self._held: deque[Event] = deque()
        #: A tick's time, and whether it is that of measurements.
        self._doubted: tuple[int, bool] | None = None
        self._stray: Event | None = None
        #: While there is no clock: the first time of week, and the last word on the ten-bit week.
        self._first_tow_s: int | None = None
        self._subframe_1: Event | None = None

    def feed(self, events: Iterable[tuple[Any, ...]]) -> None:
        """Deliver the navigation data that these events complete. They have an `Event`'s fields.

        A log can have an event for every 60 bytes, so the usual ones take few calls.
        """
        clock, counts, frames = self._clock, self._counts, self._out.frames
        # All satellites' subframes end together. Those that follow the first add nothing to it.
        heard_tow_s = heard_ns = NO_TIME
        for kind, time_ns, sat, part, tow_s, content, position, cause in events:
            if kind == SUBFRAME:
                tells_time = (
                    tow_s == self._last_tow_s
                    or self._tow_s_by_sat.get(sat) == (tow_s - SUBFRAME_S) % WEEK_S
                )
                self._last_tow_s = self._tow_s_by_sat[sat] = tow_s
                kind = TELLING_SUBFRAME if tells_time else SILENT_SUBFRAME
            else:
                heard_tow_s = NO_TIME
            if kind <= MEASURED_TICK:
                if not self._chooser.takes(time_ns, is_measured := kind == MEASURED_TICK):
                    continue
                is_timely = -_AHEAD_NS <= time_ns - clock.now_ns <= LAG_NS
                if is_timely and time_ns > clock.tick_ns > 0 and not (self._doubted or self._stray):
                    clock.tick(time_ns, is_measured)  # It raises no question.
                else:
                    self._take_tick(time_ns, is_measured, cause)
            elif self._doubted or (clock.now_ns == NO_TIME == time_ns):
                self._hold(Event(kind, time_ns, sat, part, tow_s, content, position, cause))
                heard_tow_s = NO_TIME
            elif kind <= TIMED_FRAME:
                if kind == COUNTED_FRAME:
                    if (second := counts[sat].second(part, content, clock.now_ns)) is None:
                        self._tally.skip(REPEATED_FRAME, place_of(position))
                        continue
                    time_ns, part = second * SECOND_NS, _L1
                elif kind == STAMPED_FRAME and self._is_stray(time_ns, cause):
                    self._stray = Event(kind, time_ns, sat, part, 0, content, position, cause)
                    continue
                if (received_ns := time_ns + FRAME_RECEPTION_NS) > clock.now_ns:
                    clock.now_ns = received_ns
                frames += cause, time_ns, clock.measured_ns, sat, part, content
            elif kind == WHOLE_SET:
                self._deliver_set(content, time_ns, position, cause)
            else:
                if time_ns == NO_TIME:
                    if tow_s != heard_tow_s:
                        heard_ns = self._hear_subframe(tow_s, kind == TELLING_SUBFRAME)
                        heard_tow_s = tow_s if kind == TELLING_SUBFRAME else NO_TIME
                    time_ns = heard_ns
                if part != OTHER_PAGE and (
                    whole := self._assembler.add(sat, part, content, time_ns)
                ):
                    self._deliver_set(whole, time_ns, position, cause)

    def finish(self, cause: int) -> None:
        if self._doubted:
            self._settle(False, cause)
        elif self._clock.now_ns == NO_TIME and self._subframe_1:
            self._start_from_subframes(self._subframe_1, self._subframe_1.end_tow_s, cause)
        self._settle_stray(NO_TIME, cause)
        while self._held:
            self._give_up(self._held.popleft())

    def _give_up(self, event: Event) -> None:
        is_frame = event.kind in (COUNTED_FRAME, STAMPED_FRAME)
        self._tally.skip(UNTIMED_FRAME if is_frame else UNTIMED_GPS, place_of(event.position))

    def _resume(self, held: Iterable[Event], cause: int) -> None:
        self.feed((*event[:-1], cause) for event in held)

    # The clock

    def _take_tick(self, time_ns: int, is_measured: bool, cause: int) -> None:
        clock = self._clock
        if self._doubted:
            self._settle(clock.is_outlier(self._doubted[0], time_ns), cause)
        if clock.now_ns == NO_TIME:
            self._start(time_ns, cause)
        if clock.expects(time_ns):
            self._believe(time_ns, is_measured, cause)
        else:
            self._doubted = time_ns, is_measured

    def _believe(self, time_ns: int, is_measured: bool, cause: int) -> None:
        self._check_counts(time_ns)
        self._clock.tick(time_ns, is_measured)
        if self._stray:
            self._settle_stray(time_ns, cause)

    def _check_counts(self, time_ns: int) -> None:
        """Before the clock is set to this time."""
        clock = self._clock
        if (step_ns := time_ns - clock.now_ns) > LAG_NS:
            is_counting = any(each.last_second != NO_TIME for each in self._counts.values())
            if is_counting and clock.was_left_to_frames:
                self._tally.note(_BEHIND_NOTE)
        elif step_ns >= -_AHEAD_NS:
            return
        elif clock.runs_backwards(time_ns):
            self._counts.clear()
        elif sum(each.pull_back(time_ns) for each in self._counts.values()):
            self._tally.note(_AHEAD_NOTE)

    def _settle(self, is_outlier: bool, cause: int) -> None:
        assert self._doubted
        doubted, self._doubted = self._doubted, None
        if is_outlier:
            self._tally.note(_OUTLIER_NOTE)
        else:
            self._believe(*doubted, cause)
        held, self._held = self._held, deque()
        self._resume(held, cause)

    def _hold(self, event: Event) -> None:
        self._held.append(event)
        if self._doubted:
            if len(self._held) >= MOST_HELD:
                self._settle(False, event.cause)
            return
        if len(self._held) > MOST_HELD:
            self._give_up(self._held.popleft())
        if event.kind > SUBFRAME:
            self._await_week(event)

    def _await_week(self, subframe: Event) -> None:
        tells_time = subframe.kind == TELLING_SUBFRAME
        if subframe.part == 1 and (tells_time or not self._subframe_1):
            self._subframe_1 = subframe
        if not tells_time:
            return
        if self._first_tow_s is None:
            self._first_tow_s = subframe.end_tow_s
        waited_s = (subframe.end_tow_s - self._first_tow_s) % WEEK_S
        if self._subframe_1 and waited_s >= WAIT_FOR_WEEK_S:
            self._start_from_subframes(self._subframe_1, subframe.end_tow_s, subframe.cause)

    def _start_from_subframes(self, subframe_1: Event, tow_s: int, cause: int) -> None:
        week = self._reference_week
        if week is None:
            week = gpstime.DEFAULT_REFERENCE_WEEK
            self._tally.note(ERA_NOTE)
        near_ns = subframe_1_end_ns(subframe_1.content, week)
        self._start(int(gpstime.nearest(tow_s, near_ns, gpstime.WEEK_NS)), cause)

    def _start(self, time_ns: int, cause: int) -> None:
        """The first time is known. What was held is timed from the earliest subframe among it."""
        held, self._held = list(self._held), deque()
        self._clock.set(time_ns)
        first = len(held)
        for index, event in enumerate(held):
            if event.kind == TELLING_SUBFRAME:
                end_ns = self._clock.end_of(event.end_tow_s)
                if -SECOND_NS <= time_ns - end_ns <= _OLDEST_HELD_NS:
                    first = index
                    self._clock.set(end_ns)
                    break
        self._count_back([event for event in held[:first] if event.kind == COUNTED_FRAME], cause)
        earlier = [
            event._replace(kind=SILENT_SUBFRAME) if event.kind > SUBFRAME else event
            for event in held[:first]
            if event.kind != COUNTED_FRAME
        ]
        self._resume(earlier + held[first:], cause)

    def _count_back(self, frames: list[Event], cause: int) -> None:
        for frame, second in zip(frames, seconds_before(frames, self._clock.now_ns), strict=True):
            if second is None:
                self._give_up(frame)
                continue
            self._tally.note(_COUNTED_BACK_NOTE)
            self._counts[frame.sat].record(frame.part, frame.content, second)
            timed = frame._replace(kind=TIMED_FRAME, time_ns=second * SECOND_NS, part=_L1)
            self._resume([timed], cause)

    def _hear_subframe(self, end_tow_s: int, tells_time: bool) -> int:
        """Return when a subframe without a stamp was received. It may set the clock."""
        end_ns = self._clock.end_of(end_tow_s)
        if tells_time and self._clock.follows_subframe(end_ns):
            self._check_counts(end_ns)
            self._clock.set(end_ns)
        return end_ns + GPS_FLIGHT_NS

    # Navigation data

    def _is_stray(self, time_ns: int, cause: int) -> bool:
        """Hear a frame's stamp, and tell whether it is far from the clock."""
        if self._clock.now_ns == NO_TIME:
            self._start(time_ns + FRAME_RECEPTION_NS, cause)
        self._settle_stray(time_ns, cause)
        return self._clock.is_far(time_ns)

    def _settle_stray(self, next_ns: int, cause: int) -> None:
        """A frame stamped far from the clock is believed if the next stamp is near it."""
        if not (stray := self._stray):
            return
        self._stray = None
        if abs(next_ns - stray.time_ns) > FAR_NS:
            self._tally.skip(STRAY_FRAME, place_of(stray.position))
            return
        if self._clock.is_far(stray.time_ns):
            self._clock.set(stray.time_ns)
        self._resume([stray._replace(kind=TIMED_FRAME)], cause)

    def _deliver_set(self, whole: NavigationSet, stamp_ns: int, position: int, cause: int) -> None:
        """A repeat is left out, unless time has gone back since the set was passed on."""
        clock, (sat, _, identity, convert) = self._clock, whole
        # A stamp may be hours old. One that is far ahead of the clock is wrong.
        received_ns = clock.now_ns
        if stamp_ns > received_ns and (received_ns == NO_TIME or not clock.is_far(stamp_ns)):
            received_ns = stamp_ns
        known_ns = received_ns if received_ns > clock.measured_ns else clock.measured_ns + 1
        last_identity, since_ns = self._last_set.get((convert, sat), (b"", 0))
        age_ns = known_ns - since_ns
        is_fresh = age_ns >= -SECOND_NS and (sat or age_ns < _KLOBUCHAR_REPEAT_NS)
        if identity != last_identity or not is_fresh:
            self._last_set[convert, sat] = identity, known_ns
            self._out.add_set(whole, received_ns, known_ns, position, cause)

"""What a receiver's stream has told of the time so far, and the data that waits for it.

Readers hand over as events all that depends on stream order. An event's `position` is that of the
receiver frame, as `drivers.vendors.framer` counts.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from firmware_specs.bytefields import Octets
from monitor.gnss.gpstime import SECOND_NS, WEEK_NS
from monitor.gnss.records import Ephemerides, Klobuchar
from monitor.gnss.table import Ints

#: In place of a time that the message does not have.
NO_TIME = -1

#: From rows of content, their satellites and a time near their transmission, to a table. Its
#: `known_ns` is filled in afterwards.
Convert = Callable[[Octets, Ints, Ints], Ephemerides | Klobuchar]


class NavigationSet(NamedTuple):
    """A whole ephemeris or ionosphere model, still as bytes."""

    sat: int  # 0 for the ionosphere
    content: bytes
    identity: bytes  # equal for repeats of one set
    convert: Convert


# The kinds of event. They are plain numbers, since an Enum would double the time of an event.
#: A tick is the receiver's clock, from a message of its own or from an epoch of measurements.
TOLD_TICK, MEASURED_TICK = 0, 1
#: A frame's time is still to be counted, is stamped by the receiver, or is beyond doubt.
COUNTED_FRAME, STAMPED_FRAME, TIMED_FRAME = 2, 3, 4
WHOLE_SET = 5
#: A subframe becomes one of the last two, by whether another subframe bears its time out.
SUBFRAME, TELLING_SUBFRAME, SILENT_SUBFRAME = 6, 7, 8
#: The `part` of a subframe 4 or 5. Only the page with the ionosphere model is of use.
OTHER_PAGE, IONOSPHERE_PAGE = 0, 4


class Event(NamedTuple):
    """Readers give these fields as columns. Only an event that must wait becomes an object."""

    kind: int
    time_ns: int  # of a tick, t0f of a frame, or the receiver's stamp; else NO_TIME
    sat: int
    #: A counted frame's t0f modulo 3 s by its preamble, another frame's band, or a subframe's id.
    part: int
    end_tow_s: int  # of a subframe
    content: Any  # the bytes of a frame or a subframe, or a `NavigationSet`
    position: int
    #: The position of the event that brings about what comes of this one.
    cause: int


#: Messages of one epoch differ by milliseconds, and may come a little out of order.
_JITTER_NS = SECOND_NS // 2
#: How far `now_ns` may lag behind the next tick or subframe while SBAS frames keep it going.
LAG_NS = 5 * SECOND_NS // 2
#: No epochs are expected to be further apart, and no message to be later than this.
FAR_NS = 60 * SECOND_NS


class StreamClock:
    def __init__(self) -> None:
        #: A moment that has certainly passed, by ticks, subframes and the count of SBAS frames.
        self.now_ns = NO_TIME
        #: The last tick that was believed, and the last of them that was a measurement.
        self.tick_ns = NO_TIME
        self.measured_ns = NO_TIME
        self._set_ns = NO_TIME
        self._step_ns = SECOND_NS
        self._first_subframe_ns = NO_TIME  # since the last tick
        self._newest_subframe_ns = NO_TIME

    def expects(self, tick_ns: int) -> bool:
        """Whether a tick follows on from what came before."""
        step_ns = tick_ns - self.tick_ns
        is_soon = tick_ns - self.now_ns <= LAG_NS or step_ns <= self._step_ns * 3 // 2
        return (is_soon and step_ns >= -_JITTER_NS) or self.tick_ns == NO_TIME

    def is_outlier(self, tick_ns: int, next_ns: int) -> bool:
        """Whether an unexpected tick stands alone: the next goes on from where we were."""
        in_order = self.tick_ns <= tick_ns <= next_ns + _JITTER_NS
        goes_on = next_ns >= self.tick_ns - _JITTER_NS
        return goes_on and not in_order and next_ns - self.tick_ns < abs(next_ns - tick_ns)

    def is_far(self, time_ns: int) -> bool:
        return abs(time_ns - self.now_ns) > FAR_NS + self._step_ns

    def runs_backwards(self, time_ns: int) -> bool:
        """Whether time itself went back, and not only our count of frames."""
        return time_ns < max(self.tick_ns - _JITTER_NS, self.now_ns - FAR_NS)

    @property
    def was_left_to_frames(self) -> bool:
        """Whether SBAS frames alone have kept the clock going for a while."""
        return self.now_ns - self._set_ns > LAG_NS

    def set(self, time_ns: int) -> None:
        if time_ns < self.measured_ns - _JITTER_NS:
            self.measured_ns = NO_TIME
        self.now_ns = self._set_ns = time_ns

    def tick(self, time_ns: int, is_measured: bool) -> None:
        step_ns = time_ns - self.tick_ns
        if step_ns != self._step_ns and step_ns > _JITTER_NS and self.tick_ns != NO_TIME:
            self._step_ns = min(max(step_ns, SECOND_NS), FAR_NS)
        self.tick_ns, self._first_subframe_ns = time_ns, NO_TIME
        if is_measured:
            self.now_ns = self._set_ns = self.measured_ns = time_ns
        else:
            self.set(time_ns)

    def end_of(self, end_tow_s: int) -> int:
        """When a subframe ended, taking it to be of the nearest week."""
        first_ns = self.now_ns - WEEK_NS // 2
        return first_ns + (end_tow_s * SECOND_NS - first_ns) % WEEK_NS

    def follows_subframe(self, end_ns: int) -> bool:
        """Whether to set the clock by a subframe. Ticks prevail for as long as they come."""
        if self.tick_ns == NO_TIME:
            stale = self._newest_subframe_ns - FAR_NS <= end_ns <= self._newest_subframe_ns
            if not stale:
                self._newest_subframe_ns = end_ns
            return not stale and not 0 <= self.now_ns - end_ns < LAG_NS
        if self._first_subframe_ns == NO_TIME:
            self._first_subframe_ns = end_ns
        overdue = end_ns - self._first_subframe_ns > self._step_ns
        return end_ns > self.now_ns and (overdue or end_ns <= self.tick_ns + self._step_ns + LAG_NS)


class TickChooser:
    """Messages that only tell the time are used while measurements come less often than they."""

    def __init__(self) -> None:
        self._measured = False
        self._told_ns = NO_TIME

    def takes(self, time_ns: int, is_measured: bool) -> bool:
        if is_measured:
            self._measured = True
            return True
        if time_ns == self._told_ns:
            return False
        needed, self._measured, self._told_ns = not self._measured, False, time_ns
        return needed


_PHASES = 3
#: From t0f to the latest clock reading that can precede the frame in the stream: 1.12 s until it
#: is received, and the receiver's delay in sending it on.
_OLDEST_NS = 5 * SECOND_NS // 2
#: With this in its place, a division that rounds down gives the first whole second that fits.
_BEFORE_OLDEST_NS = _OLDEST_NS - SECOND_NS + 1
#: The reverse: a frame that precedes a clock reading left the GEO at least this long before.
_YOUNGEST_NS = SECOND_NS // 2
#: Frames are counted back from the first known time for this long, and no further.
MOST_SECONDS_BACK = 60


class FrameCount:
    """Finds the second of each of a GEO's frames that has no time stamp.

    A GEO sends a frame each second, and the preamble gives that second modulo 3. A frame gets the
    earliest second that fits its preamble, the stream's clock and the GEO's previous frame. So
    where that is in doubt, data looks older than it is, never fresher.
    """

    def __init__(self) -> None:
        self.last_second = NO_TIME
        #: By phase, the second and the bits of the last frame.
        self._recent = [(NO_TIME, b"")] * _PHASES
        self._used_up_to = NO_TIME

    def second(self, phase: int, bits: bytes, now_ns: int) -> int | None:
        """t0f in seconds, or None for a repeat or a second that another frame has been given."""
        second = (now_ns - _BEFORE_OLDEST_NS) // SECOND_NS
        recent_second, recent_bits = self._recent[phase]
        if recent_second >= second and recent_bits == bits:
            return None
        if second <= self.last_second:
            second = self.last_second + 1
        self.last_second = second = second + (phase - second) % _PHASES
        self._recent[phase] = second, bits
        return second if second > self._used_up_to else None

    def record(self, phase: int, bits: bytes, second: int) -> None:
        self.last_second, self._recent[phase] = second, (second, bits)

    def pull_back(self, clock_ns: int) -> bool:
        """Start afresh if the count has run ahead of the clock, and tell whether it had."""
        if is_ahead := self.last_second > (clock_ns + _YOUNGEST_NS) // SECOND_NS:
            self._used_up_to, self.last_second = max(self.last_second, self._used_up_to), NO_TIME
        return is_ahead


def seconds_before(frames: list[Event], clock_ns: int) -> list[int | None]:
    """t0f of frames that came before the first clock reading; None for repeats and the oldest.

    Unlike a count forwards, this gives the latest time that a frame can have.
    """
    latest = first = (clock_ns - _YOUNGEST_NS) // SECOND_NS
    following: dict[int, tuple[int, bytes]] = {}
    seconds: list[int | None] = []
    for frame in reversed(frames):
        next_second, next_bits = following.get(frame.sat, (latest + 1, b""))
        second = min(latest, next_second - 1)
        second -= (second - frame.part) % _PHASES
        if frame.content == next_bits or first - second >= MOST_SECONDS_BACK:
            seconds.append(None)
            continue
        following[frame.sat] = second, frame.content
        latest = min(latest, second + 1)
        seconds.append(second)
    return seconds[::-1]

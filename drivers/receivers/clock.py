"""What a stream has told of the time so far. All times are GPS nanoseconds."""

from drivers.receivers.events import NO_TIME, Subframe, Tick
from firmware_specs.lnav import SUBFRAME_S
from monitor.gpstime import SECOND_NS, WEEK_NS, WEEK_S

#: Messages of one epoch differ by milliseconds, and may come a little out of order.
_JITTER_NS = SECOND_NS // 2
#: How far `now_ns` may lag behind the next tick or subframe while SBAS frames keep it going.
_LAG_NS = 5 * SECOND_NS // 2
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
        latest_ns = max(self.tick_ns + self._step_ns * 3 // 2, self.now_ns + _LAG_NS)
        return self.tick_ns == NO_TIME or self.tick_ns - _JITTER_NS <= tick_ns <= latest_ns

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

    def has_lagged(self, time_ns: int) -> bool:
        """Whether SBAS frames alone kept the clock going for a while, and left it behind."""
        return time_ns - self.now_ns > _LAG_NS and self.now_ns - self._set_ns > _LAG_NS

    def set(self, time_ns: int) -> None:
        if time_ns < self.measured_ns - _JITTER_NS:
            self.measured_ns = NO_TIME
        self.now_ns = self._set_ns = time_ns

    def tick(self, tick: Tick) -> None:
        step_ns = tick.time_ns - self.tick_ns
        if step_ns > _JITTER_NS and self.tick_ns != NO_TIME:
            self._step_ns = min(max(step_ns, SECOND_NS), FAR_NS)
        self.set(tick.time_ns)
        self.tick_ns = tick.time_ns
        self._first_subframe_ns = NO_TIME
        if tick.measured:
            self.measured_ns = tick.time_ns

    def end_of(self, subframe: Subframe) -> int:
        """When a subframe ended, taking it to be of the nearest week."""
        first_ns = self.now_ns - WEEK_NS // 2
        return first_ns + (subframe.end_tow_s * SECOND_NS - first_ns) % WEEK_NS

    def follows_subframe(self, end_ns: int) -> bool:
        """Whether to set the clock by a subframe. Ticks prevail for as long as they come."""
        if self.tick_ns == NO_TIME:
            stale = self._newest_subframe_ns - FAR_NS <= end_ns <= self._newest_subframe_ns
            if not stale:
                self._newest_subframe_ns = end_ns
            return not stale and not 0 <= self.now_ns - end_ns < _LAG_NS
        if self._first_subframe_ns == NO_TIME:
            self._first_subframe_ns = end_ns
        overdue = end_ns - self._first_subframe_ns > self._step_ns
        return end_ns > self.now_ns and (
            overdue or end_ns <= self.tick_ns + self._step_ns + _LAG_NS
        )

    def known_ns(self, received_ns: int) -> int:
        """From when epochs may use what has just been received."""
        return max(received_ns, self.measured_ns + 1)


class SubframeWitness:
    """The time in a subframe is believed once another subframe bears it out."""

    def __init__(self) -> None:
        self._last_tow_s = NO_TIME
        self._tow_s_by_sat: dict[int, int] = {}

    def bears_out(self, subframe: Subframe) -> bool:
        tow_s = subframe.end_tow_s
        agreed = tow_s == self._last_tow_s
        follows = self._tow_s_by_sat.get(subframe.sat) == (tow_s - SUBFRAME_S) % WEEK_S
        self._last_tow_s = self._tow_s_by_sat[subframe.sat] = tow_s
        return agreed or follows


class TickChooser:
    """Messages that only tell the time are used while measurements come less often than they."""

    def __init__(self) -> None:
        self._measured = False
        self._told_ns = NO_TIME

    def takes(self, tick: Tick) -> bool:
        if tick.measured:
            self._measured = True
            return True
        if tick.time_ns == self._told_ns:
            return False
        needed, self._measured, self._told_ns = not self._measured, False, tick.time_ns
        return needed

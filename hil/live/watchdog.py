"""Notices silent sources and ends the wait for late ones, for which a run needs a clock.

It changes nothing itself. It puts entries into the inbox, so that the recording has them too.
"""

from collections import deque
from dataclasses import dataclass

from drivers.recording import Entry, Notice
from hil.live.inbox import Inbox
from hil.run.core import Core
from hil.run.feed import Feed
from monitor.gnss.gpstime import LONG_AGO_NS, SECOND_NS

MISSED_PERIODS = 3
#: Links and computers hiccup for longer than three periods of a fast receiver.
_LEAST_SILENCE_S = 1.0
_JITTER_S = 0.25
#: At the start, the sources get this long to be heard before an epoch closes without them.
_START_S = 3.0
#: And this long before SBAS sources move time on without any receiver having been heard.
_RECEIVERS_START_S = 60.0
#: A source this far from the others has another time; it is not just early or late.
_FAR_NS = 60 * SECOND_NS
_LINK_STATES = {
    "listening": "listening",
    "link_up": "up",
    "link_lost": "lost",
    "link_down": "down",
    "source_ended": "ended",
}


@dataclass(eq=False)
class SourceHealth:
    """Holds what the computer's clock tells of a source."""

    feed: Feed
    heard_s: float
    link: str = "opening"
    is_silent: bool = False
    is_ahead: bool = False
    #: The feed's counts of records and of bytes, when it was last heard.
    records: int = 0
    size_bytes: int = 0

    def __post_init__(self) -> None:
        self.note_period()

    def note_period(self) -> None:
        """Sets how long it may be quiet. Its period changes only when its time moves on."""
        missed_s = MISSED_PERIODS * self.feed.period_ns / SECOND_NS
        self.patience_s = max(missed_s, _LEAST_SILENCE_S) + _JITTER_S

    @property
    def is_away(self) -> bool:
        return self.is_silent or self.link in ("lost", "down", "ended")

    @property
    def state(self) -> str:
        if self.link != "up":
            return self.link
        return "unused" if self.feed.is_behind else "silent" if self.is_silent else "up"


class Watchdog:
    def __init__(self, core: Core, inbox: Inbox, deadline_s: float, now_s: float) -> None:
        self.pulses = [SourceHealth(feed, now_s) for feed in core.feeds]
        self._core, self._inbox = core, inbox
        self._deadline_s = deadline_s
        self._start_s = now_s
        #: Times that some source has passed, each with the moment at which waiting for it ends.
        self._deadlines: deque[tuple[int, float]] = deque()
        self._asked_ns = self._seen_closed_ns = LONG_AGO_NS
        #: While nothing comes, no source falls silent and no deadline passes before this moment.
        self.next_look_s = now_s

    @property
    def _next_deadline_s(self) -> float:
        return self._deadlines[0][1] if self._deadlines else float("inf")

    def look(self, entries: list[Entry], now_s: float) -> None:
        """Checks the sources, once the core has taken all entries that had come by `now_s`."""
        for entry in entries:
            if isinstance(entry, Notice) and entry.source is not None:
                pulse = self.pulses[entry.source]
                pulse.link = _LINK_STATES.get(entry.kind, pulse.link)
                if entry.kind == "link_up" and not pulse.is_silent:
                    pulse.heard_s = now_s
        for index, pulse in enumerate(self.pulses):
            self._check_silence(index, pulse, now_s)
        if len(self.pulses) > 1:
            self._check_deadlines(now_s)
        awaited = (each for each in self.pulses if not (each.is_silent or each.feed.has_ended))
        self.next_look_s = min(
            [self._next_deadline_s, *(p.heard_s + p.patience_s for p in awaited)]
        )

    def _check_silence(self, index: int, pulse: SourceHealth, now_s: float) -> None:
        feed, quiet_s = pulse.feed, now_s - pulse.heard_s
        if feed.progress != pulse.records:
            if pulse.is_silent:
                self._inbox.put_notice(index, "source_resumed", f"data after {quiet_s:.0f} s")
            pulse.records, pulse.size_bytes = feed.progress, feed.size_bytes
            pulse.heard_s, pulse.is_silent = now_s, False
            pulse.note_period()
        elif quiet_s > pulse.patience_s and not (pulse.is_silent or feed.has_ended):
            pulse.is_silent = True
            self._inbox.put_notice(index, "source_silent", _describe_silence(pulse, quiet_s))

    def _check_deadlines(self, now_s: float) -> None:
        if self._core.closed_ns < self._seen_closed_ns:  # A false leap in time was taken back.
            self._deadlines.clear()
            self._asked_ns = LONG_AGO_NS
        self._seen_closed_ns = self._core.closed_ns
        closed_ns = max(self._core.closed_ns, self._asked_ns)
        lead_ns = self._lead_ns(closed_ns, now_s)
        if lead_ns > (self._deadlines[-1][0] if self._deadlines else closed_ns):
            due_s = max(now_s + self._deadline_s, self._start_s + _START_S)
            self._deadlines.append((lead_ns, due_s))
        # A source that is away, or far behind, is not waited for at all.
        passed_ns = (pulse.feed.passed_ns for pulse in self.pulses if not pulse.is_away)
        awaited_ns = [each for each in passed_ns if not LONG_AGO_NS < each < closed_ns - _FAR_NS]
        until_ns = closed_ns
        if now_s >= self._start_s + _START_S:
            until_ns = max(until_ns, min([lead_ns, *awaited_ns]))
        while self._deadlines and (
            self._deadlines[0][0] <= until_ns or self._next_deadline_s <= now_s
        ):
            until_ns = max(until_ns, self._deadlines.popleft()[0])
        if until_ns > max(closed_ns, 0):
            self._asked_ns = until_ns
            self._inbox.put_closing(until_ns)

    def _lead_ns(self, closed_ns: int, now_s: float) -> int:
        """Returns the time up to which epochs would close if no source were waited for."""
        receivers = [pulse for pulse in self.pulses if pulse.feed.measures]
        in_step = [pulse for pulse in receivers if self._is_in_step(pulse, receivers, closed_ns)]
        lead_ns = max((pulse.feed.passed_ns for pulse in in_step), default=LONG_AGO_NS)
        if not all(pulse.is_away for pulse in receivers):
            return lead_ns
        sbas_ns = max(pulse.feed.passed_ns for pulse in self.pulses)
        if any(each.ideal for each in self._core.setup.receivers):
            return sbas_ns
        return max(lead_ns, min(sbas_ns, self._receivers_time_ns(receivers, now_s)))

    def _receivers_time_ns(self, receivers: list[SourceHealth], now_s: float) -> int:
        """Returns the earliest time that absent receivers can have on their return.

        An SBAS source that plays a file must not close their epochs far into the future.
        """
        heard = [pulse for pulse in receivers if pulse.feed.latest_ns != LONG_AGO_NS]
        if not heard:
            return LONG_AGO_NS if now_s < self._start_s + _RECEIVERS_START_S else 1 << 62
        return max(
            pulse.feed.passed_ns + int(now_s - pulse.heard_s - pulse.patience_s) * SECOND_NS
            for pulse in heard
        )

    def _is_in_step(
        self, pulse: SourceHealth, receivers: list[SourceHealth], closed_ns: int
    ) -> bool:
        """Tells whether a receiver keeps pace. One far ahead would make the others' data late."""
        due_ns = pulse.feed.next_due_ns
        leaps = due_ns is not None and due_ns - closed_ns > _FAR_NS + pulse.feed.period_ns
        is_ahead = leaps and any(
            not other.is_away and abs(other.feed.passed_ns - closed_ns) <= _FAR_NS and closed_ns > 0
            for other in receivers
            if other is not pulse
        )
        if is_ahead and not pulse.is_ahead:
            detail = "its time is far ahead of the other receivers', so its data waits for them"
            self._inbox.put_notice(self.pulses.index(pulse), "source_ahead", detail)
        pulse.is_ahead = is_ahead
        return not is_ahead


def _describe_silence(pulse: SourceHealth, quiet_s: float) -> str:
    feed = pulse.feed
    unused_bytes = feed.size_bytes - pulse.size_bytes
    if not feed.size_bytes:
        remedy = "Check the cable and the sender. A receiver may need --configure."
        return f"not one byte in {quiet_s:.0f} s. {remedy}"
    wanted = "measurements" if feed.contents.epochs.count else "timed measurements or SBAS frames"
    if pulse.records:
        others = f" ({unused_bytes:,} other bytes)" if unused_bytes else ""
        return f"no {wanted} for {quiet_s:.0f} s{others}"
    return (
        f"{unused_bytes:,} bytes in {quiet_s:.0f} s, but no {wanted} yet. "
        "The receiver may still be searching, or need --configure."
    )

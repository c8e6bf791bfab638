"""Puts an RTCM 3 stream's messages together into epochs, and finds the week that they lack.

An epoch has a message for each system, with only the time of week. The ephemerides have a
ten-bit week, so epochs are held back until one has come, or until it is clear that none will.
"""

from collections import deque
from typing import Any, NamedTuple

from drivers.decoder import Tally
from drivers.vendors.framer import place_of
from drivers.vendors.time_tags import ERA_NOTE
from firmware_specs import rtcm
from firmware_specs.rtcm import MessageId, MsmSystem
from monitor.gnss import gpstime
from monitor.gnss.gpstime import SECOND_NS, WEEK_NS

_MS_NS = SECOND_NS // 1000
_HOUR_NS = 3600 * SECOND_NS
#: For each message of measurements that is read: its system, and its rank among those of that
#: system, which for an MSM is its kind.
FORMS = {10 * system + kind: (system, kind) for system in MsmSystem for kind in rtcm.MSM_FIELDS}
FORMS[MessageId.GPS_L1_L2] = (MsmSystem.GPS, 0)
#: A form of lower rank is used again when the better one has not come for this long.
_BETTER_FORM_NS = 60 * SECOND_NS
MOST_MESSAGES_IN_EPOCH = 32
#: An ephemeris is awaited for this long where something else suggests a week, and otherwise for
#: so many epochs and ephemerides.
WAIT_NS, MOST_HELD = 30 * SECOND_NS, 4000
#: An ephemeris that is in use has its toe this near to the present.
_CURRENT_NS = 4 * _HOUR_NS
#: A satellite begins to send an ephemeris so long before its toe.
_LEAD_NS = 2 * _HOUR_NS

OTHER_STATION = "RTCM message of another station than the first"
LATE_MESSAGE = "RTCM message of an epoch that was complete"
LESSER_FORM = "RTCM epoch that came only in a lower form than the others"
NO_WEEK = "RTCM epoch that never got a week"
_NO_WEEK_NOTE = (
    "The RTCM stream has no GPS ephemerides (1019), which alone tell its week. Give --date with "
    "the day on which it begins, or add a file of the same time."
)
_ASSUMED_NOTE = (
    "No GPS ephemeris (1019) settled the week of the RTCM stream, so it is taken to be week {}. "
    "If that is wrong, give --date with the day on which it begins."
)
_CORRECTED_NOTE = "A later ephemeris shows that the week is {}. The epochs before it are misdated."


class RtcmMessage(NamedTuple):
    position: int
    number: int
    data: bytes


class RtcmEpoch(NamedTuple):
    tow_ns: int
    messages: list[RtcmMessage]


class RtcmEphemeris(NamedTuple):
    prn: int
    week: int  # ten bits
    toe_ns: int  # into the week
    data: bytes


class Dated(NamedTuple):
    """What is ready to be decoded, and the position of the frame that made it so."""

    position: int
    time_ns: int  # for an ephemeris, from when it may be used
    item: Any
    toe_ns: int = 0


def _step_ns(from_ns: int, to_ns: int) -> int:
    """The shortest way from one time of week to another."""
    return (to_ns - from_ns + WEEK_NS // 2) % WEEK_NS - WEEK_NS // 2


class EpochAssembler:
    """An epoch is complete with the message that says so, or with the first of another time."""

    def __init__(self, tally: Tally, weeks: "WeekFinder") -> None:
        self._tally, self._weeks = tally, weeks
        self._station: int | None = None
        self._open: RtcmEpoch | None = None
        self._closed = RtcmEpoch(-1, [])
        #: By system: the best rank that comes, and when it last came.
        self._best: dict[MsmSystem, tuple[int, int]] = {}
        #: By system: the time of the last message of lower rank, until the best has come for it.
        self._awaited: dict[MsmSystem, int] = {}
        #: Epochs of which a system came after the message that was marked as the last.
        self._cut_short: set[int] = set()
        self._station_message: RtcmMessage | None = None

    def add(self, message: RtcmMessage, station: int, tow_ms: int, more: bool) -> None:
        """Take a message of measurements, also of a system that is not read."""
        if not self._is_of_our_station(message, station):
            return
        if form := FORMS.get(message.number):
            self._add_measurements(message, tow_ms * _MS_NS, *form)
        if not more and len(self._cut_short) < 2:
            self.close(message.position)

    def add_station(self, message: RtcmMessage, station: int) -> None:
        """The station's position has no time, and goes with the next epoch that is complete."""
        if self._station in (None, station):
            self._station_message = message

    def close(self, position: int) -> None:
        if self._open:
            self._closed, self._open = self._open, None
            if self._station_message:
                self._closed.messages.append(self._station_message)
                self._station_message = None
            self._weeks.add_epoch(position, self._closed)

    def _is_of_our_station(self, message: RtcmMessage, station: int) -> bool:
        if self._station is None:
            self._station = station
        elif station != self._station:
            self._tally.skip(OTHER_STATION, place_of(message.position))
        return station == self._station

    def _add_measurements(
        self, message: RtcmMessage, tow_ns: int, system: MsmSystem, rank: int
    ) -> None:
        best, since_ns = self._best.get(system, (0, 0))
        if self._awaited.pop(system, tow_ns) != tow_ns:
            self._tally.skip(LESSER_FORM, place_of(message.position))
        if rank < best and abs(_step_ns(since_ns, tow_ns)) <= _BETTER_FORM_NS:
            if tow_ns != since_ns:
                self._awaited[system] = tow_ns
            return
        self._best[system] = rank, tow_ns
        epoch = self._open
        if epoch and (epoch.tow_ns != tow_ns or len(epoch.messages) >= MOST_MESSAGES_IN_EPOCH):
            self.close(message.position)
        if tow_ns == self._closed.tow_ns:
            self._tally.skip(LATE_MESSAGE, place_of(message.position))
            numbers = {each.number for each in self._closed.messages}
            if len(self._cut_short) < 2 and message.number not in numbers:
                self._cut_short.add(tow_ns)
            return
        self._open = self._open or RtcmEpoch(tow_ns, [])
        self._open.messages.append(message)


class WeekFinder:
    """Dates epochs and ephemerides, and appends them to `out` in their order."""

    def __init__(
        self, tally: Tally, reference_week: int | None, near_ns: int | None, out: list[Dated]
    ) -> None:
        if near_ns is not None and reference_week not in (None, near_ns // WEEK_NS):
            near_ns = (reference_week or 0) * WEEK_NS + WEEK_NS // 2  # the user's date prevails
        self._tally, self._out = tally, out
        self._reference_week, self._near_ns = reference_week, near_ns
        self._held: deque[tuple[int, RtcmEpoch | RtcmEphemeris]] = deque()
        #: The last epoch's time of week, and the time of the last that was dated.
        self._tow_ns: int | None = None
        self._now_ns: int | None = None
        self._is_chosen = False
        #: The satellites whose ephemerides bear the chosen week out, and those that name a later
        #: one. A sender may keep an ephemeris for weeks, so it can seem current when it is not.
        self._agreeing: set[int] = set()
        self._later: set[int] = set()
        #: The time by an ephemeris that may have been sent in another week than its toe's.
        #: Senders differ on which of the two they state; the standard's choice is the first.
        self._likely_ns: int | None = None
        #: Before the first epoch: each satellite's ephemeris, and the latest toe.
        self._early: dict[int, RtcmEphemeris] = {}
        self._toe_ns = near_ns

    def add_epoch(self, position: int, epoch: RtcmEpoch) -> None:
        if self._tow_ns is None:
            self._tally.lacks_date = self._reference_week is None and self._near_ns is None
        elif abs(_step_ns(self._tow_ns, epoch.tow_ns)) > _HOUR_NS:  # perhaps by whole weeks too
            self._is_chosen, self._agreeing, self._later = False, set(), set()
            self._likely_ns = None
        self._tow_ns = epoch.tow_ns
        if self._is_chosen:
            self._date(position, epoch)
            return
        self._held.append((position, epoch))
        for ephemeris in sorted(self._early.values(), key=self._week_ns, reverse=True):
            self._learn(position, ephemeris, epoch.tow_ns)
        self._early.clear()
        first = self._held[0][1] if self._held else None
        is_overdue = (
            isinstance(first, RtcmEpoch) and (epoch.tow_ns - first.tow_ns) % WEEK_NS >= WAIT_NS
        )
        if (is_overdue and self._suggested_ns() is not None) or len(self._held) > MOST_HELD:
            self.assume(position, keep=MOST_HELD)

    def add_ephemeris(self, position: int, ephemeris: RtcmEphemeris) -> None:
        if self._tow_ns is None:
            self._tally.lacks_date = self._reference_week is None and self._near_ns is None
            self._early[ephemeris.prn] = ephemeris
            self._toe_ns = toe_ns = self._toe_of(ephemeris, self._toe_ns)
            self._out.append(Dated(position, toe_ns - _LEAD_NS, ephemeris, toe_ns))
            return
        self._learn(position, ephemeris, self._tow_ns)
        if self._is_chosen:
            self._date(position, ephemeris)
        elif len(self._held) <= MOST_HELD:
            self._held.append((position, ephemeris))

    def assume(self, position: int, keep: int = 0) -> None:
        """Stop waiting. With no clue to the week, give up all but so many of what is held."""
        if not self._held or self._tow_ns is None:
            return
        near_ns = self._suggested_ns()
        if near_ns is None and self._reference_week is not None:
            first = next((each for _, each in self._held if isinstance(each, RtcmEpoch)), None)
            near_ns = self._reference_week * WEEK_NS + (first.tow_ns if first else self._tow_ns)
        if near_ns is None:
            self._tally.note(_NO_WEEK_NOTE)
            while len(self._held) > keep:
                self._tally.skip(NO_WEEK, place_of(self._held.popleft()[0]))
            return
        now_ns = near_ns + _step_ns(near_ns, self._tow_ns)
        self._tally.note(_ASSUMED_NOTE.format(now_ns // WEEK_NS))
        self._choose(position, near_ns)

    def _suggested_ns(self) -> int | None:
        near_ns = self._near_ns if self._now_ns is None else self._now_ns
        if near_ns is None or self._likely_ns is None:
            return self._likely_ns if near_ns is None else near_ns
        return near_ns if abs(near_ns - self._likely_ns) < 2 * WEEK_NS else self._likely_ns

    def _learn(self, position: int, ephemeris: RtcmEphemeris, tow_ns: int) -> None:
        if abs(_step_ns(tow_ns, ephemeris.toe_ns)) > _CURRENT_NS:
            return
        now_ns = self._week_ns(ephemeris) + tow_ns
        if abs(ephemeris.toe_ns - tow_ns) > _CURRENT_NS or ephemeris.toe_ns < _LEAD_NS:
            self._likely_ns = max(now_ns, self._likely_ns or 0)
            return
        ahead_ns = now_ns - (self._now_ns or 0) if self._is_chosen else 0
        if abs(ahead_ns) > WEEK_NS // 2:
            if ahead_ns > 0:
                self._later.add(ephemeris.prn)
            if self._agreeing and len(self._later) <= len(self._agreeing):
                return
            self._tally.note(_CORRECTED_NOTE.format(now_ns // WEEK_NS))
            self._agreeing, self._later = self._later, set()
        self._agreeing.add(ephemeris.prn)
        self._choose(position, now_ns)

    def _choose(self, position: int, near_ns: int) -> None:
        self._is_chosen, self._now_ns, self._likely_ns = True, near_ns, None
        while self._held:
            self._date(position, self._held.popleft()[1])

    def _date(self, position: int, item: RtcmEpoch | RtcmEphemeris) -> None:
        assert self._now_ns is not None
        if isinstance(item, RtcmEpoch):
            self._now_ns += _step_ns(self._now_ns, item.tow_ns)
            self._out.append(Dated(position, self._now_ns, item))
        else:
            self._out.append(
                Dated(position, self._now_ns + 1, item, self._toe_of(item, self._now_ns))
            )

    def _toe_of(self, ephemeris: RtcmEphemeris, now_ns: int | None) -> int:
        """As stated, unless it is current in the week across the nearer end of its own."""
        stated_ns = self._week_ns(ephemeris) + ephemeris.toe_ns
        from_end_ns = _step_ns(0, ephemeris.toe_ns)
        other_ns = stated_ns + (WEEK_NS if from_end_ns >= 0 else -WEEK_NS)
        if now_ns is None or max(abs(from_end_ns), abs(other_ns - now_ns)) > _CURRENT_NS:
            return stated_ns
        return other_ns

    def _week_ns(self, ephemeris: RtcmEphemeris) -> int:
        reference = self._reference_week
        if reference is None and self._near_ns is not None:
            reference = self._near_ns // WEEK_NS
        if reference is None:
            self._tally.note(ERA_NOTE)
            reference = gpstime.DEFAULT_REFERENCE_WEEK
        return int(gpstime.full_week(ephemeris.week, reference)) * WEEK_NS

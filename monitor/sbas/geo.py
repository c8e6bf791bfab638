"""What a user holds of one GEO on either service, and how a type 0 discards it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from monitor.gnss.ephemeris import EphemerisStore
from monitor.gnss.geodesy import Places
from monitor.gnss.gpstime import LONG_AGO_NS, NEVER_NS, SECOND_NS
from monitor.gnss.records import FRAME_RECEPTION_NS, Observations, SbasFrames
from monitor.gnss.table import Array, Bools, Floats, Ints
from monitor.reasons import Reason, Refusals
from monitor.sbas.indices import ALARM_HOLD_S, LOST_MESSAGES_S
from monitor.sbas.log import BroadcastLog
from monitor.sbas.lookup import FrameContinuity, Query
from monitor.sbas.messages import Messages, Receptions
from monitor.settings import SbasSettings

#: Ages count from reception, for a row and again for the row that it depends on.
_MARGIN_NS = 3 * FRAME_RECEPTION_NS

#: These are columns of `SatelliteResults`, by name.
Columns = dict[str, Any]


class HoldingRule(NamedTuple):
    """Says how the rows of one table of messages are held."""

    memory_s: int  # how far back a row can bear on an epoch, through other rows too
    feeds: tuple[str, ...]  # the look-up tables that a new row outdates
    keeps_last: bool = False


class Broadcast(ABC):
    """Holds a GEO's recent messages, and look-up tables that are a function of those alone.

    That is why results do not depend on the length of a block.
    """

    RETENTION: ClassVar[dict[str, HoldingRule]]
    _messages: Messages

    def __init__(self, geo: int, settings: SbasSettings, before_alarm: Self | None) -> None:
        self.geo, self.after_alarm = geo, before_alarm is not None
        #: From this time the GEO is known to be under test: it sent a type 0 that was passed over.
        self.in_test_ns = NEVER_NS
        #: When the type 0 began that discarded the broadcast before this one, or 0.
        self.alarm_ns = 0

    def receive(self, messages: Messages) -> None:
        """Takes further messages of this GEO, which are newer than all before."""
        self._messages = self._messages.join([self._messages, messages])
        self._outdate(messages.filled())
        tests_ns = messages.receptions.known_ns[messages.receptions.type == 0]
        self.in_test_ns = int(tests_ns.min(initial=self.in_test_ns))

    def withdraw(self, sent_ns: Ints) -> None:
        """Forgets the frames begun at these times, as if they had been lost."""
        self._messages = self._messages.without(sent_ns)
        self._outdate(self.RETENTION)

    def _outdate(self, names: Iterable[str]) -> None:
        for name in names:
            for table in self.RETENTION[name].feeds:
                self.__dict__.pop(table, None)

    def forget_before(self, time_ns: int) -> None:
        """Drops what cannot bear on an epoch at this time or later."""
        kept = {}
        for name, rows in self._messages.filled().items():
            memory_s, _, keeps_last = self.RETENTION[name]
            oldest_ns = time_ns - memory_s * SECOND_NS - _MARGIN_NS
            if (first := int(np.searchsorted(rows.time_ns, oldest_ns)) - keeps_last) > 0:
                kept[name] = rows[first:]
        self._messages = self._messages.with_tables(kept)

    @cached_property
    def link(self) -> FrameContinuity:
        return FrameContinuity(self._messages.receptions)

    def link_status(self, epoch_ns: Ints) -> tuple[Array, Ints]:
        """Returns what stops all use of the GEO, and since when it was heard without a break."""
        unheard, silent, run_start_ns = self.link.status(epoch_ns)
        refusals = Refusals(len(epoch_ns))
        refusals.add(unheard, Reason.MT0_ALARM if self.after_alarm else Reason.NO_SBAS_DATA)
        refusals.add(silent, Reason.MESSAGES_LOST)
        return refusals.codes, run_start_ns

    @abstractmethod
    def log(self, received: Messages, after_ns: int) -> BroadcastLog:
        """Returns what became known after a time. `received` has come since, from any GEO."""


class Rays(NamedTuple):
    """Holds the lines of sight from users to the satellites of a query.

    What does not depend on the place is worked out for the query's rows, which users may share.
    """

    users: Places  # by epoch
    epoch_ns: Ints
    epoch: Ints  # by ray, like the rest
    direction_ecef: Floats
    refusals: Refusals
    #: Each ray's row of the query, or None if they are the same.
    row: Ints | None = None

    def spread(self, values: Any) -> Any:
        """Gives each ray the value of its row. A single value stands for all."""
        return values if self.row is None or not np.ndim(values) else values.take(self.row, 0)

    def spread_columns(self, columns: Columns) -> Columns:
        return {name: self.spread(values) for name, values in columns.items()}


class Corrections(ABC):
    """Applies a broadcast to the satellites of a query, and refuses those that it cannot serve.

    The bounds depend on the line of sight, and that on the corrected orbit, so they come second.
    """

    #: A satellite without a correction keeps its broadcast position, to show where it is.
    position_m: Floats
    #: These are added to the pseudorange. They hold the satellite's clock, and are NaN if unknown.
    range_terms_m: list[Floats]
    #: The terms hold this group delay of L1, which an ionosphere-free user must take out again.
    group_delay_m: Floats | float = 0.0
    columns: Columns

    def __init__(
        self, broadcast: Broadcast, query: Query, rows: Observations, store: EphemerisStore
    ) -> None:
        self._query, self._store = query, store
        reason, run_start_ns = (each[query.epoch] for each in broadcast.link_status(query.epoch_ns))
        query.refusals.merge(reason)
        self._heard, self._run_start_ns = reason == Reason.NONE, run_start_ns

    @abstractmethod
    def bounds(self, rays: Rays) -> tuple[Columns, Floats]:
        """Returns for each ray σ_flt with its parts, and σ_flt with δUDRE at most 1."""


class Geo:
    """A type 0 discards all that a GEO has sent, and silences it for a minute."""

    def __init__(
        self, prn: int, new: Callable[..., Broadcast], outages: Sequence[tuple[int, int]] = ()
    ) -> None:
        """`new` makes an empty broadcast, given the one that an alarm has ended or None.

        `outages` lists the spans of time in which we, and not the receiver, failed to listen. It
        may grow. A break in the frames that touches one is taken to have ended with a type 0,
        which is the worst that it can have hidden.
        """
        self.prn, self._new, self._outages = prn, new, outages
        #: Each broadcast holds from the matching time until the next.
        self.broadcasts = [new(None)]
        self._starts_ns = [LONG_AGO_NS]
        self._ignored_until_ns = self._alarm_until_ns = self._last_sent_ns = LONG_AGO_NS
        #: Whether the next frame that is not ignored begins a new broadcast.
        self._is_void = False

    def receive(self, messages: Messages) -> Receptions:
        """Takes this GEO's share of further messages. Returns the frames that began an alarm."""
        frames = messages.receptions[messages.receptions.geo == self.prn]
        began = []
        for row in np.flatnonzero(frames.alarm | self._follows_outage(frames.time_ns)):
            sent_ns = int(frames.time_ns[row])
            self._pass_on(messages, sent_ns)
            self._ignored_until_ns = sent_ns + ALARM_HOLD_S * SECOND_NS
            if frames.alarm[row]:
                if sent_ns > self._alarm_until_ns:
                    self._begin_anew(int(frames.known_ns[row]))
                    self.broadcasts[-1].alarm_ns = sent_ns
                    began.append(row)
                self._alarm_until_ns = self._ignored_until_ns
            else:
                self._is_void = True
        self._pass_on(messages, NEVER_NS)
        return frames[np.array(began, np.int64)]

    def _follows_outage(self, sent_ns: Ints) -> Bools:
        before_ns = np.append(self._last_sent_ns, sent_ns)
        before_ns, self._last_sent_ns = before_ns[:-1], int(before_ns[-1])
        follows = (before_ns < sent_ns - LOST_MESSAGES_S * SECOND_NS) & (before_ns != LONG_AGO_NS)
        for row in np.flatnonzero(follows):
            follows[row] = any(a < sent_ns[row] and before_ns[row] < b for a, b in self._outages)
        return follows

    def _begin_anew(self, known_ns: int) -> None:
        self.broadcasts.append(self._new(self.broadcasts[-1]))
        self._starts_ns.append(known_ns)
        self._is_void = False

    def withdraw(self, disputed: SbasFrames) -> None:
        """Forgets any of these frames that was taken before another source contradicted it."""
        taken = (disputed.geo == self.prn) & (disputed.time_ns <= self._last_sent_ns)
        if taken.any():
            self.broadcasts[-1].withdraw(disputed.time_ns[taken])

    def log(self, received: Messages, after_ns: int) -> BroadcastLog:
        return BroadcastLog.join(each.log(received, after_ns) for each in self.broadcasts)

    def _pass_on(self, messages: Messages, before_ns: int) -> None:
        heard = messages.of_geo(self.prn, self._ignored_until_ns, before_ns)
        if self._is_void and len(heard.receptions):
            self._begin_anew(int(heard.receptions.known_ns[0]))
        self.broadcasts[-1].receive(heard)

    def spans(self, time_ns: Ints) -> Iterator[tuple[Broadcast, Ints]]:
        """Yields each broadcast that holds at some of these times, with their indices."""
        which = np.searchsorted(self._starts_ns, time_ns, side="right") - 1
        for index in np.unique(which):
            yield self.broadcasts[index], np.flatnonzero(which == index)

    def forget_before(self, time_ns: int) -> None:
        first = int(np.searchsorted(self._starts_ns, time_ns, side="right")) - 1
        del self.broadcasts[:first], self._starts_ns[:first]
        self._starts_ns[0] = LONG_AGO_NS
        for broadcast in self.broadcasts:
            broadcast.forget_before(time_ns)

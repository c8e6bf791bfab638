"""Look-ups that L1 and L5 share: the age of data, lost messages, and the slots of masks."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from monitor.gnss.gpstime import NEVER_NS, SECOND_NS
from monitor.gnss.records import FRAME_RECEPTION_NS
from monitor.gnss.table import Array, Bools, Ints, differs_from_previous, last_where
from monitor.gnss.timeline import NO_KEY, Timeline
from monitor.kernels import also_in_kernels
from monitor.reasons import Reason, Refusals
from monitor.sbas.indices import LOST_MESSAGES_S, PRN_MASK_LIMITS, Mode, TimeLimits
from monitor.sbas.messages import IgpMasks, PrnMasks, Receptions, SlotRows
from monitor.settings import UserSettings

#: For this long after its time-out, data is called timed out; then it is forgotten.
RECALL_S = 300


@also_in_kernels
def last_live_ns(sent_ns: Ints | int, limit_s: Array | int) -> Any:
    """Returns the last moment within a limit from the reception of frames begun at `sent_ns`."""
    return sent_ns + (limit_s * SECOND_NS + FRAME_RECEPTION_NS)


@also_in_kernels
def older_than(time_ns: Ints, sent_ns: Ints | int, limit_s: Array | int) -> Bools:
    """Says whether frames begun at `sent_ns` were received longer ago than the limit."""
    return time_ns > last_live_ns(sent_ns, limit_s)


@dataclass(frozen=True)
class Query:
    """Asks about satellites at epochs. A look-up adds its objections to `refusals`."""

    epoch_ns: Ints  # by epoch
    epoch: Ints  # by row, like the rest
    sat: Array
    mode: Mode
    refusals: Refusals
    settings: UserSettings

    @cached_property
    def time_ns(self) -> Ints:
        return self.epoch_ns[self.epoch]

    @contextmanager
    def narrowed(self, rows: Ints) -> Iterator[Self]:
        """Asks about some rows alone. The objections to them count here too."""
        refusals = Refusals(len(rows))
        yield replace(self, epoch=self.epoch[rows], sat=self.sat[rows], refusals=refusals)
        self.refusals.merge_at(rows, refusals.codes)

    def timed_out(self, sent_ns: Ints, limits: TimeLimits) -> Bools:
        return older_than(self.time_ns, sent_ns, limits.timeout_s(self.mode))

    def refuse_stale(
        self, stale: Bools, sent_ns: Ints, limits: TimeLimits, missing: Reason, timed_out: Reason
    ) -> None:
        """Refuses the stale rows, as timed out if their data is recent enough to be recalled."""
        if stale.any():
            recalled = ~older_than(self.time_ns, sent_ns, limits.timeout_s(self.mode) + RECALL_S)
            self.refusals.add(stale & ~recalled, missing)
            self.refusals.add(stale & recalled, timed_out)


class FrameContinuity:
    """Holds the frames of one GEO. Fast corrections and UDREIs do not outlive a break in them."""

    def __init__(self, receptions: Receptions) -> None:
        self._frames = Timeline.of_one_key(receptions, receptions.known_ns)
        self._sent_ns = self._frames.rows.time_ns
        resumes = np.diff(self._sent_ns, prepend=self._sent_ns[0]) > LOST_MESSAGES_S * SECOND_NS
        self._start_ns = self._sent_ns[last_where(resumes)]
        self._starts_ns = np.append(self._sent_ns[0], self._sent_ns[resumes])

    def run_start_ns(self, sent_ns: Ints) -> Ints:
        """Returns the first frame of the unbroken run to which each of these frames belongs."""
        return self._starts_ns[np.searchsorted(self._starts_ns, sent_ns, side="right") - 1]

    def last_heard(self, time_ns: int) -> int:
        """Returns when the last frame began that came before the latest silence up to a time."""
        last = int(self._frames.latest(0, np.array([time_ns]))[0])
        if not older_than(np.array(time_ns), self._sent_ns[last], LOST_MESSAGES_S):
            last = max(int(np.searchsorted(self._sent_ns, self._start_ns[last])) - 1, 0)
            last *= int(self._sent_ns[last] > time_ns - RECALL_S * SECOND_NS)
        return int(self._sent_ns[last])

    def type_sent_at(self, sent_ns: int) -> int:
        """Returns the type of the frame that began at a time, or -1 if none is held."""
        row = int(np.searchsorted(self._sent_ns, sent_ns))
        is_held = 0 < row < len(self._sent_ns) and self._sent_ns[row] == sent_ns
        return int(self._frames.rows.type[row]) if is_held else -1

    def status(self, time_ns: Ints) -> tuple[Bools, Bools, Ints]:
        """Returns whether no frame has come, whether the GEO is silent, and its run's start."""
        last = self._frames.latest(0, time_ns)
        silent = older_than(time_ns, self._sent_ns[last], LOST_MESSAGES_S)
        return last == 0, silent, self._start_ns[last]


Slots = TypeVar("Slots", bound=SlotRows)

ISSUES = 4


class Ties(NamedTuple):
    """Holds what a mask makes of some rows. Rows that it cannot place have member 0."""

    member: Ints
    known_ns: Ints  # when both the row and its mask had come
    mask: Ints  # the mask's row


class Masks:
    """Holds masks by issue of data. An old issue stays usable until it times out."""

    def __init__(self, masks: PrnMasks | IgpMasks, issue: Ints, limits: TimeLimits) -> None:
        self.timeline = Timeline(masks, issue, masks.known_ns)
        self.limits = limits
        continues = self.timeline.continues
        begins = ~continues | differs_from_previous(self.timeline.rows.members)
        #: Each mask has an edition, which is one issue for as long as its content stays the same.
        self.edition: Ints = np.cumsum(begins) - 1
        successor_ns = np.where(continues, self.timeline.known_ns, NEVER_NS)[begins]
        #: At this time each mask's issue came with other content, which voids what was tied to it.
        self.replaced_ns: Ints = np.append(successor_ns[1:], NEVER_NS)[self.edition]

    def tie(self, issue: Ints, slot: Ints, known_ns: Ints) -> Ties:
        """Ties rows to the mask that was live when they came, or else to the next of its issue."""
        masks = self.timeline
        mask = masks.latest(issue, known_ns)
        early = np.flatnonzero(older_than(known_ns, masks.rows.time_ns[mask], self.limits.pa_s))
        if len(early):
            mask[early] = masks.following(issue[early], known_ns[early])
        slots = masks.rows.members.shape[1]
        inside = (slot >= 1) & (slot <= slots)
        member = masks.rows.members.take((mask * slots + slot - 1) * inside)  # row 0 is blank
        return Ties(member, np.maximum(known_ns, masks.known_ns[mask]), mask)

    def live(self, issue: Array, time_ns: Ints) -> Bools:
        sent_ns = self.timeline.rows.time_ns[self.timeline.latest(issue, time_ns)]
        return ~older_than(time_ns, sent_ns, self.limits.pa_s)


class SatelliteMasks(Masks):
    """Holds the PRN masks, by IODP."""

    def __init__(self, masks: PrnMasks) -> None:
        super().__init__(masks, masks.iodp, PRN_MASK_LIMITS)
        self._issues, self._issue = np.unique(self.timeline.key, return_inverse=True)
        self.newest = Timeline.of_one_key(masks, masks.known_ns)

    def if_in_force(self, index: Ints, mask: Ints, query: Query) -> Ints:
        """Keeps the rows `index` that may still be used, given the mask row of each; else 0."""
        newest = self.timeline.latest(self._issues[:, None], query.epoch_ns)
        sent_ns, limit_s = self.timeline.rows.time_ns[newest], self.limits.timeout_s(query.mode)
        edition = self.edition[newest] * ~older_than(query.epoch_ns, sent_ns, limit_s)
        # Mostly each issue has had one edition, and that is live throughout.
        if len(self._issues) == self.edition[-1] + 1 and edition[1:].all():
            return index
        mask = mask[index]
        return index * (edition[self._issue[mask], query.epoch] == self.edition[mask])


class BySatellite(Timeline[Slots]):
    """Holds rows about slots, by the satellite that each slot stands for."""

    def __init__(self, rows: Slots, masks: SatelliteMasks) -> None:
        ties = masks.tie(rows.iodp, rows.slot, rows.known_ns)
        super().__init__(rows, np.where(ties.member, ties.member, NO_KEY), ties.known_ns)
        self._masks = masks
        #: The mask row that each row was tied to.
        self.mask: Ints = np.concatenate([[0], ties.mask[self.order]])

    def held(self, query: Query) -> Ints:
        """Returns each satellite's newest row, or 0 if it has none whose mask is in force."""
        return self.if_in_force(self.latest(query.sat, query.time_ns), query)

    def if_in_force(self, index: Ints, query: Query) -> Ints:
        return self._masks.if_in_force(index, self.mask, query)

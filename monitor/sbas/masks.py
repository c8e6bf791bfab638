"""The link from a slot and an issue of data to the satellite or grid point that a mask names."""

from typing import NamedTuple, TypeVar

import numpy as np

from monitor.gpstime import NEVER_NS
from monitor.sbas.indices import PRN_MASK_LIMITS, Limits
from monitor.sbas.messages import IgpMasks, PrnMasks, SlotRows
from monitor.sbas.query import Query, older_than
from monitor.table import Array, Bools, Ints
from monitor.timeline import Timeline, differs_from_previous

Slots = TypeVar("Slots", bound=SlotRows)

ISSUES = 4


class Ties(NamedTuple):
    """What a mask makes of some rows. Rows that it cannot place have member 0."""

    member: Ints
    known_ns: Ints  # when both the row and its mask had come
    mask: Ints  # the mask's row


class Masks:
    """Masks by issue of data. An old issue stays usable beside a new one until it times out."""

    def __init__(self, masks: PrnMasks | IgpMasks, issue: Ints, limits: Limits) -> None:
        self.timeline = Timeline(masks, issue, masks.known_ns)
        self.limits = limits
        continues = self.timeline.continues
        begins = ~continues | differs_from_previous(self.timeline.rows.members)
        #: By mask row. An edition is one issue for as long as its content stays the same.
        self.edition: Ints = np.cumsum(begins) - 1
        successor_ns = np.where(continues, self.timeline.known_ns, NEVER_NS)[begins]
        #: By mask row: when its issue came with other content, which voids what was tied to it.
        self.replaced_ns: Ints = np.append(successor_ns[1:], NEVER_NS)[self.edition]

    def tie(self, issue: Ints, slot: Ints, known_ns: Ints) -> Ties:
        """By the mask that was live when a row came, or else by the next one of its issue."""
        masks = self.timeline
        mask = masks.latest(issue, known_ns)
        early = np.flatnonzero(older_than(known_ns, masks.rows.time_ns[mask], self.limits.pa_s))
        mask[early] = masks.following(issue[early], known_ns[early])
        inside = (slot >= 1) & (slot <= masks.rows.members.shape[1])
        member = masks.rows.members[mask, (slot - 1) * inside] * inside
        return Ties(member, np.maximum(known_ns, masks.known_ns[mask]), mask)

    def live(self, issue: Array, time_ns: Ints) -> Bools:
        sent_ns = self.timeline.rows.time_ns[self.timeline.latest(issue, time_ns)]
        return ~older_than(time_ns, sent_ns, self.limits.pa_s)


class SatelliteMasks(Masks):
    """The PRN masks, by IODP."""

    def __init__(self, masks: PrnMasks) -> None:
        super().__init__(masks, masks.iodp, PRN_MASK_LIMITS)
        self._issue = np.maximum(self.timeline.key, 0)
        self.newest = Timeline.of_one_key(masks, masks.known_ns)

    def in_force(self, mask: Ints, query: Query) -> Bools:
        """Whether what was tied to these mask rows may still be used."""
        newest = self.timeline.latest(self._issue[mask], query.epoch_ns, query.epoch)
        live = ~query.timed_out(self.timeline.rows.time_ns[newest], self.limits)
        return live & (self.edition[newest] == self.edition[mask])


class BySatellite(Timeline[Slots]):
    """Rows about slots, by the satellite that each slot stands for."""

    def __init__(self, rows: Slots, masks: SatelliteMasks) -> None:
        ties = masks.tie(rows.iodp, rows.slot, rows.known_ns)
        placed = np.flatnonzero(ties.member)
        super().__init__(rows[placed], ties.member[placed], ties.known_ns[placed])
        self._masks = masks
        #: The mask row that each row was tied to.
        self.mask: Ints = np.concatenate([[0], ties.mask[placed][self.order]])

    def held(self, query: Query) -> Ints:
        """Each satellite's newest row; 0 where there is none, or its mask is no longer in force."""
        return self.if_in_force(self.latest(query.sat, query.epoch_ns, query.epoch), query)

    def if_in_force(self, index: Ints, query: Query) -> Ints:
        return index * self._masks.in_force(self.mask[index], query)

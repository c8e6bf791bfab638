"""All that a user holds from one GEO's L5 signal since it was last told not to use it."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from monitor.dfmc.edition import UNSETTLED, EditionFinder
from monitor.dfmc.integrity import DfreiHistory, key_of
from monitor.dfmc.limits import LONGEST_CORRECTION_S, MASK_LIMITS, from_reception
from monitor.dfmc.messages import Corrections, DfmcMessages, Parameters, SlotMasks
from monitor.gpstime import NEVER_NS, SECOND_NS
from monitor.sbas.link import Link
from monitor.sbas.masks import Masks
from monitor.sbas.query import RECALL_S
from monitor.signals import SAT_LIMIT
from monitor.table import Array, Bools, Ints
from monitor.timeline import Timeline

#: How far back a row can bear on an epoch, with a margin; a mask does so through other rows.
_MEMORY_S = LONGEST_CORRECTION_S + RECALL_S + 10
_MEMORIES_S = {
    **dict.fromkeys(("receptions", "corrections", "dfreis", "parameters"), _MEMORY_S),
    "prn_masks": _MEMORY_S + MASK_LIMITS.npa_s,
}
_TIE_LIMITS = MASK_LIMITS._replace(pa_s=int(from_reception(MASK_LIMITS.pa_s)))
_LOOK_UPS = ("link", "masks", "_members", "parameters", "_read", "corrections", "dfreis")


class DfmcBroadcast:
    """Recent messages, and look-up tables that are a function of those and of their edition."""

    def __init__(self, geo: int, after_alarm: bool = False, edition: int | None = None) -> None:
        """Without an `edition` it is found from the messages."""
        self.geo = geo
        self.after_alarm = after_alarm
        self.edition = EditionFinder(edition)
        #: From when it is known to be under test: it sent a type 0 that was passed over.
        self.in_test_ns = NEVER_NS
        self._messages = DfmcMessages()

    def receive(self, messages: DfmcMessages) -> None:
        """Take further messages of this GEO, newer than all before."""
        if not len(messages.receptions):
            return
        self._messages = DfmcMessages.join([self._messages, messages])
        self.edition.receive(messages.prn_masks, messages.corrections)
        for table in _LOOK_UPS:
            self.__dict__.pop(table, None)
        tests_ns = messages.receptions.known_ns[messages.receptions.type == 0]
        self.in_test_ns = int(tests_ns.min(initial=self.in_test_ns))

    def forget_before(self, time_ns: int) -> None:
        """Drop what cannot bear on an epoch at this time or later."""
        kept = {}
        for name, memory_s in _MEMORIES_S.items():
            rows = getattr(self._messages, name)
            first = int(np.searchsorted(rows.time_ns, time_ns - memory_s * SECOND_NS))
            if name == "receptions":  # the last frame tells a lost GEO from one never heard
                first = min(first, len(rows) - 1)
            kept[name] = rows[max(first, 0) :]
        self._messages = replace(self._messages, **kept)
        self.edition.forget_before(time_ns)

    @cached_property
    def link(self) -> Link:
        return Link(self._messages.receptions)

    @cached_property
    def masks(self) -> Timeline[SlotMasks]:
        """Whatever their IODM."""
        rows = self._messages.prn_masks
        return Timeline.of_one_key(rows, rows.known_ns)

    @cached_property
    def _members(self) -> Bools:
        members = np.zeros((len(self.masks.rows), SAT_LIMIT), bool)
        np.put_along_axis(members, self.masks.rows.members, True, axis=1)
        return members

    def in_mask(self, mask: Ints, sat: Array) -> Bools:
        """For rows of `masks`."""
        return self._members[mask, sat]

    @cached_property
    def parameters(self) -> Timeline[Parameters]:
        rows = self._messages.parameters
        return Timeline.of_one_key(rows, rows.known_ns)

    @property
    def _editions(self) -> list[int]:
        return sorted(set(self.edition.verdicts.edition.tolist()) - {UNSETTLED})

    @cached_property
    def _read(self) -> Corrections:
        """The readings that can be asked for."""
        rows = self._messages.corrections
        return rows[np.isin(rows.edition, self._editions) & (rows.sat > 0)]

    @cached_property
    def corrections(self) -> Timeline[Corrections]:
        """By `key_of`."""
        rows = self._read
        return Timeline(rows, key_of(rows.sat, rows.edition), rows.known_ns)

    @cached_property
    def dfreis(self) -> DfreiHistory:
        """By `key_of`."""
        masks = self._messages.prn_masks
        by_iodm = Masks(masks, masks.iodp, _TIE_LIMITS)
        return DfreiHistory(self._read, self._messages.dfreis, by_iodm, self._editions)

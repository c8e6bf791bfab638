"""Which edition a GEO's MT32 follows, found from the messages themselves.

The wrong reading doubles or halves the slot and t_D. So an MT32 votes for the reading whose slot
is in the mask and whose t_D is near, and it abstains where that does not tell the two apart.
"""

from dataclasses import dataclass

import numpy as np

from monitor.dfmc.messages import EDITIONS, Corrections, SlotMasks
from monitor.gpstime import LONG_AGO_NS, SECOND_NS
from monitor.table import Ints, Table, column

UNSETTLED = -1
#: So many votes running settle it. One against unsettles it, and voids the MT32s before.
VOTES_NEEDED = 6
_NEAR_NS = 360 * SECOND_NS
#: So many rows are kept until the first mask comes to judge them.
_WAITING_ROWS = 64 * len(EDITIONS)


@dataclass(frozen=True, eq=False)
class Verdicts(Table):
    known_ns: Ints = column(np.int64)
    edition: Ints = column(np.int64)  # or UNSETTLED
    doubt_ns: Ints = column(np.int64)  # when the last MT32 that spoke against it was sent


class EditionFinder:
    def __init__(self, fixed: int | None) -> None:
        """With a `fixed` edition there is no vote."""
        self._fixed = fixed is not None
        start_ns = np.array([LONG_AGO_NS])
        self.verdicts = Verdicts(
            start_ns, np.array(UNSETTLED if fixed is None else fixed), start_ns
        )
        self._mask = SlotMasks()
        self._waiting = Corrections()
        self._leader, self._votes = UNSETTLED, 0
        self._voted_ns = self._doubt_ns = LONG_AGO_NS

    def receive(self, masks: SlotMasks, corrections: Corrections) -> None:
        if self._fixed:
            return
        masks = SlotMasks.join([self._mask, masks])
        rows = Corrections.join([self._waiting, corrections])
        if not len(masks):
            self._waiting = rows[-_WAITING_ROWS:]
            return
        self._mask, self._waiting = masks[-1:], Corrections()
        early = int(np.searchsorted(rows.time_ns, masks.time_ns[0]))
        rows = rows[max(early - _WAITING_ROWS, 0) :]
        mask = np.maximum(np.searchsorted(masks.time_ns, rows.time_ns) - 1, 0)
        in_mask = (masks.slots[mask] == rows.slot[:, None]).any(axis=1) & (rows.slot > 0)
        score = in_mask.astype(np.int64) + (np.abs(rows.t0_ns - rows.time_ns) <= _NEAR_NS)
        empty = rows.slot[1::2] == 0
        lead = (score[1::2] - score[::2]) * ~empty
        at = np.flatnonzero(lead)
        known_ns = np.maximum(rows.known_ns, masks.known_ns[mask])[2 * at]
        self._count((lead[at] > 0).astype(np.int64), rows.time_ns[2 * at], known_ns)

    def _count(self, votes: Ints, sent_ns: Ints, known_ns: Ints) -> None:
        changes = []
        for vote, sent, known in zip(
            votes.tolist(), sent_ns.tolist(), known_ns.tolist(), strict=True
        ):
            if vote != self._leader:
                if self._votes >= VOTES_NEEDED:
                    changes.append((known, UNSETTLED, sent))
                self._leader, self._votes, self._doubt_ns = vote, 0, self._voted_ns
            self._votes, self._voted_ns = self._votes + 1, sent
            if self._votes == VOTES_NEEDED:
                changes.append((known, vote, self._doubt_ns))
        if changes:
            self.verdicts = Verdicts.join([self.verdicts, Verdicts(*np.transpose(changes))])

    def at(self, time_ns: Ints) -> Verdicts:
        return self.verdicts[np.searchsorted(self.verdicts.known_ns, time_ns, side="right") - 1]

    def forget_before(self, time_ns: int) -> None:
        first = int(np.searchsorted(self.verdicts.known_ns, time_ns, side="right")) - 1
        self.verdicts = self.verdicts[max(first, 0) :]

"""A question put to the broadcast, and the test of age that every answer goes through."""

from dataclasses import dataclass
from functools import cached_property

from monitor.gpstime import SECOND_NS
from monitor.reasons import Reason, Refusals
from monitor.records import FRAME_RECEPTION_NS
from monitor.sbas.indices import Limits, Mode
from monitor.table import Array, Bools, Ints

#: For this long after its time-out, data is called timed out; then it is forgotten.
RECALL_S = 300


def older_than(time_ns: Ints, sent_ns: Ints, limit_s: Array | int) -> Bools:
    """Whether more than the limit has passed since the reception of frames begun at `sent_ns`."""
    return sent_ns < time_ns - (limit_s * SECOND_NS + FRAME_RECEPTION_NS)


@dataclass(frozen=True)
class Query:
    """Satellites at epochs. The look-ups add to `refusals` whatever speaks against a row."""

    epoch_ns: Ints  # by epoch
    epoch: Ints  # by row, like the rest
    sat: Array
    mode: Mode
    refusals: Refusals

    @cached_property
    def time_ns(self) -> Ints:
        return self.epoch_ns[self.epoch]

    def timed_out(self, sent_ns: Ints, limits: Limits) -> Bools:
        return older_than(self.time_ns, sent_ns, limits.timeout_s(self.mode))

    def refuse_stale(
        self, stale: Bools, sent_ns: Ints, limits: Limits, missing: Reason, timed_out: Reason
    ) -> None:
        """Refuse the stale rows, as timed out if their data is recent enough to be recalled."""
        if stale.any():
            recalled = ~older_than(self.time_ns, sent_ns, limits.timeout_s(self.mode) + RECALL_S)
            self.refusals.add(stale & ~recalled, missing)
            self.refusals.add(stale & recalled, timed_out)

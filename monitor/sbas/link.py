"""The lost-message rule: how long a GEO has been heard without a break."""

import numpy as np

from monitor.gpstime import SECOND_NS
from monitor.sbas.indices import LOST_MESSAGES_S
from monitor.sbas.messages import Receptions
from monitor.sbas.query import older_than
from monitor.table import Bools, Ints
from monitor.timeline import Timeline, last_where


class Link:
    """The frames of one GEO. Fast corrections and UDREIs do not outlive a break in them."""

    def __init__(self, receptions: Receptions) -> None:
        self._frames = Timeline.of_one_key(receptions, receptions.known_ns)
        self._sent_ns = self._frames.rows.time_ns
        resumes = np.diff(self._sent_ns, prepend=self._sent_ns[0]) > LOST_MESSAGES_S * SECOND_NS
        self._start_ns = self._sent_ns[last_where(resumes)]
        self._starts_ns = np.append(self._sent_ns[0], self._sent_ns[resumes])

    def run_start_ns(self, sent_ns: Ints) -> Ints:
        """The first frame of the unbroken run to which each of these frames belongs."""
        return self._starts_ns[np.searchsorted(self._starts_ns, sent_ns, side="right") - 1]

    def status(self, time_ns: Ints) -> tuple[Bools, Bools, Ints]:
        """At each time: whether no frame has come, whether it is silent, and its run's start."""
        last = self._frames.latest(0, time_ns)
        silent = older_than(time_ns, self._sent_ns[last], LOST_MESSAGES_S)
        return last == 0, silent, self._start_ns[last]

"""The intervals between the messages that refresh an item, against the longest one allowed.

Times are the whole GPS seconds in which frames were sent.
"""

import numpy as np

from monitor.table import Array, Bools, Ints
from monitor.timeline import differs_from_previous

ITEMS = 256
_NEVER = -1
#: No allowed interval is longer.
_LONGEST_LIMIT_S = 300


class Reception:
    """The stretches in which every frame of a GEO was received. It sends one each second."""

    def __init__(self) -> None:
        self.frames = self.gaps = self.first_s = self.last_s = 0
        self._start_s, self._end_s = np.empty(0, np.int64), np.empty(0, np.int64)

    def add(self, sent_s: Ints) -> None:
        """Take one further frame or more."""
        self._forget()
        start_s, end_s = np.append(self._start_s, sent_s), np.append(self._end_s, sent_s)
        gap = start_s[1:] > end_s[:-1] + 1
        self.gaps += int(gap[max(len(self._start_s) - 1, 0) :].sum())
        self._start_s, self._end_s = start_s[np.append(True, gap)], end_s[np.append(gap, True)]
        if not self.frames:
            self.first_s = int(sent_s[0])
        self.frames, self.last_s = self.frames + len(sent_s), int(sent_s[-1])

    def _forget(self) -> None:
        """A stretch proves nothing that a later one, at least as long, does not."""
        length_s = np.minimum(self._end_s - self._start_s, _LONGEST_LIMIT_S)
        later_s = np.append(np.maximum.accumulate(length_s[::-1])[::-1], -1)[1:]
        kept = length_s > later_s
        self._start_s, self._end_s = self._start_s[kept], self._end_s[kept]

    @property
    def missing(self) -> int:
        return self.last_s - self.first_s + 1 - self.frames

    def unbroken(self, after_s: Ints, before_s: Ints, length_s: Ints) -> Bools:
        """Whether so many frames running were received strictly between two times."""
        found = np.zeros(len(after_s), bool)
        for length in np.unique(length_s):
            at = np.flatnonzero(length_s == length)
            long = self._end_s - self._start_s + 1 >= length
            latest = np.searchsorted(self._start_s[long], before_s[at] - length, "right")
            end_s = np.minimum(np.append(_NEVER, self._end_s[long])[latest], before_s[at] - 1)
            found[at] = end_s - after_s[at] >= length
        return found


class Intervals:
    """Of one kind of data, by item: a satellite, a band, a block."""

    def __init__(self) -> None:
        self.count, self.on_time, self.late, self.in_gap = np.zeros((4, ITEMS), np.int64)
        self.longest_s, self.limit_s = np.zeros((2, ITEMS), np.int64)
        self._last_s = np.full(ITEMS, _NEVER)
        self._last_sent = np.zeros(ITEMS, bool)

    def add(
        self, item: Array, time_s: Ints, sent: Bools, limit_s: Ints, reception: Reception
    ) -> None:
        """A row that is not `sent` says that the item was not due then, and restarts its clock."""
        if not len(item):
            return
        order = np.argsort(time_s, kind="stable")
        order = order[np.argsort(item[order].astype(np.uint8), kind="stable")]
        order = order[differs_from_previous(item[order]) | differs_from_previous(time_s[order])]
        item, time_s, sent, limit_s = item[order], time_s[order], sent[order], limit_s[order]

        first = differs_from_previous(item)
        before_s, sent_before = np.roll(time_s, 1), np.roll(sent, 1)
        before_s[first], sent_before[first] = (
            self._last_s[item[first]],
            self._last_sent[item[first]],
        )
        last = np.roll(first, -1)
        self._last_s[item[last]], self._last_sent[item[last]] = time_s[last], sent[last]
        self.limit_s[item[last]] = limit_s[last]

        interval_s = time_s - before_s
        over = np.flatnonzero((interval_s > limit_s) & (before_s != _NEVER))
        on_time = np.flatnonzero((interval_s <= limit_s) & sent & sent_before)
        late = reception.unbroken(before_s[over], time_s[over], limit_s[over])
        for tally, rows in (
            (self.count, sent),
            (self.on_time, on_time),
            (self.late, over[late]),
            (self.in_gap, over[~late]),
        ):
            tally += np.bincount(item[rows], minlength=ITEMS)
        judged = np.append(on_time, over)
        np.maximum.at(self.longest_s, item[judged], interval_s[judged])

    def overdue_s(self, reception: Reception) -> Ints:
        """How long each item had been awaited at the last frame, if too long; else 0."""
        waited_s = reception.last_s - self._last_s
        return waited_s * ((waited_s >= self.limit_s) & (self._last_s != _NEVER))

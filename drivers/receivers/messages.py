"""The messages of one type in a stretch of input, as a reader takes them apart."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from drivers.positions import Tallies
from drivers.receivers.events import NO_TIME
from firmware_specs.bytefields import Octets, gather, size_of
from monitor import gpstime
from monitor.table import Array, Bools, Ints

WRONG_COUNT = "its count disagrees with its length"
ABSURD_TIME = "its time is absurd"


def ranks(counts: Array) -> Ints:
    """0, 1, … count - 1 for each count in turn."""
    ends = np.cumsum(counts, dtype=np.int64)
    return np.arange(ends[-1] if len(ends) else 0) - np.repeat(ends - counts, counts)


@dataclass(frozen=True, eq=False)
class Messages:
    """Each step returns the messages that pass it, and counts the others under a cause."""

    name: str
    tallies: Tallies
    data: Octets
    position: Ints  # of the frame, as `drivers.positions` counts
    start: Ints  # in data, of what has not been read yet
    end: Ints
    time_ns: Ints  # or NO_TIME
    #: The part that was read last, a record for each message.
    fields: Array

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, field: str) -> Any:
        return self.fields[field]

    @property
    def bytes_left(self) -> Ints:
        return self.end - self.start

    def only(self, wanted: Bools, cause: str = "") -> Self:
        """Without a cause the others are of no concern to us, and are not counted."""
        if wanted.all():
            return self
        if cause:
            self.count(~wanted, cause)
        return self.rows(wanted)

    def rows(self, which: Array) -> Self:
        columns = ("position", "start", "end", "time_ns", "fields")
        return replace(self, **{name: getattr(self, name)[which] for name in columns})

    def count(self, which: Array, cause: str) -> None:
        self.tallies.skip(f"{self.name}: {cause}", self.position[which])

    def note(self, text: str, which: Array | slice = slice(None)) -> None:
        """Tell the user of each stream that has one of these messages."""
        self.tallies.note(text, self.position[which])

    def read(self, layout: Any) -> Self:
        """Read the next part of each message into `fields`."""
        size = size_of(layout)
        whole = self.only(self.bytes_left >= size, "it is too short")
        fields = gather(layout, self.data, whole.start)
        return replace(whole, start=whole.start + size, fields=fields)

    def timed(self, week: Array, tow_s: Array, known: Bools) -> Self:
        """Give a time to those where it is known."""
        sane = known & (week >= 0) & (week < gpstime.WEEK_LIMIT)
        sane &= (tow_s >= 0) & (tow_s <= gpstime.WEEK_S)
        time_ns = np.where(sane, gpstime.from_week_tow(week, tow_s), NO_TIME)
        return replace(self, time_ns=time_ns).only(sane | ~known, ABSURD_TIME)

    def with_time(self) -> Self:
        return self.only(self.time_ns != NO_TIME, "the receiver did not know the time yet")

    def entries(self, layout: Any) -> tuple[Self, Array, Ints]:
        """Read the `count` records that fill the rest. Also gives the message of each."""
        size = size_of(layout)
        fitting = self.only(self["count"].astype(np.int64) * size == self.bytes_left, WRONG_COUNT)
        counts = fitting["count"].astype(np.int64)
        owner = np.repeat(np.arange(len(fitting)), counts)
        starts = fitting.start[owner] + ranks(counts) * size
        return fitting, gather(layout, self.data, starts), owner

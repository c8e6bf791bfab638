"""Takes a vendor's messages apart, many of one type at a time, and maps its satellite numbers."""

import struct
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from drivers.vendors.clock import NO_TIME
from drivers.vendors.framer import Tallies, stream_of
from firmware_specs.bytefields import Octets, dtype_of, gather, size_of
from monitor.gnss import gpstime
from monitor.gnss.signals import CARRIER_HZ, SAT_LIMIT, SYSTEMS, Signal
from monitor.gnss.table import Array, Bools, Ints

WRONG_COUNT = "its count disagrees with its length"
ABSURD_TIME = "its time is absurd"


def ranks(counts: Array) -> Ints:
    """0, 1, … count - 1 for each count in turn."""
    ends = np.cumsum(counts, dtype=np.int64)
    return np.arange(ends[-1] if len(ends) else 0) - np.repeat(ends - counts, counts)


@dataclass(eq=False, slots=True)
class MessageBatch:
    """Each step returns the messages that pass it, and counts the others under a cause."""

    name: str
    tallies: Tallies
    data: Octets
    position: Ints  # of the frame, as `drivers.vendors.framer` counts
    start: Ints  # in data, of what has not been read yet
    end: Ints
    time_ns: Ints  # or NO_TIME
    #: The part that was read last, a record for each message.
    fields: Array

    @classmethod
    def of_frames(
        cls, name: str, tallies: Tallies, data: Octets, position: Ints, start: Ints, end: Ints
    ) -> Self:
        return cls(name, tallies, data, position, start, end, np.full(len(start), NO_TIME), start)

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, field: str) -> Any:
        return self.fields[field]

    @property
    def bytes_left(self) -> Ints:
        return self.end - self.start

    def only(self, wanted: Bools, cause: str = "") -> Self:
        """Without a cause the others are of no concern to us, and are not counted."""
        if np.count_nonzero(wanted) == len(wanted):  # a fifth of the time of `all`
            return self
        if cause:
            self.count(~wanted, cause)
        return self.rows(wanted)

    def rows(self, which: Array) -> Self:
        at = which.nonzero()[0] if which.dtype == bool else which
        # `take` copies whole records, where indexing would copy them field by field.
        columns = (self.position, self.start, self.end, self.time_ns, self.fields)
        return type(self)(self.name, self.tallies, self.data, *(x.take(at, 0) for x in columns))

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
        columns = whole.position, whole.start + size, whole.end, whole.time_ns, fields
        return type(self)(self.name, self.tallies, self.data, *columns)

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


class Groups(NamedTuple):
    messages: MessageBatch  # those whose counts fit their length
    heads: Array
    message_of_head: Ints
    members: Array
    head_of_member: Ints
    head_starts: Ints  # in the data
    member_starts: Ints


def read_groups(
    messages: MessageBatch, head: Any, member: Any, steps: tuple[Array, Array] | None = None
) -> Groups:
    """Read `count` groups from each message. `steps` are the sizes, where a message states them."""
    head_steps, member_steps = steps or (
        np.full(len(messages), size_of(head)),
        np.full(len(messages), size_of(member)),
    )
    starts, fits = _head_starts(messages, head, member, head_steps, member_steps)
    owner = np.repeat(np.arange(fits.sum()), messages["count"][fits])
    heads = gather(head, messages.data, starts)
    counts = heads["count"].astype(np.int64)
    head_of = np.repeat(np.arange(len(heads)), counts)
    first = starts + head_steps[fits][owner]
    member_starts = first[head_of] + ranks(counts) * member_steps[fits][owner][head_of]
    members = gather(member, messages.data, member_starts)
    fitting = messages.only(fits, WRONG_COUNT)
    return Groups(fitting, heads, owner, members, head_of, starts, member_starts)


def _head_starts(
    messages: MessageBatch, head: Any, member: Any, head_steps: Array, member_steps: Array
) -> tuple[Ints, Array]:
    """Each head's place follows from the one before, so this walk cannot be vectorised."""
    fields: Any = dtype_of(head).fields
    count_type, count_at = fields["count"]
    read_count = struct.Struct(f"<{count_at}x{count_type.char}").unpack_from
    data, head_bytes, member_bytes = messages.data.data, size_of(head), size_of(member)
    starts: list[int] = []
    fits = []
    columns = (messages.start, messages.end, messages["count"], head_steps, member_steps)
    for place, end, count, head_step, member_step in zip(
        *(c.tolist() for c in columns), strict=True
    ):
        before, last_start, members = len(starts), end - head_step, 0
        for _ in range(count if head_step >= head_bytes else 0):
            if place > last_start:
                break
            starts.append(place)
            members += (size := read_count(data, place)[0])
            place += head_step + size * member_step
        whole = len(starts) - before == count and place <= end
        fits.append(whole and (member_step >= member_bytes or not members))
        if not fits[-1]:
            del starts[before:]
    return np.array(starts, np.int64), np.array(fits, bool)


class LatestValues:
    """Integer values by position."""

    def __init__(self, initial: int) -> None:
        self._initial = initial
        self._positions = [np.array([-1])]
        self._values = [np.array([initial])]

    def add(self, positions: Ints, values: Array) -> None:
        self._positions.append(positions)
        self._values.append(values)

    def before(self, positions: Ints) -> Ints:
        """The value that was added last ahead of each position, in its stream."""
        known, values = self._in_order()
        last = np.searchsorted(known, positions) - 1
        return np.where(stream_of(known[last]) == stream_of(positions), values[last], self._initial)

    def forget(self) -> None:
        """Keep only each stream's last value: all further look-ups are for later positions."""
        if len(self._values) > 1:
            known, values = self._in_order()
            streams, is_last = stream_of(known), np.ones(len(known), bool)
            is_last[:-1] = streams[1:] != streams[:-1]
            self._positions, self._values = [known[is_last]], [values[is_last]]

    def _in_order(self) -> tuple[Ints, Ints]:
        if len(self._values) == 1:
            return self._positions[0], self._values[0]
        known = np.concatenate(self._positions)
        order = known.argsort(kind="stable")
        return known[order], np.concatenate(self._values)[order]


NO_SAT = 0
NO_SIGNAL = -1
_NUMBERS = 256


def prns(letter: str) -> dict[int, int]:
    """Our satellite for each PRN of the system with this RINEX letter."""
    offset, sats = SYSTEMS[letter].offset, SYSTEMS[letter].sats
    return {sat if letter == "S" else sat - offset: sat for sat in sats}


def _entries(table: Array, row: Array | int, column: Array) -> Array:
    """`table[row, column]`, in a third of the time."""
    return table.take(np.add(np.multiply(row, _NUMBERS, dtype=np.int64), column, dtype=np.int64))


class Numbering:
    """From a row per system: the vendor's code for it, its satellites and its RINEX signals."""

    def __init__(self, systems: Iterable[tuple[int, Mapping[int, int], Mapping[int, str]]]) -> None:
        self._sat = np.full((_NUMBERS, _NUMBERS), NO_SAT, np.int16)
        self._signal = np.full((SAT_LIMIT, _NUMBERS), NO_SIGNAL, np.int8)
        #: By our satellite: the vendor's system and number.
        self.system_of = np.zeros(SAT_LIMIT, np.int64)
        self.number_of = np.zeros(SAT_LIMIT, np.int64)
        #: By our satellite and signal: the vendor's signal, or NO_SIGNAL.
        self.signal_id_of = np.full((SAT_LIMIT, len(Signal)), NO_SIGNAL)
        for system, sat_by_number, codes in systems:
            numbers, sats = list(sat_by_number), list(sat_by_number.values())
            self._sat[system, numbers] = sats
            self.system_of[sats], self.number_of[sats] = system, numbers
            for signal_id, code in codes.items():
                self._signal[sats, signal_id] = Signal[f"L{code}"]
                self.signal_id_of[sats, Signal[f"L{code}"]] = signal_id

    def sat(self, system: Array | int, number: Array) -> Array:
        """NO_SAT for one that we do not keep."""
        return _entries(self._sat, system, np.minimum(number, _NUMBERS - 1))

    def signal(self, sat: Array, signal_id: Array) -> Array:
        """NO_SIGNAL for one that we do not keep."""
        return _entries(self._signal, sat, signal_id)

    def nearest_signal_ids(self) -> Array:
        """`signal_id_of`, with the first on the same carrier for an L2 or L5 that is lacking."""
        table = self.signal_id_of.copy()
        for wanted in Signal:
            for other in Signal:
                if CARRIER_HZ[other] == CARRIER_HZ[wanted] != CARRIER_HZ[Signal.L1C]:
                    lacking = table[:, wanted] == NO_SIGNAL
                    table[lacking, wanted] = self.signal_id_of[lacking, other]
        return table

"""Carries each arrival's records as runs of rows in the tables that were decoded together.

A recording has hundreds of thousands of arrivals, and numpy takes long over a few rows. So an
arrival is judged by a few plain numbers, and its rows are not touched until the engine needs them.
"""

from collections import defaultdict, deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, repeat
from typing import Any, Self

import numpy as np

from drivers.decoder import Pieces
from monitor.gnss.gpstime import NEVER_NS
from monitor.gnss.records import Records
from monitor.gnss.table import Bools, Ints
from monitor.intake import due_ns

NOTHING = Records()
#: The tables of a receiver's own, as against navigation data.
MEASURED = tuple(name for name, each in NOTHING.tables().items() if "receiver" in each.layout())
#: In place of the number of the receiver, for a table that has several.
_SEVERAL = -1


@dataclass(slots=True)
class Rows:
    """Names at least one row of a table."""

    whole: Any
    start: int
    stop: int
    #: The earliest and the latest time at which one of them is due.
    first_ns: int
    last_ns: int
    #: The number that the source gave the receiver, or None for navigation data.
    receiver: int | None

    @classmethod
    def of(cls, table: Any) -> Self:
        times_ns = due_ns(table)
        return cls(table, 0, len(table), int(times_ns.min()), int(times_ns.max()), _receiver(table))

    @property
    def table(self) -> Any:
        return self.whole[self.start : self.stop]

    @property
    def due_ns(self) -> Ints:
        return due_ns(self.whole)[self.start : self.stop]

    def copy(self) -> Self:
        """Returns rows that do not keep the rest of the table in memory."""
        own = self.whole[np.arange(self.start, self.stop)]
        return replace(self, whole=own, start=0, stop=len(own))


#: The rows of an arrival, by the names of the tables in `Records`.
Parcel = dict[str, Rows]


def _receiver(table: Any) -> int | None:
    if "receiver" not in table.layout():
        return None
    first = table.receiver.item(0)
    return _SEVERAL if np.count_nonzero(table.receiver != first) else first


def parcel_of(records: Records) -> Parcel:
    return {name: Rows.of(table) for name, table in records.filled().items()}


def parcels_of(pieces: Pieces) -> list[Parcel]:
    parcels: list[Parcel] = [{} for _ in range(pieces.count)]
    for name, (table, bounds) in pieces.tables.items():
        filled = (bounds[1:] > bounds[:-1]).nonzero()[0]
        starts, times_ns = bounds[filled], due_ns(table)
        extremes = (each.reduceat(times_ns, starts) for each in (np.minimum, np.maximum))
        columns = (each.tolist() for each in (starts, bounds[filled + 1], *extremes))
        runs = map(Rows, repeat(table), *columns, repeat(_receiver(table)))
        for piece, rows in zip(filled.tolist(), runs, strict=True):
            parcels[piece][name] = rows
    return parcels


def keep(parcel: Parcel, name: str, wanted: Bools) -> None:
    if wanted.any():
        parcel[name] = Rows.of(parcel[name].table[wanted])
    else:
        del parcel[name]


def joined(first: Parcel, second: Parcel) -> Parcel:
    both = {name: Rows.of(_gathered([first[name], second[name]])) for name in first.keys() & second}
    return first | second | both


def _gathered(runs: Sequence[Rows]) -> Any:
    if len(runs) == 1:
        return runs[0].table
    tables = {id(rows.whole): rows.whole for rows in runs}
    offset = dict(zip(tables, accumulate(map(len, tables.values()), initial=0), strict=False))
    whole = runs[0].whole.join(tables.values())
    starts = np.array([offset[id(rows.whole)] + rows.start for rows in runs])
    ends = (counts := _counts(runs)).cumsum()
    shifts = starts + counts - ends
    if (shifts == starts[0]).all():
        return whole[starts[0] : starts[0] + ends[-1]]
    return whole[np.arange(ends[-1]) + shifts.repeat(counts)]


def _counts(runs: Sequence[Rows]) -> Ints:
    return np.array([rows.stop - rows.start for rows in runs])


def records_of(parcels: Iterable[Parcel]) -> Records:
    by_name = defaultdict(list)
    for parcel in parcels:
        for name, rows in parcel.items():
            by_name[name].append(rows)
    return NOTHING.with_tables({name: _gathered(runs) for name, runs in by_name.items()})


#: What one source may hold for epochs that are not closed yet: an hour or so of a receiver.
MAX_WAITING_ROWS = 500_000
#: A parcel's own bulk, in rows.
_PARCEL_ROWS = 50
#: More parcels than this wait only for a source that is ahead of the others.
_USUALLY_WAITING = 8


@dataclass(slots=True)
class _Waiting:
    due_ns: int
    #: The time of its earliest measured row.
    measured_ns: int
    rows: int
    parcel: Parcel
    is_copy: bool = False


class Backlog:
    """Holds a source's parcels until their epochs close."""

    def __init__(self) -> None:
        self.waiting: deque[_Waiting] = deque()
        self._waiting_rows = 0

    def add(self, parcel: Parcel, latest_ns: int) -> int:
        """Returns how many of the oldest records had to be dropped to make room."""
        first_ns, measured_ns, count = latest_ns, NEVER_NS, _PARCEL_ROWS
        for rows in parcel.values():
            count += rows.stop - rows.start
            if rows.first_ns < first_ns:
                first_ns = rows.first_ns
            if rows.receiver is not None and rows.first_ns < measured_ns:
                measured_ns = rows.first_ns
        if measured_ns != NEVER_NS:
            # Parcels leave in order, so those ahead must not keep measurements from their epoch.
            for earlier in reversed(self.waiting):
                if earlier.measured_ns <= measured_ns:
                    break
                earlier.due_ns = min(earlier.due_ns, measured_ns)
        self.waiting.append(_Waiting(first_ns, measured_ns, count, parcel))
        self._waiting_rows += count
        dropped = 0
        while self._waiting_rows > MAX_WAITING_ROWS and len(self.waiting) > 1:
            self._waiting_rows -= (count := self.waiting.popleft().rows)
            dropped += count - _PARCEL_ROWS
        return dropped

    def drop_after(self, time_ns: int) -> None:
        """Drops the newest parcels while they are due after a time."""
        while self.waiting and self.waiting[-1].due_ns > time_ns:
            self._waiting_rows -= self.waiting.pop().rows

    def release(self, closed_ns: int, block: "Block", receiver: int, before_ns: int) -> None:
        """Moves the parcels in which something is due to the block."""
        waiting = self.waiting
        while waiting and waiting[0].due_ns <= closed_ns:
            self._waiting_rows -= (due := waiting.popleft()).rows
            block.add(due.parcel, receiver, before_ns)

    def detach(self) -> None:
        """Copies the rows that may wait for long, so that those of other sources can be freed."""
        if len(self.waiting) > _USUALLY_WAITING:
            for each in reversed(self.waiting):
                if each.is_copy:
                    break
                each.parcel = {name: rows.copy() for name, rows in each.parcel.items()}
                each.is_copy = True


#: The engine is given about this many rows at a time.
_BLOCK_ROWS = 100_000
#: A tap takes far less of the engine's memory than a measurement or an SBAS frame does.
_TAPS_TO_A_ROW = 8
_BLOCK_PARCELS = 10_000


class Block:
    """Collects what the engine is to get next."""

    def __init__(self) -> None:
        self.parcels = self._rows = 0
        self.is_full = False
        #: By name: each run of rows, and its receiver or the first moment at which it may be known.
        self._runs: dict[str, tuple[list[Rows], list[int]]] = defaultdict(lambda: ([], []))

    def add(self, parcel: Parcel, receiver: int, closed_ns: int) -> None:
        """Late navigation data must not reach the epochs up to `closed_ns`."""
        for name, rows in parcel.items():
            runs, values = self._runs[name]
            runs.append(rows)
            values.append(closed_ns + 1 if rows.receiver is None else receiver)
            self._rows += (rows.stop - rows.start) // (_TAPS_TO_A_ROW if name == "taps" else 1)
        self.parcels += 1
        self.is_full = self._rows >= _BLOCK_ROWS or self.parcels >= _BLOCK_PARCELS

    def records(self) -> Records:
        tables = {}
        for name, (runs, values) in self._runs.items():
            table, of_row = _gathered(runs), np.array(values).repeat(_counts(runs))
            if name in MEASURED:
                tables[name] = table.with_columns(receiver=of_row)
            else:
                tables[name] = table.with_columns(known_ns=np.maximum(table.known_ns, of_row))
        return NOTHING.with_tables(tables)

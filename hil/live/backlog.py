"""One source's records, while they wait for their epochs to close."""

from collections import deque
from dataclasses import dataclass

from hil.live.tables import MEASURED, Tables, earliest_ns
from monitor.gpstime import NEVER_NS
from monitor.intake import due_ns

#: What one source may hold for epochs that are not closed yet: an hour or so of a receiver.
MAX_WAITING_ROWS = 500_000
#: A parcel's own bulk, in rows.
_PARCEL_ROWS = 50


@dataclass(slots=True)
class _Parcel:
    due_ns: int
    rows: int
    tables: Tables


class Backlog:
    def __init__(self) -> None:
        self._waiting: deque[_Parcel] = deque()
        self._waiting_rows = 0

    @property
    def next_due_ns(self) -> int | None:
        return self._waiting[0].due_ns if self._waiting else None

    def add(self, tables: Tables, latest_ns: int) -> None:
        first_ns = {name: earliest_ns(due_ns(table)) for name, table in tables.items()}
        # Parcels leave in order, so those ahead must not keep measurements from their epoch.
        measured_ns = min([first_ns.get(name, NEVER_NS) for name in MEASURED])
        for earlier in reversed(self._waiting):
            if earlier.due_ns <= measured_ns:
                break
            earlier.due_ns = measured_ns
        rows = sum(map(len, tables.values())) + _PARCEL_ROWS
        self._waiting.append(_Parcel(min(latest_ns, *first_ns.values()), rows, tables))
        self._waiting_rows += rows

    def shed(self) -> int:
        """Drop the oldest records beyond what may be held, and return how many."""
        rows = 0
        while self._waiting_rows > MAX_WAITING_ROWS and len(self._waiting) > 1:
            rows += self._pop().rows - _PARCEL_ROWS
        return rows

    def release(self, closed_ns: int) -> list[Tables]:
        """The records of which some are due."""
        due = []
        while self._waiting and self._waiting[0].due_ns <= closed_ns:
            due.append(self._pop().tables)
        return due

    def _pop(self) -> _Parcel:
        self._waiting_rows -= self._waiting[0].rows
        return self._waiting.popleft()

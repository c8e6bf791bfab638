"""Unbroken runs of epochs in a bad state, such as outages, each with its causes."""

from dataclasses import dataclass

import numpy as np

from monitor.reasons import Reason
from monitor.table import Array, Bools, Ints, Table, column

LONGEST_KEPT = 50


@dataclass(frozen=True, eq=False)
class SpellRows(Table):
    start_ns: Ints = column(np.int64)
    end_ns: Ints = column(np.int64)  # the first good epoch, or the last epoch while it goes on
    causes: Ints = column(np.int64, len(Reason))  # its epochs, by reason
    ongoing: Bools = column(bool)


def _longest(rows: SpellRows) -> SpellRows:
    """In order of time. Of equally long ones the earlier stay."""
    if len(rows) <= LONGEST_KEPT:
        return rows
    return rows[np.sort(np.argsort(rows.start_ns - rows.end_ns, kind="stable")[:LONGEST_KEPT])]


class Spells:
    """Of one receiver. All are counted, and the longest are kept."""

    def __init__(self) -> None:
        self.count = 0
        self._ended, self._ongoing = SpellRows(), SpellRows()

    def add(self, time_ns: Ints, bad: Bools, cause: Array) -> None:
        """Take one further epoch or more."""
        carried = len(self._ongoing)
        if not carried and not bad.any():
            return
        before = np.append(bool(carried), bad[:-1])
        begins = bad & ~before
        start_ns = np.append(self._ongoing.start_ns, time_ns[begins])
        end_ns = np.append(time_ns[before & ~bad], time_ns[-1])[: len(start_ns)]

        spell = (begins.cumsum() + carried - 1)[bad]
        causes = np.bincount(
            spell * len(Reason) + cause[bad], minlength=len(start_ns) * len(Reason)
        )
        causes = causes.reshape(-1, len(Reason))
        causes[:carried] += self._ongoing.causes

        ended = len(start_ns) - int(bad[-1])
        rows = SpellRows(start_ns, end_ns, causes, np.arange(len(start_ns)) >= ended)
        self.count += len(rows) - carried
        self._ended = _longest(SpellRows.join([self._ended, rows[:ended]]))
        self._ongoing = rows[rows.ongoing]

    def longest(self) -> SpellRows:
        return _longest(SpellRows.join([self._ended, self._ongoing]))

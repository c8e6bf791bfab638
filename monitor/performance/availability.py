"""Availability, continuity and outages of one service at one receiver."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from monitor.gpstime import SECOND_NS
from monitor.performance.spells import Spells
from monitor.table import Array, Bools, Ints

CONTINUITY_WINDOW_S = 15
#: A receiver's tags stray from their grid by a few milliseconds.
_WINDOW_NS = CONTINUITY_WINDOW_S * SECOND_NS - 5_000_000
_STEP_RESOLUTION_NS = 10_000_000
#: A step between epochs this many times the usual one is a gap in the recording.
GAP_STEPS = 1.5


class ServiceRecord:
    def __init__(self) -> None:
        self.available = 0
        self.available_in_startup = 0
        self.breaks = 0
        self.outages = Spells()
        self._at_risk = 0
        self._tail_ns = np.empty(0, np.int64)  # the last window of a service that still holds

    def add(self, time_ns: Ints, available: Bools, cause: Array, startup: int) -> None:
        """Take one further epoch or more, of which the first `startup` are of the start-up."""
        self.available += int(np.count_nonzero(available))
        self.available_in_startup += int(np.count_nonzero(available[:startup]))
        self.outages.add(time_ns, ~available, cause)
        self._add_breaks(
            np.append(self._tail_ns, time_ns),
            np.append(np.ones(len(self._tail_ns), bool), available),
        )

    def _add_breaks(self, time_ns: Ints, available: Bools) -> None:
        edges = np.flatnonzero(np.diff(available, prepend=False, append=False))
        first, end = edges[::2], edges[1::2]
        first = np.maximum(first, np.searchsorted(time_ns, time_ns[end - 1] - _WINDOW_NS, "right"))
        broken = end < len(time_ns)
        self.breaks += int(broken.sum())
        self._at_risk += int((end - first)[broken].sum())
        self._tail_ns = time_ns[first[-1] if available[-1] else len(time_ns) :].copy()

    @property
    def continuity_risk(self) -> float | None:
        """The share of the available epochs that lie in the last 15 s before a break."""
        return self._at_risk / self.available if self.available else None


class Gaps(NamedTuple):
    gaps: int
    missing_epochs: int
    missing_s: float


def _ticks(interval_ns: Any) -> Any:
    return (interval_ns + _STEP_RESOLUTION_NS // 2) // _STEP_RESOLUTION_NS


class Cadence:
    """When a receiver had epochs: their usual interval, and the gaps in the recording."""

    def __init__(self) -> None:
        self.first_ns: int | None = None
        self.last_ns: int | None = None
        self._steps: Counter[int] = Counter()

    def add(self, time_ns: Ints) -> None:
        """Take one further epoch or more."""
        if self.last_ns is None:
            self.first_ns = int(time_ns[0])
        else:
            time_ns = np.append(self.last_ns, time_ns)
        self.last_ns = int(time_ns[-1])
        steps, counts = np.unique(np.maximum(_ticks(np.diff(time_ns)), 1), return_counts=True)
        self._steps.update(dict(zip(steps.tolist(), counts.tolist(), strict=True)))

    @property
    def _usual_step(self) -> int:
        return max(sorted(self._steps), key=self._steps.__getitem__, default=0)

    @property
    def interval_s(self) -> float | None:
        """The commonest step, or the shorter of two that are as common."""
        return self._usual_step * _STEP_RESOLUTION_NS / SECOND_NS or None

    def gaps(self, run_ns: tuple[int, int]) -> Gaps:
        """Within a run's first and last epoch. To begin late or to end early is a gap too."""
        usual, steps = self._usual_step, self._steps.copy()
        if self.first_ns is not None and self.last_ns is not None:
            for idle_ns in (self.first_ns - run_ns[0], run_ns[1] - self.last_ns):
                # A slow receiver is not missed for less than its own interval.
                if (idle := _ticks(idle_ns)) >= usual:
                    steps[idle + usual] += 1
        gaps = {step: count for step, count in steps.items() if step > GAP_STEPS * usual}
        missing = sum((step - usual) * count for step, count in gaps.items())
        epochs = round(missing / (usual or _ticks(SECOND_NS)))
        return Gaps(sum(gaps.values()), epochs, missing * _STEP_RESOLUTION_NS / SECOND_NS)

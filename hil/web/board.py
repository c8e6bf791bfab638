"""What the server remembers of the stream, and how much of that still holds."""

import time
from collections import Counter, defaultdict, deque
from collections.abc import Callable
from dataclasses import dataclass, field
from threading import Lock
from typing import Any

from hil.web.history import History

Fields = dict[str, Any]

#: A status comes twice a second. After this long without one, nothing is shown as current.
STALE_S = 3.0
EVENTS = 200
_SNAPSHOTS = "setup", "grid", "monitors", "signal_quality", "master"


@dataclass(frozen=True)
class Moment:
    """The run as it stands. Unless the monitor is `running`, it has no current values at all."""

    monitor: str  # starting, running or stalled
    age_s: float | None
    setup: Fields | None
    #: The newest last, each with its `age_s`.
    events: list[Fields]
    event_counts: dict[str, int]
    #: The critical one that was last raised or cleared.
    last_alert: Fields | None
    lost_messages: int
    #: The last `status`, and the snapshots that came with it, by type.
    current: dict[str, Fields] = field(default_factory=dict)

    def rows(self, kind: str, key: str) -> list[Any]:
        return self.current[kind][key] if kind in self.current else []

    @property
    def stations(self) -> list[Fields]:
        return self.rows("status", "stations")


class Board:
    """Safe to share between threads. Messages are never changed once they are taken."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock, self._lock = clock, Lock()
        self._clear()

    def _clear(self) -> None:
        self._sequence: int | None = None
        self._status_s: float | None = None
        self._lost = 0
        self._coming: dict[str, Fields] = {}
        self._current: dict[str, Fields] = {}
        self._histories: dict[str, History] = defaultdict(History)
        self._events: deque[tuple[float, Fields]] = deque(maxlen=EVENTS)
        self._event_counts: Counter[str] = Counter()
        self._last_alert: tuple[float, Fields] | None = None

    def take(self, message: Fields) -> None:
        with self._lock:
            self._count(message["sequence"])
            if (kind := message["type"]) == "epoch":
                self._histories[message["station"]].add(message)
            elif kind == "event":
                self._events.append((self._clock(), message))
                self._event_counts[message["kind"]] += 1
            elif kind == "alert" and message["severity"] == "critical":
                self._last_alert = self._clock(), message
            elif kind in _SNAPSHOTS:
                self._coming[kind] = message
            elif kind == "status":
                self._current, self._status_s = self._coming | {kind: message}, self._clock()

    def _count(self, sequence: int) -> None:
        if self._sequence is not None and sequence <= self._sequence:
            self._clear()  # another run has begun
        if self._sequence is not None:
            self._lost += sequence - self._sequence - 1
        self._sequence = sequence

    def now(self) -> Moment:
        with self._lock:
            now_s = self._clock()

            def aged(at_s: float, event: Fields) -> Fields:
                return event | {"age_s": round(now_s - at_s, 1)}

            age_s = None if self._status_s is None else round(now_s - self._status_s, 1)
            monitor = "starting" if age_s is None else "stalled" if age_s > STALE_S else "running"
            return Moment(
                monitor,
                age_s,
                self._current.get("setup"),
                [aged(*each) for each in self._events],
                dict(self._event_counts),
                aged(*self._last_alert) if self._last_alert else None,
                self._lost,
                self._current if monitor == "running" else {},
            )

    def history(self, station: str) -> Fields:
        with self._lock:
            return self._histories.get(station, History()).fields()

"""Puts all that happens into one order, records it, and holds it for the run loop.

The reader that a network's links share is here too, since it fills the inbox in bursts.
"""

import selectors
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from threading import Condition, Event, Lock, Thread

from drivers.recording import Arrival, Closing, Entry, Notice, Recorder
from drivers.transports.link import Link

#: What one source may have waiting. It cannot use up the room of another.
QUEUE_BYTES = 4 << 20
#: A network's bytes come in a burst, and cost far less if they are taken together. A burst is
#: over when all sources have spoken, after a lull, or at the latest after this long.
_LULL_S = 0.002
_BURST_S = 0.03


class Inbox:
    """Records each entry in its source's thread, so a busy monitor loses nothing to a kill."""

    def __init__(self, recorder: Recorder, queue_bytes: int = QUEUE_BYTES) -> None:
        self._recorder = recorder
        self._queue_bytes = queue_bytes
        self._changed = Condition()
        self._entries: list[Entry] = []
        self._queued_bytes: Counter[int] = Counter()
        self._dropped_bytes: Counter[int] = Counter()
        self._heard: set[int] = set()
        self._is_closing = self._is_closed = False

    def put_bytes(self, source: int, data: bytes, patience_s: float) -> None:
        """Queues bytes. If there is no room within `patience_s`, they are only recorded."""

        def has_room() -> bool:
            return self._is_closing or self._queued_bytes[source] < self._queue_bytes

        unix_ns = time.time_ns()
        with self._changed:
            wait_s = 0 if self._dropped_bytes[source] else min(patience_s, 1e6)
            if self._changed.wait_for(has_room, wait_s):
                self._queue(Arrival(unix_ns, source, data))
            else:
                self._dropped_bytes[source] += len(data)
                self._record(Arrival(unix_ns, source, data, dropped=True))

    def offer_bytes(self, pieces: Sequence[tuple[int, bytes]]) -> set[int]:
        """Queues the bytes of several sources. Returns those that have no room, without waiting."""
        unix_ns = time.time_ns()
        with self._changed:
            full = {each for each, _ in pieces if self._queued_bytes[each] >= self._queue_bytes}
            if fitting := [Arrival(unix_ns, *each) for each in pieces if each[0] not in full]:
                self._queue(*fitting)
        return full

    def _queue(self, *arrivals: Arrival) -> None:
        for _, source, data, _ in arrivals:
            self._heard.add(source)
            self._queued_bytes[source] += len(data)
        self._put(*arrivals)

    def put_notice(self, source: int | None, kind: str, detail: str) -> None:
        with self._changed:
            self._put(Notice(time.time_ns(), source, kind, detail))

    def put_closing(self, until_ns: int) -> None:
        with self._changed:
            self._put(Closing(time.time_ns(), until_ns))

    def take(self, timeout_s: float) -> list[Entry]:
        """Returns all entries that are waiting, soon after the first has come."""
        if timeout_s:
            self._await_burst(timeout_s)
        with self._changed:
            for source, size in self._dropped_bytes.items():
                detail = f"the monitor fell behind and missed {size:,} bytes; they are recorded"
                self.put_notice(source, "queue_overflow", detail)
            entries, self._entries = self._entries, []
            self._queued_bytes.clear()
            self._dropped_bytes.clear()
            self._changed.notify_all()
            return entries

    def _await_burst(self, timeout_s: float) -> None:
        with self._changed:
            self._changed.wait_for(lambda: self._entries, timeout_s)
            end_s, spoken = time.monotonic() + _BURST_S, 0
            while spoken < len(self._queued_bytes) < len(self._heard) and time.monotonic() < end_s:
                spoken = len(self._queued_bytes)
                self._changed.wait_for(lambda: len(self._queued_bytes) == len(self._heard), _LULL_S)

    def stop_waiting(self) -> None:
        """Lets everything in from now on, so that no source hangs while the run ends."""
        with self._changed:
            self._is_closing = True
            self._changed.notify_all()

    def close(self) -> list[Entry]:
        """Ends the recording and returns the last entries. Later ones are ignored."""
        with self._changed:
            entries = self.take(0)
            self._recorder.close()
            self._is_closed = True
            return entries

    def _put(self, *entries: Entry) -> None:
        self._entries += entries
        self._record(*entries)
        self._changed.notify_all()

    def _record(self, *entries: Entry) -> None:
        if not self._is_closed and (trouble := self._recorder.write(*entries)):
            self._put(trouble)


@dataclass(eq=False)
class Loan:
    """A link that its source leaves to the shared reader."""

    source: int
    link: Link
    #: It is told of each read that has gone into the inbox.
    note_read: Callable[[bytes], None]
    #: Whoever sets this ends the loan.
    recall: Event
    #: What was read last, if the inbox had no room for it.
    refused: bytes = b""
    error: Exception | None = None


_IDLE_LOOK_S = 0.5


class SharedReader:
    """Reads many links in one thread, since waking a thread for each costs more than the reading.

    It never waits for any one of them. Whatever is out of the ordinary, such as a peer that leaves
    or a full queue, ends that link's loan, and is met in the source's own thread.
    """

    def __init__(self, inbox: Inbox) -> None:
        self._inbox = inbox
        self._lock = Lock()
        #: Each loan's descriptors. The thread and its selector last for as long as there is one.
        self._loans: dict[Loan, tuple[int, ...]] = {}
        self._selector: selectors.BaseSelector | None = None

    def read(self, loan: Loan) -> bytes:
        """Returns when the loan has ended, with the bytes that the inbox has not taken."""
        with self._lock:
            if self._selector is None:
                self._selector = selectors.DefaultSelector()
                Thread(target=self._run, args=[self._selector], name="links", daemon=True).start()
            self._loans[loan] = loan.link.wakers()
            for descriptor in self._loans[loan]:
                self._selector.register(descriptor, selectors.EVENT_READ, loan)
        loan.recall.wait()
        with self._lock:
            self._end(loan)
        if loan.error:
            raise loan.error
        return loan.refused

    def _end(self, loan: Loan, error: Exception | None = None) -> None:
        for descriptor in self._loans.pop(loan, ()):
            assert self._selector
            self._selector.unregister(descriptor)
        loan.error = loan.error or error
        loan.recall.set()

    def _run(self, selector: selectors.BaseSelector) -> None:
        while True:
            ready = selector.select(_IDLE_LOOK_S)
            with self._lock:
                if not (ready or self._loans):
                    self._selector = None
                    return selector.close()
                try:
                    self._read_all([key for key, _ in ready])
                except Exception as error:  # Each source tells of it, so none falls silent.
                    for loan in list(self._loans):
                        self._end(loan, error)

    def _read_all(self, ready: list[selectors.SelectorKey]) -> None:
        read: dict[Loan, bytes] = {}
        for key in ready:
            if key.fd in self._loans.get(key.data, ())[:1]:
                try:
                    read[key.data] = key.data.link.read_waiting()
                except Exception as error:  # Its source meets it, and the others go on.
                    self._end(key.data, error)
        refused = self._inbox.offer_bytes([(k.source, data) for k, data in read.items() if data])
        for loan, data in read.items():
            if loan.source in refused:
                loan.refused = data
            else:
                loan.note_read(data)
            if loan.refused or not loan.link.wakers():
                self._end(loan)
        for key in ready:
            if key.fd in self._loans.get(key.data, ())[1:]:
                self._end(key.data)

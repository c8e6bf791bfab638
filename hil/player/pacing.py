"""Sends any stream of (time_ns, bytes) at deadlines measured from the start, so it never drifts."""

import math
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from threading import Event

from drivers.transports.link import EndOfStream, Link, LinkLost
from monitor.gpstime import SECOND_NS

#: The longest wait before a request to stop is seen.
_STEP_S = 0.05
#: How long the reader is given to take the last bytes.
_DRAIN_S = 10.0


class Player:
    """Starts when a reader is there, and waits for a slow one.

    While the reader is away, paced bytes are lost as a receiver's would be. At infinite speed
    there is no time to keep, so the player waits for the next reader instead.
    """

    def __init__(
        self,
        link: Link,
        speed: float = 1.0,
        answer: Callable[[bytes], bytes] | None = None,
        stop: Event | None = None,
    ) -> None:
        """`answer` is given the bytes that the reader sends, and returns those to send back."""
        self.bytes_sent = 0
        self.bytes_unheard = 0
        self._link = link
        self._speed = speed
        self._answer = answer
        self._stop = stop or Event()

    def play(self, pieces: Iterable[tuple[int, bytes]]) -> None:
        """A piece must end between frames, since answers go out between pieces.

        One whose time has passed goes at once. A long gap is kept as it is.
        """
        while not (self._link.wait_for_peer(_STEP_S) or self._stop.is_set()):
            pass
        start_s, first_ns = 0.0, None
        with suppress(EndOfStream):
            for time_ns, data in pieces:
                if first_ns is None:
                    start_s, first_ns = time.monotonic(), time_ns
                self._answer_until(start_s + (time_ns - first_ns) / SECOND_NS / self._speed)
                if self._stop.is_set():
                    return
                sent = self._send(data)
                self.bytes_sent += sent
                self.bytes_unheard += len(data) - sent
            self._drain()

    def _answer_until(self, deadline_s: float) -> None:
        while not self._stop.is_set():
            wait_s = min(max(deadline_s - time.monotonic(), 0), _STEP_S)
            if self._link.two_way:
                heard = self._listen(wait_s)
                self._send(self._answer(heard) if self._answer and heard else b"")
            elif wait_s:
                self._stop.wait(wait_s)
            if time.monotonic() >= deadline_s:
                return

    def _listen(self, timeout_s: float) -> bytes:
        try:
            return self._link.read(timeout_s)
        except LinkLost:
            if self._link.outlives_peer:
                return b""
            raise

    def _send(self, data: bytes) -> int:
        sent = 0
        while sent < len(data) and not self._stop.is_set():
            if math.isfinite(self._speed) and not self._link.wait_for_peer(0):
                break
            try:
                sent += self._link.write(data[sent:], _STEP_S)
            except LinkLost:
                if not self._link.outlives_peer:
                    raise
        return sent

    def _drain(self) -> None:
        deadline_s = time.monotonic() + _DRAIN_S
        while not (self._link.drain(_STEP_S) or self._stop.is_set()):
            if time.monotonic() > deadline_s:
                return

"""The live side of a test: sends the stimulus, and collects the answers with their times."""

import time
from collections.abc import Callable, Sequence
from itertools import groupby

from drivers.avionics.formats import AnswerStream
from drivers.transports.link import EndOfStream, Link, LinkLost
from hil.bench.judge import wrong_time_base
from monitor import gpstime
from monitor.bench.answers import UNTIMED_NS
from monitor.gpstime import LONG_AGO_NS, SECOND_NS

Pieces = Sequence[tuple[int, bytes]]

_POLL_S = 0.02
#: After the last piece in real time, answers are awaited for this long at most.
_LAST_ANSWERS_S = 5.0
#: No device says this much in a test. It bounds the memory that a babbling one can take.
_MOST_BYTES = 1 << 28


class Trouble(Exception):
    """The run cannot go on."""


class Exchange:
    """Its methods raise `Trouble`. What was heard until then is kept."""

    def __init__(
        self, out: Link | None, back: Link, stream: AnswerStream, period_s: float, timeout_s: float
    ) -> None:
        self.heard = bytearray()
        self.arrivals: list[tuple[int, int]] = []
        self.departures_ns: list[tuple[int, int]] = []
        self._out, self._back, self._stream, self._timeout_s = out, back, stream, timeout_s
        self._period_ns = int(gpstime.nanoseconds(period_s))
        #: In real time: the stimulus's time less the computer's.
        self._clock_offset_ns: int | None = None
        self._first_ns = self._sent_ns = LONG_AGO_NS

    @property
    def _latest_ns(self) -> int:
        return self._stream.answers[-1].time_ns if self._stream.answers else LONG_AGO_NS

    def _now_ns(self) -> int:
        offset_ns = self._clock_offset_ns
        return UNTIMED_NS if offset_ns is None else time.monotonic_ns() + offset_ns

    def _disconnected(self, error: Exception) -> Trouble:
        when = f" by {(self._sent_ns - self._first_ns) // SECOND_NS} s" * bool(self._out)
        return Trouble(f"The device disconnected{when}: {str(error) or 'its output ended'}.")

    def listen(self, timeout_s: float) -> bool:
        try:
            data = self._back.read(timeout_s)
        except (LinkLost, EndOfStream) as error:
            raise self._disconnected(error) from None
        if data:
            self.arrivals.append((len(data), self._now_ns()))
            self.heard += data
            self._stream.feed(data)
        if len(self.heard) > _MOST_BYTES:
            raise Trouble(f"The device sent more than {_MOST_BYTES >> 20} MiB.")
        return bool(data)

    def _listen_until(self, done: Callable[[], bool], timeout_s: float) -> bool:
        deadline_s = time.monotonic() + timeout_s
        while not done() and time.monotonic() < deadline_s:
            self.listen(_POLL_S)
        return done()

    def connect(self) -> None:
        for link in filter(None, (self._out, self._back)):
            deadline_s = time.monotonic() + self._timeout_s
            while not link.wait_for_peer(_POLL_S):
                if time.monotonic() > deadline_s:
                    raise Trouble(f"No device came to {link.url} in {self._timeout_s:g} s.")

    def _send(self, time_ns: int, data: bytes) -> None:
        """Reads meanwhile: a device that cannot get rid of its answers would stop reading."""
        assert self._out
        self._first_ns = time_ns if self._first_ns == LONG_AGO_NS else self._first_ns
        self._sent_ns, deadline_s = time_ns, time.monotonic() + self._timeout_s
        while data:
            try:
                sent = self._out.write(data, _POLL_S)
            except (LinkLost, EndOfStream) as error:
                raise self._disconnected(error) from None
            if data := data[sent:]:
                self.listen(0)
                deadline_s = time.monotonic() + self._timeout_s if sent else deadline_s
                if time.monotonic() > deadline_s:
                    raise Trouble(f"The device has taken no input for {self._timeout_s:g} s.")

    def _has_answered(self, time_ns: int) -> bool:
        """Whether the last answer that can be due by the last epoch up to this time has come."""
        return self._latest_ns > time_ns - time_ns % SECOND_NS - max(self._period_ns, SECOND_NS)

    def lock_step(self, pieces: Pieces, step_s: int) -> None:
        self._first_ns = first_ns = pieces[0][0]
        for _, group in groupby(
            pieces, lambda piece: (piece[0] - first_ns) // (step_s * SECOND_NS)
        ):
            step = list(group)
            self._send(step[-1][0], b"".join(data for _, data in step))
            if not self._listen_until(lambda: self._has_answered(self._sent_ns), self._timeout_s):
                raise Trouble(self._why_unanswered())
            if self._latest_ns > self._sent_ns + SECOND_NS:
                raise Trouble(self._time_base())
        self.listen(_POLL_S)  # the rest of the last answer

    def _time_base(self) -> str:
        epoch_ns = self._sent_ns - self._sent_ns % SECOND_NS
        return wrong_time_base(gpstime.seconds(self._latest_ns - epoch_ns), epoch_ns)

    def _why_unanswered(self) -> str:
        answers = self._stream.answers
        if answers and answers[0].time_ns < self._first_ns - SECOND_NS:
            return self._time_base()
        return (
            f"The device is silent: after {self._timeout_s:g} s it has not answered the epoch at "
            f"{(self._sent_ns - self._first_ns) // SECOND_NS} s. In lock-step it must answer "
            "every epoch, with or without a solution."
        )

    def real_time(self, pieces: Pieces) -> None:
        self._clock_offset_ns = pieces[0][0] - time.monotonic_ns()
        for due_ns, data in pieces:
            while (wait_ns := due_ns - self._now_ns()) > 0:
                self.listen(min(wait_ns / SECOND_NS, _POLL_S))
            self._send(due_ns, data)
            self.departures_ns.append((due_ns, self._now_ns()))
        self._listen_until(lambda: self._has_answered(self._sent_ns), _LAST_ANSWERS_S)
        self.listen(_POLL_S)

    def follow(self, last_ns: int, duration_s: float) -> None:
        """Only listens, until the device's own time has passed the scenario's."""
        self._listen_until(lambda: self._has_answered(last_ns), duration_s + self._timeout_s)
        self.listen(_POLL_S)

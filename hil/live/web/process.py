"""The monitor's end of the page: it starts the server, and feeds it the published stream.

The stream goes down a pipe. That needs no port, file or key, and the server reads its end however
the run ends, SIGKILL included.
"""

import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from queue import SimpleQueue
from threading import Thread

from hil.config.station import listen, url_of
from hil.processes import child_environment

#: Messages are dropped while this much waits for the server.
_QUEUED_BYTES = 8 << 20
_RESTART_S = 2.0
_PARTING_S = 2.0


class PageProcess:
    def __init__(self, address: bool | int | str, tell: Callable[[str], None]) -> None:
        # The socket stays open here too, so that a server that is started again has the same port.
        self._listener = listen(address, tell)
        self.url = url_of(self._listener)
        self._queue: SimpleQueue[bytes | None] = SimpleQueue()
        #: Each is counted by one thread only.
        self._queued_bytes = self._taken_bytes = 0
        self._is_closing = False
        self._start()
        self._thread = Thread(target=self._feed, name="page", daemon=True)
        self._thread.start()

    def _start(self) -> None:
        """In a session of its own, so that Ctrl-C reaches only the run."""
        descriptor = self._listener.fileno()
        self._started_s = time.monotonic()
        self.server = subprocess.Popen(
            [sys.executable, "-P", "-m", "hil.live.web", str(descriptor)],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            pass_fds=[descriptor],
            start_new_session=True,
            env=child_environment(),
        )

    def send(self, messages: list[bytes]) -> None:
        """Never waits."""
        if self._queued_bytes - self._taken_bytes < _QUEUED_BYTES:
            data = b"\n".join([*messages, b""])
            self._queued_bytes += len(data)
            self._queue.put(data)

    def _feed(self) -> None:
        while (data := self._queue.get()) is not None:
            assert self.server.stdin
            try:
                self.server.stdin.write(data)
                self.server.stdin.flush()
            except (OSError, ValueError):
                self._restart()
            self._taken_bytes += len(data)
        self._hang_up()

    def _hang_up(self) -> None:
        assert self.server.stdin
        with suppress(OSError):
            self.server.stdin.close()

    def _restart(self) -> None:
        if not self._is_closing and time.monotonic() - self._started_s >= _RESTART_S:
            self._hang_up()
            self.server.kill()
            self.server.wait()
            with suppress(OSError):  # as for want of memory; the next message tries again
                self._start()

    def close(self) -> None:
        self._is_closing = True
        self._queue.put(None)
        with suppress(subprocess.TimeoutExpired):
            self.server.wait(_PARTING_S)
        self.server.kill()
        self.server.wait()
        self._thread.join(_PARTING_S)
        self._listener.close()

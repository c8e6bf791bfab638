"""Alerts to a syslog, from a thread of their own: one that is dead or slow delays nothing."""

import os
import socket
from collections import deque
from threading import Condition, Thread
from typing import Any

from drivers.transports.address import Address, parse_address
from drivers.transports.link import LinkError

QUEUED_LINES = 1000
RETRY_S = 2.0
_DAEMON_FACILITY = 3
_LEVELS = {"critical": 2, "error": 3, "warning": 4, "notice": 5}
#: The size that every syslog takes (RFC 3164).
_LINE_BYTES = 1024


def parse_target(text: str) -> Address:
    """The path of a datagram socket, or a UDP URL. Raises `ValueError`."""
    try:
        address = parse_address(text, sending=True)
    except LinkError as error:
        raise ValueError(str(error)) from None
    if address.kind == "udp":
        return address
    if not text.startswith("/"):
        raise ValueError("expected a socket such as /dev/log, or udp://HOST:514")
    return Address(text, "file", sending=True, path=text)


def alert_line(alert: dict[str, Any]) -> str:
    subject = " ".join(
        dict.fromkeys(filter(None, [alert[k] for k in ("station", "source", "sat")]))
    )
    when = f" (GPS week {alert['gps_week']}, {alert['tow_s']:.0f} s)" if alert["gps_week"] else ""
    head = f"{alert['alert']} {alert['state']}" + f" for {subject}" * bool(subject)
    return f"{head}: {alert['detail']}{when}"


class Syslog:
    """Lines wait while it is away. Beyond a limit the oldest go, and a later line says so."""

    def __init__(self, target: str) -> None:
        #: Why lines are not leaving, while that is so.
        self.trouble = ""
        self._address = parse_target(target)
        self._lines: deque[bytes] = deque()
        self._lost = 0
        self._is_closing = False
        self._changed = Condition()
        self._thread = Thread(target=self._run, name="syslog", daemon=True)
        self._thread.start()

    def alert(self, alert: dict[str, Any]) -> None:
        self.tell(alert_line(alert), "notice" if alert["state"] == "cleared" else alert["severity"])

    def tell(self, text: str, level: str = "notice") -> None:
        with self._changed:
            if len(self._lines) >= QUEUED_LINES:
                self._lines.popleft()
                self._lost += 1
            self._lines.append(_datagram(level, text))
            self._changed.notify()

    def _run(self) -> None:
        while line := self._next_line():
            while not self._is_sent(line):
                with self._changed:
                    if self._changed.wait_for(lambda: self._is_closing, RETRY_S):
                        return

    def _next_line(self) -> bytes | None:
        with self._changed:
            self._changed.wait_for(lambda: self._lines or self._is_closing)
            if lost := self._lost:
                self._lost = 0
                return _datagram("warning", f"{lost} alerts were lost while the syslog was away")
            return self._lines.popleft() if self._lines else None

    def _is_sent(self, line: bytes) -> bool:
        """By a new socket each time, since a syslog that was restarted has a new one too."""
        address = self._address
        try:
            family, target = socket.AF_UNIX, address.path
            if not address.path:
                found = socket.getaddrinfo(address.host, address.port, type=socket.SOCK_DGRAM)
                family, *_, target = found[0]  # type: ignore[assignment]
            with socket.socket(family, socket.SOCK_DGRAM) as link:
                link.settimeout(RETRY_S)
                link.sendto(line, target)
        except OSError as error:
            self.trouble = f"{address.text}: {error.strerror or error}"
            return False
        self.trouble = ""
        return True

    def close(self) -> None:
        with self._changed:
            self._is_closing = True
            self._changed.notify()
        self._thread.join(timeout=1)


def _datagram(level: str, text: str) -> bytes:
    """Names come from the user and details from the links, so nothing may break the line."""
    text = "".join(each if each.isprintable() else " " for each in text)
    line = f"<{_DAEMON_FACILITY * 8 + _LEVELS[level]}>sbas-hil[{os.getpid()}]: {text}"
    return line.encode()[:_LINE_BYTES].decode(errors="ignore").encode()

"""Tells sound bytes from the noise of a wrong baud rate, and says when to try another rate."""

import re
from collections.abc import Iterable

from drivers.framer import Framer

#: Tried in this order, after those of the profile.
COMMON_RATES = (115200, 9600, 38400, 230400, 460800, 57600, 19200, 921600, 4800)

#: A receiver sends a burst each second. So a rate has failed when more than a second has brought
#: nothing sound and the line pauses, or, on a line that never pauses, after the longer limits.
_BURST_S = 1.2
_PATIENCE_S = 4.0
_PATIENCE_BYTES = 1 << 14
#: Fewer bytes than this may be a prompt or a glitch, and show nothing.
_EVIDENCE_BYTES = 32
_TEXT = re.compile(rb"[ -~\t]{24}[\r\n]|[ -~\t]{80}")
_VENDOR = {"ubx": "ubx", "sbf": "sbf"}


def sniff(data: bytes) -> str | None:
    """`ubx`, `sbf` or `novatel` for a good frame, else `text` for a line, else None."""
    framer = Framer()
    for frames in (framer.feed(data), framer.finish()):
        for protocol, _, _ in frames.kinds:
            return _VENDOR.get(protocol.name, "novatel")
    return "text" if _TEXT.search(data) else None


def rates_to_try(*preferred: Iterable[int]) -> list[int]:
    return list(dict.fromkeys(rate for rates in (*preferred, COMMON_RATES) for rate in rates))


class LineCheck:
    """Judges the bytes heard at one rate. It goes on judging, since a receiver can be reset."""

    def __init__(self) -> None:
        #: What `sniff` last found.
        self.protocol: str | None = None
        self.noise_bytes = 0
        self.noise_s = 0.0
        self._window = b""
        self._since_s = 0.0

    def is_noise(self, data: bytes, now_s: float) -> bool:
        """Take what one read gave, also if that was nothing."""
        if not self._window:
            self._since_s = now_s
        self._window = (self._window + data)[-4 * _PATIENCE_BYTES :]
        elapsed_s = now_s - self._since_s
        is_due = len(self._window) >= _EVIDENCE_BYTES and self._is_due(elapsed_s, paused=not data)
        if not (is_due or (data and self.protocol is None)):
            return False
        protocol = sniff(self._window)
        if protocol or is_due:
            self.protocol = protocol
            self.noise_bytes, self.noise_s = len(self._window), elapsed_s
            self._window = b""
        return is_due and not protocol

    def _is_due(self, elapsed_s: float, paused: bool) -> bool:
        if elapsed_s >= _PATIENCE_S:
            return True
        searching = self.protocol is None
        return searching and (
            (paused and elapsed_s >= _BURST_S) or len(self._window) >= _PATIENCE_BYTES
        )

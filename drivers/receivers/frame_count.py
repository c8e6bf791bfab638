"""The second of an SBAS frame that has no time stamp.

A GEO sends a frame each second, and the preamble gives that second modulo 3. A frame gets the
earliest second that fits its preamble, the stream's clock and the GEO's previous frame. So where
that is in doubt, data looks older than it is, never fresher.
"""

from drivers.receivers.events import SbasFrame
from monitor.gpstime import SECOND_NS

_PHASES = 3
#: From t0f to the latest clock reading that can precede the frame in the stream: 1.12 s until it
#: is received, and the receiver's delay in sending it on.
_OLDEST_NS = 5 * SECOND_NS // 2
#: The reverse: a frame that precedes a clock reading left the GEO at least this long before.
_YOUNGEST_NS = SECOND_NS // 2
#: Frames are counted back from the first known time for this long, and no further.
MOST_SECONDS_BACK = 60


class FrameCount:
    def __init__(self) -> None:
        self._last_second: dict[int, int] = {}
        self._recent: dict[tuple[int, int], tuple[int, bytes]] = {}  # by GEO and phase
        self._used_up_to: dict[int, int] = {}

    @property
    def is_counting(self) -> bool:
        return bool(self._last_second)

    def second(self, frame: SbasFrame, now_ns: int) -> int | None:
        """t0f in seconds, or None for a repeat or a second that another frame has been given."""
        geo, phase = frame.geo, frame.phase
        earliest = -((_OLDEST_NS - now_ns) // SECOND_NS)
        recent = self._recent.get((geo, phase))
        if recent and recent[0] >= earliest and recent[1] == frame.bits:
            return None
        earliest = max(earliest, self._last_second.get(geo, -1) + 1)
        second = earliest + (phase - earliest) % _PHASES
        self.record(frame, second)
        return second if second > self._used_up_to.get(geo, -1) else None

    def record(self, frame: SbasFrame, second: int) -> None:
        self._last_second[frame.geo] = second
        self._recent[frame.geo, frame.phase] = second, frame.bits

    def pull_back(self, clock_ns: int) -> bool:
        """Start afresh for each GEO whose count has run ahead of the clock. True if any had."""
        latest = (clock_ns + _YOUNGEST_NS) // SECOND_NS
        ahead = [geo for geo, second in self._last_second.items() if second > latest]
        for geo in ahead:
            self._used_up_to[geo] = max(self._last_second.pop(geo), self._used_up_to.get(geo, -1))
        return bool(ahead)


def seconds_before(frames: list[SbasFrame], clock_ns: int) -> list[int | None]:
    """t0f of frames that came before the first clock reading; None for repeats and the oldest.

    Unlike a count forwards, this gives the latest time that a frame can have.
    """
    latest = first = (clock_ns - _YOUNGEST_NS) // SECOND_NS
    following: dict[int, tuple[int, bytes]] = {}
    seconds: list[int | None] = []
    for frame in reversed(frames):
        next_second, next_bits = following.get(frame.geo, (latest + 1, b""))
        second = min(latest, next_second - 1)
        second -= (second - frame.phase) % _PHASES
        if frame.bits == next_bits or first - second >= MOST_SECONDS_BACK:
            seconds.append(None)
            continue
        following[frame.geo] = second, frame.bits
        latest = min(latest, second + 1)
        seconds.append(second)
    return seconds[::-1]

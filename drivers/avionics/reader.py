"""The contract of every reader of a device's answers: bytes in, no I/O."""

from collections.abc import Iterator

from drivers.text.encoding import PlainText
from monitor.bench.answers import UNTIMED_NS, Answer

_LONGEST_LINE_BYTES = 1 << 16


class Reader:
    """`near_ns` settles the day or the week of a format that leaves it out."""

    name: str

    def __init__(self, near_ns: int) -> None:
        #: The last one may still be incomplete until `finish`.
        self.answers: list[Answer] = []
        self.damaged_bytes = 0
        #: The first damage: where and what.
        self.first_damage = ""
        #: What the user should know, such as why there are no levels.
        self.notes: set[str] = set()
        self._near_ns = near_ns
        self._arrived_ns = UNTIMED_NS

    def feed(self, data: bytes, arrived_ns: int = UNTIMED_NS) -> None:
        self._arrived_ns = arrived_ns
        self._take(data, final=False)

    def finish(self) -> None:
        self._take(b"", final=True)

    def recognises(self, start: bytes) -> bool:
        """Whether an output that holds no answer looks meant to be in this format."""
        return False

    def _take(self, data: bytes, final: bool) -> None:
        raise NotImplementedError

    def _damage(self, size_bytes: int, what: str) -> None:
        self.damaged_bytes += size_bytes
        self.first_damage = self.first_damage or what

    def _answer_at(self, time_ns: int) -> Answer:
        """The answer of that epoch, which is new unless it is the last one."""
        if not self.answers or self.answers[-1].time_ns != time_ns:
            self.answers.append(Answer(time_ns, self._arrived_ns))
            self._near_ns = time_ns
        return self.answers[-1]


class Lines:
    """Numbered lines of text, however it was saved and cut. Blank ones are left out."""

    def __init__(self) -> None:
        self._plain, self._rest, self._count = PlainText(), b"", 0

    def feed(self, data: bytes, final: bool) -> Iterator[tuple[int, str]]:
        *lines, self._rest = (self._rest + self._plain.feed(data, final)).split(b"\n")
        if final or len(self._rest) > _LONGEST_LINE_BYTES:
            lines, self._rest = [*lines, self._rest], b""
        for line in lines:
            self._count += 1
            if text := line.decode("latin-1").strip(" \0"):
                yield self._count, text


def last_place(number: str) -> float:
    """The worth of the last digit of a decimal number."""
    digits, _, exponent = number.strip().lower().partition("e")
    return 10.0 ** min(int(exponent or 0) - len(digits.partition(".")[2]), 0)

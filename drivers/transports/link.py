"""The contract of every transport, and what transports share."""

import select
from abc import ABC, abstractmethod
from typing import Self

#: The most that one read of a byte stream returns.
READ_BYTES = 1 << 16
#: The largest ZeroMQ message that is taken in.
MAX_MESSAGE_BYTES = 1 << 20
#: A serial line sends each byte with a start bit and a stop bit.
BITS_PER_BYTE = 10


class LinkError(Exception):
    """A link cannot be opened. The message names the cause and the remedy."""


class PeerAbsent(LinkError):
    """Nobody answers at a sound address. That may well change without anyone's help."""


class LinkLost(Exception):
    """The peer or the device went away, after all that it had sent was read."""


class EndOfStream(Exception):
    """Nothing more can ever pass, as at the end of standard input."""


class Link(ABC):
    """An open link. No call waits much longer than it is told to. One thread uses it at a time."""

    #: What the other side should open, with the port or path that was really taken.
    url: str
    #: How long reading may pause before bytes are lost unseen. Infinite where the sender waits.
    slack_s = 0.0
    #: Whether it finds its next peer by itself after `LinkLost`. If not, close it and open anew.
    outlives_peer = False
    #: Whether bytes can travel against the main direction, as commands and their answers do.
    two_way = True
    #: Datagrams or messages known to be lost on the way in.
    messages_lost = 0
    #: The rate of a serial line that `set_baud` can change. None on any other link.
    baud: int | None = None

    @abstractmethod
    def read(self, timeout_s: float) -> bytes:
        """What has arrived, as soon as there is any. Empty if the time runs out."""

    @abstractmethod
    def write(self, data: bytes, timeout_s: float) -> int:
        """Send the first bytes of `data`, and say how many. 0 if the time runs out."""

    @abstractmethod
    def close(self) -> None: ...

    def wait_for_peer(self, timeout_s: float) -> bool:
        """Whether somebody is at the other end. True where that cannot be known."""
        return True

    def wakers(self) -> tuple[int, ...]:
        """Lists descriptors to wait on in place of the next `read`, or none if that will not do.

        When the first is readable, call `read_waiting`. When another is, go back to `read`.
        """
        return ()

    def read_waiting(self) -> bytes:
        """Returns what has arrived, without waiting. Ask for the `wakers` again afterwards."""
        return self.read(0)

    def set_baud(self, baud: int) -> None:  # noqa: B027
        """Raises `LinkLost` for a rate that the port cannot do. Other links ignore it."""

    def take_notices(self) -> list[tuple[str, str]]:
        """What the user should be told since the last call, each as a kind and a detail."""
        return []

    def drain(self, timeout_s: float) -> bool:
        """After the last write: whether closing now would lose nothing."""
        return True

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def poll(descriptor: int, events: int, timeout_s: float) -> int:
    """The events that occurred, hang-up and error among them. 0 if the time runs out."""
    poller = select.poll()
    poller.register(descriptor, events)
    ready = poller.poll(max(timeout_s, 0) * 1000)
    return ready[0][1] if ready else 0


def readable(descriptor: int, timeout_s: float) -> bool:
    return bool(poll(descriptor, select.POLLIN, timeout_s))


def writable(descriptor: int, timeout_s: float) -> bool:
    return bool(poll(descriptor, select.POLLOUT, timeout_s))

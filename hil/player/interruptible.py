"""A link that the sender can take down and bring back, as if its cable were pulled."""

import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

from drivers.transports.address import Address, parse_address
from drivers.transports.link import Link
from drivers.transports.opening import open_link

#: How long a reader is given to take the last bytes before the link goes down.
_DRAIN_S = 1.0


class InterruptibleLink(Link):
    def __init__(self, address: Address, moved: Callable[[str], None]) -> None:
        """`moved` hears the new path of a pty that comes back under another."""
        self._link: Link | None = (link := open_link(address))
        self._moved = moved
        self.url, self.two_way, self.outlives_peer = link.url, link.two_way, link.outlives_peer
        if address.binds and address.host:
            address = replace(address, port=parse_address(link.url, sending=True).port)
        self._address = address

    def obeying(self, pieces: Iterable[tuple[int, bytes | None]]) -> Iterator[tuple[int, bytes]]:
        """For a player: the link is down from a piece without bytes until the next one with."""
        for time_ns, data in pieces:
            if (data is None) != (self._link is None):
                yield time_ns, b""  # the player comes back once this time has come
                self._switch()
            yield time_ns, data or b""

    def _switch(self) -> None:
        if self._link is None:
            self._link = open_link(self._address)
            if self._link.url != self.url:
                self.url = self._link.url
                self._moved(self.url)
        elif self._address.kind not in ("file", "stdio"):
            self._link.drain(_DRAIN_S)
            self.close()

    def read(self, timeout_s: float) -> bytes:
        if self._link:
            return self._link.read(timeout_s)
        time.sleep(timeout_s)
        return b""

    def write(self, data: bytes, timeout_s: float) -> int:
        return self._link.write(data, timeout_s) if self._link else 0

    def wait_for_peer(self, timeout_s: float) -> bool:
        return self._link is not None and self._link.wait_for_peer(timeout_s)

    def drain(self, timeout_s: float) -> bool:
        return self._link is None or self._link.drain(timeout_s)

    def close(self) -> None:
        link, self._link = self._link, None
        if link:
            link.close()

"""Plays streams of timed bytes to a link or a file, and answers commands as a receiver would."""

import math
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from itertools import chain
from queue import Empty, Full, Queue
from threading import Event
from typing import NamedTuple

from drivers.transports.address import PTY, SERIAL, STDIO, TCP, Address, open_link, parse_address
from drivers.transports.link import Link, LinkError, LinkLost
from drivers.vendors.contract import VENDORS, Answerer, ReceiverModel
from hil.errors import HilError
from hil.processes import stop_on_signals
from hil.simulator.pacing import PacedReceiver, Player


def answerer(vendor: str) -> Answerer | None:
    """None for a source that takes no commands."""
    dialect = VENDORS[vendor].dialect if vendor in VENDORS else None
    return dialect.answerer() if dialect else None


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
        elif self._address.transport.is_live:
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

    def set_baud(self, baud: int) -> None:
        if self._link:
            self._link.set_baud(baud)

    def drain(self, timeout_s: float) -> bool:
        return self._link is None or self._link.drain(timeout_s)

    def close(self) -> None:
        link, self._link = self._link, None
        if link:
            link.close()


#: When bytes are sent, and the bytes; None while the link is down.
Piece = tuple[int, bytes | None]
#: A stretch of time: the pieces of each stream.
Stretch = Sequence[Iterable[Piece]]

_POLL_S = 0.05
_QUEUED_STRETCHES = 2
_LAST_PORT = 65_535


class Destination(NamedTuple):
    address: Address
    speed: float
    #: The receiver to imitate, with its limits, and the times at which it reboots.
    model: str | None = None
    reboots_s: Sequence[float] = ()

    @classmethod
    def parse(
        cls, to: str, speed: str | None, model: str | None = None, reboots_s: Sequence[float] = ()
    ) -> "Destination":
        try:
            address = parse_address(to, sending=True)
        except LinkError as error:
            raise HilError(str(error)) from None
        destination = cls(address, _parse_speed(speed, address), model, reboots_s)
        if reboots_s and not (model and all(each >= 0 for each in reboots_s)):
            raise HilError("--reboot goes with --model, and takes seconds from the start.")
        if model and not (
            address.transport in (PTY, SERIAL, TCP) and math.isfinite(destination.speed)
        ):
            raise HilError(
                "--model needs a pty, a serial port or tcp://, and a --speed other than max."
            )
        return destination

    def factory_state(self, vendor: str) -> Callable[[], ReceiverModel] | None:
        models = VENDORS[vendor].models if vendor in VENDORS else {}
        if self.model and self.model.lower() not in models:
            known = "; ".join(
                f"{', '.join(v.models)} for {v.name}" for v in VENDORS.values() if v.models
            )
            raise HilError(f"--model {self.model} does not fit this stream. There are {known}.")
        return models[self.model.lower()] if self.model else None


def play_to(
    to: Destination,
    names: Sequence[str],
    stretches: Iterable[Stretch],
    vendor: str,
    tell: Callable[[str], None],
) -> None:
    """Print the address of each named stream, then play until the end or a signal.

    `vendor` picks the answers to commands.
    """
    factory_state = to.factory_state(vendor)
    try:
        with ExitStack() as stack:
            stop, links = stack.enter_context(stop_on_signals()), []
            for name, address in zip(names, _addresses(to.address, names), strict=True):
                show = partial(print, *([name] if len(names) > 1 else []), flush=True)
                links.append(stack.enter_context(InterruptibleLink(address, show)))
                if address.transport is not STDIO:
                    show(links[-1].url)
            receivers = (
                [PacedReceiver(factory_state, link, to.reboots_s) for link in links]
                if factory_state
                else []
            )
            answers = [
                receivers[n].answer if receivers else answerer(vendor) for n in range(len(links))
            ]
            players = [
                Player(link, to.speed, answer, stop)
                for link, answer in zip(links, answers, strict=True)
            ]

            def play(index: int, pieces: Iterable[Piece]) -> None:
                sent = receivers[index].pieces(pieces) if receivers else pieces
                players[index].play(links[index].obeying(sent))

            _wait_for_readers(links, stop, tell)
            if len(links) == 1:
                play(0, chain.from_iterable(s[0] for s in stretches))
            else:
                _play_side_by_side(play, len(links), stretches, stop)
    except LinkError as error:
        raise HilError(str(error)) from None
    except LinkLost as error:
        raise HilError(f"{to.address.text}: {error}.") from None
    sent, unheard = sum(p.bytes_sent for p in players), sum(p.bytes_unheard for p in players)
    lost = f"; {unheard:,} more had no reader" if unheard else ""
    if dropped := sum(each.messages_dropped for each in receivers):
        lost += f"; {dropped:,} messages found the receiver's buffer full"
    tell(f"Sent {sent:,} bytes{lost}.")


def _addresses(first: Address, names: Sequence[str]) -> list[Address]:
    """Several streams take the ports that follow, or add their name to a path."""
    if len(names) == 1:
        return [first]
    if not first.transport.is_repeatable or first.port + len(names) - 1 > _LAST_PORT:
        raise HilError(
            f"{first.text} has no room for {len(names)} receivers. Give --to a folder, a pty or a "
            "lower port; pick one with --receiver; or send all in one stream with --format open."
        )
    return [
        replace(
            first, port=first.port and first.port + n, path=first.path and f"{first.path}-{name}"
        )
        for n, name in enumerate(names)
    ]


def _wait_for_readers(
    links: Sequence[InterruptibleLink], stop: Event, tell: Callable[[str], None]
) -> None:
    absent = [link for link in links if not link.wait_for_peer(0)]
    if len(links) > 1 and absent:
        tell(f"Waiting for a reader at each of the {len(links)} addresses.")
    elif absent:
        tell(f"Waiting for a reader, such as: hil run '{links[0].url}'")
    while absent and not stop.is_set():
        absent = [link for link in absent if not link.wait_for_peer(_POLL_S / len(absent))]


def _play_side_by_side(
    play: Callable[[int, Iterable[Piece]], None],
    count: int,
    stretches: Iterable[Stretch],
    stop: Event,
) -> None:
    """A thread for each link. One that fails ends them all."""
    queues = [Queue[Iterable[Piece] | None](_QUEUED_STRETCHES) for _ in range(count)]

    def play_one(index: int, queue: Queue) -> None:
        try:
            play(index, _taken(queue, stop))
        except BaseException:
            stop.set()
            raise

    with ThreadPoolExecutor(count) as pool:
        running = [pool.submit(play_one, *each) for each in enumerate(queues)]
        try:
            for stretch in chain(stretches, [[None] * count]):
                for queue, pieces in zip(queues, stretch, strict=True):
                    _put(queue, pieces, stop)
                if stop.is_set():
                    break
        except BaseException:
            stop.set()
            raise
    for each in running:
        each.result()


def _put(queue: Queue, pieces: Iterable[Piece] | None, stop: Event) -> None:
    while not stop.is_set():
        with suppress(Full):
            queue.put(pieces, timeout=_POLL_S)
            return


def _taken(queue: Queue, stop: Event) -> Iterator[Piece]:
    while not stop.is_set():
        with suppress(Empty):
            if (pieces := queue.get(timeout=_POLL_S)) is None:
                return
            yield from pieces


def _parse_speed(text: str | None, address: Address) -> float:
    if text is None:
        return 1.0 if address.transport.is_live else math.inf
    try:
        speed = math.inf if text.lower() == "max" else float(text)
    except ValueError:
        speed = math.nan
    if not speed >= 0:
        raise HilError(f"--speed {text}: expected a number such as 10 or 0.5, or max.")
    return speed or math.inf  # to many tools, 0 means no pacing

"""What a live run publishes: its results, events and status, and its own SBAS broadcast."""

import json
from collections.abc import Callable, Generator, Iterable, Sequence

import zmq

from drivers.transports.address import ZEROMQ, open_link, parse_address
from drivers.transports.link import LinkError
from drivers.transports.zeromq import attach
from hil.errors import HilError
from hil.live.json_text import encoded
from hil.live.status import Fields, Snapshots, epoch_texts
from hil.monitors.master import ems_lines
from hil.output.columns import event_fields
from monitor.monitors.master.results import MasterResults
from monitor.results import Results

VERSION = 1
_LINGER_MS = 500
#: The type comes first, so that a subscription to a prefix can pick it.
_MESSAGE = b'{"type":"%b","version":%d,"sequence":%d,%b}'


def _members(fields: Fields) -> memoryview:
    return memoryview(encoded(fields))[1:-1]


class Publisher:
    """Publishes without waiting. A slow subscriber loses messages, and `sequence` shows it."""

    def __init__(
        self,
        url: str | None,
        stations: Sequence[str],
        *,
        snapshots: Snapshots | None = None,
        page: Callable[[list[bytes]], None] | None = None,
    ) -> None:
        """`page` is given the same messages as the socket, whether or not there is one."""
        self._stations, self._snapshots, self._page = stations, snapshots, page
        self._sequence = 0
        #: By type: the last snapshot and its text, since each is as a rule given twice.
        self._last: dict[str, tuple[Fields, memoryview]] = {}
        self._socket: zmq.Socket | None = None
        if url:
            self.url = self._open(url)

    def _open(self, url: str) -> str:
        self._socket = zmq.Context().socket(zmq.PUB)
        try:
            address = parse_address(url, sending=True)
            if address.transport is not ZEROMQ or address.pipeline or address.topic:
                raise LinkError(f"{url}: results go to a PUB socket, such as zmq+tcp://:5560.")
            return attach(self._socket, address)
        except LinkError as error:
            self.close()
            raise HilError(str(error)) from None

    def add(self, results: Results) -> None:
        self._send(("event", event_fields(event, self._stations)) for event in results.events)
        if len(results.epochs):
            self._send_members((b"epoch", text) for text in epoch_texts(results, self._stations))
        if self._snapshots:
            self._snapshots.add(results)

    def alert(self, alert: Fields) -> None:
        self._send([("alert", alert)])

    def show(self, status: Fields) -> None:
        messages = []
        for kind, fields in self._snapshots.due(status) if self._snapshots else ():
            if kind not in self._last or self._last[kind][0] is not fields:
                self._last[kind] = fields, _members(fields)
            messages.append((kind.encode(), self._last[kind][1]))
        self._send_members([*messages, (b"status", _members(status))])

    def _send(self, messages: Iterable[tuple[str, Fields]]) -> None:
        self._send_members((kind.encode(), _members(fields)) for kind, fields in messages)

    def _send_members(self, messages: Iterable[tuple[bytes, bytes | memoryview]]) -> None:
        sent = []
        for kind, text in messages:
            sent.append(_MESSAGE % (kind, VERSION, self._sequence, text))
            self._sequence += 1
            if self._socket:
                self._socket.send(sent[-1])
        if self._page and sent:
            self._page(sent)

    def close(self) -> None:
        if self._socket:
            self._socket.close(_LINGER_MS)
            self._socket.context.term()


def subscribe(url: str, timeout_s: float | None) -> Generator[Fields, None, None]:
    """Yields what a `Publisher` sends."""
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.linger = 0
        socket.subscribe(b"")
        try:
            address = parse_address(url)
            if address.transport is not ZEROMQ or address.pipeline or address.topic:
                raise LinkError(
                    f"{url}: expected a run's socket, such as zmq+tcp://127.0.0.1:5560."
                )
            attach(socket, address)
        except LinkError as error:
            raise HilError(str(error)) from None
        while socket.poll(None if timeout_s is None else round(timeout_s * 1000)):
            try:
                message = json.loads(socket.recv())
            except ValueError:
                message = None
            if not (isinstance(message, dict) and {"type", "sequence"} <= message.keys()):
                raise HilError(f"{url} does not send what `hil run --publish` does.")
            yield message
    raise HilError(f"{url}: nothing came for {timeout_s:g} s. Does `hil run --publish` send there?")


class Uplink:
    """Sends our own broadcast without waiting. A slow subscriber loses frames, as on the air."""

    def __init__(self, url: str) -> None:
        try:
            address = parse_address(url, sending=True)
            if address.transport is not ZEROMQ or address.pipeline:
                raise LinkError(f"{url}: the stream goes to a PUB socket, such as zmq+tcp://:5561.")
            self._link = open_link(address)
        except LinkError as error:
            raise HilError(str(error)) from None
        self.url = self._link.url

    def add(self, results: Results) -> None:
        if made := results.tables.get(MasterResults):
            self._link.write(ems_lines(made), 0)

    def show(self, status: Fields) -> None:
        """The stream carries no status."""

    def close(self) -> None:
        self._link.close()

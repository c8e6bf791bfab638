"""Results, events and status over ZeroMQ. `docs/live.md` describes the messages."""

import json
from collections.abc import Sequence

import zmq

from drivers.transports.address import parse_address
from drivers.transports.link import LinkError
from drivers.transports.zeromq import attach
from hil.errors import HilError
from hil.live.status import Fields, epoch_fields
from hil.output.columns import event_fields
from monitor.results import Results

VERSION = 1
_LINGER_MS = 500


class Publisher:
    """Never waits: a subscriber that falls behind loses messages, and sees so by `sequence`."""

    def __init__(self, url: str, stations: Sequence[str]) -> None:
        self._stations = stations
        self._sequence = 0
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.PUB)
        try:
            address = parse_address(url, sending=True)
            if address.kind != "zmq" or address.pipeline or address.topic:
                raise LinkError(f"{url}: results go to a PUB socket, such as zmq+tcp://:5560.")
            self.url = attach(self._socket, address)
        except LinkError as error:
            self.close()
            raise HilError(str(error)) from None

    def add(self, results: Results) -> None:
        for event in results.events:
            self._send("event", event_fields(event, self._stations))
        if len(results.epochs):
            for fields in epoch_fields(results.epochs, results.satellites, self._stations):
                self._send("epoch", fields)

    def show(self, status: Fields) -> None:
        self._send("status", status)

    def _send(self, kind: str, fields: Fields) -> None:
        # The type comes first, so that a subscription to a prefix can pick it.
        message = {"type": kind, "version": VERSION, "sequence": self._sequence} | fields
        self._socket.send(json.dumps(message, separators=(",", ":")).encode())
        self._sequence += 1

    def close(self) -> None:
        self._socket.close(_LINGER_MS)
        self._context.term()

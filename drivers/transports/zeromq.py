"""ZeroMQ: SUB and PULL for reading, PUB and PUSH for sending. Messages are plain bytes."""

import math
import time
from functools import cache
from typing import cast

import zmq
from zmq.utils.monitor import recv_monitor_message

from drivers.transports import curve
from drivers.transports.address import Address, host_and_port
from drivers.transports.exposure import warn_if_exposed
from drivers.transports.link import MAX_MESSAGE_BYTES, READ_BYTES, Link, LinkError, LinkLost
from drivers.transports.sockets import cannot_listen

QUEUED_MESSAGES = 1000
#: The queues on both sides bridge this much, before a publisher drops messages unseen.
_SUBSCRIBER_SLACK_S = 5.0
#: How long closing waits for a peer to take what is still queued.
LINGER_MS = 10_000
#: After a peer broke the protocol, as with an oversized message, libzmq does not call it again.
#: No retry within this time of a disconnection is how that shows.
_RETRY_EXPECTED_S = 1.0
#: libzmq tells of a disconnection just before it hands over the last messages.
_LAST_MESSAGES_MS = 200
_EVENTS = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED
_READABLE = int(zmq.POLLIN)


@cache
def _callers_context() -> zmq.Context:
    """A context has two threads, so a network's many readers share one."""
    context = zmq.Context()
    context.max_sockets = context.get(zmq.SOCKET_LIMIT)
    return context


def _has_message(socket: zmq.Socket) -> bool:
    """Unlike a poll, this does not hand the interpreter to another thread."""
    return bool(cast(int, socket.get(zmq.EVENTS)) & _READABLE)


def endpoint(address: Address) -> str:
    if address.path:
        return f"ipc://{address.path}"
    return "tcp://" + host_and_port(address.host, address.port)


def attach(socket: zmq.Socket, address: Address) -> str:
    """Bind or connect a socket, within our limits. Returns the URL with the port that it took."""
    socket.ipv6 = ":" in address.host
    socket.maxmsgsize = MAX_MESSAGE_BYTES
    socket.hwm = QUEUED_MESSAGES
    socket.tcp_keepalive, socket.tcp_keepalive_idle = 1, 4
    socket.tcp_keepalive_intvl, socket.tcp_keepalive_cnt = 2, 3
    socket.reconnect_ivl, socket.reconnect_ivl_max = 50, 400
    warn_if_exposed(address)
    if address.key:
        curve.secure(socket, address)
    try:
        (socket.bind if address.binds else socket.connect)(endpoint(address))
    except zmq.ZMQError as error:
        cause = zmq.strerror(error.errno or 0)
        if address.binds:
            raise cannot_listen(address, error.errno, cause) from None
        raise LinkError(f"{address.text}: {cause}. Check the URL.") from None
    return "zmq+" + socket.getsockopt_string(zmq.LAST_ENDPOINT)


class ZeroMq(Link):
    outlives_peer = True
    two_way = False

    def __init__(self, address: Address) -> None:
        self._address = address
        self.slack_s = math.inf if address.pipeline else _SUBSCRIBER_SLACK_S
        # Only the end of its own context makes sure that messages have left and a port is free.
        self._owns_context = address.sending or address.binds
        self._context = zmq.Context() if self._owns_context else _callers_context()
        self._socket = self._make_socket()
        self._monitor = self._socket.get_monitor_socket(_EVENTS | curve.REFUSALS)
        self._poller = zmq.Poller()
        self._poller.register(self._monitor, zmq.POLLIN)
        self._poller.register(self._socket, zmq.POLLIN)
        self._peers = 0
        self._refusals = curve.Refusals(address)
        self._subscriptions: set[bytes] = set()
        self._peer_left = False
        self._retry_due_s: float | None = None
        self._linger_ms = 0
        try:
            self.url = attach(self._socket, address)
        except LinkError:
            self.close()
            raise
        options = ["socket=pull"] * address.pipeline
        options += [f"topic={address.topic}"] * bool(address.topic)
        self.url += "?" + "&".join(options) if options else ""

    def _make_socket(self) -> zmq.Socket:
        if self._address.pipeline:
            socket = self._context.socket(zmq.PUSH if self._address.sending else zmq.PULL)
            socket.immediate = self._address.sending  # on a reader it would drop the last messages
        elif self._address.sending:
            # A PUB that can see its subscribers, and that waits for them instead of dropping.
            socket = self._context.socket(zmq.XPUB)
            socket.setsockopt(zmq.XPUB_NODROP, 1)
        else:
            socket = self._context.socket(zmq.SUB)
            socket.subscribe(self._address.topic)
        return socket

    def read(self, timeout_s: float) -> bytes:
        if not self._peer_left:
            self._poller.poll(max(round(timeout_s * 1000), 0))
        self._follow_events()
        if self._peer_left:
            self._socket.poll(_LAST_MESSAGES_MS)
        data = b""
        while len(data) < READ_BYTES and _has_message(self._socket):
            data += self._next_message()
        if self._peer_left and not data:
            self._peer_left = False
            raise LinkLost(
                f"the sender went away, or sent a message of over {MAX_MESSAGE_BYTES:,} bytes"
            )
        return data

    def _next_message(self) -> bytes:
        parts = self._socket.recv_multipart()
        if len(parts) > 1 and self._address.topic:
            del parts[0]
        if sum(map(len, parts)) <= MAX_MESSAGE_BYTES:
            return b"".join(parts)
        self.messages_lost += 1
        return b""

    def _follow_events(self) -> None:
        while _has_message(self._monitor):
            event = recv_monitor_message(self._monitor)["event"]
            self._retry_due_s = None
            is_stranger = self._refusals.explains(event)
            if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self._peers += 1
            elif event == zmq.EVENT_DISCONNECTED:
                self._peer_left |= self._peers > 0 and not is_stranger
                self._peers = max(self._peers - (not is_stranger), 0)
                if not self._address.binds:
                    self._retry_due_s = time.monotonic() + _RETRY_EXPECTED_S
        if self._retry_due_s and time.monotonic() > self._retry_due_s and not self._peer_left:
            self._retry_due_s = None
            self._socket.disconnect(endpoint(self._address))
            self._socket.connect(endpoint(self._address))

    def take_notices(self) -> list[tuple[str, str]]:
        return self._refusals.take_notices()

    def wait_for_peer(self, timeout_s: float) -> bool:
        if not self._address.sending:
            self._monitor.poll(0 if self._peers else round(timeout_s * 1000))
            self._follow_events()
            return self._peers > 0
        self._follow_events()
        if self._address.pipeline:
            return bool(self._socket.poll(round(timeout_s * 1000), zmq.POLLOUT))
        while self._socket.poll(0 if self._subscriptions else round(timeout_s * 1000)):
            change = self._socket.recv()
            joins = change.startswith(b"\x01")
            (self._subscriptions.add if joins else self._subscriptions.discard)(change[1:])
        return bool(self._subscriptions)

    def write(self, data: bytes, timeout_s: float) -> int:
        """One write is one message, so that a record is never cut in two below the size limit."""
        if not self.wait_for_peer(timeout_s):
            return 0
        topic = [self._address.topic.encode()] if self._address.topic else []
        message = data if len(data) <= MAX_MESSAGE_BYTES else data[:READ_BYTES]
        self._socket.sndtimeo = round(timeout_s * 1000)
        try:
            self._socket.send_multipart([*topic, message])
        except zmq.Again:
            return 0
        return len(message)

    def drain(self, timeout_s: float) -> bool:
        self._linger_ms = LINGER_MS if self.wait_for_peer(0) else 0
        return True

    def close(self) -> None:
        self._socket.disable_monitor()
        self._monitor.close(0)
        self._socket.close(self._linger_ms)
        if self._owns_context:
            self._context.term()

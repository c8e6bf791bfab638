"""ZeroMQ links, with CURVE encryption and keys that both ends check.

The end that listens is the server. Keys are ZeroMQ's own certificate files, and a URL holds only
their paths, so no secret can reach a recording, a summary or a message.
"""

import math
import os
import re
import struct
import time
from contextlib import suppress
from functools import cache
from pathlib import Path
from threading import Thread
from typing import cast

import zmq
from zmq.utils import z85
from zmq.utils.monitor import recv_monitor_message

from drivers.transports.address import KEY_PATTERN, Address, host_and_port, warn_if_exposed
from drivers.transports.link import MAX_MESSAGE_BYTES, READ_BYTES, Link, LinkError, LinkLost
from drivers.transports.streams import cannot_listen

PUBLIC_SUFFIX, SECRET_SUFFIX = ".key", ".key_secret"
REFUSALS = (
    zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)
_ZAP_ENDPOINT = "inproc://zeromq.zap.01"
_LARGEST_FILE_BYTES = 1 << 16


def make_keys(stem: Path) -> tuple[Path, Path]:
    """The public file, and the secret one that only its owner may read. Neither may exist."""
    public, secret = (key.decode() for key in zmq.curve_keypair())
    paths = Path(f"{stem}{PUBLIC_SUFFIX}"), Path(f"{stem}{SECRET_SUFFIX}")
    if existing := [path for path in paths if os.path.lexists(path)]:
        raise LinkError(f"{existing[0]} exists, and keys are never replaced. Choose another name.")
    stem.parent.mkdir(parents=True, exist_ok=True)
    shared = f'metadata\ncurve\n    public-key = "{public}"\n'
    texts = (
        f"# A public ZeroMQ CURVE key. Give it to the other end.\n{shared}",
        f'# A secret ZeroMQ CURVE key. It stays here.\n{shared}    secret-key = "{secret}"\n',
    )
    for path, text, mode in zip(paths, texts, (0o644, 0o600), strict=True):
        with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "w") as file:
            file.write(text)
    return paths


def _read_key(path: Path, kind: str) -> bytes:
    """No error quotes the file, which may hold a secret."""
    try:
        with path.open("rb") as file:
            text = file.read(_LARGEST_FILE_BYTES).decode(errors="replace")
    except OSError as error:
        raise LinkError(f"{path}: {error.strerror}. `hil keys` makes keys.") from None
    line = rf"""^[ \t]*{kind}-key *= *["']?({KEY_PATTERN})["']?[ \t\r]*$"""
    if found := re.search(line, text, re.MULTILINE):
        with suppress(struct.error):  # 40 such characters can still overflow 32 bytes
            return bytes(z85.decode(found[1].encode()))
    suffix = SECRET_SUFFIX if kind == "secret" else PUBLIC_SUFFIX
    raise LinkError(f"{path} holds no {kind} key. Name a {suffix} file that `hil keys` made.")


def _peer_keys(path: Path) -> set[bytes]:
    files = sorted(path.glob(f"*{PUBLIC_SUFFIX}")) if path.is_dir() else [path]
    if not files:
        raise LinkError(f"{path} holds no {PUBLIC_SUFFIX} file, so nobody could connect.")
    return {_read_key(each, "public") for each in files}


def secure(socket: zmq.Socket, address: Address) -> None:
    """Give a socket its keys before it binds or connects. A listener needs its own context."""
    if not zmq.has("curve"):
        raise LinkError(f"{address.text}: this ZeroMQ lacks CURVE. Install pyzmq's own wheel.")
    secret = z85.encode(_read_key(Path(address.key).expanduser(), "secret"))
    peers = _peer_keys(Path(address.peers).expanduser())
    socket.curve_secretkey, socket.curve_publickey = secret, zmq.curve_public(secret)
    if address.binds:
        socket.curve_server = True
        # With these two, a client is refused and not let in should the authenticator be gone.
        socket.zap_domain = b"sbas-hil"
        with suppress(zmq.ZMQError):  # only a libzmq with draft options has it
            socket.zap_enforce_domain = True
        requests = socket.context.socket(zmq.REP)
        requests.linger = 0
        requests.bind(_ZAP_ENDPOINT)
        Thread(target=_authenticate, args=(requests, peers), name="curve", daemon=True).start()
    elif len(peers) > 1:
        raise LinkError(f"{address.text}: this end connects, so `peers` is the listener's one key.")
    else:
        socket.curve_serverkey = z85.encode(peers.pop())


def _authenticate(requests: zmq.Socket, allowed: set[bytes]) -> None:
    """Answers libzmq's questions (ZeroMQ RFC 27) until the context ends, which pyzmq's cannot."""
    with requests, suppress(zmq.ContextTerminated):
        while True:
            version, number, _, _, _, mechanism, *credentials = requests.recv_multipart()
            is_known = mechanism == b"CURVE" and not allowed.isdisjoint(credentials)
            status = [b"200", b"OK"] if is_known else [b"400", b"unknown key"]
            requests.send_multipart([version, number, *status, b"", b""])


class HandshakeRefusals:
    """Follows a socket's events. Refusals are told once, until a peer has been let in."""

    def __init__(self, address: Address) -> None:
        self._address = address
        self._is_leaving = self._is_told = False
        self._notices: list[tuple[str, str]] = []

    def explains(self, event: int) -> bool:
        """Whether it is only the disconnection that follows a refusal, and no peer's."""
        if event & REFUSALS:
            if not self._is_told:
                self._notices = [("peer_refused", _describe_refusal(self._address))]
            self._is_leaving = self._is_told = True
        elif event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
            self._is_told = False
        elif event == zmq.EVENT_DISCONNECTED and self._is_leaving:
            self._is_leaving = False
            return True
        return False

    def take_notices(self) -> list[tuple[str, str]]:
        notices, self._notices = self._notices, []
        return notices


def _describe_refusal(address: Address) -> str:
    if not address.key:
        return "a peer did not finish ZeroMQ's greeting. If it uses keys, add ?key= and &peers=."
    if address.binds:
        return f"a client was refused: it has no key in {address.peers}, or lacks our public key."
    return (
        f"the listener refused us. Check that {address.peers} is its public key, and that ours "
        "is among its peers."
    )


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
        secure(socket, address)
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
        self._monitor = self._socket.get_monitor_socket(_EVENTS | REFUSALS)
        self._poller = zmq.Poller()
        self._poller.register(self._monitor, zmq.POLLIN)
        self._poller.register(self._socket, zmq.POLLIN)
        self._descriptors = self._socket.fileno(), self._monitor.fileno()
        self._is_empty = False
        self._peers = 0
        self._refusals = HandshakeRefusals(address)
        self._subscriptions: set[bytes] = set()
        self._peer_left = False
        self._retry_due_s: float | None = None
        self._linger_ms = 0
        try:
            self.url = attach(self._socket, address)
        except LinkError:
            self.close()
            raise
        options = ["socket=pull"] if address.pipeline else []
        options += [f"topic={address.topic}"] if address.topic else []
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
        data = self.read_waiting()
        if self._peer_left and not data:
            self._peer_left = False
            raise LinkLost(
                f"the sender went away, or sent a message of over {MAX_MESSAGE_BYTES:,} bytes"
            )
        return data

    def wakers(self) -> tuple[int, ...]:
        """ZeroMQ signals a descriptor only once its socket has been found empty."""
        is_steady = self._is_empty and self._peers and not (self._peer_left or self._retry_due_s)
        return self._descriptors if is_steady else ()

    def read_waiting(self) -> bytes:
        data = b""
        while len(data) < READ_BYTES and _has_message(self._socket):
            data += self._next_message()
        self._is_empty = len(data) < READ_BYTES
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

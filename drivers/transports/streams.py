"""The operating system's streams: standard input and output, pipes, growing files, TCP and UDP."""

import errno
import math
import os
import select
import socket
import stat
import sys
import time
from pathlib import Path

from drivers.decoder import compression_of
from drivers.transports.address import Address, host_and_port
from drivers.transports.link import (
    READ_BYTES,
    EndOfStream,
    Link,
    LinkError,
    LinkLost,
    PeerAbsent,
    readable,
    writable,
)

_GROWTH_POLL_S = 0.01
_HEAD_BYTES = 16


def open_standard(address: Address) -> Link:
    return Stream("-", os.dup(1 if address.sending else 0))


def open_file(address: Address) -> Link:
    path = Path(address.path)
    try:
        if address.sending:
            with path.open("wb") as file:
                return Stream(address.path, os.dup(file.fileno()))
        if path.is_dir():
            raise LinkError(f"{path} is a folder. To go through a run's folder, use `hil replay`.")
        descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    except OSError as error:
        raise LinkError(f"{path}: {error.strerror}. Check the path and its permissions.") from None
    if path.is_file() and compression_of(os.pread(descriptor, _HEAD_BYTES, 0)):
        os.close(descriptor)
        raise LinkError(f"{path} is compressed, so it cannot be followed. Use `hil replay`.")
    return (GrowingFile if path.is_file() and address.follows else Stream)(address.path, descriptor)


class Stream(Link):
    slack_s = math.inf
    two_way = False

    def __init__(self, url: str, descriptor: int) -> None:
        self.url = url
        self._descriptor = descriptor
        # A pipe that reports room promises it for this much only.
        is_file = stat.S_ISREG(os.fstat(descriptor).st_mode)
        self._write_bytes = None if is_file else select.PIPE_BUF

    def read(self, timeout_s: float) -> bytes:
        if not readable(self._descriptor, timeout_s):
            return b""
        try:
            data = os.read(self._descriptor, READ_BYTES)
        except OSError as error:
            raise LinkLost(error.strerror) from None
        if not data:
            raise EndOfStream
        return data

    def write(self, data: bytes, timeout_s: float) -> int:
        if self._write_bytes and not writable(self._descriptor, timeout_s):
            return 0
        try:
            return os.write(self._descriptor, data[: self._write_bytes])
        except BrokenPipeError:
            raise EndOfStream from None
        except OSError as error:
            raise LinkError(f"{self.url}: {error.strerror}.") from None

    def close(self) -> None:
        os.close(self._descriptor)


class GrowingFile(Stream):
    """Read from its start. One that is cut short or replaced is read from its start again."""

    def read(self, timeout_s: float) -> bytes:
        deadline = time.monotonic() + timeout_s
        while True:
            replaced = self._is_replaced()  # asked first, so that its last bytes are still read
            try:
                return super().read(0)
            except EndOfStream:
                if replaced:
                    raise LinkLost("the file was replaced or cut short") from None
            if time.monotonic() >= deadline:
                return b""
            time.sleep(_GROWTH_POLL_S)

    def _is_replaced(self) -> bool:
        try:
            named = Path(self.url).stat()
        except OSError:
            return True
        position = os.lseek(self._descriptor, 0, os.SEEK_CUR)
        return not os.path.samestat(named, os.fstat(self._descriptor)) or named.st_size < position


CONNECT_TIMEOUT_S = 2.0
#: What fits an Ethernet frame unfragmented.
DATAGRAM_BYTES = 1472
#: UDP cannot tell a sender to wait, so we never send faster than this.
UDP_BYTES_PER_S = 500_000
#: A pulled cable sends no goodbye. With these it is noticed in about ten seconds.
_KEEPALIVE = {"TCP_KEEPIDLE": 4, "TCP_KEEPINTVL": 2, "TCP_KEEPCNT": 3}
_SO_RXQ_OVFL = 40  # Linux: with each datagram, the count of those dropped so far


def cannot_listen(address: Address, code: int | None, cause: str | None) -> LinkError:
    remedy = {
        errno.EADDRINUSE: "Stop the program that listens there, or choose another port.",
        errno.EACCES: "Choose a port above 1023, or a path that you may write.",
    }.get(code or 0, "Give an address of this computer.")
    return LinkError(f"{address.text}: cannot listen: {cause}. {remedy}")


def _family(address: Address) -> socket.AddressFamily:
    return socket.AF_INET6 if ":" in address.host else socket.AF_INET


class _Tcp(Link):
    slack_s = math.inf
    _peer: socket.socket | None = None

    def _adopt(self, peer: socket.socket) -> None:
        peer.setblocking(False)
        peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        peer.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for name, value in _KEEPALIVE.items():
            if hasattr(socket, name):
                peer.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
        self._peer = peer

    def _hang_up(self) -> None:
        if self._peer:
            self._peer.close()
        self._peer = None

    def _ready_peer(self, timeout_s: float) -> socket.socket | None:
        return self._peer if self.wait_for_peer(timeout_s) else None

    def read(self, timeout_s: float) -> bytes:
        peer = self._ready_peer(timeout_s)
        if not (peer and readable(peer.fileno(), timeout_s)):
            return b""
        try:
            if data := peer.recv(READ_BYTES):
                return data
            cause = "the other side closed the connection"
        except OSError as error:
            cause = str(error.strerror)
        self._hang_up()
        raise LinkLost(cause)

    def write(self, data: bytes, timeout_s: float) -> int:
        peer = self._ready_peer(timeout_s)
        if not (peer and writable(peer.fileno(), timeout_s)):
            return 0
        try:
            return peer.send(data)
        except BlockingIOError:
            return 0
        except OSError as error:
            self._hang_up()
            raise LinkLost(error.strerror) from None

    def drain(self, timeout_s: float) -> bool:
        """Closing with input unread would reset the connection, so wait for the peer to close."""
        try:
            if self._peer:
                self._peer.shutdown(socket.SHUT_WR)
                self.read(timeout_s)
        except (OSError, LinkLost):
            self._hang_up()
        return self._peer is None

    def close(self) -> None:
        self._hang_up()


class TcpClient(_Tcp):
    def __init__(self, address: Address) -> None:
        self.url = address.text
        self._connect(address)

    def _connect(self, address: Address) -> None:
        try:
            peer = socket.create_connection((address.host, address.port), CONNECT_TIMEOUT_S)
        except socket.gaierror as error:
            raise LinkError(f"{self.url}: {error.strerror}. Check the host's name.") from None
        except OSError as error:
            raise PeerAbsent(
                f"{self.url}: {error.strerror or 'no answer'}. "
                "Check the address, and that the other side is on and listens there."
            ) from None
        if peer.getsockname() == peer.getpeername():  # TCP allows it, on a free local port
            peer.close()
            raise PeerAbsent(f"{self.url}: nobody listens there.")
        self._adopt(peer)

    def wait_for_peer(self, timeout_s: float) -> bool:
        return self._peer is not None


class TcpServer(_Tcp):
    """Serves one client at a time. The next waits until that one has left."""

    outlives_peer = True

    def __init__(self, address: Address) -> None:
        try:
            self._listener = socket.create_server(
                (address.host, address.port), family=_family(address), backlog=4
            )
        except OSError as error:
            cause = str(error.strerror).partition(" (while")[0]
            raise cannot_listen(address, error.errno, cause) from None
        self._listener.setblocking(False)
        self.url = "tcp://" + host_and_port(*self._listener.getsockname()[:2])

    def wait_for_peer(self, timeout_s: float) -> bool:
        if self._peer is None and readable(self._listener.fileno(), timeout_s):
            try:
                self._adopt(self._listener.accept()[0])
            except OSError:  # it left before it was taken in
                return False
        return self._peer is not None

    def close(self) -> None:
        super().close()
        self._listener.close()


def open_tcp(address: Address) -> Link:
    return TcpServer(address) if address.binds else TcpClient(address)


class Udp(Link):
    two_way = False

    def __init__(self, address: Address) -> None:
        self._socket = socket.socket(_family(address), socket.SOCK_DGRAM)
        self._target = (address.host, address.port)
        self._free_at_s = 0.0
        if address.binds:
            self._listen(address)
        self.url = "udp://" + host_and_port(*self._target)

    def _listen(self, address: Address) -> None:
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
        if sys.platform == "linux":
            self._socket.setsockopt(socket.SOL_SOCKET, _SO_RXQ_OVFL, 1)
        try:
            self._socket.bind(self._target)
        except OSError as error:
            self._socket.close()
            raise cannot_listen(address, error.errno, error.strerror) from None
        self._target = self._socket.getsockname()[:2]

    def read(self, timeout_s: float) -> bytes:
        if not readable(self._socket.fileno(), timeout_s):
            return b""
        data, extras, _, _ = self._socket.recvmsg(READ_BYTES, socket.CMSG_SPACE(4))
        for _, kind, count in extras:
            if kind == _SO_RXQ_OVFL:
                self.messages_lost = int.from_bytes(count, sys.byteorder)
        return data

    def write(self, data: bytes, timeout_s: float) -> int:
        time.sleep(max(self._free_at_s - time.monotonic(), 0))
        try:
            sent = self._socket.sendto(data[:DATAGRAM_BYTES], self._target)
        except OSError as error:
            raise LinkError(f"{self.url}: {error.strerror}. Check the address.") from None
        self._free_at_s = time.monotonic() + sent / UDP_BYTES_PER_S
        return sent

    def close(self) -> None:
        self._socket.close()

"""Where the page listens."""

import errno
import socket
from collections.abc import Callable
from dataclasses import replace

from drivers.transports.address import LOOPBACK, Address, host_and_port, parse_address
from drivers.transports.exposure import is_loopback
from drivers.transports.link import LinkError
from drivers.transports.sockets import cannot_listen
from hil.errors import HilError

DEFAULT_PORT = 8642


def parse_web_address(given: bool | int | str) -> Address:
    """True for the default, or `PORT`, `:PORT`, `HOST:PORT`, with or without `http://`."""
    text = str(DEFAULT_PORT if given is True else given).strip().removeprefix("http://")
    place = f":{text}" if text.isdigit() else text
    try:
        if "?" in place:
            raise LinkError(place)
        return replace(parse_address(f"tcp://{place}", sending=True), text=f"the page at {text}")
    except LinkError:
        raise HilError(
            f"{given!r} is no address for the page: expected a port up to 65535, or a host and "
            f"a port, such as {DEFAULT_PORT} or 0.0.0.0:{DEFAULT_PORT}."
        ) from None


def listen(given: bool | int | str, tell: Callable[[str], None]) -> socket.socket:
    """A port that was asked for is never exchanged for another: a scraper may rely on it."""
    address = parse_web_address(given)
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    try:
        listener = socket.create_server((address.host, address.port), family=family)
    except OSError as error:
        if given is True and error.errno == errno.EADDRINUSE:
            tell(f"warning: port {DEFAULT_PORT} is in use, so the page takes another.")
            return listen(0, tell)
        cause = (error.strerror or "").partition(" (while")[0]
        raise HilError(str(cannot_listen(address, error.errno, cause))) from None
    host, port = listener.getsockname()[:2]
    if not is_loopback(host):
        tell(
            f"warning: the page listens on {host_and_port(host, port)}, beyond loopback, with no "
            "password or encryption. Whoever can reach it sees the results and the positions."
        )
    return listener


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://{host_and_port({'0.0.0.0': LOOPBACK, '::': '::1'}.get(host, host), port)}/"

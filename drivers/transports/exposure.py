"""Warns of a listener that the network can reach, and that checks nobody."""

import ipaddress
import logging
from functools import cache

from drivers.transports.address import Address


def is_loopback(host: str) -> bool:
    """A name is not looked up, so it counts as beyond."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def exposure(address: Address) -> str:
    """The warning, or nothing."""
    if not address.binds or address.path or address.key or is_loopback(address.host):
        return ""
    harm = "read its data" if address.sending else "feed it false data"
    remedy = "Add" if address.kind == "zmq" else "Listen on 127.0.0.1, or use zmq+tcp:// with"
    return (
        f"{address.text} listens beyond loopback without keys, so anyone who reaches it can "
        f"{harm}. {remedy} ?key=FILE&peers=FILE; `hil keys` makes the files."
    )


def warn_if_exposed(address: Address) -> None:
    if warning := exposure(address):
        _warn_once(warning)


@cache
def _warn_once(warning: str) -> None:
    """A link may be opened again and again. Unless a caller logs, this goes to standard error."""
    logging.getLogger(__name__).warning("warning: %s", warning)

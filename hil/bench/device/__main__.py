"""The device's process. Each line on standard input switches it on anew.

The line is an `Order` in JSON. It answers with the address to connect to.
"""

import signal
import sys
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from drivers.avionics.formats import ENCODINGS
from drivers.decoder import InputError
from drivers.detect import AutoDecoder
from drivers.transports.address import PTY, SERIAL, TCP, open_link, parse_address
from drivers.transports.link import Link, LinkError, LinkLost, readable
from hil.bench.device.defects import DEFECTS, NoDefect
from hil.bench.device.process import Order
from hil.bench.user import DeclaredUser
from hil.config.device import Device
from hil.errors import HilError
from hil.live.loop import warm_up
from hil.processes import stop_on_signals
from monitor.conformance.answers import Answer
from monitor.gnss.records import Receiver
from monitor.monitors.fde import FdeResults
from monitor.results import Results

_POLL_S, _IDLE_S = 0.005, 0.1
_ADDRESSES = {"tcp": "tcp://127.0.0.1:0", "pty": "pty"}


def _answers(results: Results, unaided: FdeResults) -> list[Answer]:
    epochs, used = results.epochs, results.satellites[results.satellites.used]
    sats = np.split(used.sat, np.searchsorted(used.time_ns, epochs.time_ns[1:]))
    columns = {name: getattr(epochs, name) for name in ("time_ns", "hpl_m", "vpl_m")}
    columns["hpl_fd_m"] = unaided.hpl_m
    for name in ("lat_deg", "lon_deg", "height_m"):
        own, other = getattr(epochs, name), getattr(unaided, name)
        columns[name] = np.where(np.isnan(unaided.hpl_m), own, other)
    names, rows = list(columns), zip(*(each.tolist() for each in columns.values()), strict=True)
    return [
        Answer(**dict(zip(names, row, strict=True)), satellites=sats[index].tolist())
        for index, row in enumerate(rows)
    ]


class Avionics:
    """Turns the stimulus into answers. A None among the answers hangs up."""

    def __init__(self, order: Order) -> None:
        device = order.device
        self._defect = DEFECTS[order.defect].make() if order.defect else NoDefect()
        self._decoder = AutoDecoder()
        self._user = DeclaredUser(
            device, Receiver("device"), "auto", device.geo, self._defect.hear, fde="auto"
        )
        self._encode, self._header = ENCODINGS[device.answers.replace("auto", "json")]
        self._waiting = self._decoder.feed(b"")

    def answer(self, data: bytes) -> list[bytes | None]:
        defect = self._defect
        records = defect.decode(self._decoder.feed(defect.receive(data)))
        self._waiting = records = records.join([self._waiting, records])
        if not len(records.epochs):
            return []
        self._waiting = type(records)()
        defect.first_ns = defect.first_ns or int(records.epochs.time_ns[0])
        results = self._user.advance(records, int(records.epochs.time_ns.max()))
        header, self._header = self._header, b""
        said = (
            defect.send(self._encode(defect.announce(defect.say(a))), a.time_ns)
            for a in _answers(results, defect.protect(results.table(FdeResults)))
        )
        return [header, *said]


def _serve(link: Link, order: Order, is_over: Callable[[], bool]) -> None:
    avionics, outbox, unsent = Avionics(order), deque[tuple[float, bytes | None]](), b""
    while not is_over():
        if data := link.read(0 if unsent else _POLL_S):
            said = avionics.answer(data)
            outbox += [(time.monotonic() + order.delay_s, each) for each in said]
        while outbox and outbox[0][0] <= time.monotonic():
            if (piece := outbox.popleft()[1]) is None:
                return
            unsent += piece
        if unsent:
            unsent = unsent[link.write(unsent, _POLL_S) :]


def serve(url: str, device: Device, defect: str, tell: Callable[[str], None]) -> None:
    """Serves one peer after another, each from cold, until a signal comes."""
    if defect and defect not in DEFECTS:
        raise HilError(f"--defect {defect}: there is none of that name. See `hil test --list`.")
    order = Order(device=device, defect=defect)
    try:
        address = parse_address(url, sending=True)
        if address.transport not in (TCP, PTY, SERIAL):
            raise HilError(
                f"{url}: the device needs a link both ways: tcp://, pty or a serial port."
            )
        with stop_on_signals() as stop, open_link(address) as link:
            warm_up()
            tell(f"The reference device is at {link.url}")
            while not stop.is_set():
                if not link.wait_for_peer(_IDLE_S):
                    continue
                try:
                    _serve(link, order, lambda: stop.is_set() or not link.wait_for_peer(0))
                    if link.wait_for_peer(0):  # a signal came, or its defect hangs up
                        return
                except LinkLost:
                    if not link.outlives_peer:
                        return
                except InputError as error:
                    raise HilError(f"{link.url}: {error}") from None
                tell("The peer has left. The next one finds the device cold.")
    except LinkError as error:
        raise HilError(str(error)) from None


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the bench ends it, by closing its input
    warm_up()
    for line in iter(sys.stdin.readline, ""):
        order = Order.model_validate_json(line)
        with open_link(parse_address(_ADDRESSES[order.link], sending=True)) as link:
            print(link.url, flush=True)
            with suppress(LinkLost):
                _serve(link, order, lambda: readable(sys.stdin.fileno(), 0))


if __name__ == "__main__":
    main()

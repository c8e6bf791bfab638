"""A pseudo-terminal that stands in for a receiver's serial port."""

import array
import fcntl
import os
import select
import termios
import time
import tty
from contextlib import suppress
from pathlib import Path

from drivers.transports.address import Address
from drivers.transports.descriptors import poll, readable
from drivers.transports.link import READ_BYTES, Link, LinkError

#: A serial library empties the port just after opening it. Bytes sent before that are lost, so
#: a reader counts as present once it has done so, or has had this long to.
_SETTLING_S = 0.5
_POLL_S = 0.005
#: At the wrong rate a UART delivers noise with no frame or line in it.
_NOISE = bytes((0x00, 0x80, 0xF8, 0xFE, 0xE0, 0x98, 0x86, 0xFF)[byte % 8] for byte in range(256))


class PseudoTerminal(Link):
    """With a baud rate in its address, a reader that sets another rate gets noise."""

    outlives_peer = True

    def __init__(self, address: Address) -> None:
        self._speed = getattr(termios, f"B{address.baud}", None)
        if address.baud and self._speed is None:
            raise LinkError(f"{address.text}: choose a standard baud rate, such as 115200.")
        self._master, slave = os.openpty()
        tty.setraw(slave)
        self._device = os.ttyname(slave)
        os.close(slave)
        os.set_blocking(self._master, False)
        fcntl.ioctl(self._master, termios.TIOCPKT, array.array("i", [1]))
        self._ready_at_s: float | None = None
        self._heard = b""
        self.url = address.path or self._device
        if address.path:
            self._give_name(Path(address.path))

    def _give_name(self, name: Path) -> None:
        try:
            if name.is_symlink() and str(name.readlink()).startswith("/dev/pts/"):
                name.unlink()
            name.symlink_to(self._device)
        except OSError as error:
            os.close(self._master)
            raise LinkError(f"{name}: {error.strerror}. Choose another name for the pty.") from None

    def wait_for_peer(self, timeout_s: float) -> bool:
        deadline = time.monotonic() + timeout_s
        while not self._has_reader():
            if time.monotonic() >= deadline:
                return False
            time.sleep(_POLL_S)
        return True

    def _has_reader(self) -> bool:
        events = poll(self._master, select.POLLIN, 0)
        if events & select.POLLHUP:
            self._ready_at_s = None
            return False
        if self._ready_at_s is None:
            self._ready_at_s = time.monotonic() + _SETTLING_S
        if events and len(self._heard) < READ_BYTES:
            with suppress(OSError):
                packet = os.read(self._master, READ_BYTES)
                self._heard += self._over_the_line(packet[1:])
                if packet[0] & (termios.TIOCPKT_FLUSHREAD | termios.TIOCPKT_FLUSHWRITE):
                    self._ready_at_s = 0
        return time.monotonic() >= self._ready_at_s

    def _over_the_line(self, data: bytes) -> bytes:
        rates_agree = self._speed in (None, termios.tcgetattr(self._master)[5])
        return data if rates_agree else data.translate(_NOISE)

    def read(self, timeout_s: float) -> bytes:
        if self.wait_for_peer(timeout_s) and not self._heard and readable(self._master, timeout_s):
            self._has_reader()
        heard, self._heard = self._heard, b""
        return heard

    def write(self, data: bytes, timeout_s: float) -> int:
        if not self.wait_for_peer(timeout_s):
            return 0
        if poll(self._master, select.POLLOUT, timeout_s) != select.POLLOUT:
            return 0
        try:
            return os.write(self._master, self._over_the_line(data[:READ_BYTES]))
        except OSError:
            return 0

    def drain(self, timeout_s: float) -> bool:
        """Closing throws away what the reader has not yet taken."""
        if not self._has_reader():
            return True
        try:
            slave = os.open(self._device, os.O_RDONLY | os.O_NOCTTY | os.O_NONBLOCK)
        except OSError:  # the reader holds it exclusively, so all we can do is give it time
            time.sleep(_SETTLING_S)
            return True
        try:
            for _ in range(3):  # the kernel moves bytes to the reader's side in steps
                time.sleep(_POLL_S)
                if readable(slave, 0):
                    time.sleep(timeout_s)
                    return False
            return True
        finally:
            os.close(slave)

    def close(self) -> None:
        name = Path(self.url)
        if name.is_symlink() and str(name.readlink()) == self._device:
            name.unlink()
        os.close(self._master)

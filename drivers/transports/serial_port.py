"""Serial devices and pyserial's URLs."""

import errno
import math
import os
import termios
import time
from contextlib import suppress
from pathlib import Path

import serial
from serial.tools.list_ports import comports

from drivers.transports.address import Address
from drivers.transports.descriptors import readable, writable
from drivers.transports.link import READ_BYTES, Link, LinkError, LinkLost, PeerAbsent

DEFAULT_BAUD = 115200
#: A UART hands bytes over a few at a time. Gathering them until the line pauses for this long
#: spares the decoder and the recording hundreds of tiny pieces a second.
_PAUSE_S = 0.002
_GATHER_S = 0.02


class SerialPort(Link):
    def __init__(self, address: Address) -> None:
        self.url = address.path
        device = os.path.realpath(address.path)
        is_pty = device.startswith("/dev/pts/")
        if is_pty:
            self.slack_s = math.inf
            # The number of a pty that has gone is given to the next terminal window.
            if _is_somebodys_terminal(device):
                raise LinkError(f"{self.url} is somebody's terminal. Give the receiver's path.")
        try:
            self._port = serial.serial_for_url(
                address.path,
                address.baud or DEFAULT_BAUD,
                timeout=0,
                exclusive=True,
                do_not_open=True,
            )
            if is_pty or address.path.lower().startswith("socket://"):
                _keep_early_input(self._port)
            self._port.open()
            if is_pty:
                self._port.reset_output_buffer()  # tells our player that the reader is ready
        except (OSError, ValueError, termios.error) as error:
            raise _explain(address.path, error) from None
        try:
            self._descriptor: int | None = self._port.fileno()
        except (OSError, AttributeError):
            self._descriptor = None

    @property
    def baud(self) -> int:
        return self._port.baudrate

    def set_baud(self, baud: int) -> None:
        try:
            self._port.baudrate = baud
        except (OSError, ValueError, termios.error) as error:
            raise LinkLost(f"cannot set {baud} baud: {error}") from None

    def read(self, timeout_s: float) -> bytes:
        try:
            data = self._take(timeout_s)
        except OSError:
            raise LinkLost("the device went away, or another program reads it too") from None
        deadline = time.monotonic() + _GATHER_S
        with suppress(OSError):  # the next read meets it again, after these bytes are delivered
            while 0 < len(data) < READ_BYTES and time.monotonic() < deadline:
                if not (more := self._take(_PAUSE_S)):
                    break
                data += more
        return data

    def _take(self, timeout_s: float) -> bytes:
        if self._descriptor is not None:
            return self._port.read(READ_BYTES) if readable(self._descriptor, timeout_s) else b""
        deadline = time.monotonic() + timeout_s
        while not (data := self._port.read(READ_BYTES)) and time.monotonic() < deadline:
            time.sleep(_PAUSE_S)
        return data

    def write(self, data: bytes, timeout_s: float) -> int:
        try:
            if self._descriptor is None:
                return self._port.write(data) or 0
            # pyserial's own write cannot say how much had left when its time ran out.
            return os.write(self._descriptor, data) if writable(self._descriptor, timeout_s) else 0
        except BlockingIOError:
            return 0
        except OSError:
            raise LinkLost("the device went away") from None

    def drain(self, timeout_s: float) -> bool:
        with suppress(OSError, AttributeError):
            if self._port.out_waiting:
                time.sleep(timeout_s)
                return False
        return True

    def close(self) -> None:
        with suppress(OSError):
            self._port.close()


def _keep_early_input(port: serial.SerialBase) -> None:
    """pyserial empties a port as it opens it. Only on a UART may those bytes be of another rate."""
    for name in ("reset_input_buffer", "_reset_input_buffer"):
        setattr(port, name, lambda: None)


def _is_somebodys_terminal(device: str) -> bool:
    """Whether a process has it as its controlling terminal. False where /proc cannot tell."""
    try:
        number = str(Path(device).stat().st_rdev)
    except OSError:
        return False
    for status in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError, IndexError):
            if status.read_text(errors="replace").rpartition(")")[2].split()[4] == number:
                return True
    return False


def _explain(path: str, error: Exception) -> LinkError:
    match getattr(error, "errno", None):
        case errno.ENOENT | errno.ENODEV | errno.ENXIO:
            present = ", ".join(sorted(port.device for port in comports())) or "none"
            return LinkError(
                f"{path}: no such port. Check that the receiver is plugged in and powered, and "
                f"look for its name with `ls /dev/serial/by-id`. Ports present: {present}."
            )
        case errno.EACCES | errno.EPERM:
            return LinkError(
                f"{path}: permission denied. Join the port's group with "
                f"`sudo usermod -aG {_group(path)} $USER`, then log in again."
            )
        case errno.EBUSY | errno.EAGAIN:
            return LinkError(
                f"{path}: the port is busy. Close the other program that uses it: "
                f"`fuser -v {path}` names it. Often it is gpsd, ModemManager or another `hil run`."
            )
    if isinstance(error.__context__, ConnectionError | TimeoutError):
        return PeerAbsent(f"{path}: no answer. Check that the other side is on and listens there.")
    return LinkError(f"{path}: cannot be opened as a serial port ({error}). Check its name.")


def _group(path: str) -> str:
    try:
        group = Path(path).group()
    except (OSError, KeyError):
        return "dialout"
    return "dialout" if group in ("root", "tty") else group

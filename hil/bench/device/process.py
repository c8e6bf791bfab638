"""Starts the reference device, as `--dut reference[:OPTION,...]` asks."""

import difflib
import re
import subprocess
import sys
from contextlib import suppress
from typing import Literal

from pydantic import BaseModel

from hil.bench.device.defects import DEFECTS
from hil.config.device import Device
from hil.errors import HilError
from hil.processes import child_environment

_EXIT_S = 5


class Order(BaseModel):
    device: Device
    defect: str = ""
    link: Literal["tcp", "pty"] = "tcp"
    delay_s: float = 0


def order_of(dut: str, device: Device) -> Order | None:
    """Reads the options of `--dut reference`. Any other device gives None."""
    name, _, options = dut.partition(":")
    if name != "reference":
        return None
    order = Order(device=device)
    for option in filter(None, options.split(",")):
        if option == "pty":
            order.link = "pty"
        elif match := re.fullmatch(r"delay=(\d\.?\d*)", option):
            order.delay_s = float(match[1])
        elif option in DEFECTS and not order.defect:
            order.defect = option
        else:
            close = difflib.get_close_matches(option, DEFECTS.keys() - {option}, 1, 0.75)
            hint = f"Did you mean {close[0]}?" if close else "`hil test --list` shows the defects."
            raise HilError(f"--dut {dut}: expected one defect, pty, or delay=SECONDS. {hint}")
    if order.defect == "skip-crc" and device.stimulus not in (None, "open"):
        raise HilError(f"--dut {dut}: this defect needs device.stimulus=open.")
    return order


class ReferenceDevice:
    """One process serves many scenarios, and starts each from cold."""

    def __init__(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "hil.bench.device"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env=child_environment(),
        )

    def switch_on(self, order: Order) -> str:
        """Returns its address."""
        assert self._process.stdin and self._process.stdout
        with suppress(BrokenPipeError):
            print(order.model_dump_json(), file=self._process.stdin, flush=True)
        if not (url := self._process.stdout.readline().strip()):
            raise HilError("The reference device has stopped. Its own message is above.")
        return url

    def close(self) -> None:
        try:
            self._process.communicate(timeout=_EXIT_S)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.communicate()

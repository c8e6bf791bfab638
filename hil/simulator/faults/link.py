"""Faults on the link from a receiver."""

from typing import Literal

import numpy as np
from pydantic import Field

from hil.player.output import Piece
from hil.simulator.faults.base import Carrier, LinkFault
from hil.simulator.values import Number, Whole
from monitor import gpstime
from monitor.world.randomness import Randomness


class Garbage(LinkFault):
    """Random bytes each second: between messages, or in the middle of one."""

    kind: Literal["garbage"] = "garbage"
    bytes_per_s: Whole = Field(default=100, ge=1, le=100_000)
    inside: bool = False

    def disturb(self, piece: Piece, first_of_second: bool, randomness: Randomness) -> Piece:
        time_ns, data = piece
        if data is None or not first_of_second:
            return piece
        second = time_ns // gpstime.SECOND_NS
        noise = 256 * randomness.uniform("garbage", second, np.arange(self.bytes_per_s))
        # A line feed at its end keeps it out of the next line of a text format.
        garbage = noise.astype(np.uint8).tobytes()[:-1] + b"\n"
        place = len(data) // 2 * self.inside
        return time_ns, data[:place] + garbage + data[place:]


class Delay(LinkFault):
    """Bytes keep their order, so those that follow come in a burst."""

    kind: Literal["delay"] = "delay"
    delay_s: Number = Field(gt=0, le=3600)

    def disturb(self, piece: Piece, first_of_second: bool, randomness: Randomness) -> Piece:
        return piece[0] + int(gpstime.nanoseconds(self.delay_s)), piece[1]

    def unfit_for(self, carrier: Carrier) -> str:
        unpaced = "" if carrier.paced else "an output without pacing has no delay. Give --speed."
        return super().unfit_for(carrier) or unpaced


class Disconnection(LinkFault):
    """The link is closed, and what the receiver sends meanwhile is lost."""

    kind: Literal["disconnection"] = "disconnection"

    def disturb(self, piece: Piece, first_of_second: bool, randomness: Randomness) -> Piece:
        return piece[0], None

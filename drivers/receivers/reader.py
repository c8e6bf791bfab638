"""The base of each vendor's reader."""

from collections.abc import Callable, Mapping
from enum import IntEnum
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from drivers.framer import Frames
from drivers.positions import Tallies
from drivers.protocols import PROTOCOLS, Protocol
from drivers.receivers.events import NO_TIME
from drivers.receivers.findings import Findings
from drivers.receivers.messages import Messages
from monitor.table import Bools

if TYPE_CHECKING:
    from firmware_specs.correlators import Correlators

Handler = Callable[[Messages, Findings], None]


class Reader:
    """Takes the frames of one protocol apart, a message type at a time.

    They may be of several streams, so what a reader remembers is kept by stream.
    """

    protocol: ClassVar[Protocol]
    #: What to tell the user about types that hold what we need in a form that we do not read.
    advice: ClassVar[Mapping[Any, str]] = {}

    def __init__(self, tallies: Tallies, correlators: "Correlators | None") -> None:
        self.tallies = tallies
        self.correlators = correlators
        self._handlers = self.handlers()

    def handlers(self) -> Mapping[Any, Handler]:
        """The function for each id that is read. Ids are of an IntEnum, which names them."""
        raise NotImplementedError

    def bodies(self, frames: Messages) -> Messages:
        """From whole frames to their bodies, with the time of the header if it has one."""
        raise NotImplementedError

    def conclude(self, found: Findings) -> None:
        """Called after the handlers, for messages that need those of another type."""

    def finish(self, stream: int, found: Findings) -> None:
        """Give out what still waits, at the end of a stream."""

    def read(self, frames: Frames, ids: set[int], found: Findings) -> None:
        """`ids` are those of this protocol among the frames."""
        for number in ids.intersection(self.advice):
            self.tallies.note(self.advice[number], frames.offset[self._rows_of(frames, number)])
        for number, handler in self._handlers.items():
            if number in ids and len(bodies := self.bodies(self._frames_of(frames, number))):
                handler(bodies, found)
        self.conclude(found)

    def _rows_of(self, frames: Frames, number: int) -> Bools:
        return (frames.id == int(number)) & (frames.protocol == PROTOCOLS.index(self.protocol))

    def _frames_of(self, frames: Frames, number: IntEnum) -> Messages:
        rows = self._rows_of(frames, number)
        start = frames.start[rows]
        return Messages(
            name=number.name.replace("_", "-"),
            tallies=self.tallies,
            data=frames.data,
            position=frames.offset[rows],
            start=start,
            end=start + frames.length[rows],
            time_ns=np.full(len(start), NO_TIME),
            fields=start,
        )

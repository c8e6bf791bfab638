"""Places in several streams as one number, which sorts by stream and then by byte.

That lets the bytes of a whole network be decoded as one array. In stream 0 it is the offset.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from drivers.decoder import MAX_PLACES, Tally
from monitor.table import Ints

_OFFSET_BITS = 50


def origin_of(stream: int) -> int:
    return stream << _OFFSET_BITS


def stream_of(position: Any) -> Any:
    return position >> _OFFSET_BITS


def place_of(position: int) -> str:
    """As a tally spells it."""
    return f"byte {position % origin_of(1)}"


def count_skips(tally: Tally, cause: str, positions: Ints) -> None:
    """Count what was passed over at these places of one stream."""
    for position in positions[:MAX_PLACES].tolist():
        tally.skip(cause, place_of(position))
    tally.skip(cause, count=len(positions[MAX_PLACES:]))


class Tallies(list[Tally]):
    """A tally for each stream."""

    def of(self, position: int) -> Tally:
        return self[stream_of(position)]

    def split(self, positions: Ints) -> Iterator[tuple[Tally, slice]]:
        """The tally and the rows of each run of positions in one stream."""
        if not len(positions):
            return
        streams = stream_of(positions)
        starts = [0, *(np.flatnonzero(streams[1:] != streams[:-1]) + 1).tolist()]
        for start, stop in zip(starts, [*starts[1:], None], strict=True):
            yield self[streams[start]], slice(start, stop)

    def skip(self, cause: str, positions: Ints) -> None:
        for tally, rows in self.split(positions):
            count_skips(tally, cause, positions[rows])

    def note(self, text: str, positions: Ints) -> None:
        for tally, _ in self.split(positions):
            tally.note(text)

"""Short blocks joined into long ones, so that a sink's cost goes by rows and not by calls."""

from collections.abc import Callable

from monitor.results import EpochResults, Results, SatelliteResults
from monitor.sbas.log import BroadcastLog

_MOST_BLOCKS = 128
_MOST_ROWS = 20_000


class Batches:
    def __init__(self, take: Callable[[Results], None]) -> None:
        self._take = take
        self._blocks: list[Results] = []
        self._rows = 0

    def add(self, results: Results) -> None:
        rows = len(results.epochs) + len(results.satellites) + len(results.messages.fast)
        if rows >= _MOST_ROWS:  # long enough by itself, and not worth copying
            self.flush()
        self._blocks.append(results)
        self._rows += rows
        if self._rows >= _MOST_ROWS or len(self._blocks) >= _MOST_BLOCKS:
            self.flush()

    def flush(self) -> None:
        blocks, self._blocks, self._rows = self._blocks, [], 0
        if blocks:
            self._take(
                Results(
                    EpochResults.join(each.epochs for each in blocks),
                    SatelliteResults.join(each.satellites for each in blocks),
                    [event for each in blocks for event in each.events],
                    blocks[0].messages.join(each.messages for each in blocks),
                    BroadcastLog.join(each.broadcast for each in blocks),
                )
            )

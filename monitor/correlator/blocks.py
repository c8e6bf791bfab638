"""Cuts samples into blocks at fixed places, so that nothing depends on how they arrived."""

from collections import deque
from concurrent.futures import Executor, Future

import numpy as np

from monitor.codes import CODE_PERIOD_S
from monitor.correlator.baseband import Baseband
from monitor.correlator.channel import BLOCK_S
from monitor.correlator.resampling import Resampler, keeps_step
from monitor.table import Array

#: A block reaches back this far, for the code period that the one before could not finish.
_LEAD_S = 1.1 * CODE_PERIOD_S


class Blocks:
    """One unbroken run of samples, whose first was taken at `origin_s`."""

    def __init__(self, rate_hz: float, chip_hz: float, origin_s: float, workers: Executor) -> None:
        self._resampler = Resampler(rate_hz, chip_hz) if keeps_step(rate_hz, chip_hz) else None
        self._rate_hz = self._resampler.rate_hz if self._resampler else rate_hz
        self._origin_s, self._workers = origin_s, workers
        self._pieces: deque[Array] = deque()
        #: Sample numbers: the first that is still held, and the one after the last.
        self._first = self._end = 0
        self._block = 0
        self._ahead: dict[tuple[int, float], Future[Baseband]] = {}

    @property
    def start_s(self) -> float:
        """When the next block begins."""
        return self._origin_s + self._block * BLOCK_S

    @property
    def waiting_s(self) -> float:
        return (self._end - self._bound(self._block)) / self._rate_hz

    def holds(self, blocks: int) -> bool:
        return self._end >= self._bound(self._block + blocks)

    def add(self, samples: Array) -> None:
        self._pieces.append(self._resampler.feed(samples) if self._resampler else samples)
        self._end += len(self._pieces[-1])

    def peek(self, blocks: int, if_hz: float) -> Baseband:
        """The next blocks as one, or as much of them as there is."""
        start = self._bound(self._block)
        return self._mixed(start, self._parts(start, self._bound(self._block + blocks)), if_hz)

    def take(self, if_hz: float) -> Baseband:
        """The next block. Workers prepare the one after it meanwhile."""
        this = self._ahead.get((self._block, if_hz)) or self._prepare(if_hz)
        self.skip()
        self._ahead = {(self._block, if_hz): self._prepare(if_hz)} if self.holds(1) else {}
        return this.result()

    def skip(self) -> None:
        self._block += 1
        while self._pieces and self._first + len(self._pieces[0]) <= self._lead_start():
            self._first += len(self._pieces.popleft())

    def _prepare(self, if_hz: float) -> Future[Baseband]:
        start = self._lead_start()
        parts = self._parts(start, self._bound(self._block + 1))
        return self._workers.submit(self._mixed, start, parts, if_hz)

    def _mixed(self, start: int, parts: list[Array], if_hz: float) -> Baseband:
        start_s = self._origin_s + start / self._rate_hz
        return Baseband.of(np.concatenate(parts), start_s, self._rate_hz, if_hz)

    def _bound(self, block: int) -> int:
        return round(block * BLOCK_S * self._rate_hz)

    def _lead_start(self) -> int:
        return max(self._bound(self._block) - round(_LEAD_S * self._rate_hz), 0)

    def _parts(self, start: int, stop: int) -> list[Array]:
        parts, at = [], self._first
        for piece in self._pieces:
            if at < stop and at + len(piece) > start:
                parts.append(piece[max(start - at, 0) : stop - at])
            at += len(piece)
        return parts

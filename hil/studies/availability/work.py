"""A configuration's user-epochs, cut into chunks for the pool and put together again.

A chunk is a tile of users over a span of epochs. The cut follows from the plan alone.
"""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from hil.scale import Pool
from hil.studies.availability.plan import Plan, Source
from hil.studies.availability.recording import Recording
from monitor.geodesy import Places, to_ecef
from monitor.reasons import Reason
from monitor.table import Floats, Ints
from monitor.user.levels import AlertLimits
from monitor.volume import statistics
from monitor.volume.outcome import Outcomes
from monitor.volume.statistics import SERVICES, Accumulator, Maps, Ratios, Tally

#: Each tile works the ground network out anew, which at this size adds a sixth.
_TILE_USERS = 16_384
#: Of each level, the values that a tile may have to keep for its quantiles.
_TILE_VALUES = 8_000_000
#: A second or two of work: for most users, and for those of a recording or with optimised weights.
_CHUNK_USER_EPOCHS, _SLOW_CHUNK_USER_EPOCHS = 400_000, 60_000
_CHUNK_EPOCHS = 144
_TIME_BINS = 720


class Span(Protocol):
    def outcomes(self, time_ns: Ints, places: Places) -> Outcomes:
        """In the order of epoch and place."""


class Chunk(NamedTuple):
    span: Span
    time_ns: Ints
    ecef_m: Floats
    weights: Floats
    limits: list[AlertLimits]
    kept: int


class Mapped(NamedTuple):
    maps: Maps
    #: The start of each stretch of time; and by that, region and service, the mean share served.
    time_ns: Ints
    served: Floats
    causes: Floats  # by region and `Reason`: the share of user-epochs
    ratios: Ratios


def tally_chunk(chunk: Chunk) -> Tally:
    found = chunk.span.outcomes(chunk.time_ns, Places.at(chunk.ecef_m))
    return statistics.tally(found, chunk.weights, chunk.limits, chunk.kept)


class _Chunks:
    """Tile after tile, each through all the epochs. They are made only as they are wanted."""

    def __init__(self, source: Source, plan: Plan) -> None:
        self._source, self._plan = source, plan
        epochs, users = len(plan.time_ns), plan.lattice.size
        self.kept = epochs - statistics.rank(plan.quantile, epochs) + 1
        self._tiles = -(-users // min(_TILE_USERS, max(_TILE_VALUES // self.kept, 1)))
        slow = isinstance(source, Recording) or source.chosen.values.levels == "optimised"
        size = _SLOW_CHUNK_USER_EPOCHS if slow else _CHUNK_USER_EPOCHS
        self._epochs = min(max(size * self._tiles // users, 1), _CHUNK_EPOCHS)

    def __length_hint__(self) -> int:
        spans = self._source.spans(self._plan.time_ns)
        return self._tiles * sum(-(-len(time_ns) // self._epochs) for _, time_ns in spans)

    def __iter__(self) -> Iterator[Chunk]:
        plan, (lat_deg, lon_deg) = self._plan, self._plan.lattice.points_deg()
        limits = list(plan.services.values())[len(SERVICES) :]
        for tile in np.array_split(np.arange(plan.lattice.size), self._tiles):
            ecef_m = to_ecef(lat_deg[tile], lon_deg[tile], plan.lattice.height_m)
            weights = np.array([region.weights[tile] for region in plan.regions])
            for span, time_ns in self._source.spans(plan.time_ns):
                for first in range(0, len(time_ns), self._epochs):
                    own_ns = time_ns[first : first + self._epochs]
                    yield Chunk(span, own_ns, ecef_m, weights, limits, self.kept)


def mapped(source: Source, plan: Plan, pool: Pool) -> Mapped:
    chunks, epochs = _Chunks(source, plan), len(plan.time_ns)
    per_bin = -(-epochs // _TIME_BINS)
    bins = np.bincount(np.arange(epochs) // per_bin)
    served = np.zeros((len(bins), len(plan.regions), len(plan.services)))
    causes, ratios = np.zeros((len(plan.regions), len(Reason))), Ratios()
    tiles, tile, done = [], Accumulator(epochs, chunks.kept), 0
    for part in pool.map(tally_chunk, chunks, source.chosen.name):
        tile.add(part)
        np.add.at(served, (done + np.arange(len(part.served))) // per_bin, part.served)
        causes, ratios = causes + part.causes, ratios.plus(part.ratios)
        if (done := done + len(part.served)) == epochs:
            tiles.append(tile.maps())
            tile, done = Accumulator(epochs, chunks.kept), 0
    maps = Maps(*(np.concatenate(each, axis=-1) for each in zip(*tiles, strict=True)))
    served /= bins[:, None, None]
    return Mapped(maps, plan.time_ns[::per_bin], served, causes / epochs, ratios)

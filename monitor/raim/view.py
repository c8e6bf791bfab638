"""The user's solution of a block, as both monitors look at it and solve it again."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from monitor import geodesy
from monitor.raim.columns import SOLUTION_COLUMNS, RaimColumns
from monitor.results import EpochResults, SatelliteResults, Solution
from monitor.sbas.geo import Geo
from monitor.table import Bools, Floats, Ints
from monitor.user.sky import Sky
from monitor.user.solution import User


@dataclass(frozen=True)
class Solved:
    """The satellites' rows are those of the sky's sightings."""

    epochs: EpochResults
    sats: SatelliteResults
    sky: Sky
    user: User
    geos: Sequence[Geo]

    @property
    def epoch(self) -> Ints:
        """Of each satellite's row."""
        return self.sky.sightings.epoch

    def used_in(self, epochs: Bools) -> Ints:
        return np.flatnonzero(self.sats.used & epochs[self.epoch])

    def directions(self, rows: Ints) -> Floats:
        """From the solution's own anchor, which a wrongly stated position does not move."""
        return geodesy.direction_enu(self.sats.elevation_deg[rows], self.sats.azimuth_deg[rows])

    def by_geo(self, rows: Ints) -> Iterator[tuple[Geo, Ints]]:
        """Some rows of solved epochs, by the GEO that their epoch follows."""
        prn = self.epochs.geo[self.epoch[rows]]
        return ((geo, rows[prn == geo.prn]) for geo in self.geos if (prn == geo.prn).any())

    def without(self, rows: Ints) -> Iterator[tuple[Ints, Self]]:
        """Some of the rows, one to an epoch, and their epochs as a user without them solves them.

        A linear update would not do: a large fault moves the point at which the geometry and the
        atmosphere were worked out.
        """
        for geo, own in self.by_geo(rows):
            kept = np.ones(len(self.sats), bool)
            kept[own] = False
            sky = replace(self.sky, sightings=self.sky.sightings[kept]).select(self.epoch[own])
            again: Solution = self.user.solve(sky, geo)
            yield own, replace(self, epochs=again.epochs, sats=again.satellites, sky=sky)

    def note_removal(self, out: RaimColumns, rows: Ints, without: EpochResults) -> None:
        at = self.epoch[rows]
        out.sat[at] = self.sats.sat[rows]
        for name in SOLUTION_COLUMNS:
            getattr(out, name)[at] = getattr(without, name)

"""The engine's part in RAIM. Neither monitor changes anything of the user's."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from monitor.raim.changes import ISOLATION, RESIDUAL, Changes
from monitor.raim.detection import ResidualTest
from monitor.raim.thresholds import ThresholdTable
from monitor.raim.view import Solved
from monitor.results import EpochResults, Event, Solution
from monitor.sbas.geo import Geo
from monitor.settings import EngineSettings
from monitor.user.sky import Sky
from monitor.user.solution import User

if TYPE_CHECKING:
    from monitor.raim.grid_check import GridCheck


class Raim:
    def __init__(
        self, settings: EngineSettings, table: ThresholdTable | None, user: User, receivers: int
    ) -> None:
        raim, on_l5 = settings.raim, settings.user.service == "dfmc"
        self._user = user
        self._monitors: list[tuple[ResidualTest | GridCheck, Changes]] = []
        if raim.residual:
            self._monitors.append((ResidualTest(raim, table, on_l5), Changes(RESIDUAL, receivers)))
        if raim.isolation:
            from monitor.raim import grid_check

            check = grid_check.GridCheck(raim, on_l5)
            self._monitors.append((check, Changes(ISOLATION, receivers)))

    def fill(self, solution: Solution, sky: Sky, geos: Sequence[Geo]) -> None:
        solved = Solved(solution.epochs, solution.satellites, sky, self._user, geos)
        for monitor, _ in self._monitors:
            monitor.fill(solved)

    def events(self, epochs: EpochResults) -> Iterator[Event]:
        for _, changes in self._monitors:
            yield from changes.find(epochs)

"""The dual-frequency columns of an L1 run. They change nothing of the L1 user's results."""

from collections.abc import Sequence

import numpy as np

from monitor.dual.columns import dual_columns
from monitor.dual.combination import Combination
from monitor.dual.epochs import l1_accuracy
from monitor.dual.user import DualUser
from monitor.gpstime import LONG_AGO_NS, NEVER_NS
from monitor.navigation import GpsNavigation
from monitor.records import Measurements
from monitor.results import Solution
from monitor.sbas.geo import Geo
from monitor.settings import EngineSettings
from monitor.signals import is_gps, is_l5
from monitor.user.sky import Sky


class BesideL1:
    """A receiver has them from its first GPS L5 measurement on, or always if that is asked for."""

    def __init__(self, settings: EngineSettings, gps: GpsNavigation, receivers: int) -> None:
        self._settings = settings
        self._combination = Combination(receivers)
        self._user = DualUser(settings, gps)
        always = settings.dual.levels == "always"
        self._since_ns = np.full(receivers, LONG_AGO_NS if always else NEVER_NS)

    def fill(
        self, solution: Solution, sky: Sky, measurements: Measurements, geos: Sequence[Geo]
    ) -> None:
        """The ionosphere-free user follows the GEO that the L1 user has."""
        epochs, rows = solution.epochs, measurements[is_gps(measurements.sat)]
        on_l5 = is_l5(rows.signal)
        np.minimum.at(self._since_ns, rows.receiver[on_l5], rows.time_ns[on_l5])
        wanted = epochs.time_ns >= self._since_ns[epochs.receiver]
        combined = self._combination.sky(sky, rows)
        by_prn = {geo.prn: geo for geo in geos}
        for prn in np.unique(epochs.geo[wanted]).tolist():
            at = np.flatnonzero(wanted & (epochs.geo == prn))
            own = combined if len(at) == len(epochs) else combined.select(at)
            epochs.dual[at] = self._user.solve(own, by_prn.get(prn, geos[0])).epochs.dual

        out = dual_columns(epochs.dual)
        accuracy = np.where(
            wanted, l1_accuracy(solution, sky.sightings.epoch, self._settings), np.nan
        )
        out.l1_accuracy_v95_m[:], out.l1_accuracy_v1e7_m[:] = accuracy[:2]
        out.l1_accuracy_h95_m[:], out.l1_accuracy_h1e7_m[:] = accuracy[2:]

"""Users without measurements under a recorded broadcast: the live user, at many places at once."""

import numpy as np

from monitor.gnss.ephemeris import EphemerisStore
from monitor.gnss.geodesy import Places
from monitor.gnss.gpstime import SECOND_NS
from monitor.gnss.records import Epochs, Records, SbasFrames
from monitor.gnss.table import Ints
from monitor.reasons import Reason
from monitor.results import Solution
from monitor.sbas.indices import Mode
from monitor.sbas.messages import Messages
from monitor.sbas.services import dual_frequency_service, service_of
from monitor.settings import EngineSettings
from monitor.studies.service_volume.statistics import LevelsKind, Outcomes, graded
from monitor.user.geometry import EpochGeometry, ideal_observations
from monitor.user.least_squares import totals
from monitor.user.solution import User, fit_used


def _with_signal_bias(solution: Solution, epoch: Ints, bias_m: float) -> Outcomes:
    """The standard levels have no bias term, and L1 corrections leave the L1/L5 bias in."""
    found, sats = solution.epochs, solution.satellites
    rows = bias_m * np.abs(fit_used(sats, epoch, len(found), sats.sigma_total_m).projection.T)
    east_m, north_m, up_m = (totals(row, epoch[sats.used], len(found)) for row in rows)
    outcomes = graded(found.hpl_m + np.hypot(east_m, north_m), found.vpl_m + up_m, found.n_used)
    outcomes.limited_by[found.n_used == 0] = found.limited_by[found.n_used == 0]
    return outcomes


class RecordedUsers:
    """Holds one GEO's messages and the ephemerides, which are the same for all users."""

    def __init__(self, settings: EngineSettings, geo: int, dual: bool, kind: LevelsKind) -> None:
        service = dual_frequency_service(settings) if dual else service_of(settings)
        self._settings, self._kind = settings, kind if dual else "standard"
        self._ephemerides = EphemerisStore()
        self._user = User(settings, self._ephemerides, service)
        self._geo = self._user.new_geo(geo)

    def receive(self, records: Records, messages: Messages, disputed: SbasFrames) -> None:
        self._user.receive(records)
        self._geo.withdraw(disputed)
        self._geo.receive(messages)

    def forget_before(self, time_ns: int) -> None:
        self._ephemerides.forget_before(time_ns - SECOND_NS)
        self._geo.forget_before(time_ns - SECOND_NS)

    def outcomes(self, time_ns: Ints, users: Places) -> Outcomes:
        epochs = Epochs(time_ns.repeat(len(users)))
        every = np.arange(len(epochs))
        places = users[every % len(users)]
        rows = ideal_observations(
            every, epochs.time_ns, places, self._ephemerides, self._user.ranges_on_geo
        )
        geometry = EpochGeometry(epochs, np.zeros(len(epochs), bool), places.ecef_m, places, rows)
        if self._kind != "standard":
            return self._fault_aware(self._user.solve(geometry, self._geo), geometry)
        if bias_m := self._user.service.signal_bias_m:
            return _with_signal_bias(self._user.solve(geometry, self._geo), rows.epoch, bias_m)
        found = self._user.levels(geometry, self._geo)
        return Outcomes(found.hpl_m, found.vpl_m, found.service, found.limited_by, found.n_used)

    def _fault_aware(self, solution: Solution, geometry: EpochGeometry) -> Outcomes:
        from monitor.monitors.fault_aware.solution import fault_aware_levels

        found, paper = solution.epochs, fault_aware_levels(solution, geometry, self._settings)
        if self._kind == "conventional":
            hpl_m = np.where(found.mode == Mode.PA, found.hpl_m, np.nan)
            outcomes = graded(hpl_m, paper.conventional_vpl_m, found.n_used)
        else:
            optimised = self._kind == "optimised"
            vpl_m = paper.opt_vpl_m if optimised else paper.vpl_m
            outcomes = graded(paper.hpl_m, vpl_m, found.n_used)
            service = paper.opt_service if optimised else paper.service
            # Only the accuracy tests can hold the service below what the levels meet.
            inaccurate = service < outcomes.service
            outcomes.limited_by[inaccurate] = Reason.ACCURACY_ABOVE_LIMIT
            outcomes = outcomes.with_columns(
                service=service, conventional_vpl_m=paper.conventional_vpl_m
            )
        unsolved = np.isnan(outcomes.vpl_m)
        outcomes.limited_by[unsolved] = found.limited_by[unsolved]
        return outcomes

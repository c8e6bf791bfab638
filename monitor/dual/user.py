"""The ionosphere-free user on the L1 corrections, and what the L5 service's user shares."""

from typing import Any

import numpy as np

from monitor import audit, upm
from monitor.constants import SPEED_OF_LIGHT_M_S
from monitor.dual import airborne
from monitor.dual.columns import dual_columns
from monitor.dual.epochs import paper_columns
from monitor.navigation import GpsNavigation
from monitor.reasons import Reason, Refusals
from monitor.results import SatelliteResults, Solution
from monitor.sbas.geo import Geo
from monitor.sbas.indices import Mode
from monitor.settings import EngineSettings
from monitor.table import Floats
from monitor.user.levels import Service
from monitor.user.paths import Paths, SignalTerms
from monitor.user.ranges import corrected_ranges
from monitor.user.sky import Sky
from monitor.user.solution import User


class DualUser(User):
    """It ranges on no GEO. Each solution has the paper's columns too, unless they are off."""

    #: L1 corrections leave the bias between a satellite's L1 and L5 signals in.
    _EXPERIMENTAL = True

    def __init__(self, settings: EngineSettings, gps: GpsNavigation, mode: str = "pa") -> None:
        super().__init__(settings.user.model_copy(update={"geo_ranging": False, "mode": mode}), gps)
        self._all_settings = settings

    def solve(self, sky: Sky, geo: Geo) -> Solution:
        solution = super().solve(sky, geo)
        if self._all_settings.dual.levels != "off":
            self._complete(solution, sky)
        return solution

    def _ranges(self, sky: Sky, broadcast: Any, mode: Mode) -> SatelliteResults:
        sats = corrected_ranges(sky, broadcast, self._gps, mode, self._settings, self._signal_terms)
        # The group delay that an L1 user takes from the clock cancels in the combination.
        at, epoch_ns = np.flatnonzero(sats.iode >= 0), sky.epochs.time_ns
        sets = self._gps.with_iode(sats.sat[at], sats.iode[at], epoch_ns, sky.sightings.epoch[at])
        sats.prefit_residual_m[at] += SPEED_OF_LIGHT_M_S * self._gps.sets.tgd_s[sets]
        return sats

    def _signal_terms(self, sky: Sky, paths: Paths, refusals: Refusals) -> SignalTerms:
        rows, elevation_deg = sky.sightings, paths.elevation_deg
        refusals.add(sky.measured[rows.epoch] & np.isnan(rows.code_m), Reason.NO_L5_MEASUREMENT)
        return SignalTerms(
            ipp_lat_deg=np.full(len(rows), np.nan),
            ipp_lon_deg=np.full(len(rows), np.nan),
            iono_slant_m=np.zeros(len(rows)),
            sigma_uire_m=airborne.sigma_uire_m(elevation_deg),
            sigma_air_m=airborne.sigma_air_m(elevation_deg, self._all_settings),
        )

    def _dual_columns(self, sky: Sky, sats: SatelliteResults, mode: Mode) -> Floats | None:
        wanted = mode is Mode.PA and self._all_settings.dual.levels != "off"
        return paper_columns(sky, sats, self._all_settings) if wanted else None

    def _complete(self, solution: Solution, sky: Sky) -> None:
        """Say why where the paper's levels are lacking, and add the monitor and the audit."""
        epochs, sats, epoch = solution.epochs, solution.satellites, sky.sightings.epoch
        out = dual_columns(epochs.dual)
        lacking = epochs.mode != Mode.PA
        epochs.dual[lacking] = np.nan
        out.service[lacking] = out.opt_service[lacking] = Service.NONE
        out.limited_by[lacking] = epochs.limited_by[lacking]
        out.n_used[:], out.experimental[:] = epochs.n_used * ~lacking, self._EXPERIMENTAL

        judged = sats.with_columns(used=sats.used & ~np.isnan(out.up_m)[epoch])
        fit = self.fit(judged, epoch, len(epochs), sats.sigma_upm_m)
        out.chi2_vertical[:], out.chi2_horizontal[:], trip = upm.chi_square(
            fit, self._all_settings.upm
        )
        out.chi2_trip[:] = np.where(trip == upm.ABSENT, np.nan, trip)
        np.fmax.at(out.audit_ratio, epoch, audit.audited(sats).audit_ratio)

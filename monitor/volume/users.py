"""Users in precision approach under a predicted broadcast, by the live user's equations."""

import numpy as np

from monitor import geodesy, troposphere
from monitor.dual import airborne
from monitor.dual import levels as dual_levels
from monitor.dual.error_model import dual_ranges
from monitor.geodesy import Places
from monitor.reasons import Reason
from monitor.sbas.indices import Mode
from monitor.settings import EngineSettings
from monitor.signals import is_galileo, is_sbas
from monitor.table import Floats
from monitor.user import levels
from monitor.user.least_squares import LeastSquares
from monitor.user.system_clocks import SystemsFit
from monitor.volume.cells import cell_table
from monitor.volume.outcome import LevelsKind, Outcomes, graded
from monitor.volume.ranges import GeoRanging, Rules, UsedRanges, used_ranges
from monitor.volume.system import Predicted, System


class PredictedUsers:
    def __init__(
        self, system: System, settings: EngineSettings, dual: bool, kind: LevelsKind
    ) -> None:
        self._settings, self._dual, self._kind = settings, dual, kind
        self._clock = is_galileo(system.sats)
        self._noisy = is_sbas(system.sats) & (not system.quirks.geo_ranging)
        self._mask_points = tuple(system.grid_point.tolist())
        # The live user ranges on the one GEO that it follows, and only on L1.
        ranging = GeoRanging.NONE if dual else GeoRanging.HIGHEST
        ranging = GeoRanging.ALL if system.quirks.geo_ranging else ranging
        self._rules = Rules(
            least_up=float(np.sin(np.radians(settings.user.elevation_mask_deg))),
            first_geo=len(system.almanac),
            geo_ranging=int(ranging if settings.user.geo_ranging else GeoRanging.NONE),
            geo_must_be_used=system.quirks.geo_must_be_used,
            needs_grid=not dual,
        )

    def outcomes(self, sent: Predicted, users: Places) -> Outcomes:
        used, served = used_ranges(sent, users, cell_table(self._mask_points), self._rules)
        by_the_paper = self._dual and self._kind != "standard"
        found = (self._by_the_paper if by_the_paper else self._standard)(used, len(served))
        unsolved = np.isnan(found.vpl_m)
        found.limited_by[unsolved] = Reason.TOO_FEW_SATELLITES
        found.limited_by[~served] = Reason.NO_SBAS_DATA
        found.n_used[unsolved] = 0
        return found

    def _standard(self, used: UsedRanges, count: int) -> Outcomes:
        elevation_deg = geodesy.elevation_deg(used.direction_enu)
        if self._dual:
            sigma_uire_m = airborne.sigma_uire_m(elevation_deg)
            sigma_air_m = airborne.sigma_air_m(elevation_deg, self._settings)
        else:
            sigma_uire_m, noise_model = used.sigma_grid_m, self._settings.user.airborne_noise
            sigma_air_m = levels.sigma_air_m(elevation_deg, self._noisy[used.column], noise_model)
        sigma_tropo_m = troposphere.SIGMA_ZENITH_M * troposphere.mapping(used.direction_enu[:, 2])
        sigma_m = levels.root_sum_square(used.sigma_flt_m, sigma_uire_m, sigma_tropo_m, sigma_air_m)
        fit = self._fit(used, count, sigma_m)
        return graded(*levels.protection_levels_m(fit, Mode.PA), fit.count)

    def _fit(self, used: UsedRanges, count: int, sigma_m: Floats) -> LeastSquares:
        rows = count, used.geometry, used.direction_enu, np.zeros(len(sigma_m)), sigma_m
        if self._clock.any():
            return SystemsFit(*rows, self._clock[used.column])
        return LeastSquares(*rows)

    def _by_the_paper(self, used: UsedRanges, count: int) -> Outcomes:
        settings = self._settings.dual
        air_m = airborne.sigma_air_m(geodesy.elevation_deg(used.direction_enu), self._settings)
        bounds_m = used.sigma_udre_m, used.sigma_flt_m, air_m
        clock = self._clock[used.column]
        ranges = dual_ranges(used.geometry, used.direction_enu, *bounds_m, settings, clock)
        projection = dual_levels.paper_projection(ranges, count)
        found = paper = dual_levels.levels(ranges, count, projection, settings)
        n_used = np.bincount(used.geometry, minlength=count)
        if self._kind == "conventional":
            # The paper has no horizontal counterpart of eq 12.
            standard = self._fit(used, count, ranges.sigma_m)
            hpl_m = levels.protection_levels_m(standard, Mode.PA)[0]
            return graded(hpl_m, paper.conventional_vpl_m, n_used)
        if self._kind == "optimised":
            from monitor.dual.weights import optimal_projection

            projection = optimal_projection(ranges, count, projection, settings)[0]
            found = dual_levels.levels(ranges, count, projection, settings)
        return Outcomes(
            found.hpl_m, found.vpl_m, *found.service(), n_used, paper.conventional_vpl_m
        )

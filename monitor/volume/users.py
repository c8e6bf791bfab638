"""Users in precision approach under a predicted broadcast, by the live user's equations."""

from typing import NamedTuple

import numpy as np

from monitor import geodesy, ionosphere, troposphere
from monitor.dual import airborne
from monitor.dual import levels as dual_levels
from monitor.dual.error_model import dual_ranges
from monitor.geodesy import Places
from monitor.reasons import Reason
from monitor.sbas import covariance
from monitor.sbas.indices import Mode
from monitor.settings import EngineSettings
from monitor.signals import is_galileo, is_sbas
from monitor.table import Array, Bools, Floats, Ints
from monitor.user import levels
from monitor.user.least_squares import LeastSquares
from monitor.user.system_clocks import SystemsFit
from monitor.volume import cells, sight
from monitor.volume.outcome import LevelsKind, Outcomes, graded
from monitor.volume.sight import Rays, of_rays
from monitor.volume.system import Predicted, System


class Bounds(NamedTuple):
    """A row for each range in use, in the order of `geometry`: its epoch and its user."""

    geometry: Ints
    sat: Array
    direction_enu: Floats
    sigma_udre_m: Floats
    sigma_flt_m: Floats
    sigma_uire_m: Floats
    sigma_tropo_m: Floats
    sigma_air_m: Floats


class PredictedUsers:
    def __init__(
        self, system: System, settings: EngineSettings, dual: bool, kind: LevelsKind
    ) -> None:
        self._settings, self._dual, self._kind = settings, dual, kind
        self._sats, self._quirks = system.sats, system.quirks
        self._mask_points = tuple(system.grid_point.tolist())

    def outcomes(self, sent: Predicted, users: Places) -> Outcomes:
        used, served = self.bounds(sent, users)
        by_the_paper = self._dual and self._kind != "standard"
        found = (self._by_the_paper if by_the_paper else self._standard)(used, len(served))
        unsolved = np.isnan(found.vpl_m)
        found.limited_by[unsolved] = Reason.TOO_FEW_SATELLITES
        found.limited_by[~served] = Reason.NO_SBAS_DATA
        found.n_used[unsolved] = 0
        return found

    def _standard(self, used: Bounds, count: int) -> Outcomes:
        sigma_m = levels.root_sum_square(
            used.sigma_flt_m, used.sigma_uire_m, used.sigma_tropo_m, used.sigma_air_m
        )
        fit = self._fit(used, count, sigma_m)
        return graded(*levels.protection_levels_m(fit, Mode.PA), fit.count)

    def bounds(self, sent: Predicted, users: Places) -> tuple[Bounds, Bools]:
        """And for each user-epoch, whether a GEO serves it."""
        is_geo, mask_deg = is_sbas(self._sats), self._settings.user.elevation_mask_deg
        # A GEO that offers no ranging still delivers the messages.
        wanted = ~np.isnan(sent.sigma_udre_m) | is_geo
        rays = sight.rays(users, np.where(wanted[..., None], sent.position_m, np.nan), mask_deg)
        geometry, to_geo = rays.epoch * len(users) + rays.place, is_geo[rays.column]
        elevation_deg = geodesy.elevation_deg(rays.direction_enu)

        sigma_udre_m = of_rays(sent.sigma_udre_m, rays)
        factor = of_rays(sent.factor, rays)
        sigma_flt_m = sigma_udre_m * covariance.delta_udre(rays.direction_ecef, factor, 0)
        if self._dual:
            sigma_uire_m = airborne.sigma_uire_m(elevation_deg)
            sigma_air_m = airborne.sigma_air_m(elevation_deg, self._settings)
        else:
            sigma_uire_m = self._grid_sigma_m(sent, users, rays)
            noisy = to_geo & (not self._quirks.geo_ranging)
            noise_model = self._settings.user.airborne_noise
            sigma_air_m = levels.sigma_air_m(elevation_deg, noisy, noise_model)

        usable, geos = ~np.isnan(sigma_flt_m + sigma_uire_m), np.flatnonzero(to_geo)
        usable[geos] &= self._ranged_on(geometry[geos], elevation_deg[geos])
        served = np.zeros(len(sent.position_m) * len(users), bool)
        served[geometry[geos[usable[geos]] if self._quirks.geo_must_be_used else geos]] = True
        at = np.flatnonzero(usable & served[geometry])
        direction = np.column_stack([axis[at] for axis in rays.direction_enu.T])
        used = Bounds(
            geometry[at],
            self._sats[rays.column[at]],
            direction,
            sigma_udre_m[at],
            sigma_flt_m[at],
            sigma_uire_m[at],
            troposphere.SIGMA_ZENITH_M * troposphere.mapping(direction[:, 2]),
            sigma_air_m[at],
        )
        return used, served

    def _ranged_on(self, geometry: Ints, elevation_deg: Floats) -> Bools:
        """Of the rays to GEOs. The live user ranges on the one that it follows, and only on L1."""
        wanted = self._settings.user.geo_ranging
        if self._quirks.geo_ranging or self._dual or not wanted:
            return np.full(len(geometry), wanted and self._quirks.geo_ranging)
        highest_deg = np.zeros(geometry.max(initial=0) + 1)
        np.maximum.at(highest_deg, geometry, elevation_deg)
        highest = np.flatnonzero(elevation_deg == highest_deg[geometry])
        chosen = np.zeros(len(geometry), bool)
        chosen[highest[np.diff(geometry[highest], prepend=-1) > 0]] = True
        return chosen

    def _grid_sigma_m(self, sent: Predicted, users: Places, rays: Rays) -> Floats:
        """σ_UIRE; NaN where the grid gives no correction."""
        pierce = ionosphere.pierce_points(users[rays.place], rays.direction_enu)
        vertical_m2 = cells.fixed_mask(self._mask_points).variance_m2(
            pierce.lat_deg, pierce.lon_deg, rays.epoch, sent.give_variance_m2
        )
        return pierce.obliquity * np.sqrt(vertical_m2)

    def _fit(self, used: Bounds, count: int, sigma_m: Floats) -> LeastSquares:
        rows = count, used.geometry, used.direction_enu, np.zeros(len(sigma_m)), sigma_m
        if is_galileo(self._sats).any():
            return SystemsFit(*rows, is_galileo(used.sat))
        return LeastSquares(*rows)

    def _by_the_paper(self, used: Bounds, count: int) -> Outcomes:
        settings = self._settings.dual
        bounds_m = used.sigma_udre_m, used.sigma_flt_m, used.sigma_air_m
        clock = is_galileo(used.sat)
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

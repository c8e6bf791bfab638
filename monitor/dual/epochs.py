"""The paper's levels, accuracy and positions for the epochs of a sky."""

import numpy as np

from monitor import geodesy
from monitor.dual import airborne, levels
from monitor.dual.columns import DUAL_COLUMNS, dual_columns
from monitor.dual.error_model import Ranges, dual_ranges, fault_free_l1_m
from monitor.dual.weights import optimal_projection
from monitor.geodesy import Places
from monitor.results import SatelliteResults, Solution
from monitor.sbas.indices import Mode
from monitor.settings import EngineSettings
from monitor.signals import is_galileo
from monitor.table import Floats, Ints
from monitor.user.levels import sigma_air_m
from monitor.user.sky import Sky
from monitor.user.system_clocks import SystemsFit


def _ranges(sats: SatelliteResults, epoch: Ints, settings: EngineSettings) -> Ranges:
    bounds_m = sats.sigma_udre_m, sats.sigma_flt_m, sats.sigma_air_m
    inflation = sats.sigma_air_m / airborne.sigma_air_m(sats.elevation_deg, settings)
    clock = is_galileo(sats.sat)
    return dual_ranges(epoch, sats.direction_enu, *bounds_m, settings.dual, clock, inflation)


def _located(
    sky: Sky, projection: Floats, residual_m: Floats, epoch: Ints
) -> tuple[Floats, Floats]:
    """By axis and epoch: east, north and up errors; and latitude, longitude and height."""
    offsets_m = [levels.summed(row * residual_m, epoch, len(sky.epochs)) for row in projection.T]
    position_m = sky.anchors.ecef_m + sky.anchors.from_local(np.stack(offsets_m, axis=1))
    error_m = Places.at(sky.known_m).to_local(position_m - sky.known_m)
    return error_m.T, np.array(geodesy.to_geodetic(position_m))


def paper_columns(sky: Sky, sats: SatelliteResults, settings: EngineSettings) -> Floats:
    """`EpochResults.dual`, from ionosphere-free rows whose residuals are at the sky's anchors."""
    count, epoch, used = len(sky.epochs), sky.sightings.epoch[sats.used], sats[sats.used]
    ranges = _ranges(used, epoch, settings)
    dual = np.full((count, DUAL_COLUMNS), np.nan)
    out = dual_columns(dual)

    projection = levels.paper_projection(ranges, count)
    paper = levels.levels(ranges, count, projection, settings.dual)
    for name in paper._fields[:-1]:
        getattr(out, name)[:] = getattr(paper, name)
    out.service[:], out.limited_by[:] = paper.service()
    out.accuracy_v95_m[:], out.accuracy_v1e7_m[:] = paper.accuracy[:2]
    out.accuracy_h95_m[:], out.accuracy_h1e7_m[:] = paper.accuracy[2:]
    out.accuracy_ok[:] = paper.accuracy.passes
    error_m, place = _located(sky, projection, used.prefit_residual_m, epoch)
    out.east_m[:], out.north_m[:], out.up_m[:] = error_m
    out.lat_deg[:], out.lon_deg[:], out.height_m[:] = place

    projection, _ = optimal_projection(ranges, count, projection, settings.dual)
    best = levels.levels(ranges, count, projection, settings.dual)
    out.opt_service[:], out.opt_vpl_m[:] = best.service()[0], best.vpl_m
    out.opt_accuracy_v95_m[:] = best.accuracy.vertical_95_m
    error_m, place = _located(sky, projection, used.prefit_residual_m, epoch)
    out.opt_up_m[:], out.opt_height_m[:] = error_m[2], place[2]
    return dual


def l1_accuracy(solution: Solution, epoch: Ints, settings: EngineSettings) -> levels.Accuracy:
    """Eq 8, 9, 13, 17 and 18 for the L1 user's own weights, in precision approach."""
    count, sats = len(solution.epochs), solution.satellites
    at = np.flatnonzero(sats.used & (solution.epochs.mode == Mode.PA)[epoch])
    epoch, elevation_deg, zeros = epoch[at], sats.elevation_deg[at], np.zeros(len(at), np.int64)
    # A GEO, and a filter that has not converged, are as much noisier as their overbound says.
    inflation = sats.sigma_air_m[at] / sigma_air_m(
        elevation_deg, zeros > 0, settings.user.airborne_noise
    )
    bounds_m = sats.sigma_udre_m[at], sats.sigma_uire_m[at]
    sigma_ff_m = fault_free_l1_m(elevation_deg, *bounds_m, settings.dual, inflation)
    fit = SystemsFit(
        count, epoch, sats.direction_enu[at], np.zeros(len(at)), sats.sigma_total_m[at], zeros
    )
    return levels.accuracy(fit.projection, sigma_ff_m, epoch, count)

"""Each signal's path to the user, and its row of results, whichever service corrects it."""

from typing import Any, NamedTuple

import numpy as np

from monitor import geodesy, gpstime, orbits, troposphere
from monitor.geodesy import Places
from monitor.reasons import Reason, Refusals
from monitor.results import SatelliteResults
from monitor.sbas.query import Query
from monitor.settings import UserSettings
from monitor.table import Floats
from monitor.user import smoothing
from monitor.user.levels import root_sum_square
from monitor.user.sky import Sky


class Paths(NamedTuple):
    """By sighting, from the sky's anchors."""

    users: Places
    sat_position_m: Floats  # in ECEF at reception
    distance_m: Floats
    direction_ecef: Floats
    direction_enu: Floats
    elevation_deg: Floats
    tropo_m: Floats
    sigma_tropo_m: Floats


class SignalTerms(NamedTuple):
    """What depends on the frequencies in use. σ_air is that of a converged filter."""

    ipp_lat_deg: Floats
    ipp_lon_deg: Floats
    iono_slant_m: Floats
    sigma_uire_m: Floats
    sigma_air_m: Floats


def trace(sky: Sky, position_m: Floats, refusals: Refusals, settings: UserSettings) -> Paths:
    """From the satellites' positions at transmission."""
    epoch, anchors = sky.sightings.epoch, sky.anchors
    users = anchors[epoch]
    sat_position_m = orbits.at_reception(position_m, users.ecef_m)
    line_m = sat_position_m - users.ecef_m
    distance_m = geodesy.norm(line_m)
    direction_ecef = line_m / distance_m[:, None]
    direction = users.to_local(direction_ecef)
    elevation_deg = geodesy.elevation_deg(direction)
    refusals.add(elevation_deg < settings.elevation_mask_deg, Reason.BELOW_ELEVATION_MASK)
    refusals.add(np.isnan(elevation_deg), Reason.NO_POSITION)

    slant = troposphere.mapping(direction[:, 2])
    day = gpstime.day_of_year(sky.epochs.time_ns)
    tropo_m = troposphere.zenith_delay_m(anchors.lat_deg, anchors.height_m, day)[epoch] * slant
    sigma_tropo_m = troposphere.SIGMA_ZENITH_M * slant
    geometry = users, sat_position_m, distance_m, direction_ecef, direction, elevation_deg
    return Paths(*geometry, tropo_m, sigma_tropo_m)


def satellite_rows(
    sky: Sky,
    query: Query,
    paths: Paths,
    terms: SignalTerms,
    settings: UserSettings,
    *,
    corrected_m: Floats,
    sigma_flt_m: Floats,
    cautious_flt_m: Floats,
    **of_the_broadcast: Any,
) -> SatelliteResults:
    """`corrected_m` is the smoothed code with the satellite's clock and its corrections."""
    rows, refusals, sigma_air_m = sky.sightings, query.refusals, terms.sigma_air_m
    if settings.smoothing_startup == "inflate":
        sigma_air_m *= smoothing.startup_inflation(rows.smoothing_s, rows.smoothing_samples)
    elif settings.smoothing_startup == "wait":
        refusals.add(rows.smoothing_s < smoothing.CONVERGED_S, Reason.SMOOTHING_STARTUP)
    sigma_rest_m = root_sum_square(terms.sigma_uire_m, paths.sigma_tropo_m, sigma_air_m)
    return SatelliteResults(
        time_ns=query.time_ns,
        receiver=sky.epochs.receiver[rows.epoch],
        sat=query.sat,
        used=refusals.clear,
        reason=refusals.codes,
        elevation_deg=paths.elevation_deg,
        azimuth_deg=geodesy.azimuth_deg(paths.direction_enu),
        direction_enu=paths.direction_enu,
        ipp_lat_deg=terms.ipp_lat_deg,
        ipp_lon_deg=terms.ipp_lon_deg,
        iono_slant_m=terms.iono_slant_m,
        tropo_slant_m=paths.tropo_m,
        sigma_flt_m=sigma_flt_m,
        sigma_uire_m=terms.sigma_uire_m,
        sigma_tropo_m=paths.sigma_tropo_m,
        sigma_air_m=sigma_air_m,
        sigma_total_m=root_sum_square(sigma_flt_m, sigma_rest_m),
        sigma_upm_m=root_sum_square(cautious_flt_m, sigma_rest_m),
        code_raw_m=rows.code_m,
        code_smoothed_m=rows.smoothed_m,
        smoothing_s=rows.smoothing_s,
        sat_position_m=paths.sat_position_m,
        prefit_residual_m=corrected_m - terms.iono_slant_m - paths.tropo_m - paths.distance_m,
        **of_the_broadcast,
    )

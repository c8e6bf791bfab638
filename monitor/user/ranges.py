"""Each satellite's corrected range and error bound, or the reason why it cannot be used."""

import numpy as np

from monitor import geodesy, gpstime, ionosphere, orbits, troposphere
from monitor.navigation import GpsNavigation
from monitor.reasons import Reason, Refusals
from monitor.results import SatelliteResults
from monitor.sbas import sigma_flt
from monitor.sbas.broadcast import Broadcast
from monitor.sbas.grid import GridTerms
from monitor.sbas.indices import SIGMA_UDRE_M, Mode
from monitor.sbas.query import Query
from monitor.settings import UserSettings
from monitor.signals import is_sbas
from monitor.table import Array, Floats, Ints
from monitor.user import levels, smoothing
from monitor.user.satellite_states import satellite_states
from monitor.user.sky import GEO_IN_USE, Sky


def link_reasons(broadcast: Broadcast, epoch_ns: Ints) -> tuple[Array, Ints]:
    """By epoch: what stops all use of the GEO, and since when it has been heard without a break."""
    unheard, silent, run_start_ns = broadcast.link.status(epoch_ns)
    refusals = Refusals(len(epoch_ns))
    refusals.add(unheard, Reason.MT0_ALARM if broadcast.after_alarm else Reason.NO_SBAS_DATA)
    refusals.add(silent, Reason.MESSAGES_LOST)
    return refusals.codes, run_start_ns


def corrected_ranges(
    sky: Sky, broadcast: Broadcast, gps: GpsNavigation, mode: Mode, settings: UserSettings
) -> SatelliteResults:
    """A row for each sighting. Directions and residuals are taken at the sky's anchors."""
    rows, epoch_ns = sky.sightings, sky.epochs.time_ns
    epoch, refusals = rows.epoch, Refusals(len(rows))
    sat = np.where(rows.sat == GEO_IN_USE, broadcast.geo, rows.sat)
    query = Query(epoch_ns, epoch, sat, mode, refusals)

    link_reason, run_start_ns = link_reasons(broadcast, epoch_ns)
    refusals.merge(link_reason[epoch])
    degradation, without_mt10 = sigma_flt.live_degradation(broadcast, query)
    heard = link_reason[epoch] == Reason.NONE
    held = broadcast.fast.live(query, broadcast.masks, run_start_ns[epoch]) * heard
    fast = broadcast.fast.terms(held, query, broadcast.fast_degradation, degradation.b_rrc_m[epoch])
    states = satellite_states(rows, query, broadcast, gps, degradation, settings)

    users = sky.anchors[epoch]
    sat_position_m = orbits.at_reception(states.position_m, users.ecef_m)
    line_m = sat_position_m - users.ecef_m
    distance_m = geodesy.norm(line_m)
    direction_ecef = line_m / distance_m[:, None]
    direction = users.to_local(direction_ecef)
    elevation_deg, azimuth_deg = geodesy.elevation_deg(direction), geodesy.azimuth_deg(direction)
    refusals.add(elevation_deg < settings.elevation_mask_deg, Reason.BELOW_ELEVATION_MASK)
    refusals.add(np.isnan(elevation_deg), Reason.NO_POSITION)

    pierce = ionosphere.pierce_points(users, direction)
    iono = broadcast.grid.terms(pierce, epoch_ns, epoch, degradation)
    if mode is Mode.NPA:
        _fall_back_on_klobuchar(iono, users, direction, pierce.obliquity, query.time_ns, gps)
    else:
        refusals.merge(iono.reason)
    slant = troposphere.mapping(direction[:, 2])
    day = gpstime.day_of_year(epoch_ns)
    tropo_m = (
        troposphere.zenith_delay_m(sky.anchors.lat_deg, sky.anchors.height_m, day)[epoch] * slant
    )
    sigma_tropo_m = troposphere.SIGMA_ZENITH_M * slant

    sigma_air_m = levels.sigma_air_m(elevation_deg, is_sbas(sat), settings.airborne_noise)
    if settings.smoothing_startup == "inflate":
        sigma_air_m *= smoothing.startup_inflation(rows.smoothing_s, rows.smoothing_samples)
    elif settings.smoothing_startup == "wait":
        refusals.add(rows.smoothing_s < smoothing.CONVERGED_S, Reason.SMOOTHING_STARTUP)

    delta = sigma_flt.delta_udre(broadcast, query, sky.anchors, direction_ecef, degradation)
    aged = (
        fast.past_precision_timeout | states.past_precision_timeout | delta.past_precision_timeout
    )
    eps_er_m = degradation.c_er_m[epoch] * (aged & (mode is Mode.NPA))
    degraded = sigma_flt.Degraded(
        [fast.eps_fc_m, fast.eps_rrc_m, states.eps_ltc_m, eps_er_m],
        degradation.rss_udre[epoch],
        without_mt10,
    )
    sigma_udre_m = SIGMA_UDRE_M[fast.udrei]  # index -1 is NaN too
    sigma_flt_m = degraded.sigma_flt_m(sigma_udre_m * delta.value)
    cautious_flt_m = degraded.sigma_flt_m(sigma_udre_m * np.minimum(delta.value, 1))
    sigma_rest_m = levels.root_sum_square(iono.sigma_uire_m, sigma_tropo_m, sigma_air_m)

    corrected_m = rows.smoothed_m + fast.prc_m + fast.rrc_term_m + states.clock_m
    return SatelliteResults(
        time_ns=query.time_ns,
        receiver=sky.epochs.receiver[epoch],
        sat=sat,
        used=refusals.clear,
        reason=refusals.codes,
        elevation_deg=elevation_deg,
        azimuth_deg=azimuth_deg,
        direction_enu=direction,
        gps_unhealthy=states.flagged_unhealthy,
        udrei=fast.udrei,
        iode=states.iode,
        fast_prc_m=fast.prc_m,
        fast_rrc_term_m=fast.rrc_term_m,
        ltc_position_m=states.ltc_position_m,
        ltc_clock_m=states.ltc_clock_m,
        ipp_lat_deg=pierce.lat_deg,
        ipp_lon_deg=pierce.lon_deg,
        iono_slant_m=iono.slant_m,
        tropo_slant_m=tropo_m,
        sigma_udre_m=sigma_udre_m,
        delta_udre=delta.value,
        delta_udre_source_mt=delta.source_mt,
        eps_fc_m=fast.eps_fc_m,
        eps_rrc_m=fast.eps_rrc_m,
        eps_ltc_m=states.eps_ltc_m,
        eps_er_m=eps_er_m,
        sigma_flt_m=sigma_flt_m,
        sigma_uire_m=iono.sigma_uire_m,
        sigma_tropo_m=sigma_tropo_m,
        sigma_air_m=sigma_air_m,
        sigma_total_m=levels.root_sum_square(sigma_flt_m, sigma_rest_m),
        sigma_upm_m=levels.root_sum_square(cautious_flt_m, sigma_rest_m),
        code_raw_m=rows.code_m,
        code_smoothed_m=rows.smoothed_m,
        smoothing_s=rows.smoothing_s,
        sat_position_m=sat_position_m,
        prefit_residual_m=corrected_m - iono.slant_m - tropo_m - distance_m,
    )


def _fall_back_on_klobuchar(
    iono: GridTerms,
    users: geodesy.Places,
    direction: Floats,
    obliquity: Floats,
    time_ns: Ints,
    gps: GpsNavigation,
) -> None:
    """Fill in the rays that the grid does not serve."""
    at = np.flatnonzero(iono.reason != Reason.NONE)
    angles_deg = geodesy.elevation_deg(direction[at]), geodesy.azimuth_deg(direction[at])
    alpha, beta = gps.klobuchar(time_ns[at])
    delay_m, magnetic_deg = ionosphere.klobuchar(users[at], *angles_deg, time_ns[at], alpha, beta)
    delay_m = np.where(beta.any(axis=1), delay_m, ionosphere.NIGHT_DELAY_M * obliquity[at])
    iono.slant_m[at] = delay_m
    iono.sigma_uire_m[at] = ionosphere.klobuchar_sigma_m(delay_m, magnetic_deg, obliquity[at])

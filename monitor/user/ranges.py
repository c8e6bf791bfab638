"""Each satellite's corrected range and error bound, or the reason why it cannot be used."""

from collections.abc import Callable

import numpy as np

from monitor import geodesy, ionosphere
from monitor.navigation import GpsNavigation
from monitor.reasons import Reason, Refusals
from monitor.results import SatelliteResults
from monitor.sbas import sigma_flt
from monitor.sbas.broadcast import Broadcast
from monitor.sbas.grid import GridTerms
from monitor.sbas.indices import SIGMA_UDRE_M, Mode
from monitor.sbas.messages import Degradation
from monitor.sbas.query import Query
from monitor.settings import UserSettings
from monitor.signals import is_sbas
from monitor.table import Array, Floats, Ints
from monitor.user import levels
from monitor.user.paths import Paths, SignalTerms, satellite_rows, trace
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
    sky: Sky,
    broadcast: Broadcast,
    gps: GpsNavigation,
    mode: Mode,
    settings: UserSettings,
    other_signals: Callable[[Sky, Paths, Refusals], SignalTerms] | None = None,
) -> SatelliteResults:
    """A row for each sighting. Directions and residuals are taken at the sky's anchors.

    `other_signals` takes the place of the grid and of σ_air, for ranges that are not L1 alone.
    """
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

    paths = trace(sky, states.position_m, refusals, settings)
    if other_signals:
        terms = other_signals(sky, paths, refusals)
    else:
        terms = _on_l1(paths, query, broadcast, gps, degradation, settings)

    delta = sigma_flt.delta_udre(broadcast, query, sky.anchors, paths.direction_ecef, degradation)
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
    return satellite_rows(
        sky,
        query,
        paths,
        terms,
        settings,
        corrected_m=rows.smoothed_m + fast.prc_m + fast.rrc_term_m + states.clock_m,
        sigma_flt_m=degraded.sigma_flt_m(sigma_udre_m * delta.value),
        cautious_flt_m=degraded.sigma_flt_m(sigma_udre_m * np.minimum(delta.value, 1)),
        gps_unhealthy=states.flagged_unhealthy,
        udrei=fast.udrei,
        iode=states.iode,
        fast_prc_m=fast.prc_m,
        fast_rrc_term_m=fast.rrc_term_m,
        ltc_position_m=states.ltc_position_m,
        ltc_clock_m=states.ltc_clock_m,
        sigma_udre_m=sigma_udre_m,
        delta_udre=delta.value,
        delta_udre_source_mt=delta.source_mt,
        eps_fc_m=fast.eps_fc_m,
        eps_rrc_m=fast.eps_rrc_m,
        eps_ltc_m=states.eps_ltc_m,
        eps_er_m=eps_er_m,
    )


def _on_l1(
    paths: Paths,
    query: Query,
    broadcast: Broadcast,
    gps: GpsNavigation,
    degradation: Degradation,
    settings: UserSettings,
) -> SignalTerms:
    users, direction = paths.users, paths.direction_enu
    pierce = ionosphere.pierce_points(users, direction)
    iono = broadcast.grid.terms(pierce, query.epoch_ns, query.epoch, degradation)
    if query.mode is Mode.NPA:
        _fall_back_on_klobuchar(iono, users, direction, pierce.obliquity, query.time_ns, gps)
    else:
        query.refusals.merge(iono.reason)
    sigma_air_m = levels.sigma_air_m(
        paths.elevation_deg, is_sbas(query.sat), settings.airborne_noise
    )
    return SignalTerms(pierce.lat_deg, pierce.lon_deg, iono.slant_m, iono.sigma_uire_m, sigma_air_m)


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

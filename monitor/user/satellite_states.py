"""Each satellite's orbit and clock as the SBAS gives them: corrected GPS, and the GEO's own."""

from typing import NamedTuple

import numpy as np

from monitor import orbits
from monitor.constants import SPEED_OF_LIGHT_M_S
from monitor.navigation import GpsNavigation
from monitor.reasons import Reason
from monitor.sbas import long_term
from monitor.sbas.broadcast import Broadcast
from monitor.sbas.indices import SLOW_LIMITS, URA_DO_NOT_RANGE
from monitor.sbas.messages import Degradation
from monitor.sbas.query import Query, older_than
from monitor.settings import UserSettings
from monitor.signals import is_gps
from monitor.table import Bools, Floats, Ints
from monitor.user.sky import Sightings


class SatelliteStates(NamedTuple):
    """A satellite without a correction keeps its broadcast position, to show where it is."""

    position_m: Floats
    clock_m: Floats  # NaN without a correction
    iode: Ints
    ltc_position_m: Floats
    ltc_clock_m: Floats
    eps_ltc_m: Floats
    past_precision_timeout: Bools
    flagged_unhealthy: Bools


def satellite_states(
    rows: Sightings,
    query: Query,
    broadcast: Broadcast,
    gps: GpsNavigation,
    degradation: Degradation,
    settings: UserSettings,
) -> SatelliteStates:
    """`degradation` has a row for each epoch."""
    from_gps = is_gps(query.sat)
    states = _corrected_gps(rows, query, from_gps, broadcast, gps, degradation)
    if settings.unhealthy_gps == "exclude":
        query.refusals.add(states.flagged_unhealthy, Reason.UNHEALTHY)
    ranging = (query.sat == broadcast.geo) & settings.geo_ranging
    query.refusals.add(~from_gps & ~ranging, Reason.GEO_RANGING_OFF)
    if ranging.any():
        _add_geo(states, rows, query, ranging, broadcast, degradation)
    return states


def _corrected_gps(
    rows: Sightings,
    query: Query,
    from_gps: Bools,
    broadcast: Broadcast,
    gps: GpsNavigation,
    degradation: Degradation,
) -> SatelliteStates:
    query.refusals.add(from_gps & (rows.ephemeris == 0), Reason.NO_EPHEMERIS)
    held, ephemeris = broadcast.long_term.choose(query, from_gps, gps)

    position_m, clock_s = rows.position_m.copy(), rows.clock_s.copy()
    other = np.flatnonzero((ephemeris > 0) & (ephemeris != rows.ephemeris))
    if len(other):
        sets = gps.sets[ephemeris[other]]
        position_m[other], clock_s[other] = orbits.gps_orbit(sets, rows.transmit_ns[other])

    corrections = broadcast.long_term.by_sat.rows[held]
    offset_m, offset_s = long_term.offsets(corrections, rows.transmit_ns)
    blank = np.where(held > 0, 1.0, np.nan)
    return SatelliteStates(
        position_m=position_m + offset_m,
        clock_m=SPEED_OF_LIGHT_M_S * (clock_s + offset_s) * blank,
        iode=np.where(held > 0, corrections.iode, -1),
        ltc_position_m=offset_m * blank[:, None],
        ltc_clock_m=SPEED_OF_LIGHT_M_S * offset_s * blank,
        eps_ltc_m=long_term.eps_ltc_m(corrections, rows.transmit_ns, query, degradation) * blank,
        past_precision_timeout=older_than(query.time_ns, corrections.time_ns, SLOW_LIMITS.pa_s),
        flagged_unhealthy=(gps.sets.health[ephemeris] | gps.sets.health[rows.ephemeris]) != 0,
    )


def _add_geo(
    states: SatelliteStates,
    rows: Sightings,
    query: Query,
    ranging: Bools,
    broadcast: Broadcast,
    degradation: Degradation,
) -> None:
    navigation = broadcast.geo_navigation
    held = navigation.latest(0, query.epoch_ns)[query.epoch]
    sent_ns = navigation.rows.time_ns[held]
    stale = query.timed_out(sent_ns, SLOW_LIMITS)
    query.refuse_stale(stale & ranging, sent_ns, SLOW_LIMITS, Reason.NO_MT9, Reason.MT9_TIMED_OUT)
    live = ranging & ~stale
    query.refusals.add(
        live & (navigation.rows.ura_index[held] == URA_DO_NOT_RANGE), Reason.GEO_URA_15
    )

    at = np.flatnonzero(live)
    sets, transmit_ns = navigation.rows[held[at]], rows.transmit_ns[at]
    orbit = orbits.geo_orbit(sets, transmit_ns)
    states.position_m[at], states.clock_m[at] = orbit.position_m, SPEED_OF_LIGHT_M_S * orbit.clock_s
    states.eps_ltc_m[at] = long_term.eps_geo_m(sets, transmit_ns, degradation[query.epoch[at]])
    states.past_precision_timeout[at] = older_than(query.time_ns[at], sent_ns[at], SLOW_LIMITS.pa_s)

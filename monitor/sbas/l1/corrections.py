"""Applies an L1 broadcast: corrected orbits and clocks, the ionosphere, and σ_flt with its δUDRE.

The bounds are those of ICAO Annex 10 vol. I, appendix B, 3.5.5.6.2 and 3.5.5.6.3.
"""

import numpy as np

from monitor.gnss import atmosphere, gpstime
from monitor.gnss.constants import SPEED_OF_LIGHT_M_S
from monitor.gnss.ephemeris import EphemerisStore
from monitor.gnss.records import Observations
from monitor.gnss.signals import is_gps
from monitor.gnss.table import Array, Bools, Floats, Ints
from monitor.reasons import Reason
from monitor.sbas import covariance
from monitor.sbas.geo import Columns, Corrections, Rays
from monitor.sbas.indices import SIGMA_UDRE_M, SLOW_LIMITS, URA_DO_NOT_RANGE, Mode
from monitor.sbas.l1.broadcast import L1Broadcast
from monitor.sbas.lookup import Query, older_than
from monitor.sbas.messages import Degradation, LongTermCorrections, geo_orbit

#: In non-precision approach this stands in for all degradation while no MT10 is live.
WITHOUT_MT10_M = 8.0
#: In non-precision approach this is σ_flt of a satellite that lacks its MT28.
WITHOUT_MT28_M = 60.0
#: The terms of MT10 that have no stand-in. Taking them as zero would lower a bound.
_LASTING = ("c_iono_step_m", "i_iono_s", "c_iono_ramp_m_s", "rss_iono", "c_covariance")
#: These are the sources of δUDRE, in the type of their column.
_NO_MT, _MT27, _MT28 = np.array([0, 27, 28], np.int16)


def live_degradation(broadcast: L1Broadcast, query: Query) -> tuple[Degradation, Bools]:
    """Returns MT10 for each epoch, and for each row whether none is live.

    Where none is live it is all zero, but a cautious user keeps the last one's `_LASTING` terms.
    """
    held = broadcast.degradation
    index = held.latest(0, query.epoch_ns)
    sent_ns = held.rows.time_ns[index]
    stale = older_than(query.epoch_ns, sent_ns, SLOW_LIMITS.timeout_s(query.mode))
    if query.mode is Mode.PA and stale.any():
        reasons = Reason.NO_MT10, Reason.MT10_TIMED_OUT
        query.refuse_stale(stale[query.epoch], sent_ns[query.epoch], SLOW_LIMITS, *reasons)
    live = held.rows[index * ~stale]
    if query.settings.cautious and query.mode is Mode.NPA and stale.any():
        live = live.with_columns(**{name: getattr(held.rows, name)[index] for name in _LASTING})
    return live, stale[query.epoch]


def _eps_with_rates_m(since_s: Floats, lsb_m: Floats, rate_m_s: Floats, span_s: Floats) -> Floats:
    outside_s = np.maximum(-since_s, since_s - span_s)
    return np.where(outside_s < 0, 0, lsb_m + rate_m_s * outside_s)


def eps_ltc_m(
    corrections: LongTermCorrections, transmit_ns: Ints, query: Query, degradation: Degradation
) -> Floats:
    """`degradation` has a row for each epoch."""
    epoch = query.epoch
    age_s = gpstime.seconds(query.time_ns - corrections.time_ns)
    steps = np.floor(age_s / np.maximum(degradation.i_ltc_v0_s, 1)[epoch])
    with_rates_m = _eps_with_rates_m(
        gpstime.seconds(transmit_ns - corrections.t0_ns),
        degradation.c_ltc_lsb_m[epoch],
        degradation.c_ltc_v1_m_s[epoch],
        degradation.i_ltc_v1_s[epoch],
    )
    return np.where(corrections.has_rates, with_rates_m, degradation.c_ltc_v0_m[epoch] * steps)


class L1Corrections(Corrections):
    def __init__(
        self, broadcast: L1Broadcast, query: Query, rows: Observations, store: EphemerisStore
    ) -> None:
        super().__init__(broadcast, query, rows, store)
        self._broadcast = broadcast
        self._mt10, self._without_mt10 = live_degradation(broadcast, query)
        held = broadcast.fast.live(query, broadcast.masks, self._run_start_ns) * self._heard
        b_rrc_m = self._mt10.b_rrc_m[query.epoch]
        self._fast = fast = broadcast.fast.terms(held, query, broadcast.fast_degradation, b_rrc_m)

        from_gps = is_gps(query.sat)
        self._correct_gps(rows, from_gps)
        ranging = (query.sat == broadcast.geo) & query.settings.geo_ranging
        query.refusals.add(~from_gps & ~ranging, Reason.GEO_RANGING_OFF)
        if ranging.any():
            self._add_geo(rows, ranging)
        self.range_terms_m = [fast.prc_m, fast.rrc_term_m, self._clock_m]

    def _correct_gps(self, rows: Observations, from_gps: Bools) -> None:
        query, sets, long_term = self._query, self._store.sets, self._broadcast.long_term
        query.refusals.add(from_gps & (rows.ephemeris == 0), Reason.NO_EPHEMERIS)
        held, ephemeris = long_term.choose(query, from_gps, self._store)
        sent, orbit = long_term.by_sat.rows[held], self._store.orbits(rows, ephemeris)
        since_s = gpstime.seconds(rows.transmit_ns - sent.t0_ns)
        offset_m = sent.position_m + sent.velocity_m_s * since_s[:, None]
        offset_s = sent.af0_s + sent.af1_s_s * since_s
        blank = np.where(held > 0, 1.0, np.nan)

        self.position_m = orbit.position_m + offset_m
        self._clock_m = SPEED_OF_LIGHT_M_S * (orbit.clock_s + offset_s) * blank
        self.group_delay_m = SPEED_OF_LIGHT_M_S * sets.tgd_s[ephemeris]
        self._eps_ltc_m = eps_ltc_m(sent, rows.transmit_ns, query, self._mt10) * blank
        #: This marks the rows whose slow data is past its time-out for precision approach.
        self._aged = older_than(query.time_ns, sent.time_ns, SLOW_LIMITS.pa_s)
        self.columns = {
            "gps_unhealthy": (sets.health[ephemeris] | sets.health[rows.ephemeris]) != 0,
            "udrei": self._fast.udrei,
            "iode": np.where(held > 0, sent.iode, -1),
            "fast_prc_m": self._fast.prc_m,
            "fast_rrc_term_m": self._fast.rrc_term_m,
            "ltc_position_m": offset_m * blank[:, None],
            "ltc_clock_m": SPEED_OF_LIGHT_M_S * offset_s * blank,
        }

    def _add_geo(self, rows: Observations, ranging: Bools) -> None:
        query, navigation = self._query, self._broadcast.geo_navigation
        held = navigation.latest(0, query.epoch_ns)[query.epoch]
        sent_ns = navigation.rows.time_ns[held]
        stale = query.timed_out(sent_ns, SLOW_LIMITS)
        reasons = Reason.NO_MT9, Reason.MT9_TIMED_OUT
        query.refuse_stale(stale & ranging, sent_ns, SLOW_LIMITS, *reasons)
        barred = navigation.rows.ura_index[held] == URA_DO_NOT_RANGE
        query.refusals.add(ranging & ~stale & barred, Reason.GEO_URA_15)

        at = np.flatnonzero(ranging & ~stale)
        sets, mt10 = navigation.rows[held[at]], self._mt10[query.epoch[at]]
        self.position_m[at], clock_s = geo_orbit(sets, rows.transmit_ns[at])
        self._clock_m[at] = SPEED_OF_LIGHT_M_S * clock_s
        since_s = gpstime.seconds(rows.transmit_ns[at] - sets.t0_ns)
        terms = mt10.c_geo_lsb_m, mt10.c_geo_v_m_s, mt10.i_geo_s
        self._eps_ltc_m[at] = _eps_with_rates_m(since_s, *terms)
        aged = older_than(query.time_ns[at], sent_ns[at], SLOW_LIMITS.pa_s)
        self._aged[at] = aged & query.settings.cautious  # the rule asks for no ε_er on an old MT9

    def bounds(self, rays: Rays) -> tuple[Columns, Floats]:
        fast, epoch = self._fast, self._query.epoch
        delta, source_mt, without_mt28 = self._delta_udre(rays)
        aged = (self._aged | fast.past_precision_timeout) & (self._query.mode is Mode.NPA)
        eps_m = {"eps_fc_m": fast.eps_fc_m, "eps_rrc_m": fast.eps_rrc_m}
        eps_m |= {"eps_ltc_m": self._eps_ltc_m, "eps_er_m": self._mt10.c_er_m[epoch] * aged}

        # MT10 says whether the degradation adds to σ_UDRE · δUDRE, or to its square.
        rss = self._mt10.rss_udre[epoch]
        linear_m = np.where(self._without_mt10, WITHOUT_MT10_M, sum(eps_m.values()) * ~rss)
        square_m2 = sum(each * each for each in eps_m.values()) * rss
        udre_m = SIGMA_UDRE_M[fast.udrei]  # -1 gives NaN
        udre_m, linear_m, square_m2 = map(rays.spread, (udre_m, linear_m, square_m2))
        least_m = WITHOUT_MT28_M * without_mt28
        flt_m, unscaled_m = (
            np.maximum(np.sqrt((udre_m * factor + linear_m) ** 2 + square_m2), least_m)
            for factor in (delta, np.minimum(delta, 1))
        )
        parts = {"sigma_udre_m": udre_m, "delta_udre": delta, "delta_udre_source_mt": source_mt}
        return {"sigma_flt_m": flt_m, **parts, **rays.spread_columns(eps_m)}, unscaled_m

    def _delta_udre(self, rays: Rays) -> tuple[Floats, Array, Bools | bool]:
        """Returns δUDRE, the type of message that gave it, and the rays that lack their MT28.

        It is the larger value if a GEO sends both MT27 and MT28, and 1 if it sends neither.
        """
        broadcast, query, cautious = self._broadcast, self._query, self._query.settings.cautious
        epoch, precision = rays.epoch, query.mode is Mode.PA
        regional, whole = broadcast.regions.at(rays.epoch_ns, rays.users, cautious)
        value, source = regional[epoch], np.where(np.isnan(regional), _NO_MT, _MT27)[epoch]
        sends_mt27 = rays.epoch_ns >= broadcast.sends_mt27_ns
        if precision or cautious:
            rays.refusals.add((sends_mt27 & ~whole)[epoch], Reason.MT27_INCOMPLETE)

        sends_mt28 = rays.epoch_ns >= broadcast.sends_mt28_ns
        once_heard, just_heard = broadcast.full_cycle.heard(rays.epoch_ns)
        if cautious:
            known = sends_mt27 | once_heard | sends_mt28
            rays.refusals.add(~known[epoch], Reason.DELTA_UDRE_UNKNOWN)
        if not sends_mt28.any():
            return np.where(source == _NO_MT, 1.0, value), source, False

        held, rows = broadcast.covariances.held(query), broadcast.covariances.rows
        sent_ns = rows.time_ns[held]
        stale = query.timed_out(sent_ns, SLOW_LIMITS)
        eps_c = self._mt10.c_covariance[query.epoch] * rows.scale[held]
        eps_c, held, live = map(rays.spread, (eps_c, held, ~stale))
        from_mt28 = covariance.delta_udre(rays.direction_ecef, rows.factor, eps_c, held)
        wins = live & ~(value > from_mt28)
        value, source = np.where(wins, from_mt28, value), np.where(wins, _MT28, source)
        value[source == _NO_MT] = 1
        lacking = stale & (query.time_ns >= broadcast.sends_mt28_ns)
        if precision:
            query.refuse_stale(lacking, sent_ns, SLOW_LIMITS, Reason.NO_MT28, Reason.MT28_TIMED_OUT)
            return value, source, False

        # The rule gives 60 m while another satellite has an MT28. If none has, they may only have
        # been missed, unless every frame of the last cycle was heard.
        expected = np.bincount(epoch, live, len(rays.epoch_ns)) > 0
        if cautious:
            expected |= ~just_heard
            self._aged |= ~stale & older_than(query.time_ns, sent_ns, SLOW_LIMITS.pa_s)
        else:  # the bench lets a device that has just started collect one round of them
            expected &= older_than(rays.epoch_ns, broadcast.sends_mt28_ns, SLOW_LIMITS.update_s)
        return value, source, rays.spread(lacking) & expected[epoch]

    def ionosphere(self, rays: Rays, direction_enu: Floats) -> Columns:
        """Where the grid does not serve, NPA takes the GPS model."""
        query, users = self._query, rays.users[rays.epoch]
        pierce, moment = atmosphere.pierce_points(users, direction_enu), rays.spread(query.epoch)
        grid = self._broadcast.grid.terms(pierce, query.epoch_ns, moment, self._mt10)
        if query.mode is Mode.PA:
            rays.refusals.merge(grid.reason)
        else:
            at = np.flatnonzero(grid.reason != Reason.NONE)
            time_ns = query.epoch_ns[moment[at]]
            delay_m, sigmas_m = atmosphere.broadcast_ionosphere(
                users[at], direction_enu[at], time_ns, *self._store.klobuchar(time_ns)
            )
            choose = np.max if query.settings.cautious else np.min
            grid.slant_m[at], grid.sigma_uire_m[at] = delay_m, choose(sigmas_m, axis=0)
        place = {"ipp_lat_deg": pierce.lat_deg, "ipp_lon_deg": pierce.lon_deg}
        return {**place, "iono_slant_m": grid.slant_m, "sigma_uire_m": grid.sigma_uire_m}

"""Applies an L1 broadcast: corrected orbits and clocks, the ionosphere, and σ_flt with its δUDRE.

The bounds are those of ICAO Annex 10 vol. I, appendix B, 3.5.5.6.2 and 3.5.5.6.3.
"""

from typing import Any, NamedTuple

import numpy as np

from monitor.gnss import atmosphere, gpstime
from monitor.gnss.atmosphere import PiercePoints
from monitor.gnss.constants import SPEED_OF_LIGHT_M_S
from monitor.gnss.ephemeris import EphemerisStore
from monitor.gnss.gpstime import SECOND_NS
from monitor.gnss.records import Observations
from monitor.gnss.signals import is_gps
from monitor.gnss.table import Array, Bools, Floats, Ints
from monitor.kernels import also_in_kernels, kernel
from monitor.reasons import Reason, Refusals
from monitor.sbas.covariance import stretched
from monitor.sbas.geo import Columns, Corrections, Rays
from monitor.sbas.indices import SIGMA_UDRE_M, SLOW_LIMITS, URA_DO_NOT_RANGE, Mode
from monitor.sbas.l1.broadcast import L1Broadcast
from monitor.sbas.lookup import Query, older_than
from monitor.sbas.messages import geo_orbit

#: In non-precision approach this stands in for all degradation while no MT10 is live.
WITHOUT_MT10_M = 8.0
#: In non-precision approach this is σ_flt of a satellite that lacks its MT28.
WITHOUT_MT28_M = 60.0
#: The terms of MT10 that have no stand-in. Taking them as zero would lower a bound.
_LASTING = ["c_iono_step_m", "i_iono_s", "c_iono_ramp_m_s", "rss_iono", "c_covariance"]


class LiveDegradation(NamedTuple):
    records: Array  # of MT10
    row: Ints  # by epoch
    lacking: Bools  # by epoch: none is live

    def term(self, name: str, epoch: Ints) -> Array:
        return self.records[name][self.row][epoch]


def live_degradation(broadcast: L1Broadcast, query: Query) -> LiveDegradation:
    """Finds the MT10 of each epoch.

    Where none is live it is all zero, but a cautious user keeps the last one's `_LASTING` terms.
    """
    held = broadcast.degradation
    records, index = held.records, held.latest(0, query.epoch_ns)
    sent_ns = held.rows.time_ns[index]
    stale = older_than(query.epoch_ns, sent_ns, SLOW_LIMITS.timeout_s(query.mode))
    if query.mode is Mode.PA and stale.any():
        reasons = Reason.NO_MT10, Reason.MT10_TIMED_OUT
        query.refuse_stale(stale[query.epoch], sent_ns[query.epoch], SLOW_LIMITS, *reasons)
    if query.settings.cautious and query.mode is Mode.NPA and stale.any():
        both = np.zeros(2 * len(records), records.dtype)
        both[: len(records)], both[len(records) :][_LASTING] = records, records[_LASTING]
        return LiveDegradation(both, index + len(records) * stale, stale)
    return LiveDegradation(records, index * ~stale, stale)


@also_in_kernels
def _eps_with_rates_m(since_s: Any, lsb_m: Any, rate_m_s: Any, span_s: Any) -> Any:
    outside_s = np.maximum(-since_s, since_s - span_s)
    return lsb_m * (outside_s >= 0) + rate_m_s * np.maximum(outside_s, 0.0)


class _SlowTerms(NamedTuple):
    """Holds what the long-term corrections, or MT9 for the GEO, make of each row."""

    position_m: Floats
    clock_m: Floats
    offset_m: Floats
    clock_offset_m: Floats
    eps_ltc_m: Floats
    iode: Array
    #: This marks the rows whose slow data is past its time-out for precision approach.
    aged: Bools


@kernel(nogil=True, error_model="numpy")
def _apply_long_term(
    corrections: Array,
    held: Ints,
    mt10s: Array,
    mt10_row: Ints,
    when: tuple[Ints, Ints, Ints],
    precision_timeout_s: int,
    terms: _SlowTerms,
) -> None:
    """`terms` comes with the broadcast orbits, and their clocks in seconds."""
    epoch, time_ns, transmit_ns = when
    position_m, clock_m, offset_m, clock_offset_m, eps_ltc_m, iode, aged = terms
    for at in range(len(held)):
        sent, mt10 = corrections[held[at]], mt10s[mt10_row[epoch[at]]]
        since_s = (transmit_ns[at] - sent.t0_ns) / SECOND_NS
        blank, iode[at] = (1.0, sent.iode) if held[at] else (np.nan, -1)
        for axis in range(3):
            moved_m = sent.position_m[axis] + sent.velocity_m_s[axis] * since_s
            position_m[at, axis] += moved_m
            offset_m[at, axis] = moved_m * blank
        offset_s = sent.af0_s + sent.af1_s_s * since_s
        clock_m[at] = SPEED_OF_LIGHT_M_S * (clock_m[at] + offset_s) * blank
        clock_offset_m[at] = SPEED_OF_LIGHT_M_S * offset_s * blank
        if sent.has_rates:
            eps_m = _eps_with_rates_m(since_s, mt10.c_ltc_lsb_m, mt10.c_ltc_v1_m_s, mt10.i_ltc_v1_s)
        else:
            age_s = (time_ns[at] - sent.time_ns) / SECOND_NS
            eps_m = mt10.c_ltc_v0_m * np.floor(age_s / max(mt10.i_ltc_v0_s, 1.0))
        eps_ltc_m[at] = eps_m * blank
        aged[at] = older_than(time_ns[at], sent.time_ns, precision_timeout_s)


class _Factors(NamedTuple):
    """Holds what gives δUDRE."""

    regional: Floats  # by the user's epoch: the value of MT27, or NaN
    expects_mt28: Bools  # by the user's epoch
    mt28s: Array  # its records
    mt28_row: Ints  # by row of the query: the live one, or 0
    lacks_mt28: Bools  # by row of the query


class _Bounds(NamedTuple):
    """All but the last are columns of `SatelliteResults`."""

    sigma_flt_m: Floats
    sigma_udre_m: Floats
    delta_udre: Floats
    eps_fc_m: Floats
    eps_rrc_m: Floats
    eps_ltc_m: Floats
    eps_er_m: Floats
    delta_udre_source_mt: Array
    unscaled_flt_m: Floats


also_in_kernels(stretched)  # its own module does without numba


@kernel(nogil=True, error_model="numpy")
def _bound(
    by_ray: tuple[Ints, Ints, Floats],
    by_row: tuple[Ints, Floats, Floats, Floats, Floats, Bools],
    mt10: LiveDegradation,
    factors: _Factors,
    stand_ins_m: tuple[float, float],
    bounds: _Bounds,
) -> None:
    """δUDRE is the larger value if a GEO sends both MT27 and MT28, and 1 if it sends neither."""
    rows, users, direction = by_ray
    epoch, sigma_udre_m, eps_fc_m, eps_rrc_m, eps_ltc_m, aged = by_row
    mt10s, mt10_row, lacks_mt10 = mt10
    regional, expects_mt28, mt28s, mt28_row, lacks_mt28 = factors
    without_mt10_m, without_mt28_m = stand_ins_m
    flt, udre, deltas, fc, rrc, ltc, er, sources, unscaled = bounds
    for ray in range(len(rows)):
        row, user = rows[ray], users[ray]
        own = mt10s[mt10_row[epoch[row]]]
        delta, source = (1.0, 0) if np.isnan(regional[user]) else (regional[user], 27)
        if mt28_row[row]:
            mt28 = mt28s[mt28_row[row]]
            value = stretched(mt28.factor, direction[ray, 0], direction[ray, 1], direction[ray, 2])
            value += own.c_covariance * mt28.scale
            if not regional[user] > value:
                delta, source = value, 28
        deltas[ray], sources[ray] = delta, source

        eps_m = eps_fc_m[row], eps_rrc_m[row], eps_ltc_m[row], own.c_er_m * aged[row]
        fc[ray], rrc[ray], ltc[ray], er[ray] = eps_m
        # MT10 says whether the degradation adds to σ_UDRE · δUDRE, or to its square.
        linear_m = (eps_m[0] + eps_m[1] + eps_m[2] + eps_m[3]) * (not own.rss_udre)
        linear_m = without_mt10_m if lacks_mt10[epoch[row]] else linear_m
        square_m2 = (eps_m[0] ** 2 + eps_m[1] ** 2 + eps_m[2] ** 2 + eps_m[3] ** 2) * own.rss_udre
        least_m = without_mt28_m * (lacks_mt28[row] and expects_mt28[user])
        udre[ray] = udre_m = sigma_udre_m[row]
        flt[ray] = np.maximum(np.sqrt((udre_m * delta + linear_m) ** 2 + square_m2), least_m)
        plain_m = udre_m * np.minimum(delta, 1.0) + linear_m
        unscaled[ray] = np.maximum(np.sqrt(plain_m**2 + square_m2), least_m)


class L1Corrections(Corrections):
    def __init__(
        self, broadcast: L1Broadcast, query: Query, rows: Observations, store: EphemerisStore
    ) -> None:
        super().__init__(broadcast, query, rows, store)
        self._broadcast = broadcast
        self._mt10 = live_degradation(broadcast, query)
        held = broadcast.fast.live(query, broadcast.masks, self._run_start_ns) * self._heard
        b_rrc_m = self._mt10.term("b_rrc_m", query.epoch)
        self._fast = fast = broadcast.fast.terms(held, query, broadcast.fast_degradation, b_rrc_m)

        from_gps = is_gps(query.sat)
        self._correct_gps(rows, from_gps)
        ranging = (query.sat == broadcast.geo) & query.settings.geo_ranging
        query.refusals.add(~from_gps & ~ranging, Reason.GEO_RANGING_OFF)
        if len(at := np.flatnonzero(ranging)):
            self._add_geo(rows, at)
        self.range_terms_m = [fast.prc_m, fast.rrc_term_m, self._slow.clock_m]

    def _correct_gps(self, rows: Observations, from_gps: Bools) -> None:
        query, sets, long_term = self._query, self._store.sets, self._broadcast.long_term
        query.refusals.add(from_gps & (rows.ephemeris == 0), Reason.NO_EPHEMERIS)
        held, ephemeris = long_term.choose(query, from_gps, self._store)
        count, mt10 = len(held), self._mt10
        orbit, iode = self._store.orbits(rows, ephemeris), np.empty(count, np.int16)
        offsets = np.empty((count, 3)), np.empty(count), np.empty(count)
        self._slow = slow = _SlowTerms(*orbit, *offsets, iode, np.empty(count, bool))
        when, sent = (query.epoch, query.time_ns, rows.transmit_ns), long_term.by_sat.records
        _apply_long_term(sent, held, mt10.records, mt10.row, when, SLOW_LIMITS.pa_s, slow)
        self.position_m = slow.position_m
        self.group_delay_m = (SPEED_OF_LIGHT_M_S * sets.tgd_s)[ephemeris]
        unhealthy = sets.health != 0
        self.columns = {
            "gps_unhealthy": unhealthy[ephemeris] | unhealthy[rows.ephemeris],
            "udrei": self._fast.udrei,
            "iode": slow.iode,
            "fast_prc_m": self._fast.prc_m,
            "fast_rrc_term_m": self._fast.rrc_term_m,
            "ltc_position_m": slow.offset_m,
            "ltc_clock_m": slow.clock_offset_m,
        }

    def _add_geo(self, rows: Observations, at: Ints) -> None:
        navigation, slow = self._broadcast.geo_navigation, self._slow
        with self._query.narrowed(at) as query:
            held = navigation.latest(0, query.time_ns)
            sent_ns = navigation.rows.time_ns[held]
            stale = query.timed_out(sent_ns, SLOW_LIMITS)
            query.refuse_stale(stale, sent_ns, SLOW_LIMITS, Reason.NO_MT9, Reason.MT9_TIMED_OUT)
            barred = navigation.rows.ura_index[held] == URA_DO_NOT_RANGE
            query.refusals.add(~stale & barred, Reason.GEO_URA_15)

        at, sets, epoch = at[~stale], navigation.rows[held[~stale]], query.epoch[~stale]
        slow.position_m[at], clock_s = geo_orbit(sets, transmit_ns := rows.transmit_ns[at])
        slow.clock_m[at] = SPEED_OF_LIGHT_M_S * clock_s
        terms = (self._mt10.term(name, epoch) for name in ("c_geo_lsb_m", "c_geo_v_m_s", "i_geo_s"))
        slow.eps_ltc_m[at] = _eps_with_rates_m(gpstime.seconds(transmit_ns - sets.t0_ns), *terms)
        aged = older_than(query.epoch_ns[epoch], sets.time_ns, SLOW_LIMITS.pa_s)
        slow.aged[at] = aged & query.settings.cautious  # the rule asks for no ε_er on an old MT9

    def bounds(self, rays: Rays) -> tuple[Columns, Floats]:
        query, fast, slow, factors = self._query, self._fast, self._slow, self._delta_udre(rays)
        aged = (slow.aged | fast.past_precision_timeout) & (query.mode is Mode.NPA)
        udre_m, count = SIGMA_UDRE_M.take(fast.udrei), len(rays.epoch)  # -1 gives NaN
        by_row = query.epoch, udre_m, fast.eps_fc_m, fast.eps_rrc_m, slow.eps_ltc_m, aged
        row = np.arange(count) if rays.row is None else rays.row
        by_ray = row, rays.epoch, np.ascontiguousarray(rays.direction_ecef)
        out = _Bounds._make([*np.empty((7, count)), np.empty(count, np.int16), np.empty(count)])
        stand_ins_m = float(WITHOUT_MT10_M), float(WITHOUT_MT28_M)
        _bound(by_ray, by_row, self._mt10, factors, stand_ins_m, out)
        columns = out._asdict()
        return columns, columns.pop("unscaled_flt_m")

    def _delta_udre(self, rays: Rays) -> _Factors:
        """Finds the MT27 and MT28 that hold, and refuses the rays whose δUDRE is not known."""
        broadcast, query, cautious = self._broadcast, self._query, self._query.settings.cautious
        precision, epoch_ns = query.mode is Mode.PA, rays.epoch_ns
        regional, whole = broadcast.regions.at(epoch_ns, rays.users, cautious)
        sends_mt27, by_epoch = epoch_ns >= broadcast.sends_mt27_ns, Refusals(len(epoch_ns))
        if precision or cautious:
            by_epoch.add(sends_mt27 & ~whole, Reason.MT27_INCOMPLETE)
        once_heard, just_heard = broadcast.full_cycle.heard(epoch_ns)
        if cautious:
            known = sends_mt27 | once_heard | (epoch_ns >= broadcast.sends_mt28_ns)
            by_epoch.add(~known, Reason.DELTA_UDRE_UNKNOWN)
        if not by_epoch.clear.all():
            rays.refusals.merge(by_epoch.codes[rays.epoch])

        mt28s = broadcast.covariances
        held = mt28s.held(query)
        sent_ns = mt28s.rows.time_ns[held]
        stale = query.timed_out(sent_ns, SLOW_LIMITS)
        lacking = stale & (query.time_ns >= broadcast.sends_mt28_ns)
        expected = np.zeros(len(epoch_ns), bool)
        if precision:
            query.refuse_stale(lacking, sent_ns, SLOW_LIMITS, Reason.NO_MT28, Reason.MT28_TIMED_OUT)
        else:
            # The rule gives 60 m while another satellite has an MT28. If none has, they may only
            # have been missed, unless every frame of the last cycle was heard.
            expected[rays.epoch[rays.spread(~stale)]] = True
            if cautious:
                expected |= ~just_heard
                self._slow.aged[:] |= ~stale & older_than(query.time_ns, sent_ns, SLOW_LIMITS.pa_s)
            else:  # the bench lets a device that has just started collect one round of them
                expected &= older_than(epoch_ns, broadcast.sends_mt28_ns, SLOW_LIMITS.update_s)
        return _Factors(regional, expected, mt28s.records, held * ~stale, lacking)

    def ionospheric_bounds(self, rays: Rays, direction_enu: Floats) -> Columns:
        """Returns σ_UIRE alone, and spares the rays against which the grid could add nothing."""
        at = np.flatnonzero(rays.refusals.codes >= Reason.IGP_DO_NOT_USE)
        sigma_m, own = np.full(len(rays.epoch), np.nan), Refusals(len(at))
        row, ecef = at if rays.row is None else rays.row[at], rays.direction_ecef.take(at, 0)
        some = Rays(rays.users, rays.epoch_ns, rays.epoch[at], ecef, own, row)
        sigma_m[at] = self.ionosphere(some, direction_enu.take(at, 0))["sigma_uire_m"]
        rays.refusals.merge_at(at, own.codes)
        return {"sigma_uire_m": sigma_m}

    def ionosphere(self, rays: Rays, direction_enu: Floats) -> Columns:
        """Where the grid does not serve, NPA takes the GPS model."""
        query, moment = self._query, rays.spread(self._query.epoch)
        pierce = atmosphere.pierce_points(rays.users, direction_enu, rays.epoch)
        grid = self._broadcast.grid.terms(pierce, query.epoch_ns, moment, *self._mt10[:2])
        if query.mode is Mode.PA:
            rays.refusals.merge(grid.reason)
        else:
            at = np.flatnonzero(grid.reason != Reason.NONE)
            time_ns = query.epoch_ns[moment[at]]
            lines = rays.users[rays.epoch[at]], direction_enu.take(at, 0), time_ns
            delay_m, sigmas_m = atmosphere.broadcast_ionosphere(
                *lines, *self._store.klobuchar(time_ns), PiercePoints(*(x[at] for x in pierce))
            )
            choose = np.max if query.settings.cautious else np.min
            grid.slant_m[at], grid.sigma_uire_m[at] = delay_m, choose(sigmas_m, axis=0)
        place = {"ipp_lat_deg": pierce.lat_deg, "ipp_lon_deg": pierce.lon_deg}
        terms = {"iono_slant_m": grid.slant_m, "sigma_uire_m": grid.sigma_uire_m}
        return {**place, **terms, "has_give": grid.reason == Reason.NONE}

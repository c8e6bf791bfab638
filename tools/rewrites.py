"""Defines further defects of `tools/mutants.py`, each as one edit of a function of the engine.

They are the mistakes that an implementer might make in reading the rules. The edit holds while the
device runs. One whose text is no longer in its function raises an error then.
"""

import inspect
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from pkgutil import resolve_name
from types import CodeType, FunctionType
from typing import Any
from unittest.mock import patch

import numba

from tools.slips import Mutant

#: Each function has its defects: a name, the right text and the wrong one.
Rewrites = dict[str, list[tuple[str, str, str]]]


def _nested(code: CodeType) -> Iterator[CodeType]:
    for inner in (each for each in code.co_consts if isinstance(each, CodeType)):
        yield inner
        yield from _nested(inner)


@cache
def _edited(function: FunctionType, right: str, wrong: str) -> CodeType:
    own, module = inspect.getsource(function), inspect.getsource(sys.modules[function.__module__])
    if own.count(right) != 1:
        raise LookupError(f"{function.__qualname__} does not have `{right}` just once.")
    whole = compile(module.replace(own, own.replace(right, wrong)), "<defect>", "exec")
    return next(each for each in _nested(whole) if each.co_qualname == function.__qualname__)


def _plain(target: Any) -> Any:
    return getattr(target, "py_func", target)


@cache
def _kernels(function: FunctionType, _edit: CodeType) -> dict[str, Any]:
    """Returns the kernels of a function's module, to be compiled anew and kept out of the cache."""
    return {
        name: numba.njit(error_model="numpy")(each.py_func)
        for name, each in function.__globals__.items()
        if hasattr(each, "py_func") and each.__module__ == function.__module__
    }


def _rewritten(path: str, name: str, right: str, wrong: str) -> Mutant:
    @contextmanager
    def patched() -> Iterator[None]:
        function = _plain(target := resolve_name(path))
        sound, function.__code__ = function.__code__, _edited(function, right, wrong)
        try:
            with ExitStack() as stack:
                if function is not target:
                    kernels = _kernels(function, function.__code__)
                    stack.enter_context(patch.multiple(function.__module__, **kernels))
                yield
        finally:
            function.__code__ = sound

    return Mutant(name, patched=patched)


_SOUND_SIGMAS = 'root_sum_square(bounds["sigma_flt_m"], sigma_rest_m)'

_ON_L1: Rewrites = {
    "monitor.sbas.l1.fast:_with_integrity": [
        ("MT6 with IODF 3 must match too", "(iodf == IODF_ALERT) | (", "("),
        ("MT6 only with IODF 3", "(newest & (iodf == by_slot.rows.iodf[held]))",
         "(newest & False)"),
        ("MT6's first IODF for all", "integrity.iodf.ravel()", "integrity.iodf[frame, 0]"),
        ("MT6 a slot further on", "integrity.udrei.ravel()", "np.roll(integrity.udrei.ravel(), 1)"),
        (
            "MT6 only for UDREI 14 and 15",
            "np.nonzero(applies)",
            "np.nonzero(applies := applies & (udrei > 13))",
        ),
    ],
    "monitor.sbas.l1.fast:FastHistory.__init__": [
        ("UDREI 14 and 15 erase nothing", ">= indices.UDREI_NOT_MONITORED", "> 15"),
    ],
    "monitor.sbas.l1.fast:FastHistory.terms": [
        ("a range rate within its own I_fc", "degradation.largest_ai", "mt7.ai"),
        ("NPA's I_fc in PA", "fast_timeouts_s(query.mode)", "fast_timeouts_s(Mode.NPA)"),
    ],
    "monitor.sbas.l1.fast:_apply": [
        ("an alert restarts ε_fc", "age_s if alerted", "age_s if False"),
        ("MT6 renews the fast correction", "[latest], timeouts_s", "[update], timeouts_s"),
        ("ε_fc is linear in time", "degraded_s * degraded_s", "degraded_s"),
        ("ε_fc is halved twice", "0.5 * acceleration", "0.25 * acceleration"),
        ("a range rate under MT7's index 0", " * (acceleration > 0)", ""),
        ("a range rate over any interval", "interval_s <= limit_s", "interval_s < np.inf"),
        ("one correction is enough", "        if expired and",
         "        if not has_rate:\n"
         "            has_rate, earlier, eps_rate = True, latest, 0\n"
         "        if expired and"),
        ("ε_rrc does not grow", "eps_rate * rate_age_s", "eps_rate * np.sign(rate_age_s)"),
        ("the range rate takes 6 s", "/ interval_s * rate_age_s", "/ 6 * rate_age_s"),
        ("ε_rrc without a", "acceleration * limit_s / 4 + ", ""),
        ("a missed IODF goes unseen", "% 3 != 1", "% 3 == 0"),
    ],
    "monitor.sbas.l1.fast:FastHistory.live": [
        ("UDREIs outlive lost messages", "sent_ns < run_start_ns", "sent_ns < 0"),
    ],
    "monitor.sbas.lookup:Masks.tie": [
        ("a slot is the PRN", "Ties(member,", "Ties(slot * (member > 0),"),
    ],
    "monitor.sbas.l1.broadcast:LongTermState.choose": [
        (
            "the newest ephemeris whatever the IODE",
            "store.with_iode(query.sat[at], iode,",
            "store.newest(query.sat[at],",
        ),
    ],
    "monitor.sbas.l1.corrections:_apply_long_term": [
        ("no ε_ltc before t0", "_rates_m(since_s,", "_rates_m(max(since_s, 1e-3),"),
        ("no ε_ltc after its interval", "_rates_m(since_s,", "_rates_m(min(since_s, 1e-3),"),
        ("ε_ltc of code 0 for both", "sent.has_rates", "False"),
        ("ε_ltc of code 1 for both", "sent.has_rates", "True"),
        ("the orbit correction subtracted", "+= moved_m", "-= moved_m"),
        ("the clock correction subtracted", "[at] + offset_s", "[at] - offset_s"),
        ("no day roll-over in t - t0", "transmit_ns[at] - sent.t0_ns",
         "transmit_ns[at] % gpstime.DAY_NS - sent.t0_ns % gpstime.DAY_NS"),
    ],
    "monitor.sbas.l1.corrections:L1Corrections._correct_gps": [
        ("no ε_er for a long-term correction", "SLOW_LIMITS.pa_s", "SLOW_LIMITS.npa_s"),
    ],
    "monitor.sbas.l1.corrections:L1Corrections._add_geo": [
        ("no day roll-over in MT9", "geo_orbit(sets, transmit_ns := rows.transmit_ns[at])",
         "geo_orbit(sets.with_columns(t0_ns=sets.t0_ns % gpstime.DAY_NS), "
         "(transmit_ns := rows.transmit_ns[at]) % gpstime.DAY_NS)"),
        ("a GEO degrades as GPS", '"c_geo_lsb_m", "c_geo_v_m_s", "i_geo_s"',
         '"c_ltc_lsb_m", "c_ltc_v1_m_s", "i_ltc_v1_s"'),
    ],
    "monitor.sbas.l1.corrections:_bound": [
        ("RSS_iono for σ_flt", "own = mt10s[mt10_row[epoch[row]]]",
         "own = mt10s[mt10_row[epoch[row]] :][:1].copy()[0]; own.rss_udre = own.rss_iono"),
        ("δUDRE on the variance", "udre_m * delta +", "udre_m * np.sqrt(delta) +"),
        ("the largest ε alone", "eps_m[0] + eps_m[1] + eps_m[2] + eps_m[3]", "max(eps_m)"),
        ("the ε add as squares", "eps_m[0] + eps_m[1] + eps_m[2] + eps_m[3]",
         "np.hypot(np.hypot(eps_m[0], eps_m[1]), np.hypot(eps_m[2], eps_m[3]))"),
        ("ε_c without the scale factor", " * mt28.scale", ""),
    ],
    "monitor.sbas.l1.corrections:L1Corrections.bounds": [
        ("MT28 along the reverse line", "(rays.direction_ecef)", "(-rays.direction_ecef)"),
        ("MT28 in local axes", "(rays.direction_ecef)",
         "(rays.users[rays.epoch].to_local(rays.direction_ecef))"),
    ],
    "monitor.sbas.l1.corrections:L1Corrections._delta_udre": [
        ("no MT28 in NPA", "held * ~stale, lacking", "held * ~stale * precision, lacking"),
        ("no MT27 in NPA", "_Factors(regional,", "_Factors(regional**precision,"),
    ],
    "monitor.sbas.l1.grid:_degraded_variance_m2": [
        ("grid: RSS_UDRE for ε_iono", "mt10.rss_iono", "mt10.rss_udre"),
    ],
    "monitor.sbas.l1.regions:_delta_udre": [
        ("MT27's lowest priority wins", "messages.priority[row]", "-messages.priority[row]"),
    ],
    "monitor.sbas.l1.regions:_contains": [
        ("MT27's other triangle", "(lon2 - lon1)) <=", "(lon2 - lon1)) >="),
    ],
    "monitor.sbas.l1.grid:_interpolate": [
        ("grid: sigmas interpolated",
         "weight * _degraded_variance_m2(sigma_give_m[row], age_ns, mt10)",
         "(np.sqrt(sum_m2) + weight * np.sqrt(_degraded_variance_m2(sigma_give_m[row], age_ns, "
         "mt10))) ** 2 - sum_m2"),
        ("grid: weights squared", "sum_m2 += weight *", "sum_m2 += weight * weight *"),
    ],
    "monitor.sbas.l1.grid:Grid.terms": [
        ("grid: σ_UIRE is vertical", "sigma_uire_m[:] *= pierce.obliquity", "sigma_uire_m[:] *= 1"),
        ("grid: F on the variance", "sigma_uire_m[:] *= pierce.obliquity",
         "sigma_uire_m[:] *= np.sqrt(pierce.obliquity)"),
        ("grid: the delay is vertical", "slant_m[:] *= pierce.obliquity", "slant_m[:] *= 1"),
    ],
    "monitor.sbas.l1.grid:Grid.__init__": [
        ("grid: 'do not use' only leaves a triangle", "self._delays = ",
         "rows.givei[banned] = 15; banned[:] = False; self._delays = "),
    ],
    "monitor.sbas.l1.corrections:L1Corrections.ionosphere": [
        ("NPA: no GPS model", "= delay_m, choose", "= 0 * delay_m, choose"),
        ("NPA: the GPS model added", "= delay_m, choose", "= -delay_m, choose"),
    ],
    "monitor.gnss.atmosphere:klobuchar_sigma_m": [
        ("NPA: τ is vertical", "obliquity * vertical_m", "vertical_m"),
        ("NPA: no fifth of the delay", "delay_m / 5", "0"),
    ],
    "monitor.user.solution:corrected_ranges": [
        ("σ_tropo is vertical", "SIGMA_ZENITH_M * slant", "SIGMA_ZENITH_M + 0 * slant"),
        ("the troposphere is vertical", "[epoch] * slant", "[epoch]"),
        ("the largest σ alone", _SOUND_SIGMAS, 'np.maximum(bounds["sigma_flt_m"], sigma_rest_m)'),
        ("NPA: no fast corrections", "sum(corrections.range_terms_m,",
         "sum(corrections.range_terms_m[2 * (mode is Mode.NPA) :],"),
        ("NPA: no orbit corrections", "lines_of_sight(sent_m,",
         'lines_of_sight(sent_m - (mode is Mode.NPA) * '
         'np.nan_to_num(corrections.columns["ltc_position_m"]),'),
    ],
    "monitor.user.solution:_solution": [
        ("NPA: the position is 20 m off", "position_m * blank[:, None]",
         "(position_m + [0, 0, 20 * (mode is Mode.NPA)]) * blank[:, None]"),
    ],
    "monitor.user.solution:User._in_mode": [
        ("the position without weights", "from_local(fit.offset_m)",
         "from_local(fit_used(sats, geometry.observations.epoch, len(geometry.epochs), "
         "np.ones(len(sats))).offset_m)"),
        ("the position weighted by elevation", "from_local(fit.offset_m)",
         "from_local(fit_used(sats, geometry.observations.epoch, len(geometry.epochs), "
         "sats.sigma_tropo_m).offset_m)"),
        ("weights of 1/σ", "sats.sigma_total_m", "np.sqrt(sats.sigma_total_m)"),
    ],
    "monitor.user.protection_levels:sigma_multipath_m": [
        ("no multipath at low elevation", "0.53", "0"),
        ("no multipath floor", "0.13", "0"),
    ],
    "monitor.user.protection_levels:protection_levels_m": [
        ("HPL from the larger axis", "K_HORIZONTAL_PA * fit.sigma_major_m",
         "K_HORIZONTAL_PA * np.sqrt(np.maximum(fit.covariance_m2[0, 0], fit.covariance_m2[1, 1]))"),
        ("K_V for the HPL", "K_HORIZONTAL_PA *", "K_VERTICAL *"),
    ],
    "monitor.user.smoothing:Smoother.smooth": [
        ("smoothing ignores a slip", "smoothed = Smoothed(",
         "self._code_step_m = 1e9; "
         "rows = rows.with_columns(slip=False, lock_s=1e9, doppler_hz=np.nan); "
         "smoothed = Smoothed("),
    ],
    "monitor.user.geometry:_with_orbits": [
        ("the orbit at the satellite's own time", "gps_clock_polynomial_s(",
         "0 * gps_clock_polynomial_s("),
    ],
    "monitor.sbas.geo:Geo.receive": [
        ("type 0 discards nothing", "self._begin_anew(int(frames.known_ns[row]))", "pass"),
    ],
    "monitor.sbas.geo:Geo._pass_on": [
        ("all GEOs' data in one store", "messages.of_geo(self.prn,",
         "messages.with_tables({n: t.with_columns(geo=self.prn) for n, t in "
         "messages.filled().items() if n != 'receptions'}).of_geo(self.prn,"),
    ],
}  # fmt: skip

_ON_L5: Rewrites = {
    "drivers.sbas.l5:changed_dfreis": [
        ("the first new DFREI for all", "rank * given, axis", "0 * rank, axis"),
        ("DFRECI 2 is 0", "_DFRECI_MEANS[dfreci]", "_DFRECI_MEANS[dfreci * (dfreci != 2)]"),
        ("DFRECI 3 is 0", "_DFRECI_MEANS[dfreci]", "_DFRECI_MEANS[dfreci % 3]"),
    ],
    "drivers.sbas.l5:_integrity_of_type": [
        ("MT36 starts at index 53", "l5.FIRST_INDICES *", "52 *"),
        ("MT36 starts at index 1", "l5.FIRST_INDICES *", "0 *"),
    ],
    "drivers.sbas.l5:_masks": [
        ("the indices skip unknown systems", "members=SAT_OF_SLOT[slots]",
         "members=np.take_along_axis(SAT_OF_SLOT[slots], np.argsort(SAT_OF_SLOT[slots] == 0, 1, "
         "'stable'), 1)"),
    ],
    "drivers.sbas.l5:_reading": [
        ("MT32's slot in seven bits", 'SAT_OF_SLOT[fields["slot"]]',
         'SAT_OF_SLOT[fields["slot"] % 128]'),
    ],
    "drivers.sbas.l5:_geo_shapes": [
        ("no day roll-over in t_e",
         'gpstime.nearest(fields["t_e_s"], frames.time_ns, gpstime.DAY_NS)',
         'frames.time_ns // gpstime.DAY_NS * gpstime.DAY_NS + '
         'gpstime.nanoseconds(fields["t_e_s"])'),
    ],
    "monitor.sbas.l5.broadcast:DfreiHistory.__init__": [
        ("integrity whatever its IODM", "masks.tie(rows.iodm,",
         "masks.tie(0 * rows.iodm + masks.timeline.key[-1],"),
    ],
    "monitor.sbas.l5.broadcast:_dfrei": [
        ("DFREIs outlive lost messages", "stored_ns >= since_ns", "since_ns < NEVER_NS"),
    ],
    "monitor.sbas.l5.broadcast:eps_corr_m": [
        ("δR_CORR for ever", "age_s <= i_corr_s", "True"),
        ("ε_CORR has one step at most", "np.floor(age_s / i_corr_s)", "(age_s >= i_corr_s)"),
    ],
    "monitor.sbas.l5.broadcast:sigma_dfc_m": [
        ("δDFRE leaves ε out under selector 1",
         "(sigma_dfre_m + eps_corr_m + eps_er_m) * delta_dfre",
         "sigma_dfre_m * delta_dfre + eps_corr_m + eps_er_m"),
    ],
    "monitor.sbas.l5.broadcast:DfmcCorrections.__init__": [
        ("the newest ephemeris whatever the IODN",
         "store.with_iodn(query.sat, sent.iodn, query.epoch_ns, query.epoch)", "rows.ephemeris"),
        ("the group delay applied", " + sets.tgd_s[ephemeris]", ""),
        ("no day roll-over in t - t_D", "rows.transmit_ns - sent.t0_ns",
         "rows.transmit_ns % gpstime.DAY_NS - sent.t0_ns % gpstime.DAY_NS"),
        ("δB subtracted", "[clock_m, clock_offset_m]", "[clock_m, -clock_offset_m]"),
    ],
    "monitor.sbas.l5.broadcast:DfmcCorrections._timeout_s": [
        ("NPA's I_VALID in PA", "self._query.mode is Mode.PA", "False"),
        ("I_VALID twice as long in NPA", "* 3 // 2", "* 2"),
    ],
    "monitor.sbas.l5.broadcast:DfmcCorrections._add_geo": [
        ("time-out of MT39 and MT40", "self._timeout_s(mt37.i_valid_geo_s)",
         "self._timeout_s(mt37.i_valid_geo_s) + 3"),
        ("MT32's I_VALID for the GEO", "_timeout_s(mt37.i_valid_geo_s)",
         "_timeout_s(mt37.i_valid_s)"),
        ("the GEO's orbit at its own time", " - ahead_ns", ""),
        ("no ε_ER for the GEO", "self._aged[at] |= ", "self._aged[at] &= ~"),
    ],
    "monitor.sbas.l5.broadcast:DfmcCorrections.bounds": [
        ("GPS's degradation for Galileo", "is_galileo(query.sat) + ", ""),
        ("GPS's degradation for the GEO", "2 * self._of_sbas", "0"),
        ("MT32 along the reverse line", "rays.direction_ecef", "-rays.direction_ecef"),
        ("C_COVARIANCE without the scale factor", " * mt32.scale", ""),
    ],
    "monitor.sbas.l5.geo_ephemeris:paired": [
        ("MT39 and MT40 whatever their IODG", " & (angles.iodg == shapes.iodg)", ""),
    ],
    "monitor.sbas.l5.geo_ephemeris:GeoElements.position_m": [
        ("the GEO's node as for GPS", " + week_rad", ""),
    ],
    "monitor.gnss.ephemeris:galileo_motion_rad_s": [
        ("GPS's gravitational constant for Galileo", "GALILEO_GM_M3_S2", "EARTH_GM_M3_S2"),
    ],
    "monitor.user.ionosphere_free:_combined": [
        ("L1 alone", "L5_FACTOR *", "0 *"),
        ("the factor of L2", "L5_FACTOR *", "1.5457 *"),
    ],
    "monitor.user.ionosphere_free:sigma_air_m": [("σ_air of one frequency", "NOISE_GAIN * ", "")],
    "monitor.user.ionosphere_free:sigma_uire_m": [("no σ_UIRE", "40 /", "0 /")],
    "monitor.user.solution:fit_used": [
        ("one clock for both systems", "CLOCK_OF.take(sats.sat)", "0 * sats.sat"),
    ],
    "monitor.sbas.geo:Geo.receive": [
        ("type 0 discards nothing", "self._begin_anew(int(frames.known_ns[row]))", "pass"),
        ("type 0 is forgotten after 5 s", "ALARM_HOLD_S", "5"),
    ],
    "monitor.sbas.geo:Geo._pass_on": _ON_L1["monitor.sbas.geo:Geo._pass_on"],
    "monitor.sbas.lookup:FrameContinuity.status": [
        ("time-out of the link", "LOST_MESSAGES_S", "7"),
    ],
}  # fmt: skip
_REWRITES = {"l1": _ON_L1, "dfmc": _ON_L5}


def misfits(service: str) -> list[str]:
    """Names the defects whose text is not in their function just once."""
    return [
        name
        for path, own in _REWRITES[service].items()
        for name, right, _ in own
        if inspect.getsource(_plain(resolve_name(path))).count(right) != 1
    ]


def of_service(service: str) -> list[Mutant]:
    table = _REWRITES[service]
    return [_rewritten(function, *each) for function, own in table.items() for each in own]

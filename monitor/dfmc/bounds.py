"""What the L5 broadcast gives for each satellite: a correction, and σ_DFC that bounds its error."""

from typing import NamedTuple

import numpy as np

from monitor import gpstime
from monitor.dfmc import limits
from monitor.dfmc.broadcast import DfmcBroadcast
from monitor.dfmc.edition import UNSETTLED
from monitor.dfmc.integrity import key_of
from monitor.dfmc.limits import expired
from monitor.dfmc.messages import DFREI_DO_NOT_USE, Corrections, Parameters
from monitor.reasons import Reason
from monitor.sbas.covariance import delta_udre
from monitor.sbas.indices import Mode
from monitor.sbas.query import RECALL_S, Query
from monitor.signals import is_galileo
from monitor.table import Array, Bools, Floats, Ints

NO_DFREI = -1


class Held(NamedTuple):
    """By row of a query. Corrections and parameters are blank where they are not live."""

    corrections: Corrections
    corrected: Bools  # both the MT32 and the MT37 are live
    parameters: Parameters
    dfrei: Ints
    linear: Bools  # the degradation adds to σ_DFRE, and not to its square
    past_precision_timeout: Bools


class Bound(NamedTuple):
    sigma_dfre_m: Floats
    delta_dfre: Floats
    eps_corr_m: Floats
    eps_er_m: Floats
    sigma_dfc_m: Floats
    cautious_m: Floats  # σ_DFC with δ_DFRE at most 1


def _refuse_stale(
    query: Query, sent_ns: Ints, limit_s: Array | int, missing: Reason, timed_out: Reason
) -> Bools:
    """Returns the rows that are live."""
    stale = expired(query.time_ns, sent_ns, limit_s)
    forgotten = expired(query.time_ns, sent_ns, limit_s + RECALL_S)
    query.refusals.add(forgotten, missing)
    query.refusals.add(stale & ~forgotten, timed_out)
    return ~stale


def held_data(broadcast: DfmcBroadcast, query: Query, run_start_ns: Ints) -> Held:
    """`run_start_ns` is, by row, since when the GEO has been heard without a break."""
    epoch, mode, time_ns = query.epoch, query.mode, query.time_ns
    _refuse_unmasked(broadcast, query)

    timeline = broadcast.parameters
    row = timeline.latest(0, query.epoch_ns)[epoch]
    limit_s = limits.PARAMETER_LIMITS.timeout_s(mode)
    reasons = Reason.NO_MT37, Reason.MT37_TIMED_OUT
    with_parameters = _refuse_stale(query, timeline.rows.time_ns[row], limit_s, *reasons)
    parameters = timeline.rows[row * with_parameters]

    verdicts = broadcast.edition.at(query.epoch_ns)[epoch]
    query.refusals.add(verdicts.edition == UNSETTLED, Reason.EDITION_UNSETTLED)
    key = key_of(query.sat, np.maximum(verdicts.edition, 0)) * (verdicts.edition != UNSETTLED)

    sent = broadcast.corrections
    row = sent.latest(key, query.epoch_ns, epoch)
    row = row * (sent.rows.time_ns[row] > verdicts.doubt_ns)
    timeout_s = limits.correction_timeout_s(parameters.i_valid_s, mode)
    reasons = Reason.NO_MT32, Reason.MT32_TIMED_OUT
    corrected = _refuse_stale(query, sent.rows.time_ns[row], timeout_s, *reasons) & with_parameters
    corrections = sent.rows[row * corrected]

    since_ns = np.maximum(run_start_ns, verdicts.doubt_ns + 1)
    dfrei, news_ns = _dfrei(broadcast, query, key, since_ns)
    aged = expired(time_ns, news_ns, limits.DFREI_LIMITS.pa_s)
    aged |= expired(time_ns, corrections.time_ns, parameters.i_valid_s)
    aged |= expired(time_ns, parameters.time_ns, limits.PARAMETER_LIMITS.pa_s)
    linear = (parameters.selector * verdicts.edition) > 0
    return Held(corrections, corrected, parameters, dfrei, linear, aged & corrected)


def _refuse_unmasked(broadcast: DfmcBroadcast, query: Query) -> None:
    mask = broadcast.masks.latest(0, query.epoch_ns)[query.epoch]
    sent_ns, limit_s = broadcast.masks.rows.time_ns[mask], limits.MASK_LIMITS.timeout_s(query.mode)
    _refuse_stale(query, sent_ns, limit_s, Reason.NO_MASK, Reason.MASK_TIMED_OUT)
    query.refusals.add(~broadcast.in_mask(mask, query.sat), Reason.NOT_IN_MASK)


def _dfrei(broadcast: DfmcBroadcast, query: Query, key: Ints, since_ns: Ints) -> tuple[Ints, Ints]:
    """The live DFREI, and when it was last confirmed. One stored before `since_ns` is void."""
    history = broadcast.dfreis
    row = history.news.latest(key, query.epoch_ns, query.epoch)
    stored_ns = history.stored_ns[row]
    # A satellite in use has had an MT32, and with it a DFREI, within this time.
    recalled = ~expired(query.time_ns, stored_ns, limits.LONGEST_CORRECTION_S)
    row = row * (recalled & (stored_ns >= since_ns))
    news_ns, limit_s = history.news.rows.time_ns[row], limits.DFREI_LIMITS.timeout_s(query.mode)
    live = _refuse_stale(query, news_ns, limit_s, Reason.NO_DFREI, Reason.DFREI_TIMED_OUT)
    dfrei = np.where(live, history.dfrei[row], NO_DFREI)
    query.refusals.add(dfrei == DFREI_DO_NOT_USE, Reason.DFREI_15_DO_NOT_USE)
    return dfrei, news_ns


def eps_corr_m(
    age_s: Floats, i_corr_s: Array, c_corr_m: Floats, r_corr_m_s: Floats, delta_rcorr: Floats
) -> Floats:
    """The degradation of an MT32 whose first bit left `age_s` ago."""
    share = np.where(age_s <= i_corr_s, delta_rcorr, 1)
    return np.floor(age_s / i_corr_s) * c_corr_m + age_s * r_corr_m_s * share


def sigma_dfc_m(
    sigma_dfre_m: Floats, delta_dfre: Floats, eps_corr_m: Floats, eps_er_m: Floats, linear: Bools
) -> Floats:
    by_squares_m = np.sqrt((sigma_dfre_m * delta_dfre) ** 2 + eps_corr_m**2 + eps_er_m**2)
    return np.where(linear, (sigma_dfre_m + eps_corr_m + eps_er_m) * delta_dfre, by_squares_m)


def bound(held: Held, query: Query, direction_ecef: Floats) -> Bound:
    """NaN where a term is not to be had."""
    corrections, parameters = held.corrections, held.parameters
    blank = np.where(held.corrected, 1.0, np.nan)
    rows, system = np.arange(len(blank)), is_galileo(query.sat).astype(np.int64)
    eps_m = eps_corr_m(
        gpstime.seconds(query.time_ns - corrections.time_ns),
        parameters.i_corr_s[rows, system] * blank,
        parameters.c_corr_m[rows, system],
        parameters.r_corr_m_s[rows, system],
        corrections.delta_rcorr,
    )
    eps_er_m = parameters.c_er_m * (held.past_precision_timeout & (query.mode is Mode.NPA))
    eps_c = parameters.c_covariance * corrections.scale
    delta = delta_udre(direction_ecef, corrections.factor, eps_c) * blank
    indexed = (held.dfrei >= 0) & (held.dfrei < DFREI_DO_NOT_USE)
    sigma_m = np.where(indexed, parameters.sigma_dfre_m[rows, held.dfrei * indexed], np.nan) * blank
    whole_m, cautious_m = (
        sigma_dfc_m(sigma_m, each, eps_m, eps_er_m, held.linear)
        for each in (delta, np.minimum(delta, 1))
    )
    return Bound(sigma_m, delta, eps_m, eps_er_m, whole_m, cautious_m)

"""Fast corrections: UDREIs and alerts, the range rate, and how both degrade with age.

ICAO Annex 10 vol. I, appendix B, 3.5.5.6.2.1 to 3.5.5.6.2.3.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from monitor.gnss import gpstime
from monitor.gnss.gpstime import SECOND_NS
from monitor.gnss.table import Array, Bools, Floats, Ints, column, differs_from_previous, last_where
from monitor.gnss.timeline import Timeline
from monitor.kernels import kernel
from monitor.reasons import Reason
from monitor.sbas import indices
from monitor.sbas.indices import IODF_ALERT, SLOW_LIMITS, UDREI_LIMITS, Mode
from monitor.sbas.lookup import (
    ISSUES,
    BySatellite,
    FrameContinuity,
    Query,
    SatelliteMasks,
    older_than,
)
from monitor.sbas.messages import SLOTS, FastCorrections, FastDegradation, Integrity

#: No fast correction lives longer, whatever MT7 says.
LONGEST_LIFE_S = int(indices.fast_timeouts_s(Mode.NPA).max())
_RATE_LIFE_INTERVALS = 8


@dataclass(frozen=True, eq=False)
class Updates(FastCorrections):
    """Holds each UDREI that applies: from a fast correction, or from an MT6 on top of one."""

    correction_ns: Ints = column(np.int64)  # t_of; earlier than time_ns in the rows of an MT6


class FastTerms(NamedTuple):
    udrei: Array  # -1 where none is live
    prc_m: Floats
    rrc_term_m: Floats
    eps_fc_m: Floats
    eps_rrc_m: Floats
    past_precision_timeout: Bools


class _History(NamedTuple):
    """Holds a row for each of `FastHistory.updates`."""

    sent_ns: Ints
    iodf: Ints
    prc_m: Floats
    correction: Ints  # the row of the correction that the update speaks of
    previous: Ints  # for a correction, the row of the one before


class _Ageing(NamedTuple):
    """Holds what follows from each row of MT7."""

    timeout_s: Ints
    precision_timeout_s: Ints
    rate_limit_s: Ints  # the longest interval over which a rate may be formed
    acceleration_m_s2: Floats
    latency_s: Floats
    rate_life_intervals: int


@kernel(nogil=True, error_model="numpy")
def _apply(
    history: _History,
    ageing: _Ageing,
    time_ns: Ints,
    held: Ints,
    mt7_row: Ints,
    b_rrc_m: Floats,
    terms: FastTerms,
    reasons: Array,
) -> None:
    sent_ns, iodf, prc_m, correction, previous = history
    timeouts_s, precision_timeouts_s, limits_s, accelerations, latencies_s, rate_life = ageing
    _, applied_m, rrc_term_m, eps_fc_m, eps_rrc_m, past_precision_timeout = terms

    def interval_s_of(latest: int, earlier: int) -> float:
        return (sent_ns[latest] - sent_ns[earlier]) / SECOND_NS if earlier > 0 else np.inf

    def nearest_half(latest: int, limit_s: int) -> int:
        """Finds the earlier correction nearest half the limit back. A tie goes to the newer."""
        best, best_off_s, candidate = 0, np.inf, previous[latest]
        while candidate > 0:
            back_s = (sent_ns[latest] - sent_ns[candidate]) / SECOND_NS
            if best > 0 and back_s > limit_s:
                break
            if abs(back_s - limit_s / 2) < best_off_s:
                best, best_off_s = candidate, abs(back_s - limit_s / 2)
            candidate = previous[candidate]
        return best

    for at in range(len(held)):
        now_ns, update, mt7 = time_ns[at], held[at], mt7_row[at]
        latest, limit_s, acceleration = correction[update], limits_s[mt7], accelerations[mt7]
        earlier, alerted = previous[latest], iodf[update] == IODF_ALERT

        interval_s, eps_rate = interval_s_of(latest, earlier), 0.0
        in_alert = iodf[latest] == IODF_ALERT or iodf[earlier] == IODF_ALERT
        if not in_alert and (iodf[latest] - iodf[earlier]) % 3 != 1:
            eps_rate = acceleration * limit_s / 4 + b_rrc_m[at] / interval_s
        # After an MT6 alert, implementations differ: take the alert's form, and the larger ε.
        if (in_alert or alerted) and earlier > 0:
            earlier = nearest_half(latest, limit_s)
            interval_s = interval_s_of(latest, earlier)
            off_s = abs(interval_s - limit_s / 2)
            if off_s > 0:
                eps_rate = max(eps_rate, acceleration * off_s / 2 + b_rrc_m[at] / interval_s)

        age_s = (now_ns - sent_ns[latest]) / SECOND_NS
        expired = older_than(now_ns, sent_ns[latest], timeouts_s[mt7])
        has_rate = interval_s <= limit_s and age_s - 1 <= rate_life * interval_s
        if expired and latest > 0:
            reasons[at] = min(reasons[at], Reason.FAST_CORRECTION_TIMED_OUT.value)
        if not has_rate:
            reasons[at] = min(reasons[at], Reason.NO_RANGE_RATE.value)

        # An MT6 with a matching IODF restarts the degradation; an alert does not.
        degraded_s = age_s if alerted else (now_ns - sent_ns[update]) / SECOND_NS
        degraded_s += latencies_s[mt7]
        blank = 1.0 if latest > 0 and not expired else np.nan
        rate_age_s = age_s * (acceleration > 0) * blank if has_rate else np.nan
        applied_m[at] = prc_m[latest] * blank
        rrc_term_m[at] = (prc_m[latest] - prc_m[earlier]) / interval_s * rate_age_s
        eps_fc_m[at] = 0.5 * acceleration * degraded_s * degraded_s * blank
        eps_rrc_m[at] = eps_rate * rate_age_s
        past_precision_timeout[at] = older_than(now_ns, sent_ns[latest], precision_timeouts_s[mt7])


def _with_integrity(fast: FastCorrections, integrity: Integrity) -> Updates:
    """Returns the fast corrections, and the slots of each MT6 whose IODF matches or is an alert."""
    updates = Updates(**fast.columns(), correction_ns=fast.time_ns)
    if not len(integrity):
        return updates
    by_slot = Timeline(updates, fast.slot * ISSUES + fast.iodp, fast.time_ns)
    frame, slot = np.divmod(np.arange(len(integrity) * SLOTS), SLOTS)
    # The slot's last correction under each IODP. An MT6 speaks of the newest of them.
    issues = np.unique(fast.iodp)[:, None]
    held = by_slot.latest((slot + 1) * ISSUES + issues, integrity.time_ns[frame])
    sent_ns, iodf = by_slot.rows.time_ns[held], integrity.iodf.ravel()
    newest = sent_ns == sent_ns.max(axis=0, initial=gpstime.LONG_AGO_NS)
    applies = (iodf == IODF_ALERT) | (newest & (iodf == by_slot.rows.iodf[held]))
    applies &= ~older_than(integrity.time_ns[frame], sent_ns, LONGEST_LIFE_S)
    # An alert may be meant for any satellite that is still held under an older IODP.
    udrei = np.maximum(integrity.udrei.ravel(), indices.UDREI_NOT_MONITORED * ~newest)
    entry = np.nonzero(applies)[1]
    on_top = by_slot.rows[held[applies]].with_columns(
        time_ns=integrity.time_ns[frame[entry]],
        known_ns=integrity.known_ns[frame[entry]],
        iodf=iodf[entry],
        udrei=udrei[applies],
    )
    both = Updates.join([updates, on_top])
    return both[np.argsort(both.time_ns, kind="stable")]


class FastHistory:
    """Holds each satellite's UDREIs and fast corrections in order, and which of them link up."""

    def __init__(
        self,
        fast: FastCorrections,
        integrity: Integrity,
        masks: SatelliteMasks,
        link: FrameContinuity,
    ) -> None:
        updates = _with_integrity(fast, integrity)
        self.updates = self._sorted(updates, masks)
        rows = self.updates.rows
        frames = fast[differs_from_previous(fast.time_ns)]
        self.newest = Timeline.of_one_key(frames, frames.known_ns)

        self._udrei = np.append(-1, rows.udrei[1:]).astype(np.int16)
        self._correction = last_where(rows.time_ns == rows.correction_ns)
        # UDREI 14 or 15, lost messages and a new mask each erase what came before.
        erases = rows.udrei >= indices.UDREI_NOT_MONITORED
        breaks = ~self.updates.continues | erases | np.roll(erases, 1)
        breaks |= differs_from_previous(masks.edition[self.updates.mask])
        breaks |= differs_from_previous(link.run_start_ns(rows.time_ns))
        first = last_where(breaks)
        self._correction *= (self._correction >= first) & ~erases
        #: The row of each correction points to the one before it, or is 0.
        self._previous = np.roll(self._correction, 1) * ~breaks

    @staticmethod
    def _sorted(updates: Updates, masks: SatelliteMasks) -> BySatellite[Updates]:
        """Sorts by satellite, and drops an MT6 for a slot that the satellite has left."""
        by_sat = BySatellite(updates, masks)
        rows = by_sat.rows
        below = last_where(rows.time_ns == rows.correction_ns)
        stray = (rows.correction_ns != rows.time_ns[below]) | (by_sat.key != by_sat.key[below])
        if not stray.any():
            return by_sat
        kept = rows[np.flatnonzero(~stray)[1:]]
        return BySatellite(kept[np.argsort(kept.time_ns, kind="stable")], masks)

    def terms(
        self, held: Ints, query: Query, degradation: "FastDegradationState", b_rrc_m: Floats
    ) -> FastTerms:
        """Returns the terms of each satellite's newest update, `held` (0 if none is live)."""
        rows, refusals = self.updates.rows, query.refusals
        udrei = self._udrei[held]
        refusals.add(udrei == indices.UDREI_DO_NOT_USE, Reason.UDREI_15_DO_NOT_USE)
        refusals.add(udrei == indices.UDREI_NOT_MONITORED, Reason.UDREI_14_NOT_MONITORED)
        if query.mode is Mode.PA:
            refusals.add(udrei > indices.UDREI_PRECISION_LIMIT, Reason.UDREI_ABOVE_11)

        mt7, timeouts_s = degradation.by_sat.rows, indices.fast_timeouts_s(query.mode)
        ageing = _Ageing(
            timeouts_s[mt7.ai],
            indices.fast_timeouts_s(Mode.PA)[mt7.ai],
            timeouts_s[degradation.largest_ai],
            indices.FAST_DEGRADATION_M_S2[mt7.ai],
            np.append(np.nan, mt7.latency_s[1:]),
            _RATE_LIFE_INTERVALS,
        )
        count = len(held)
        terms = FastTerms._make([udrei, *np.empty((4, count)), np.empty(count, bool)])
        history = _History(rows.time_ns, rows.iodf, rows.prc_m, self._correction, self._previous)
        when = query.time_ns, held, degradation.live(query), b_rrc_m
        _apply(history, ageing, *when, terms, refusals.codes)
        return terms

    def live(self, query: Query, masks: SatelliteMasks, run_start_ns: Ints) -> Ints:
        """Returns each satellite's newest update, or 0 and a refusal if no UDREI is live."""
        held = self.updates.held(query)
        sent_ns = self.updates.rows.time_ns[held]
        stale = query.timed_out(sent_ns, UDREI_LIMITS)
        before_break = sent_ns < run_start_ns
        query.refusals.add(before_break & ~stale, Reason.MESSAGES_LOST)
        if len(at := np.flatnonzero(stale)):
            with query.narrowed(at) as own:
                reasons = Reason.NO_UDREI, Reason.UDREI_TIMED_OUT
                own.refuse_stale(stale[at], sent_ns[at], UDREI_LIMITS, *reasons)
                self._blame_masks(own, masks)
        return held * ~(stale | before_break)

    def _blame_masks(self, query: Query, masks: SatelliteMasks) -> None:
        """Names the mask as the cause where that is why a satellite has no UDREI."""
        mask = masks.newest.latest(0, query.time_ns)
        sent_ns = masks.newest.rows.time_ns[mask]
        no_mask = query.timed_out(sent_ns, masks.limits)
        query.refuse_stale(no_mask, sent_ns, masks.limits, Reason.NO_MASK, Reason.MASK_TIMED_OUT)

        outside = (masks.newest.rows.members[mask] != query.sat[:, None]).all(axis=1)
        query.refusals.add(outside & ~no_mask, Reason.NOT_IN_MASK)

        frames, newest = self.newest.rows, self.newest.latest(0, query.time_ns)
        recent = ~query.timed_out(frames.time_ns[newest], UDREI_LIMITS)
        unmatched = recent & ~masks.live(frames.iodp[newest], query.time_ns)
        query.refusals.add(unmatched, Reason.IODP_MISMATCH)


class FastDegradationState:
    """Holds MT7 by satellite."""

    def __init__(self, rows: FastDegradation, masks: SatelliteMasks) -> None:
        self.by_sat = BySatellite(rows, masks)
        held = self.by_sat.rows
        # The largest indicator in the mask has the shortest time-out, which limits every rate.
        largest = np.zeros(len(held), np.int64)
        ties = masks.tie(rows.iodp, rows.slot, rows.known_ns)
        of_frame = (rows.ai * (ties.member > 0)).reshape(-1, SLOTS).max(axis=1)
        largest[1:] = of_frame[np.searchsorted(rows.time_ns[::SLOTS], held.time_ns[1:])]
        self.largest_ai = largest

    def live(self, query: Query) -> Ints:
        """Returns each satellite's row, or 0 and a refusal if none is live."""
        index, rows = self.by_sat.held(query), self.by_sat.rows
        sent_ns = rows.time_ns[index]
        stale = query.timed_out(sent_ns, SLOW_LIMITS)
        query.refuse_stale(stale, sent_ns, SLOW_LIMITS, Reason.NO_MT7, Reason.MT7_TIMED_OUT)
        return index * ~stale

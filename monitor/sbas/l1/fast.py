"""Fast corrections: UDREIs and alerts, the range rate, and how both degrade with age.

ICAO Annex 10 vol. I, appendix B, 3.5.5.6.2.1 to 3.5.5.6.2.3.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from monitor.gnss import gpstime
from monitor.gnss.table import Bools, Floats, Ints, column, differs_from_previous, last_where
from monitor.gnss.timeline import Timeline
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
    udrei: Ints  # -1 where none is live
    prc_m: Floats
    rrc_term_m: Floats
    eps_fc_m: Floats
    eps_rrc_m: Floats
    past_precision_timeout: Bools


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
        udrei = np.where(held > 0, rows.udrei[held], -1)
        refusals.add(udrei == indices.UDREI_DO_NOT_USE, Reason.UDREI_15_DO_NOT_USE)
        refusals.add(udrei == indices.UDREI_NOT_MONITORED, Reason.UDREI_14_NOT_MONITORED)
        if query.mode is Mode.PA:
            refusals.add(udrei > indices.UDREI_PRECISION_LIMIT, Reason.UDREI_ABOVE_11)

        ai, largest_ai, latency_s = degradation.at(query)
        timeouts_s = indices.fast_timeouts_s(query.mode)
        acceleration = indices.FAST_DEGRADATION_M_S2[ai]
        latest = self._correction[held]
        sent_ns = rows.time_ns[latest]
        expired = older_than(query.time_ns, sent_ns, timeouts_s[ai])
        refusals.add(expired & (latest > 0), Reason.FAST_CORRECTION_TIMED_OUT)

        alerted = rows.iodf[held] == IODF_ALERT
        age_s = gpstime.seconds(query.time_ns - sent_ns)
        interval_s, rate, eps_rate = self._range_rate(
            latest, alerted, timeouts_s[largest_ai], acceleration, b_rrc_m
        )
        has_rate = (interval_s <= timeouts_s[largest_ai]) & (
            age_s - 1 <= _RATE_LIFE_INTERVALS * interval_s
        )
        refusals.add(~has_rate, Reason.NO_RANGE_RATE)

        # An MT6 with a matching IODF restarts the degradation; an alert does not.
        udrei_age_s = gpstime.seconds(query.time_ns - rows.time_ns[held])
        degraded_s = np.where(alerted, age_s, udrei_age_s) + latency_s
        blank = np.where((latest > 0) & ~expired, 1.0, np.nan)
        rate_age_s = np.where(has_rate, age_s * (ai > 0), np.nan) * blank
        return FastTerms(
            udrei=udrei,
            prc_m=rows.prc_m[latest] * blank,
            rrc_term_m=rate * rate_age_s,
            eps_fc_m=0.5 * acceleration * degraded_s * degraded_s * blank,
            eps_rrc_m=eps_rate * rate_age_s,
            past_precision_timeout=older_than(
                query.time_ns, sent_ns, indices.fast_timeouts_s(Mode.PA)[ai]
            ),
        )

    def _interval_s(self, latest: Ints, previous: Ints) -> Floats:
        sent_ns = self.updates.rows.time_ns
        return np.where(previous > 0, gpstime.seconds(sent_ns[latest] - sent_ns[previous]), np.inf)

    def _range_rate(
        self, latest: Ints, alerted: Bools, limit_s: Ints, acceleration: Floats, b_rrc_m: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Returns the interval that the rate is formed over, the rate, and the growth of ε_rrc."""
        rows = self.updates.rows
        previous = self._previous[latest]
        interval_s = self._interval_s(latest, previous)
        iodf, previous_iodf = rows.iodf[latest], rows.iodf[previous]
        in_alert = (iodf == IODF_ALERT) | (previous_iodf == IODF_ALERT)
        skipped = ((iodf - previous_iodf) % 3 != 1) & ~in_alert
        eps_rate = (acceleration * limit_s / 4 + b_rrc_m / interval_s) * skipped

        # After an MT6 alert, implementations differ: take the alert's form, and the larger ε.
        at = np.flatnonzero((in_alert | alerted) & (previous > 0))
        if len(at):
            previous[at] = self._nearest_half(latest[at], limit_s[at])
            interval_s[at] = self._interval_s(latest[at], previous[at])
            off_s = np.abs(interval_s[at] - limit_s[at] / 2)
            alert_rate = (acceleration[at] * off_s / 2 + b_rrc_m[at] / interval_s[at]) * (off_s > 0)
            eps_rate[at] = np.maximum(eps_rate[at], alert_rate)
        return interval_s, (rows.prc_m[latest] - rows.prc_m[previous]) / interval_s, eps_rate

    def _nearest_half(self, latest: Ints, limit_s: Ints) -> Ints:
        """Finds the earlier correction nearest half the limit back. A tie goes to the newer."""
        best = candidate = self._previous[latest]
        while candidate.any():
            candidate = self._previous[candidate]
            interval_s = self._interval_s(latest, candidate)
            candidate = candidate * (interval_s <= limit_s)
            best_off_s = np.abs(self._interval_s(latest, best) - limit_s / 2)
            best = np.where(np.abs(interval_s - limit_s / 2) < best_off_s, candidate, best)
        return best

    def live(self, query: Query, masks: SatelliteMasks, run_start_ns: Ints) -> Ints:
        """Returns each satellite's newest update, or 0 and a refusal if no UDREI is live."""
        held = self.updates.held(query)
        sent_ns = self.updates.rows.time_ns[held]
        stale = query.timed_out(sent_ns, UDREI_LIMITS)
        before_break = sent_ns < run_start_ns
        query.refusals.add(before_break & ~stale, Reason.MESSAGES_LOST)
        if stale.any():
            query.refuse_stale(
                stale, sent_ns, UDREI_LIMITS, Reason.NO_UDREI, Reason.UDREI_TIMED_OUT
            )
            self._blame_masks(stale, query, masks)
        return held * ~(stale | before_break)

    def _blame_masks(self, stale: Bools, query: Query, masks: SatelliteMasks) -> None:
        """Names the mask as the cause where that is why a satellite has no UDREI."""
        mask = masks.newest.latest(0, query.epoch_ns)[query.epoch]
        sent_ns = masks.newest.rows.time_ns[mask]
        no_mask = query.timed_out(sent_ns, masks.limits)
        query.refuse_stale(no_mask, sent_ns, masks.limits, Reason.NO_MASK, Reason.MASK_TIMED_OUT)

        at = np.flatnonzero(stale)
        outside = stale.copy()
        outside[at] = (masks.newest.rows.members[mask[at]] != query.sat[at, None]).all(axis=1)
        query.refusals.add(outside & ~no_mask, Reason.NOT_IN_MASK)

        newest = self.newest.rows[self.newest.latest(0, query.epoch_ns)]
        recent = ~older_than(query.epoch_ns, newest.time_ns, UDREI_LIMITS.timeout_s(query.mode))
        unmatched = recent & ~masks.live(newest.iodp, query.epoch_ns)
        query.refusals.add(stale & unmatched[query.epoch], Reason.IODP_MISMATCH)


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
        self._largest_ai = largest

    def at(self, query: Query) -> tuple[Ints, Ints, Floats]:
        """Returns each satellite's indicator, the largest in its mask, and the latency."""
        index, rows = self.by_sat.held(query), self.by_sat.rows
        sent_ns = rows.time_ns[index]
        stale = query.timed_out(sent_ns, SLOW_LIMITS)
        query.refuse_stale(stale, sent_ns, SLOW_LIMITS, Reason.NO_MT7, Reason.MT7_TIMED_OUT)
        index = index * ~stale
        return (
            rows.ai[index],
            self._largest_ai[index],
            np.where(stale, np.nan, rows.latency_s[index]),
        )

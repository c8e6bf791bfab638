"""All that a user holds from one GEO's L5 signal, and the corrections and σ_DFC that it gives."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from monitor.gnss import gpstime
from monitor.gnss.constants import SPEED_OF_LIGHT_M_S
from monitor.gnss.ephemeris import EphemerisStore
from monitor.gnss.gpstime import NEVER_NS
from monitor.gnss.records import Observations
from monitor.gnss.signals import SAT_LIMIT, is_galileo, is_sbas
from monitor.gnss.table import Array, Bools, Floats, Ints, Table, column, last_where
from monitor.gnss.timeline import Timeline
from monitor.reasons import Reason
from monitor.sbas.covariance import delta_udre
from monitor.sbas.geo import Broadcast, Columns, Corrections, HoldingRule, Rays
from monitor.sbas.indices import Mode
from monitor.sbas.l5.geo_ephemeris import GeoEphemerides, paired
from monitor.sbas.l5.messages import (
    DFREI_DO_NOT_USE,
    DFREI_LIMITS,
    EDITIONS,
    LONGEST_CORRECTION_S,
    MASK_LIMITS,
    PARAMETER_LIMITS,
    RAISE,
    UNSETTLED,
    DfmcMessages,
    EditionFinder,
    GeoShapes,
    IntegrityRows,
    L5Corrections,
    Parameters,
    SlotMasks,
    expired,
    from_reception,
)
from monitor.sbas.log import BroadcastLog, EditionLog, UdreiLog
from monitor.sbas.lookup import RECALL_S, Masks, Query
from monitor.sbas.messages import Messages
from monitor.settings import SbasSettings


@dataclass(frozen=True, eq=False)
class DfreiUpdates(Table):
    time_ns: Ints = column(np.int64)
    known_ns: Ints = column(np.int64)
    key: Ints = column(np.int64)
    dfrei: Ints = column(np.int64)  # or KEEP or RAISE
    with_correction: Bools = column(bool)


def key_of(sat: Array, edition: Ints | int) -> Ints:
    """What is held of a satellite is held apart for each reading of MT32."""
    return sat.astype(np.int64) + SAT_LIMIT * edition


class DfreiHistory:
    """Rows of `updates` and the arrays here go together."""

    def __init__(
        self,
        corrections: L5Corrections,
        mt40: GeoShapes,
        rows: IntegrityRows,
        masks: Masks,
        editions: list[int],
    ) -> None:
        ties = masks.tie(rows.iodm, rows.index, rows.known_ns)
        at = np.flatnonzero(ties.member)
        parts = [
            DfreiUpdates(
                rows.time_ns[at],
                ties.known_ns[at],
                key_of(ties.member[at], edition),
                rows.dfrei[at],
                np.array(False),
            )
            for edition in editions
        ]
        parts += [
            DfreiUpdates(
                mt40.time_ns, mt40.known_ns, key_of(mt40.geo, edition), mt40.dfrei, np.array(True)
            )
            for edition in editions
        ]
        own = key_of(corrections.sat, corrections.edition)
        sent = corrections.time_ns, corrections.known_ns
        updates = DfreiUpdates.join(
            [*parts, DfreiUpdates(*sent, own, corrections.dfrei, np.array(True))]
        )
        updates = updates[np.argsort(updates.time_ns, kind="stable")]
        self.updates = Timeline(updates, updates.key, updates.known_ns)

        held = self.updates.rows
        source = last_where(held.dfrei >= 0)
        source *= self.updates.key[source] == self.updates.key
        #: When the DFREI that a row stores, or refers to, was sent; long ago if there is none.
        self.stored_ns: Ints = held.time_ns[source]
        # A raise leaves the stored value as it is, so repeats do not add up.
        raised = held.dfrei[source] + (held.dfrei == RAISE)
        self.dfrei: Ints = np.minimum(raised, DFREI_DO_NOT_USE)


#: These bits of a health word count: all six of GPS, and Galileo's for E1-B and E5a.
_HEALTH_BITS = 0x3F
#: How far back a row can bear on an epoch, with a margin; a mask does so through other rows.
_MEMORY_S = LONGEST_CORRECTION_S + RECALL_S + 10
#: An MT39 or MT40 does so through its partner, and through the set that it confirms.
_GEO_MEMORY_S = _MEMORY_S + 2 * LONGEST_CORRECTION_S
_TIE_LIMITS = MASK_LIMITS._replace(pa_s=int(from_reception(MASK_LIMITS.pa_s)))
#: A mask or an MT32 can settle the edition, which decides how all MT32s are read.
_BY_EDITION = ("_read", "corrections", "dfreis")


class DfmcBroadcast(Broadcast):
    _messages: DfmcMessages
    RETENTION: ClassVar = {
        "receptions": HoldingRule(_MEMORY_S, ("link",), keeps_last=True),
        "prn_masks": HoldingRule(_MEMORY_S + MASK_LIMITS.npa_s, ("masks", "members", *_BY_EDITION)),
        "corrections": HoldingRule(_MEMORY_S, _BY_EDITION),
        "dfreis": HoldingRule(_MEMORY_S, ("dfreis",)),
        "parameters": HoldingRule(_MEMORY_S, ("parameters",)),
        "geo_angles": HoldingRule(_GEO_MEMORY_S, ("own_orbits",)),
        "geo_shapes": HoldingRule(_GEO_MEMORY_S, ("own_orbits", "dfreis")),
    }

    def __init__(self, geo: int, settings: SbasSettings, before_alarm: Self | None) -> None:
        super().__init__(geo, settings, before_alarm)
        name, self._messages = settings.l5_edition, DfmcMessages()
        self.edition = EditionFinder(None if name == "auto" else EDITIONS.index(name))

    def receive(self, messages: Messages) -> None:
        assert isinstance(messages, DfmcMessages)
        super().receive(messages)
        self.edition.receive(messages.prn_masks, messages.corrections)

    def forget_before(self, time_ns: int) -> None:
        super().forget_before(time_ns)
        self.edition.forget_before(time_ns)

    @cached_property
    def masks(self) -> Timeline[SlotMasks]:
        """Holds the masks in one timeline, whatever their IODM."""
        rows = self._messages.prn_masks
        return Timeline.of_one_key(rows, rows.known_ns)

    @cached_property
    def members(self) -> Bools:
        """Says for each row of `masks` and each satellite whether the mask holds it."""
        members = np.zeros((len(self.masks.rows), SAT_LIMIT), bool)
        np.put_along_axis(members, self.masks.rows.members, True, axis=1)
        return members

    @cached_property
    def parameters(self) -> Timeline[Parameters]:
        rows = self._messages.parameters
        return Timeline.of_one_key(rows, rows.known_ns)

    @cached_property
    def own_orbits(self) -> Timeline[GeoEphemerides]:
        return paired(self.geo, self._messages.geo_angles, self._messages.geo_shapes)

    @property
    def _editions(self) -> list[int]:
        return sorted(set(self.edition.verdicts.edition.tolist()) - {UNSETTLED})

    @cached_property
    def _read(self) -> L5Corrections:
        """Returns the readings that can be asked for."""
        rows = self._messages.corrections
        return rows[np.isin(rows.edition, self._editions) & (rows.sat > 0)]

    @cached_property
    def corrections(self) -> Timeline[L5Corrections]:
        """The keys are those of `key_of`."""
        rows = self._read
        return Timeline(rows, key_of(rows.sat, rows.edition), rows.known_ns)

    @cached_property
    def dfreis(self) -> DfreiHistory:
        """The keys are those of `key_of`."""
        held, masks = self._messages, self._messages.prn_masks
        by_iodm = Masks(masks, masks.iodp, _TIE_LIMITS)
        return DfreiHistory(self._read, held.geo_shapes, held.dfreis, by_iodm, self._editions)

    def log(self, received: Messages, after_ns: int) -> BroadcastLog:
        """The UDREIs of the log are DFREIs."""
        history = self.dfreis
        timeline, rows = history.updates, history.updates.rows

        def dfrei(at: Ints) -> Ints:
            forgotten = expired(rows.time_ns[at], history.stored_ns[at], LONGEST_CORRECTION_S)
            return np.where(forgotten, -1, history.dfrei[at])

        at = timeline.known_after(after_ns)
        known_ns = timeline.known_ns[at]
        in_force = timeline.key[at] // SAT_LIMIT == self.edition.at(known_ns).edition
        at = at[
            in_force & ~expired(known_ns, rows.time_ns[at], DFREI_LIMITS.npa_s) & (dfrei(at) >= 0)
        ]
        recent = timeline.continues[at] & ~expired(rows.time_ns[at], rows.time_ns[at - 1], RECALL_S)
        dfreis = UdreiLog(
            time_ns=rows.time_ns[at],
            known_ns=timeline.known_ns[at],
            geo=np.array(self.geo),
            sat=timeline.key[at] % SAT_LIMIT,
            udrei=dfrei(at),
            previous=np.where(recent, dfrei(at - 1), -1),
            alert=np.array(False),
            with_correction=rows.with_correction[at],
        )
        found = self.edition.verdicts[self.edition.verdicts.known_ns > after_ns]
        editions = EditionLog(found.known_ns, found.known_ns, np.array(self.geo), found.edition)
        return BroadcastLog(udreis=dfreis, editions=editions)


def _refuse_stale(
    query: Query,
    sent_ns: Ints,
    limit_s: Array | int,
    missing: Reason,
    timed_out: Reason,
    needed: Bools | bool = True,
) -> Bools:
    """Returns the rows that need this data, and for which it is live."""
    stale = expired(query.time_ns, sent_ns, limit_s)
    forgotten = expired(query.time_ns, sent_ns, limit_s + RECALL_S)
    query.refusals.add(forgotten & needed, missing)
    query.refusals.add(stale & ~forgotten & needed, timed_out)
    return ~stale & needed


def _dfrei(broadcast: DfmcBroadcast, query: Query, key: Ints, since_ns: Ints) -> tuple[Ints, Ints]:
    """Returns the live DFREI and its last confirmation. One stored before `since_ns` is void."""
    history = broadcast.dfreis
    row = history.updates.latest(key, query.time_ns)
    stored_ns = history.stored_ns[row]
    # A satellite in use has had an MT32 or MT40, and with it a DFREI, within this time.
    recalled = ~expired(query.time_ns, stored_ns, LONGEST_CORRECTION_S)
    row = row * (recalled & (stored_ns >= since_ns))
    confirmed_ns, limit_s = history.updates.rows.time_ns[row], DFREI_LIMITS.timeout_s(query.mode)
    live = _refuse_stale(query, confirmed_ns, limit_s, Reason.NO_DFREI, Reason.DFREI_TIMED_OUT)
    dfrei = np.where(live, history.dfrei[row], -1)
    query.refusals.add(dfrei == DFREI_DO_NOT_USE, Reason.DFREI_15_DO_NOT_USE)
    return dfrei, confirmed_ns


def eps_corr_m(
    age_s: Floats, i_corr_s: Array, c_corr_m: Floats, r_corr_m_s: Floats, delta_rcorr: Floats
) -> Floats:
    """Returns the degradation of an MT32 whose first bit left `age_s` ago."""
    share = np.where(age_s <= i_corr_s, delta_rcorr, 1)
    return np.floor(age_s / i_corr_s) * c_corr_m + age_s * r_corr_m_s * share


def sigma_dfc_m(
    sigma_dfre_m: Floats, delta_dfre: Floats, eps_corr_m: Floats, eps_er_m: Floats, linear: Bools
) -> Floats:
    by_squares_m = np.sqrt((sigma_dfre_m * delta_dfre) ** 2 + eps_corr_m**2 + eps_er_m**2)
    return np.where(linear, (sigma_dfre_m + eps_corr_m + eps_er_m) * delta_dfre, by_squares_m)


class DfmcCorrections(Corrections):
    def __init__(
        self, broadcast: DfmcBroadcast, query: Query, rows: Observations, store: EphemerisStore
    ) -> None:
        super().__init__(broadcast, query, rows, store)
        self._of_sbas = is_sbas(query.sat)
        self._find_live(broadcast)
        sent, sets = self._mt32, store.sets
        named = store.with_iodn(query.sat, sent.iodn, query.epoch_ns, query.epoch)
        query.refusals.add((rows.ephemeris == 0) & ~self._of_sbas, Reason.NO_EPHEMERIS)
        query.refusals.add((named == 0) & ~self._of_sbas, Reason.NO_EPHEMERIS_FOR_IODN)
        ephemeris = named * self._corrected

        orbit, blank = store.orbits(rows, ephemeris), np.where(ephemeris > 0, 1.0, np.nan)
        since_s = gpstime.seconds(rows.transmit_ns - sent.t0_ns) * blank
        offset_m = sent.position_m + sent.velocity_m_s * since_s[:, None]
        clock_offset_m = sent.clock_m + sent.drift_m_s * since_s
        self.position_m = orbit.position_m + np.nan_to_num(offset_m)
        clock_m = SPEED_OF_LIGHT_M_S * (orbit.clock_s + sets.tgd_s[ephemeris])
        self.range_terms_m = [clock_m, clock_offset_m]
        health = sets.health[ephemeris] | sets.health[rows.ephemeris]
        self.columns = {
            "gps_unhealthy": health & _HEALTH_BITS != 0,
            "udrei": self._dfrei,
            "iode": np.where(ephemeris > 0, sent.iodn, -1),
            "ltc_position_m": offset_m,
            "ltc_clock_m": clock_offset_m,
            "delta_udre_source_mt": 32 * self._corrected,
            **dict.fromkeys(("fast_prc_m", "fast_rrc_term_m"), np.nan),
            **dict.fromkeys(("eps_fc_m", "eps_rrc_m"), 0),
        }
        ranging = (query.sat == broadcast.geo) & query.settings.geo_ranging
        query.refusals.add(self._of_sbas & ~ranging, Reason.GEO_RANGING_OFF)
        if ranging.any():
            self._add_geo(broadcast.own_orbits, rows, ranging)

    def _timeout_s(self, i_valid_s: Ints) -> Ints:
        return i_valid_s if self._query.mode is Mode.PA else i_valid_s * 3 // 2

    def _add_geo(self, held: Timeline[GeoEphemerides], rows: Observations, ranging: Bools) -> None:
        """MT39 and MT40 stand for ephemeris and MT32. Caution counts the older one's age."""
        query, mt37, cautious = self._query, self._mt37, self._query.settings.cautious
        row = held.latest(0, query.epoch_ns)[query.epoch]
        sent_ns = (held.rows.older_ns if cautious else held.rows.time_ns)[row]
        reasons = Reason.NO_MT39_40, Reason.MT39_40_TIMED_OUT
        timeout_s = self._timeout_s(mt37.i_valid_geo_s)
        live = _refuse_stale(query, sent_ns, timeout_s, *reasons, ranging) & self._with_mt37
        in_doubt = ~(held.rows.confirmed[row] & mt37.on_gps_time) & cautious
        query.refusals.add(live & in_doubt, Reason.GEO_ORBIT_IN_DOUBT)
        if not len(at := np.flatnonzero(live & ~in_doubt)):
            return
        sets, (clock_m, clock_offset_m) = held.rows[row[at]], self.range_terms_m
        clock_m[at], clock_offset_m[at] = sets.clock_m(rows.transmit_ns[at]), 0
        ahead_ns = gpstime.nanoseconds(clock_m[at] / SPEED_OF_LIGHT_M_S)
        self.position_m[at] = sets.position_m(rows.transmit_ns[at] - ahead_ns)
        self.columns["iode"][at], self.columns["delta_udre_source_mt"][at] = sets.iodg, 40

        bound = self._mt32
        bound.time_ns[at], bound.scale[at], bound.factor[at] = sent_ns[at], sets.scale, sets.factor
        bound.delta_rcorr[at] = sets.delta_rcorr[np.arange(len(at)), self._edition[at]]
        self._corrected[at] = True
        self._aged[at] |= expired(query.time_ns[at], sent_ns[at], mt37.i_valid_geo_s[at])

    def _find_live(self, broadcast: DfmcBroadcast) -> None:
        """Finds each row's MT37, MT32 and DFREI. The first two are blank unless they are live."""
        query, masks, parameters = self._query, broadcast.masks, broadcast.parameters
        epoch, mode, time_ns = query.epoch, query.mode, query.time_ns
        row, limit_s = masks.latest(0, query.epoch_ns)[epoch], MASK_LIMITS.timeout_s(mode)
        reasons = Reason.NO_MASK, Reason.MASK_TIMED_OUT
        _refuse_stale(query, masks.rows.time_ns[row], limit_s, *reasons)
        query.refusals.add(~broadcast.members[row, query.sat], Reason.NOT_IN_MASK)

        row, limit_s = parameters.latest(0, query.epoch_ns)[epoch], PARAMETER_LIMITS.timeout_s(mode)
        reasons = Reason.NO_MT37, Reason.MT37_TIMED_OUT
        with_mt37 = _refuse_stale(query, parameters.rows.time_ns[row], limit_s, *reasons)
        self._mt37 = mt37 = parameters.rows[row * with_mt37]
        self._with_mt37 = with_mt37

        verdicts = broadcast.edition.at(query.epoch_ns)[epoch]
        query.refusals.add(verdicts.edition == UNSETTLED, Reason.EDITION_UNSETTLED)
        self._edition = np.maximum(verdicts.edition, 0)
        key = key_of(query.sat, self._edition) * (verdicts.edition != UNSETTLED)

        sent = broadcast.corrections
        row = sent.latest(key, query.time_ns)
        row = row * (sent.rows.time_ns[row] > verdicts.doubt_ns)
        timeout_s = self._timeout_s(mt37.i_valid_s)
        reasons = Reason.NO_MT32, Reason.MT32_TIMED_OUT
        with_mt32 = _refuse_stale(
            query, sent.rows.time_ns[row], timeout_s, *reasons, ~self._of_sbas
        )
        self._corrected = with_mt32 & with_mt37
        self._mt32 = sent.rows[row * self._corrected]

        since_ns = np.maximum(self._run_start_ns, verdicts.doubt_ns + 1)
        since_ns[~self._heard] = NEVER_NS
        self._dfrei, confirmed_ns = _dfrei(broadcast, query, key, since_ns)
        self._aged = expired(time_ns, confirmed_ns, DFREI_LIMITS.pa_s)
        self._aged |= expired(time_ns, self._mt32.time_ns, mt37.i_valid_s) & ~self._of_sbas
        self._aged |= expired(time_ns, mt37.time_ns, PARAMETER_LIMITS.pa_s)
        #: Where this is set, the degradation adds to σ_DFRE and not to its square.
        self._linear = (mt37.selector * verdicts.edition) > 0

    def bounds(self, rays: Rays) -> tuple[Columns, Floats]:
        query, mt32, mt37, dfrei = self._query, self._mt32, self._mt37, self._dfrei
        blank = np.where(self._corrected, 1.0, np.nan)
        rows, system = np.arange(len(blank)), is_galileo(query.sat) + 2 * self._of_sbas
        eps_m = eps_corr_m(
            gpstime.seconds(query.time_ns - mt32.time_ns),
            mt37.i_corr_s[rows, system] * blank,
            mt37.c_corr_m[rows, system],
            mt37.r_corr_m_s[rows, system],
            mt32.delta_rcorr,
        )
        eps_er_m = mt37.c_er_m * (self._aged & self._corrected & (query.mode is Mode.NPA))
        indexed = (dfrei >= 0) & (dfrei < DFREI_DO_NOT_USE)
        dfre_m = np.where(indexed, mt37.sigma_dfre_m[rows, dfrei * indexed], np.nan) * blank
        eps_c = mt37.c_covariance * mt32.scale * blank
        by_row = rows, eps_c, dfre_m, eps_m, eps_er_m, self._linear
        rows, eps_c, dfre_m, eps_m, eps_er_m, linear = map(rays.spread, by_row)
        delta = delta_udre(rays.direction_ecef, mt32.factor, eps_c, rows)
        dfc_m, unscaled_m = (
            sigma_dfc_m(dfre_m, factor, eps_m, eps_er_m, linear)
            for factor in (delta, np.minimum(delta, 1))
        )
        parts = {"sigma_udre_m": dfre_m, "delta_udre": delta, "eps_ltc_m": eps_m}
        return {"sigma_flt_m": dfc_m, "eps_er_m": eps_er_m, **parts}, unscaled_m

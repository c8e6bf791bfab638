"""One GEO's L5 stream: what a ground segment says, in the messages of the L5 service.

Every sixth second has the DFREIs, and the next one too if the mask is long. The others go round the
mask, MT37 and each satellite's MT32. A GEO that ranges sends MT39 and MT40 half a round apart.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from drivers.sbas import l5 as writer
from drivers.sbas.fields import FieldValues, l5_layouts, with_fields
from drivers.sbas.l1 import Values
from drivers.sbas.l5 import DFRECI_NEW, SAT_OF_SLOT, SLOT_OF_SAT
from firmware_specs.sbas import l5
from firmware_specs.sbas.frame import FRAME_BYTES, sealed
from monitor.gnss.gpstime import SECOND_NS
from monitor.gnss.records import FRAME_RECEPTION_NS, Band, SbasFrames
from monitor.gnss.signals import is_sbas
from monitor.gnss.table import Array, Bools, Ints
from monitor.sbas.indices import SIGMA_UDRE_M
from monitor.sbas.l1.content import T0_STEP_S
from monitor.sbas.l5.messages import DFREI_DO_NOT_USE, DFREI_LIMITS
from monitor.sbas.lookup import ISSUES
from monitor.simulation.ground import GEO_UDREI, Ground

#: MT37. But for C_ER and the end of the table, these are the values that SouthPAN sent in 2025.
PARAMETERS: Values = {
    "i_valid_mt32_s": 240,
    "i_valid_mt39_40_s": 240,
    "c_er_m": 1.0,
    "c_covariance": 0,
    "systems.i_corr_s": 36,
    "systems.c_corr_m": 0.19,
    "systems.r_corr_m_s": 0.001,
    "dfre_steps": [2, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 5, 7, 4, 6],
    "time_reference": 0,
    "degradation_selector": 0,
}
MASK, CORRECTION, CHANGES, INTEGRITY, DEGRADATION, NULL = 31, 32, 34, 35, 37, 63
INTEGRITY_REST, GEO_ANGLES, GEO_SHAPE = 36, 39, 40
#: By type: the indices of the mask that it has an entry for, counted from 0.
_INDICES = {
    CHANGES: slice(l5.INDICES),
    INTEGRITY: slice(l5.FIRST_INDICES),
    INTEGRITY_REST: slice(l5.FIRST_INDICES, l5.INDICES),
}
DFREI_TYPES = INTEGRITY, INTEGRITY_REST
_SIGMA_DFRE_M = l5.sigma_dfre_m(PARAMETERS["dfre_steps"])
#: By UDREI: the first DFREI whose sigma is no smaller.
_DFREI_OF_UDREI = np.searchsorted(_SIGMA_DFRE_M, SIGMA_UDRE_M)
_DFRECI_RAISE, _DFRECI_DO_NOT_USE = 2, 3
_IODM = 0
#: No satellite holds two sets whose issues differ in this bit alone.
_OTHER_IODN = 128


class L5Manner(NamedTuple):
    sats: Ints  # those that are corrected, and the GEO itself if it ranges
    idle_slots: Sequence[int]
    edition: l5.Edition
    under_test: bool
    provider: int

    @property
    def slots(self) -> Ints:
        return np.union1d(SLOT_OF_SAT[self.sats], self.idle_slots).astype(np.int64)


class FieldChange(NamedTuple):
    """Holds values for the fields of one type, which replace those of the ground segment."""

    rows: Bools
    type: int
    values: FieldValues
    sats: Sequence[int] | None  # None: every entry


@dataclass
class L5Plan:
    """Says what is to be sent in some seconds, before it is packed. A fault changes it in place."""

    second: Ints
    sats: Ints  # by index of the mask; 0 for an idle slot
    type: Ints
    sat: Ints  # of an MT32
    dfrei: Ints  # by second and satellite
    changed: Bools  # likewise: an MT34 would have to send that DFREI
    raised: Bools  # likewise: an MT34 would say "one more"
    iodm: Ints  # that an integrity message names
    other_iodn: Bools  # an MT32 names an ephemeris that was never sent
    lost: Bools
    changes: list[FieldChange] = field(default_factory=list)

    def types_with(self, sats: Sequence[int]) -> list[int]:
        """List which of MT35 and MT36 have the DFREIs of these satellites."""
        return [kind for kind in DFREI_TYPES if np.isin(self.sats[_INDICES[kind]], sats).any()]


class L5Broadcaster:
    def __init__(self, geo: int, ground: Ground, first_s: int, manner: L5Manner) -> None:
        self.geo, self._ground, self._first_s = geo, ground, first_s
        self._manner, self._edition, named = manner, manner.edition, SAT_OF_SLOT[manner.slots]
        self._sats = np.where(np.isin(named, manner.sats), named, 0)
        self._fixed = DFREI_TYPES[: 1 + (len(named) > l5.FIRST_INDICES)]
        corrected = manner.sats[~is_sbas(manner.sats)]
        turns = [MASK, DEGRADATION, *[CORRECTION] * len(corrected)]
        if geo in manner.sats:
            turns.insert(2, GEO_ANGLES)
            turns.insert(len(turns) // 2, GEO_SHAPE)
        #: By turn: its type, and the satellite that an MT32 in it is for.
        self._types = np.array(turns)
        self._turn_sats = corrected[np.cumsum(self._types == CORRECTION) - 1]
        self._turn_sats[:2] = corrected[-2:]

    def _turns(self, second: Ints) -> tuple[Ints, Ints]:
        """Return how many rounds have gone by, and the turn within the next."""
        cycle, phase = np.divmod(second - self._first_s, DFREI_LIMITS.update_s)
        fixed = len(self._fixed)
        return np.divmod(cycle * (DFREI_LIMITS.update_s - fixed) + phase - fixed, len(self._types))

    def plan(self, second: Ints) -> L5Plan:
        phase, (_, turn) = (second - self._first_s) % DFREI_LIMITS.update_s, self._turns(second)
        fixed = np.take(self._fixed, phase, mode="clip")
        kind = np.where(phase < len(self._fixed), fixed, self._types[turn])
        dfrei = self._dfreis(second)
        earlier = self._dfreis(np.maximum(second - DFREI_LIMITS.update_s, self._first_s))
        return L5Plan(
            second=second,
            sats=self._sats,
            type=kind,
            sat=self._turn_sats[turn],
            dfrei=dfrei,
            changed=dfrei != earlier,
            raised=np.zeros(dfrei.shape, bool),
            iodm=np.full(len(second), _IODM),
            other_iodn=np.zeros(len(second), bool),
            lost=np.zeros(len(second), bool),
        )

    def _dfreis(self, second: Ints) -> Ints:
        sats = self._sats[self._sats > 0]
        udrei = self._ground.fast(second.repeat(len(sats)), np.tile(sats, len(second)))[1]
        udrei = np.where(is_sbas(sats), GEO_UDREI, udrei.reshape(len(second), len(sats)))
        dfrei = np.full((len(second), len(self._sats)), DFREI_DO_NOT_USE)
        dfrei[:, self._sats > 0] = _DFREI_OF_UDREI[udrei]
        return dfrei

    def frames(self, plan: L5Plan) -> SbasFrames:
        """Pack all frames of the plan, the lost ones too."""
        bits = np.zeros((len(plan.second), FRAME_BYTES), np.uint8)
        for kind in np.unique(plan.type).tolist():
            at = np.flatnonzero(plan.type == kind)
            fields = self._fields(kind, plan, at)
            bits[at] = writer.written(
                kind, plan.second[at], fields, self._edition, self._manner.under_test
            )
        for change in plan.changes:
            self._apply(change, plan, bits)
        time_ns, geo = plan.second * SECOND_NS, np.array(self.geo)
        return SbasFrames(time_ns, time_ns + FRAME_RECEPTION_NS, geo, bits, np.array(Band.L5))

    def _apply(self, change: FieldChange, plan: L5Plan, bits: Array) -> None:
        rows, chosen = change.rows & (plan.type == change.type), None
        if change.sats and change.type == CORRECTION:
            rows &= np.isin(plan.sat, change.sats)
        elif change.sats:
            named = np.tile(np.isin(self._sats, change.sats), (rows.sum(), 1))
            chosen = _padded(named, l5.INDICES, 0)[:, _INDICES[change.type]]
        for layout in l5_layouts(change.type, self._edition):
            edited = with_fields(bits[rows], layout, l5.DATA_START_BIT, change.values, chosen)
            bits[rows] = sealed(edited)

    def _fields(self, kind: int, plan: L5Plan, at: Ints) -> Values:
        if kind == MASK:
            return {"mask": np.isin(np.arange(1, l5.SLOTS + 1), self._manner.slots), "iodm": _IODM}
        if kind == CORRECTION:
            return self._corrections(plan, at)
        if kind in (GEO_ANGLES, GEO_SHAPE) and self.geo in self._sats:
            return self._own_orbit(plan, at)
        if kind in DFREI_TYPES:
            dfrei = _padded(plan.dfrei[at], l5.INDICES, DFREI_DO_NOT_USE)[:, _INDICES[kind]]
            return {"dfrei": dfrei, "iodm": plan.iodm[at]}
        if kind == CHANGES:
            return _changes(plan, at)
        return PARAMETERS if kind == DEGRADATION else {}

    def _corrections(self, plan: L5Plan, at: Ints) -> Values:
        second, sat = plan.second[at], plan.sat[at]
        slow = self._ground.dual_frequency(second, sat)
        slow = slow._replace(iode=slow.iode ^ _OTHER_IODN * plan.other_iodn[at])
        dfrei = plan.dfrei[at, np.searchsorted(self._manner.slots, SLOT_OF_SAT[sat])]
        factor = self._ground.covariance(second, sat)
        return writer.correction_fields(self._edition, SLOT_OF_SAT[sat], dfrei, factor, *slow)

    def _own_orbit(self, plan: L5Plan, at: Ints) -> Values:
        """Each round has a set of its own, whose t_e is near the round's start."""
        second, geo, cycle_s = plan.second[at], np.full(len(at), self.geo), DFREI_LIMITS.update_s
        rounds = np.maximum(self._turns(second)[0], 0)
        t0_s = self._first_s + rounds * len(self._types) * cycle_s // (cycle_s - len(self._fixed))
        sets = self._ground.geo_ephemeris(t0_s - t0_s % T0_STEP_S, geo)
        bound = (
            plan.dfrei[at, (self._sats == self.geo).argmax()],
            self._ground.covariance(second, geo),
        )
        fields = writer.geo_ephemeris_fields(self._edition, self.geo, rounds % ISSUES, *bound, sets)
        return {**fields, "provider": self._manner.provider}


def _padded(values: Array, width: int, fill: int) -> Array:
    return np.pad(values, ((0, 0), (0, width - values.shape[1])), constant_values=fill)


def _changes(plan: L5Plan, at: Ints) -> Values:
    """A satellite whose new DFREI finds no room is not to be used."""
    dfrei = plan.dfrei[at]
    new = plan.changed[at] & (dfrei != DFREI_DO_NOT_USE)
    out = (dfrei == DFREI_DO_NOT_USE) | (new & (np.cumsum(new, axis=1) > l5.NEW_DFREIS))
    dfreci = np.select([out, new, plan.raised[at]], [_DFRECI_DO_NOT_USE, DFRECI_NEW, _DFRECI_RAISE])
    values = _padded(np.where(new, dfrei, DFREI_DO_NOT_USE), l5.INDICES, DFREI_DO_NOT_USE)
    first = np.argsort(_padded(~new, l5.INDICES, True), axis=1, kind="stable")[:, : l5.NEW_DFREIS]
    return {
        "dfreci": _padded(dfreci, l5.INDICES, _DFRECI_DO_NOT_USE),
        "dfrei": np.take_along_axis(values, first, axis=1),
        "iodm": plan.iodm[at],
    }

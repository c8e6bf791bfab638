"""The content of SBAS L5 messages as tables, their time limits, and the edition of MT32."""

from dataclasses import dataclass, field

import numpy as np

from monitor.gnss.gpstime import LONG_AGO_NS, SECOND_NS
from monitor.gnss.table import Array, Bools, Floats, Ints, Table, column
from monitor.sbas.indices import TimeLimits
from monitor.sbas.lookup import older_than
from monitor.sbas.messages import Messages, PrnMasks, Stamped

DFREI_LIMITS = TimeLimits(12, 18, 6)
MASK_LIMITS = TimeLimits(600, 600, 120)
PARAMETER_LIMITS = TimeLimits(240, 360, 120)
#: The longest that any MT37 can let an MT32 live.
LONGEST_CORRECTION_S = 612


def from_reception(limit_s: Array | int) -> Array | int:
    """Returns the same limit, counted from the last bit."""
    return limit_s - 1


def expired(time_ns: Ints, sent_ns: Ints, limit_s: Array | int) -> Bools:
    return older_than(time_ns, sent_ns, from_reception(limit_s))


INDICES = 92
DFREI_DO_NOT_USE = 15
#: What an integrity message may say in place of a DFREI.
KEEP, RAISE = -1, -2
#: MT32 can be read in two ways: 0 is as in ED-259, 1 as in ED-259A.
EDITIONS = ("ed259", "ed259a")


@dataclass(frozen=True, eq=False)
class SlotMasks(PrnMasks):
    """Holds MT31, whose IODM has the part of the IODP."""

    members: Ints = column(np.int64, INDICES)  # the satellite at each index
    slots: Ints = column(np.int64, INDICES)  # the slot at each index; 0 past the last


@dataclass(frozen=True, eq=False)
class L5Corrections(Stamped):
    """Holds MT32. No field names its edition, so each frame has a row for each, in order."""

    edition: Ints = column(np.int64)
    slot: Ints = column(np.int64)
    sat: Array = column(np.int16)
    iodn: Ints = column(np.int64)
    t0_ns: Ints = column(np.int64)  # t_D
    position_m: Floats = column(np.float64, 3)
    velocity_m_s: Floats = column(np.float64, 3)
    clock_m: Floats = column()
    drift_m_s: Floats = column()
    scale: Floats = column()
    factor: Floats = column(np.float64, 4, 4)  # R = scale × E, upper triangular
    dfrei: Ints = column(np.int64)
    delta_rcorr: Floats = column()


@dataclass(frozen=True, eq=False)
class GeoAngles(Stamped):
    """Holds MT39."""

    sat: Array = column(np.int16)
    iodg: Ints = column(np.int64)
    cuc_rad: Floats = column()
    cus_rad: Floats = column()
    i_dot_rad_s: Floats = column()
    perigee_rad: Floats = column()
    omega0_rad: Floats = column()
    m0_rad: Floats = column()
    agf0_m: Floats = column()
    agf1_m_s: Floats = column()


@dataclass(frozen=True, eq=False)
class GeoShapes(Stamped):
    """Holds MT40."""

    iodg: Ints = column(np.int64)
    i_rad: Floats = column()
    eccentricity: Floats = column()
    a_m: Floats = column()
    t0_ns: Ints = column(np.int64)  # t_e
    scale: Floats = column()
    factor: Floats = column(np.float64, 4, 4)
    dfrei: Ints = column(np.int64)
    delta_rcorr: Floats = column(np.float64, len(EDITIONS))


@dataclass(frozen=True, eq=False)
class IntegrityRows(Stamped):
    """Holds MT34, MT35 and MT36: a row for each index of the mask."""

    iodm: Ints = column(np.int64)
    index: Ints = column(np.int64)  # from 1
    dfrei: Ints = column(np.int64)  # or KEEP or RAISE


@dataclass(frozen=True, eq=False)
class Parameters(Stamped):
    """Holds MT37. Columns of three are for GPS, Galileo and SBAS."""

    i_valid_s: Ints = column(np.int64)  # of MT32
    i_valid_geo_s: Ints = column(np.int64)  # of MT39 and MT40
    c_er_m: Floats = column()
    c_covariance: Floats = column()
    i_corr_s: Ints = column(np.int64, 3)
    c_corr_m: Floats = column(np.float64, 3)
    r_corr_m_s: Floats = column(np.float64, 3)
    sigma_dfre_m: Floats = column(np.float64, DFREI_DO_NOT_USE)
    selector: Ints = column(np.int64)  # a spare bit in the earlier edition
    on_gps_time: Bools = column(bool)


@dataclass(frozen=True, eq=False)
class DfmcMessages(Messages):
    """The tables that only L1 has stay empty, so that a sink can read either service."""

    prn_masks: SlotMasks = field(default_factory=SlotMasks)
    corrections: L5Corrections = field(default_factory=L5Corrections)
    dfreis: IntegrityRows = field(default_factory=IntegrityRows)
    parameters: Parameters = field(default_factory=Parameters)
    geo_angles: GeoAngles = field(default_factory=GeoAngles)
    geo_shapes: GeoShapes = field(default_factory=GeoShapes)


# Which edition a GEO's MT32 follows, found from the messages themselves.
#
# The wrong reading doubles or halves the slot and t_D. So an MT32 votes for the reading whose slot
# is in the mask and whose t_D is near, and it abstains where that does not tell the two apart.

UNSETTLED = -1
#: So many votes running settle it. One against unsettles it, and voids the MT32s before.
VOTES_NEEDED = 6
_NEAR_NS = 360 * SECOND_NS
#: So many rows are kept until the first mask comes to judge them.
_WAITING_ROWS = 64 * len(EDITIONS)


@dataclass(frozen=True, eq=False)
class EditionFindings(Table):
    known_ns: Ints = column(np.int64)
    edition: Ints = column(np.int64)  # or UNSETTLED
    doubt_ns: Ints = column(np.int64)  # when the last MT32 that spoke against it was sent


class EditionFinder:
    def __init__(self, fixed: int | None) -> None:
        """With a `fixed` edition there is no vote."""
        self._fixed = fixed is not None
        start_ns = np.array([LONG_AGO_NS])
        self.verdicts = EditionFindings(
            start_ns, np.array(UNSETTLED if fixed is None else fixed), start_ns
        )
        self._mask = SlotMasks()
        self._waiting = L5Corrections()
        self._leader, self._votes = UNSETTLED, 0
        self._voted_ns = self._doubt_ns = LONG_AGO_NS

    def receive(self, masks: SlotMasks, corrections: L5Corrections) -> None:
        if self._fixed:
            return
        masks = SlotMasks.join([self._mask, masks])
        rows = L5Corrections.join([self._waiting, corrections])
        if not len(masks):
            self._waiting = rows[-_WAITING_ROWS:]
            return
        self._mask, self._waiting = masks[-1:], L5Corrections()
        early = int(np.searchsorted(rows.time_ns, masks.time_ns[0]))
        rows = rows[max(early - _WAITING_ROWS, 0) :]
        mask = np.maximum(np.searchsorted(masks.time_ns, rows.time_ns) - 1, 0)
        in_mask = (masks.slots[mask] == rows.slot[:, None]).any(axis=1) & (rows.slot > 0)
        score = in_mask.astype(np.int64) + (np.abs(rows.t0_ns - rows.time_ns) <= _NEAR_NS)
        empty = rows.slot[1::2] == 0
        lead = (score[1::2] - score[::2]) * ~empty
        at = np.flatnonzero(lead)
        known_ns = np.maximum(rows.known_ns, masks.known_ns[mask])[2 * at]
        self._count((lead[at] > 0).astype(np.int64), rows.time_ns[2 * at], known_ns)

    def _count(self, votes: Ints, sent_ns: Ints, known_ns: Ints) -> None:
        changes = []
        for vote, sent, known in zip(
            votes.tolist(), sent_ns.tolist(), known_ns.tolist(), strict=True
        ):
            if vote != self._leader:
                if self._votes >= VOTES_NEEDED:
                    changes.append((known, UNSETTLED, sent))
                self._leader, self._votes, self._doubt_ns = vote, 0, self._voted_ns
            self._votes, self._voted_ns = self._votes + 1, sent
            if self._votes == VOTES_NEEDED:
                changes.append((known, vote, self._doubt_ns))
        if changes:
            self.verdicts = EditionFindings.join(
                [self.verdicts, EditionFindings(*np.transpose(changes))]
            )

    def at(self, time_ns: Ints) -> EditionFindings:
        return self.verdicts[np.searchsorted(self.verdicts.known_ns, time_ns, side="right") - 1]

    def forget_before(self, time_ns: int) -> None:
        first = int(np.searchsorted(self.verdicts.known_ns, time_ns, side="right")) - 1
        self.verdicts = self.verdicts[max(first, 0) :]

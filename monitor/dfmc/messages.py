"""The content of SBAS L5 messages as tables. Satellites are ours; 0 is one of another system."""

from dataclasses import dataclass, field

import numpy as np

from monitor.sbas.messages import Messages, PrnMasks, Stamped
from monitor.table import Array, Floats, Ints, column

INDICES = 92
DFREI_DO_NOT_USE = 15
#: What an integrity message may say in place of a DFREI.
KEEP, RAISE = -1, -2
#: MT32 can be read in two ways: 0 is as in ED-259, 1 as in ED-259A.
EDITIONS = ("ed259", "ed259a")


@dataclass(frozen=True, eq=False)
class SlotMasks(PrnMasks):
    """MT31, whose IODM has the part of the IODP."""

    members: Ints = column(np.int64, INDICES)  # the satellite at each index
    slots: Ints = column(np.int64, INDICES)  # the slot at each index; 0 past the last


@dataclass(frozen=True, eq=False)
class Corrections(Stamped):
    """MT32. No field names its edition, so each frame has two rows: one for each, in order."""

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
class IntegrityRows(Stamped):
    """MT34, MT35 and MT36: a row for each index of the mask."""

    iodm: Ints = column(np.int64)
    index: Ints = column(np.int64)  # from 1
    dfrei: Ints = column(np.int64)  # or KEEP or RAISE


@dataclass(frozen=True, eq=False)
class Parameters(Stamped):
    """MT37. Columns of two are for GPS and for Galileo."""

    i_valid_s: Ints = column(np.int64)  # of MT32
    c_er_m: Floats = column()
    c_covariance: Floats = column()
    i_corr_s: Ints = column(np.int64, 2)
    c_corr_m: Floats = column(np.float64, 2)
    r_corr_m_s: Floats = column(np.float64, 2)
    sigma_dfre_m: Floats = column(np.float64, DFREI_DO_NOT_USE)
    selector: Ints = column(np.int64)  # a spare bit in the earlier edition


@dataclass(frozen=True, eq=False)
class DfmcMessages(Messages):
    """The tables that only L1 has stay empty, so that a sink can read either service."""

    prn_masks: SlotMasks = field(default_factory=SlotMasks)
    corrections: Corrections = field(default_factory=Corrections)
    dfreis: IntegrityRows = field(default_factory=IntegrityRows)
    parameters: Parameters = field(default_factory=Parameters)

"""Engineering values to SBAS L5 frames, many of one type at a time.

Each function takes the GPS seconds at which the frames start, and returns shape (n, 32).
"""

import numpy as np

from drivers.sbas_l1_writer import Fields, axes, covariance_fields, saturated
from firmware_specs.bitfields import bit_fields, pack
from firmware_specs.bytefields import Octets
from firmware_specs.sbas import l5
from firmware_specs.sbas.frame import FRAME_BYTES, sealed
from monitor import gpstime
from monitor.constants import SPEED_OF_LIGHT_M_S
from monitor.table import Array, Floats, Ints


def written(
    kind: int, second: Ints, fields: Fields, edition: l5.Edition, under_test: bool = False
) -> Octets:
    """With `under_test`, an integrity message goes inside a type 0. Without fields it is blank."""
    wrapped = under_test and kind in l5.CARRIED_TYPES[1:]
    frames = np.zeros((len(second), FRAME_BYTES), np.uint8)
    pack(l5.HEADER, {"preamble": l5.preamble(second), "type": 0 if wrapped else kind}, frames)
    if fields:
        carries = {"carries": l5.CARRIED_TYPES.tolist().index(kind)} if wrapped else {}
        pack(l5.BODIES[edition][kind], {**fields, **carries}, frames, l5.DATA_START_BIT)
    return sealed(frames)


def correction_fields(
    edition: l5.Edition,
    slot: Array,
    dfrei: Array,
    factor: Floats,
    iodn: Array,
    t0_s: Ints,
    *terms: Floats,
) -> Fields:
    """`terms` are position, velocity, clock and drift, as for MT25. δR_CORR is 1."""
    position_m, velocity_m_s, clock_s, drift_s_s = terms
    layout = l5.CORRECTION[edition]
    fields = {name.removeprefix("records."): v for name, v in covariance_fields(factor).items()}
    fields |= axes("d{}_m", position_m) | axes("d{}_rate_m_s", velocity_m_s)
    fields |= {"db_m": SPEED_OF_LIGHT_M_S * clock_s, "db_rate_m_s": SPEED_OF_LIGHT_M_S * drift_s_s}
    fields |= {"slot": slot, "iodn": iodn, "t_d_s": t0_s % gpstime.DAY_S, "dfrei": dfrei}
    return saturated(layout, {**fields, "delta_rcorr_raw": 2 ** bit_fields(layout)[-1].bits - 1})

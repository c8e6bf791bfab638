"""Why a satellite is left out, or an epoch has no service."""

from enum import IntEnum
from typing import Any, Self

import numpy as np

from monitor.gnss.table import Array, Bools


class Reason(IntEnum):
    """Where several hold, the first in this order is named. `NONE` is the last."""

    meaning: str

    def __new__(cls, meaning: Any) -> Self:
        """Numbers the reasons from 0, in the order in which they are written."""
        reason = int.__new__(cls, len(cls.__members__))
        reason._value_, reason.meaning = len(cls.__members__), meaning
        return reason

    NO_SBAS_DATA = "no frame has come from the GEO yet"
    MT0_ALARM = "the GEO sent message type 0, do not use"
    MESSAGES_LOST = "no frame came for more than 4 s, so an alert may have been missed"
    NO_MEASUREMENTS = "the epoch has no GPS L1 C/A pseudorange"
    BELOW_ELEVATION_MASK = "the satellite is below the elevation mask"
    EXCLUDED = "user.exclude names the satellite"
    NO_MASK = "no PRN mask (MT1; on L5, MT31) is held"
    MASK_TIMED_OUT = "the PRN mask (MT1; on L5, MT31) timed out"
    NOT_IN_MASK = "the satellite is not in the PRN mask"
    NO_MT37 = "no degradation parameters and DFRE table (MT37) are held"
    MT37_TIMED_OUT = "the degradation parameters and DFRE table (MT37) timed out"
    EDITION_UNSETTLED = "the corrections (MT32) have not yet shown which edition they follow"
    DFREI_15_DO_NOT_USE = "the SBAS says do not use (DFREI 15)"
    NO_MT32 = "no clock and orbit correction (MT32) is held"
    MT32_TIMED_OUT = "the clock and orbit correction (MT32) timed out"
    NO_MT39_40 = "no orbit of the GEO (MT39 and MT40 with one IODG) is held"
    MT39_40_TIMED_OUT = "the orbit of the GEO (MT39 and MT40) timed out"
    NO_DFREI = "no DFREI (MT32, MT34-36, MT40) is held"
    DFREI_TIMED_OUT = "the DFREI timed out"
    IODP_MISMATCH = "the corrections name an IODP whose mask is not held"
    NO_UDREI = "no fast correction with a UDREI (MT2-5, MT24) is held"
    UDREI_TIMED_OUT = "the UDREI timed out"
    UDREI_15_DO_NOT_USE = "the SBAS says do not use (UDREI 15)"
    UDREI_14_NOT_MONITORED = "the SBAS does not monitor the satellite (UDREI 14)"
    UDREI_ABOVE_11 = "UDREI 12 and 13 are not allowed in precision approach"
    GEO_RANGING_OFF = "only the GEO in use is ranged on, and only with user.geo_ranging"
    NO_MT7 = "no fast correction degradation (MT7) is held"
    MT7_TIMED_OUT = "the fast correction degradation (MT7) timed out"
    FAST_CORRECTION_TIMED_OUT = "the fast correction timed out"
    NO_RANGE_RATE = "the range rate needs two recent fast corrections"
    NO_MT10 = "no degradation parameters (MT10) are held"
    MT10_TIMED_OUT = "the degradation parameters (MT10) timed out"
    NO_MT9 = "no GEO orbit (MT9) is held"
    MT9_TIMED_OUT = "the GEO orbit (MT9) timed out"
    GEO_URA_15 = "the GEO offers no ranging (URA 15)"
    GEO_ORBIT_IN_DOUBT = (
        "no two sets of MT39 and MT40 agree on the GEO's orbit, or MT37 does not name GPS time"
    )
    NO_EPHEMERIS = "no ephemeris is held for this time"
    NO_LONG_TERM = "no long-term correction (MT24, MT25) is held"
    LONG_TERM_TIMED_OUT = "the long-term correction timed out"
    NO_EPHEMERIS_FOR_IODE = "no ephemeris is held whose IODE and IODC match the correction"
    NO_EPHEMERIS_FOR_IODN = "the correction (MT32) names an IODN that is not held"
    UNHEALTHY = "GPS flags the satellite as unhealthy"
    NO_MT28 = "the GEO sends MT28, but none is held for the satellite"
    MT28_TIMED_OUT = "the clock-ephemeris covariance (MT28) timed out"
    MT27_INCOMPLETE = "no complete set of service regions (MT27) is held"
    NO_POSITION = "too few satellites have an ephemeris to tell where the antenna is"
    IGP_DO_NOT_USE = "a grid point around the pierce point says do not use"
    NO_IGP_MASK = "no ionospheric grid mask (MT18) is held"
    NO_IGP = "the grid mask has no cell around the pierce point"
    IGP_TIMED_OUT = "the grid delays (MT26) around the pierce point timed out"
    IGP_NOT_MONITORED = "the grid is not monitored around the pierce point"
    NO_IGP_DELAY = "no grid delays (MT26) with the mask's IODI are held for the pierce point"
    NO_L5_MEASUREMENT = "the satellite has no L5 or E5a pseudorange"
    DELTA_UDRE_UNKNOWN = (
        "neither MT27 nor MT28 has come, and the GEO has not yet been heard for 300 s without a "
        "lost frame, so δUDRE is unknown"
    )
    SMOOTHING_STARTUP = "carrier smoothing has not converged"
    TOO_FEW_SATELLITES = "fewer than four satellites can be used, or five of two systems"
    BAD_GEOMETRY = "the satellites' directions do not fix a position"
    NO_CONVERGENCE = "the pseudoranges fit no position"
    HPL_ABOVE_LIMIT = "the HPL is above the alert limit"
    VPL_ABOVE_LIMIT = "the VPL is above the alert limit"
    ACCURACY_ABOVE_LIMIT = "the expected accuracy fails a test of LPV-200"
    NPA_MODE = "user.mode is npa, which gives no vertical guidance"
    NONE = ""

    @property
    def label(self) -> str:
        """Returns the name in the output files, which is empty for `NONE`."""
        return "" if self is Reason.NONE else self.name.lower()


#: The labels are indexed by reason.
REASON_LABELS = np.array([reason.label for reason in Reason])


class Refusals:
    """Holds the foremost reason against each of some rows."""

    def __init__(self, rows: int) -> None:
        self.codes: Array = np.full(rows, Reason.NONE, np.uint8)

    def add(self, where: Bools, reason: Reason) -> None:
        if where.any():
            self.merge(np.uint8(Reason.NONE) - where * np.uint8(Reason.NONE - reason))

    def merge_at(self, rows: Array, codes: Array) -> None:
        self.codes[rows] = np.minimum(self.codes[rows], codes)

    def merge(self, codes: Array) -> None:
        np.minimum(self.codes, codes, out=self.codes)

    @property
    def clear(self) -> Bools:
        return self.codes == Reason.NONE.value

"""What one receiver makes of one satellite: the input of the network's average."""

from typing import NamedTuple

import numpy as np

from monitor.signals import GPS_SATS, SAT_LIMIT, SBAS_SATS
from monitor.table import Array, Floats, Ints

#: The satellites that can be monitored. A slot is a place in this list, and -1 is none.
SATS = np.array([*GPS_SATS, *SBAS_SATS])
SLOT_OF = np.full(SAT_LIMIT, -1)
SLOT_OF[SATS] = np.arange(len(SATS))
#: GEOs shape their signals differently, so they are compared only with each other.
GPS, GEO = GROUPS = 0, 1
GROUP_OF_SLOT = np.where(np.arange(len(SATS)) < len(GPS_SATS), GPS, GEO)

#: A filter is not carried across a longer gap.
LONGEST_GAP_S = 10.5


class Samples(NamedTuple):
    """A row per time, receiver and satellite, in order of time."""

    time_ns: Ints
    receiver: Ints
    slot: Ints
    elevation_deg: Floats  # NaN where not known
    cause: Array  # why it cannot be used; Cause.NONE if it can
    values: Floats  # the smoothed metrics, less what the model expects of the satellite's code
    sigmas: Floats
    peak: Floats  # the smoothed taps; no columns for a check without any

    def select(self, rows: slice | Array) -> "Samples":
        columns: list[Array] = [each[rows] for each in self]
        return Samples(*columns)

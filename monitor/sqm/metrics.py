"""The detection metrics: linear combinations of the nine taps (eq 2 and 3 of the paper)."""

import numpy as np

from monitor.deformation.multicorrelator import TAPS
from monitor.records import Band

#: Metrics 1 to 8: each tap less the next.
CHIP_SHAPE = -np.diff(np.eye(TAPS), axis=0)

# fmt: off
#: Metrics 9 to 12. WAAS's own are not published; these are what `hil study sqm` derives.
OPTIMISED = np.array([
    [1, 0, 0, 0, 0, 0, 0, 0, -1],
    [1, 0, 0, 0, 0, 0, 0, 0, 1],
    [0, 0, 1, 0, 0, 0, 1, 0, 0],
    [0, 1, 0, 0, 0, 0, 0, -1, 0.],
])
# fmt: on

WEIGHTS = {Band.L1: np.vstack([CHIP_SHAPE, OPTIMISED]), Band.L5: CHIP_SHAPE}

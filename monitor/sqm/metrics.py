"""The detection metrics: linear combinations of the nine taps (eq 2 and 3 of the paper)."""

import numpy as np

from monitor.deformation.multicorrelator import TAPS
from monitor.records import Band

#: Metrics 1 to 8: each tap less the next.
CHIP_SHAPE = -np.diff(np.eye(TAPS), axis=0)

# fmt: off
#: Metrics 9 to 12. WAAS's own are not published; these are what `hil study sqm` derives.
OPTIMISED = np.array([
    [-0.008,  0.053, -0.037, -0.018,  0.273, -0.466, -0.317,  1.000, -0.479],
    [ 0.225, -0.002, -0.520,  1.000, -0.874, -0.207, -0.132,  0.047,  0.463],
    [ 0.242,  0.038, -0.376,  0.218, -0.070, -0.139, -0.596, -0.316,  1.000],
    [ 0.049,  0.038, -0.188,  0.161,  0.251, -0.592, -0.179,  1.000, -0.541],
])
# fmt: on

WEIGHTS = {Band.L1: np.vstack([CHIP_SHAPE, OPTIMISED]), Band.L5: CHIP_SHAPE}

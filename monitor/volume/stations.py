"""What the reference stations measure: their rays, and the noise on them."""

import numpy as np

from monitor.constants import L1_HZ, L2_HZ
from monitor.geodesy import Places
from monitor.receivers import STATION_MASK_DEG
from monitor.table import Bools, Floats
from monitor.volume import sight
from monitor.volume.sight import Rays

#: The L1 delay is this many times the difference of the L2 and L1 ranges: 1.5457.
_L2_FACTOR = L2_HZ**2 / (L1_HZ**2 - L2_HZ**2)
#: What equal and independent errors on the two do to an ionosphere-free range, and to a delay.
RANGE_NOISE_GAIN = float(np.hypot(1 + _L2_FACTOR, _L2_FACTOR))
DELAY_NOISE_GAIN = float(np.hypot(_L2_FACTOR, _L2_FACTOR))
#: The logarithm of σ by elevation in radians: the curve that MAAST calls aggressive.
_LOG_NOISE = (-3.9586, 11.5991, -10.5790, 0.7142)


def code_noise_m(sin_elevation: Floats) -> Floats:
    """Noise and multipath on one frequency."""
    return np.exp(np.polyval(_LOG_NOISE, np.arcsin(np.minimum(sin_elevation, 1))))


def tracked(stations: Places, working: Bools, position_m: Floats) -> Rays:
    """`working` is by epoch and station."""
    found = sight.rays(stations, position_m, STATION_MASK_DEG)
    return found.only(working[found.epoch, found.place])

"""How corrections decorrelate with distance and elevation: Pullen et al., eq 2, 3, 5 and 8.

Each function takes numbers or arrays, and can be called from numba too. The corners of a grid
cell are on the first axis.
"""

from typing import Any

import numpy as np
from numba.extending import register_jitable

#: Eq 5: its value at no distance, the slope and its sigma, and the distance that the slope is for.
RANGE_OFFSET, RANGE_SLOPE, RANGE_SLOPE_SIGMA, BASELINE_KM = 0.416, 0.542, 0.06, 348.0
#: Eq 8a holds below this, 8b from here on. They do not meet.
_LOW_ELEVATION_DEG = 18.75
#: A pierce point on a grid point takes all its weight from it.
NEAREST_KM = 1e-6


@register_jitable
def interpolation_weights(distance_km: Any) -> Any:
    """Eq 2. A corner at an infinite distance has no weight."""
    nearness = 1 / np.maximum(distance_km, NEAREST_KM)
    return nearness / (nearness[0] + nearness[1] + nearness[2] + nearness[3])


@register_jitable
def obliquity(elevation_deg: Any) -> Any:
    """Eq 3, SF."""
    return 1 + 2 * ((96 - elevation_deg) / 90) ** 3


@register_jitable
def range_multiplier(distance_km: Any, slope: Any = RANGE_SLOPE) -> Any:
    """Eq 5, RM."""
    return RANGE_OFFSET + slope * distance_km / BASELINE_KM


@register_jitable
def sigma_troposphere_m(elevation_deg: Any) -> Any:
    """Eq 8."""
    angle = np.radians(elevation_deg)
    low_m = ((-61.23 * angle + 55.9) * angle - 19.7) * angle + 3.045
    high_m = ((-0.495 * angle + 1.73) * angle - 1.99) * angle + 0.98
    return low_m * (elevation_deg < _LOW_ELEVATION_DEG) + high_m * (
        elevation_deg >= _LOW_ELEVATION_DEG
    )

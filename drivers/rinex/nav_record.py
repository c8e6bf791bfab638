"""The GPS LNAV record of a RINEX navigation file: which number stands where."""

import math

import numpy as np

from monitor import gpstime
from monitor.records import Ephemerides
from monitor.signals import is_gps
from monitor.table import Bools, Floats, Ints

FIELD_COLUMNS = 19
#: Four to a line, after the epoch, which takes the place of the first.
LNAV_FIELDS = (
    *("af0_s", "af1_s_s", "af2_s_s2"),
    *("iode", "crs_m", "delta_n_rad_s", "m0_rad"),
    *("cuc_rad", "eccentricity", "cus_rad", "sqrt_a"),
    *("toe_s", "cic_rad", "omega0_rad", "cis_rad"),
    *("i0_rad", "crc_m", "perigee_rad", "omega_dot_rad_s"),
    *("i_dot_rad_s", "l2_codes", "week", "l2p_flag"),
    *("ura_m", "health", "tgd_s", "iodc"),
    *("transmission_s", "fit_interval_h"),
)
LNAV_LINES = 8

HOUR_S = 3600
_USUAL_FIT_H = 4
_LONGEST_FIT_H = 146
#: A set normally goes on the air this long before its toe.
USUAL_LEAD_NS = 2 * HOUR_S * gpstime.SECOND_NS
_OPTIONAL = {"l2_codes", "week", "l2p_flag", "ura_m", "transmission_s", "fit_interval_h"}
#: The broadcast's own ranges, a little widened. They catch a damaged exponent.
RANGES = {
    "af0_s": (-1e-3, 1e-3),
    "af1_s_s": (-4e-9, 4e-9),
    "af2_s_s2": (-4e-15, 4e-15),
    "tgd_s": (-6e-8, 6e-8),
    "iode": (0, 255),
    "iodc": (0, 1023),
    "health": (0, 1023),
    "toe_s": (0, gpstime.WEEK_S),
    "sqrt_a": (2530, 8192),
    "eccentricity": (0, 0.5),
    "delta_n_rad_s": (-1.2e-8, 1.2e-8),
    "omega_dot_rad_s": (-3e-6, 3e-6),
    "i_dot_rad_s": (-3e-9, 3e-9),
    **dict.fromkeys(("crc_m", "crs_m"), (-1024, 1024)),
    **dict.fromkeys(("cuc_rad", "cus_rad", "cic_rad", "cis_rad"), (-6.2e-5, 6.2e-5)),
    **dict.fromkeys(("m0_rad", "omega0_rad", "i0_rad", "perigee_rad"), (-13, 13)),
}


def read_number(text: str) -> float:
    """A Fortran real. Raises ValueError for anything else."""
    value = float(text.upper().replace("D", "E"))
    if not math.isfinite(value):
        raise ValueError(text)
    return value


def read_fields(text: str, count: int) -> list[float]:
    """Right-aligned numbers, NaN where blank. Raises ValueError if one is cut or out of place."""
    if len(text) % FIELD_COLUMNS or len(text) > count * FIELD_COLUMNS:
        raise ValueError(text)
    fields = [text[at * FIELD_COLUMNS : (at + 1) * FIELD_COLUMNS] for at in range(count)]
    if any(field.strip() and field.endswith(" ") for field in fields):
        raise ValueError(text)
    return [read_number(field) if field.strip() else math.nan for field in fields]


def is_plausible(sat: Ints, values: Floats) -> Bools:
    """Whether each row of values, in the order of `LNAV_FIELDS`, could have been broadcast."""
    plausible = is_gps(sat)
    for name, column in zip(LNAV_FIELDS, values.T, strict=True):
        if name not in _OPTIONAL:
            lowest, highest = RANGES[name]
            plausible &= (column >= lowest) & (column <= highest)
    return plausible


def as_ephemerides(sat: Ints, toc_ns: Ints, values: Floats) -> Ephemerides:
    field = dict(zip(LNAV_FIELDS, values.T, strict=True))
    # The week column may have ten bits, or be the week of transmission; toc has a full date.
    toe_ns = gpstime.nearest(field["toe_s"], toc_ns, gpstime.WEEK_NS)
    # Some writers put the fit flag (0 or 1) where the hours belong, and the index for the URA.
    hours = field["fit_interval_h"]
    hours = np.where((hours >= _USUAL_FIT_H) & (hours <= _LONGEST_FIT_H), hours, _USUAL_FIT_H)
    field["ura_m"] = np.where(field["ura_m"] > 0, field["ura_m"], np.nan)
    return Ephemerides(
        time_ns=toe_ns,
        known_ns=known_ns(field["transmission_s"], toe_ns, hours * HOUR_S),
        sat=sat,
        toc_ns=toc_ns,
        fit_interval_s=hours * HOUR_S,
        **{name: column for name, column in field.items() if name in Ephemerides.layout()},
    )


def known_ns(
    transmission_s: Floats, toe_ns: Ints, fit_interval_s: Floats | int, lead_ns: int = USUAL_LEAD_NS
) -> Ints:
    """The usual start of a set's broadcast, or its transmission time if that is earlier.

    A later one says little: writers give the time of any reception, often the last. A set is
    still not used before it was sent, as it needs a correction that names its IODE.
    """
    given = np.abs(transmission_s) < 2 * gpstime.WEEK_S
    sent_ns = gpstime.nearest(np.where(given, transmission_s, 0), toe_ns, gpstime.WEEK_NS)
    plausible = given & (gpstime.seconds(toe_ns - sent_ns) <= fit_interval_s)
    usual_ns = toe_ns - lead_ns
    return np.where(plausible, np.minimum(sent_ns, usual_ns), usual_ns)

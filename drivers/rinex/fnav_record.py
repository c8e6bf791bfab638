"""The Galileo F/NAV record of a RINEX navigation file. Its first five lines are those of GPS."""

import numpy as np

from drivers.rinex import nav_record
from monitor import gpstime
from monitor.records import GALILEO_FIT_INTERVAL_S, Ephemerides
from monitor.signals import GALILEO_SATS, is_galileo
from monitor.table import Bools, Floats, Ints

FNAV_FIELDS = (
    *nav_record.LNAV_FIELDS[: nav_record.LNAV_FIELDS.index("i_dot_rad_s") + 1],
    *("sources", "week", "spare"),
    *("ura_m", "health", "tgd_s", "bgd_e5b_s"),
    *("transmission_s", "last_spare"),
)

_SOURCES_LINE, _SOURCES_COLUMN = 5, 4 + nav_record.FIELD_COLUMNS
_FNAV_BIT = 2
_RANGES = {name: limits for name, limits in nav_record.RANGES.items() if name in FNAV_FIELDS} | {
    "af0_s": (-0.0625, 0.0625),
    "af1_s_s": (-1.5e-8, 1.5e-8),
    "af2_s_s2": (-6e-17, 6e-17),
    "tgd_s": (-1.2e-7, 1.2e-7),
    "iode": (0, 1023),
}


def is_inav(lines: list[str]) -> bool:
    """By its data sources. False for a record too damaged to say."""
    try:
        text = lines[_SOURCES_LINE][_SOURCES_COLUMN : _SOURCES_COLUMN + nav_record.FIELD_COLUMNS]
        return not int(nav_record.read_number(text)) & _FNAV_BIT
    except (IndexError, ValueError):
        return False


def _sat(number: Ints) -> Ints:
    return number + GALILEO_SATS.start - 1


def is_plausible(number: Ints, values: Floats) -> Bools:
    """Whether each row of values, in the order of `FNAV_FIELDS`, could have been broadcast."""
    plausible = is_galileo(_sat(number))
    for name, (lowest, highest) in _RANGES.items():
        column = values[:, FNAV_FIELDS.index(name)]
        plausible &= (column >= lowest) & (column <= highest)
    return plausible


def as_ephemerides(number: Ints, toc_ns: Ints, values: Floats) -> Ephemerides:
    """A set counts as held from its toe, or from its transmission if that is earlier.

    As for GPS, a later transmission time says little, and a correction must still name the set.
    """
    field = dict(zip(FNAV_FIELDS, values.T, strict=True))
    toe_ns = gpstime.nearest(field["toe_s"], toc_ns, gpstime.WEEK_NS)
    field["ura_m"] = np.where(field["ura_m"] > 0, field["ura_m"], np.nan)
    return Ephemerides(
        time_ns=toe_ns,
        known_ns=nav_record.known_ns(
            field["transmission_s"], toe_ns, GALILEO_FIT_INTERVAL_S, lead_ns=0
        ),
        sat=_sat(number),
        toc_ns=toc_ns,
        iodc=field["iode"],
        fit_interval_s=np.array(GALILEO_FIT_INTERVAL_S),
        **{name: column for name, column in field.items() if name in Ephemerides.layout()},
    )

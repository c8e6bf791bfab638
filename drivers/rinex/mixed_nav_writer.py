"""Writes RINEX 3.04 navigation files that have Galileo F/NAV beside GPS."""

import numpy as np

from drivers.rinex import header
from drivers.rinex.fnav_record import FNAV_FIELDS
from drivers.rinex.nav_record import FIELD_COLUMNS
from drivers.rinex.nav_writer import NavigationEncoder
from monitor import gpstime
from monitor.records import Ephemerides, Records
from monitor.signals import sat_name

#: F/NAV on E5a, with the clock for E5a and E1.
_FNAV_SOURCES = 258
_NO_SISA_M = -1


class MixedNavigationEncoder(NavigationEncoder):
    def encode(self, records: Records) -> bytes:
        text, sets = super().encode(records), records.galileo
        if len(sets) and not self._has_header:
            text, self._has_header = self._header(sets.known_ns[0]), True
        return text + _records(sets).encode()

    def _header(self, first_known_ns: int) -> bytes:
        version_line = header.written(header.opening("N: GNSS NAV DATA", "M: MIXED")[0])
        return version_line + super()._header(first_known_ns).partition(b"\n")[2]


def _records(sets: Ephemerides) -> str:
    week, toe_s = gpstime.week_tow(sets.time_ns)
    field = dict.fromkeys(FNAV_FIELDS, np.zeros(len(sets))) | sets.columns()
    field |= {
        "toe_s": toe_s,
        "week": week,
        "sources": np.full(len(sets), _FNAV_SOURCES),
        "ura_m": np.nan_to_num(sets.ura_m, nan=_NO_SISA_M),
        "transmission_s": gpstime.seconds(sets.known_ns - week * gpstime.WEEK_NS),
    }
    lines = []
    for row, (sat, toc_ns) in enumerate(zip(sets.sat, sets.toc_ns, strict=True)):
        cells = [gpstime.describe(toc_ns).replace("-", " ").replace(":", " ")]
        cells += [f"{field[name][row]:{FIELD_COLUMNS}.12E}" for name in FNAV_FIELDS]
        for first in range(0, len(cells), 4):
            lines.append(f"{'' if first else sat_name(sat):4}{''.join(cells[first : first + 4])}\n")
    return "".join(lines)

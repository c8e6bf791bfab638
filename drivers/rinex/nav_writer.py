"""Writes RINEX 3.04 navigation files."""

from collections.abc import Sequence

import numpy as np

from drivers.rinex import header
from drivers.rinex.fnav_record import FNAV_FIELDS
from drivers.rinex.nav_record import FIELD_COLUMNS, HOUR_S, LNAV_FIELDS
from monitor import gpstime
from monitor.records import Ephemerides, Records
from monitor.signals import sat_name
from monitor.table import Floats

_FIRST_LINE_FIELDS = 3
_LINE_FIELDS = 4
_TO_BLANKS = str.maketrans("-:", "  ")
#: F/NAV on E5a, with the clock for E5a and E1.
_FNAV_SOURCES = 258
_NO_SISA_M = -1


class NavigationEncoder:
    """Writes GPS ephemerides, and F/NAV if asked, with `known_ns` as their time of transmission.

    RINEX 3 has Klobuchar terms in its header only, and the header goes out with the first
    ephemeris. So it gets the first terms given, if they are known no later than that ephemeris.
    """

    def __init__(self, galileo: bool = False) -> None:
        self._galileo = galileo
        self._klobuchar = Records().klobuchar
        self._has_header = False

    def encode(self, records: Records) -> bytes:
        if not len(self._klobuchar):
            self._klobuchar = records.klobuchar[:1]
        gps, galileo = records.ephemerides, records.galileo if self._galileo else Ephemerides()
        if not len(gps) and not len(galileo):
            return b""
        first = gps if len(gps) else galileo
        opening = b"" if self._has_header else self._header(first.known_ns[0])
        self._has_header = True
        return opening + (_lnav_records(gps) + _fnav_records(galileo)).encode()

    def _header(self, first_known_ns: int) -> bytes:
        terms = self._klobuchar[self._klobuchar.known_ns <= first_known_ns]
        return header.written(
            *header.opening("N: GNSS NAV DATA", "M: MIXED" if self._galileo else "G: GPS"),
            *(
                (f"{name} " + "".join(f"{each:12.4E}" for each in row), "IONOSPHERIC CORR")
                for name, rows in (("GPSA", terms.alpha), ("GPSB", terms.beta))
                for row in rows
            ),
            ("", header.END_LABEL),
        )


def _lnav_records(sets: Ephemerides) -> str:
    own = {"ura_m": np.nan_to_num(sets.ura_m), "fit_interval_h": sets.fit_interval_s / HOUR_S}
    return _records(sets, LNAV_FIELDS, own)


def _fnav_records(sets: Ephemerides) -> str:
    own = {
        "ura_m": np.nan_to_num(sets.ura_m, nan=_NO_SISA_M),
        "sources": np.full(len(sets), _FNAV_SOURCES, float),
    }
    return _records(sets, FNAV_FIELDS, own)


def _records(ephemerides: Ephemerides, names: Sequence[str], own: dict[str, Floats]) -> str:
    """A field that we do not keep is written as zero."""
    week, toe_s = gpstime.week_tow(ephemerides.time_ns)
    transmission_s = gpstime.seconds(ephemerides.known_ns - week * gpstime.WEEK_NS)
    field = dict.fromkeys(names, np.zeros(len(week))) | ephemerides.columns() | own
    field |= {"toe_s": toe_s, "week": week, "transmission_s": transmission_s}
    number = f"%{FIELD_COLUMNS}.12E"
    template = "%s %s" + "".join(
        "\n    " + number if index % _LINE_FIELDS == _FIRST_LINE_FIELDS else number
        for index in range(len(names))
    )
    values = np.column_stack([field[name] for name in names]).tolist()
    return "".join(
        template % (sat_name(sat), gpstime.describe(toc_ns).translate(_TO_BLANKS), *row) + "\n"
        for sat, toc_ns, row in zip(ephemerides.sat, ephemerides.toc_ns, values, strict=True)
    )

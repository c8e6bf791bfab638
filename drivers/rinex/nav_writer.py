"""Writes RINEX 3.04 navigation files."""

import numpy as np

from drivers.rinex import header
from drivers.rinex.nav_record import FIELD_COLUMNS, HOUR_S, LNAV_FIELDS
from monitor import gpstime
from monitor.records import Ephemerides, Records
from monitor.signals import sat_name

_FIRST_LINE_FIELDS = 3
_LINE_FIELDS = 4
_TO_BLANKS = str.maketrans("-:", "  ")


class NavigationEncoder:
    """Writes GPS ephemerides, with `known_ns` as their time of transmission.

    RINEX 3 has Klobuchar terms in its header only, and the header goes out with the first
    ephemeris. So it gets the first terms given, if they are known no later than that ephemeris.
    """

    def __init__(self) -> None:
        self._klobuchar = Records().klobuchar
        self._has_header = False

    def encode(self, records: Records) -> bytes:
        if not len(self._klobuchar):
            self._klobuchar = records.klobuchar[:1]
        ephemerides = records.ephemerides
        if not len(ephemerides):
            return b""
        opening = b"" if self._has_header else self._header(ephemerides.known_ns[0])
        self._has_header = True
        return opening + _records(ephemerides).encode()

    def _header(self, first_known_ns: int) -> bytes:
        terms = self._klobuchar[self._klobuchar.known_ns <= first_known_ns]
        return header.written(
            *header.opening("N: GNSS NAV DATA", "G: GPS"),
            *(
                (f"{name} " + "".join(f"{each:12.4E}" for each in row), "IONOSPHERIC CORR")
                for name, rows in (("GPSA", terms.alpha), ("GPSB", terms.beta))
                for row in rows
            ),
            ("", header.END_LABEL),
        )


def _records(ephemerides: Ephemerides) -> str:
    week, toe_s = gpstime.week_tow(ephemerides.time_ns)
    field = ephemerides.columns() | {
        "toe_s": toe_s,
        "week": week,
        "l2_codes": np.zeros(len(week)),
        "l2p_flag": np.zeros(len(week)),
        "ura_m": np.nan_to_num(ephemerides.ura_m),
        "transmission_s": gpstime.seconds(ephemerides.known_ns - week * gpstime.WEEK_NS),
        "fit_interval_h": ephemerides.fit_interval_s / HOUR_S,
    }
    number = f"%{FIELD_COLUMNS}.12E"
    template = "%s %s" + "".join(
        "\n    " + number if index % _LINE_FIELDS == _FIRST_LINE_FIELDS else number
        for index in range(len(LNAV_FIELDS))
    )
    values = np.column_stack([field[name] for name in LNAV_FIELDS]).tolist()
    return "".join(
        template % (sat_name(sat), gpstime.describe(toc_ns).translate(_TO_BLANKS), *row) + "\n"
        for sat, toc_ns, row in zip(ephemerides.sat, ephemerides.toc_ns, values, strict=True)
    )

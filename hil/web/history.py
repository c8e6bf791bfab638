"""One receiver's recent levels and errors, in a space that does not grow."""

import math
from array import array
from typing import Any

from monitor.gpstime import WEEK_S

POINTS = 1800
COLUMNS = "gps_s", "hpl_m", "vpl_m", "horizontal_error_m", "vertical_error_m"


def errors_m(epoch: dict[str, Any]) -> tuple[float | None, float | None]:
    """The sizes of the horizontal and the vertical error."""
    east_m, north_m, up_m = epoch["east_m"], epoch["north_m"], epoch["up_m"]
    return (
        None if east_m is None else math.hypot(east_m, north_m),
        None if up_m is None else abs(up_m),
    )


class History:
    """A point a second. Of several epochs it has the largest values, and any lack of a level."""

    def __init__(self) -> None:
        self._columns = [array("d") for _ in COLUMNS]

    def add(self, epoch: dict[str, Any]) -> None:
        second = epoch["gps_week"] * WEEK_S + round(epoch["tow_s"])
        given = second, epoch["hpl_m"], epoch["vpl_m"], *errors_m(epoch)
        same_second = self._columns[0][-1:] == array("d", [second])
        for name, column, value in zip(COLUMNS, self._columns, given, strict=True):
            values = [math.nan if value is None else value]
            if same_second:
                values.append(column.pop())
            known = [each for each in values if not math.isnan(each)]
            lacks_level = len(known) < len(values) and "error" not in name
            column.append(math.nan if lacks_level else max(known, default=math.nan))
            del column[:-POINTS]

    def fields(self) -> dict[str, list[float | None]]:
        return {
            name: [None if math.isnan(each) else round(each, 3) for each in column]
            for name, column in zip(COLUMNS, self._columns, strict=True)
        }

"""Maps in plain latitude and longitude, with a coastline that needs no network."""

import json
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np

from hil.report.figures import INK, Json, axis, plain
from monitor.geodesy import wrap_longitude_deg
from monitor.table import Floats

COAST_CREDIT = "Coastline: Natural Earth."
_TICK_DEG = 30


@cache
def _coast_deg() -> Floats:
    """Longitude and latitude, with NaN between the lines."""
    lines = json.loads(files("hil.report").joinpath("coastline.json").read_bytes())["lines"]
    parts = [np.reshape(steps, (-1, 2)).cumsum(axis=0) / 10 for steps in lines]
    return np.concatenate([each for part in parts for each in (part, [[np.nan, np.nan]])])


class Map:
    """The world around a meridian, so that the date line does not cut a service area in two."""

    def __init__(self, centre_lon_deg: float = 0) -> None:
        self._centre_deg = _TICK_DEG * round(centre_lon_deg / _TICK_DEG)

    def x(self, lon_deg: Any) -> Any:
        return self._centre_deg + wrap_longitude_deg(lon_deg - self._centre_deg)

    def cells(self, step_deg: float) -> tuple[Floats, Floats]:
        """The centres of a lattice over the whole map: latitudes, and places along x."""
        lat_deg, lon_deg = (np.arange(step_deg / 2 - end, end, step_deg) for end in (90, 180))
        return lat_deg, lon_deg + self._centre_deg

    def coast(self) -> Json:
        x, lat_deg = self.x(_coast_deg()[:, 0]), _coast_deg()[:, 1]
        wraps = np.flatnonzero(np.abs(np.diff(x)) > 180) + 1
        return {
            "x": np.insert(x, wraps, np.nan),
            "y": np.insert(lat_deg, wraps, np.nan),
            "mode": "lines",
            "line": {"color": "#5b6673", "width": 0.7},
            "hoverinfo": "skip",
            "showlegend": False,
        }

    def marks(self, places: dict[str, tuple[float, float]], name: str, symbol: str) -> Json:
        """Named points, each a latitude and a longitude."""
        return {
            "x": [float(self.x(lon_deg)) for _, lon_deg in places.values()],
            "y": [lat_deg for lat_deg, _ in places.values()],
            "text": [plain(each) for each in places],
            "name": name,
            "mode": "markers",
            "marker": {
                "symbol": symbol,
                "size": 12,
                "color": "white",
                "line": {"color": INK, "width": 1.5},
            },
            "hovertemplate": "%{text}<extra></extra>",
        }

    def layout(self, lat_deg: Floats | None = None, lon_deg: Floats | None = None) -> Json:
        """Of the whole world, or of the surroundings of some points."""
        x_range, y_range = [self._centre_deg - 180.0, self._centre_deg + 180.0], [-90.0, 90.0]
        if lat_deg is not None and lon_deg is not None:
            x = self.x(lon_deg)
            x_range = [float(x.min()) - 6, float(x.max()) + 6]
            y_range = [float(lat_deg.min()) - 6, float(lat_deg.max()) + 6]
        ticks = np.arange(-180, 181, _TICK_DEG if np.ptp(x_range) > 120 else 10) + self._centre_deg
        shared = {"constrain": "domain", "zeroline": False}
        return {
            "height": 560,
            "showlegend": True,
            "xaxis": axis(
                "longitude, ° east",
                range=x_range,
                tickvals=ticks.tolist(),
                ticktext=[f"{each:.0f}" for each in wrap_longitude_deg(ticks)],
                **shared,
            ),
            "yaxis": axis("latitude, ° north", range=y_range, scaleanchor="x", **shared),
        }

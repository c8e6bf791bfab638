"""The ionospheric grid as last broadcast, with the stations and their pierce points."""

from collections.abc import Iterator

import numpy as np

from hil.report.figures import GREY, INK, RED, Figure, Json, axis, chart, plain, steps
from hil.report.maps import COAST_CREDIT
from hil.report.markup import Html, absent, note
from hil.report.view import RunView
from monitor import gpstime
from monitor.sbas import indices
from monitor.sbas.log import GridLog
from monitor.sbas.query import older_than
from monitor.signals import sat_name
from monitor.table import Bools

_GIVEI_COLOURS = [
    "#0b2559", "#123a7d", "#17509c", "#1c69b3", "#2384bd", "#2d9fbd", "#41b6b0", "#65c79b",
    "#91d583", "#bde06f", "#e3e660", "#f9dc4f", "#f7a941", "#ec7630", "#b5412a",
]  # fmt: skip


def section(run: RunView) -> Iterator[Html]:
    grid = run.collected.grid
    if not len(grid):
        yield absent(
            "No grid delay could be placed. That takes a grid mask (MT18) and delays (MT26) of the "
            "same IODI from a GEO that is not sending type 0."
        )
        return
    choices = {}
    for geo in run.busiest_first(grid.geo.tolist()):
        own = grid[grid.geo == geo]
        newest_ns = own.known_ns.max()
        own = own[~older_than(newest_ns, own.time_ns, indices.IONO_LIMITS.pa_s)]
        when = f"GEO {geo} at {gpstime.describe(newest_ns)} GPS time"
        choices[f"vertical delay, {when}"] = _figure(run, own, by_delay=True)
        choices[f"GIVEI, {when}"] = _figure(run, own, by_delay=False)
    overlay = [run.map.coast(), *_pierce_points(run), run.map.marks(run.places, "station", "star")]
    yield chart(choices, "Show", overlay)
    yield note(
        "The grid as held when its last delays came. Pierce points are those of the last epoch "
        f"that had any; hover for their time. {COAST_CREDIT}"
    )


def _figure(run: RunView, grid: GridLog, by_delay: bool) -> Figure:
    barred = grid.delay_m >= indices.IGP_DO_NOT_USE_M
    unmonitored = (grid.givei == indices.GIVEI_NOT_MONITORED) & ~barred
    usable = ~barred & ~unmonitored
    if by_delay:
        key = axis("delay at L1, m", thickness=14)
        colours = {"color": grid.delay_m[usable], "colorscale": "Viridis", "colorbar": key}
        colours |= {"cmin": 0, "cmax": float(grid.delay_m[usable].max(initial=1))}
    else:
        labels = [f"{index}: {give_m:g} m" for index, give_m in enumerate(indices.GIVE_M[:-1])]
        key = axis("GIVEI: GIVE", thickness=14, tickvals=list(range(len(labels))), ticktext=labels)
        colours = {"color": grid.givei[usable], **steps(_GIVEI_COLOURS), "colorbar": key}
    size = 13 if np.ptp(run.map.x(grid.lon_deg)) < 130 else 9
    traces = [
        _points(run, grid, usable, "grid point", {"symbol": "square", "size": size, **colours}),
        _points(run, grid, unmonitored, "not monitored", {"symbol": "square-open", "color": GREY}),
        _points(run, grid, barred, "do not use", {"symbol": "x", "size": size, "color": RED}),
    ]
    return Figure(traces, run.around(grid.lat_deg, grid.lon_deg) | {"height": 620})


def _points(run: RunView, grid: GridLog, which: Bools, name: str, marker: Json) -> Json:
    grid = grid[which]
    rows = zip(grid.lat_deg, grid.lon_deg, grid.delay_m, grid.givei, strict=True)
    return {
        "x": run.map.x(grid.lon_deg).tolist(),
        "y": grid.lat_deg.tolist(),
        "text": ["{:g}°, {:g}°: delay {:g} m, GIVEI {}".format(*row) for row in rows],
        "name": name,
        "mode": "markers",
        "marker": marker,
        "hovertemplate": "%{text}",
    }


def _pierce_points(run: RunView) -> Iterator[Json]:
    points = run.collected.pierce_points
    points = points[np.isin(points.receiver, [each.receiver for each in run.detailed])]
    for used, name, colour in (
        (True, "pierce point", "#ff4fa3"),
        (False, "pierce point, unused", "white"),
    ):
        own = points[points.used == used]
        yield {
            "x": run.map.x(own.ipp_lon_deg).tolist(),
            "y": own.ipp_lat_deg.tolist(),
            "text": [
                f"{sat_name(sat)} from {plain(run.names[receiver])} at {gpstime.describe(time_ns)}"
                for sat, receiver, time_ns in zip(own.sat, own.receiver, own.time_ns, strict=True)
            ],
            "name": name,
            "mode": "markers",
            "marker": {"size": 8, "color": colour, "line": {"color": INK, "width": 1}},
            "hovertemplate": "%{text}<extra></extra>",
        }

"""The factor δUDRE over the Earth: from MT28 for each satellite, or from the regions of MT27."""

from collections.abc import Iterator

import numpy as np

from hil.report.figures import Figure, Json, axis, chart, plain
from hil.report.maps import COAST_CREDIT
from hil.report.markup import Html, absent, note
from hil.report.view import RunView
from monitor import geodesy, gpstime
from monitor.geodesy import Places
from monitor.sbas.indices import REGION_DELTA_UDRE
from monitor.sbas.regions import region_delta_udre
from monitor.signals import sat_name
from monitor.table import Floats

_FOOTPRINT_STEP_DEG = 3
#: The corners of a region are whole degrees.
_REGION_STEP_DEG = 1
_COLOURS = [[0, "#d8f0e4"], [0.3, "#fbf1a9"], [0.65, "#f5a352"], [1, "#c8432f"]]
_TICKS = [0.1, 0.2, 0.5, 0.7, 1, 1.5, 2, 3, 5, 10, 20, 50, 100, 200, 500, 1000]


def section(run: RunView) -> Iterator[Html]:
    overlay = [run.map.coast(), run.map.marks(run.places, "station", "star")]
    rates = run.summary["statistics"]["message_rates"].values()
    sends_mt28 = any("28" in each["by_type"] for each in rates)
    if run.collected.footprints.by_sat:
        yield chart(dict(_footprints(run)), "Satellite", overlay)
        yield note(
            "δUDRE multiplies σ_UDRE. It is drawn from the satellite's MT28 covariance, with ε_c, "
            "wherever the satellite is above the elevation mask, for the epoch at which it stood "
            f"highest over a station. {COAST_CREDIT}"
        )
    elif sends_mt28:
        yield absent("MT28 was received, but never applied to a satellite in view.")
    if len(regions := run.collected.regions):
        geos = run.busiest_first(regions.geo.tolist())
        if not sends_mt28:
            yield absent("No MT28 was received. δUDRE comes from the service regions of MT27.")
        yield chart({str(geo): _regions(run, geo) for geo in geos}, "GEO", overlay)
        yield note(f"The last MT27 regions received. They hold for every satellite. {COAST_CREDIT}")
    elif not sends_mt28:
        yield absent("Neither MT28 nor MT27 was received, so there is no δUDRE to draw.")


def _figure(run: RunView, step_deg: int, values: Floats, title: str, top: float) -> Figure:
    lat_deg, x = run.map.cells(step_deg)
    values = values.reshape(len(lat_deg), len(x))
    trace: Json = {
        "type": "heatmap",
        "x": x,
        "y": lat_deg,
        "z": np.log10(np.maximum(values, _TICKS[0])),
        "customdata": values,
        "zmin": float(np.log10(max(np.fmin.reduce(values, None, initial=1), _TICKS[0]))),
        "zmax": float(np.log10(np.fmax.reduce(values, None, initial=top))),
        "colorscale": _COLOURS,
        "opacity": 0.75,
        "colorbar": axis(
            "δUDRE", thickness=14, tickvals=np.log10(_TICKS).tolist(), ticktext=_TICKS
        ),
        "hoverongaps": False,
        "hovertemplate": "δUDRE %{customdata:.2f}<extra></extra>",
    }
    heading = {"text": title, "font": {"size": 13}, "x": 0.5, "y": 0.99, "yanchor": "top"}
    return Figure([trace], run.map.layout() | {"title": heading, "margin": {"t": 56}})


def _lattice_deg(run: RunView, step_deg: int) -> tuple[Floats, Floats]:
    lat_deg, lon_deg = np.meshgrid(*run.map.cells(step_deg), indexing="ij")
    return lat_deg.ravel(), geodesy.wrap_longitude_deg(lon_deg.ravel())


def _footprints(run: RunView) -> Iterator[tuple[str, Figure]]:
    users = Places.at(geodesy.to_ecef(*_lattice_deg(run, _FOOTPRINT_STEP_DEG), 0))
    mask_deg = run.summary["settings"]["user"]["elevation_mask_deg"]
    for sat, footprint in sorted(run.collected.footprints.by_sat.items()):
        name = sat_name(sat)
        title = (
            f"{name} from GEO {footprint.geo} at {gpstime.describe(footprint.time_ns)} GPS time: "
            f"δUDRE {footprint.user_delta_udre:.2f} at {plain(run.names[footprint.receiver])}"
        )
        figure = _figure(run, _FOOTPRINT_STEP_DEG, footprint.delta_udre(users, mask_deg), title, 2)
        lat_deg, lon_deg, _ = map(float, geodesy.to_geodetic(footprint.position_m))
        figure.traces.append(run.map.marks({name: (lat_deg, lon_deg)}, f"below {name}", "diamond"))
        yield name, figure


def _regions(run: RunView, geo: int) -> Figure:
    held = run.collected.regions[run.collected.regions.geo == geo]
    newest = held.time_ns.argmax()
    expected = held.messages[newest]
    messages = held[(held.iods == held.iods[newest]) & (held.messages == expected)]
    title = f"MT27 of GEO {geo} at {gpstime.describe(int(held.time_ns[newest]))} GPS time"
    if len(messages) < expected:
        title += f": incomplete, {len(messages)} of {expected} messages"
    lat_deg, lon_deg = _lattice_deg(run, _REGION_STEP_DEG)
    values = region_delta_udre(messages, lat_deg, lon_deg)
    figure = _figure(run, _REGION_STEP_DEG, values, title, REGION_DELTA_UDRE.max())
    if (inside := values < values.max()).any():
        figure.layout.update(run.around(lat_deg[inside], lon_deg[inside]))
    return figure

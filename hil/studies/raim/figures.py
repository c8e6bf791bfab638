"""The paper's seven figures, drawn from their curves."""

from collections.abc import Iterator, Sequence

import numpy as np

from hil.report.figures import BLUE, GREEN, ORANGE, PURPLE, RED, Figure, Json, axis
from hil.studies.raim.curves import Curve

_COLOURS = (BLUE, ORANGE, GREEN, PURPLE)
_DENSITY = "Probability density, 1/m"
_HEIGHT_PX = 420


def densities(curves: Sequence[Curve], x_title: str, limit_m: float | None = None) -> Figure:
    shapes = [_limit(sign * limit_m) for sign in (-1, 1)] if limit_m else []
    return _semilog(curves, x_title, _DENSITY, shapes)


def vdops(curves: Sequence[Curve], max_vdop: float) -> Figure:
    return _semilog(curves, "VDOP", "Share of geometries above", [_limit(max_vdop)])


def thresholds(curves: Sequence[Curve], unit: str) -> Figure:
    methods = list(dict.fromkeys(each.method for each in curves))
    traces = [
        {
            "x": each.x[each.value > 0],
            "y": each.value[each.value > 0],
            "name": each.method,
            "legendgroup": each.method,
            "showlegend": each.name != "line",
            "mode": "lines" if each.name == "line" else "markers",
            "line": {"color": _COLOURS[methods.index(each.method)], "width": 1.4},
            "marker": {"size": 7},
        }
        for each in curves
    ]
    layout = {
        "height": _HEIGHT_PX,
        "xaxis": axis("VDOP, upper edge of the cell", hoverformat=".1f"),
        "yaxis": axis(f"Threshold, {unit}", rangemode="tozero", hoverformat=".3g"),
    }
    return Figure(traces, layout)


def _limit(x: float) -> Json:
    place = {"yref": "paper", "x0": x, "x1": x, "y0": 0, "y1": 1}
    return {"type": "line", **place, "line": {"color": RED, "width": 1, "dash": "dash"}}


def _semilog(curves: Sequence[Curve], x_title: str, y_title: str, shapes: list[Json]) -> Figure:
    """Curves are told apart by method if they share a name, and else by name."""
    by_method = len({each.name for each in curves}) == 1
    traces = [
        trace
        for each, colour in zip(curves, _COLOURS, strict=False)
        for trace in _banded(each, each.method if by_method else each.name, colour)
    ]
    seen = np.concatenate([each.value[each.value > 0] for each in curves])
    decades = [float(np.log10(seen.min(initial=0.1))) - 0.5, 0.2]
    layout = {
        "height": _HEIGHT_PX,
        "showlegend": True,
        "xaxis": axis(x_title, hoverformat=".2f"),
        "yaxis": axis(y_title, type="log", dtick=1, exponentformat="power", range=decades),
        "shapes": shapes,
    }
    return Figure(traces, layout)


def _banded(curve: Curve, name: str, colour: str) -> Iterator[Json]:
    """The confidence band, and the curve, from the first point with an event to the last."""
    seen = np.flatnonzero(curve.value > 0)
    span = slice(seen[0], seen[-1] + 1) if len(seen) else slice(0)
    x, value, low, high = (each[span] for each in curve[2:])
    floor = np.finfo(np.float32).tiny  # 0 has no place on this axis
    yield {
        "x": np.append(x, x[::-1]),
        "y": np.append(high, np.maximum(low, floor)[::-1]),
        "mode": "none",
        "fill": "toself",
        "fillcolor": colour,
        "opacity": 0.12,
        "legendgroup": name,
        "showlegend": False,
        "hoverinfo": "skip",
    }
    yield {
        "x": x,
        "y": np.where(value > 0, value, np.nan),
        "name": name,
        "legendgroup": name,
        "mode": "lines+markers",
        "line": {"color": colour, "width": 1.4},
        "marker": {"size": 3},
        "yhoverformat": ".2e",
    }

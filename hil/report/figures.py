"""Plotly figures as plain JSON. Importing plotly's own classes would cost more than the page."""

import base64
import html
import json
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from hil.report.markup import Html, tag
from monitor import gpstime
from monitor.table import Array, Ints

Json = dict[str, Any]

BLUE, ORANGE, GREEN, PURPLE = "#1f66b0", "#d9730d", "#1a8763", "#8456a8"
RED, GREY, INK = "#c62828", "#8a939e", "#1d2733"
_PANEL_GAP = 0.045


class Figure(NamedTuple):
    traces: list[Json]
    layout: Json


def plain(text: str) -> str:
    """Plotly reads tags in its labels; this keeps a name from being read so."""
    return html.escape(text, quote=False)


def times(time_ns: Ints) -> list[str]:
    """As text, which unlike a number is not moved into the reader's time zone."""
    return list(np.datetime_as_string(gpstime.to_datetime(time_ns), "s").tolist())


def _typed_array(values: Array) -> Json:
    data = base64.b64encode(values.astype("<f4").tobytes()).decode()
    return {"dtype": "f4", "bdata": data, "shape": ",".join(map(str, values.shape))}


def chart(choices: Mapping[str, Figure], prompt: str = "", overlay: Sequence[Json] = ()) -> Html:
    """One of some figures, picked from a list. The `overlay` traces are drawn on each."""
    content = {"figures": [each._asdict() for each in choices.values()], "overlay": overlay}
    text = json.dumps(content, default=_typed_array, allow_nan=False, separators=(",", ":"))
    data = tag("script", Html(text.replace("<", "\\u003c")), type="application/json")
    picker = tag("label", f"{prompt} ", tag("select", *(tag("option", name) for name in choices)))
    return tag("figure", picker if len(choices) > 1 else "", tag("div", css="plot"), data)


def line(x: Sequence[str], y: Array, name: str, colour: str, panel: int = 1, **more: Any) -> Json:
    """A curve that breaks at NaN. A point with no neighbour gets a marker, or it would vanish."""
    drawn = np.pad(~np.isnan(y), 1)
    alone = drawn[1:-1] & ~drawn[:-2] & ~drawn[2:]
    marker = {"size": alone * 5, "line": {"width": 0}, "opacity": 1}
    return {
        "x": x,
        "y": y,
        "name": name,
        "yaxis": f"y{panel}",
        "line": {"color": colour, "width": 1.4, "simplify": False, **more.pop("line", {})},
        "yhoverformat": ".2f",
        **({"mode": "lines+markers", "marker": marker} if alone.any() else {"mode": "lines"}),
        **more,
    }


def limit_line(value: float, text: str, panel: int = 1, below: bool = False) -> Json:
    """Its label stands in the right margin, clear of the curves."""
    return {
        "type": "line",
        "xref": "paper",
        "yref": f"y{panel}",
        "x0": 0,
        "x1": 1,
        "y0": value,
        "y1": value,
        "line": {"color": RED, "width": 1, "dash": "dash"},
        "label": {
            "text": text,
            "textposition": "end",
            "xanchor": "left",
            "yanchor": "top" if below else "bottom",
            "padding": 0,
            "font": {"size": 11, "color": RED},
        },
    }


def axis(title: str, **more: Any) -> Json:
    return {"title": {"text": title}, **more}


def panels(axes: Sequence[tuple[int, Json]], **more: Any) -> Json:
    """A layout of panels over one axis of GPS time, from the top down, each with its pixels."""
    total_px = sum(height_px for height_px, _ in axes)
    layout: Json = {
        "height": total_px + 100,
        "margin": {"r": 110},
        "hovermode": "x unified",
        "xaxis": axis("GPS time", type="date", anchor=f"y{len(axes)}", hoverformat="%Y-%m-%d %X"),
    }
    top = 1.0
    for number, (height_px, each) in enumerate(axes, 1):
        bottom = max(top - height_px / total_px, 0)
        gap = _PANEL_GAP * (number < len(axes))
        layout[f"yaxis{number if number > 1 else ''}"] = {"domain": [bottom + gap, top], **each}
        top = bottom
    return layout | more


def steps(colours: Sequence[str]) -> Json:
    """The part of a trace that gives each whole number from 0 a colour of its own."""
    count = len(colours)
    return {
        "colorscale": [[(i + end) / count, c] for i, c in enumerate(colours) for end in (0, 1)],
        "cmin": -0.5,
        "cmax": count - 0.5,
    }

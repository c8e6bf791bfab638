"""Each satellite's UDREI over time, or on L5 its DFREI."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hil.output.wording import duration
from hil.report.figures import RED, Figure, axis, chart, steps, times
from hil.report.markup import Html, absent, note
from hil.report.view import RunView
from monitor.gpstime import SECOND_NS
from monitor.performance.peaks import Peaks
from monitor.sbas.indices import UDRE_M
from monitor.signals import SAT_NAMES

_COLOURS = [
    "#0b2559", "#123a7d", "#17509c", "#1c69b3", "#2384bd", "#2d9fbd",
    "#41b6b0", "#65c79b", "#91d583", "#bde06f", "#e3e660", "#f9dc4f",
    "#f7a941", "#ec7630", "#d9dde2", RED,
]  # fmt: skip


class _Index(NamedTuple):
    name: str
    needs: str
    highest: int
    meanings: list[str]


_UDRES = [*(f"UDRE {udre_m:g} m" for udre_m in UDRE_M[:-2]), "not monitored", "do not use"]
_INDICES = {
    "l1": _Index("UDREI", "a PRN mask (MT1) and fast corrections", 11, _UDRES),
    "dfmc": _Index("DFREI", "a mask (MT31) and corrections (MT32)", 14, [*[""] * 15, "do not use"]),
}


def section(run: RunView) -> Iterator[Html]:
    udreis, index = run.collected.udreis, _INDICES[run.summary["settings"]["user"]["service"]]
    if not udreis:
        yield absent(
            f"No {index.name} could be tied to a satellite. That takes {index.needs} from a GEO "
            "that is not sending type 0."
        )
        return
    figures = {str(geo): _figure(geo, udreis[geo], index) for geo in run.busiest_first(udreis)}
    yield chart(figures, "GEO")
    yield note(
        f"Every satellite of the mask, in view or not. A cell is the highest {index.name} received "
        "in its time, so that a short alert shows; it is white where none was taken from the GEO. "
        f"Precision approach needs {index.highest} or less."
    )


def l1_figure(geo: int, peaks: Peaks) -> Figure:
    return _figure(geo, peaks, _INDICES["l1"])


def _figure(geo: int, peaks: Peaks, index: _Index) -> Figure:
    start_ns, (udrei,) = peaks.read()
    sats = np.flatnonzero(~np.isnan(udrei).all(axis=1) & (SAT_NAMES != ""))
    colours = steps(_COLOURS)
    trace = {
        "type": "heatmap",
        "x": times(np.append(start_ns, start_ns[-1] + peaks.width_s * SECOND_NS)),
        "y": SAT_NAMES[sats].tolist(),
        "z": udrei[sats],
        "ygap": 1,
        "coloraxis": "coloraxis",
        "hoverongaps": False,
        "hovertemplate": "%{y}, %{x|%Y-%m-%d %X}: " + index.name + " %{z}<extra></extra>",
    }
    labels = [f"{value}: {each}".rstrip(": ") for value, each in enumerate(index.meanings)]
    key = axis(index.name, thickness=14, tickvals=list(range(len(labels))), ticktext=labels)
    layout = {
        "height": max(110 + 15 * len(sats), 420),
        "xaxis": axis(
            f"GPS time (GEO {geo}, cells of {duration(peaks.width_s)})", type="date", showgrid=False
        ),
        "yaxis": {"autorange": "reversed", "dtick": 1, "showgrid": False},
        "coloraxis": colours | {"colorbar": key},
    }
    return Figure([trace], layout)

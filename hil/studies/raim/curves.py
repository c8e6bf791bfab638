"""The curves of the paper's seven figures, as data."""

import csv
import io
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from hil.studies.raim.simulation import Results
from hil.studies.raim.tables import METHOD_NAMES, SOLUTION_NAMES
from monitor.montecarlo.histograms import density_per_m
from monitor.montecarlo.search import VDOPS_TO
from monitor.montecarlo.trials import VDOP_STEPS
from monitor.table import Floats


class Curve(NamedTuple):
    #: The correction method in words; empty where it has none.
    method: str
    name: str
    x: Floats
    value: Floats
    #: The 95% interval; NaN for what is no probability.
    low: Floats
    high: Floats


#: By the figure's number in the paper.
Figures = Mapping[int, list[Curve]]

#: The figure, the curve and its tally. Figure 1 is of the local area, 2, 6 and 7 of the grids.
_DENSITIES = (
    (1, "ionosphere and troposphere", ("range", "spatial")),
    (1, "ionosphere", ("range", "ionosphere")),
    (1, "Table 1", ("range", "budget")),
    (2, "ionosphere", ("range", "ionosphere")),
    (4, "within the VDOP limit", ("plain", "up")),
    (4, "any VDOP", ("any_vdop", "up")),
    (6, SOLUTION_NAMES["plain"], ("range", "ionosphere")),
    (6, SOLUTION_NAMES["isolation"], ("range", "ionosphere_kept")),
    *((7, name, (key, "up")) for key, name in SOLUTION_NAMES.items()),
)


def by_figure(results: Results) -> Figures:
    figures: dict[int, list[Curve]] = {number: [] for number in range(1, 8)}
    for number, curve in _curves(results):
        figures[number].append(curve)
    return figures


def _curves(results: Results) -> Iterator[tuple[int, Curve]]:
    for sky, name in ("gps", "GPS alone"), ("with_geos", "with GEOs"):
        yield 3, Curve("", name, VDOP_STEPS, *results.geometry[sky, "vdop_above"].estimate())
    unknown = np.full(len(VDOPS_TO), np.nan)
    for method, own in results.methods.items():
        label, numbers = METHOD_NAMES[method], (1, 4) if method == "local" else (2, 4, 6, 7)
        for number, name, key in _DENSITIES:
            if number in numbers:
                centres_m, density = density_per_m(own.tallies[key])
                yield number, Curve(label, name, centres_m, *density)
        for name, values in ("optimal", own.thresholds.optimal), ("line", own.thresholds.line):
            yield 5, Curve(label, name, VDOPS_TO, values, unknown, unknown)


def csv_text(figures: Figures) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["figure", "method", "curve", "x", "value", "low", "high"])
    for number, curves in figures.items():
        for method, name, *columns in curves:
            for point in zip(*columns, strict=True):
                cells = ("" if np.isnan(each) else f"{each:.6g}" for each in point)
                writer.writerow([number, method, name, *cells])
    return text.getvalue()

"""The deformation study's report, and its lines for the terminal."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import yaml

from hil.output.wording import metres
from hil.report.figures import BLUE, GREEN, GREY, INK, ORANGE, Figure, Json, axis, chart, limit_line
from hil.report.markup import Html, bullets, folded, note, table, tag
from monitor.deformation.threat_space import described, model_of
from monitor.deformation.user_errors import UserErrors
from monitor.sqm.protection import Sweep
from monitor.table import Floats

Fields = Mapping[str, Any]

_PAPER = "The paper gives about 1.5 m for L1 users of the WAAS network, and DFREI 2."
_LIMITS_SHOWN = {"UDREI": (0, 3, 5, 8, 11), "DFREI": (0, 2, 6, 10, 13)}
_LEAST_SHOWN = 0.01
_NAMES = {"network": "network (Tmin)", "single_receiver": "fewest receivers (Tmax)"}


class Case(NamedTuple):
    """One kind of user against the faults of one signal."""

    key: str
    title: str
    sweep: Sweep
    errors: UserErrors
    sure_shares: Floats
    index_name: str
    limits_m: Floats


def _protects(case: Fields, found: Fields) -> str:
    lowest = found["lowest_index"]
    return f"no {case['index']}" if lowest is None else f"{case['index']} {lowest} and above"


def lines(summary: Fields) -> list[str]:
    found = ["Largest user error that can go undetected, and what that protects:"]
    for case in summary["cases"].values():
        parts = (
            f"{name} {metres(case['undetected'][key]['error_m'])}, "
            + _protects(case, case["undetected"][key])
            for key, name in _NAMES.items()
        )
        found.append(f"  {case['title'] + ':':<24}{'; '.join(parts)}")
    return [*found, _PAPER, *_caveats(summary), _agreement(summary["optimised_metrics"])]


def _caveats(summary: Fields) -> Iterator[str]:
    if not all(case["calibrated"] for case in summary["cases"].values()):
        yield (
            "Advisory: the thresholds are those of thermal noise, and a real site needs wider "
            "ones. Give sqm.calibration for your receivers."
        )
    yield "The default threat ranges and receiver regions are unconfirmed."


def _agreement(metrics: Fields) -> str:
    if metrics["agree"]:
        return "The four optimised metrics derived here are those that the monitor uses."
    return (
        "The optimised metrics derived here differ from those that the monitor uses, for which "
        "the figures stand."
    )


def sections(cases: Sequence[Case], summary: Fields) -> list[tuple[str, Iterable[Html]]]:
    settings = yaml.safe_dump(summary["settings"], sort_keys=False, default_flow_style=None)
    return [
        ("Result", _result(summary)),
        *((case.title, _case(case, summary["cases"][case.key])) for case in cases),
        ("Optimised metrics", _metrics(summary["optimised_metrics"])),
        ("Settings", [folded("As a study file, to copy and change", tag("pre", settings))]),
    ]


def _result(summary: Fields) -> Iterator[Html]:
    rows = [
        [case["title"], name, metres(found["error_m"]), _protects(case, found)]
        for case in summary["cases"].values()
        for key, name in _NAMES.items()
        for found in [case["undetected"][key]]
    ]
    yield table(["", "Threshold", "Largest undetected error", "Protects"], rows, "llrl")
    yield bullets(
        [
            _PAPER,
            *_caveats(summary),
            "Errors are settled and differential: the user's, less the reference receiver's. The "
            "time before a correction follows a fault is not covered.",
            "Threats and receivers are sampled on grids; a worse one may lie between the points.",
        ]
    )


def _case(case: Case, own: Fields) -> Iterator[Html]:
    yield chart({"": _figure(case)})
    yield note(
        f"{own['threats']} threats, each at its worst of {own['user_receivers']} user receivers "
        "and of their lock points. A threat is caught at any threshold to the left of its point, "
        "with the margin for noise taken off. The curve is the largest error that a threshold "
        f"lets through. Points below {_LEAST_SHOWN:g} are drawn there."
    )
    rows = [
        [
            f"{each['threshold_share']:.3g}",
            metres(each["error_m"]),
            _protects(own, each),
            each["threat"],
            each["user"],
        ]
        for each in own["undetected"].values()
    ]
    yield table(["T / Tmax", "Undetected", "Protects", "Threat", "User"], rows, "rrlww")


def _figure(case: Case) -> Figure:
    shares, errors_m = np.fmax([case.sure_shares, case.errors.largest_m], _LEAST_SHOWN)
    threats, order = case.sweep.threats, np.argsort(shares)
    models = np.array([model_of(each) for each in threats])
    traces: list[Json] = [
        {
            "x": shares[own],
            "y": errors_m[own],
            "text": [described(threats[n]) for n in own],
            "name": f"model {model}",
            "mode": "markers",
            "marker": {"color": colour, "size": 5, "opacity": 0.7},
            "hovertemplate": "%{text}<br>%{y:.2f} m<extra></extra>",
        }
        for model, colour in zip("CBA", (GREEN, ORANGE, BLUE), strict=True)
        if len(own := np.flatnonzero(models == model))
    ]
    envelope = {"x": shares[order], "y": np.maximum.accumulate(errors_m[order]), "mode": "lines"}
    style = {"line": {"color": INK, "shape": "hv", "width": 1.5}, "hoverinfo": "skip"}
    traces.append({**envelope, **style, "name": "largest undetected"})
    shapes = [
        limit_line(float(case.limits_m[n]), f"{case.index_name} {n}")
        for n in _LIMITS_SHOWN[case.index_name]
        if n < len(case.limits_m)
    ]
    shapes += [_upright(case.sweep.floor_share, "Tmin"), _upright(1, "Tmax")]
    layout = {
        "height": 480,
        "margin": {"r": 110},
        "xaxis": axis("Monitor response / Tmax", type="log", dtick=1),
        "yaxis": axis("Largest differential user error, m", type="log", dtick=1),
        "shapes": shapes,
    }
    return Figure(traces, layout)


def _upright(share: float, text: str) -> Json:
    label = {
        "text": text,
        "textposition": "end",
        "textangle": 0,
        "xanchor": "left",
        "yanchor": "top",
    }
    place = {"yref": "paper", "x0": share, "x1": share, "y0": 0, "y1": 1}
    return {"type": "line", **place, "line": {"color": GREY, "width": 1}, "label": label}


def _metrics(metrics: Fields) -> Iterator[Html]:
    header = ["Metric", *(f"{25 * n:+d} ns" if n else "prompt" for n in range(-4, 5))]
    rows = [[n, *(f"{w:.3f}" for w in row)] for n, row in enumerate(metrics["derived"], 9)]
    yield table(header, rows)
    worst = metrics["worst_m_per_sigma"]
    yield tag(
        "p",
        f"The worst L1 threat gives a user {worst['chip_shape_alone']:g} m for each sigma of "
        f"response (one second at 45 dB-Hz) with the chip-shape metrics alone, and "
        f"{worst['with_derived']:g} m with these. {_agreement(metrics)}",
    )

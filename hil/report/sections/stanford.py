"""Errors against levels, with a count for each region."""

from collections.abc import Iterator

import numpy as np

from hil.output.wording import duration, upward
from hil.report.diagrams import CELLS, DIAGRAMS, Diagram
from hil.report.figures import INK, Figure, Json, axis, chart
from hil.report.markup import Html, absent, flagged, note, table
from hil.report.view import RunView, Station
from monitor.performance.integrity import NEAR_MISS
from monitor.user.levels import Service

_REGIONS = {
    "normal": ("normal", "#eef8f2"),
    "misleading": ("MI", "#fdeedd"),
    "hazardously_misleading": ("HMI", "#fbdcdc"),
    "unavailable": ("unavailable", "#f3f4f6"),
    "unavailable_and_misleading": ("unavailable, MI", "#fdeedd"),
}


def section(run: RunView) -> Iterator[Html]:
    judged = [each for each in run.detailed if each.figures["with_errors"]]
    if not judged:
        why = run.detailed[0].figures["errors_absent"]
        yield absent(f"A Stanford diagram needs errors, which are not known: {why}.")
        return
    choices = {}
    for station in judged:
        prefix = f"{station.name}: " * (len(run.names) > 1)
        if station.figures["solved_in_pa"]:
            choices[f"{prefix}LPV-200, epochs of precision approach"] = _figure(
                run, station, Service.LPV_200
            )
        choices[f"{prefix}NPA, all epochs with a solution"] = _figure(run, station, Service.NPA)
    yield chart(choices, "Limits of")
    yield note(
        "MI is misleading information: the error reached its level. HMI is hazardously "
        "misleading: it reached the alert limit while the level was below it. A tie goes to the "
        "worse region. Epochs are counted before they are binned; those off the scale are drawn "
        "at its edge. Services with vertical guidance count only epochs of precision approach."
    )
    yield from run.each_station(_tables)


def _figure(run: RunView, station: Station, service: Service) -> Figure:
    figures = station.figures["services"][service.label]
    traces: list[Json] = []
    layout: Json = {"height": 500, "shapes": [], "annotations": [], "showlegend": False}
    most = 10
    for side, diagram in enumerate(each for each in DIAGRAMS if each.service is service):
        number, letter = "2" * side, diagram.axis[0].upper()
        counts = run.collected.diagrams.counts[diagram][station.receiver]
        most = max(most, int(counts.max()))
        centres_m = (np.arange(CELLS) + 0.5) * diagram.cell_m
        traces.append(
            {
                "type": "heatmap",
                "x": centres_m,
                "y": centres_m,
                "z": np.log10(np.where(counts > 0, counts, np.nan)),
                "customdata": counts,
                "xaxis": f"x{number}",
                "yaxis": f"y{number}",
                "coloraxis": "coloraxis",
                "hoverongaps": False,
                "hovertemplate": "PE %{x:.1f} m, PL %{y:.1f} m: %{customdata:d}<extra></extra>",
            }
        )
        square = {"range": [0, CELLS * diagram.cell_m], "constrain": "domain", "showgrid": False}
        layout[f"xaxis{number}"] = axis(
            f"{letter}PE, m",
            domain=[0.54 * side, 0.54 * side + 0.46],
            anchor=f"y{number}",
            **square,
        )
        layout[f"yaxis{number}"] = axis(
            f"{letter}PL, m", anchor=f"x{number}", scaleanchor=f"x{number}", **square
        )
        limit_m = figures[f"{letter.lower()}al_m"]
        for shape, label in _regions(diagram, limit_m, figures["stanford"][diagram.axis]):
            on = {"xref": f"x{number}", "yref": f"y{number}"}
            layout["shapes"].append(shape | on)
            layout["annotations"].append(label | on)
    return Figure(traces, layout | {"coloraxis": _count_colours(most)})


def _count_colours(most: int) -> Json:
    decades = list(range(len(str(most))))
    ticks = {"tickvals": decades, "ticktext": [str(10**each) for each in decades]}
    return {
        "colorscale": "Viridis",
        "cmin": 0,
        "cmax": float(np.log10(most)),
        "colorbar": axis("epochs", thickness=14, **ticks),
    }


def _regions(diagram: Diagram, al: float, counts: dict[str, int]) -> Iterator[tuple[Json, Json]]:
    end = CELLS * diagram.cell_m
    corners = {
        "normal": [(0, 0), (al, al), (0, al)],
        "misleading": [(0, 0), (al, 0), (al, al)],
        "hazardously_misleading": [(al, 0), (end, 0), (end, al), (al, al)],
        "unavailable": [(0, al), (al, al), (end, end), (0, end)],
        "unavailable_and_misleading": [(al, al), (end, al), (end, end)],
    }
    for key, (name, colour) in _REGIONS.items():
        path = "M" + "L".join(f"{x},{y}" for x, y in corners[key]) + "Z"
        edge = {"color": INK, "width": 0.7}
        x, y = np.mean(corners[key], axis=0).tolist()
        yield (
            {"type": "path", "path": path, "fillcolor": colour, "layer": "below", "line": edge},
            {"x": x, "y": y, "text": f"{name}<br><b>{counts[key]}</b>", "showarrow": False},
        )


def _tables(station: Station) -> Iterator[Html]:
    figures = station.figures
    if why := figures["errors_absent"]:
        yield absent(f"Errors are not known: {why}.")
        return
    yield table(
        ["Service", "Axis", "Alert limit m", *(name for name, _ in _REGIONS.values())],
        (
            [name, side, service[f"{side[0]}al_m"]]
            + [flagged(counts[key], counts[key] and "misleading" in key) for key in _REGIONS]
            for name, service in figures["services"].items()
            for side, counts in service["stanford"].items()
        ),
        "ll",
    )
    yield table(
        ["Safety index = error / level", "Maximum", "At", f"Near misses ({NEAR_MISS} to 1)"],
        (
            [side, flagged(upward(each["max"]), each["max"] >= 1), each["at"], each["near_misses"]]
            for side, each in figures["safety_index"].items()
            if each
        ),
    )
    misleading = figures["misleading"]
    if misleading["spells"]:
        yield table(
            ["Misleading from", "Lasted", "Epochs"],
            (
                [
                    each["start"],
                    duration(each["duration_s"]) + " or more" * each["to_end"],
                    each["epochs"],
                ]
                for each in misleading["spells"]
            ),
        )
    if misleading["spells_not_listed"]:
        yield note(f"{misleading['spells_not_listed']} shorter spells are not listed.")

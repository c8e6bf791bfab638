"""The RAIM study's report."""

from collections.abc import Iterable, Iterator, Sequence

import yaml

from hil.output.wording import ABSENT, metres
from hil.report.figures import chart
from hil.report.markup import Html, absent, bullets, folded, note, table, tag
from hil.studies.raim import figures, tables
from hil.studies.raim.curves import Curve, Figures
from hil.studies.raim.settings import RaimStudy
from hil.studies.raim.tables import METHOD_NAMES, SOLUTION_NAMES, Fields

_RANGE, _VERTICAL = "Range error, m", "Vertical error, m"
_NO_GRID = "This needs a grid among the methods."


def sections(
    study: RaimStudy, summary: Fields, curves: Figures
) -> list[tuple[str, Iterable[Html]]]:
    settings = yaml.safe_dump(summary["settings"], sort_keys=False, default_flow_style=None)
    return [
        ("Result", _result(study, summary)),
        ("Range errors", _range_errors(curves)),
        ("Geometry", _geometry(study, summary, curves[3])),
        ("Position errors", _position_errors(study, summary, curves[4])),
        ("Residual test", _residual_test(study, summary, curves[5])),
        ("Isolation and weights", _isolation(study, summary, curves)),
        ("Settings", [folded("As a study file, to copy and change", tag("pre", settings))]),
    ]


def _result(study: RaimStudy, summary: Fields) -> Iterator[Html]:
    yield tag(
        "p",
        f"{study.size:,} samples for each correction method: {study.users} users, "
        f"{study.geometries} geometries of each, and {study.samples} samples of each geometry.",
    )
    rows = [
        [
            METHOD_NAMES[method],
            *(tables.interval(own["solutions"]["plain"][key]) for key in ("hazardous", "cost")),
            *(tables.interval(own["residual_test"]["optimal"][key]) for key in ("missed", "cost")),
        ]
        for method, own in summary["methods"].items()
    ]
    above = f"> {study.error_limit_m:g} m"
    header = ["Corrections", f"No test: error {above}", "cost", "Residual test: missed", "cost"]
    yield table(header, rows)
    yield bullets(tables.caveats(study, summary))


def _range_errors(curves: Figures) -> Iterator[Html]:
    yield tag("h3", "Figure 1: with the corrections of the nearest station")
    if curves[1]:
        yield chart({"": figures.densities(curves[1], _RANGE)})
    else:
        yield absent("This needs `local` among the methods.")
    yield tag("h3", "Figure 2: slant ionospheric error with a grid")
    yield chart({"": figures.densities(curves[2], _RANGE)}) if curves[2] else absent(_NO_GRID)
    yield note("In all figures, a band is the 95% confidence interval of each point.")


def _geometry(study: RaimStudy, summary: Fields, curves: Sequence[Curve]) -> Iterator[Html]:
    yield table(*tables.geometry(study, summary))
    yield tag("h3", "Figure 3: VDOP")
    yield chart({"": figures.vdops(curves, study.max_vdop)})
    yield note("One less the cumulative distribution. No solution counts as above any VDOP.")


def _position_errors(study: RaimStudy, summary: Fields, curves: Sequence[Curve]) -> Iterator[Html]:
    yield tag("h3", "Figure 4: vertical error")
    choices = {
        name: figures.densities(
            [each for each in curves if each.name == name], _VERTICAL, study.error_limit_m
        )
        for name in dict.fromkeys(each.name for each in curves)
    }
    yield chart(choices, "Geometries:")
    rows = [
        [
            METHOD_NAMES[method],
            *(
                metres(own["solutions"].get(name, {}).get("vertical_95_m"))
                for name in SOLUTION_NAMES
            ),
            metres(own["error_3d_95_m"]),
        ]
        for method, own in summary["methods"].items()
    ]
    yield table(["95% vertical error", *SOLUTION_NAMES.values(), "3-D, all satellites"], rows)


def _residual_test(study: RaimStudy, summary: Fields, curves: Sequence[Curve]) -> Iterator[Html]:
    yield tag("h3", "Figure 5: cost-optimal thresholds, and a line through them")
    yield chart({"": figures.thresholds(curves, "m²" if study.statistic == "printed" else "m")})
    yield note(
        f"Fitted to {summary['users']['fitted']} users, and judged below on "
        f"{summary['users']['held_out']} others. In a cell where no alarm paid, the threshold lies "
        "just above the largest statistic that was seen."
    )
    for method, own in summary["methods"].items():
        test = own["residual_test"]
        yield tag("h3", f"Table 4: {METHOD_NAMES[method]}")
        yield table(*tables.residual_test(study, own))
        files = " and ".join(filter(None, (test[name]["file"] for name in ("optimal", "line"))))
        yield note(
            f"On the users that they were fitted to, the optimal thresholds cost "
            f"{test['fitted_cost']:.2g}. Files for the live monitor: {files or 'none'}."
        )
        rows = [
            [
                cell["vdop_to"],
                f"{cell['samples']:,}",
                cell["hazardous"],
                cell["optimal"] or "not available",
                cell["line"] or ABSENT,
            ]
            for cell in test["cells"]
        ]
        header = ["VDOP to", "Samples", f"Errors > {study.error_limit_m:g} m", "Optimal", "Line"]
        yield folded("The cells of the search", table(header, rows, "r"))
    yield note("The paper's cost contradicts its own rows and Table 3, which give about 7e-4.")


def _isolation(study: RaimStudy, summary: Fields, curves: Figures) -> Iterator[Html]:
    for number, title, x_title, limit_m in (
        (6, "slant ionospheric error, without the isolated satellites", _RANGE, None),
        (7, "vertical error of each solution", _VERTICAL, study.error_limit_m),
    ):
        yield tag("h3", f"Figure {number}: {title}")
        choices = {
            method: figures.densities(
                [each for each in curves[number] if each.method == method], x_title, limit_m
            )
            for method in dict.fromkeys(each.method for each in curves[number])
        }
        yield chart(choices, "Corrections:") if choices else absent(_NO_GRID)
    for method, own in summary["methods"].items():
        yield tag("h3", f"Table 5: {METHOD_NAMES[method]}")
        yield table(*tables.solutions(study, own))
    yield note(
        f"Of all users, as nothing is fitted, with a VDOP limit of {study.max_vdop:g}. The weights "
        "of eq 13 are those of eq 11, which leaves out the errors of Table 1; the last solution "
        "adds them. Isolation and weights need a grid."
    )

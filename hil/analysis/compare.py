"""`hil compare` for two runs: their epochs side by side, and how they differ over time."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hil.analysis.results import Columns, Run, load_run
from hil.errors import HilError
from hil.output import csv_text
from hil.output.folder import is_page
from hil.output.verdict import FAIL
from hil.output.wording import counted, duration, listed, percent, program_name
from hil.overwriting import Outputs, begins, write_file
from hil.replays.file_set import nearest_of
from hil.replays.request import input_files
from monitor.gnss import gpstime
from monitor.gnss.gpstime import TAG_SLACK_NS
from monitor.gnss.table import Array, Floats, Ints, differs_from_previous
from monitor.results import OutputColumn
from monitor.user.protection_levels import ALERT_LIMITS, SERVICE_LABELS

TABLE, PAGE, _TITLE = "differences.csv", "comparison.html", "Comparison of two runs"
_NUMBERS = ("n_used", "hpl_m", "vpl_m", "east_m", "north_m", "up_m")
_LABELS = ("service", "limited_by", "geo")
_PERIODS, _LONGEST_SHOWN, _MOST_POINTS = 12, 5, 4000


class ComparedStation(NamedTuple):
    """One station of a run."""

    run: Run
    station: str
    epochs: Columns

    @classmethod
    def of(cls, run: Run, station: str) -> "ComparedStation":
        epochs = run.epochs.where(run.epochs["station"] == station)
        return cls(run, station, epochs.where(np.argsort(_times_ns(epochs), kind="stable")))

    @property
    def status(self) -> str:
        return _statuses(self.run).get(self.station, "unknown")


def _statuses(run: Run) -> dict[str, str]:
    """An archive keeps each station's status among its statistics."""
    part = run.summary.get("statistics" if "archive" in run.summary else "verdict", {})
    return {name: each.get("status", "unknown") for name, each in part.get("stations", {}).items()}


def _times_ns(epochs: Mapping[str, Array]) -> Ints:
    return gpstime.from_week_tow(epochs["gps_week"], epochs["tow_s"])


def paired(
    a: Run, b: Run, stations: Sequence[str]
) -> list[tuple[ComparedStation, ComparedStation]]:
    """Pairs the stations that are named; or else the only ones, or those of the same name."""
    held = [list(dict.fromkeys(run.epochs.get("station", np.empty(0)).tolist())) for run in (a, b)]
    for letter, names, name in zip(
        "AB", held, [*stations[:1], *stations[-1:]] or ["", ""], strict=True
    ):
        if not names:
            raise HilError(f"{letter} holds no epochs. Name the folder of a replay or a live run.")
        if name and name not in names:
            raise HilError(f"{letter} has no station {name}, but {listed(names)}.")
    if stations or len(held[0]) == len(held[1]) == 1:
        pairs = [(stations[0], stations[-1]) if stations else (held[0][0], held[1][0])]
    else:
        pairs = [(name, name) for name in held[0] if name in held[1]]
    if not pairs or len(stations) > 2:
        raise HilError("Name the station of A and that of B, as in --station roof --station mast.")
    return [
        (ComparedStation.of(a, first), ComparedStation.of(b, second)) for first, second in pairs
    ]


def differences(a: ComparedStation, b: ComparedStation) -> Columns:
    """Returns a row for each epoch of both. Two receivers' tags may differ by milliseconds."""
    a_ns, b_ns = _times_ns(a.epochs), _times_ns(b.epochs)
    near_ns = nearest_of(b_ns, a_ns)
    both = (np.abs(near_ns - a_ns) <= TAG_SLACK_NS) & (nearest_of(a_ns, near_ns) == a_ns)
    first, second = a.epochs.where(both), b.epochs.where(np.searchsorted(b_ns, near_ns[both]))
    table = Columns({name: first[name] for name in ("gps_week", "tow_s")})
    table["utc"] = gpstime.to_utc(a_ns[both])
    for name in ("station", *_LABELS, *_NUMBERS):
        table[f"a_{name}"], table[f"b_{name}"] = first[name], second[name]
        if name in _NUMBERS:
            table[f"delta_{name}"] = second[name] - first[name]
    return table


def _ranks(labels: Array) -> Ints:
    return (labels[:, None] == SERVICE_LABELS).argmax(axis=1)


def _flat(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in values.items():
        yield from (
            _flat(value, f"{prefix}{key}.") if isinstance(value, dict) else [(prefix + key, value)]
        )


def _set_up(side: ComparedStation) -> dict[str, Any]:
    summary, geos = side.run.summary, side.epochs["geo"]
    station = summary.get("statistics", {}).get("stations", {}).get(side.station, {})
    return {
        "station": side.station,
        "verdict": side.status,
        "GEO": ", ".join(f"{geo:.0f}" for geo in np.unique(geos[geos > 0])),
        "position": ",".join(f"{each:.9g}" for each in (station.get("position") or {}).values()),
        **dict(_flat(summary.get("settings", {}))),
    }


def _figure(values: Floats, share: float = 50, sign: str = "") -> str:
    known = values[~np.isnan(values)]
    by_rank = np.percentile(known, share, method="inverted_cdf") if len(known) else None
    return "-" if by_rank is None else f"{by_rank:{sign}.2f}"


Section = tuple[Sequence[str], list[Sequence[str]]]


def _sections(a: ComparedStation, b: ComparedStation, table: Columns) -> Iterator[Section]:
    """Yields tables of text, each with its header."""
    first, second = _set_up(a), _set_up(b)
    keys = [key for key in first | second if first.get(key) != second.get(key)]
    yield (
        ("What differs", "A", "B"),
        [(k, *(str(s.get(k, "")) or "-" for s in (first, second))) for k in keys],
    )

    time_ns, ranks = _times_ns(table), [_ranks(table[f"{side}_service"]) for side in "ab"]
    rows: list[Sequence[str]] = []
    for service in reversed(ALERT_LIMITS):
        in_a, in_b = (each >= service for each in ranks)
        alone = str((in_a & ~in_b).sum()), str((in_b & ~in_a).sum())
        rows.append((service.label, percent(in_a.mean()), percent(in_b.mean()), *alone))
    yield ("Availability", "A", "B", "epochs of A alone", "of B alone"), rows

    def pair(name: str) -> list[Floats]:
        return [table[f"{side}_{name}"] for side in "ab"]

    horizontal = [*map(np.hypot, pair("east_m"), pair("north_m"))]
    quantities = {"HPL": pair("hpl_m"), "VPL": pair("vpl_m"), "HPE": horizontal}
    rows = []
    for name, (of_a, of_b) in (quantities | {"VPE": [*map(np.abs, pair("up_m"))]}).items():
        if not np.isnan(step := of_b - of_a).all():
            at = np.nanargmax(np.abs(step))
            known = ~np.isnan(step)
            spreads = (_figure(each[known], share) for share in (50, 95) for each in (of_a, of_b))
            largest = f"{step[at]:+.2f}", gpstime.describe(int(time_ns[at]))
            rows.append((name, *spreads, _figure(step, sign="+"), *largest))
    yield ("Metres", "median A", "B", "95% A", "B", "median B - A", "largest", "at"), rows

    best = max(ALERT_LIMITS)
    period = (time_ns - time_ns[0]) * _PERIODS // (time_ns[-1] - time_ns[0] + 1)
    rows = []
    for at in (period == each for each in np.unique(period)):
        steps = (_figure(table[f"delta_{name}"][at], sign="+") for name in ("hpl_m", "vpl_m"))
        shares = (percent((each[at] >= best).mean()) for each in ranks)
        rows.append((gpstime.describe(int(time_ns[at][0])), *steps, *shares))
    yield ("From", "median HPL, B - A", "VPL", f"{best.label} in A", "in B"), rows

    starts = np.flatnonzero(differs_from_previous(np.column_stack(ranks)))
    counts = np.diff(starts, append=len(time_ns)) * (ranks[0] != ranks[1])[starts]
    rows = []
    for index in np.argsort(-counts, kind="stable")[
        : min(np.count_nonzero(counts), _LONGEST_SHOWN)
    ]:
        at = starts[index]
        end_ns = time_ns[min(at + counts[index], len(time_ns) - 1)]
        lasted = duration(round(float(gpstime.seconds(end_ns - time_ns[at])), 1))
        limit = table["a_limited_by" if ranks[0][at] < ranks[1][at] else "b_limited_by"][at]
        services = table["a_service"][at], table["b_service"][at]
        rows.append((gpstime.describe(int(time_ns[at])), lasted, *services, limit))
    yield ("Longest differences", "for", "A", "B", "the lower one is limited by"), rows


def _aligned(header: Sequence[str], rows: list[Sequence[str]]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    for label, *cells in (header, *rows):
        yield "  ".join([label.ljust(widths[0]), *map(str.rjust, cells, widths[1:])])


def _coverage(a: ComparedStation, b: ComparedStation, table: Columns) -> str:
    both = len(table["tow_s"])
    alone = [len(each.epochs["tow_s"]) - both for each in (a, b)]
    return (
        f"{counted(both, 'epoch')} in both; {alone[0]} only in A and {alone[1]} only in B are left "
        "out. Times are GPS time."
    )


def _chart(table: Columns) -> Any:
    """Of a long run, each stretch shows its epoch with the largest difference."""
    from hil.report import figures

    size = np.nan_to_num(np.abs(table["delta_vpl_m"])) + 1e6 * (
        table["a_service"] != table["b_service"]
    )
    stretches = np.array_split(np.arange(len(size)), min(len(size), _MOST_POINTS))
    shown = table.where(np.array([each[size[each].argmax()] for each in stretches]))
    x, traces = figures.times(_times_ns(shown)), []
    for side, colour in (("a", "#0072b2"), ("b", "#d55e00")):
        curves = (
            shown[f"{side}_vpl_m"],
            shown[f"{side}_hpl_m"],
            _ranks(shown[f"{side}_service"]) * 1.0,
        )
        for panel, y in zip((1, 2, 4), curves, strict=True):
            traces.append(
                figures.line(
                    x, y, side.upper(), colour, panel, showlegend=panel == 1, legendgroup=side
                )
            )
    for name, colour in (("vpl", "#009e73"), ("hpl", "#cc79a7")):
        traces.append(
            figures.line(x, shown[f"delta_{name}_m"], f"{name.upper()}, B - A", colour, 3)
        )
    ticks = {"tickvals": list(range(len(SERVICE_LABELS))), "ticktext": SERVICE_LABELS.tolist()}
    axes = [(170, figures.axis(title)) for title in ("VPL, m", "HPL, m", "B - A, m")]
    layout = figures.panels([*axes, (120, figures.axis("", **ticks))])
    return figures.chart({"": figures.Figure(traces, layout)})


def _write(
    out: Path, title: str, compared: Sequence[tuple[ComparedStation, ComparedStation, Columns]]
) -> None:
    from hil.report import html

    columns = []
    for name, values in Columns.join([table for _, _, table in compared]).items():
        if values.dtype.kind == "U":
            labels, index = np.unique(values, return_inverse=True)
            columns.append(OutputColumn(name, index, labels=labels))
        else:
            columns.append(
                OutputColumn(name, values, 4 if name.endswith("_m") else 3 * (name == "tow_s"))
            )
    write_file(out / TABLE, b"".join([csv_text.header(columns), *csv_text.rows(columns)]))
    sections = [
        (
            " and ".join(dict.fromkeys([a.station, b.station])),
            [html.note(_coverage(a, b, table)), _chart(table)]
            + [html.table(*each) for each in _sections(a, b, table) if each[1]],
        )
        for a, b, table in compared
    ]
    write_file(out / PAGE, html.page(_TITLE, title, sections))


def compared(
    a: Run, b: Run, stations: Sequence[str]
) -> list[tuple[ComparedStation, ComparedStation, Columns]]:
    found = [
        (first, second, differences(first, second)) for first, second in paired(a, b, stations)
    ]
    if not (with_epochs := [each for each in found if len(each[2]["tow_s"])]):
        spans = (
            " to ".join(map(gpstime.describe, _times_ns(each.epochs)[[0, -1]]))
            for each in found[0][:2]
        )
        raise HilError("The runs share no epoch: A is from {}, and B from {}.".format(*spans))
    return with_epochs


def unpaired(
    runs: Sequence[Run], found: Sequence[tuple[ComparedStation, ComparedStation, Columns]]
) -> list[str]:
    """Names the stations that a comparison leaves out."""
    names = {name for run in runs for name in np.unique(run.epochs["station"]).tolist()}
    return sorted(names - {side.station for a, b, _ in found for side in (a, b)})


def compare_runs(
    first: Path, second: Path, stations: Sequence[str], out: Path | None, overwrite: bool
) -> tuple[list[str], bool]:
    """Returns the lines for the terminal, and whether a station fails in B that did not in A."""

    def is_ours(path: Path) -> bool:
        return is_page(path, _TITLE) or begins(path, b"gps_week,tow_s,utc,a_station,")

    with Outputs("compare", overwrite, input_files([first, second])) as outputs:
        if out:
            outputs.claim_folder(out, [TABLE, PAGE], is_ours)
        runs = [load_run(each, with_satellites=False) for each in (first, second)]
        found = compared(runs[0], runs[1], stations)
        lines = [f"A: {first}", f"B: {second}"]
        for a, b, table in found:
            lines += ["", f"Station {a.station}"] if len(found) > 1 else []
            lines.append(_coverage(a, b, table))
            for header, rows in _sections(a, b, table):
                lines += ["", *_aligned(header, rows)] if rows else []
        failures = [b.status == FAIL != a.status for a, b, _ in found]
        if not stations and (names := unpaired(runs, found)):
            was, now = map(_statuses, runs)
            failing = [name for name in names if now.get(name) == FAIL != was.get(name)]
            lines += ["", f"Not compared, since they share no epochs: {listed(names)}."]
            lines += [f"{name} fails in B alone." for name in failing]
            failures.append(bool(failing))
        if out:
            outputs.make_room()
            _write(out, f"A is {first}, and B is {second}. {program_name()}", found)
            lines += ["", f"Results: {out} (open {out / PAGE})"]
    return lines, any(failures)

"""The figures of `summary.json`, the lines for the terminal, and `grid.csv`."""

import io
from collections.abc import Mapping
from typing import Any

import numpy as np

from hil.output import csv_text
from hil.output.columns import Column
from hil.output.wording import metres, percent
from hil.studies.availability.plan import Plan, Source
from hil.studies.availability.schema import PREDICTION_KEYS, RECORDING_KEYS, slug
from hil.studies.availability.work import Mapped
from monitor import gpstime
from monitor.geodesy import wrap_longitude_deg
from monitor.reasons import Reason
from monitor.table import Floats
from monitor.volume.area import area_median
from monitor.volume.statistics import Maps, rank

GRID = "grid.csv"
_ROWS_AT_ONCE = 100_000
Json = dict[str, Any]


def share_label(share: float) -> str:
    return f"{100 * share:.8g}%"


def _number(value: float, decimals: int) -> float | None:
    return round(float(value), decimals) if np.isfinite(value) else None


def _share(value: float) -> float:
    return round(float(value), 9)


def service_columns(plan: Plan) -> dict[str, str]:
    """By service: its column in `grid.csv`, which holds nothing that a spreadsheet would run."""
    columns: dict[str, str] = {}
    for number, name in enumerate(plan.services, 1):
        column = f"availability_{slug(name) or number}"
        while column in columns.values():
            column += f"_{number}"
        columns[name] = column
    return columns


def of_plan(plan: Plan) -> Json:
    lattice, columns = plan.lattice, service_columns(plan)
    return {
        "time": {
            "start": gpstime.describe(int(plan.time_ns[0])),
            "last": gpstime.describe(int(plan.time_ns[-1])),
            "step_s": plan.step_s,
            "epochs": len(plan.time_ns),
        },
        "grid": {
            "lat_deg": lattice.lat_deg[[0, -1]].tolist(),
            "lon_deg": lattice.lon_deg[[0, -1]].tolist(),
            "step_deg": lattice.step_deg,
            "height_m": lattice.height_m,
            "points": lattice.size,
        },
        "quantile": plan.quantile,
        "regions": {
            each.name: {"points": int((each.weights > 0).sum()), "wholly_on_grid": each.whole}
            for each in plan.regions
        },
        "services": {
            name: {"hal_m": hal_m, "val_m": val_m, "column": columns[name]}
            for name, (hal_m, val_m) in plan.services.items()
        },
    }


def _of_region(maps: Maps, weights: Floats, causes: Floats, plan: Plan) -> Json:
    epochs, by_service = len(plan.time_ns), dict(zip(plan.services, maps.met, strict=True))
    return {
        "median_hpl_m": _number(area_median(maps.hpl_m, weights), 4),
        "median_vpl_m": _number(area_median(maps.vpl_m, weights), 4),
        "median_of_mean_vpl_m": _number(area_median(maps.mean_vpl_m, weights), 4),
        "availability": {
            name: _share((met * weights).sum() / epochs) for name, met in by_service.items()
        },
        "coverage": {
            name: {
                share_label(share): _share(weights[met >= rank(share, epochs)].sum())
                for share in plan.coverage_at
            }
            for name, met in by_service.items()
        },
        "lpv_200_limited_by": {
            Reason(code).label: _share(causes[code])
            for code in np.argsort(-causes, kind="stable").tolist()
            if causes[code] and code != Reason.NONE
        },
    }


def of_configuration(source: Source, result: Mapped, plan: Plan) -> Json:
    values, ratios = source.chosen.values, result.ratios
    idle = set(PREDICTION_KEYS if values.recording else RECORDING_KEYS)
    found = source.facts() | {
        "inputs": source.inputs,
        "settings": values.model_dump(mode="json", exclude=idle, exclude_none=True),
        "regions": {
            region.name: _of_region(result.maps, region.weights, causes, plan)
            for region, causes in zip(plan.regions, result.causes, strict=True)
        },
    }
    if ratios.admitted:
        found["against_conventional"] = {
            "user_epochs": ratios.admitted,
            "mean_ratio": round(ratios.total / ratios.admitted, 5),
            "largest_ratio": round(ratios.largest, 5),
            "failing_accuracy": _share(ratios.inaccurate / ratios.admitted),
        }
    return found


def of_pair(names: tuple[str, str], results: Mapping[str, Mapped], plan: Plan) -> Json:
    first, second = (results[name].maps for name in names)

    def median_ratio(field: str, weights: Floats) -> float | None:
        ratio = getattr(second, field) / getattr(first, field)
        both = ~np.isnan(ratio) & (weights > 0)
        return _number(area_median(ratio[both], weights[both]), 5) if both.any() else None

    ratios = {"vpl_ratio": "vpl_m", "hpl_ratio": "hpl_m", "mean_vpl_ratio": "mean_vpl_m"}
    regions = {
        region.name: {key: median_ratio(field, region.weights) for key, field in ratios.items()}
        for region in plan.regions
    }
    return {"first": names[0], "second": names[1], "regions": regions}


def change(ratio: float | None) -> str | None:
    return None if ratio is None else f"{100 * (ratio - 1):+.1f}%".replace("-", "−")


def headline_share(plan: Plan) -> str:
    """The availability at which one figure of coverage stands for all."""
    return share_label(min(plan.coverage_at, key=lambda share: abs(share - plan.quantile)))


def lines(summary: Json, plan: Plan) -> list[str]:
    region, at, level = plan.regions[0].name, headline_share(plan), share_label(plan.quantile)
    found = []
    for name, each in summary["configurations"].items():
        figures = each["regions"][region]
        covered = ", ".join(
            f"{area} {percent(own['coverage']['LPV-200'][at])}"
            for area, own in each["regions"].items()
        )
        found.append(
            f"{name}: median {level} VPL {metres(figures['median_vpl_m'])} ({region}); "
            f"LPV-200 coverage at {at}: {covered}"
        )
    for pair in summary["comparisons"]:
        if moved := change(pair["regions"][region]["vpl_ratio"]):
            found.append(
                f"{pair['second']} against {pair['first']}: {level} VPL {moved} ({region})"
            )
    return found + summary["warnings"]


def grid_csv(results: Mapping[str, Mapped], plan: Plan) -> bytes:
    (lat_deg, lon_deg), names = plan.lattice.points_deg(), np.array(list(results))
    text = io.BytesIO()
    for index, result in enumerate(results.values()):
        maps = result.maps
        columns = [
            Column("configuration", np.full(len(lat_deg), index), labels=names),
            Column("lat_deg", lat_deg, 4),
            Column("lon_deg", wrap_longitude_deg(lon_deg), 4),
            Column("hpl_m", maps.hpl_m, 4),
            Column("vpl_m", maps.vpl_m, 4),
            Column("mean_vpl_m", maps.mean_vpl_m, 4),
            Column("mean_used", maps.mean_used, 2),
            *(
                Column(name, met / len(plan.time_ns), 7)
                for name, met in zip(service_columns(plan).values(), maps.met, strict=True)
            ),
        ]
        text.write(csv_text.header(columns) * (index == 0))
        for first in range(0, len(lat_deg), _ROWS_AT_ONCE):
            rows = slice(first, first + _ROWS_AT_ONCE)
            text.writelines(csv_text.rows([c._replace(values=c.values[rows]) for c in columns]))
    return text.getvalue()

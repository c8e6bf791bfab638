"""Works through a configuration's user-epochs in chunks, and sums them up.

A chunk is a tile of users over a span of epochs. The cut follows from the plan alone.
"""

import io
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np

from hil.output import csv_text
from hil.output.columns import OutputColumn
from hil.output.wording import metres, percent
from hil.parallel import Pool
from hil.studies.availability.configurations import PREDICTION_KEYS, RECORDING_KEYS, slug
from hil.studies.availability.plan import Source, StudyPlan
from hil.studies.availability.recording import RecordedBroadcast
from monitor.gnss import gpstime
from monitor.gnss.geodesy import Places, to_ecef, wrap_longitude_deg
from monitor.gnss.table import Floats, Ints
from monitor.reasons import Reason
from monitor.studies.service_volume import statistics
from monitor.studies.service_volume.network import area_median
from monitor.studies.service_volume.statistics import (
    SERVICES,
    Accumulator,
    Maps,
    Outcomes,
    Ratios,
    UserTally,
    rank,
)
from monitor.user.protection_levels import AlertLimits

#: Each tile works the ground network out anew, which at this size adds a sixth.
_TILE_USERS = 16_384
#: Of each level, the values that a tile may have to keep for its quantiles.
_TILE_VALUES = 8_000_000
#: A second or two of work: for most users, for those of a recording, and with optimised weights.
_CHUNK_USER_EPOCHS, _RECORDED_CHUNK_USER_EPOCHS, _SLOW_CHUNK_USER_EPOCHS = 400_000, 250_000, 60_000
_CHUNK_EPOCHS = 144
_LARGE_ARRAY_BYTES = 30 << 20
_TIME_BINS = 720


class EpochSpan(Protocol):
    def outcomes(self, time_ns: Ints, places: Places) -> Outcomes:
        """Returns a row for each user-epoch, in the order of epoch and place."""


class Chunk(NamedTuple):
    span: EpochSpan
    time_ns: Ints
    ecef_m: Floats
    weights: Floats
    limits: list[AlertLimits]
    kept: int


class MapResults(NamedTuple):
    maps: Maps
    #: The start of each stretch of time; and by that, region and service, the mean share served.
    time_ns: Ints
    served: Floats
    causes: Floats  # by region and `Reason`: the share of user-epochs
    ratios: Ratios


def tally_chunk(chunk: Chunk) -> UserTally:
    # glibc hands freed memory back to the system beyond twice the largest array freed so far, and
    # to fetch it again for each block costs up to a quarter of the time. This one is never touched.
    np.empty(_LARGE_ARRAY_BYTES, np.uint8)
    found = chunk.span.outcomes(chunk.time_ns, Places.at(chunk.ecef_m))
    return statistics.tally(found, chunk.weights, chunk.limits, chunk.kept)


class _Chunks:
    """Yields the chunks as they are wanted: tile after tile, each through all the epochs."""

    def __init__(self, source: Source, plan: StudyPlan) -> None:
        self._source, self._plan = source, plan
        epochs, users = len(plan.time_ns), plan.lattice.size
        self.kept = epochs - statistics.rank(plan.quantile, epochs) + 1
        self._tiles = -(-users // min(_TILE_USERS, max(_TILE_VALUES // self.kept, 1)))
        recorded = isinstance(source, RecordedBroadcast)
        size = _RECORDED_CHUNK_USER_EPOCHS if recorded else _CHUNK_USER_EPOCHS
        size = _SLOW_CHUNK_USER_EPOCHS if source.chosen.values.levels == "optimised" else size
        self._epochs = min(max(size * self._tiles // users, 1), _CHUNK_EPOCHS)

    def __length_hint__(self) -> int:
        spans = self._source.spans(self._plan.time_ns)
        return self._tiles * sum(-(-len(time_ns) // self._epochs) for _, time_ns in spans)

    def __iter__(self) -> Iterator[Chunk]:
        plan, (lat_deg, lon_deg) = self._plan, self._plan.lattice.points_deg()
        limits = list(plan.services.values())[len(SERVICES) :]
        for tile in np.array_split(np.arange(plan.lattice.size), self._tiles):
            ecef_m = to_ecef(lat_deg[tile], lon_deg[tile], plan.lattice.height_m)
            weights = np.array([region.weights[tile] for region in plan.regions])
            for span, time_ns in self._source.spans(plan.time_ns):
                for first in range(0, len(time_ns), self._epochs):
                    own_ns = time_ns[first : first + self._epochs]
                    yield Chunk(span, own_ns, ecef_m, weights, limits, self.kept)


def mapped(source: Source, plan: StudyPlan, pool: Pool) -> MapResults:
    chunks, epochs = _Chunks(source, plan), len(plan.time_ns)
    per_bin = -(-epochs // _TIME_BINS)
    bins = np.bincount(np.arange(epochs) // per_bin)
    served = np.zeros((len(bins), len(plan.regions), len(plan.services)))
    causes, ratios = np.zeros((len(plan.regions), len(Reason))), Ratios()
    tiles, tile, done = [], Accumulator(epochs, chunks.kept), 0
    for part in pool.map(tally_chunk, chunks, source.chosen.name):
        tile.add(part)
        np.add.at(served, (done + np.arange(len(part.served))) // per_bin, part.served)
        causes, ratios = causes + part.causes, ratios.plus(part.ratios)
        if (done := done + len(part.served)) == epochs:
            tiles.append(tile.maps())
            tile, done = Accumulator(epochs, chunks.kept), 0
    maps = Maps(*(np.concatenate(each, axis=-1) for each in zip(*tiles, strict=True)))
    served /= bins[:, None, None]
    return MapResults(maps, plan.time_ns[::per_bin], served, causes / epochs, ratios)


GRID = "grid.csv"
_ROWS_AT_ONCE = 100_000
Json = dict[str, Any]


def share_label(share: float) -> str:
    return f"{100 * share:.8g}%"


def _number(value: float, decimals: int) -> float | None:
    return round(float(value), decimals) if np.isfinite(value) else None


def _share(value: float) -> float:
    return round(float(value), 9)


def service_columns(plan: StudyPlan) -> dict[str, str]:
    """Names each service's column in `grid.csv`, with nothing that a spreadsheet would run."""
    columns: dict[str, str] = {}
    for number, name in enumerate(plan.services, 1):
        column = f"availability_{slug(name) or number}"
        while column in columns.values():
            column += f"_{number}"
        columns[name] = column
    return columns


def of_plan(plan: StudyPlan) -> Json:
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


def _of_region(maps: Maps, weights: Floats, causes: Floats, plan: StudyPlan) -> Json:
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


def of_configuration(source: Source, result: MapResults, plan: StudyPlan) -> Json:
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


def of_pair(names: tuple[str, str], results: Mapping[str, MapResults], plan: StudyPlan) -> Json:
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


def headline_share(plan: StudyPlan) -> str:
    """Returns the availability at which the summary quotes its one figure of coverage."""
    return share_label(min(plan.coverage_at, key=lambda share: abs(share - plan.quantile)))


def lines(summary: Json, plan: StudyPlan) -> list[str]:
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


def grid_csv(results: Mapping[str, MapResults], plan: StudyPlan) -> bytes:
    (lat_deg, lon_deg), names = plan.lattice.points_deg(), np.array(list(results))
    text = io.BytesIO()
    for index, result in enumerate(results.values()):
        maps = result.maps
        columns = [
            OutputColumn("configuration", np.full(len(lat_deg), index), labels=names),
            OutputColumn("lat_deg", lat_deg, 4),
            OutputColumn("lon_deg", wrap_longitude_deg(lon_deg), 4),
            OutputColumn("hpl_m", maps.hpl_m, 4),
            OutputColumn("vpl_m", maps.vpl_m, 4),
            OutputColumn("mean_vpl_m", maps.mean_vpl_m, 4),
            OutputColumn("mean_used", maps.mean_used, 2),
            *(
                OutputColumn(name, met / len(plan.time_ns), 7)
                for name, met in zip(service_columns(plan).values(), maps.met, strict=True)
            ),
        ]
        if index == 0:
            text.write(csv_text.header(columns))
        for first in range(0, len(lat_deg), _ROWS_AT_ONCE):
            rows = slice(first, first + _ROWS_AT_ONCE)
            text.writelines(csv_text.rows([c._replace(values=c.values[rows]) for c in columns]))
    return text.getvalue()

"""The study's work in chunks: the geometries, then the search, then the test of what it found."""

from collections.abc import Iterator, Mapping
from functools import reduce
from typing import NamedTuple

import numpy as np

from hil.scale import Pool
from hil.studies.raim.settings import RaimStudy
from monitor.montecarlo.geometry import Scene
from monitor.montecarlo.model import Method
from monitor.montecarlo.search import VDOPS_TO, Evidence, Thresholds, search
from monitor.montecarlo.trials import Survey, Tallies, Totals, Trials, run_survey, run_trials
from monitor.raim.thresholds import ThresholdTable
from monitor.table import Floats

#: A chunk is about a second's work.
_CHUNK_SAMPLES, _CHUNK_GEOMETRIES, _CHUNK_USERS = 400_000, 10_000, 100

Tables = Mapping[str, ThresholdTable | None]


class MethodResults(NamedTuple):
    #: Those of the residual test are of the held-out users; the others are of all.
    tallies: Tallies
    evidence: Evidence
    thresholds: Thresholds
    tables: Tables


class Results(NamedTuple):
    geometry: Tallies
    methods: dict[Method, MethodResults]


def simulate(study: RaimStudy, scene: Scene, pool: Pool) -> Results:
    groups = _groups(range(study.users), study.geometries, samples=0)
    surveys = [Survey(scene, study, each) for each in groups]
    geometry = reduce(Totals.merged, pool.map(run_survey, surveys, "Geometries"))
    methods = {method: _one_method(study, scene, method, pool) for method in study.methods}
    return Results(geometry.tallies, methods)


def _one_method(study: RaimStudy, scene: Scene, method: Method, pool: Pool) -> MethodResults:
    def totals(users: range, tables: Tables | None, label: str) -> Totals:
        groups = _groups(users, study.geometries, study.samples)
        chunks = [Trials(scene, study, method, each, tables) for each in groups]
        return reduce(Totals.merged, pool.map(run_trials, chunks, f"{method}, {label}"))

    fitted = totals(range(study.fitted_users), None, "threshold search")
    assert fitted.evidence
    found = search(fitted.evidence, study.costs)
    tables = {
        "optimal": _table(study, method, found.optimal, "The cost-optimal thresholds"),
        "line": _table(study, method, found.line, "A line through the cost-optimal thresholds"),
    }
    held_out = totals(range(study.fitted_users, study.users), tables, "held-out users")
    return MethodResults(fitted.merged(held_out).tallies, fitted.evidence, found, tables)


def _groups(users: range, geometries: int, samples: int) -> Iterator[range]:
    by_samples = _CHUNK_SAMPLES // (geometries * max(samples, 1))
    size = max(min(by_samples, _CHUNK_GEOMETRIES // geometries, _CHUNK_USERS), 1)
    return (users[first : first + size] for first in range(0, len(users), size))


def _table(study: RaimStudy, method: Method, values: Floats, kind: str) -> ThresholdTable | None:
    """None if no cell is worth being available."""
    served = ~np.isnan(values)
    if not served.any():
        return None
    samples = study.fitted_users * study.geometries * study.samples
    source = f"{kind} of `hil study raim`: {method}, {samples:,} samples, seed {study.seed}"
    return ThresholdTable.of(VDOPS_TO[served], values[served], study.statistic, source)

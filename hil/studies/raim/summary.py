"""The study's results as plain values, for `summary.json` and for all that is worded from it."""

from typing import Any

import numpy as np

from hil.studies.raim.settings import RaimStudy
from hil.studies.raim.simulation import MethodResults, Results
from monitor.montecarlo.confidence import Estimate, Tally
from monitor.montecarlo.costs import expected_cost
from monitor.montecarlo.histograms import size_quantile_m
from monitor.montecarlo.model import Method
from monitor.montecarlo.search import VDOPS_TO
from monitor.montecarlo.trials import Tallies

Fields = dict[str, Any]

SOLUTIONS = ("plain", "isolation", "weighted", "weighted_with_budget")
_OF_A_TEST = ("available", "false_alarm", "hazardous", "missed_if_hazardous", "missed")
_OF_A_SOLUTION = ("isolated", "available", "hazardous")


def threshold_file(method: Method, name: str) -> str:
    return f"thresholds-{method}{'-line' * (name == 'line')}.yaml"


def summarise(study: RaimStudy, results: Results) -> Fields:
    return {
        "samples": study.size,
        "users": {"fitted": study.fitted_users, "held_out": study.users - study.fitted_users},
        "budget_sigma_m": _number(study.budget.sigma_m),
        "geometry": {
            name: _probabilities(results.geometry, name, ("vdop_within_limit", "enough_satellites"))
            for name in ("gps", "with_geos")
        },
        "methods": {
            method: {
                "residual_test": _residual_test(study, method, own),
                "solutions": {
                    name: _solution(study, own.tallies, name)
                    for name in SOLUTIONS
                    if (name, "up") in own.tallies
                },
                "error_3d_95_m": _number(size_quantile_m(own.tallies["plain", "distance"], 0.95)),
            }
            for method, own in results.methods.items()
        },
        "settings": study.model_dump(exclude_none=True),
    }


def _residual_test(study: RaimStudy, method: Method, own: MethodResults) -> Fields:
    served = ~np.isnan(own.thresholds.optimal)
    return {
        "vdop_limit": float(VDOPS_TO[served][-1]) if served.any() else None,
        "fitted_cost": _number(own.thresholds.fitted_cost),
        "fitted_hazards": int(own.evidence.hazardous[served].sum()),
        **{
            name: {
                "file": threshold_file(method, name) if table else None,
                **_probabilities(own.tallies, name, _OF_A_TEST),
                "cost": _cost(study, own.tallies, name, tested=True),
            }
            for name, table in own.tables.items()
        },
        "cells": [
            {
                "vdop_to": float(VDOPS_TO[cell]),
                "samples": int(own.evidence.samples[cell]),
                "hazardous": int(own.evidence.hazardous[cell]),
                "optimal": _number(own.thresholds.optimal[cell]),
                "line": _number(own.thresholds.line[cell]),
            }
            for cell in np.flatnonzero(served | (own.evidence.samples > 0))
        ],
    }


def _solution(study: RaimStudy, tallies: Tallies, name: str) -> Fields:
    return {
        **_probabilities(tallies, name, _OF_A_SOLUTION),
        "cost": _cost(study, tallies, name, tested=False),
        "vertical_95_m": _number(size_quantile_m(tallies[name, "up"], 0.95)),
    }


def _probabilities(tallies: Tallies, subject: str, names: tuple[str, ...]) -> Fields:
    return {
        name: _probability(tallies[subject, name]) for name in names if (subject, name) in tallies
    }


def _probability(tally: Tally) -> Fields:
    return _interval(tally.estimate()) | {
        "events": round(float(tally.events)),
        "trials": round(tally.trials),
    }


def _cost(study: RaimStudy, tallies: Tallies, subject: str, tested: bool) -> Fields:
    own = {name: tally for (of, name), tally in tallies.items() if of == subject}
    return _interval(expected_cost(own, study.costs, tested))


def _interval(estimate: Estimate) -> Fields:
    return {name: _number(value) for name, value in estimate._asdict().items()}


def _number(value: Any) -> float | None:
    return None if np.isnan(value) else float(f"{value:.8g}")

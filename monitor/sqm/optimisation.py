"""Derives the optimised metrics: those that give the most response per metre of user error."""

import numpy as np

from monitor.deformation.multicorrelator import PROMPT, TAPS
from monitor.sqm.metrics import CHIP_SHAPE
from monitor.table import Floats

METRICS = 4
DECIMALS = 3
#: Threats that give no user more than this are not worth a metric.
HARMLESS_M = 1.0
#: Independent noise on each tap, a quarter of that between neighbours. Without it the optimum
#: would lean on combinations that only a noiseless, exactly modelled filter keeps quiet.
_TAP_FLOOR = 0.03
#: A norm of this order stands for the worst threat, and has a gradient.
_ORDER = 8
_STEPS, _STEP = 3000, 0.05


def _unit(vectors: Floats) -> Floats:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def optimised_metrics(signatures: Floats, errors_m: Floats, covariance: Floats) -> Floats:
    """Weights to stand beside the chip-shape ones, from each threat's change of the taps.

    Each starts as the matched filter of the threat that is served worst so far. Then all descend
    together on the largest error / response, in steps that involve no chance.
    """
    outer = np.arange(TAPS) != PROMPT
    root = np.linalg.cholesky((covariance + _TAP_FLOOR**2 * np.eye(TAPS))[outer][:, outer])
    harmful = errors_m >= min(HARMLESS_M, errors_m.max())
    # In these coordinates the noise is white, and a metric of unit length has unit sigma.
    threats = np.linalg.solve(root, signatures[harmful][:, outer].T).T / errors_m[harmful, None]
    metrics = _unit(CHIP_SHAPE[:, outer] @ root)
    for _ in range(METRICS):
        worst = np.abs(threats @ metrics.T).max(axis=1).argmin()
        metrics = np.vstack([metrics, _unit(threats[worst])])
    for step in range(_STEPS):
        metrics[-METRICS:] = _improved(metrics, threats, _STEP * (1 - step / _STEPS))

    weights = np.zeros((METRICS, TAPS))
    weights[:, outer] = np.linalg.solve(root.T, metrics[-METRICS:].T).T
    weights[:, PROMPT] = -weights.sum(axis=1)  # prompt is 1, so its weight only sets the zero
    largest = weights[np.arange(METRICS), np.abs(weights).argmax(axis=1)]
    return (weights / largest[:, None]).round(DECIMALS) + 0.0


def _improved(metrics: Floats, threats: Floats, step: float) -> Floats:
    """Each threat pulls on the metric that sees it best, and the harder the worse it is seen."""
    responses = threats @ metrics.T
    best = np.abs(responses).argmax(axis=1)
    seen = responses[np.arange(len(best)), best]
    shortfall = np.abs(seen).min() / np.abs(seen)
    pulls = (best[:, None] == np.arange(len(metrics))) * (shortfall**_ORDER / seen)[:, None]
    ascent = pulls[:, -METRICS:].T @ threats / (shortfall**_ORDER).sum()
    return _unit(metrics[-METRICS:] + step * ascent)

"""Holds a device's position against the reference's own, and against the operation's accuracy."""

from collections.abc import Iterator

import numpy as np

from monitor.conformance.answers import Answers
from monitor.conformance.bounds import WINDOW_NS, Bound, in_window, latest_ns
from monitor.conformance.trial import (
    STEADY_COUNT,
    Finding,
    Trial,
    distances_m,
    failure,
    first_wrong,
)
from monitor.gnss import gpstime
from monitor.gnss.geodesy import Places
from monitor.gnss.gpstime import TAG_SLACK_NS
from monitor.gnss.signals import CLOCK_OF
from monitor.gnss.table import Floats, Ints, differs_from_previous
from monitor.sbas.indices import Mode
from monitor.settings import K_HORIZONTAL_PA, K_VERTICAL
from monitor.user.least_squares import LeastSquares, totals
from monitor.user.smoothing import TIME_CONSTANT_S

POSITION = "agrees with the reference's position"
ACCURACY = "accurate enough"

_AXES = ("horizontal", "vertical")
#: Two sound smoothing filters start this far apart, and then draw together.
_FILTER_START_M = 2.0
#: Between two epochs of the stimulus a device must extrapolate, and may miss so much of a turn.
_UNSEEN_M_S = 5.0


def _solution(trial: Trial, bound: Bound, epoch: Ints, answers: Answers) -> tuple[Floats, Floats]:
    """Returns the reference's errors with each answer's satellites, and the room for a device.

    An estimate with other weights or fewer satellites differs from the best one by at most
    √(σ² − σ_best²) · √χ², and the device's own levels bound its σ.
    """
    assert trial.truth
    uses = np.where(answers.uses.any(axis=1, keepdims=True), answers.uses, True)
    terms, asked = bound.rows_with(epoch, uses)
    rows = terms.direction_enu, terms.linearised_residual_m, terms.sigma_m, CLOCK_OF[terms.sat]
    fit, points = LeastSquares(len(epoch), asked, *rows), Places.at(bound.linearisation_m[epoch])
    errors_m = fit.offset_m + points.to_local(points.ecef_m - trial.truth.at(bound.epoch_ns[epoch]))

    d = fit.covariance_m2
    least_m2 = np.c_[d[0, 0] + d[1, 1] - fit.sigma_major_m**2, d[2, 2]]
    spare_m2 = np.maximum((answers.most_m / [K_HORIZONTAL_PA, K_VERTICAL]) ** 2 - least_m2, 0)
    # A device that starts late may have to wait minutes for the terms of the GPS model.
    lacks_model = latest_ns(trial.reference.models_ns, terms.time_ns - WINDOW_NS) < trial.started_ns
    leeway_m = np.where(lacks_model, terms.leeway_m[:, 1], terms.leeway_m[:, 0])
    misfit = np.sqrt(totals((leeway_m / terms.sigma_m) ** 2, asked, len(epoch)))
    room_m = np.sqrt(spare_m2) * (np.sqrt(fit.unexplained((0, 1, 2))) + misfit)[:, None]

    age_s = np.minimum(terms.smoothing_s, gpstime.seconds(terms.time_ns - trial.started_ns))
    apart_m, pull = _FILTER_START_M * np.exp(-age_s / TIME_CONSTANT_S) + leeway_m, fit.projection
    for axis, gain in enumerate((np.hypot(pull[:, 0], pull[:, 1]), abs(pull[:, 2]))):
        room_m[:, axis] += totals(gain * apart_m, asked, len(epoch))
    return errors_m, room_m


def _compared(trial: Trial) -> Iterator[tuple[Ints, Bound]]:
    """Yields the answers that rest on SBAS corrections, with each bound that may be theirs.

    Of several answers after one epoch of the stimulus, only the first is taken.
    """
    answers, floors = trial.answers, trial.reference.floors
    # NPA may mix the data of several GEOs.
    lateral = answers.lateral & (answers.time_ns >= trial.from_ns) & (len(floors[Mode.NPA]) == 1)
    if len(at := np.flatnonzero(lateral & answers.of_either_kind)):
        lateral[at] = np.isfinite(trial.recent_worst_m(answers.time_ns[at], Mode.NPA)[:, 0])
    for mode, offered in ((Mode.PA, answers.in_approach), (Mode.NPA, lateral)):
        rows = np.flatnonzero(offered & ~trial.excused() & ~np.isnan(answers.lat_deg))
        rows = rows[differs_from_previous(_last_epochs(trial)[rows])]
        yield from ((rows, bound) for bound in floors[mode] if trial.truth and len(rows))


def _last_epochs(trial: Trial) -> Ints:
    """A tag may be a little ahead of its epoch."""
    return np.searchsorted(trial.reference.epoch_ns, trial.answers.time_ns + TAG_SLACK_NS) - 1


def _differences(trial: Trial) -> tuple[Floats, Floats, Floats]:
    """Returns each answer's offset from the reference, its lengths, and the room for them.

    They are of the GEO and the epoch within a second that suit the answer best. They are NaN where
    the answer has no SBAS level, or one of those epochs has no firm position.
    """
    answers, epoch_ns = trial.answers, trial.reference.epoch_ns
    offset_m, lengths_m, room_m = (np.full((len(answers), n), np.nan) for n in (3, 2, 2))
    last, best_m = _last_epochs(trial), np.full(len(answers), np.inf)
    for rows, bound in _compared(trial):
        time_ns = answers.time_ns[rows]
        for within, epoch in in_window(epoch_ns, time_ns - WINDOW_NS, time_ns + WINDOW_NS):
            solved = np.isfinite(bound.levels_m[epoch, 0])
            at, epoch = rows[within][solved], epoch[solved]
            errors_m, own_room_m = _solution(trial, bound, epoch, answers[at])
            own_m = trial.errors_enu_m[at] - errors_m
            own_lengths_m = distances_m(own_m, answers[at])
            own_lengths_m[answers.lateral[at], 1] = np.nan
            excess_m = np.nan_to_num(np.fmax(*(own_lengths_m - own_room_m).T), nan=-np.inf)
            wins = excess_m < best_m[at]
            at = at[wins]
            offset_m[at], lengths_m[at] = own_m[wins], own_lengths_m[wins]
            best_m[at], room_m[at] = excess_m[wins], own_room_m[wins]
    since_s = abs(gpstime.seconds(answers.time_ns - epoch_ns[np.maximum(last, 0)]))
    return offset_m, lengths_m, room_m + _UNSEEN_M_S * since_s[:, None]


def why_misplaced(trial: Trial, row: int) -> str:
    """Returns a remark if the position stands still, or keeps one offset from the reference's."""
    answers = trial.answers
    said = np.c_[answers.lat_deg, answers.lon_deg, answers.height_m][max(row - 1, 0) : row + 3]
    if len(said) > 2 and (said == said[0]).all():
        return "it repeats one position"
    offset_m = _differences(trial)[0]
    if len(offset_m := offset_m[np.isfinite(offset_m).all(axis=1)]) < STEADY_COUNT:
        return ""
    low_m, middle_m, high_m = np.percentile(offset_m, [5, 50, 95], axis=0)
    axis = int(abs(middle_m).argmax())
    if (high_m - low_m).max() > 0.05 * abs(middle_m[axis]):
        return ""
    side = (("west", "east"), ("south", "north"), ("low", "high"))[axis][int(middle_m[axis] > 0)]
    return f"it is {abs(middle_m[axis]):.1f} m too {'far ' if axis < 2 else ''}{side} throughout"


def agreement(trial: Trial, margin_m: float) -> Finding:
    """This holds only for a device that was given the reference's own measurements."""
    _, lengths_m, room_m = _differences(trial)
    if (wrong := lengths_m > room_m + margin_m).any():
        row, axis = first_wrong(wrong)
        text = f"its {_AXES[axis]} position is {lengths_m[row, axis]:.2f} m from the reference's; "
        text += f"{room_m[row, axis] + margin_m:.2f} m allowed"
        return failure(trial, POSITION, wrong, text, why_misplaced(trial, row))
    if not (judged := ~np.isnan(lengths_m[:, 0])).any():
        return Finding(POSITION, "skipped", "no position can be compared")
    text = f"{judged.sum()} positions, at most {np.nanmax(lengths_m):.2f} m away"
    return Finding(POSITION, "pass", text)


def _own_errors_m(trial: Trial, rows: Ints) -> Floats:
    """Returns the worst GEO's errors in precision approach, or 0 where it has no position."""
    answers, worst_m = trial.answers[rows], np.zeros((len(rows), 2))
    for bound in trial.reference.strict:
        epoch = trial.reference.nearest_epoch(answers.time_ns)
        errors_m, room_m = _solution(trial, bound, epoch, answers)
        worst_m = np.fmax(worst_m, distances_m(errors_m, answers) + room_m)
    return worst_m


def accuracy(trial: Trial, limits_m: tuple[float, float]) -> Finding:
    """A limit counts only where the data is good enough for every sound device to meet it."""
    answers = trial.answers
    served = answers.serve(trial.limits) & (answers.time_ns >= trial.from_ns) & ~trial.excused()
    rows = np.flatnonzero(served & ~np.isnan(trial.errors_m[:, 0]))
    if len(rows) < STEADY_COUNT:
        return Finding(ACCURACY, "skipped", "too few answers offer the operation with a position")
    errors_m = np.nan_to_num(trial.errors_m[rows], posinf=np.inf)
    usual_m = np.percentile(errors_m, 95, axis=0, method="higher")
    text = f"95% of its errors are within {usual_m[0]:.2f} m horizontally"
    text += f" and {usual_m[1]:.2f} m vertically" if trial.limits.vertical_m else ""
    if not (over := usual_m > limits_m).any():
        return Finding(ACCURACY, "pass", text)
    over &= np.percentile(_own_errors_m(trial, rows), 95, axis=0) <= limits_m
    if not over.any():
        return Finding(ACCURACY, "skipped", f"{text}, but the data allows no better")
    axis = int(over.argmax())
    row = int(rows[(errors_m[:, axis] > limits_m[axis]).argmax()])
    text += f"; the {_AXES[axis]} limit is {limits_m[axis]:g} m"
    return Finding(ACCURACY, "fail", text, int(answers.time_ns[row]), why_misplaced(trial, row))

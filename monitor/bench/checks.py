"""The checks that hold at every epoch."""

from collections.abc import Sequence

import numpy as np

from monitor import gpstime
from monitor.bench.bounds import WINDOW_NS
from monitor.bench.explain import explanation, steady_factor
from monitor.bench.trial import Finding, Trial, too_low
from monitor.sbas.indices import Mode
from monitor.table import Bools

FLOOR = "never below the reference"
CEILING = "not far above the reference"
MISLEADING = "no misleading information"
FALSE_ALERT = "no alert without cause"
RETURN = "service returns"
OUTPUT = "keeps answering"

_AXES = ("HPL", "VPL")
#: A single lost answer is no silence.
_SILENT_PERIODS = 2.5
#: But a device that loses more than this share is slower than it was declared to be.
_MOST_LOST = 0.1


def _first(wrong: Bools) -> tuple[int, int]:
    row, axis = np.argwhere(wrong)[0].tolist()
    return row, axis


def _failure(trial: Trial, check: str, wrong: Bools, text: str, cause: str = "") -> Finding:
    rows = np.flatnonzero(wrong.reshape(len(wrong), -1).any(axis=1))
    time_ns = int(trial.answers.time_ns[rows[0]])
    text = f"at {trial.when(time_ns)} {text} (answers affected: {len(rows)})"
    return Finding(check, "fail", text, time_ns, cause)


def explained(trial: Trial, row: int) -> str:
    """Why an answer is too low, by the GEO that comes nearest to allowing it."""
    answer = trial.answers[row : row + 1]
    epoch = int(trial.reference.nearest_epoch(answer.time_ns)[0])
    bounds = trial.reference.floors[Mode.PA if answer.in_approach[0] else Mode.NPA]
    bound = min(bounds, key=lambda each: each.levels_m[epoch, 0])
    return explanation(bound, epoch, answer.levels_m[0], answer.uses[0])


def floor(trial: Trial) -> Finding:
    answers = trial.answers
    low = too_low(answers, trial.floor_m)
    if low.any():
        row, axis = _first(low)
        floor_m, level_m = trial.floor_m[row, axis], answers.levels_m[row, axis]
        owed = f"the reference's lowest is {floor_m:.2f} m"
        if np.isinf(floor_m):
            owed = "the reference allows none" + " with its satellites" * bool(
                answers.uses[row].any()
            )
        text = (
            f"its {_AXES[axis]} is {'under ' * bool(answers.bracket[row])}{level_m:.2f} m; {owed}"
        )
        epoch_ns = trial.reference.epoch_ns[trial.reference.nearest_epoch(answers.time_ns)]
        owed_m = trial.floor_within(epoch_ns, epoch_ns, answers)
        factor = steady_factor(answers.levels_m[:, axis], owed_m[:, axis])
        return _failure(trial, FLOOR, low, text, factor or explained(trial, row))
    if not answers.in_approach.any():
        return Finding(FLOOR, "inconclusive", "the device never gave an SBAS HPL and VPL")
    return Finding(FLOOR, "pass", f"{(~np.isnan(answers.hpl_m)).sum()} answers with levels")


def ceiling(trial: Trial) -> Finding:
    answers = trial.answers
    own_m = np.where(np.isinf(trial.floor_m), 0, trial.floor_m)
    usual_m = np.maximum(trial.recent_worst_m(answers.time_ns), own_m)
    ceiling_m = usual_m * (1 + trial.margin)
    judged = answers.in_approach & (answers.time_ns >= trial.from_ns)
    judged &= np.isfinite(ceiling_m[:, 0])
    high = (answers.least_m > ceiling_m) & (judged & answers.exceed(ceiling_m))[:, None]
    if high.any():
        row, axis = _first(high)
        text = (
            f"its {_AXES[axis]} is at least {answers.least_m[row, axis]:.2f} m, more than "
            f"{trial.margin:.0%} above the reference's {usual_m[row, axis]:.2f} m"
        )
        return _failure(trial, CEILING, high, text)
    if not judged.any():
        return Finding(CEILING, "inconclusive", "the device gave no levels after its start-up")
    return Finding(CEILING, "pass", f"{judged.sum()} answers within {trial.margin:.0%}")


def misleading(trial: Trial, excused_ns: Sequence[tuple[int, int]]) -> Finding:
    """`excused_ns` has the spans from the onset of an error until the reaction is due."""
    answers, errors_m = trial.answers, trial.errors_m
    judged = np.logical_or(*~np.isnan(errors_m + answers.levels_m).T)
    for onset_ns, due_ns in excused_ns:
        judged &= (answers.time_ns < onset_ns) | (answers.time_ns > due_ns)
    wrong = (errors_m > answers.most_m) & judged[:, None]
    if wrong.any():
        row, axis = _first(wrong)
        error_m, level_m = errors_m[row, axis], answers.levels_m[row, axis]
        text = f"its error of {error_m:.2f} m exceeds its {_AXES[axis]} of {level_m:.2f} m"
        return _failure(trial, MISLEADING, wrong, text)
    if not judged.any():
        lack = "no true position is known" if trial.truth is None else "no answer has a position"
        return Finding(MISLEADING, "skipped", f"{lack} to go with the levels")
    return Finding(MISLEADING, "pass", f"{judged.sum()} positions within their levels")


def unjudged_errors(trial: Trial) -> list[str]:
    """A note on the levels that lack a position to hold against the known truth."""
    lacking = ~np.isnan(trial.answers.levels_m) & np.isnan(trial.errors_m)
    lateral, vertical = lacking.sum(axis=0).tolist()
    if trial.truth is None or not lacking.any():
        return []
    if lateral >= vertical:
        return [f"Answers with levels but no position: {lateral}. Their error is not judged."]
    return [f"Answers with a VPL but no height: {vertical}. Their vertical error is not judged."]


def _never_owed(trial: Trial) -> Finding:
    """A device may then withhold its levels, but a few of them are no ground for a pass."""
    answers, text = trial.answers, "the reference never has the service to spare"
    solved = np.isfinite(trial.recent_worst_m(answers.time_ns)[:, 0])
    given = answers.in_approach[solved & (answers.time_ns >= trial.from_ns)]
    if 2 * given.sum() >= len(given):
        return Finding(FALSE_ALERT, "skipped", text)
    text += f", and the device has levels in only {given.sum()} of {len(given)} answers"
    return Finding(FALSE_ALERT, "inconclusive", text)


def service(trial: Trial) -> list[Finding]:
    """Service that is owed and not given is late in returning, or else an alert without cause."""
    serves, owed, later = trial.answers.serve(trial.limits), trial.service_owed, trial.after_outage
    rows = np.arange(len(serves))
    last_cause, last_served = (
        np.maximum.accumulate(np.where(x, rows, -1)) for x in (~owed, serves)
    )
    awaited = later & (last_served <= last_cause)
    missing = owed & ~serves & ~(later & trial.latches)
    text = "the device offers no service, although the reference has had it for "
    text += f"{gpstime.seconds(trial.recovery_ns):g} s or more"

    alerts = Finding(FALSE_ALERT, "pass", f"{(owed & serves).sum()} answers with the service owed")
    if (missing & ~awaited).any():
        alerts = _failure(trial, FALSE_ALERT, missing & ~awaited, text)
    elif not owed.any():
        alerts = _never_owed(trial)

    returns = Finding(RETURN, "pass", "it is back in time")
    if (missing & awaited).any():
        returns = _failure(trial, RETURN, missing & awaited, text)
    elif not (later & owed).any():
        returns = Finding(RETURN, "skipped", "no outage ends within the run")
    elif trial.latches:
        returns = Finding(RETURN, "skipped", "the device is declared to latch")
    return [alerts, returns]


def output(trial: Trial) -> Finding:
    """Wherever the reference has a solution. A log may leave out the epochs that have none."""
    epoch_ns, time_ns = trial.reference.epoch_ns, trial.answers.time_ns
    due_ns = epoch_ns[
        np.isfinite(trial.recent_worst_m(epoch_ns)[:, 0]) & (epoch_ns >= trial.from_ns)
    ]
    last_ns = np.append(gpstime.LONG_AGO_NS, time_ns)[
        np.searchsorted(time_ns, due_ns + WINDOW_NS - gpstime.SECOND_NS)
    ]
    silent = due_ns - last_ns > gpstime.nanoseconds((_SILENT_PERIODS - 1) * trial.period_s)
    if not silent.any():
        steps_s = gpstime.seconds(np.diff(time_ns))[np.isin(time_ns[:-1], last_ns)]
        lost = steps_s > (_SILENT_PERIODS - 1) * trial.period_s
        if lost.sum() > max(_MOST_LOST * len(lost), 2):
            text = f"{lost.mean():.0%} of its answers are not followed by one in the declared "
            return Finding(OUTPUT, "fail", f"{text}{trial.period_s:g} s", int(due_ns[0]))
        return Finding(OUTPUT, "pass", f"{len(time_ns)} answers, every {trial.period_s:g} s")
    first_ns = int(due_ns[silent][0])
    text = f"at {trial.when(first_ns)} the device is silent (epochs affected: {silent.sum()})"
    return Finding(OUTPUT, "fail", text, first_ns)

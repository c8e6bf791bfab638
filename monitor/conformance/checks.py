"""The checks on a device's levels, service and output, which hold at every epoch."""

from dataclasses import replace

import numpy as np

from monitor.conformance.answers import (
    MODES,
    OPERATIONS,
    UNSAID,
    UNTIMED_NS,
    Answer,
    Answers,
    annunciated_m,
)
from monitor.conformance.bounds import latest_ns
from monitor.conformance.causes import steady_factor, why_too_low
from monitor.conformance.positions import why_misplaced
from monitor.conformance.trial import (
    AnyTrial,
    Finding,
    Status,
    Trial,
    Truth,
    failure,
    first_wrong,
    too_low,
)
from monitor.gnss import gpstime
from monitor.gnss.geodesy import dot, to_ecef
from monitor.gnss.gpstime import SECOND_NS, TAG_SLACK_NS
from monitor.gnss.table import Bools, Floats, Ints
from monitor.sbas.indices import Mode

FLOOR = "never below the reference"
CEILING = "not far above the reference"
MISLEADING = "no misleading information"
FALSE_ALERT = "no alert without cause"
RETURN = "service returns"
OUTPUT = "keeps answering"
READABLE = "every answer is read"
ANNUNCIATION = "annunciates what its levels allow"
FALLBACK = "falls back on NPA"
RATE = "answers often enough"
LATENCY = "answers promptly"
STARTED = "the reference starts"

_AXES = ("HPL", "VPL")
#: A single lost answer is no silence.
SILENT_PERIODS = 2.5
#: But a device that loses more than this share is slower than it was declared to be.
_MOST_LOST = 0.1

#: A busy computer holds up an answer now and then, so this share may be late, and at least one.
_MOST_LATE = 0.05


def _factor(trial: Trial, row: int, axis: int) -> str:
    answers, reference = trial.answers, trial.reference
    epoch_ns = reference.epoch_ns[reference.nearest_epoch(answers.time_ns)]
    owed_m = trial.floor_within(epoch_ns, epoch_ns, answers)
    own = answers.in_approach if trial.mode is Mode.PA else answers.lateral
    seen = answers.levels_m[row, axis] / owed_m[row, axis]
    return steady_factor(answers.levels_m[own, axis], owed_m[own, axis], seen)


def floor(trial: Trial) -> Finding:
    answers = trial.answers
    low = too_low(answers, trial.floor_m)
    if low.any():
        row, axis = first_wrong(low)
        floor_m, level_m = trial.floor_m[row, axis], answers.levels_m[row, axis]
        owed = f"the reference's lowest is {floor_m:.2f} m"
        if np.isinf(floor_m):
            owed = "the reference allows none"
            owed += " with its satellites" if answers.uses[row].any() else ""
        under = "under " if answers.bracket[row] else ""
        text = f"its {_AXES[axis]} is {under}{level_m:.2f} m; {owed}"
        return failure(
            trial, FLOOR, low, text, _factor(trial, row, axis) or why_too_low(trial, row)
        )
    if trial.mode is Mode.PA and not answers.in_approach.any():
        return Finding(FLOOR, "inconclusive", "the device never gave an SBAS HPL and VPL")
    if np.isnan(answers.hpl_m).all():
        status: Status = "inconclusive" if np.isnan(answers.hpl_fd_m).all() else "skipped"
        return Finding(FLOOR, status, "the device never gave an SBAS HPL")
    return Finding(FLOOR, "pass", f"{(~np.isnan(answers.hpl_m)).sum()} answers with levels")


def ceiling(trial: Trial) -> Finding:
    answers = trial.answers
    own_m = np.where(np.isinf(trial.floor_m), 0, trial.floor_m)
    due = (answers.time_ns >= trial.from_ns) & ~trial.excused()
    usual_m, lateral = trial.recent_worst_m(answers.time_ns), answers.lateral & due
    if lateral.any():
        usual_m[lateral] = trial.recent_worst_m(answers.time_ns[lateral], Mode.NPA)
    usual_m = np.maximum(usual_m, own_m)
    ceiling_m = usual_m * (1 + trial.margin)
    judged = (answers.in_approach | lateral) & due & np.isfinite(ceiling_m[:, 0])
    high = (answers.least_m > ceiling_m) & (judged & answers.exceed(ceiling_m))[:, None]
    if high.any():
        row, axis = first_wrong(high)
        text = (
            f"its {_AXES[axis]} is at least {answers.least_m[row, axis]:.2f} m, more than "
            f"{trial.margin:.0%} above the reference's {usual_m[row, axis]:.2f} m"
        )
        return failure(trial, CEILING, high, text, _factor(trial, row, axis))
    if not judged.any() and trial.mode is Mode.NPA and not np.isnan(answers.hpl_fd_m).all():
        return Finding(CEILING, "skipped", "the device gave no SBAS levels after its start-up")
    if not judged.any():
        return Finding(CEILING, "inconclusive", "the device gave no levels after its start-up")
    return Finding(CEILING, "pass", f"{judged.sum()} answers within {trial.margin:.0%}")


def misleading(trial: Trial) -> Finding:
    answers, errors_m = trial.answers, trial.errors_m
    judged = np.logical_or(*~np.isnan(errors_m + answers.levels_m).T) & ~trial.excused()
    wrong = (errors_m > answers.most_m) & judged[:, None]
    if wrong.any():
        row, axis = first_wrong(wrong)
        error_m, level_m = errors_m[row, axis], answers.levels_m[row, axis]
        text = f"its error of {error_m:.2f} m exceeds its {_AXES[axis]} of {level_m:.2f} m"
        return failure(trial, MISLEADING, wrong, text, why_misplaced(trial, row))
    if not judged.any():
        lack = "no true position is known" if trial.truth is None else "no answer has a position"
        return Finding(MISLEADING, "skipped", f"{lack} to go with the levels")
    return Finding(MISLEADING, "pass", f"{judged.sum()} positions within their levels")


def unjudged_errors(trial: Trial) -> list[str]:
    """Returns a note on the levels that lack a position to hold against the known truth."""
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
    solved = np.isfinite(trial.recent_worst_m(answers.time_ns, trial.mode)[:, 0])
    given = answers.in_approach | (answers.lateral & (trial.mode is Mode.NPA))
    given = given[solved & (answers.time_ns >= trial.from_ns)]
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
    # Once an approach is active, a receiver may refuse to go back to a service that it has lost.
    stays_out = later & ~np.logical_or.accumulate(serves[::-1])[::-1]
    lost_with_cause = awaited[stays_out.argmax()]
    latched = later if trial.latches else stays_out & lost_with_cause & (trial.latches is None)
    missing = owed & ~serves & ~latched
    text = "the device offers no service, although the reference has had it for "
    text += f"{gpstime.seconds(trial.recovery_ns):g} s or more"

    alerts = Finding(FALSE_ALERT, "pass", f"{(owed & serves).sum()} answers with the service owed")
    if (missing & ~awaited).any():
        cause = _why_withheld(trial, int((missing & ~awaited).argmax()))
        alerts = failure(trial, FALSE_ALERT, missing & ~awaited, text, cause)
    elif not owed.any():
        alerts = _never_owed(trial)

    returns = Finding(RETURN, "pass", "it is back in time")
    if (missing & awaited).any():
        cause = "it never returns to service" if stays_out[missing & awaited].all() else ""
        returns = failure(trial, RETURN, missing & awaited, text, cause)
    elif not (later & owed).any():
        returns = Finding(RETURN, "skipped", "no outage ends within the run")
    elif trial.latches:
        returns = Finding(RETURN, "skipped", "the device is declared to latch")
    elif (latched & owed).any():
        returns = Finding(RETURN, "skipped", "the device stays out, as it may during an approach")
    return [alerts, returns]


def _why_withheld(trial: Trial, row: int) -> str:
    answers = trial.answers
    if np.isnan(answers.hpl_m).all():
        return "it answers, but never with levels"
    if answers.alert[row] == 1 and not np.isnan(answers.hpl_m[row]):
        return "it raises an alert, although it has levels"
    serves = answers.serve(trial.limits)
    alone = 0 < row < len(serves) - 1 and serves[row - 1] and serves[row + 1]
    return "it flags one answer between two that serve" if alone else ""


def _last_answer_ns(trial: Trial, epoch_ns: Ints) -> Ints:
    return latest_ns(trial.answers.time_ns, epoch_ns + TAG_SLACK_NS - 1)


def _silent(trial: Trial, epoch_ns: Ints) -> Bools:
    since_ns = epoch_ns - _last_answer_ns(trial, epoch_ns)
    return since_ns > gpstime.nanoseconds((SILENT_PERIODS - 1) * trial.period_s)


def fallback(trial: Trial) -> Finding:
    """Where precision approach is lost and non-precision approach is not, an HPL is owed.

    A log may omit the epochs that have no solution, so silence counts as an answer without levels.
    """
    epoch_ns = trial.reference.epoch_ns
    blanks = Answers.of([Answer(time_ns) for time_ns in epoch_ns[_silent(trial, epoch_ns)]])
    if len(blanks):
        answers = Answers.join([trial.answers, blanks])
        trial = replace(trial, answers=answers[np.argsort(answers.time_ns, kind="stable")])
    answers, limits = trial.answers, OPERATIONS["LNAV"].limits
    serves = answers.serve(trial.limits)
    lacking = ~serves & np.logical_or.accumulate(serves) & (answers.time_ns >= trial.from_ns)
    if lacking.any():
        lacking &= trial.owes(limits) & ~trial.service_owed
    if not lacking.any():
        return Finding(FALLBACK, "skipped", "NPA is never all that is left")
    if (missing := lacking & ~answers.support(annunciated_m(limits))).any():
        text = f"the device has no HPL within {limits.horizontal_m:g} m, and the reference has"
        cause = (
            "it gives no NPA output, which device.npa=false would declare"
            if missing[lacking].all()
            else ""
        )
        return failure(trial, FALLBACK, missing, text, cause)
    return Finding(FALLBACK, "pass", f"{lacking.sum()} answers with an HPL for NPA")


def annunciation(trial: AnyTrial) -> Finding:
    """An operation is claimed by its name or, where no mode is told, by the lack of an alert."""
    answers = trial.answers
    unnamed = answers.mode == UNSAID
    claims = np.where(unnamed, answers.alert == 0, (answers.mode > 0) & (answers.alert != 1))
    claimed_m = np.where(unnamed[:, None], annunciated_m(trial.limits), answers.mode_limits_m)
    if (wrong := claims & ~answers.support(claimed_m)).any():
        row = int(wrong.argmax())
        said = "raises no alert" if unnamed[row] else f"annunciates {MODES[answers.mode[row]]}"
        levels = " and ".join(
            f"no {name}" if np.isnan(level_m) else f"{name} {level_m:.2f} m"
            for name, level_m in zip(_AXES, answers.levels_m[row], strict=True)
        )
        fixed = (answers.mode == answers.mode[row]).all() and claims.all()
        cause = f"it {said} whatever its levels" if fixed else ""
        return failure(trial, ANNUNCIATION, wrong, f"it {said}, with {levels}", cause)
    if (unnamed & (answers.alert == UNSAID)).all():
        return Finding(ANNUNCIATION, "skipped", "the answers tell no mode and no alert")
    return Finding(ANNUNCIATION, "pass", f"{claims.sum()} answers claim an operation")


def output(trial: Trial) -> Finding:
    """An answer is due wherever the reference has a solution. A log may omit the other epochs."""
    epoch_ns, time_ns = trial.reference.epoch_ns, trial.answers.time_ns
    solved = np.isfinite(trial.recent_worst_m(epoch_ns, trial.mode)[:, 0])
    due_ns = epoch_ns[solved & (epoch_ns >= trial.from_ns)]
    last_ns, silent = _last_answer_ns(trial, due_ns), _silent(trial, due_ns)
    if not silent.any():
        steps_s = gpstime.seconds(np.diff(time_ns))[np.isin(time_ns[:-1], last_ns)]
        lost = steps_s > (SILENT_PERIODS - 1) * trial.period_s
        if lost.sum() > max(_MOST_LOST * len(lost), 2):
            text = f"{lost.mean():.0%} of its answers are not followed by one in the declared "
            return Finding(OUTPUT, "fail", f"{text}{trial.period_s:g} s", int(due_ns[0]))
        return Finding(OUTPUT, "pass", f"{len(time_ns)} answers, every {trial.period_s:g} s")
    first_ns = int(due_ns[silent][0])
    text = f"at {trial.when(first_ns)} the device is silent (epochs affected: {silent.sum()})"
    return Finding(OUTPUT, "fail", text, first_ns)


def rate(trial: Trial, longest_s: float) -> Finding:
    """No declaration makes a slower device pass. But none need be quicker than the reference."""
    steps_s = [
        float(np.median(gpstime.seconds(np.diff(time_ns)))) if len(time_ns) > 1 else 0.0
        for time_ns in (np.unique(trial.answers.time_ns), trial.reference.epoch_ns)
    ]
    longest_s = max(longest_s, steps_s[1])
    text = f"it answers every {steps_s[0]:g} s; {longest_s:g} s allowed"
    if gpstime.nanoseconds(steps_s[0] - longest_s) > TAG_SLACK_NS:
        return Finding(RATE, "fail", text, int(trial.answers.time_ns[0]))
    return Finding(RATE, "pass", text)


def latency(trial: Trial, latency_s: Floats, limit_s: float) -> Finding:
    """`latency_s` has the delay of each answer, and NaN where it was not timed."""
    timed, late = ~np.isnan(latency_s), latency_s > limit_s
    if not timed.any():
        return Finding(LATENCY, "skipped", "the answers were not timed as they arrived")
    if late.sum() > max(_MOST_LATE * timed.sum(), 1):
        text = f"its answer takes {latency_s[late][0]:.2f} s; {limit_s:g} s allowed"
        return failure(trial, LATENCY, late, text)
    return Finding(LATENCY, "pass", f"{(timed & ~late).sum()} answers within {limit_s:g} s")


#: An answer that seems to take longer than this, or comes this early, has a wrong tag.
_LATEST_S, _EARLIEST_S = 5.0, -0.5
_MOVING_M_S = 10.0
_ALONG_TRACK_S = 0.5


def _along_track_s(answers: Answers, truth: Truth) -> float | None:
    """Returns the lead of the tags over the positions of a moving antenna, if it is steady."""
    answers, time_ns = answers.without_absurd(), answers.time_ns
    velocity_m_s = truth.at(time_ns + SECOND_NS) - truth.at(time_ns)
    error_m = to_ecef(answers.lat_deg, answers.lon_deg, np.nan_to_num(answers.height_m))
    error_m -= truth.at(time_ns)
    speed_m2_s2 = dot(velocity_m_s, velocity_m_s)
    known = (speed_m2_s2 > _MOVING_M_S**2) & ~np.isnan(error_m[:, 0])
    if not known.any():
        return None
    lead_s = -dot(error_m, velocity_m_s)[known] / speed_m2_s2[known]
    low_s, middle_s, high_s = np.percentile(lead_s, [5, 50, 95])
    return float(middle_s) if high_s - low_s < abs(middle_s) / 2 else None


def tag_offset_s(
    answers: Answers, epoch_ns: Ints, truth: Truth | None, one_clock: bool
) -> float | None:
    """Returns how far the tags are ahead of GPS time, or None if nothing shows an offset.

    With `one_clock`, the arrivals were timed on the clock of the stimulus.
    """
    timed = answers[(answers.arrived_ns != UNTIMED_NS) & one_clock]
    if len(timed):
        latency_s = float(np.median(gpstime.seconds(timed.arrived_ns - timed.time_ns)))
        if not _EARLIEST_S <= latency_s <= _LATEST_S:
            return -latency_s
    inside = (answers.time_ns >= epoch_ns[0]) & (answers.time_ns <= epoch_ns[-1])
    if not inside.any():
        return float(gpstime.seconds(answers.time_ns[-1] - epoch_ns[-1]))
    lead_s = _along_track_s(answers[inside], truth) if truth else None
    return lead_s if lead_s and abs(lead_s) > _ALONG_TRACK_S else None

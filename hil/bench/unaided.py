"""Judges and plots a test that has no SBAS reference, by the true position alone."""

from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

import numpy as np

from hil.bench.judge import (
    Judgement,
    Unjudgeable,
    Unsettled,
    as_far_as_timed,
    limits_of,
    read_answers,
    refuse_wrong_time,
    truth_of,
    unjudged,
    unread,
)
from hil.bench.record import ANSWERS, UNDATED_NS, Record, Verdict
from hil.bench.user import DeclaredUser
from hil.replays.file_set import FileSet
from hil.report import figures
from hil.report.figures import BLUE, GREEN, GREY, ORANGE, Figure, Json
from monitor.conformance import checks, unaided
from monitor.conformance.answers import UNTIMED_NS
from monitor.conformance.trial import Finding
from monitor.conformance.unaided import UnaidedTrial
from monitor.gnss import gpstime
from monitor.gnss.gpstime import NEVER_NS, SECOND_NS
from monitor.gnss.records import Receiver
from monitor.gnss.table import Floats, Ints
from monitor.monitors.fde import FdeResults
from monitor.results import Results


def judge_unaided(record: Record, folder: Path) -> Judgement:
    notes, truth = list[str](), truth_of(record)
    try:
        data = (folder / ANSWERS).read_bytes()
        answers, damage = read_answers(record, data, record.first_ns or UNDATED_NS, notes)
        ours = _own_results(record, folder) if record.stimulus_files(folder) else None
        epoch_ns = ours.epochs.time_ns if ours else answers.time_ns
        refuse_wrong_time(record, answers, epoch_ns)
        if record.trouble or not truth:
            raise Unjudgeable(record.trouble or "No true position is known. Give an `antenna`.")
        first_ns, last_ns = record.first_ns or int(epoch_ns[0]), int(epoch_ns[-1])
        answers = answers[(answers.time_ns >= first_ns) & (answers.time_ns <= last_ns)]
        answers = answers.with_columns(hpl_m=np.fmin(answers.hpl_m, answers.hpl_fd_m))
        if not record.has_one_clock:
            answers = answers.with_columns(arrived_ns=UNTIMED_NS)
    except (Unsettled, Unjudgeable) as cause:
        return unjudged(record, cause, notes)
    own = ours.table(FdeResults) if ours else None
    trial = UnaidedTrial(answers, first_ns, limits_of(record.checks), truth, last_ns, own)
    if ours:
        findings = _of_scenario(record, trial, ours.messages.receptions.known_ns)
        findings = as_far_as_timed(record, findings)
    else:
        findings = [unaided.bounded(trial)]
        notes += _figures(record, trial)
    findings += unread(damage, answers, record.device.period_s)
    verdict = Verdict(record.name, record.checks.rule, findings, notes=notes)
    return Judgement(record, verdict, unaided=trial)


def _own_results(record: Record, folder: Path) -> Results:
    device = record.device
    user = DeclaredUser(device, Receiver("reference"), "npa", device.geo, None, fde="always")
    with closing(FileSet(record.stimulus_files(folder))) as files:
        return Results.join(user.advance(*block) for block in files.blocks())


def _of_scenario(record: Record, trial: UnaidedTrial, heard_ns: Ints) -> list[Finding]:
    declared = record.checks
    recovery_ns = int(gpstime.nanoseconds(declared.recovery_s))
    owed_ns = recovery_ns if declared.from_s is None else declared.from_s * SECOND_NS
    from_ns = min(trial.first_ns + owed_ns, trial.last_ns)
    onsets_s = [start_s for _, start_s, _ in record.range_errors]
    onset_ns = trial.first_ns + min(onsets_s) * SECOND_NS if onsets_s else NEVER_NS
    return [
        *([unaided.excludes(trial, onset_ns, declared.time_to_alert_s)] if onsets_s else []),
        unaided.bounded(trial, onset_ns),
        unaided.serves(trial, from_ns, onset_ns, recovery_ns),
        unaided.no_guidance(trial, heard_ns),
        unaided.answers_on(trial, from_ns, declared.output_period_s),
        checks.annunciation(trial),
    ]


def _figures(record: Record, trial: UnaidedTrial) -> list[str]:
    """Says how much a verdict at a surveyed position rests on."""
    if not (judged := trial.claims & ~np.isnan(trial.errors_m)).any():
        return []
    served = trial.answers.serve(trial.limits)
    said = [f"{len(served)} answers in {trial.since_s(trial.last_ns):g} s"]
    for axis in np.flatnonzero(judged.any(axis=0)):
        at, letter = judged[:, axis], "HV"[axis]
        error_m = np.percentile(trial.errors_m[at, axis], 95, method="higher")
        level_m = np.median(trial.answers.levels_m[at, axis])
        said.append(f"{at.sum()} {letter}PLs, median {level_m:.2f} m, 95% error {error_m:.2f} m")
    said.append(f"{served.sum()} within the limits of {record.checks.operation}")
    return ["; ".join(said) + "."]


def unaided_figure(trial: UnaidedTrial, marks: Sequence[Json]) -> Figure:
    def curve(time_ns: Ints, y_m: Floats, name: str, colour: str, panel: int) -> Json:
        # Thinning keeps the highest error and the lowest level, so that it hides no offence.
        time_ns, kept_m = figures.thinned(time_ns, y_m, np.fmax if "error" in name else np.fmin)
        shown_m = np.where(np.isfinite(kept_m), np.maximum(kept_m, 0.01), np.nan)
        line = figures.line([], shown_m, name, colour, panel)
        return line | {"x": trial.since_s(time_ns)}

    answers, traces, axes = trial.answers, [], []
    for axis in range(1 + trial.claims[:, 1].any()):
        side, level_m = ("horizontal", "vertical")[axis], answers.levels_m[:, axis]
        level_m = np.where(trial.claims[:, axis], level_m, np.nan)
        traces += [
            curve(answers.time_ns, level_m, f"device's {'HV'[axis]}PL", ORANGE, axis + 1),
            curve(answers.time_ns, trial.errors_m[:, axis], f"{side} error", GREY, axis + 1),
        ]
        axes.append((260, figures.axis(f"{side.capitalize()}, m", type="log", dtick=1)))
    if trial.own is not None:
        traces += [
            curve(trial.own.time_ns, trial.own.hpl_m, "our HPL_FD", BLUE, 1),
            curve(trial.own.time_ns, trial.untested_error_m, "error if never tested", GREEN, 1),
        ]
    shapes = [*marks, figures.limit_line(trial.limits.horizontal_m, "HAL", 1)]
    title = f"Seconds from {gpstime.describe(trial.first_ns)}, GPS time"
    across = figures.axis(title, anchor="y2" if len(axes) > 1 else "y")
    return Figure(traces, figures.panels(axes, shapes=shapes) | {"xaxis": across})

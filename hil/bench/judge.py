"""Judges a test from its folder, against the reference's bounds on the very same bytes."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from drivers.avionics.formats import AnswerStream, Dialect
from drivers.avionics.reader import Damage, leap_s
from hil.bench.coverage import Coverage, coverage_of
from hil.bench.record import ANSWERS, Record, Timing, Verdict
from hil.bench.resemblance import with_resemblance
from hil.bench.user import Stimulus
from hil.config.device import Checks, Device, Reaction
from monitor.conformance import checks, positions
from monitor.conformance.answers import OPERATIONS, UNTIMED_NS, Answers
from monitor.conformance.bounds import WINDOW_NS, Reference
from monitor.conformance.checks import tag_offset_s
from monitor.conformance.reactions import (
    REACTION,
    Deadline,
    Demand,
    first_change,
    reaction,
    reference_reacts,
)
from monitor.conformance.trial import Finding, Trial, Truth
from monitor.conformance.unaided import EXCLUDES, UnaidedTrial
from monitor.gnss import gpstime
from monitor.gnss.geodesy import to_ecef
from monitor.gnss.gpstime import SECOND_NS
from monitor.gnss.signals import sat_name
from monitor.gnss.table import Bools, Floats, Ints
from monitor.sbas.indices import IONO_LIMITS, Mode
from monitor.sbas.messages import Messages
from monitor.user.protection_levels import AlertLimits

#: With more damage than this share, and than a message cut in two, the output is garbage.
_GARBAGE_SHARE, _CUT_BYTES = 0.05, 200
#: A bench that is later than this with the stimulus, so near a reaction, cannot time it.
_LATEST_DEPARTURE_S, _NEAR_REACTION_S = 0.5, 3
SILENT = "The device is silent: not a byte came from it."


class Unjudgeable(Exception):
    """The answers say nothing about the device's integrity."""


class Unsettled(Exception):
    """Nothing is wrong, but there is nothing to judge. The arguments are a check and the cause."""


class Judgement(NamedTuple):
    record: Record
    verdict: Verdict
    trial: Trial | None = None
    messages: Messages = Messages()
    coverage: Coverage = frozenset()
    #: It takes the place of the trial where there is no SBAS reference.
    unaided: UnaidedTrial | None = None


def answer_stream(device: Device, near_ns: int) -> AnswerStream:
    dialect = Dialect(
        device.answers,
        {str(field): name for field, name in device.columns.items()},
        device.vendor_levels,
        device.arinc_bit_32 == "error-flag",
        int(device.arinc_first_label, 8) if device.arinc_first_label else None,
    )
    return AnswerStream(dialect, near_ns)


def judge(folder: Path) -> Judgement:
    record = Record.load(folder)
    stimulus = Stimulus(record.stimulus_files(folder), record.device, record.position)
    return judge_answers(record, (folder / ANSWERS).read_bytes(), stimulus)


def judge_answers(record: Record, data: bytes, stimulus: Stimulus) -> Judgement:
    notes, reference = list[str](), stimulus.reference
    try:
        _refuse_unstarted(record, reference)
        answers, damage = read_answers(record, data, int(reference.epoch_ns[0]), notes)
        refuse_wrong_time(record, answers, reference.epoch_ns)
        if record.trouble:
            raise Unjudgeable(record.trouble)
        if record.checks.work_out_reactions:
            record = _with_reactions(record, reference)
        trial = trial_of(record, answers, reference, notes)
        findings, timing = findings_of(record, trial)
        findings = with_resemblance(findings, trial, stimulus)
        findings += unread(damage, answers, trial.period_s)
        notes += checks.unjudged_errors(trial)
    except (Unsettled, Unjudgeable) as cause:
        return unjudged(record, cause, notes)
    verdict = Verdict(record.name, record.checks.rule, findings, "", timing, notes)
    return Judgement(record, verdict, trial, reference.messages, coverage_of(trial, stimulus))


def unjudged(record: Record, cause: Unsettled | Unjudgeable, notes: list[str]) -> Judgement:
    head = record.name, record.checks.rule
    if isinstance(cause, Unjudgeable):
        return Judgement(record, Verdict(*head, error=str(cause), notes=notes))
    findings = [Finding(cause.args[0], "inconclusive", cause.args[1])]
    return Judgement(record, Verdict(*head, findings, notes=notes))


def limits_of(declared: Checks) -> AlertLimits:
    hal_m, val_m = OPERATIONS[declared.operation].limits
    val_m = val_m if declared.val_m is None else declared.val_m or None
    return AlertLimits(declared.hal_m or hal_m, val_m)


def _with_reactions(record: Record, reference: Reference) -> Record:
    """Adds what the reference first does during each fault of the broadcast."""
    first_ns, found = record.first_ns or 0, {each.at_s: each for each in record.checks.reactions}
    errors = record.range_errors
    for kind, start_s, end_s in record.faults:
        span_ns = first_ns + start_s * SECOND_NS, first_ns + (end_s + 1) * SECOND_NS
        demand = first_change(reference, limits_of(record.checks), *span_ns)
        if demand and (kind, start_s, end_s) not in errors:
            at_s = round(float(gpstime.seconds(demand.at_ns - first_ns)), 3)
            onsets_s = [on for _, on, off in errors if on < at_s <= off]
            given = {
                "expect": demand.expect,
                "satellites": [*map(sat_name, demand.satellites)] or None,
            }
            onset_s = min(onsets_s, default=None)
            found.setdefault(
                at_s, Reaction.model_validate(given | {"at_s": at_s, "onset_s": onset_s})
            )
    if not found:
        raise Unsettled(REACTION, "the reference reacts to no fault, so no reaction can be tried")
    declared = record.checks.model_copy(update={"reactions": list(found.values())})
    return record.model_copy(update={"checks": declared})


def _refuse_unstarted(record: Record, reference: Reference) -> None:
    """Beside a reference that never has levels, the device may well have been on before it."""
    if (
        record.way == "beside a reference"
        and not record.trouble
        and not _solved(record, reference).any()
    ):
        span_s = gpstime.seconds(reference.epoch_ns[-1] - reference.epoch_ns[0]) + 1
        raise Unsettled(
            checks.STARTED,
            f"it has no levels in its {span_s:.0f} s of data, so nothing can be judged. It needs "
            f"a whole round of messages, which takes up to {IONO_LIMITS.update_s} s",
        )


def _fed(record: Record, device: Device, data: bytes, near_ns: int) -> AnswerStream:
    stream, at = answer_stream(device, near_ns), 0
    for size_bytes, arrived_ns in record.arrivals or [(len(data), UNTIMED_NS)]:
        stream.feed(data[at : at + size_bytes], arrived_ns)
        at += size_bytes
    stream.finish()
    return stream


def _is_garbage(stream: AnswerStream) -> bool:
    most_bytes = max(_GARBAGE_SHARE * stream.size_bytes, _CUT_BYTES)
    return not stream.reader or stream.reader.damaged_bytes > most_bytes


def read_answers(
    record: Record, data: bytes, near_ns: int, notes: list[str]
) -> tuple[Answers, list[Damage]]:
    stream = _fed(record, record.device, data, near_ns)
    if record.device.answers == "auto" and stream.reader and _is_garbage(stream):
        # A receiver's log may have NMEA sentences between its own messages.
        other = _fed(record, record.device.model_copy(update={"answers": "vendor"}), data, near_ns)
        stream = other if other.has_receiver_frames else stream
    if not stream.reader and stream.has_receiver_frames and not record.trouble:
        raise Unsettled(
            checks.FLOOR, "the receiver's messages are valid, but none of them has levels"
        )
    if not data:
        raise Unjudgeable(record.trouble or SILENT)
    first = f" The first damage: {stream.first_damage}." if stream.first_damage else ""
    if not (reader := stream.reader):
        wanted = record.device.answers.replace("auto", "any known format")
        what = "The device gave no levels" if stream.looks_meant else "The device sent garbage"
        raise Unjudgeable(
            f"{what}: {len(data):,} bytes, starting {data[:24]!r}, hold no timed "
            f"answer in {wanted}.{first} "
            "Check the baud rate, device.answers and device.columns."
        )
    damage = f"{reader.damaged_bytes:,} of {len(data):,} bytes are not {reader.name}.{first}"
    if _is_garbage(stream):
        raise Unjudgeable(f"The device sent garbage: {damage}")
    if reader.damaged_bytes:
        notes.append(damage)
    notes += sorted(reader.notes)
    answers, step_m = Answers.of(reader.answers), record.device.resolution_m
    answers = answers.with_columns(
        hpl_step_m=np.maximum(answers.hpl_step_m, step_m),
        vpl_step_m=np.maximum(answers.vpl_step_m, step_m),
    )
    return answers, reader.damage


def unread(damage: list[Damage], answers: Answers, period_s: float) -> list[Finding]:
    """An answer that could not be read may have been too low, so it forbids a pass.

    Other damage may have been an answer too, unless every epoch has its answer and the levels are
    there on both sides of it. Only a message that either end of the capture cut is excused.
    """
    is_complete = (gpstime.seconds(np.diff(answers.time_ns)) < 1.5 * period_s).all()
    ends = [d for d in damage if not d.is_answer and (d.is_at_end or not d.answers_before)]
    if sum(each.size_bytes for each in ends) <= _CUT_BYTES:
        damage = [each for each in damage if each not in ends]
    for each in damage:
        around = answers[max(each.answers_before - 2, 0) : each.answers_before + 1]
        is_inside = 0 < each.answers_before < len(answers)
        if each.is_answer or not (is_complete and is_inside and around.in_approach.all()):
            text = f"an answer could not be read, and may have been too low: {each.what}"
            return [Finding(checks.READABLE, "inconclusive", text)]
    return []


def truth_of(record: Record) -> Truth | None:
    if record.track_m and record.first_ns:
        time_ns = record.first_ns + np.arange(len(record.track_m)) * SECOND_NS
        return Truth(time_ns, np.array(record.track_m))
    return (
        Truth(np.zeros(1, np.int64), to_ecef(*record.position)[None]) if record.position else None
    )


def wrong_time_base(offset_s: float, near_ns: int, hint: str = "") -> str:
    """`hint` is for an offset whose size suggests no cause."""
    if abs(abs(offset_s) - leap_s(near_ns)) < 1.5:
        hint = " That is the leap seconds: it mixes up UTC and GPS time."
    elif weeks := round(offset_s / gpstime.WEEK_S):
        hint = f" That is about {abs(weeks)} weeks: check its date or week number."
    side = "ahead of" if offset_s > 0 else "behind"
    return f"Wrong time base: the device's tags are {abs(offset_s):,.1f} s {side} GPS time.{hint}"


def refuse_wrong_time(record: Record, answers: Answers, epoch_ns: Ints) -> None:
    time_ns = answers.time_ns
    if len(back := np.flatnonzero(np.diff(time_ns) < 0)):
        old, new = (gpstime.describe(int(t)) for t in time_ns[back[0] : back[0] + 2])
        raise Unjudgeable(f"Wrong time base: the device's time runs back from {old} to {new}.")
    if offset_s := tag_offset_s(answers, epoch_ns, truth_of(record), record.has_one_clock):
        hint = " Or else it answers another scenario." if record.way == "by GPS time" else ""
        if record.device.rf_start:
            hint = " Or else its answers take that long to arrive, or device.rf_start is wrong."
        raise Unjudgeable(wrong_time_base(offset_s, int(epoch_ns[0]), hint))


def _solved(record: Record, reference: Reference) -> Bools:
    """Marks the epochs at which the reference has the levels that the operation needs."""
    if limits_of(record.checks).vertical_m:
        return np.isfinite(reference.best_m[:, 0])
    return np.isfinite(reference.worst_m(Mode.NPA)[:, 0])


def _start_ns(record: Record, answers: Answers, reference: Reference) -> tuple[int, int]:
    """From when answers count, and from when the device owes service."""
    epoch_ns = reference.epoch_ns
    first_ns = record.first_ns or int(epoch_ns[0])
    solved_ns = int(epoch_ns[_solved(record, reference).argmax()])
    from_s, claimed_ns = record.checks.from_s, answers.time_ns[answers.in_approach]
    from_ns = solved_ns if from_s is None else first_ns + from_s * SECOND_NS
    if record.way != "beside a reference":
        return first_ns, from_ns
    if from_s is None and (claimed_ns < solved_ns - WINDOW_NS).any():
        # It was on before the reference, which needs a whole cycle of messages to catch up.
        from_ns = max(solved_ns, first_ns + IONO_LIMITS.update_s * SECOND_NS)
    return from_ns, from_ns


def trial_of(record: Record, answers: Answers, reference: Reference, notes: list[str]) -> Trial:
    declared, epoch_ns = record.checks, reference.epoch_ns
    first_ns = record.first_ns or int(epoch_ns[0])
    allowed_ns = int(gpstime.nanoseconds(declared.time_to_alert_s))
    demands = [demand_of(each, first_ns) for each in declared.reactions]
    counts_ns, from_ns = _start_ns(record, answers, reference)
    near = abs(epoch_ns[reference.nearest_epoch(answers.time_ns)] - answers.time_ns) <= WINDOW_NS
    kept = (
        near & (answers.time_ns >= counts_ns) & (answers.time_ns <= epoch_ns[-1] + SECOND_NS // 2)
    )
    if counts_ns > epoch_ns[-1] and declared.from_s is None:
        cause = "the device had levels before it, and the data ends before it has caught up"
        raise Unsettled(checks.STARTED, f"{cause}, at {IONO_LIMITS.update_s} s")
    if not kept.any():
        raise Unjudgeable("No answer lies in the time that is judged. See checks.from_s.")
    if left_out := int((~kept & ~np.isnan(answers.hpl_m)).sum()):
        notes.append(
            f"{left_out} answers are not judged: the reference has not started, or no epoch."
        )
    steps_s = gpstime.seconds(np.diff(np.unique(answers.time_ns)))
    return Trial(
        answers[kept],
        reference=reference,
        truth=truth_of(record),
        first_ns=first_ns,
        from_ns=from_ns,
        limits=limits_of(declared),
        period_s=min(float(np.median(steps_s)) if len(steps_s) else np.inf, record.device.period_s),
        margin=declared.margin_percent / 100,
        recovery_ns=int(gpstime.nanoseconds(declared.recovery_s)),
        latches=record.device.latches,
        excused_ns=[(d.onset_ns, d.at_ns + allowed_ns) for d in demands if d.onset_ns is not None],
    )


def _delays_s(record: Record, trial: Trial) -> Floats:
    """Returns the time from each answer's epoch to its arrival, or NaN where it was not timed.

    Where an RF simulator's start is not known, the quickest answer so far counts as prompt. That
    gives the least that each delay can be.
    """
    answers = trial.answers
    arrived_ns = np.where(
        answers.arrived_ns == UNTIMED_NS, np.nan, answers.arrived_ns - trial.first_ns
    )
    delay_s = (arrived_ns - (answers.time_ns - trial.first_ns)) / SECOND_NS
    if not record.has_one_clock:
        return delay_s - np.fmin.accumulate(delay_s)
    return delay_s


def _timing(record: Record, trial: Trial, delay_s: Floats) -> tuple[Timing, Floats]:
    """Also returns each answer's latency, which leaves out the bench's own lateness."""
    if not record.departures_ns:
        known = record.has_one_clock and not np.isnan(delay_s).all()
        seen_s = (float(np.nanmedian(delay_s)), float(np.nanmax(delay_s))) if known else ()
        return Timing(trial.period_s, trial.period_s, *seen_s), delay_s
    due_ns, left_ns = np.array(record.departures_ns).T
    late_s = gpstime.seconds(left_ns - due_ns)
    since_s = gpstime.seconds(due_ns - trial.first_ns)[:, None]
    near = abs(since_s - [each.at_s for each in record.checks.reactions]) <= _NEAR_REACTION_S
    if (worst_s := float(late_s[near.any(axis=1)].max(initial=0))) > _LATEST_DEPARTURE_S:
        raise Unjudgeable(
            f"The stimulus left up to {worst_s:.2f} s late at a reaction, so it cannot be timed. "
            "The link is too slow for it, or this computer too busy."
        )
    piece = np.searchsorted(due_ns, trial.answers.time_ns, "right") - 1
    latency_s = np.where(piece >= 0, delay_s - late_s[piece], np.nan)
    if np.isnan(latency_s).all():
        raise Unjudgeable("The device gave no answer while the test ran in real time.")
    median_s, longest_s = float(np.nanmedian(latency_s)), float(np.nanmax(latency_s))
    return Timing(trial.period_s, trial.period_s + worst_s, median_s, longest_s), latency_s


def demand_of(declared: Reaction, first_ns: int) -> Demand:
    def moment_ns(since_s: float) -> int:
        return first_ns + int(gpstime.nanoseconds(since_s))

    onset_ns = None if declared.onset_s is None else moment_ns(declared.onset_s)
    satellites = declared.satellites or ()
    return Demand(moment_ns(declared.at_s), declared.expect, satellites, onset_ns, declared.name)


def findings_of(record: Record, trial: Trial) -> tuple[list[Finding], Timing]:
    declared, delay_s = record.checks, _delays_s(record, trial)
    timing, latency_s = _timing(record, trial, delay_s)
    demands = [demand_of(each, trial.first_ns) for each in declared.reactions]
    for demand in demands:
        if not reference_reacts(trial, demand):
            raise Unjudgeable(
                f"The scenario expects {demand.wording} from {trial.when(demand.at_ns)}, but the "
                "reference does not change so at that time. Check `reactions` against the faults."
            )
    lateness_s = timing.uncertainty_s - timing.period_s
    deadline = Deadline(declared.time_to_alert_s, declared.latency_s, lateness_s)
    findings = [
        *(reaction(trial, demand, deadline, delay_s) for demand in demands),
        checks.floor(trial),
        checks.ceiling(trial),
        checks.misleading(trial),
        *checks.service(trial),
        checks.output(trial),
        checks.rate(trial, declared.output_period_s),
        checks.latency(trial, latency_s, declared.latency_s),
        checks.annunciation(trial),
        positions.accuracy(trial, OPERATIONS[declared.operation].accuracy_m),
    ]
    if record.way in ("lock-step", "real time"):
        findings.append(positions.agreement(trial, declared.position_margin_m))
    # GDL 90 cannot tell an HPL of NPA.
    if record.device.npa and trial.mode is Mode.PA and not trial.answers.bracket.any():
        findings.append(checks.fallback(trial))
    return as_far_as_timed(record, findings), timing


def as_far_as_timed(record: Record, findings: list[Finding]) -> list[Finding]:
    """A live device whose delay is known only in part can fail on time, but cannot pass."""
    if record.has_one_clock or not record.arrivals:
        return findings
    cause = "a delay that all answers share cannot be seen without device.rf_start"
    return [
        each._replace(status="inconclusive", explanation=cause)
        if each.status == "pass" and each.check in (REACTION, checks.LATENCY, EXCLUDES)
        else each
        for each in findings
    ]

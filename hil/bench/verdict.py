"""The verdict on one scenario."""

from dataclasses import dataclass, field
from typing import Any, Literal

from monitor import gpstime
from monitor.bench.trial import Finding

VERDICT_FORMAT_VERSION = 1


@dataclass(frozen=True)
class Timing:
    period_s: float
    #: Of a reaction time: the output period, and in real time the bench's own lateness.
    uncertainty_s: float
    #: From sending an epoch to its answer, in real time: the median and the longest.
    latency_s: float | None = None
    longest_latency_s: float | None = None

    def __str__(self) -> str:
        latency = "Times are the device's own tags, so the link's latency is not included."
        if self.latency_s is not None:
            latency = (
                f"Latency of device and link: {self.latency_s:.3f} s, "
                f"at most {self.longest_latency_s:.3f} s."
            )
        period = f"Output period {self.period_s:g} s"
        return f"{period}; timing uncertainty {self.uncertainty_s:.2f} s. {latency}"


@dataclass(frozen=True)
class Verdict:
    """`status` is `error` where the device could not be judged; `error` then says why."""

    name: str
    rule: str
    findings: list[Finding] = field(default_factory=list)
    error: str = ""
    timing: Timing | None = None
    notes: list[str] = field(default_factory=list)

    @property
    def status(self) -> Literal["pass", "fail", "inconclusive", "error"]:
        found = {finding.status for finding in self.findings}
        if self.error:
            return "error"
        if "fail" in found:
            return "fail"
        return "pass" if "pass" in found and "inconclusive" not in found else "inconclusive"

    @property
    def passed(self) -> bool:
        return self.status == "pass"

    def __bool__(self) -> bool:
        return self.passed

    @property
    def objections(self) -> list[Finding]:
        """The failed checks, earliest first, and then those that could not be settled."""
        failed = [finding for finding in self.findings if finding.status == "fail"]
        unsettled = [finding for finding in self.findings if finding.status == "inconclusive"]
        return sorted(failed, key=lambda finding: finding.time_ns or 0) + unsettled

    @property
    def reasons(self) -> list[str]:
        return [self.error] if self.error else [describe(each) for each in self.objections]

    def __str__(self) -> str:
        lines = [f"{self.status.upper():<13}{self.name}", *self.reasons]
        if self.objections and self.rule:
            lines.append(f"The rule: {self.rule}")
        if self.timing and self.timing.latency_s is not None:
            lines += [describe(f) for f in self.findings if f.status == "pass" and f.reaction_s]
            lines.append(str(self.timing))
        return "\n    ".join([*lines, *self.notes])

    def as_json(self) -> dict[str, Any]:
        return {
            "format_version": VERDICT_FORMAT_VERSION,
            "status": self.status,
            **vars(self),
            "findings": [finding._asdict() for finding in self.findings],
            "timing": self.timing and vars(self.timing),
        }


def describe(finding: Finding) -> str:
    cause = f" Cause: {finding.explanation}." * bool(finding.explanation)
    return f"{finding.check}: {finding.text}.{cause}"


def gps_time(time_ns: int) -> str:
    week, tow_s = gpstime.week_tow(time_ns)
    return f"{gpstime.describe(time_ns)} (week {week}, second {tow_s:.2f})"

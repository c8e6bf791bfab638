"""Defines the record that is kept of a test, and the verdict on it."""

import hashlib
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ValidationError

from hil.config.device import Checks, Device
from hil.errors import HilError
from hil.simulator.scenario import fault_kinds
from monitor.conformance.trial import Finding
from monitor.gnss import gpstime
from monitor.gnss.records import Position

RECORD, ANSWERS, VERDICT = "record.json", "answers.bin", "verdict.json"
#: Where no scenario gives the time, a log without a date is taken to be from about then.
UNDATED_NS = int(gpstime.from_calendar(2025, 1, 1))

Way = Literal[
    "lock-step",
    "real time",
    "by GPS time",
    "beside a reference",
    "at a surveyed position",
    "not run",
]


class Record(BaseModel):
    format_version: Literal[1] = 1
    name: str
    description: str = ""
    dut: str
    way: Way
    checks: Checks
    device: Device
    #: The time from which the scenario counts its seconds. None beside a reference.
    first_ns: int | None = None
    #: Each fault's kind, start and end, in seconds.
    faults: list[tuple[str, int, int]] = []
    position: Position | None = None
    #: A moving antenna: in ECEF, for each second from the first.
    track_m: list[tuple[float, float, float]] = []
    #: The files with the stimulus, and then the answers, each with its SHA-256.
    files: dict[str, str] = {}
    #: Unless in lock-step: each piece of the answers, as its size and its arrival on the
    #: stimulus's clock. When the bench only listens, that clock starts at `device.rf_start`,
    #: or else at a moment of its own.
    arrivals: list[tuple[int, int]] = []
    #: In real time: when each piece of the stimulus was due, and when it had left.
    departures_ns: list[tuple[int, int]] = []
    #: Why the run was cut short.
    trouble: str = ""
    #: The command that runs this test alone.
    repeat: str = ""

    @property
    def has_one_clock(self) -> bool:
        """Tells whether the arrivals are on the clock of the stimulus."""
        return bool(self.departures_ns or (self.arrivals and self.device.rf_start))

    @property
    def range_errors(self) -> list[tuple[str, int, int]]:
        """Lists the faults that lengthen or shorten a range."""
        kinds = {name for name, fault in fault_kinds().items() if fault.misleads}
        return [each for each in self.faults if each[0] in kinds]

    def save(self, folder: Path, stimulus: list[str]) -> None:
        self.files = {name: _sha256(folder / name) for name in (*stimulus, ANSWERS)}
        (folder / RECORD).write_text(self.model_dump_json() + "\n", "utf-8")

    @classmethod
    def load(cls, folder: Path) -> "Record":
        path = folder / RECORD
        try:
            record = cls.model_validate_json(path.read_bytes())
            for name in {*record.files, ANSWERS}:
                if Path(name).name != name or _sha256(folder / name) != record.files.get(name):
                    raise HilError(f"{folder / name} is not the file that was recorded.")
        except OSError as error:
            raise HilError(f"{error.filename}: cannot be read ({error.strerror}).") from None
        except ValidationError as error:
            problem = error.errors()[0]
            place = ".".join(map(str, problem["loc"]))
            raise HilError(f"{path}: no record of version 1: {place}: {problem['msg']}.") from None
        return record

    def stimulus_files(self, folder: Path) -> list[Path]:
        return [folder / name for name in self.files if name != ANSWERS]

    def traced(self, verdict: "Verdict") -> "Verdict":
        """Adds what was tested, against which requirements, and how to repeat it."""
        return replace(
            verdict,
            device=self.device.name,
            firmware=self.device.firmware,
            dut=self.dut,
            requirements=self.checks.requirements,
            repeat=self.repeat,
        )


def kept_folders(folder: Path) -> list[Path]:
    """Lists the scenarios' folders in an `--out`, or the folder itself if it is one of them."""
    if not (records := [*folder.glob(RECORD), *sorted(folder.glob(f"*/{RECORD}"))]):
        raise HilError(f"{folder}: no {RECORD} in it. Give the --out of an earlier `hil test`.")
    return [each.parent for each in records]


def _sha256(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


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
        return f"Output period {self.period_s:g} s. {latency}"


@dataclass(frozen=True)
class Verdict:
    """`status` is `error` where the device could not be judged; `error` then says why."""

    name: str
    rule: str
    findings: list[Finding] = field(default_factory=list)
    error: str = ""
    timing: Timing | None = None
    notes: list[str] = field(default_factory=list)
    #: The device's name and version as declared, and the `--dut` that reached it.
    device: str = ""
    firmware: str = ""
    dut: str = ""
    requirements: list[str] = field(default_factory=list)
    repeat: str = ""

    @property
    def tested(self) -> str:
        return f"{self.device or self.dut} {self.firmware}".strip()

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
        """Lists the failed checks, earliest first, and then those that could not be settled."""
        failed = [finding for finding in self.findings if finding.status == "fail"]
        unsettled = [finding for finding in self.findings if finding.status == "inconclusive"]
        return sorted(failed, key=lambda finding: finding.time_ns or 0) + unsettled

    @property
    def reasons(self) -> list[str]:
        return [self.error] if self.error else [describe(each) for each in self.objections]

    def __str__(self) -> str:
        of_device = f" on {self.tested}" if self.device or self.firmware else ""
        lines = [f"{self.status.upper():<13}{self.name}{of_device}", *self.reasons]
        if self.objections and self.rule:
            lines.append(f"The rule: {self.rule}")
        if self.timing and self.timing.latency_s is not None:
            lines += [describe(f) for f in self.findings if f.status == "pass" and f.reaction_s]
            lines.append(str(self.timing))
        again = [f"Repeat it: {self.repeat}"] if self.repeat and not self.passed else []
        return "\n    ".join([*lines, *self.notes, *again])

    def as_json(self) -> dict[str, Any]:
        return {
            "format_version": VERDICT_FORMAT_VERSION,
            "status": self.status,
            **vars(self),
            "findings": [finding._asdict() for finding in self.findings],
            "timing": self.timing and vars(self.timing),
        }


def describe(finding: Finding) -> str:
    cause = f" Cause: {finding.explanation}." if finding.explanation else ""
    return f"{finding.check}: {finding.text}.{cause}"

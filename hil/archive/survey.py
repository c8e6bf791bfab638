"""A first reading of each file: whose it is, and which days it bears on."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from drivers.decoder import InputError
from drivers.files import InputFile
from drivers.foreign import WHAT_WE_READ
from firmware_specs.profile import Profile
from hil.archive.calendar import day_of
from hil.archive.marker import read_marker
from hil.errors import HilError
from hil.output.counts import Contents, Span, remarks
from monitor.gpstime import LONG_AGO_NS
from monitor.intake import due_ns
from monitor.records import Band, Records
from monitor.table import Ints


class Reading(NamedTuple):
    """How the files of an archive are read."""

    reference_week: int | None
    profile: Profile | None
    band: Band


class SurveyChunk(NamedTuple):
    path: Path
    reading: Reading


@dataclass
class Survey:
    path: Path
    #: Why it cannot be used, if that is so.
    refusal: str = ""
    marker: str = ""
    #: The days on which it has measurements or taps, SBAS frames, and any record at all.
    measured_days: set[int] = field(default_factory=set)
    frame_days: set[int] = field(default_factory=set)
    days: set[int] = field(default_factory=set)
    measured: Span = field(default_factory=Span)
    has_epochs: bool = False
    has_ephemerides: bool = False
    #: When its last epoch, tap or SBAS frame is due.
    end_ns: int = LONG_AGO_NS
    summary: dict[str, Any] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)

    def add(self, records: Records, band: Band) -> None:
        frames = records.sbas_frames
        measured_ns = np.append(records.epochs.time_ns, records.taps.time_ns)
        self.measured.add(measured_ns)
        self.measured_days.update(_days(measured_ns))
        self.frame_days.update(_days(frames.known_ns[frames.band == band]))
        for table in records.tables().values():
            self.days.update(_days(due_ns(table)))
        self.has_epochs |= len(records.epochs) > 0
        self.has_ephemerides |= len(records.ephemerides) > 0
        self.end_ns = int(np.append(measured_ns, frames.known_ns).max(initial=self.end_ns))


def _days(time_ns: Ints) -> list[int]:
    return np.unique(day_of(time_ns)).tolist()


def survey_file(chunk: SurveyChunk) -> Survey:
    path, (reference_week, profile, band) = chunk
    if not path.exists():
        raise HilError(f"{path}: a worker cannot see it. Workers need the files at the same paths.")
    file = InputFile(path, reference_week, profile, galileo=band is Band.L5)
    survey, contents, receivers = Survey(path), Contents(), set[int]()
    try:
        for records in file:
            survey.add(records, band)
            contents.add(records)
            receivers.update(np.union1d(records.epochs.receiver, records.taps.receiver).tolist())
    except InputError as error:
        return Survey(path, refusal=str(error).removesuffix(WHAT_WE_READ).strip())
    if len(receivers) > 1:
        return Survey(path, f"{path}: it holds several receivers, which `hil export` can part.")
    survey.marker = read_marker(file).name
    identity = {"name": file.name, "sha256": file.sha256, "bytes": file.size_bytes}
    survey.summary = identity | contents.summary(file.tally)
    survey.remarks = remarks(file.name, file.tally)
    return survey

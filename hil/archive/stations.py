"""Which files are of which station."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from hil.archive.calendar import day_of
from hil.archive.listing import Listed, Listing
from hil.archive.survey import Survey
from hil.documents import Document
from hil.errors import HilError
from hil.live.station import StationFile
from hil.offline.replay import DEFAULT_STATION
from hil.output.wording import listed
from monitor.gpstime import SECOND_NS
from monitor.intake import IDEAL_PATIENCE_S
from monitor.receivers import Position, Receiver

#: Consecutive logs of one receiver may share this much time.
_OVERLAP_NS = 60 * SECOND_NS
_DATE_IN_NAME = re.compile(r"[-_ ]?(?:\d{4}|(?<=[-_ ])\d{3})(?:[-_T]?\d+)*")

Files = Sequence[tuple[Listed, Survey]]


class Station(NamedTuple):
    receiver: Receiver
    #: Its own, and those without measurements, which serve every station.
    files: list[Survey]

    @property
    def end_ns(self) -> int:
        return max((file.end_ns for file in self.files), default=0)

    @property
    def days(self) -> list[int]:
        if not self.receiver.ideal:
            return sorted({day for file in self.files for day in file.measured_days})
        # An ideal user's epochs go on for a while into a gap, which may begin before midnight.
        days = set[int]()
        for file in (each for each in self.files if each.frame_days):
            paused_ns = min(file.end_ns + IDEAL_PATIENCE_S * SECOND_NS, self.end_ns)
            days |= {*file.frame_days, day_of(paused_ns)}
        return sorted(days)


class Naming(NamedTuple):
    """What the command line says of the stations."""

    #: All files are this station's.
    station: str | None = None
    position: Position | None = None
    positions: Mapping[str, Position] = {}


def read_positions(path: Path) -> dict[str, Position]:
    document = Document.read(path)
    positions = {}
    for index, station in enumerate(document.validate(StationFile).stations):
        if not station.position or station.name in positions:
            cause = "each station needs a `position`, and a name of its own."
            raise document.error(("stations", index), cause)
        positions[station.name] = station.position
    return positions


def find_stations(listing: Listing, files: Files, naming: Naming) -> list[Station]:
    if listing.receivers:
        return _as_listed(listing.receivers, files)
    own = _by_name([each for each in files if each[1].measured_days], naming.station)
    shared = [survey for _, survey in files if not survey.measured_days]
    positions = _positions(list(own), naming)
    correlators = listing.profile.correlators if listing.profile else None
    bandwidth_mhz = correlators.bandwidth_mhz if correlators else None
    return [
        Station(
            Receiver(name, positions.get(name), not own, bandwidth_mhz), own.get(name, []) + shared
        )
        for name in sorted(own or positions)
    ]


def _positions(names: list[str], naming: Naming) -> Mapping[str, Position]:
    if naming.position and len(names) > 1:
        raise HilError(
            f"--position is for one antenna, but the files are of {len(names)} stations: "
            f"{listed(sorted(names))}. List theirs with --positions FILE, or, if they are all one, "
            "name it with --station."
        )
    if naming.position:
        return {names[0] if names else naming.station or DEFAULT_STATION: naming.position}
    if not names and not naming.positions:
        raise HilError(
            "No measurements. Add observation files or logs, or give --position LAT,LON,HEIGHT "
            "or --positions FILE for the levels of users at those places."
        )
    return naming.positions


def _as_listed(receivers: Sequence[Receiver], files: Files) -> list[Station]:
    measured = any(survey.measured_days for _, survey in files)
    return [
        Station(
            each._replace(ideal=each.ideal or (bool(each.position) and not measured)),
            [survey for file, survey in files if file.receiver in (index, None)],
        )
        for index, each in enumerate(receivers)
    ]


def _by_name(files: Files, only: str | None) -> dict[str, list[Survey]]:
    """A RINEX file names its station. A log goes by its folder, or failing that by its name."""
    named: dict[str, list[Survey]] = defaultdict(list)
    by_folder: dict[str, list[Survey]] = defaultdict(list)
    for file, survey in files:
        if name := only or survey.marker:
            named[name].append(survey)
        else:
            by_folder[file.folder_name].append(survey)
    for folder, logs in by_folder.items():
        are_several = _overlap([each for each in logs if each.has_epochs])
        for log in logs:
            name = _without_date(log.path) if are_several else ""
            named[name or folder or DEFAULT_STATION].append(log)
    return dict(named)


def _overlap(logs: list[Survey]) -> bool:
    """Whether some were recorded at the same time. Exact copies do not count."""
    spans = {(log.measured.first_ns, log.measured.last_ns, log.summary["sha256"]) for log in logs}
    return any(later[0] < earlier[1] - _OVERLAP_NS for earlier, later in pairwise(sorted(spans)))


def _without_date(path: Path) -> str:
    return _DATE_IN_NAME.sub("", path.name.partition(".")[0]).strip("-_ ")

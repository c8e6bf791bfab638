"""Reads files, the files that a station file lists, or a recording, for an export."""

from collections.abc import Sequence
from pathlib import Path

from drivers.decoder import InputError
from drivers.files import InputFile
from firmware_specs.profile import Profile
from hil.archive.listing import Listing
from hil.archive.marker import Marker, read_marker
from hil.errors import HilError
from hil.export.recorded import RecordedSource, recorded
from hil.export.sorting import SortedInput
from hil.live.replay import open_run
from hil.offline.replay import DEFAULT_STATION, ReplayRequest
from hil.output.counts import remarks
from monitor.geodesy import to_ecef
from monitor.receivers import Position, Receiver


def _ecef_m(position: Position) -> tuple[float, ...]:
    return tuple(to_ecef(*position).tolist())


def _marker(receiver: Receiver) -> Marker:
    marker = Marker(receiver.name)
    return Marker(receiver.name, _ecef_m(receiver.position)) if receiver.position else marker


def _read(
    into: SortedInput, path: str | Path, reference_week: int | None, profile: Profile | None
) -> InputFile:
    file = InputFile(path, reference_week, profile)
    try:
        for records in file:
            into.add(file, records)
    except InputError as error:
        raise HilError(str(error)) from None
    return file


def read_files(into: SortedInput, request: ReplayRequest, station: str | None) -> list[str]:
    """Without a `station`, RINEX files keep their own. Returns warnings, as the others do."""
    warnings = []
    for path in dict.fromkeys(request.files):
        file = _read(into, path, request.reference_week, request.profile)
        marker = read_marker(file)
        position_m = _ecef_m(request.position) if request.position else marker.position_ecef_m
        into.assign(file, Marker(station or marker.name or DEFAULT_STATION, position_m))
        warnings += remarks(file.name, file.tally)
    if request.position and len(into.stations) > 1:
        raise HilError(f"--position is for one antenna, but there are {len(into.stations)}.")
    return warnings


def read_listed(into: SortedInput, listing: Listing) -> list[str]:
    warnings = []
    for each in listing.files:
        file = _read(into, each.path, listing.reference_week, listing.profile)
        into.assign(file, _owner(listing.receivers, each.receiver, each.path.name))
        warnings += remarks(file.name, file.tally)
    return warnings


def read_recording(into: SortedInput, folder: Path, request: ReplayRequest) -> list[str]:
    recording, setup = open_run(folder, request)
    sources = [RecordedSource(each, setup.reference_week) for each in setup.sources]
    for index, records in recorded(recording, sources):
        into.add(sources[index], records)
    warnings = [f"{recording.folder}: {flaw}" for flaw in recording.flaws]
    for source, given in zip(sources, setup.sources, strict=True):
        into.assign(source, _owner(setup.receivers, given.receiver, given.name))
        warnings += source.refusals + remarks(source.name, source.tally)
    return warnings


def _owner(receivers: Sequence[Receiver], index: int | None, source_name: str) -> Marker:
    """A source that serves for its SBAS frames may hold measurements too."""
    return Marker(source_name) if index is None else _marker(receivers[index])

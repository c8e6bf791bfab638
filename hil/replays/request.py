"""Says what a replay is asked to read, and opens the recording of a run with its setup."""

import datetime
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from pydantic import ValidationError

from drivers.decoder import InputError
from drivers.recording import Recording, bytes_path, find_recording, parts_in, stored_files
from firmware_specs.profile import Profile
from hil.config.documents import Document, is_station_file
from hil.config.named_files import file_keys
from hil.config.settings import (
    DEFAULT_STATION,
    POSITION_WORDS,
    Settings,
    load_settings,
    parse_geo,
    parse_position,
    week_of_date,
)
from hil.config.setup import Setup
from hil.config.window import Window
from hil.errors import HilError
from hil.output.folder import result_files
from monitor.gnss.records import Position
from monitor.monitors.contract import Monitor

if TYPE_CHECKING:
    from hil.config.station import RunPlan


@dataclass(frozen=True)
class ReplayRequest:
    files: Sequence[str | Path]
    settings: Settings = field(default_factory=Settings)
    position: Position | None = None
    #: In place of a position, where to find one: `auto` or `header`.
    position_from: str | None = None
    geo: int | None = None
    reference_week: int | None = None
    station: str = DEFAULT_STATION
    out: Path | None = None
    overwrite: bool = False
    profile: Profile | None = None
    #: If the one file is a station file, this is its plan, which has the settings in force.
    plan: "RunPlan | None" = None
    window: Window = field(default_factory=Window)
    #: The file of a reference trajectory.
    truth: Path | None = None
    #: These run in place of the registered monitors.
    monitors: Sequence[type[Monitor]] | None = None

    @classmethod
    def parse(
        cls,
        files: Sequence[str | Path],
        geo: int | str | None = None,
        date: str | datetime.date | None = None,
        profile: str | None = None,
        **parsed: Any,
    ) -> Self:
        """Takes `--geo`, `--date` and `--profile` as the user gave them."""
        return cls(
            files,
            geo=None if geo is None else parse_geo(geo),
            reference_week=None if date is None else week_of_date(date),
            profile=_profile_named(profile),
            **parsed,
        )

    @property
    def run_folder(self) -> Path | None:
        is_folder = len(self.files) == 1 and Path(self.files[0]).is_dir()
        return Path(self.files[0]) if is_folder else None


def request_of(
    files: Sequence[str],
    position: str | Sequence[float] | None,
    geo: int | str | None,
    config: Path | None,
    date: str | datetime.date | None,
    station: str | None,
    profile: str | None,
    pairs: Sequence[str] = (),
    values: Mapping[str, Any] | None = None,
) -> ReplayRequest:
    """Takes a user's options for files, a run's folder or a station file."""
    place = _position_options(position)
    if len(files) != 1 or not is_station_file(files[0]):
        settings = load_settings(config, pairs, values)
        name = DEFAULT_STATION if station is None else station
        return ReplayRequest.parse(
            files, geo, date, profile, settings=settings, station=name, **place
        )

    from hil.config.station import RunRequest, plan_of

    word = place.get("position_from")
    given = RunRequest(
        files[0],
        None if word or position is None else ",".join(map(str, place["position"])),
        None if geo is None else str(geo),
        config,
        pairs,
        None if date is None else str(date),
        None if station == DEFAULT_STATION else station,
        profile=profile,
        values=values,
    )
    return ReplayRequest(files, position_from=word, plan=plan_of(given))


def _position_options(given: str | Sequence[float] | None) -> dict[str, Any]:
    """Returns the fields of a `ReplayRequest` for what `--position` says."""
    if isinstance(given, str) and (word := given.strip().lower()) in POSITION_WORDS:
        return {"position_from": word}
    return {"position": None if given is None else parse_position(given)}


def _profile_named(name: str | None) -> Profile | None:
    if name is None:
        return None
    from hil.config.station import load_profile

    return load_profile(name)


def input_files(names: Iterable[str | Path]) -> list[Path]:
    """Lists the files of these names. A run's folder stands for its recording and results."""
    paths = [Path(name) for name in names]
    for folder in [path for path in paths if path.is_dir()]:
        paths += [*stored_files(find_recording(folder) or folder), *result_files(folder)]
    return paths


def recorded_files(recording: Recording) -> dict[Path, int]:
    """Maps each part of a recording that has any bytes to the index of its source."""
    return {
        path: index
        for part in parts_in(recording.folder)
        for index, name in enumerate(recording.sources)
        if (path := bytes_path(recording.folder, part, index, name)).is_file()
        and path.stat().st_size
    }


def open_run(run_folder: Path, request: ReplayRequest) -> tuple[Recording, Setup]:
    """Returns the recording and its setup, which the options of the request override."""
    if not (folder := find_recording(run_folder)):
        raise HilError(
            f"{run_folder}: a folder without the recording of a `hil run`. Name the files in it. "
            "`hil replay --archive` takes a whole folder, by station and day."
        )
    try:
        recording = Recording(folder)
    except InputError as error:
        raise HilError(str(error)) from None
    return recording, _overridden(_recorded_setup(recording), request)


def _recorded_setup(recording: Recording) -> Setup:
    try:
        setup = Setup.model_validate(recording.setup)
    except ValidationError as error:
        problem = error.errors()[0]
        raise HilError(
            f"{recording.folder}: the journal's first line is damaged, or of a later release: "
            f"{'.'.join(map(str, ('setup', *problem['loc'])))}: {problem['msg']}."
        ) from None
    if len(setup.sources) != len(recording.sources):
        raise HilError(f"{recording.folder}: the journal's two lists of sources disagree.")
    return setup


def _overridden(setup: Setup, request: ReplayRequest) -> Setup:
    document = Document()
    document.values = setup.settings.model_dump()
    for key, value in request.settings.model_dump(exclude_unset=True).items():
        document.set(key, value, "settings")
    if request.profile:
        raise HilError(
            "--profile is for files; a run's folder keeps the profiles that it ran with."
        )
    receivers = setup.receivers
    is_renamed = request.station != DEFAULT_STATION
    if request.position or is_renamed:
        if len(receivers) > 1:
            raise HilError("--position and --station are for one receiver; this run had several.")
        (one,) = receivers
        name = request.station if is_renamed else one.name
        receivers = (one._replace(name=name, position=request.position or one.position),)
    # The session reads the files that the request names.
    files = {k: file for k, file in setup.files.items() if k not in file_keys(request.settings)}
    changes = {"geo": request.geo, "reference_week": request.reference_week}
    return setup.model_copy(
        update={"settings": document.validate(Settings), "receivers": receivers, "files": files}
        | {key: value for key, value in changes.items() if value is not None}
    )

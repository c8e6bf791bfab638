"""Makes the plan of a run from a station file, or from a URL and options."""

import datetime
import errno
import socket
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field

from drivers.samples.recognition import parse_source
from drivers.transports.address import (
    FILE,
    LOOPBACK,
    SERIAL,
    UDP,
    Address,
    host_and_port,
    is_loopback,
    parse_address,
    parse_baud,
)
from drivers.transports.link import LinkError
from drivers.transports.streams import cannot_listen
from firmware_specs.profile import Profile, builtin_profile, profile_names
from hil.config.documents import Document, KeyPath, is_station_file
from hil.config.named_files import load_files
from hil.config.settings import (
    DEFAULT_STATION,
    Settings,
    apply_pairs,
    parse_geo,
    parse_position,
    week_of_date,
)
from hil.config.setup import Setup, SourceSetup
from hil.config.sites import SiteFiles, StatedPlace, matching_files, parse_place
from hil.errors import HilError
from monitor.gnss.records import Position, Receiver
from monitor.settings import Section

DEFAULT_PORT = 8642


def parse_web_address(given: bool | int | str) -> Address:
    """Reads `PORT`, `:PORT` or `HOST:PORT`, with or without `http://`. True gives the default."""
    text = str(DEFAULT_PORT if given is True else given).strip().removeprefix("http://")
    place = f":{text}" if text.isdigit() else text
    try:
        if "?" in place:
            raise LinkError(place)
        return replace(parse_address(f"tcp://{place}", sending=True), text=f"the page at {text}")
    except LinkError:
        raise HilError(
            f"{given!r} is no address for the page: expected a port up to 65535, or a host and "
            f"a port, such as {DEFAULT_PORT} or 0.0.0.0:{DEFAULT_PORT}."
        ) from None


def listen(given: bool | int | str, tell: Callable[[str], None]) -> socket.socket:
    """A port that was asked for is never exchanged for another: a scraper may rely on it."""
    address = parse_web_address(given)
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    try:
        listener = socket.create_server((address.host, address.port), family=family)
    except OSError as error:
        if given is True and error.errno == errno.EADDRINUSE:
            tell(f"warning: port {DEFAULT_PORT} is in use, so the page takes another.")
            return listen(0, tell)
        cause = (error.strerror or "").partition(" (while")[0]
        raise HilError(str(cannot_listen(address, error.errno, cause))) from None
    host, port = listener.getsockname()[:2]
    if not is_loopback(host):
        tell(
            f"warning: the page listens on {host_and_port(host, port)}, beyond loopback, with no "
            "password or encryption. Whoever can reach it sees the results and the positions."
        )
    return listener


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://{host_and_port({'0.0.0.0': LOOPBACK, '::': '::1'}.get(host, host), port)}/"


def parse_syslog_target(text: str) -> Address:
    """Parses the path of a datagram socket, or a UDP URL. Raises `ValueError`."""
    try:
        address = parse_address(text, sending=True)
    except LinkError as error:
        raise ValueError(str(error)) from None
    if address.transport is UDP:
        return address
    if not text.startswith("/"):
        raise ValueError("expected a socket such as /dev/log, or udp://HOST:514")
    return Address(text, FILE, sending=True, path=text)


def _syslog_target(text: str) -> str:
    parse_syslog_target(text)
    return text


MAX_RECEIVERS = 3


def _checked(parse: Callable[[Any], Any]) -> BeforeValidator:
    """Reuses an option's parser for a key, so that its error names the line."""

    def validate(given: Any) -> Any:
        try:
            return parse(given)
        except HilError as error:
            raise ValueError(str(error)) from None

    return BeforeValidator(validate)


def _listed(given: Any) -> Any:
    """A source may be just its URL, and one source needs no list."""
    entries = given if isinstance(given, list) else [given]
    return [{"url": each} if isinstance(each, str) else each for each in entries]


def _web(given: Any) -> Any:
    if given is not False:
        parse_web_address(given)
    return given


def _week(given: Any) -> int:
    return week_of_date(given if isinstance(given, datetime.date) else str(given))


Name = Annotated[str, Field(pattern=r"^[^\x00-\x1f\x7f-\x9f]+$", min_length=1, max_length=200)]
Place = Annotated[Any, _checked(parse_place)]


class _Named(Section):
    model_config = ConfigDict(coerce_numbers_to_str=True, str_strip_whitespace=True)


class SourceEntry(_Named):
    url: str
    name: Name | None = None
    baud: Annotated[int | None, _checked(lambda given: parse_baud(str(given)))] = None
    profile: str | None = None
    configure: bool = False
    #: False for a file that is complete, such as a navigation file.
    follow: bool = True


class ReceiverEntry(SourceEntry):
    #: Where this receiver has an antenna of its own.
    position: Place | None = None


class StationEntry(_Named):
    name: Name
    position: Place | None = None
    receivers: Annotated[list[ReceiverEntry], BeforeValidator(_listed)] = Field(
        default_factory=list, max_length=MAX_RECEIVERS
    )


class LiveSettings(Section):
    #: Where a run makes its fresh folder, unless `--out` names one.
    folder: str = "."
    #: The ZeroMQ URL on which results and events are published.
    publish: str | None = None
    #: `true` serves the live page, and a port or an address says where.
    web: Annotated[bool | int | str, _checked(_web)] = False
    #: The ZeroMQ URL on which the master station's own stream is published.
    broadcast: str | None = None
    #: How long an epoch waits for the other sources.
    deadline_s: float = Field(default=0.5, gt=0, le=60)
    #: A new part begins when a file reaches this size.
    rotate_mb: float = Field(default=1000, gt=0, le=1e9)
    #: Whether a new part begins at each full hour of UTC.
    rotate_hourly: bool = True
    #: Whether the results are rotated with the recording. By default, only under a retention limit.
    rotate_results: bool | None = None
    #: Parts older than this are deleted. Without a limit, nothing is.
    keep_days: float | None = Field(default=None, gt=0, le=1e6)
    #: The oldest parts are deleted to stay below this size.
    keep_gb: float | None = Field(default=None, gt=0, le=1e9)
    #: How often the summary and the report are written. The first come within a minute.
    summary_s: float = Field(default=600, gt=0, le=1e9)
    #: What a restart reloads.
    resume: Literal["all", "no-grid", "none"] = "all"
    #: Where alerts go: a datagram socket such as `/dev/log`, or `udp://HOST:514`.
    syslog: Annotated[str, AfterValidator(_syslog_target)] | None = None
    #: A service below this one raises an alert.
    alert_below: Literal["NPA", "LNAV/VNAV", "LPV", "LPV-200"] = "NPA"

    @property
    def has_limit(self) -> bool:
        return bool(self.keep_days or self.keep_gb)

    @property
    def rotates_results(self) -> bool:
        return self.has_limit if self.rotate_results is None else self.rotate_results

    def part_bytes(self, sources: int) -> int:
        """Limits one file's size, so that the files in use stay well below the retention limit."""
        share_mb = self.keep_gb * 1000 / (4 * (sources + 4)) if self.keep_gb else self.rotate_mb
        return max(round(min(self.rotate_mb, share_mb) * 1e6), 1)


class StationFile(Settings):
    stations: list[StationEntry] = Field(min_length=1)
    sbas_sources: Annotated[list[SourceEntry], BeforeValidator(_listed)] = Field(
        default_factory=list
    )
    geo: Annotated[int | None, _checked(parse_geo)] = None
    date: Annotated[int | None, _checked(_week)] = None
    live: LiveSettings = LiveSettings()


class Connection(NamedTuple):
    address: Address
    configure: bool


@dataclass(frozen=True)
class RunPlan:
    setup: Setup
    #: One for each source of the setup.
    connections: list[Connection]
    live: LiveSettings
    #: What its runs have in common: the station file's full path, or the URL.
    origin: str = ""
    is_of_file: bool = False
    #: Relative paths may count from here, which is the folder of the station file.
    folder: Path = Path()
    #: The SINEX and DCB files among the sources, which have been read into the setup.
    site_files: Sequence[Path] = ()


def load_profile(name: str, folder: Path = Path()) -> Profile:
    """Loads a shipped profile by its name, or the user's own by its path from a folder."""
    if name in profile_names():
        return builtin_profile(name)
    try:
        is_file = (folder / name).is_file()
    except OSError:
        is_file = False
    if is_file:
        from drivers.vendors.configure import check_profile

        profile = (document := Document.read(folder / name)).validate(Profile)
        try:
            check_profile(profile)
        except ValueError as error:
            raise document.error(("protocol",), f"{error}.") from None
        return profile
    close = get_close_matches(name.lower(), profile_names(), 1)
    hint = f"Did you mean `{close[0]}`?" if close else f"Shipped: {', '.join(profile_names())}."
    raise HilError(f"{name} is neither a shipped profile nor a file. {hint}")


def make_plan(document: Document, folder: Path = Path()) -> RunPlan:
    """Paths of profiles count from `folder`."""
    file = document.validate(StationFile)
    shared = [_files_of(each, folder) for each in file.sbas_sources]
    sites = SiteFiles([path for paths in shared for path in paths])
    file = file.model_copy(update={"master": file.master.model_copy(update=sites.biases)})
    planner = _Planner(document, folder, sites)
    for index, station in enumerate(file.stations):
        planner.add_station(("stations", index), station)
    for index, entry in enumerate(file.sbas_sources):
        if not shared[index] or not set(shared[index]) <= set(sites.paths):
            name = entry.name or f"sbas {index + 1}"
            planner.add_source(("sbas_sources", index), entry, name, None)
    if not planner.sources:
        raise document.error(("stations",), "nothing to read: list `receivers` or `sbas_sources`.")
    setup = Setup(
        settings=Settings(**{name: getattr(file, name) for name in Settings.model_fields}),
        receivers=tuple(planner.receivers),
        sources=tuple(planner.sources),
        geo=file.geo,
        reference_week=file.date,
        files=load_files(file),
    )
    return RunPlan(setup, planner.connections, file.live, folder=folder, site_files=sites.paths)


def _files_of(entry: SourceEntry, folder: Path) -> list[Path]:
    """Gives none for a live link, or for a URL whose error is reported later."""
    with suppress(LinkError):
        if (address := parse_source(entry.url)).transport is FILE:
            return matching_files(address.path, folder)
    return []


class _Planner:
    def __init__(self, document: Document, folder: Path, sites: SiteFiles) -> None:
        self.receivers: list[Receiver] = []
        self.sources: list[SourceSetup] = []
        self.connections: list[Connection] = []
        self._document = document
        self._folder, self._sites = folder, sites

    def add_station(self, path: KeyPath, station: StationEntry) -> None:
        if not station.receivers:
            if not (position := self._antenna(path, station.name, station.position, [])):
                raise self._document.error(path, "a station without receivers needs a position.")
            self._add_receiver(path, Receiver(station.name, position, ideal=True))
        for index, (entry, name) in enumerate(_named_receivers(station)):
            at = (*path, "receivers", index)
            self.add_source(at, entry, name, len(self.receivers))
            profile = self.sources[-1].profile
            correlators = profile.correlators if profile else None
            bandwidth_mhz = correlators.bandwidth_mhz if correlators else None
            stated, files = entry.position or station.position, _files_of(entry, self._folder)
            position = self._antenna(path, station.name, stated, files)
            self._add_receiver(at, Receiver(name, position, bandwidth_mhz=bandwidth_mhz))

    def _antenna(
        self, path: KeyPath, name: str, stated: StatedPlace | None, files: Sequence[Path]
    ) -> Position | None:
        try:
            return self._sites.antenna(name, stated, files)
        except HilError as error:
            raise self._document.error(path, str(error)) from None

    def _add_receiver(self, path: KeyPath, receiver: Receiver) -> None:
        if any(each.name == receiver.name for each in self.receivers):
            raise self._document.error(path, f"the name `{receiver.name}` is used twice.")
        self.receivers.append(receiver)

    def add_source(
        self, path: KeyPath, entry: SourceEntry, name: str, receiver: int | None
    ) -> None:
        address = self._address(path, entry)
        try:
            profile = load_profile(entry.profile, self._folder) if entry.profile else None
        except HilError as error:
            raise self._document.error((*path, "profile"), str(error)) from None
        self.sources.append(
            SourceSetup(name=name, url=address.text, receiver=receiver, profile=profile)
        )
        self.connections.append(Connection(address, entry.configure))

    def _address(self, path: KeyPath, entry: SourceEntry) -> Address:
        try:
            address = replace(parse_source(entry.url), follows=entry.follow)
        except LinkError as error:
            raise self._document.error((*path, "url"), str(error)) from None
        any_port = address.binds and not (address.port or address.path)
        if not any_port and any(each.url == address.text for each in self.sources):
            raise self._document.error((*path, "url"), f"{address.text} is listed twice.")
        if "baud" not in entry.model_fields_set:
            return address
        if address.transport is not SERIAL:
            raise self._document.error((*path, "baud"), f"{address.text} is not a serial port.")
        return replace(address, baud=entry.baud)


def _named_receivers(station: StationEntry) -> Iterator[tuple[ReceiverEntry, str]]:
    for number, entry in enumerate(station.receivers, 1):
        alone = len(station.receivers) == 1 and not entry.name
        yield entry, station.name if alone else f"{station.name}/{entry.name or number}"


@dataclass(frozen=True)
class RunRequest:
    target: str
    position: str | None = None
    geo: str | None = None
    config: Path | None = None
    pairs: Sequence[str] = ()
    date: str | None = None
    station: str | None = None
    baud: str | None = None
    profile: str | None = None
    configure: bool = False
    publish: str | None = None
    web: bool = False
    web_address: str | None = None
    #: Settings at dotted keys, which come after `pairs`.
    values: Mapping[str, Any] | None = None
    is_live: bool = False


def plan_of(request: RunRequest) -> RunPlan:
    """Makes the plan. --config overrides the station file, then --set, then other options."""
    is_file = is_station_file(request.target)
    document = _station_file(request) if is_file else _lone_receiver(request)
    apply_pairs(document, request.pairs)
    for key, setting in (request.values or {}).items():
        document.set(key, setting, "settings")
    given = {"geo": request.geo, "date": request.date, "live.publish": request.publish}
    for key, value in given.items():
        if value is not None:
            document.set(key, value, f"--{key.removeprefix('live.')}")
    if request.web_address is not None:
        parse_web_address(request.web_address)
        document.set("live.web", request.web_address, "--web-address")
    plan = make_plan(document, Path(request.target).parent if is_file else Path())
    if request.is_live and plan.setup.settings.output.alert_limits:
        raise document.error(
            ("output", "alert_limits"),
            "a live run has no use for them. They are for the report of `hil replay --archive`.",
        )
    if request.web and plan.live.web is False:
        plan = replace(plan, live=plan.live.model_copy(update={"web": True}))
    origin = str(Path(request.target).resolve()) if is_file else plan.setup.sources[0].url
    plan = replace(plan, origin=origin, is_of_file=is_file)
    if request.configure:
        plan = replace(
            plan, connections=[each._replace(configure=True) for each in plan.connections]
        )
    return plan


def _station_file(request: RunRequest) -> Document:
    document = Document.read(Path(request.target))
    for option in ("station", "baud", "profile"):
        if getattr(request, option) is not None:
            raise HilError(f"--{option} goes with a URL. Put it into {request.target} instead.")
    if request.config:
        for key, value in Document.read(request.config).values.items():
            document.set(key, value, str(request.config))
    if request.position:
        stations = document.validate(StationFile).stations
        if len(stations) > 1 or any(each.position for each in stations[0].receivers):
            raise HilError(f"--position is for one antenna. Put it into {request.target} instead.")
        document.values["stations"][0]["position"] = parse_position(request.position)
    return document


def _lone_receiver(request: RunRequest) -> Document:
    """Describes one receiver. Options are checked here, so errors name them and not keys."""
    receiver = {"url": request.target}
    try:
        address = parse_source(request.target)
        if request.baud:
            parse_baud(request.baud)
            if address.transport is not SERIAL:
                raise HilError(f"--baud: {request.target} is not a serial port.")
            receiver["baud"] = request.baud
    except (LinkError, ValueError) as error:
        raise HilError(str(error)) from None
    if request.profile:
        load_profile(request.profile)
        receiver["profile"] = request.profile
    entry: dict[str, Any] = {"name": request.station or DEFAULT_STATION, "receivers": [receiver]}
    if request.position:
        entry["position"] = parse_position(request.position)
    document = Document.read(request.config) if request.config else Document()
    document.set("stations", [entry], "the command line")
    return document

"""From the arguments of `hil run` to a plan, and from the plan to a finished run."""

import math
import sys
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from drivers.transports.address import parse_address, parse_baud
from drivers.transports.link import LinkError
from hil.documents import Document
from hil.errors import HilError
from hil.live import station
from hil.live.lines import PlainLines
from hil.live.run import LiveRun, Output, open_sources
from hil.live.station import Plan
from hil.master.service import absence
from hil.offline.replay import DEFAULT_STATION
from hil.settings import apply_pairs, parse_position
from hil.stopping import stop_on_signals
from hil.unattended.restart import make_room, refuse_earlier_run
from hil.unattended.runs import fresh_folder
from hil.unattended.syslog import Syslog
from hil.web.address import parse_web_address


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


def plan_of(request: RunRequest) -> Plan:
    """The station file is overridden by --config, then by --set, then by the other options."""
    is_file = station.is_station_file(request.target)
    document = _station_file(request) if is_file else _lone_receiver(request)
    apply_pairs(document, request.pairs)
    given = {"geo": request.geo, "date": request.date, "live.publish": request.publish}
    for key, value in given.items():
        if value is not None:
            document.set(key, value, f"--{key.removeprefix('live.')}")
    if request.web_address is not None:
        parse_web_address(request.web_address)
        document.set("live.web", request.web_address, "--web-address")
    plan = station.make_plan(document, Path(request.target).parent if is_file else Path())
    if request.web and plan.live.web is False:
        plan = replace(plan, live=plan.live.model_copy(update={"web": True}))
    origin = str(Path(request.target).resolve()) if is_file else request.target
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
        stations = document.validate(station.StationFile).stations
        if len(stations) > 1 or any(each.position for each in stations[0].receivers):
            raise HilError(f"--position is for one antenna. Put it into {request.target} instead.")
        document.values["stations"][0]["position"] = parse_position(request.position)
    return document


def _lone_receiver(request: RunRequest) -> Document:
    """The options are checked here, so that their errors do not speak of a file's keys."""
    receiver = {"url": request.target}
    try:
        address = parse_address(request.target)
        if request.baud:
            parse_baud(request.baud)
            if address.kind != "serial":
                raise HilError(f"--baud: {request.target} is not a serial port.")
            receiver["baud"] = request.baud
    except (LinkError, ValueError) as error:
        raise HilError(str(error)) from None
    if request.profile:
        station.load_profile(request.profile)
        receiver["profile"] = request.profile
    entry: dict[str, Any] = {"name": request.station or DEFAULT_STATION, "receivers": [receiver]}
    if request.position:
        entry["position"] = parse_position(request.position)
    document = Document.read(request.config) if request.config else Document()
    document.set("stations", [entry], "the command line")
    return document


def run_plan(
    plan: Plan,
    out: Path | None,
    tell: Callable[[str], None],
    *,
    duration_s: float = math.inf,
    overwrite: bool = False,
    wait: bool = False,
) -> tuple[dict[str, Any], Path]:
    """Nothing is written until the sources have opened. Returns the summary and the folder."""
    if out:
        refuse_earlier_run(plan, out, overwrite)
    names = [receiver.name for receiver in plan.setup.receivers]
    with stop_on_signals() as stop, ExitStack() as stack:
        outputs: list[Output] = []
        alerted = []
        if plan.live.publish or plan.live.web is not False:
            from hil.live.publishing import open_publisher

            outputs.append(publisher := open_publisher(plan, stack, tell))
            alerted.append(publisher.alert)
        if plan.live.broadcast:
            from hil.master.uplink import Uplink

            if cause := absence(plan.setup.settings, plan.setup.receivers):
                raise HilError(f"live.broadcast: there is no master station: {cause}.")
            uplink = stack.enter_context(closing(Uplink(plan.live.broadcast)))
            tell(f"Broadcasting on {uplink.url}")
            outputs.append(uplink)
        sources = open_sources(plan, stack, wait)
        if out and not overwrite:
            make_room(plan, out, tell)
        home = out or Path(plan.live.folder)
        out = out or fresh_folder(home)
        if sys.stdout.isatty():
            from hil.live.terminal import TerminalView

            outputs.append(stack.enter_context(closing(TerminalView(out))))
        else:
            tell(f"Results and recording: {out}")
            outputs.append(stack.enter_context(closing(PlainLines(names))))
        syslog = None
        if plan.live.syslog:
            syslog = stack.enter_context(closing(Syslog(plan.live.syslog)))
            syslog.tell(f"a run begins in {out}, with no alerts")
            stack.callback(syslog.tell, f"the run in {out} has ended, and nothing is monitored")
        run = LiveRun(plan, sources, out, outputs, home=home, alerted=alerted, syslog=syslog)
        return run.run(stop, duration_s), out

"""Carries out the plan of `hil run`, or drafts a station file from it."""

import json
import math
import sys
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np

from drivers.decoder import InputError
from drivers.transports.address import STDIO
from drivers.vendors.contract import VENDORS
from hil.config.station import RunPlan
from hil.errors import HilError
from hil.live.alerts import Syslog
from hil.live.loop import LiveRun, Output, open_sources
from hil.live.publisher import Publisher
from hil.live.restart import claim_run, fresh_folder, keep_earlier_run
from hil.live.sources import LinkInput
from hil.live.status import Snapshots
from hil.live.terminal import PlainLines
from hil.live.web.process import PageProcess
from hil.output.counts import Contents
from hil.output.summary import Summary
from hil.overwriting import Outputs, note_inputs
from hil.processes import stop_on_signals
from monitor.gnss.records import Position
from monitor.monitors.master.monitor import MasterMonitor

#: Time for a search through all baud rates.
_DRAFT_S = 20.0
_DRAFT_EPOCHS = 3


def _source_files(plan: RunPlan) -> list[str]:
    addresses = [each.address for each in plan.connections]
    return ["-" if each.transport is STDIO else each.path for each in addresses]


def draft_station(plan: RunPlan, tell: Callable[[str], None], duration_s: float | None) -> str:
    """Drafts a station file from what the plan's one source sends within a few epochs."""
    if len(plan.connections) > 1:
        raise HilError("--print-station looks at one port. Give its URL.")
    note_inputs(*_source_files(plan))
    (address, configure), setup = plan.connections[0], plan.setup
    name, position = setup.receivers[0].name, setup.receivers[0].position
    link = LinkInput(
        address,
        tell,
        duration_s or _DRAFT_S,
        setup.reference_week,
        setup.sources[0].profile,
        configure,
    )
    contents, fixes = Contents(), list[tuple[float, float, float]]()
    try:
        for records in link:
            contents.add(records)
            own = records.solutions[np.isfinite(records.solutions.height_m)]
            fixes += zip(own.latitude_deg, own.longitude_deg, own.height_m, strict=True)
            if contents.epochs.count >= _DRAFT_EPOCHS or contents.frames.count >= 30:
                break
    except InputError as error:
        raise HilError(str(error)) from None
    clues = (clue for vendor in VENDORS.values() for clue in vendor.profile_clues.items())
    profile = next((name for name, message in clues if message in link.tally.frames_by_id), "")
    found = {"baud": link.source.baud, "profile": profile}
    lines = [
        f"# Found on {contents.describe(link.name, link.tally)}",
        "version: 1",
        "stations:",
        f"  - name: {json.dumps(name, ensure_ascii=False)}",
        *_position_lines(position, fixes),
        "    receivers:",
        f"      - url: {json.dumps(link.name, ensure_ascii=False)}",
        *(f"        {key}: {value}" for key, value in found.items() if value),
        "        configure: false  # true switches the needed messages on, until power-off",
        "# sbas_sources:",
        "#   - url: tcp://127.0.0.1:5000",
        "# user:",
        "#   mode: auto",
        "# live:",
        "#   publish: zmq+tcp://127.0.0.1:5560",
    ]
    return "\n".join(lines)


def _position_lines(given: Position | None, fixes: list[tuple[float, float, float]]) -> list[str]:
    units = "degrees north, degrees east, metres above the ellipsoid"
    if given:
        return [f"    position: {list(given)}  # {units}"]
    advice = f"    # A surveyed position gives the errors and the position monitors: {units}."
    if not fixes:
        return [advice, "    # position: [LAT, LON, HEIGHT]"]
    own = "{:.7f}, {:.7f}, {:.2f}".format(*np.median(fixes, axis=0))
    return [advice, f"    # position: [{own}]  # the receiver's own fix, not surveyed"]


def open_publisher(plan: RunPlan, stack: ExitStack, tell: Callable[[str], None]) -> Publisher:
    page = None
    if plan.live.web is not False:
        page = stack.enter_context(closing(PageProcess(plan.live.web, tell)))
        tell(f"Live page: {page.url}")
    publisher = Publisher(
        plan.live.publish,
        [receiver.name for receiver in plan.setup.receivers],
        snapshots=Snapshots(plan.setup),
        page=page.send if page else None,
    )
    if plan.live.publish:
        tell(f"Publishing on {publisher.url}")
    return stack.enter_context(closing(publisher))


def run_plan(
    plan: RunPlan,
    out: Path | None,
    tell: Callable[[str], None],
    *,
    duration_s: float = math.inf,
    overwrite: bool = False,
    wait: bool = False,
) -> tuple[Summary, Path]:
    """Runs the plan, writing nothing until the sources open. Returns the summary and folder."""
    names = [receiver.name for receiver in plan.setup.receivers]
    with stop_on_signals() as stop, ExitStack() as stack:
        files = stack.enter_context(Outputs("run", overwrite, _source_files(plan)))
        if out:
            claim_run(files, plan, out, overwrite)
        outputs: list[Output] = []
        alerted = []
        if plan.live.publish or plan.live.web is not False:
            outputs.append(publisher := open_publisher(plan, stack, tell))
            alerted.append(publisher.alert)
        if plan.live.broadcast:
            from hil.live.publisher import Uplink

            if cause := MasterMonitor.absent(plan.setup.settings, plan.setup.receivers):
                raise HilError(f"live.broadcast: there is no master station: {cause}.")
            uplink = stack.enter_context(closing(Uplink(plan.live.broadcast)))
            tell(f"Broadcasting on {uplink.url}")
            outputs.append(uplink)
        sources = open_sources(plan, stack, wait)
        if out and not overwrite:
            keep_earlier_run(plan, out, tell)
        home = out or Path(plan.live.folder)
        if not out:
            claim_run(files, plan, out := fresh_folder(home), overwrite)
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
        run = LiveRun(
            plan, sources, out, outputs, home=home, alerted=alerted, syslog=syslog, files=files
        )
        return run.run(stop, duration_s), out

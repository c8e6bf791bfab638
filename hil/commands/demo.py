"""`hil demo`."""

import math
from contextlib import closing
from pathlib import Path
from typing import Annotated

from typer import Option

from hil.commands import options
from hil.errors import HilError

_SPEED = 5


def demo(
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="The folder for the results. By default a new hil-demo."),
    ] = None,
    web: options.Web = False,
    web_address: options.WebAddress = None,
    speed: Annotated[
        float | None,
        Option(metavar="X", help=f"With --web: so many times real time. By default {_SPEED}."),
    ] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Simulate a quarter of an hour with faults, and show what the monitors make of it."""
    if not web and web_address is None:
        if speed is not None:
            raise HilError("--speed goes with --web.")
        _simulate_and_replay(out, overwrite)
        return
    if speed is not None and not 0 < speed < math.inf:
        raise HilError(f"--speed {speed:g}: expected a number above 0, such as 1 or 10.")
    from hil.web.demo import watch_demo
    from hil.web.process import PageProcess

    with closing(PageProcess(True if web_address is None else web_address, options.tell)) as page:
        options.tell(f"Live page: {page.url} (it comes to life in a moment)")
        watch_demo(_simulate_and_replay(out, overwrite), page, speed or _SPEED, options.tell)


def _simulate_and_replay(out: Path | None, overwrite: bool) -> Path:
    from hil.master.demo import run_network_demo
    from hil.output.folder import REPORT
    from hil.simulator.demo import fresh_folder, lines, run_demo

    out = out or fresh_folder()
    result = run_demo(out, overwrite, options.tell)
    network = run_network_demo(out, overwrite, options.tell)
    print("", *lines(result), "", *network, "", sep="\n")
    print(f"The report is {out / REPORT}. It knows nothing of the faults, so a trip fails the run.")
    return out

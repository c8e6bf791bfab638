"""`hil demo`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from hil.commands import options


def demo(
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="The folder for the results. By default a new hil-demo."),
    ] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Simulate a quarter of an hour with faults, and show what the monitors make of it."""
    from hil.master.demo import run_network_demo
    from hil.output.folder import REPORT
    from hil.simulator.demo import fresh_folder, lines, run_demo

    out = out or fresh_folder()
    result = run_demo(out, overwrite, options.tell)
    network = run_network_demo(out, overwrite, options.tell)
    print("", *lines(result), "", *network, "", sep="\n")
    print(f"The report is {out / REPORT}. It knows nothing of the faults, so a trip fails the run.")

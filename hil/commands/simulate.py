"""`hil simulate`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from hil.commands import options


def _list_scenarios(asked: bool) -> None:
    if asked:
        from hil.simulator.scenario import built_in_names, load_scenario

        for name in built_in_names():
            print(f"{name:<16}{load_scenario(name).scenario.description}")
        raise Exit


def simulate(
    source: Annotated[
        str,
        Argument(
            metavar="SCENARIO|LOG",
            help="A scenario file, the name of a built-in one, or a log to play as it is.",
        ),
    ],
    to: Annotated[
        str,
        Option(
            metavar="pty|URL|FILE|DIR",
            help="pty, pty://NAME?baud=9600, a serial device, tcp://, udp://, zmq+tcp://, a file, "
            "a folder, or - for standard output. Port 0 takes any free port.",
        ),
    ],
    form: Annotated[
        str | None,
        Option(
            "--format",
            metavar="NAME",
            help="ubx, sbf, novatel, g3, open, ems, sbs, frames, taps (CSV), "
            "or rinex (with EMS, into a folder). "
            "By default by the ending of --to, or else ubx.",
        ),
    ] = None,
    speed: Annotated[
        str | None,
        Option(
            metavar="X",
            help="Times real time, or max: as fast as the reader takes it. "
            "By default 1, and max for a file or standard output.",
        ),
    ] = None,
    receiver: Annotated[
        str | None, Option(metavar="NAME", help="One receiver of a network, such as ZLA-1.")
    ] = None,
    pairs: Annotated[
        list[str] | None,
        Option("--set", metavar="KEY=VALUE", help="Override a key, such as seed=7. Repeatable."),
    ] = None,
    truth: Annotated[
        Path | None,
        Option(metavar="NAME", help="Write NAME.json and NAME.csv. By default beside a file."),
    ] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace existing files.")] = False,
    _: Annotated[
        bool,
        Option(
            "--list", callback=_list_scenarios, is_eager=True, help="Show the built-in scenarios."
        ),
    ] = False,
) -> None:
    """Send a scenario or a recorded log as a receiver would. Prints the address to read first.

    For cabled benches only: never radiate these streams.
    """
    from hil.player.output import Destination
    from hil.simulator.delivery import Request, deliver

    destination = Destination.parse(to, speed)
    request = Request(source, destination, form, receiver, pairs or (), truth, overwrite)
    deliver(request, options.tell)

"""`hil simulate`."""

from typing import Annotated

from typer import Argument, Option

from hil.commands import options
from hil.errors import HilError


def simulate(
    log: Annotated[str, Argument(metavar="LOG", help="A receiver's log, EMS or the open format.")],
    to: Annotated[
        str,
        Option(
            metavar="pty|URL|FILE",
            help="pty, pty://NAME?baud=9600, a serial device, tcp://, udp://, zmq+tcp://, a file, "
            "or - for standard output. Port 0 takes any free port.",
        ),
    ],
    speed: Annotated[
        str | None,
        Option(
            metavar="X",
            help="Times real time, or max: as fast as the reader takes it. "
            "By default 1, and max for a file or standard output.",
        ),
    ] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the file of --to.")] = False,
) -> None:
    """Play a recorded log as its receiver would. Prints the path or address to read first."""
    from pathlib import Path

    from drivers.decoder import InputError
    from hil.player.logs import Log
    from hil.player.output import play_to

    try:
        recorded = Log(log)
        if Path(to).is_file() and Path(log).is_file() and Path(to).samefile(log):
            raise HilError(f"{to} is the log itself. Choose another --to.")
        play_to(to, recorded.pieces(), speed, recorded.protocol, overwrite, options.tell)
    except InputError as error:
        raise HilError(str(error)) from None

"""`hil run`, and `hil keys` for its encrypted links."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from hil.commands import options
from hil.errors import HilError


def run(
    target: Annotated[
        str,
        Argument(
            metavar="URL|station.yaml",
            help="A serial device, serial://, tcp://, udp://, zmq+tcp://, a growing file, "
            "- for standard input, or a station file.",
        ),
    ],
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="For the results and the recording. By default a fresh folder."),
    ] = None,
    duration: Annotated[
        float | None, Option(metavar="S", help="Stop after so many seconds. By default on Ctrl-C.")
    ] = None,
    position: options.Position = None,
    geo: options.Geo = None,
    config: options.Config = None,
    pairs: options.Pairs = None,
    date: options.Date = None,
    station: Annotated[str | None, Option(metavar="NAME", help="The name in the results.")] = None,
    baud: Annotated[
        str | None, Option(metavar="RATE|auto", help="The serial rate. By default it is found.")
    ] = None,
    configure: Annotated[
        bool,
        Option(
            "--configure",
            help="Switch the needed messages on, until the receiver is powered off. "
            "Without this, nothing is written to it.",
        ),
    ] = False,
    profile: Annotated[
        str | None,
        Option(metavar="NAME|FILE", help="The kind of receiver. By default it is found."),
    ] = None,
    publish: Annotated[
        str | None,
        Option(metavar="URL", help="Publish results and events, such as on zmq+tcp://:5560."),
    ] = None,
    web: options.Web = False,
    web_address: options.WebAddress = None,
    wait: Annotated[
        bool, Option("--wait", help="Keep trying a port that cannot be opened.")
    ] = False,
    print_station: Annotated[
        bool, Option("--print-station", help="Print a station file for what is found, and stop.")
    ] = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Monitor receivers live, and record all that they send."""
    from hil.config.station import RunRequest, plan_of
    from hil.live.request import run_plan
    from hil.output.digest import digest

    if duration is not None and not duration > 0:
        raise HilError(f"--duration {duration}: expected seconds, more than 0.")
    plan = plan_of(
        RunRequest(
            target,
            position,
            geo,
            config,
            pairs or (),
            date,
            station,
            baud,
            profile,
            configure,
            publish,
            web,
            web_address,
            is_live=True,
        )
    )
    if print_station:
        from hil.live.request import draft_station

        print(draft_station(plan, options.tell, duration))
        return
    summary, folder = run_plan(
        plan, out, options.tell, duration_s=duration or float("inf"), overwrite=overwrite, wait=wait
    )
    options.tell(digest(summary, folder))


def keys(
    name: Annotated[
        Path,
        Argument(
            metavar="NAME", help="Such as keys/monitor, for monitor.key and .key_secret there."
        ),
    ],
) -> None:
    """Make a pair of keys, for ZeroMQ links that leave this computer."""
    from drivers.transports.link import LinkError
    from drivers.transports.zeromq import make_keys

    if name.is_dir():
        raise HilError(f"{name} is a folder. Name the keys too, as in {name / 'monitor'}.")
    try:
        public, secret = make_keys(name)
    except LinkError as error:
        raise HilError(str(error)) from None
    print(public, secret, sep="\n")
    options.tell(
        f"Give {public.name} to the other end, and keep {secret.name} here. "
        f"Then add to the URL: ?key={secret}&peers=THEIRS.key"
    )

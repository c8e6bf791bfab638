"""`hil calibrate`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from hil.commands import options
from hil.errors import HilError


def calibrate(
    files: Annotated[
        list[str],
        Argument(
            metavar="FILE...",
            help="Fault-free recordings with correlator taps, of one receiver; or the folder of a "
            "`hil run`, for a network.",
        ),
    ],
    to: Annotated[Path, Option(metavar="FILE", help="The calibration file to write.")],
    position: options.Position = None,
    profile: options.LogProfile = None,
    config: options.Config = None,
    pairs: options.Pairs = None,
    date: options.Date = None,
    station: Annotated[
        str, Option(metavar="NAME", help="The receiver's name, as in the runs that will use this.")
    ] = "user",
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the file at --to.")] = False,
) -> None:
    """Learn the signal quality monitor's sigmas and biases from nominal recordings."""
    from hil import settings
    from hil.calibration import write_calibration
    from hil.offline.calibrate import calibrate as learn
    from hil.offline.replay import ReplayRequest, profile_named

    if to.is_dir() or any(Path(each).resolve() == to.resolve() for each in files):
        raise HilError(f"--to {to}: that is a folder or one of the recordings. Name a new file.")
    if to.exists() and not overwrite:
        raise HilError(f"{to} exists. Choose another --to, or add --overwrite.")
    request = ReplayRequest(
        files=files,
        settings=settings.load_settings(config, pairs or (), {"sqm.calibration": "none"}),
        position=None if position is None else settings.parse_position(position),
        reference_week=None if date is None else settings.week_of_date(date),
        station=station,
        profile=profile_named(profile),
    )
    calibration, lines = learn(request, options.tell)
    write_calibration(calibration, to)
    options.tell("\n".join([*lines, f"Written: {to}. Use it with --set sqm.calibration={to}"]))

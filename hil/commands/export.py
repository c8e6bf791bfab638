"""`hil export`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from hil.commands import options


def export(
    files: Annotated[
        list[str],
        Argument(
            metavar="FILE...|FOLDER",
            help="Receiver logs or text files, in any order; or a station file that lists them; "
            "or the folder of a `hil run` or a `hil replay`.",
        ),
    ],
    out: Annotated[Path, Option(metavar="DIR", help="The folder for the files.")],
    formats: Annotated[
        list[str] | None,
        Option(
            "--format",
            metavar="NAME",
            help="rinex, ems or parquet. Repeatable. By default, all that the input has.",
        ),
    ] = None,
    station: Annotated[
        str | None,
        Option(metavar="NAME", help="The marker name. By default that of the input, or user."),
    ] = None,
    position: Annotated[
        str | None,
        Option(metavar="LAT,LON,HEIGHT", help="The antenna's position, for the RINEX header."),
    ] = None,
    date: options.Date = None,
    profile: options.LogProfile = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace files in --out.")] = False,
) -> None:
    """Write measurements and ephemerides as RINEX, messages as EMS, and results as Parquet."""
    from hil import settings
    from hil.export.export import export
    from hil.offline.replay import DEFAULT_STATION, ReplayRequest, profile_named

    request = ReplayRequest(
        files=files,
        position=None if position is None else settings.parse_position(position),
        reference_week=None if date is None else settings.week_of_date(date),
        station=station or DEFAULT_STATION,
        overwrite=overwrite,
        profile=profile_named(profile),
    )
    lines = export(request, out, station, formats or (), lambda x: options.tell(f"warning: {x}"))
    options.tell("\n".join([*lines, f"Written to {out}"]))

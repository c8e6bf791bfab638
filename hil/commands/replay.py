"""`hil replay`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from hil.commands import options


def replay(
    files: Annotated[
        list[str],
        Argument(
            metavar="FILE...",
            help="Receiver logs, RINEX, EMS or .sbs files of one receiver, in any order; "
            "or the folder of a `hil run`; or a station file that lists several receivers' files.",
        ),
    ],
    out: Annotated[Path, Option(metavar="DIR", help="The folder for the results.")],
    position: options.Position = None,
    geo: options.Geo = None,
    config: options.Config = None,
    pairs: options.Pairs = None,
    date: options.Date = None,
    profile: options.LogProfile = None,
    station: Annotated[str, Option(metavar="NAME", help="The name in the results.")] = "user",
    overwrite: options.Overwrite = False,
) -> None:
    """Turn recorded files into protection levels, errors, monitor verdicts and a report."""
    from hil import settings
    from hil.offline.replay import ReplayRequest, profile_named
    from hil.output.digest import digest
    from hil.replaying import replay_input

    if len(files) == 1 and files[0].lower().endswith((".yaml", ".yml")):
        from hil.live.request import RunRequest, plan_of
        from hil.master.replay import replay_network

        named = None if station == "user" else station
        given = RunRequest(files[0], position, geo, config, pairs or (), date, named, None, profile)
        summary = replay_network(plan_of(given), Path(files[0]).parent, out, overwrite)
        options.tell(digest(summary, out))
        return

    request = ReplayRequest(
        files=files,
        settings=settings.load_settings(config, pairs or ()),
        position=None if position is None else settings.parse_position(position),
        geo=None if geo is None else settings.parse_geo(geo),
        reference_week=None if date is None else settings.week_of_date(date),
        station=station,
        out=out,
        overwrite=overwrite,
        profile=profile_named(profile),
    )
    options.tell(digest(replay_input(request, tell=options.tell), out))

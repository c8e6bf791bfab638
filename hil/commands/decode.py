"""`hil decode`."""

import json
import os
import sys
from typing import Annotated

from typer import Argument, Option

from hil.commands import options
from hil.errors import HilError


def decode(
    source: Annotated[
        str, Argument(metavar="SOURCE", help="A file, - for standard input, or a URL.")
    ],
    summary: Annotated[
        bool, Option("--summary", help="One JSON object of counts, in place of the messages.")
    ] = False,
    types: Annotated[
        list[str] | None,
        Option(
            "--type",
            metavar="TYPE",
            help="SBAS message types such as 2,3,28; or sbas (the default), measurements, "
            "ephemerides, galileo, klobuchar, solutions, taps, all. Repeatable.",
        ),
    ] = None,
    sats: Annotated[
        list[str] | None,
        Option(
            "--sat", metavar="SAT", help="Only what concerns these, such as G05,S33. Repeatable."
        ),
    ] = None,
    geos: Annotated[
        list[str] | None, Option("--geo", metavar="PRN", help="Only frames from these GEOs.")
    ] = None,
    date: options.Date = None,
    duration: Annotated[
        float,
        Option(metavar="S", help="For a URL: stop after so many seconds.", show_default=False),
    ] = float("inf"),
) -> None:
    """Print a source's messages in engineering units, as JSON Lines."""
    from drivers.decoder import InputError
    from hil.listing.lines import Lister, parse_filter
    from hil.live.link_input import open_input
    from hil.output.counts import Contents, remarks
    from hil.settings import week_of_date

    lister = Lister(parse_filter(types or (), sats or (), geos or ()))
    file = open_input(source, None if date is None else week_of_date(date), duration, options.tell)
    contents = Contents()
    try:
        for records in file:
            contents.add(records)
            if not summary:
                sys.stdout.writelines(json.dumps(line) + "\n" for line in lister.lines(records))
                sys.stdout.flush()
        if summary:
            print(json.dumps(contents.summary(file.tally), indent=1), flush=True)
    except InputError as error:
        raise HilError(str(error)) from None
    except BrokenPipeError:  # such as into `head`; Python would complain again as it exits
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return
    for line in remarks(file.name, file.tally):
        options.tell(line)
    if not summary and not lister.count:
        options.tell(f"Nothing to list. {contents.describe(file.name, file.tally)}. See --type.")

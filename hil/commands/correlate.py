"""`hil correlate`."""

from typing import Annotated

from typer import Argument, Option

from hil.commands import options


def correlate(
    samples: Annotated[
        str,
        Argument(
            metavar="SAMPLES",
            help="A file of raw samples, a SigMF recording, - for standard input, or a URL such "
            "as zmq+tcp://127.0.0.1:5555 of a GNU Radio sink.",
        ),
    ],
    rate: Annotated[str | None, Option(metavar="HZ", help="Samples a second, as in 24e6.")] = None,
    intermediate: Annotated[
        str | None,
        Option(
            "--if", metavar="HZ", help="Where the carrier lies. For complex samples, 0 if left out."
        ),
    ] = None,
    dtype: Annotated[
        str | None,
        Option(metavar="TYPE", help="A SigMF type, such as ri8, ci8, cu8, ci16_le or cf32_le."),
    ] = None,
    inverted: Annotated[
        bool | None,
        Option(
            "--invert-q/--no-invert-q",
            help="Whether a sample is I - jQ (a mirrored spectrum). Found out if left open.",
            show_default=False,
        ),
    ] = None,
    signals: Annotated[
        list[str] | None,
        Option("--signal", metavar="NAME", help="L1CA, L5Q or L5I. By default, the band it holds."),
    ] = None,
    prns: Annotated[
        list[str] | None,
        Option("--prn", "--sat", metavar="PRN", help="Only these, as in 5,G12,120-138."),
    ] = None,
    integration: Annotated[
        str | None, Option(metavar="S", help="The time summed into a line; 1 if left out.")
    ] = None,
    max_doppler: Annotated[
        str | None, Option(metavar="HZ", help="How far to search on L1; 8000 if left out.")
    ] = None,
    start: Annotated[
        str | None,
        Option(
            metavar="UTC", help="When the first sample was taken: 2021-12-01T05:46:00Z, or now."
        ),
    ] = None,
    skip: Annotated[str | None, Option(metavar="S", help="Leave out the first seconds.")] = None,
    duration: Annotated[
        float,
        Option(metavar="S", help="Stop after so many seconds of samples.", show_default=False),
    ] = float("inf"),
) -> None:
    """Track GPS and SBAS in raw samples, and print nine taps per satellite as JSON Lines."""
    from hil.listing.taps import list_taps

    given = {
        "rate": rate,
        "if": intermediate,
        "dtype": dtype,
        "inverted": None if inverted is None else str(inverted),
        "signal": ",".join(signals) if signals else None,
        "prn": ",".join(prns) if prns else None,
        "integration": integration,
        "max_doppler": max_doppler,
        "start": start,
        "skip": skip,
    }
    stated = {key: text for key, text in given.items() if text is not None}
    list_taps(samples, stated, duration, options.tell)

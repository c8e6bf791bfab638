"""How often each kind of data came, against the longest interval allowed."""

from collections.abc import Iterator

from hil.output.wording import counted
from hil.report.markup import Html, absent, flagged, folded, note, table, tag
from hil.report.view import Fields, RunView

_NAMES = {
    "prn_mask": "PRN mask",
    "udrei": "UDREI",
    "dfrei": "DFREI",
    "geo_navigation": "GEO navigation",
    "utc_offset": "UTC offset",
    "geo_almanac": "GEO almanac",
    "long_term": "long-term corrections",
}
_FIGURES = [
    "Allowed s",
    "Longest s",
    "Received",
    "On time",
    "Late",
    "In our gaps",
    "Overdue at end",
]


def section(run: RunView) -> Iterator[Html]:
    rates = run.summary["statistics"]["message_rates"]
    if not rates:
        yield absent("No SBAS frame was received.")
        return
    for geo in run.busiest_first(map(int, rates)):
        yield tag("h3", f"GEO {geo}")
        yield from _geo(rates[str(geo)])
    yield note(
        "An interval is late only if we received every frame for the whole allowed time and the "
        "data was in none. Otherwise it may have been in a frame that we missed, and counts under "
        "“in our gaps”. Long-term corrections and covariances are judged for each satellite, and "
        "only while it is monitored; grid delays for each band and block. MT7 sets the interval of "
        "fast corrections. What is overdue at the end may also have left the broadcast for good."
    )


def _name(key: str) -> str:
    return _NAMES.get(key, key.replace("_", " "))


def _figures(data: Fields) -> list[object]:
    return [
        data["max_interval_s"],
        data["longest_s"],
        data["count"],
        data["on_time"],
        flagged(data["late"], data["late"]),
        *(
            flagged(data[k], data[k], "inconclusive")
            for k in ("in_reception_gap", "overdue_at_end")
        ),
    ]


def _geo(rates: Fields) -> Iterator[Html]:
    missed = "None was missed"
    if rates["frames_missed"]:
        missed = f"We missed {rates['frames_missed']}, in {counted(rates['reception_gaps'], 'gap')}"
    types = ", ".join(
        f"MT{kind}\N{NBSP}×\N{NBSP}{count}" for kind, count in rates["by_type"].items()
    )
    span = f"{rates['first']} to {rates['last']}"
    yield tag("p", f"{counted(rates['frames'], 'frame')}, {span}. {missed}. {types}.")
    if lacking := rates["required_but_not_received"]:
        names = ", ".join(map(_name, lacking))
        yield absent(f"Precision approach needs these, and none could be used: {names}.")
    if not rates["data"]:
        return
    data = rates["data"].items()
    rows = ([_name(key), each["types"], *_figures(each)] for key, each in data)
    yield table(["Data", "Types", *_FIGURES], rows, "ll")
    items = (
        [_name(key), item, *_figures(figures)]
        for key, each in data
        for item, figures in each["items"].items()
        if item != "all"
    )
    yield folded("By satellite, band and block", table(["Data", "Of", *_FIGURES], items, "ll"))

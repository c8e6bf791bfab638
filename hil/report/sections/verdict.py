"""The verdict, the main figures, and what to do next."""

from collections.abc import Iterator

from hil.output import wording
from hil.output.digest import geos_used, station_facts
from hil.output.verdict import heading
from hil.report.markup import Html, bullets, facts, tag
from hil.report.view import RunView


def section(run: RunView) -> Iterator[Html]:
    summary, verdict = run.summary, run.summary["verdict"]
    sentence = f"{verdict['text'][:1].upper()}{verdict['text'][1:]}."
    yield tag("div", tag("strong", heading(summary)), sentence, css=f"banner {verdict['status']}")
    if summary["test_mode"]:
        yield tag("div", wording.TEST_MODE, css="banner test")
    rows = [("GEO", geos_used(summary))]
    if len(run.names) == 1:
        (station,) = run.detailed
        rows = [
            ("Station", _whereabouts(run, station.name)),
            *rows,
            *station_facts(station.figures),
        ]
    yield facts(rows)
    for title, lines in (("Hints", verdict["advice"]), ("Warnings", summary["warnings"])):
        if lines:
            yield tag("h3", title)
            yield bullets(lines)


def _whereabouts(run: RunView, name: str) -> str:
    if known := run.stations[name]["position"]:
        return f"{name}, at {known['lat_deg']}°, {known['lon_deg']}°, {known['height_m']} m"
    if name in run.places:
        return "{}, last solved at {:.5f}°, {:.5f}°".format(name, *run.places[name])
    return f"{name}, position unknown"

"""The report of a run: its sections on the run as a whole, and the order of all sections."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from hil.config.settings import Settings
from hil.output import wording
from hil.output.columns import event_fields
from hil.output.digest import geos_used, station_facts
from hil.output.summary import Fields, Summary
from hil.output.verdict import heading
from hil.output.wording import duration, event_title, sentence
from hil.report import broadcast, levels, outages, service, stanford
from hil.report.collector import EVENTS_OF_A_KIND, Collector, RunView
from hil.report.html import Html, absent, bullets, facts, folded, note, page, table, tag
from monitor.gnss import gpstime
from monitor.gnss.gpstime import DAY_S
from monitor.results import Event
from monitor.statistics.availability import CONTINUITY_WINDOW_S


def verdict_banner(summary: Mapping[str, Any]) -> Iterator[Html]:
    """Gives each finding a line of its own, without the codes that the files have."""
    findings = map(wording.without_labels, summary["verdict"]["findings"])
    first, *others = (f"{sentence(each)}." for each in findings)
    content = tag("strong", heading(summary)), bullets([first, *others]) if others else first
    yield tag("div", *content, css=f"banner {summary['verdict']['status']}")
    if summary["test_mode"]:
        yield tag("div", wording.TEST_MODE, css="banner test")


def verdict_section(run: RunView) -> Iterator[Html]:
    summary, verdict = run.summary, run.summary["verdict"]
    yield from verdict_banner(summary)
    if recorded := [each for each in run.stations.values() if each["epochs"]]:
        yield service.key_figures(recorded)
    found = outages.ranked({name: each["services"] for name, each in run.stations.items()})
    yield from outages.longest_in_words(found, len(run.names) > 1)
    rows = [("GEO", geos_used(summary))]
    if len(run.names) == 1:
        (station,) = run.detailed
        rows = [
            ("Station", _whereabouts(run, station.name)),
            *rows,
            *station_facts(station.figures),
        ]
    yield folded("The run in figures", facts(rows))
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


#: A live source has only some of these.
_SHOWN = {
    "formats": "format",
    "bytes": "bytes",
    "measurement_epochs": "measurement epochs",
    "sbas_frames_total": "SBAS frames",
    "checksum_failures": "checksum failures",
    "sbas_crc_failures": "SBAS CRC failures",
    "bytes_outside_frames": "bytes outside frames",
    "sha256": "SHA-256",
}


def inputs_section(run: RunView) -> Iterator[Html]:
    summary = run.summary
    rows = ([each.get("name"), _described(each)] for each in summary["inputs"])
    yield table(["Input", "Holds"], rows, "ww")
    if dropped := {cause: count for cause, count in summary["dropped"].items() if count}:
        yield tag("h3", "Dropped")
        yield facts(dropped.items())
    defaults = dict(_flat(Settings().model_dump()))
    yield table(
        ["Setting", "Value", "Default, where it differs"],
        (
            [key, value, ""]
            if value == defaults.get(key)
            else [key, tag("b", value), defaults.get(key)]
            for key, value in _flat(summary["settings"])
        ),
        "lll",
    )


def _described(source: Fields) -> str:
    return "; ".join(
        f"{label} {', '.join(value) if isinstance(value, list) else value}"
        for key, label in _SHOWN.items()
        if (value := source.get(key))
    )


def _flat(settings: Fields, prefix: str = "") -> Iterator[tuple[str, str]]:
    """Keys and values as `--set` takes them."""
    for key, value in settings.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value if isinstance(value, str) else json.dumps(value)


def events_section(run: RunView) -> Iterator[Html]:
    counts = run.summary["counts"]["events"]
    if not counts:
        yield absent("There was no event.")
        return
    yield facts((event_title(kind), count) for kind, count in counts.items())
    kept = sorted(event for events in run.collected.events.values() for event in events)
    header = ["GPS time", "Kind", "Satellite", "Station", "Detail"]
    yield table(header, (_row(run, event) for event in kept), "llllw")
    if len(kept) < sum(counts.values()):
        yield note(
            f"Only the first {EVENTS_OF_A_KIND} of each kind are listed; events.jsonl has all."
        )


def _row(run: RunView, event: Event) -> list[object]:
    fields = event_fields(event, run.names)
    return [
        gpstime.describe(event.time_ns) if event.time_ns else "not yet known",
        tag("span", event_title(event.kind), title=event.kind),
        *(fields[k] for k in ("sat", "station", "detail")),
    ]


_ALLOWED_CONTINUITY_RISK = 8e-6


def limits_section(run: RunView) -> Iterator[Html]:
    longest_s = max(each["duration_s"] or 0 for each in run.stations.values())
    needed_days = CONTINUITY_WINDOW_S / _ALLOWED_CONTINUITY_RISK / DAY_S
    yield bullets(
        [
            "Nothing here is certified. This is a test bench, not for navigation, and no evidence "
            "of compliance. Its rules were compiled from public documents and implementations, "
            "not from RTCA DO-229 or ICAO Annex 10 themselves.",
            "No bench run can show an integrity risk of 1e-7. A pass says only that no error "
            "reached its level and no monitor tripped, here and during this run. It does not say "
            "that a service was available for long enough.",
            f"An approach is allowed a continuity risk of 8e-6 per {CONTINUITY_WINDOW_S} s, which "
            f"is one break in {needed_days:.0f} days. This run lasted {duration(longest_s)}.",
            "Errors are only as good as the stated position, and include the multipath of an "
            "antenna on the ground, which the airborne noise model does not cover.",
            "Any misleading epoch fails a run. In service it is an integrity failure only if it "
            "outlasts the time to alert without a warning.",
            "Levels and errors are those of the all-in-view solution. A user who tracks fewer "
            "satellites has others.",
        ]
    )


Sections = list[tuple[str, Callable[[RunView], Iterable[Html]]]]

_BEFORE_MONITORS: Sections = [
    ("Verdict", verdict_section),
    ("Stations", service.stations_section),
    ("Levels and errors", levels.levels_section),
    ("Stanford diagrams", stanford.stanford_section),
    ("Availability and continuity", service.availability_section),
    ("Outages", outages.outages_section),
]
_AFTER_MONITORS: Sections = [
    ("UDREI by satellite", broadcast.udrei_section),
    ("δUDRE footprint", broadcast.footprint_section),
    ("Ionospheric grid", broadcast.ionosphere_section),
    ("Message rates", broadcast.rates_section),
    ("Events", events_section),
    ("Inputs and settings", inputs_section),
]
#: A section that has only such parts is left out, and named at the end with the cause.
_NO_DATA = '<p class="absent"', '<p class="note"', "<h3>"
#: Sections that the L5 service names otherwise, or lacks.
_ON_L5 = {"UDREI by satellite": "DFREI by satellite", "δUDRE footprint": "", "Ionospheric grid": ""}


def run_report(summary: Summary, collected: Collector) -> str:
    run = RunView(summary, collected)
    titles = _ON_L5 if summary["settings"]["user"]["service"] == "dfmc" else {}
    sections = [
        *((title, section(run)) for title, section in _BEFORE_MONITORS),
        *(section for each in collected.monitors for section in each.sections(run)),
        *((titles.get(title, title), section(run)) for title, section in _AFTER_MONITORS),
    ]
    shown, left_out = [], []
    for title, content in ((title, list(parts)) for title, parts in sections if title):
        lacks = [each.striptags() for each in content if each.startswith('<p class="absent"')]
        if lacks and all(each.startswith(_NO_DATA) for each in content):
            left_out.append((title, " ".join(dict.fromkeys(lacks))))
        else:
            shown.append((title, content))
    lacking = [tag("h3", "Left out for lack of data"), facts(left_out)] if left_out else []
    shown.append(("What this run cannot show", [*limits_section(run), *lacking]))
    return page(
        f"SBAS run report: {heading(summary)}",
        f"{summary['program']}. All times are GPS time. Nothing here is certified.",
        shown,
    )

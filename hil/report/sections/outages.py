"""When each service was not available, and why."""

from collections import defaultdict
from collections.abc import Iterator

from hil.output.wording import duration
from hil.report.markup import Html, note, table, tag
from hil.report.view import Fields, RunView, Station
from monitor.reasons import Reason


def section(run: RunView) -> Iterator[Html]:
    yield from run.each_station(_station)
    yield note(
        "A cause is what kept an epoch from the next better service. Without a solution, it is "
        "what kept the most satellites out; satellites.csv has the reason for each."
    )


def _station(station: Station) -> Iterator[Html]:
    figures = station.figures
    services: defaultdict[tuple[str, float, int], list[str]] = defaultdict(list)
    outages = {}
    for name, service in figures["services"].items():
        for outage in service["outages"]:
            key = outage["start"], outage["tow_s"], -outage["epochs"]
            services[key].append(name)
            outages[key] = outage
    if not outages:
        yield tag("p", "Every service was available at every epoch.")
        return

    without, limited = figures["reasons"], figures["limited_by"]
    yield table(
        ["Cause", "Meaning", "Epochs without service", "Epochs with a lower service"],
        (
            [label, Reason[label.upper()].meaning, without.get(label, 0), limited.get(label, 0)]
            for label in sorted(
                without | limited, key=lambda k: -without.get(k, 0) - limited.get(k, 0)
            )
        ),
        "lw",
    )
    yield table(
        ["Start", "Second of week", "Length", "Services lost", "Causes (epochs)"],
        (_row(outages[key], services[key]) for key in sorted(outages)),
        "lrrlw",
    )
    for name, service in figures["services"].items():
        if service["outages_not_listed"]:
            listed = len(service["outages"])
            yield note(
                f"{name}: only the {listed} longest of {service['outage_count']} are listed."
            )


def _row(outage: Fields, services: list[str]) -> list[object]:
    edges = [word for word in ("from_start", "to_end") if outage[word]]
    remark = f" ({', '.join(edges).replace('_', ' the ')})" * bool(edges)
    return [
        outage["start"],
        f"{outage['tow_s']:.3f}".rstrip("0").rstrip("."),
        duration(outage["duration_s"]),
        ", ".join(services) + remark,
        ", ".join(f"{label} ({count})" for label, count in outage["causes"].items()),
    ]

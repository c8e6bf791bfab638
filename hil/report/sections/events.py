"""Alerts and changes of state."""

from collections.abc import Iterator

from hil.output.columns import event_fields
from hil.report.collector import EVENTS_OF_A_KIND
from hil.report.markup import Html, absent, facts, note, table
from hil.report.view import RunView
from monitor import gpstime
from monitor.results import Event


def section(run: RunView) -> Iterator[Html]:
    counts = run.summary["counts"]["events"]
    if not counts:
        yield absent("There was no event.")
        return
    yield facts(counts.items())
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
        *(fields[k] for k in ("kind", "sat", "station", "detail")),
    ]

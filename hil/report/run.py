"""The report of a run. A new section is a module in `sections` and a row here."""

from collections.abc import Callable, Iterable

from hil.output.verdict import heading
from hil.report.collector import Collector
from hil.report.markup import Html
from hil.report.page import page
from hil.report.sections import (
    audit,
    availability,
    dual,
    events,
    footprint,
    inputs,
    ionosphere,
    levels,
    limits,
    master,
    monitors,
    outages,
    raim,
    rates,
    signal_quality,
    stanford,
    stations,
    udrei,
    verdict,
)
from hil.report.view import Fields, RunView

SECTIONS: list[tuple[str, Callable[[RunView], Iterable[Html]]]] = [
    ("Verdict", verdict.section),
    ("Stations", stations.section),
    ("Levels and errors", levels.section),
    ("Stanford diagrams", stanford.section),
    ("Availability and continuity", availability.section),
    ("Outages", outages.section),
    ("Position monitors", monitors.section),
    ("Range audit", audit.section),
    ("Residual test", raim.residual_section),
    ("Isolation algorithm", raim.isolation_section),
    ("Signal quality", signal_quality.section),
    ("Master station", master.section),
    ("Dual-frequency levels", dual.section),
    ("UDREI by satellite", udrei.section),
    ("δUDRE footprint", footprint.section),
    ("Ionospheric grid", ionosphere.section),
    ("Message rates", rates.section),
    ("Events", events.section),
    ("Inputs and settings", inputs.section),
    ("What this run cannot show", limits.section),
]
#: Sections that the L5 service names otherwise, or lacks.
_ON_L5 = {"UDREI by satellite": "DFREI by satellite", "δUDRE footprint": "", "Ionospheric grid": ""}


def run_report(summary: Fields, collected: Collector) -> str:
    run = RunView(summary, collected)
    titles = _ON_L5 if summary["settings"]["user"]["service"] == "dfmc" else {}
    sections = [(titles.get(title, title), section) for title, section in SECTIONS]
    return page(
        f"SBAS run report: {heading(summary)}",
        f"{summary['program']}. All times are GPS time. Nothing here is certified.",
        [(title, section(run)) for title, section in sections if title],
    )

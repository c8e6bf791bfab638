"""From the study's file to all that it writes."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from hil.documents import Document
from hil.raim_thresholds import write_thresholds
from hil.scale import Pool
from hil.studies.raim import curves, report
from hil.studies.raim.settings import RaimStudy, load_scene
from hil.studies.raim.simulation import simulate
from hil.studies.raim.summary import summarise, threshold_file
from hil.studies.raim.tables import lines
from hil.studies.study import Findings
from monitor.raim.thresholds import ThresholdTable

CURVES = "curves.csv"


def findings(document: Document, tell: Callable[[str], None], pool: Pool) -> Findings:
    study = document.validate(RaimStudy)
    scene, inputs = load_scene(study, document)
    tell(f"{study.size:,} samples for each of: {', '.join(study.methods)}")
    results = simulate(study, scene, pool)
    summary = {"inputs": inputs, **summarise(study, results)}
    figures = curves.by_figure(results)
    tables = {
        threshold_file(method, name): partial(_write_table, table)
        for method, own in results.methods.items()
        for name, table in own.tables.items()
    }
    files: dict[str, str | Callable[[Path], None]] = {CURVES: curves.csv_text(figures), **tables}
    sections = report.sections(study, summary, figures)
    return Findings("RAIM study", summary, sections, lines(study, summary), files)


def _write_table(table: ThresholdTable | None, path: Path) -> None:
    if table:
        write_thresholds(table, path)
    else:  # that of an earlier run must not pass for this one's
        path.unlink(missing_ok=True)

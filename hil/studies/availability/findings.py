"""From a study's file to its findings."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing

from hil.documents import Document
from hil.output.wording import counted
from hil.scale import Pool
from hil.studies.availability import report, summary
from hil.studies.availability.configurations import Chosen, configurations, pairs
from hil.studies.availability.plan import Source, given_start_ns, make_plan
from hil.studies.availability.prediction import Prediction
from hil.studies.availability.recording import Recording, open_files
from hil.studies.availability.schema import Study
from hil.studies.availability.work import Mapped, mapped
from hil.studies.study import Findings
from monitor.gpstime import WEEK_NS
from monitor.reasons import Reason


def open_sources(study: Study, all_chosen: Sequence[Chosen], stack: ExitStack) -> list[Source]:
    """Recordings are read first, since they date the study and so the almanacs' weeks."""
    recordings = {
        each.name: Recording(each, stack.enter_context(closing(open_files(each))))
        for each in all_chosen
        if each.values.recording
    }
    start_ns = given_start_ns(study) or next((each.first_ns for each in recordings.values()), None)
    week = start_ns // WEEK_NS if start_ns else None
    return [recordings.get(each.name) or Prediction(each, week) for each in all_chosen]


def _empty_maps(sources: Sequence[Source], results: Mapping[str, Mapped]) -> Iterator[str]:
    for source in sources:
        result = results[source.chosen.name]
        if not result.maps.mean_used.any():
            cause = Reason(int(result.causes[-1].argmax()))
            meaning = report.meaning(cause.label, isinstance(source, Recording))
            hint = " A test broadcast needs `sbas.mt0: as-mt2`." * (cause is Reason.MT0_ALARM)
            yield f"{source.chosen.name}: no user has a level at any time: {meaning}.{hint}"


def findings(document: Document, tell: Callable[[str], None], pool: Pool) -> Findings:
    study = document.validate(Study)
    all_chosen = configurations(study, document)
    compared = pairs(study, [each.name for each in all_chosen], document)
    with ExitStack() as stack:
        sources = open_sources(study, all_chosen, stack)
        plan = make_plan(study, sources, document)
        tell(
            f"{counted(len(sources), 'configuration')}, {counted(plan.lattice.size, 'user')}, "
            f"{counted(len(plan.time_ns), 'epoch')}"
        )
        results = {each.chosen.name: mapped(each, plan, pool) for each in sources}

    warnings = [line for each in sources for line in each.warnings]
    found = summary.of_plan(plan) | {
        "configurations": {
            each.chosen.name: summary.of_configuration(each, results[each.chosen.name], plan)
            for each in sources
        },
        "comparisons": [summary.of_pair(names, results, plan) for names in compared],
        "warnings": [*dict.fromkeys(warnings), *_empty_maps(sources, results)],
    }
    if notice := report.stand_in_notice(found):
        found["stand_ins"] = notice
    return Findings(
        study.title,
        found,
        report.sections(found, sources, results, plan),
        summary.lines(found, plan) + [notice] * bool(notice),
        {summary.GRID: summary.grid_csv(results, plan)},
    )

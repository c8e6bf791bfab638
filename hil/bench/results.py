"""Prints each verdict as it comes, and writes the JUnit file and the report."""

from collections.abc import Iterable
from pathlib import Path

from hil.bench import report
from hil.bench.campaign import writing
from hil.bench.judge import Judgement
from hil.bench.junit import junit_xml
from hil.bench.verdict import Verdict

EXIT_FAILED, EXIT_ERROR = 1, 2


def deliver(judgements: Iterable[Judgement], junit: Path | None, out: Path | None) -> int:
    """Returns the exit code. A run that is cut short leaves a JUnit file that says so."""
    verdicts, sections = list[Verdict](), list[report.Section]()

    def write_junit(*more: Verdict) -> None:
        if junit:
            with writing():
                junit.parent.mkdir(parents=True, exist_ok=True)
                junit.write_bytes(junit_xml([*verdicts, *more]))

    unfinished = Verdict("hil test", "", error="The run did not reach its end.")
    write_junit(unfinished)
    for judgement in judgements:
        print(judgement.verdict, flush=True)
        verdicts.append(judgement.verdict)
        write_junit(unfinished)
        if out:
            sections.append(report.section(judgement))
    write_junit()
    print(f"{report.tally(verdicts)}.")
    if out:
        with writing():
            out.mkdir(parents=True, exist_ok=True)
            (out / report.REPORT).write_text(report.report_of(verdicts, sections), "utf-8")
        print(f"The report is {out / report.REPORT}.")
    if any(verdict.error for verdict in verdicts):
        return EXIT_ERROR
    return 0 if all(verdicts) else EXIT_FAILED

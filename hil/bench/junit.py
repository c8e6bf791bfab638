"""Verdicts as JUnit XML: a test case for each scenario."""

import re
from collections.abc import Sequence
from xml.etree import ElementTree as Xml

from hil.bench.verdict import Verdict, describe

_NOT_XML = re.compile("[^\t\n\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def _text(text: str) -> str:
    return _NOT_XML.sub("?", text)


def junit_xml(verdicts: Sequence[Verdict]) -> bytes:
    """An inconclusive verdict is a failure, since it must not pass unseen."""
    errors = sum(verdict.status == "error" for verdict in verdicts)
    failures = sum(not verdict.passed for verdict in verdicts) - errors
    counts = {"tests": str(len(verdicts)), "failures": str(failures), "errors": str(errors)}
    root = Xml.Element("testsuites", counts)
    suite = Xml.SubElement(root, "testsuite", counts, name="hil test", skipped="0")
    for verdict in verdicts:
        case = Xml.SubElement(suite, "testcase", classname="hil", name=_text(verdict.name))
        if not verdict.passed:
            kind = "error" if verdict.error else "failure"
            message = _text(" ".join(verdict.reasons[:1]))
            Xml.SubElement(case, kind, type=verdict.status, message=message).text = _text(
                str(verdict)
            )
        lines = [f"{each.status}: {describe(each)}" for each in verdict.findings]
        lines += [str(verdict.timing or ""), *verdict.notes]
        Xml.SubElement(case, "system-out").text = _text("\n".join([verdict.rule, *lines]))
    Xml.indent(root)
    return Xml.tostring(root, "utf-8", xml_declaration=True) + b"\n"

"""JUnit XML: a test case for each notebook."""

from collections import Counter
from collections.abc import Sequence
from xml.etree import ElementTree

from flowbook_cli.findings.types import NotebookReport
from flowbook_cli.reports import answers, blocks, summary
from flowbook_cli.reports.text import one_line, printable


def render(reports: Sequence[NotebookReport]) -> str:
    statuses = Counter(report.status for report in reports)
    root = ElementTree.Element("testsuites")
    suite = ElementTree.SubElement(
        root,
        "testsuite",
        name="flowbook",
        tests=str(len(reports)),
        failures=str(statuses["failed"]),
        errors=str(statuses["error"]),
        skipped=str(statuses["skipped"]),
        time=f"{sum(map(_seconds, reports)):.3f}",
    )
    for report in reports:
        name, time = one_line(report.path), f"{_seconds(report):.3f}"
        _fill(
            ElementTree.SubElement(suite, "testcase", classname="flowbook", name=name, time=time),
            report,
        )
    ElementTree.indent(root)
    body = ElementTree.tostring(root, encoding="us-ascii").decode()
    return f'<?xml version="1.0" encoding="utf-8"?>\n{body}\n'


def _seconds(report: NotebookReport) -> float:
    return sum((cell.cell_seconds or 0) + (cell.tracking_seconds or 0) for cell in report.cells)


def _fill(case: ElementTree.Element, report: NotebookReport) -> None:
    found = blocks.of_each_cell(report)
    text = "\n\n".join(
        f"{b.lead.severity}[{b.lead.rule}] {summary.position(report, b.lead)}: {summary.full_text(b)}"
        for b in found
    )
    if report.error:
        ElementTree.SubElement(case, "error", message=one_line(report.error), type="error")
    elif report.skipped:
        ElementTree.SubElement(case, "skipped", message=one_line(report.notes[0]))
    elif report.status == "failed":
        failure = ElementTree.SubElement(
            case, "failure", message=one_line(found[0].headline), type=found[0].lead.rule
        )
        failure.text = printable(text)
        text = ""
    if output := "\n".join(filter(None, (text, *answers.of(report), *report.notes))):
        ElementTree.SubElement(case, "system-out").text = printable(output)

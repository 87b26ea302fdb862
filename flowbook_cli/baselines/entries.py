"""Accepts findings by their rule, their location and the code of their statement."""

from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

from flowbook_cli.baselines import cells, version_1
from flowbook_cli.findings import code_digests
from flowbook_cli.findings.accepted import BaselineEntry, OldEntry
from flowbook_cli.findings.types import Finding, NotebookReport

Entry = TypeVar("Entry", BaselineEntry, OldEntry)


def make(report: NotebookReport, findings: Iterable[tuple[Finding, str]]) -> list[BaselineEntry]:
    """Return the entries that accept these findings, each of which comes with its `only_if`."""
    found: dict[BaselineEntry, tuple[str, set[str]]] = {}
    for finding, only_if in findings:
        excerpt = cells.excerpt(report.by_id[finding.cell].source, finding.line)
        found.setdefault(_key(report, finding, only_if), (excerpt, set()))[1].add(finding.cell)
    return [
        entry._replace(excerpt=excerpt, cells=len(where))
        for entry, (excerpt, where) in sorted(found.items())
    ]


def _key(report: NotebookReport, finding: Finding, only_if: str) -> BaselineEntry:
    statement = code_digests.of_statement(report.by_id[finding.cell].source, finding.line)
    return BaselineEntry(finding.rule, finding.location or "", statement, only_if=only_if)


def apply(
    entries: Sequence[BaselineEntry],
    report: NotebookReport,
    only_if: Callable[[Finding], str | None],
) -> list[BaselineEntry]:
    """
    Accept the report's findings that have an entry, and return the entries that are not used up.

    `only_if` gives the condition that a finding's entry must have, or None if none may accept it.
    """
    keys = {
        id(finding): _key(report, finding, condition)
        for finding in (report.findings if entries else ())
        if (condition := only_if(finding)) is not None
    }
    return _apply(
        entries,
        report,
        lambda entry, finding: keys.get(id(finding)) == entry._replace(excerpt="", cells=1),
    )


def apply_old(entries: Sequence[OldEntry], report: NotebookReport) -> None:
    """Accept the findings that a version 1 baseline does."""
    _apply(
        entries,
        report,
        lambda entry, finding: version_1.accepts(entry, finding, report.by_id[finding.cell].source),
    )
    varying = {entry.varies_through for entry in entries}
    for finding in list(report.findings):  # which outputs a draw changes is itself random
        if finding.cause and version_1.source_of_variation(report, finding) in varying:
            report.accept(finding)


def _apply(
    entries: Sequence[Entry], report: NotebookReport, accepts: Callable[[Entry, Finding], bool]
) -> list[Entry]:
    used: dict[Entry, set[str]] = {entry: set() for entry in entries}
    for finding in list(report.findings):
        for entry, where in used.items():
            if (finding.cell in where or len(where) < entry.cells) and accepts(entry, finding):
                where.add(finding.cell)
                report.accept(finding)
                break
    return [entry for entry, where in used.items() if len(where) < entry.cells]

"""The findings that a team has accepted for now, so that only new ones fail."""

import json
import os
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from flowbook_cli import atomic
from flowbook_cli.errors import FlowBookError
from flowbook_cli.findings import code_digests
from flowbook_cli.findings.types import ERROR, WARNING, Finding, NotebookReport
from flowbook_cli.inputs import text
from kernel_shim import system

VERSION = 1


class BaselineEntry(NamedTuple):
    """An accepted finding, identified by its rule, its location and digests of its code."""

    rule: str
    location: str
    code: str
    # The first releases wrote none of these, and pass over them.
    statement: str = ""
    differences: tuple[str, ...] = ()
    varies_through: str = ""  # the statement that makes the output vary

    def accepts(self, finding: Finding, source: str) -> bool:
        if (finding.location or "").startswith("table:") and not self.statement:
            # The first releases blamed the connection or its file, on some line of the cell.
            lines = range(1, source.count("\n") + 2)
            is_here = any(self.code == code_digests.of_line(source, line) for line in lines)
            return is_here and self.rule in ("invalid-mutation", "read-and-write", finding.rule)
        if self.location != (finding.location or ""):
            return False
        if self.statement:
            is_same = self.statement == code_digests.of_statement(source, finding.line)
            return (
                is_same
                and self.rule == finding.rule
                and all(map(self._covers, finding.differences))
            )
        if self.rule == "stale" and finding.cause:  # it was reported before its cause could be
            lines = range(1, source.count("\n") + 2)
            return any(self.code == code_digests.of_line(source, line) for line in lines)
        known = code_digests.of_line_as_it_may_have_been(source, finding.line)
        return self.rule == finding.rule and self.code in known

    def _covers(self, difference: str) -> bool:
        """Where words were accepted to differ, numbers may too."""
        kind, space, where = difference.partition(" ")
        kinds = (kind, "words") if kind == "numbers" else (kind,)
        return any({wider, wider + space + where} & set(self.differences) for wider in kinds)


@dataclass
class Baseline:
    path: Path
    notebooks: dict[str, Counter[BaselineEntry]] = field(
        default_factory=dict
    )  # with a count of cells

    def apply(self, report: NotebookReport) -> None:
        """Take the accepted findings out of the report."""
        allowed = self.notebooks.get(self._name(report), Counter())
        cells: dict[BaselineEntry, set[str]] = {entry: set() for entry in allowed}
        new, accepted = [], []
        for finding in report.findings:
            source = report.by_id[finding.cell].source
            free = (e for e in allowed if finding.cell in cells[e] or len(cells[e]) < allowed[e])
            if entry := next((e for e in free if e.accepts(finding, source)), None):
                cells[entry].add(finding.cell)
                accepted.append(finding)
            elif finding.cause and _source_of_variation(report, finding) in {
                entry.varies_through for entry in allowed
            }:
                accepted.append(finding)  # which outputs it changes is itself random
            else:
                new.append(finding)
        report.baselined, report.findings = len(accepted), new
        for finding in accepted:
            if (finding.rule, finding.severity) == ("cell-error", ERROR) and report.unreached:
                report.findings.append(_unchecked_below(finding, report.unreached))

    def accept(self, report: NotebookReport) -> None:
        found = {(_entry(report, finding), finding.cell) for finding in report.findings}
        self.notebooks[self._name(report)] = Counter(entry for entry, _ in found)

    def write(self) -> None:
        atomic.write(self.path, self.encoded())

    def encoded(self) -> bytes:
        notebooks = {
            name: [_record(entry, count) for entry, count in sorted(found.items())]
            for name, found in sorted(self.notebooks.items())
            if found and (self.path.parent / name).exists()
        }
        data = {"flowbook_baseline": VERSION, "notebooks": notebooks}
        return (json.dumps(data, indent=1) + "\n").encode()

    def _name(self, report: NotebookReport) -> str:
        folder = os.path.realpath(self.path.parent)
        return system.relative(os.path.realpath(report.path), folder)


def _unchecked_below(error: Finding, count: int) -> Finding:
    cells = "the cell below never runs" if count == 1 else f"the {count} cells below never run"
    advice = "mend the cell, or tag it `raises-exception` or `skip-execution`"
    message = f"the baseline accepts this cell's error, but {cells}"
    return Finding(
        "cell-error", WARNING, error.cell, message, advice, line=error.line, note=error.message
    )


def _entry(report: NotebookReport, finding: Finding) -> BaselineEntry:
    source = report.by_id[finding.cell].source
    digests = (
        digest(source, finding.line) for digest in (code_digests.of_line, code_digests.of_statement)
    )
    return BaselineEntry(
        finding.rule,
        finding.location or "",
        next(digests),
        next(digests),
        tuple(finding.differences),
        _source_of_variation(report, finding) if finding.cause else "",
    )


def _source_of_variation(report: NotebookReport, finding: Finding) -> str:
    cell = report.by_id[finding.other_cell or finding.cell]
    return code_digests.of_statement(cell.source, finding.other_line)


def _record(entry: BaselineEntry, count: int) -> dict[str, Any]:
    record = {key: value for key, value in entry._asdict().items() if value or key == "location"}
    if entry.varies_through:
        record["chance"] = record.pop("varies_through")  # its key in version 1 of the file
    return {**record, "count": count}


def _parsed(record: dict[str, Any]) -> BaselineEntry:
    texts = (record["rule"], record["location"], record["code"], record.get("statement", ""))
    differences, varies_through = record.get("differences", []), record.get("chance", "")
    if not isinstance(differences, list) or not all(
        type(t) is str for t in (*texts, *differences, varies_through)
    ):
        raise TypeError("an entry holds something other than text")
    return BaselineEntry(*texts, tuple(differences), varies_through)


def read(path: Path, *, may_be_missing: bool) -> Baseline:
    if not path.exists():
        if may_be_missing:
            return Baseline(path)
        raise FlowBookError(f"{path}: no such baseline; make it with --update-baseline")
    data = text.parse_json(text.read(path))
    if not isinstance(data, dict) or "flowbook_baseline" not in data:
        raise FlowBookError(f'{path}: not a baseline: it has no "flowbook_baseline" key')
    if data["flowbook_baseline"] != VERSION:
        version = data["flowbook_baseline"]
        raise FlowBookError(f"{path}: unknown baseline version {version!r}; this FlowBook reads 1")
    try:
        notebooks = {
            name: Counter({_parsed(record): int(record["count"]) for record in records})
            for name, records in data["notebooks"].items()
        }
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise FlowBookError(
            f"{path}: a damaged baseline ({type(error).__name__}: {error})"
        ) from error
    return Baseline(path, notebooks)

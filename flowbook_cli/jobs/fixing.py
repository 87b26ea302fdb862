"""`fix`, for one notebook."""

import difflib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from flowbook_cli import atomic
from flowbook_cli.findings import masks
from flowbook_cli.inputs import notebook_text, notebooks
from flowbook_cli.inputs.notebooks import Document
from flowbook_cli.jobs.batch import Job
from flowbook_cli.repair.candidates import EARLIER, Repair
from flowbook_cli.repair.search import Outcome, Search, Unverifiable
from flowbook_cli.repair.trials import Bench, Differences, Trial
from flowbook_cli.reports import blocks
from flowbook_cli.session.session import Workplace
from kernel_shim.model.wording import root_name


@dataclass
class Applied:
    cell: int
    kind: str
    summary: str


@dataclass
class Unrepaired:
    cell: int
    rule: str
    message: str
    reason: str


@dataclass
class FixReport:
    path: str
    repairs: list[Applied] = field(default_factory=list)
    unrepaired: list[Unrepaired] = field(default_factory=list)
    diff: str = ""
    written_to: str | None = None
    runs: int = 0
    notes: list[str] = field(default_factory=list)
    error: str | None = None


@dataclass
class FixJob(Job[FixReport]):
    preview: bool = False
    unsafe: bool = False

    wants_warm_kernel = False  # a trial's kernel needs its own hash seed

    def failure(self, message: str) -> FixReport:
        return FixReport(str(self.path), error=message)

    def run(self, place: Workplace) -> FixReport:
        settings, document = self.settings, notebooks.read(self.path)
        report = FixReport(str(self.path))
        if not document.is_python:
            report.notes.append(document.why_skipped)
            return report
        timeout = settings.timeout_or(document.timeout)
        hide = masks.load(settings.masks, settings.sanitize_file)
        bench = Bench(place, settings, timeout, document.allows_errors, hide)
        original = bench.run(document.cells)
        outcome, fallback = self._search(bench, original, report)
        report.runs, report.notes = bench.runs, report.notes + bench.notes
        report.repairs = [
            Applied(original.report.by_id[repair.cell].number, repair.kind, summary)
            for repair, summary in _without_repeats(outcome.applied)
        ]
        for block in blocks.of_each_cell(outcome.best.report):
            lead = block.lead
            if lead in outcome.best.violations or lead.rule == "cell-error":
                reason = outcome.reasons.get((lead.cell, root_name(lead.location or "")), fallback)
                number = outcome.best.report.by_id[lead.cell].number
                report.unrepaired.append(Unrepaired(number, lead.rule, block.headline, reason))
        report.diff = _diff(document, outcome.best)
        self._save(document, outcome, report)
        return report

    def _search(self, bench: Bench, original: Trial, report: FixReport) -> tuple[Outcome, str]:
        """Returns the outcome, and the reason for whatever is left with none of its own."""
        if original.failed_cell:
            return Outcome(original), "nothing can be verified until the notebook runs to its end"
        try:
            outcome = Search(bench, original, unsafe=self.unsafe).run()
        except Unverifiable as error:
            where = _where(error.differences, original)
            return Outcome(original), (
                f"a repair couldn't be verified, since two seeded runs differ in {where}; "
                "--unsafe repairs all the same"
            )
        if outcome.unverified:
            report.notes.append(
                f"not verified, since it varies: {_where(outcome.unverified, original)}"
            )
        return outcome, "no repair left fewer violations"

    def _save(self, document: Document, outcome: Outcome, report: FixReport) -> None:
        output = self.settings.output
        if self.preview or not (outcome.applied or output):
            return
        data = notebook_text.edited(document, _changes(document, outcome.best))
        atomic.write(output or self.path, data, replacing=None if output else document.file.raw)
        report.written_to = str(output or self.path)


def _without_repeats(applied: list[tuple[Repair, str]]) -> list[tuple[Repair, str]]:
    """One rename above can serve many cells."""
    first = {summary: repair for repair, summary in reversed(applied) if repair.how == EARLIER}
    return [
        (repair, summary) for repair, summary in applied if first.get(summary, repair) is repair
    ]


def _where(differences: Differences, original: Trial) -> str:
    places = [
        *map(original.report.name_of, differences.cells),
        *(Path(p).name for p in differences.files),
    ]
    return ", ".join(places[:5])


def _changes(document: Document, best: Trial) -> dict[int, dict[str, Any] | None]:
    saved = {cell.id: cell for cell in document.cells}
    changes: dict[int, dict[str, Any] | None] = {}
    for cell in best.cells:
        old, raw = saved[cell.id], document.data["cells"][cell.number - 1]
        members: dict[str, Any] = {}
        if cell.source != old.source:
            source = cell.source
            if "\r\n" in (notebooks.joined(raw["source"]) or ""):
                source = source.replace("\n", "\r\n")
            is_list = isinstance(raw["source"], list)
            members["source"] = [f"{line}\n" for line in source.split("\n")] if is_list else source
            if is_list:
                members["source"][-1:] = filter(None, [members["source"][-1][:-1]])
        if cell.tags != old.tags:
            members["metadata"] = {**(raw.get("metadata") or {}), "tags": list(cell.tags)}
        if joined := [saved[origin] for origin in best.origins[cell.id][1:]]:
            members["outputs"] = [output for part in (old, *joined) for output in part.outputs]
            members["execution_count"] = joined[-1].count or old.count
            changes.update(dict.fromkeys(part.number for part in joined))
        changes[cell.number] = members
    return changes


def _diff(document: Document, best: Trial) -> str:
    saved = {cell.id: cell for cell in document.cells}
    lines: list[str] = []
    for cell in best.cells:
        parts = [saved[origin] for origin in best.origins[cell.id]]
        old = (
            [f"# tags: {', '.join(parts[0].tags)}"]
            if cell.tags != parts[0].tags and parts[0].tags
            else []
        )
        new = [f"# tags: {', '.join(cell.tags)}"] if cell.tags != parts[0].tags else []
        for part in parts:
            old += [
                *([f"# (cell {part.number})"] if part is not parts[0] else []),
                *part.source.split("\n"),
            ]
        name = f"{document.path}:cell {cell.number}"
        lines += difflib.unified_diff(
            old, new + cell.source.split("\n"), name, name, lineterm="", n=2
        )
    return "".join(f"{line}\n" for line in lines)

"""`fix`, for one notebook."""

from dataclasses import dataclass

from flowbook_cli import atomic
from flowbook_cli.findings import pairs
from flowbook_cli.findings.types import ERROR
from flowbook_cli.inputs import notebooks, pairing
from flowbook_cli.inputs.notebooks import Document
from flowbook_cli.jobs import saving
from flowbook_cli.jobs.batch import Job
from flowbook_cli.jobs.fix_report import FixReport, Unrepaired
from flowbook_cli.outputs import masks
from flowbook_cli.outputs.comparing import Comparer
from flowbook_cli.repair import diffs
from flowbook_cli.repair.review import Review
from flowbook_cli.repair.script import FormatConstraints
from flowbook_cli.repair.search import SearchOptions, SearchResult, search
from flowbook_cli.repair.trials import TrialRunner
from flowbook_cli.reports import blocks
from flowbook_cli.session.session import ExecutionContext
from kernel_shim.model.wording import root_name


@dataclass
class FixJob(Job[FixReport]):
    preview: bool = False
    unsafe: bool = False
    local_only: bool = False
    interactive: bool = False

    wants_warm_kernel = False  # a trial's kernel needs its own hash seed

    def failure(self, message: str) -> FixReport:
        return FixReport(str(self.path), error=message)

    def run(self, context: ExecutionContext) -> FixReport:
        settings, document = self.settings, notebooks.read(self.path)
        report = FixReport(str(self.path))
        if not document.is_python:
            report.notes.append(document.why_skipped)
            return report
        paired_files = pairing.paired_documents(document)
        atomic.refuse_to_overwrite(settings.output, [paired.path for paired in paired_files])
        if settings.output is not None:
            saving.in_format_of(settings.output, document, paired_files)
        # Nothing tells which is meant, and a sync would take the one that we wrote last.
        for paired in paired_files if document.code_cells else ():
            if mismatch := pairing.find_mismatch(document, paired):
                number, message = (
                    document.code_cells[mismatch.cell].number,
                    pairs.message(mismatch, paired),
                )
                report.unrepaired.append(Unrepaired(number, pairs.RULE, message, pairs.ADVICE))
                return report
        if not self.preview and settings.output is None:
            atomic.refuse_read_only(self.path)
        context.cell_numbers = {cell.id: cell.number for cell in document.cells}
        context.expect_repeats(yes=settings.yes)
        timeout = settings.timeout_or(document.timeout)
        runner = TrialRunner(context, settings, timeout, document.allows_errors)
        outcome = SearchResult(runner.run(document.cells))
        fallback = "nothing can be verified until the notebook runs to its end"
        if not outcome.best.failed_cell:
            options = SearchOptions(
                Comparer(masks.load(settings.masks, settings.sanitize_file)),
                FormatConstraints.of(document, paired_files),
                unsafe=self.unsafe,
                local_only=self.local_only,
                review=Review(str(self.path), context.prompt) if self.interactive else None,
            )
            outcome, fallback = (
                search(runner, outcome.best, options),
                "no repair left fewer violations",
            )
        report.runs, report.repairs = runner.runs, outcome.applied
        if outcome.unverified:
            report.notes.append(f"not verified, since it varies: {outcome.unverified}")
        best = outcome.best.report
        for block in sorted(
            blocks.of_each_cell(best), key=lambda b: best.by_id[b.lead.cell].number
        ):
            lead = block.lead
            is_left = any(finding in outcome.best.violations for finding in block.findings)
            if is_left or (lead.rule == "cell-error" and lead.severity == ERROR):
                reason = outcome.reasons.get((lead.cell, root_name(lead.location or "")), fallback)
                number = outcome.best.report.by_id[lead.cell].number
                report.unrepaired.append(Unrepaired(number, lead.rule, block.headline, reason))
        report.diff = diffs.between(
            str(self.path), document.cells, outcome.best.cells, outcome.best.origins
        )
        self._save(document, paired_files, outcome, report)
        return report

    def _save(
        self,
        document: Document,
        paired_files: list[Document],
        outcome: SearchResult,
        report: FixReport,
    ) -> None:
        output = self.settings.output
        if self.preview or not (outcome.applied or output):
            return
        if output:
            saving.save_copy(document, paired_files, outcome.best, output)
        else:
            others = saving.save(document, paired_files, outcome.best)
            report.notes += [f"its pair, {other}, was changed alike" for other in others]
        report.written_to = str(output or self.path)

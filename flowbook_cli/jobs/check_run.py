"""Runs one notebook, or repeats its last run, and makes the report."""

import functools
import re
import shlex
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from flowbook_cli import atomic, fresh_run
from flowbook_cli.baselines.gate import BaselineGate
from flowbook_cli.findings import costs, pairs, saved_outputs, selection
from flowbook_cli.findings.types import ERROR, NotebookReport
from flowbook_cli.inputs import git_filters, notebook_text, pairing
from flowbook_cli.inputs.notebooks import Document, SavedCell
from flowbook_cli.jobs import evidence, executed, replaying
from flowbook_cli.outputs import masks
from flowbook_cli.outputs.comparing import Comparer
from flowbook_cli.reuse.cache import NotebookCache
from flowbook_cli.reuse.incremental import Incremental
from flowbook_cli.session.restoring import Scope
from flowbook_cli.session.runs import CellRun
from flowbook_cli.session.session import ExecutionContext, Session
from flowbook_cli.words import counted
from kernel_shim.model.nondeterminism import ENTROPY
from kernel_shim.protocol import WARNING_NOTE

if TYPE_CHECKING:
    from flowbook_cli.jobs.checking import CheckJob

_SAME_DRAWS = (
    "each check draws the same random numbers, and so the same random names; `--no-seed` stops "
    "that, and `--restore-files` removes what a check has made"
)


@dataclass
class Check:
    job: "CheckJob"
    document: Document
    history: Path | None
    notebook_cache: NotebookCache | None
    incremental: Incremental | None
    counts_cells: bool

    def __post_init__(self) -> None:
        self.path, self.settings = self.job.path, self.job.settings

    def run(self, context: ExecutionContext) -> NotebookReport:
        if not self.document.is_python:
            report = self._new_report()
            report.skipped, report.python, report.notes = True, None, [self.document.why_skipped]
            return report
        context.cell_numbers = {cell.id: cell.number for cell in self.document.cells}
        if self.job.undoes_files or self.incremental:
            context.expect_repeats(yes=self.settings.yes)
        return self.repeat(context) or self._run_all(context)

    def _new_report(self) -> NotebookReport:
        settings, page = self.settings, self.document.page
        report = NotebookReport(str(self.path), strict=settings.strict, fail_on=settings.fail_on)
        report.python, report.is_text = str(self.job.interpreter), page is not None
        if page is not None and page.unread:
            report.notes.append(
                f"{WARNING_NOTE}{self.path.name} has code that is inline or inside another block, "
                f"and was not run: line {', '.join(map(str, page.unread[:10]))}"
            )
        return report

    def repeat(self, context: ExecutionContext) -> NotebookReport | None:
        """
        Check the notebook, reusing what still holds of the last run. Return None if nothing does.
        """
        if self.incremental is None or self.notebook_cache is None:
            return None
        comparer, timeout = self._comparer(), self.settings.timeout_or(self.document.timeout)

        def has_changed_draw(merged: Session) -> bool:
            """A cell that was skipped may have moved a seeded generator on, unseen."""
            baseline = self.job.baseline
            if baseline is None or not baseline.pins:
                return False
            return self._gate(self._new_report(), merged, comparer, None).apply(baseline)

        session = self.incremental.run(context, timeout, comparer, has_changed_draw)
        if session is None:
            return None
        report, repeated = self._new_report(), self.incremental.repeated
        gate = self._gate(report, session, comparer, None)
        if self.job.baseline is not None:
            gate.apply(self.job.baseline)
        self._count(report, [run for cell, run in session.runs.items() if cell not in repeated])
        report.cached = self.incremental.is_idle
        if not (report.cached and self.notebook_cache.is_of_this_very_file):
            self.notebook_cache.keep(session, repeated)
        return report

    def _run_all(self, context: ExecutionContext) -> NotebookReport:
        settings, document, notebook_cache = self.settings, self.document, self.notebook_cache
        report, comparer, history = self._new_report(), self._comparer(), self.history
        timeout = settings.timeout_or(document.timeout)
        baseline = self.job.baseline
        if settings.update and not report.is_text:
            atomic.refuse_read_only(self.path)
        outdated = (
            replaying.outdated_in(history, document, context, timeout, report) if history else None
        )
        first_runs = None
        if settings.confirm:
            first_runs = fresh_run.trial_run(
                context, document.cells, timeout, allows_errors=document.allows_errors
            )
        with self._session(context) as session:
            self._run_cells(session, document.cells)
            gate = self._gate(report, session, comparer, outdated)
            if first_runs is not None:
                evidence.confirm(report, session, first_runs, comparer)
        self._count(report, list(session.runs.values()))
        self._save(report, session)
        if baseline is not None and self.job.updates_baseline:
            another_run = functools.partial(self._run_again, context, report)
            seed = self.job.seed or baseline.seed
            baseline = report.new_baseline = gate.accept_all(baseline, another_run)
            baseline.seed = seed
        if baseline is not None:
            gate.apply(baseline)
        if notebook_cache is not None:
            notebook_cache.keep(session, {})
        return report

    def _session(self, context: ExecutionContext, scope: Scope | None = None) -> Session:
        return Session(
            context,
            self.settings.timeout_or(self.document.timeout),
            scope,
            self.job.seed,
            tracks_nondeterminism=not self.settings.update,
            describes_figures=self.job.describes_figures,
        )

    def _run_cells(self, session: Session, cells: list[SavedCell]) -> None:
        document, settings = self.document, self.settings
        fresh_run.run_all(
            session,
            # Outputs that are to be saved must be those of the notebook as its readers run it.
            [replace(cell, mocks={}) for cell in cells] if settings.update else cells,
            enforce=settings.enforce,
            may_raise=lambda cell: (
                document.allows_errors or selection.ignores_errors(cell.source, settings)
            ),
        )

    def _run_again(
        self, context: ExecutionContext, report: NotebookReport, last_cell: str
    ) -> dict[str, CellRun]:
        """Run the cells down to this one once more, to see what varies whatever the seeds."""
        if context.repeats is None or context.repeats.has_any:
            report.notes.append(
                "its outputs were pinned from one run, since a second would repeat what can't be "
                "undone; hide a part that varies with `masks`"
            )
            return {}
        cells = self.document.cells[: report.by_id[last_cell].number]
        with context.trial() as restorer, self._session(context, restorer.scope) as session:
            self._run_cells(session, cells)
        return session.runs

    def _gate(
        self,
        report: NotebookReport,
        session: Session,
        comparer: Comparer,
        outdated: dict[str, saved_outputs.Outdated] | None,
    ) -> BaselineGate:
        """Fill in the report, and return what applies a baseline to it."""
        document = self.document
        self._describe(report, session)
        if outdated is None:
            outdated = saved_outputs.outdated_by_counts(
                document.code_cells, session.notebook, report
            )
        outcomes = (
            [] if self.settings.update else self._compare(report, session, outdated, comparer)
        )
        report.findings += pairs.findings_of(document, pairing.paired_documents(document))
        selection.apply(report, self.settings)
        use = self.job.baseline_use
        path = shlex.quote(self.path.as_posix())
        return BaselineGate(
            document,
            report,
            outcomes,
            session.runs,
            comparer,
            self.settings,
            f"{use.update_command} {path}" if use else "",
            lambda: git_filters.stripped_cells(document),
        )

    def _count(self, report: NotebookReport, runs: list[CellRun]) -> None:
        report.cells_run, report.cost = len(runs), costs.note(runs)
        if self.counts_cells:
            total = sum(cell.status != "skipped" for cell in report.cells)
            rest = "; the others are as in the last run" * (len(runs) < total)
            report.notes.append(f"ran {len(runs)} of {counted(total, 'cell')}{rest}")

    def _comparer(self) -> Comparer:
        cells, settings = self.document.code_cells, self.settings
        kinds = (
            kind for cell in cells for output in cell.outputs for kind in output.get("data") or ()
        )
        return Comparer(
            masks.load(settings.masks, settings.sanitize_file),
            settings.tolerance,
            density_is_coded=any(re.search(r"dpi|retina", cell.source) for cell in cells),
            may_lack_figures="MPLBACKEND" in self.job.environment
            and not any("image/" in kind for kind in kinds),
        )

    def _describe(self, report: NotebookReport, session: Session) -> None:
        document = self.document
        fresh_run.describe(report, session, document.cells, keep_outputs=self.settings.keep_outputs)
        report.findings = [f for f in report.findings if f.cell in session.runs]
        for error in (finding for finding in report.findings if finding.rule == "cell-error"):
            sources = session.runs[error.cell].reply.nondeterminism.sources
            if self.job.is_seeded and any(source.kind == ENTROPY for source in sources):
                error.note = error.note or _SAME_DRAWS
        lines = notebook_text.source_lines(document)
        unreached = 0
        for cell in report.cells:
            cell.file_lines = lines.get(cell.id, [])
            if cell.id not in session.runs:
                unreached += cell.id in session.notebook.cells
                cell.status = "skipped"
            elif session.runs[cell.id].error:
                cell.status = "error"
        report.unreached = unreached
        if unreached:
            report.notes.append(f"{counted(unreached, 'cell')} below the error did not run")

    def _compare(
        self,
        report: NotebookReport,
        session: Session,
        outdated: dict[str, saved_outputs.Outdated],
        comparer: Comparer,
    ) -> list[saved_outputs.CellOutcome]:
        runs, document = session.runs, self.document
        if any(run.reply.rolled_back and not run.error for run in runs.values()):
            first = next(n for n, run in enumerate(runs.values()) if run.reply.rolled_back)
            runs = dict(list(runs.items())[: first + 1])
            if any(cell.outputs for cell in document.code_cells):
                report.notes.append(
                    "saved outputs below the first cell that was rolled back were not compared"
                )
        saved = saved_outputs.SavedOutputs(
            document.code_cells, runs, outdated, comparer, report, self.settings
        )
        for finding in saved.findings():
            report.findings.append(finding)
            cell = report.by_id[finding.cell]
            if cell.status == "clean" and (finding.rule == "stale" or finding.severity == ERROR):
                cell.status = "stale"
        note = saved_outputs.versions_note(
            document.python_version, session.python_version, saved.makers
        )
        if note and any(cell.outputs for cell in document.code_cells):
            report.notes.append(note)
        return saved.outcomes

    def _save(self, report: NotebookReport, session: Session) -> None:
        if self.settings.output is not None:
            executed.write(self.settings.output, self.document.cells, session, self.document)
        if not self.settings.update:
            return
        if report.is_text:
            report.notes.append("not updated, since a text notebook holds no outputs")
        elif any(run.error or run.reply.rolled_back for run in session.runs.values()):
            report.notes.append("not updated, since a cell failed or was rolled back")
        elif executed.update(self.document, session.runs):
            report.notes.append("saved the fresh outputs")

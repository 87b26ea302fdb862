"""`check`, for one notebook."""

from dataclasses import dataclass
from pathlib import Path

from flowbook_cli.findings import masks, saved_outputs, selection
from flowbook_cli.findings.types import ERROR, NotebookReport
from flowbook_cli.inputs import histories, notebook_text, notebooks
from flowbook_cli.inputs.notebooks import Document
from flowbook_cli.jobs import evidence, executed, fresh_run, replaying
from flowbook_cli.jobs.batch import Job
from flowbook_cli.jobs.cache import Cache
from flowbook_cli.session.session import Session, Workplace


@dataclass
class CheckJob(Job[NotebookReport]):
    cache: Cache | None = None

    @property
    def undoes_files(self) -> bool:
        return self.settings.confirm or self._history() is not None

    def failure(self, message: str) -> NotebookReport:
        return NotebookReport(str(self.path), error=message)

    def shortcut(self) -> NotebookReport | None:
        return self.cache.find(self) if self.cache else None

    def run(self, place: Workplace) -> NotebookReport:
        settings, document = self.settings, notebooks.read(self.path)
        report = NotebookReport(str(self.path), strict=settings.strict)
        if not document.is_python:
            report.skipped = True
            report.notes.append(document.why_skipped)
            return report
        report.python = str(place.interpreter)
        hide = masks.load(settings.masks, settings.sanitize_file)
        timeout = settings.timeout_or(document.timeout)
        ticket = self.cache.begin(self, document) if self.cache else None
        history = self._history()
        outdated = (
            replaying.outdated_in(history, document, place, timeout, report) if history else None
        )
        first_runs = None
        if settings.confirm:
            first_runs, notes = fresh_run.trial_run(
                place, document.cells, timeout, allows_errors=document.allows_errors
            )
            report.notes += notes
        with Session(place, timeout) as session:
            fresh_run.run_all(
                session,
                document.cells,
                enforce=settings.enforce,
                may_raise=lambda cell: (
                    document.allows_errors or selection.ignores_errors(cell.source, settings)
                ),
            )
            self._describe(report, session, document)
            if outdated is None:
                outdated = saved_outputs.outdated_by_counts(
                    document.code_cells, session.notebook, report
                )
            if not settings.update:
                self._compare(report, session, document, outdated, hide)
            selection.apply(report, settings)
            if first_runs is not None:
                evidence.confirm(report, session, first_runs, hide)
        self._save(report, session, document)
        if self.cache and ticket:
            self.cache.keep(ticket, report, session)
        return report

    def _history(self) -> Path | None:
        beside = histories.beside(self.path)
        return self.settings.history or (
            beside if self.settings.use_history and beside.exists() else None
        )

    def _describe(self, report: NotebookReport, session: Session, document: Document) -> None:
        fresh_run.describe(report, session, document.cells, keep_outputs=self.settings.keep_outputs)
        report.findings = [f for f in report.findings if f.cell in session.runs]
        lines = notebook_text.source_lines(document)
        unreached = 0
        for cell in report.cells:
            cell.file_lines = lines.get(cell.id, [])
            if cell.id not in session.runs:
                unreached += cell.id in session.notebook.cells
                cell.status = "skipped"
            elif session.runs[cell.id].error:
                cell.status = "error"
        if unreached:
            report.notes.append(
                f"{unreached} {'cell' if unreached == 1 else 'cells'} below the error did not run"
            )

    def _compare(
        self,
        report: NotebookReport,
        session: Session,
        document: Document,
        outdated: dict[str, saved_outputs.Outdated],
        hide: masks.Masks,
    ) -> None:
        runs = session.runs
        if any(run.reply.rolled_back and not run.error for run in runs.values()):
            first = next(n for n, run in enumerate(runs.values()) if run.reply.rolled_back)
            runs = dict(list(runs.items())[: first + 1])
            if any(cell.outputs for cell in document.code_cells):
                report.notes.append(
                    "saved outputs below the first cell that was rolled back were not compared"
                )
        compare = self.settings.compare_outputs
        for finding in saved_outputs.findings_of(
            document.code_cells, runs, outdated, hide, compare=compare
        ):
            report.findings.append(finding)
            cell = report.by_id[finding.cell]
            if cell.status == "clean" and (finding.rule == "stale" or finding.severity == ERROR):
                cell.status = "stale"

    def _save(self, report: NotebookReport, session: Session, document: Document) -> None:
        if self.settings.output is not None:
            executed.write(self.settings.output, document.cells, session, document)
        if not self.settings.update:
            return
        if any(run.error or run.reply.rolled_back for run in session.runs.values()):
            report.notes.append("not updated, since a cell failed or was rolled back")
        elif executed.update(document, session.runs):
            report.notes.append("saved the fresh outputs")

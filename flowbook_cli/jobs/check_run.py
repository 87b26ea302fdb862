"""Runs one notebook, or repeats its last run, and makes the report."""

import contextlib
import functools
import os
import re
import shlex
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path

from flowbook_cli import atomic, fresh_run
from flowbook_cli.baselines.gate import BaselineGate
from flowbook_cli.findings import costs, file_use, pairs, saved_outputs, selection
from flowbook_cli.findings.types import ERROR, NotebookReport
from flowbook_cli.inputs import git_filters, notebook_text, notebooks, pairing
from flowbook_cli.inputs.notebooks import Document, SavedCell
from flowbook_cli.jobs import evidence, executed, loading_run, replaying
from flowbook_cli.jobs.checking import CELLS, NOTHING, CheckJob
from flowbook_cli.outputs import masks
from flowbook_cli.outputs.comparing import Comparer
from flowbook_cli.reuse.results import CellResults
from flowbook_cli.session.restoring import Scope
from flowbook_cli.session.runs import CellRun
from flowbook_cli.session.session import ExecutionContext, Session
from flowbook_cli.words import counted
from kernel_shim.model.nondeterminism import ENTROPY
from kernel_shim.protocol import WARNING_NOTE

_SAME_DRAWS = (
    "each check draws the same random numbers, and so the same random names; `--no-seed` stops "
    "that, and `--restore-files` removes what a check has made"
)


@dataclass
class Check:
    job: CheckJob
    document: Document
    history: Path | None

    def __post_init__(self) -> None:
        self.path, self.settings = self.job.path, self.job.settings

    def run(self, context: ExecutionContext) -> NotebookReport:
        if not self.document.is_python:
            report = self._new_report()
            report.skipped, report.python, report.notes = True, None, [self.document.why_skipped]
            return report
        context.cell_numbers = {cell.id: cell.number for cell in self.document.cells}
        if self.job.undoes_files:
            context.expect_repeats(yes=self.settings.yes)
        return self._run_all(context)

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
        """Judge the notebook by its recorded run. Return None if that fails, as only a run may."""
        notebook_cache = self.job.notebook_cache
        assert notebook_cache is not None and notebook_cache.record is not None
        record, report = notebook_cache.record, self._new_report()
        session = Session(context, None)
        session.python_version = record.summary.python_version
        for insert in notebooks.inserts(self.document.cells):
            session.apply(insert)
        for cell_id, run in record.cell_runs([cell.id for cell in notebook_cache.cells]).items():
            session.adopt(cell_id, run)
        gate = self._gate(report, session, self._comparer(), None)
        if self.job.baseline is not None:
            gate.apply(self.job.baseline)
        report.cached, report.files = True, record.file_use
        self._count(report, [], "; nothing that they rest on has changed")
        return report if report.status == "passed" else None

    def _run_all(self, context: ExecutionContext) -> NotebookReport:
        settings, document, notebook_cache = self.settings, self.document, self.job.notebook_cache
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
        results = self._prepare_reuse(context, report)

        def attempt(scope: Scope | None) -> tuple[Session, BaselineGate] | None:
            with self._session(context, scope) as session:
                with _preparing(comparer if settings.compare_outputs else None) as prepare:
                    self._run_cells(session, document.cells, results, prepare)
                if results is not None and results.must_start_again:
                    return None
                if first_runs is None:
                    session.ask_kernel_to_end()
                gate = self._gate(report, session, comparer, outdated)
                if first_runs is not None:
                    evidence.confirm(report, session, first_runs, comparer)
            return session, gate

        session, gate = loading_run.run(context, results, attempt)
        runs = list(session.runs.values())
        report.files = file_use.of_run(
            (run.reply for run in runs), os.path.realpath(context.folder)
        )
        loading = loading_run.describe(report, session, verbose=settings.verbose)
        self._count(report, [run for run in runs if not run.reply.reuse.loaded], loading)
        self._save(report, session)
        if baseline is not None and self.job.updates_baseline:
            another_run = functools.partial(self._run_again, context, report)
            seed = self.job.seed or baseline.seed
            baseline = report.new_baseline = gate.accept_all(baseline, another_run)
            baseline.seed = seed
        if baseline is not None:
            gate.apply(baseline)
        if notebook_cache is not None:
            changed = notebook_cache.keep(session, report, is_seeded=self.job.is_seeded)
            report.name_changes("changed since the last pass:", changed)
        return report

    def _prepare_reuse(
        self, context: ExecutionContext, report: NotebookReport
    ) -> CellResults | None:
        """Return the stored results of the notebook's cells, if the run is to store or load any."""
        job, notebook_cache = self.job, self.job.notebook_cache
        explains = self.settings.verbose and job.reuses != NOTHING
        if notebook_cache is None:
            if explains and job.what_needs_a_full_run:
                report.notes.append(f"not skipped: {job.what_needs_a_full_run} runs every cell")
            return None
        if explains:
            report.notes.append(f"not skipped: {notebook_cache.why_it_must_run({}) or job.why_run}")
        notebook_cache.begin_run()
        if job.cache is None or job.cache.results is None or self.settings.enforce:
            return None
        why_not_loaded = ""
        if job.reuses != CELLS:
            why_not_loaded = "this is a full check"
        elif notebook_cache.is_retry:
            why_not_loaded = "the last check failed, and nothing has changed since"
        options = {"the seed, the timeout or the baseline": ascii(job.run_options)}
        results = CellResults(
            job.cache.results,
            self.path,
            notebook_cache.cells,
            notebook_cache.environment | options,
            self.settings.slow_cell,
            why_not_loaded,
        )
        if results.may_load:
            context.expect_repeats(yes=self.settings.yes)
        return results

    def _session(self, context: ExecutionContext, scope: Scope | None = None) -> Session:
        return Session(
            context,
            self.settings.timeout_or(self.document.timeout),
            scope,
            self.job.seed,
            tracks_nondeterminism=not self.settings.update,
            tracks_inputs=self.job.notebook_cache is not None,
            describes_figures=self.job.describes_figures,
        )

    def _run_cells(
        self,
        session: Session,
        cells: list[SavedCell],
        results: CellResults | None = None,
        after_cell: Callable[[SavedCell, CellRun], None] = lambda cell, run: None,
    ) -> None:
        document, settings = self.document, self.settings
        fresh_run.run_all(
            session,
            # Outputs that are to be saved must be those of the notebook as its readers run it.
            [replace(cell, mocks={}) for cell in cells] if settings.update else cells,
            enforce=settings.enforce,
            results=results,
            after_cell=after_cell,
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

    def _count(self, report: NotebookReport, runs: list[CellRun], rest: str) -> None:
        """Note how many cells ran. `rest` is a clause on the others."""
        report.cells_run, report.cost = len(runs), costs.note(runs)
        if self.job.reuses == CELLS:
            total = sum(cell.status != "skipped" for cell in report.cells)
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


@contextlib.contextmanager
def _preparing(comparer: Comparer | None) -> Iterator[Callable[[SavedCell, CellRun], None]]:
    """Yield a function that has a cell's pictures compared while the next cells run."""

    def prepare(cell: SavedCell, run: CellRun) -> None:
        kinds = (kind for output in cell.outputs for kind in output.get("data") or ())
        if comparer is not None and any("image/" in kind for kind in kinds):
            pool.submit(comparer.prepare, cell.outputs, run.outputs)  # an error recurs in `compare`

    with ThreadPoolExecutor(1) as pool:
        yield prepare

"""`replay`, for one history."""

from dataclasses import dataclass
from pathlib import Path

from flowbook_cli import fresh_run
from flowbook_cli.findings import selection, verdicts
from flowbook_cli.findings.saved_outputs import Outdated
from flowbook_cli.findings.types import NotebookReport, Remedy, TimelineStep
from flowbook_cli.inputs import histories, markers, notebook_text
from flowbook_cli.inputs.histories import History
from flowbook_cli.inputs.notebooks import Document
from flowbook_cli.jobs import evidence, executed, settling
from flowbook_cli.jobs.batch import Job
from flowbook_cli.outputs import masks
from flowbook_cli.outputs.comparing import Comparer
from flowbook_cli.session.restoring import Restorer
from flowbook_cli.session.session import ExecutionContext, Session
from kernel_shim.model import planning, sources, wording
from kernel_shim.model.operations import Operation, Restart, Run


class Player:
    """Plays operations in a session, and keeps the timeline."""

    def __init__(self, session: Session, history: History, *, enforce: bool) -> None:
        """Without `enforce`, each run takes the mode in which it was recorded."""
        self.timeline: list[TimelineStep] = []
        self.is_settling = False
        self._session, self._history, self._enforce = session, history, enforce
        self._afterwards = {cell.id: cell.afterwards for cell in history.final_cells()}
        self._statuses: dict[str, str] = {}

    def play(self, operation: Operation) -> None:
        notebook = self._session.notebook
        cell_id = None if isinstance(operation, Restart) else operation.cell
        step = TimelineStep(
            type(operation).__name__.lower(),
            cell_id,
            getattr(operation, "source", None),
            getattr(operation, "after", None),
            is_settling=self.is_settling,
        )
        if isinstance(operation, Run):
            cell = notebook.cells[operation.cell]
            may_raise = self._history.allows_errors or markers.of(cell.source, cell.tags).may_raise
            enforce = bool(self._enforce or operation.enforce)
            run, stale = self._session.run(
                cell.id,
                enforce=enforce,
                allow_error=may_raise,
                afterwards=self._afterwards.get(cell.id, ""),
            )
            step.problems = list(
                dict.fromkeys(f"{v.rule} on `{v.label}`" for v in notebook.violations(cell))
            )
            step.problems += [run.error.message] if run.error else []
            step.problems += (
                ["rolled back"] if run.reply.rolled_back and not run.killed_kernel else []
            )
        else:
            stale = self._session.apply(operation)
        own = [notebook.cells[cell_id]] if cell_id and cell_id in notebook.cells else []
        for cell in (*own, *stale):
            if self._statuses.get(cell.id) != (status := notebook.status(cell)):
                step.statuses[cell.id] = self._statuses[cell.id] = status
        if step.operation != "insert":
            step.made_stale = [c for c, status in step.statuses.items() if status == "stale"]
        self.timeline.append(step)


@dataclass
class ReplayJob(Job[NotebookReport]):
    history: History | None = None  # None: read it from the path
    document: Document | None = None
    settle: bool = False
    verify: bool = False

    @property
    def undoes_files(self) -> bool:
        return self.verify or self.settle

    def failure(self, message: str) -> NotebookReport:
        return NotebookReport(str(self.path), error=message)

    def run(self, context: ExecutionContext) -> NotebookReport:
        settings, history = self.settings, self.history or histories.read(self.path)
        report = NotebookReport(
            str(self.path),
            strict=settings.strict,
            fail_on=settings.fail_on,
            python=str(context.interpreter),
        )
        report.notes += history.notes
        cells, hide = history.final_cells(), masks.load(settings.masks, settings.sanitize_file)
        timeout = settings.timeout_or(history.timeout)
        fresh, context.cell_numbers = None, {cell.id: cell.number for cell in cells}
        if self.verify:  # first, while the files are as they were before the history
            context.expect_repeats(yes=settings.yes)
            fresh = fresh_run.trial_run(
                context, cells, timeout, allows_errors=history.allows_errors
            )
        originals = Restorer(context.folder, context.scope) if self.settle else None
        try:
            with Session(
                context, timeout, originals.scope if originals else None, tracks_nondeterminism=True
            ) as session:
                player = Player(session, history, enforce=settings.enforce)
                for operation in history.operations:
                    player.play(operation)
                report.plan = self._remedy(session, player, originals)
        finally:
            if originals is not None:
                originals.keep_changes()
                context.add_notes(note for _, note in originals.notes)
        report.timeline = player.timeline
        fresh_run.describe(report, session, cells, keep_outputs=settings.keep_outputs)
        for cell_id, lines in (
            notebook_text.source_lines(self.document) if self.document else {}
        ).items():
            if cell_id in report.by_id:
                report.by_id[cell_id].file_lines = lines
        if fresh is not None:
            evidence.verify(report, session.runs, fresh, Comparer(hide, settings.tolerance))
        selection.apply(report, settings)
        if settings.output is not None:
            executed.write(settings.output, cells, session, self.document)
        return report

    def _remedy(self, session: Session, player: Player, originals: Restorer | None) -> Remedy:
        if originals is None:
            plan = planning.plan(session.notebook, is_pristine=session.is_pristine)
            return Remedy(plan.cells, plan.restart, plan.undo_files)
        player.is_settling = True
        if self.settings.enforce:
            return settling.settle_enforcing(session, player.play)
        return settling.settle_observing(session, player.play, originals)


def outdated_in(
    path: Path,
    document: Document,
    context: ExecutionContext,
    timeout: float | None,
    report: NotebookReport,
) -> dict[str, Outdated] | None:
    """The notebook's cells that its history leaves out of date; None if it is another's history."""
    history = histories.read(path)
    report.notes += [f"{path}: {note}" for note in history.notes]
    ends = [
        c for c in history.final_cells() if not sources.is_blank(c.source) and not c.markers.skip
    ]
    saved = [
        c for c in document.code_cells if not sources.is_blank(c.source) and not c.markers.skip
    ]
    pairs = list(zip(ends, saved, strict=False))
    odd = [
        cell for end, cell in pairs if sources.meaning(end.source) != sources.meaning(cell.source)
    ]
    if odd or len(ends) != len(saved):
        how = (
            f"cell {odd[0].number} differs"
            if odd
            else f"it has {len(ends)} code cells, not {len(saved)}"
        )
        report.notes.append(
            f"warning: {path} doesn't end in this notebook ({how}), so the execution counts were used instead"
        )
        return None
    with context.trial() as restorer, Session(context, timeout, restorer.scope) as session:
        player = Player(session, history, enforce=False)
        operations = list(history.operations)
        while operations and isinstance(operations[-1], Restart):  # the saved outputs outlive it
            operations.pop()
        for operation in operations:
            player.play(operation)
    return _outdated(
        session,
        {end.id: cell.id for end, cell in pairs},
        {end.id: cell.number for end, cell in pairs},
    )


def _outdated(
    session: Session, ids: dict[str, str], numbers: dict[str, int]
) -> dict[str, Outdated]:
    def name(cell_id: str | None) -> str:
        return f"cell {numbers[cell_id]}" if cell_id in numbers else "a deleted cell"

    notebook, found = session.notebook, dict[str, Outdated]()
    for cell in (cell for cell in notebook.cells if cell.id in ids):
        causes = [cause for cause in cell.causes if cause.reason != "restarted"]
        upstream = [(at, w) for at, w in verdicts.feeders(notebook, cell) if ids.get(w.id) in found]
        if causes:
            message = wording.of_cause(causes[0], name).message
            found[ids[cell.id]] = Outdated(message, causes[0].label, ids.get(causes[0].other or ""))
        elif cell.misled and not cell.causes:
            found[ids[cell.id]] = Outdated(
                "this cell last ran on values that it doesn't get top to bottom"
            )
        elif upstream:
            label, writer = cell.effects.spell(upstream[0][0]), upstream[0][1].id
            found[ids[cell.id]] = Outdated(
                f"`{label}` comes from {name(writer)}, which is stale", label, ids[writer]
            )
    return found

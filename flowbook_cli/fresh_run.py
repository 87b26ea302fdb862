"""Running a notebook top to bottom, and reporting a session's state."""

from collections.abc import Callable, Iterable
from typing import Protocol

from flowbook_cli.findings import verdicts
from flowbook_cli.findings.types import NotebookReport
from flowbook_cli.inputs import notebooks
from flowbook_cli.inputs.notebooks import SavedCell
from flowbook_cli.session.runs import CellRun
from flowbook_cli.session.session import ExecutionContext, Session
from kernel_shim.protocol import ReuseRequest


class StoredResults(Protocol):
    """What a run needs of the stored results of slow cells."""

    must_start_again: bool

    def request_for(self, cell: SavedCell) -> ReuseRequest: ...
    def take(self, cell: SavedCell, run: CellRun) -> None: ...


def run_all(
    session: Session,
    cells: list[SavedCell],
    *,
    enforce: bool = False,
    may_raise: Callable[[SavedCell], bool] = lambda cell: False,
    results: StoredResults | None = None,
    after_cell: Callable[[SavedCell, CellRun], None] = lambda cell, run: None,
) -> None:
    """Run the cells in order, down to the first that fails or that a loaded result is not enough for."""
    for insert in notebooks.inserts(cells):
        session.apply(insert)
    for cell in cells:
        if cell.id in session.notebook.cells:
            allowed = cell.markers.may_raise or may_raise(cell)
            run, _ = session.run(
                cell.id,
                enforce=enforce,
                allow_error=allowed,
                afterwards=cell.afterwards,
                reuse=results.request_for(cell) if results else None,
            )
            if results is not None:
                results.take(cell, run)
            after_cell(cell, run)
            if run.error or (results is not None and results.must_start_again):
                break


def trial_run(
    context: ExecutionContext, cells: list[SavedCell], timeout: float | None, *, allows_errors: bool
) -> dict[str, CellRun]:
    """A fresh run that leaves no files behind."""
    with context.trial() as restorer, Session(context, timeout, restorer.scope) as session:
        run_all(session, cells, may_raise=lambda cell: allows_errors)
    return session.runs


def describe(
    report: NotebookReport, session: Session, cells: Iterable[SavedCell], *, keep_outputs: bool
) -> None:
    """Fill in the report's cells and the model's findings."""
    notebook, runs = session.notebook, session.runs
    for saved in cells:
        if saved.kind == "code":
            report.cells.append(verdicts.cell_report(saved, notebook, runs.get(saved.id)))
            if keep_outputs and saved.id in runs:
                report.cells[-1].outputs = runs[saved.id].outputs
        elif keep_outputs:
            report.markdown[str(saved.number)] = saved.source
    for cell in notebook.cells:
        report.findings += verdicts.findings_of(cell, notebook, runs.get(cell.id), report)

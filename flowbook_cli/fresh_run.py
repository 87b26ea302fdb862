"""Running a notebook top to bottom, and reporting a session's state."""

from collections.abc import Callable, Iterable

from flowbook_cli.findings import verdicts
from flowbook_cli.findings.types import NotebookReport
from flowbook_cli.inputs import notebooks
from flowbook_cli.inputs.notebooks import SavedCell
from flowbook_cli.session.runs import CellRun
from flowbook_cli.session.session import ExecutionContext, Session


def run_all(
    session: Session,
    cells: list[SavedCell],
    *,
    enforce: bool = False,
    may_raise: Callable[[SavedCell], bool] = lambda cell: False,
) -> None:
    """Stops at the first cell that fails."""
    for insert in notebooks.inserts(cells):
        session.apply(insert)
    for cell in cells:
        if cell.id in session.notebook.cells:
            allowed = cell.markers.may_raise or may_raise(cell)
            run, _ = session.run(
                cell.id, enforce=enforce, allow_error=allowed, afterwards=cell.afterwards
            )
            if run.error:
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

"""Runs a notebook with the stored results of its slow cells, and says in the report what came of that."""

from collections.abc import Callable
from typing import TypeVar

from flowbook_cli.findings.types import NotebookReport
from flowbook_cli.reports import summary
from flowbook_cli.reuse.results import CellResults
from flowbook_cli.session.restoring import Restorer, Scope
from flowbook_cli.session.session import ExecutionContext, Session

Outcome = TypeVar("Outcome")


def run(
    context: ExecutionContext,
    results: CellResults | None,
    attempt: Callable[[Scope | None], Outcome | None],
) -> Outcome:
    """
    Return the outcome of the first `attempt` that has one: that in which each loaded result was enough.

    Each failed attempt rules one more cell out, and its files are put back before the next.
    """
    while results is not None and results.may_load:
        restorer = Restorer(context.folder, context.scope)
        try:
            outcome = attempt(restorer.scope)
        except BaseException:
            restorer.keep_changes()
            raise
        if outcome is not None:
            restorer.keep_changes()
            return outcome
        results.must_start_again = False
        restorer.restore()
        context.add_notes(note for _, note in restorer.notes)
    if results is not None:
        results.stop_loading()
    outcome = attempt(None)
    assert outcome is not None
    return outcome


def describe(report: NotebookReport, session: Session, *, verbose: bool) -> str:
    """Note which cells were loaded, and with `verbose` why the others ran. Return the first as a clause."""
    outcomes = {cell: run.reply.reuse for cell, run in session.runs.items()}
    report.loaded = [cell for cell, outcome in outcomes.items() if outcome.loaded]
    report.seconds_saved = round(max(sum(one.seconds_saved for one in outcomes.values()), 0), 1)
    for cell, outcome in outcomes.items() if verbose else ():
        if outcome.why_run:
            seconds = session.runs[cell].reply.cell_seconds
            report.notes.append(
                f"{report.name_of(cell)} ran for {seconds:.1f} s: {outcome.why_run}"
            )
    if not report.loaded:
        return ""
    results = "result" if len(report.loaded) == 1 else "results"
    cells = summary.cell_list(report, report.loaded)
    return f"; loaded the {results} of {cells}, which saved {report.seconds_saved:.1f} s"

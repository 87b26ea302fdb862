"""The model's verdict on each cell, as findings."""

from collections.abc import Iterator

from flowbook_cli.findings import levels, spans
from flowbook_cli.findings.types import ERROR, WARNING, CellReport, Finding, NotebookReport
from flowbook_cli.inputs.notebooks import SavedCell
from flowbook_cli.session.runs import CellRun
from flowbook_cli.settings import HAZARDS
from kernel_shim.model import rules, wording
from kernel_shim.model.cells import Cell, Violation
from kernel_shim.model.locations import (
    EVERY,
    FILE_KINDS,
    FRAME_KINDS,
    TABLE,
    VARIABLE,
    Location,
    variable,
)
from kernel_shim.model.notebook import Notebook

_FIXABLE = (rules.READ_AND_WRITE, rules.WRITE_BELOW_READ, rules.INVALID_MUTATION)
_ABOUT_THE_CELL = ("shows-other", "failed", "new-python")


def cell_report(saved: SavedCell, notebook: Notebook, run: CellRun | None) -> CellReport:
    if saved.id not in notebook.cells:
        return CellReport(saved.id, saved.number, "skipped", saved.source)
    cell = notebook.cells[saved.id]
    # A run that was rolled back left the old sets in the model, but the user asks what it did.
    effects = (
        run.reply.effects if run and run.reply.rolled_back and not cell.causes else cell.effects
    )
    reads = [
        at
        for at in effects.reads
        if at.kind != EVERY and not _is_builtin(at, notebook, effects.optional)
    ]
    report = CellReport(
        saved.id,
        saved.number,
        notebook.status(cell),
        saved.source,
        reads=sorted({effects.spell(location) for location in reads}),
        writes=sorted({effects.spell(location) for location in effects.changes}),
        uncertain=sorted(
            {
                effects.spell(at)
                for at, mutation in effects.possible_mutations.items()
                if mutation.line
            }
        ),
    )
    fed: dict[str, dict[str, None]] = {}
    for location, writer in feeders(notebook, cell):
        fed.setdefault(writer.id, {})[cell.effects.spell(location)] = None
    report.fed_by = {writer: list(labels) for writer, labels in fed.items()}
    if run is not None:
        report.cell_seconds, report.tracking_seconds = (
            run.reply.cell_seconds,
            run.reply.tracking_seconds,
        )
    return report


def _is_builtin(location: Location, notebook: Notebook, optional: set[Location]) -> bool:
    return (
        location.kind == VARIABLE and location in optional and not notebook.cells.writers(location)
    )


def feeders(notebook: Notebook, cell: Cell) -> Iterator[tuple[Location, Cell]]:
    """Each location that the cell depends on, with the cell above that gives it its value."""
    effects = cell.effects
    inputs = [*effects.reads, *effects.possible_reads, *notebook.settings.used_by(effects)]
    inputs.sort(key=lambda at: at.kind != VARIABLE)
    for location, writer in zip(inputs, notebook.cells.writers_above(cell, inputs), strict=True):
        if writer is not None:
            yield location, writer


def findings_of(
    cell: Cell, notebook: Notebook, run: CellRun | None, report: NotebookReport
) -> Iterator[Finding]:
    if cell.failed and run is not None and run.error is not None:
        error = run.error
        yield Finding(
            "cell-error",
            ERROR,
            cell.id,
            error.message,
            error.help,
            line=error.line,
            detail=error.traceback,
        )
    for error in run.widget_errors[:1] if run is not None else ():
        note = "it was raised inside a widget, which shows it in place of its output"
        yield Finding(
            "cell-error",
            WARNING,
            cell.id,
            error.message,
            error.help,
            line=error.line,
            note=note,
            detail=error.traceback,
        )
    violations = notebook.violations(cell)
    mutated = {wording.root_name(v.label) for v in violations if v.rule == rules.INVALID_MUTATION}
    reported = set()
    for violation in violations:
        if (violation.rule, violation.label, violation.other) not in reported:
            reported.add((violation.rule, violation.label, violation.other))
            yield _of_violation(violation, cell, notebook, report, mutated)
    if not violations:
        for cause in notebook.causes(cell):
            words = wording.of_cause(cause, report.name_of)
            line = cell.effects.reads.get(cause.location) if cause.location else None
            yield Finding(
                "stale",
                ERROR,
                cell.id,
                words.message,
                words.help,
                line=spans.line_of(cell.source, cause.label or "", line) if line else None,
                location=cause.label,
                other_cell=cause.other,
                other_line=_line_of_write(notebook, cause.other, cause.location, cause.label),
            )
    for caveat in notebook.caveats(cell):
        words = wording.of_caveat(caveat, report.name_of)
        yield Finding(
            caveat.rule,
            WARNING,
            cell.id,
            words.message,
            words.help,
            line=spans.line_of(cell.source, caveat.subject, caveat.line),
            location=caveat.subject if caveat.reason not in _ABOUT_THE_CELL else None,
            other_cell=caveat.other,
            level=HAZARDS,
        )


def _line_of_write(
    notebook: Notebook, cell_id: str | None, location: Location | None, label: str | None
) -> int | None:
    if cell_id is None or cell_id not in notebook.cells or location is None:
        return None
    cell = notebook.cells[cell_id]
    line = cell.effects.writes.get(location)
    return spans.line_of(cell.source, label or "", line) if line else None


def _of_violation(
    violation: Violation, cell: Cell, notebook: Notebook, report: NotebookReport, mutated: set[str]
) -> Finding:
    cells, location, label = notebook.cells, violation.location, violation.label
    root = variable(wording.root_name(label))
    makers = [c for c in cells.above(cell, cells.writers(root)) if root in c.effects.writes]
    words = wording.of_violation(violation, report.name_of, makers[0].id if makers else None)
    line = violation.line
    if violation.rule == rules.INVALID_MUTATION and not (
        line and location.kind in (*FRAME_KINDS, TABLE)
    ):
        guessed = spans.mutating_line(cell.source, {root.owner}) or spans.mutating_line(
            cell.source, mutated
        )
        # A change that shows under another name was made where the cell used the name that it has.
        used = (
            cell.effects.reads.get(variable(name), 0) for name in (root.owner, *sorted(mutated))
        )
        line = guessed or line or next(filter(None, used), 0)
    other = cells[violation.other] if violation.other and violation.other in cells else None
    other_source = (other or cell).source
    return Finding(
        violation.rule,
        ERROR,
        cell.id,
        words.message,
        words.help,
        violation.category,
        spans.line_of(cell.source, label, line),
        label,
        violation.other,
        spans.line_of(other_source, label, violation.other_line) if violation.other_line else None,
        words.note,
        fixable=violation.rule in _FIXABLE and location.kind not in (*FILE_KINDS, TABLE),
        level=levels.of(violation, notebook),
    )

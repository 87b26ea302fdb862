"""Builds a history from a notebook's execution counts, or from `--order`."""

from flowbook_cli.errors import FlowBookError
from flowbook_cli.inputs import notebooks
from flowbook_cli.inputs.histories import History
from flowbook_cli.inputs.notebooks import Document
from kernel_shim.model.operations import Operation, Run


def history_of(document: Document, operations: list[Operation], notes: list[str]) -> History:
    return History(
        document.path, operations, notes, document.cells, document.allows_errors, document.timeout
    )


def from_counts(document: Document) -> History:
    inserts = notebooks.inserts(document.cells)
    runnable = {insert.cell for insert in inserts}
    cells = [cell for cell in document.code_cells if cell.id in runnable]
    counted = sorted((cell for cell in cells if cell.count), key=lambda cell: cell.count or 0)
    counts = [cell.count or 0 for cell in counted]
    notes = []
    if not counted:
        notes.append("it has no execution counts, so it was run top to bottom")
    elif missing := counts[-1] - len(set(counts)):
        notes.append(
            f"the execution counts go up to {counts[-1]} and have gaps: {missing} "
            f"{'run is' if missing == 1 else 'runs are'} missing, of cells that were later rerun or deleted"
        )
    if len(set(counts)) < len(counts):
        notes.append("some execution counts repeat, so they come from more than one kernel session")
    return history_of(document, [*inserts, *(Run(cell.id) for cell in counted or cells)], notes)


def from_order(document: Document, order: str) -> History:
    inserts = notebooks.inserts(document.cells)
    runnable = {insert.cell for insert in inserts}
    by_number = {str(cell.number): cell.id for cell in document.cells if cell.id in runnable}
    numbers = [word.strip() for word in order.split(",")]
    for number in numbers:
        if number not in by_number:
            raise FlowBookError(
                f"{document.path}: --order names {number!r}, which is not the number of a code cell "
                "that runs (cells count from 1, markdown too)"
            )
    return history_of(document, [*inserts, *(Run(by_number[n]) for n in numbers)], [])

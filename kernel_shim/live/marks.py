"""Words the verdicts for the extension to draw."""

from collections.abc import Mapping
from typing import Any

from kernel_shim.model import wording
from kernel_shim.model.cells import Cell
from kernel_shim.model.locations import variable
from kernel_shim.model.notebook import STALE, Notebook

_MOST_MESSAGES = 4


def of(
    notebook: Notebook, cell: Cell, numbers: Mapping[str, int], *, rolled_back: bool
) -> dict[str, Any]:
    def name(cell_id: str | None) -> str:
        return f"cell {numbers[cell_id]}" if cell_id and cell_id in numbers else "a deleted cell"

    status, messages, advice = notebook.status(cell), [], []
    for violation in notebook.violations(cell):
        maker = notebook.cells.writer_above(cell, variable(wording.root_name(violation.label)))
        words = wording.of_violation(violation, name, maker.id if maker else None)
        messages.append(words.message)
        advice.append(words.help)
    if status == STALE:
        causes = [cause for cause in notebook.causes(cell) if cause.reason != "never-run"]
        messages += [wording.of_cause(cause, name).message for cause in causes]
        if len(causes) < len(notebook.causes(cell)):  # a new notebook isn't to be all yellow
            status, messages = "unrun", []
    for caveat in notebook.caveats(cell):
        words = wording.of_caveat(caveat, name)
        messages.append(words.message)
        advice.append(words.help)
    messages = list(dict.fromkeys(messages))[:_MOST_MESSAGES]
    if rolled_back and (notebook.violations(cell) or cell.failed):
        messages.append("this run was rolled back")
    return {"status": status, "messages": messages, "help": next(iter(advice), None)}

"""How much is at stake in a violation: see `--fail-on`."""

from flowbook_cli.settings import ALL, HAZARDS, OUTPUTS
from kernel_shim.model import rules
from kernel_shim.model.cells import Cell, Violation
from kernel_shim.model.locations import LAST_RESULT, outlives_kernel
from kernel_shim.model.notebook import Notebook


def of(violation: Violation, notebook: Notebook) -> str:
    if violation.rule in rules.ORDER_RULES:
        return OUTPUTS
    if violation.rule != rules.WRITE_BELOW_READ or violation.other not in notebook.cells:
        return HAZARDS
    return HAZARDS if _passes_something_on(notebook.cells[str(violation.other)], notebook) else ALL


def _passes_something_on(reader: Cell, notebook: Notebook) -> bool:
    """Whether a file, or another cell, gets anything that it writes. An import is always the same."""
    effects, cells = reader.effects, notebook.cells
    for location in effects.settings_changed:
        users = cells.readers(location) - {reader}
        if location != LAST_RESULT and any(
            location in user.effects.settings_used for user in users
        ):
            return True
    return any(
        outlives_kernel(location)
        or any(
            other is not reader and rules.line_of_read(other, location) is not None
            for other in cells.readers(location)
        )
        for location in effects.changes - effects.imports.keys()
    )

"""Assigns each violation a category, which selects the advice."""

from kernel_shim.model import rules, sources
from kernel_shim.model.cells import Cell, Cells, Violation
from kernel_shim.model.effects import Effects
from kernel_shim.model.locations import FRAME_KINDS

REASSIGNMENT = "reassignment"
MUTATION = "mutation"
TRANSFORMATION_CHAIN = "transformation-chain"
VARIABLE_REUSE = "variable-reuse"
DIAGNOSTIC_INSPECTION = "diagnostic-inspection"


def categorise(cells: Cells, cell: Cell, run: Effects, violation: Violation) -> str | None:
    location = violation.location
    if violation.rule == rules.INVALID_MUTATION:
        return MUTATION
    if violation.rule == rules.READ_UNWRITTEN:
        return None
    in_frame = location.kind in FRAME_KINDS
    write = run
    if violation.other is not None:
        reader, reading = cells[violation.other], cells[violation.other].effects
        if violation.rule == rules.READ_FROM_BELOW:
            reader, reading, write = cell, run, reading
        if location in write.mutations:
            return MUTATION
        if not reading.changes and sources.only_inspects(reader.source, bare_names=in_frame):
            return DIAGNOSTIC_INSPECTION
    if in_frame:
        return TRANSFORMATION_CHAIN
    if location not in write.reads:
        return VARIABLE_REUSE
    previous = cells.writer_above(cell, location)
    builds_on_a_step = previous is not None and location in previous.effects.reads
    return TRANSFORMATION_CHAIN if builds_on_a_step else REASSIGNMENT

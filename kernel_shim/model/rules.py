"""Checks the five rules that must hold after a cell runs."""

from collections.abc import Collection, Iterator
from itertools import compress
from operator import not_

from kernel_shim.model.cells import Cell, Cells, Violation
from kernel_shim.model.effects import Effects
from kernel_shim.model.locations import FILE_KINDS, ROWS, TABLE, Location, wholes

READ_AND_WRITE = "read-and-write"
READ_UNWRITTEN = "read-unwritten"
READ_FROM_BELOW = "read-from-below"
WRITE_BELOW_READ = "write-below-read"
INVALID_MUTATION = "invalid-mutation"

# These come from the order in which cells ran. The others come from the code, and will recur.
ORDER_RULES = frozenset({READ_UNWRITTEN, READ_FROM_BELOW})


def check(
    cells: Cells, cell: Cell, run: Effects, ever_written: Collection[Location]
) -> list[Violation]:
    return [
        *_invalid_mutation(cells, cell, run),
        *_read_and_write(cells, cell, run),
        *_read_from_below(cells, cell, run),
        *_read_unwritten(cells, cell, run, ever_written),
        *_write_below_read(cells, cell, run),
    ]


def _invalid_mutation(cells: Cells, cell: Cell, run: Effects) -> Iterator[Violation]:
    """Check that nothing which an earlier run allocated changed in place."""
    for location, line in run.mutations.items():
        above = cells.above(cell, cells.writers(location))
        maker = next((other for other in above if location in other.effects.writes), None)
        other_id, other_line = (maker.id, maker.effects.writes[location]) if maker else (None, 0)
        # A change to the rows is a change to the whole frame.
        label = run.spell(location).removesuffix(".index" if location.kind == ROWS else "")
        closes = location in run.closed
        yield Violation(
            INVALID_MUTATION, location, label, line, other_id, other_line, closes=closes
        )


def _read_and_write(cells: Cells, cell: Cell, run: Effects) -> Iterator[Violation]:
    """Check that R[i] and W[i] are disjoint."""
    for location, line in run.writes.items():
        if location in run.reads and not bound_above(cells, cell, location, run):
            yield Violation(
                READ_AND_WRITE, location, run.spell(location), line, None, run.reads[location]
            )


def _read_unwritten(
    cells: Cells, cell: Cell, run: Effects, ever_written: Collection[Location]
) -> Iterator[Violation]:
    """Check that a cell above wrote everything in R[i]."""
    for location, line in compress(
        run.reads.items(), map(not_, cells.writers_above(cell, run.reads))
    ):
        if location in run.optional or location.kind in FILE_KINDS:
            # A file is no input if a cell that has since gone or changed left it there.
            is_leftover = location.kind in (*FILE_KINDS, TABLE) and location in ever_written
            if not is_leftover or location in run.writes or cells.writers(location) - {cell}:
                continue
        yield Violation(READ_UNWRITTEN, location, run.spell(location), line)


def _read_from_below(cells: Cells, cell: Cell, run: Effects) -> Iterator[Violation]:
    """Check that no cell below wrote anything in R[i]."""
    for location, line in run.reads.items() if cells.has_effects_below(cell) else ():
        for writer in cells.below(cell, cells.writers(location)):
            theirs = writer.effects
            if not bound_above(cells, cell, location, theirs):
                their_line = theirs.writes.get(location) or theirs.mutations.get(location, 0)
                label = run.spell(location)
                yield Violation(READ_FROM_BELOW, location, label, line, writer.id, their_line)
                break


def _write_below_read(cells: Cells, cell: Cell, run: Effects) -> Iterator[Violation]:
    """Check that no cell above read anything in W[i]."""
    for location in cells.may_be_read(run.writes):
        line = run.writes[location]
        for reader in cells.above(cell, cells.readers(location)):
            their_line = line_of_read(reader, location)
            if their_line is None or cells.is_exempt(reader):
                continue
            if not bound_above(cells, reader, location, run):
                label = run.spell(location)
                yield Violation(WRITE_BELOW_READ, location, label, line, reader.id, their_line)


def line_of_read(reader: Cell, written: Location) -> int | None:
    """Return the line where the reader certainly read something that this write changes."""
    reads = reader.effects.reads
    return next((reads[seen] for seen in (written, *wholes(written)) if seen in reads), None)


def imported_above(cells: Cells, cell: Cell, location: Location, run: Effects) -> bool:
    """
    Return whether `run` only imports the object that the name already has when `cell` is reached.
    """
    if location not in run.imports:
        return False
    writer = cells.writer_above(cell, location)
    return writer is not None and writer.effects.imports.get(location) == run.imports[location]


def bound_above(cells: Cells, cell: Cell, location: Location, run: Effects) -> bool:
    """
    Return whether `run` binds the name to what it already has when `cell` is reached.

    That is the same object, or an equal immutable value.
    """
    writer = cells.writer_above(cell, location) if location in run.bound else None
    if writer is not None and writer.effects.bound.get(location) == run.bound[location]:
        return True
    return imported_above(cells, cell, location, run)

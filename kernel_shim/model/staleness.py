"""Finds the cells that go stale when a cell's write set changes from W to W'."""

from collections.abc import Iterator

from kernel_shim.model.cells import Cause, Cell, Cells
from kernel_shim.model.effects import Effects
from kernel_shim.model.locations import (
    EVERY_RUN,
    FRAME_KINDS,
    ROWS,
    VARIABLE,
    Location,
    implied_by,
    spell,
)
from kernel_shim.model.rules import imported_above


def affected(cells: Cells, cell: Cell, old: Effects, new: Effects) -> dict[Cell, list[Cause]]:
    names = old.frame_names | new.frame_names
    found: dict[Cell, list[Cause]] = {}
    for other, reason, location in (
        *_forward(cells, cell, old, new),
        *_backward(cells, cell, old, new),
        *_settings(cells, cell, old, new),
    ):
        label = spell(location, names | other.effects.frame_names)
        found.setdefault(other, []).append(Cause(reason, location, label, cell.id))
    made = {location.owner for location in (*old.writes, *new.writes) if location.kind == ROWS}
    return {other: _fewest(causes, made) for other, causes in found.items()}


_Hits = Iterator[tuple[Cell, str, Location]]


def _forward(cells: Cells, cell: Cell, old: Effects, new: Effects) -> _Hits:
    """Yield each cell j below for which (W ∪ W') meets (R[j] ∪ W[j])."""
    if not cells.has_effects_below(cell):
        return
    kept = new.changes
    for location in sorted((old.changes | kept) - new.reimports):
        if location not in kept and imported_above(cells, cell, location, old):
            continue
        readers = cells.readers(location)
        for other in cells.below(cell, readers | cells.writers(location)):
            if location not in kept:
                yield other, "dropped", location
            else:
                yield other, "changed" if other in readers else "overwritten", location
    for other in cells.below(cell, cells.readers(EVERY_RUN)):
        yield other, "changed", EVERY_RUN


def _backward(cells: Cells, cell: Cell, old: Effects, new: Effects) -> _Hits:
    """Yield the nearest writer above of each location that is in W but not in W'."""
    for location in sorted(old.changes - new.changes):
        writer = cells.writer_above(cell, location)
        if writer is not None and not imported_above(cells, cell, location, old):
            yield writer, "uncovered", location


def _settings(cells: Cells, cell: Cell, old: Effects, new: Effects) -> _Hits:
    """
    Yield the users of each setting that got another value, down to the next cell that sets it.
    """
    for location in sorted(old.settings_changed.keys() | new.settings_changed.keys()):
        was, now = old.settings_changed.get(location), new.settings_changed.get(location)
        if was and now and was.after == now.after:
            continue
        for other in cells.below(cell, cells.readers(location) | cells.writers(location)):
            sets_it = location in other.effects.settings_changed
            if not sets_it or location in other.effects.settings_used:
                yield other, "changed" if now else "dropped", location
            if sets_it:
                break


def _fewest(causes: list[Cause], made_frames: set[str]) -> list[Cause]:
    """
    Drop the causes that others imply.

    Where a variable was rebound, the cause is the variable, not each column of its frame.
    """
    if any(cause.location and cause.location.kind == VARIABLE for cause in causes):
        causes = [
            cause
            for cause in causes
            if cause.location
            and not (cause.location.kind in FRAME_KINDS and cause.location.owner in made_frames)
        ]
    named = {cause.location for cause in causes}
    causes = [c for c in causes if not c.location or implied_by(c.location) not in named]
    return list({cause.label: cause for cause in reversed(causes)}.values())[::-1]

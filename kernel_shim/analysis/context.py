"""Holds what the analysis may know of the notebook around the cell that ran."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from kernel_shim.model.cells import Cell, Cells
from kernel_shim.model.effects import Effects
from kernel_shim.model.locations import Location


@dataclass(frozen=True)
class CellContext:
    """A read-only view of the model, from one cell, before its run is recorded."""

    cells: Cells = field(default_factory=Cells)
    cell: Cell = field(default_factory=lambda: Cell("", ""))
    ever_written: Mapping[Location, str] = field(default_factory=dict)  # with the last writer
    changed_settings: Collection[Location] = ()  # by any cell

    @property
    def id(self) -> str:
        return self.cell.id

    @property
    def last_run(self) -> Effects:
        return self.cell.effects

    @property
    def is_edited(self) -> bool:
        """Tell whether the cell's code has changed since its last run."""
        return any(cause.reason == "edited" for cause in self.cell.causes)

    def is_below(self, cell_id: str) -> bool:
        """Tell whether the cell with this id still exists, above this one."""
        return cell_id in self.cells and bool(self.cells.above(self.cell, [self.cells[cell_id]]))

    def mentions(self, pattern: str) -> bool:
        """Tell whether this regular expression matches in the source of any cell."""
        return any(re.search(pattern, cell.source) for cell in (self.cell, *self.cells))

    def is_written_above(self, location: Location) -> bool:
        return self.cells.is_written_above(self.cell, location)

    def is_written_by_another(self, location: Location) -> bool:
        others = self.cells.writers(location) - {self.cell}
        return any(location in cell.effects.writes for cell in others)

    def is_made_above(self, entry: Location) -> bool:
        """Tell whether, top to bottom, an earlier cell leaves this path in existence."""
        writer = self.cells.writer_above(self.cell, entry)
        return writer is not None and entry not in writer.effects.removed

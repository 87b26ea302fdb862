"""What the watchers may ask the model about the cell that is running."""

from collections.abc import Collection, Mapping

from kernel_shim.model.cells import Cell, Cells
from kernel_shim.model.effects import Effects
from kernel_shim.model.locations import Location


class CellContext:
    def __init__(self) -> None:
        self.cells = Cells()
        self.cell = Cell("", "")
        self.ever_written: Mapping[Location, str] = {}  # with the cell that last did
        self.settings: Collection[Location] = ()  # those that some cell has changed
        self.frame_names: dict[str, str] = {}

    @property
    def last_run(self) -> Effects:
        return self.cell.effects

    def is_written_above(self, location: Location) -> bool:
        return self.cells.is_written_above(self.cell, location)

    def is_written_by_another(self, location: Location) -> bool:
        others = self.cells.writers(location) - {self.cell}
        return any(location in cell.effects.writes for cell in others)

    def is_made_above(self, entry: Location) -> bool:
        """Tell whether, top to bottom, an earlier cell leaves this path in existence."""
        writer = self.cells.writer_above(self.cell, entry)
        return writer is not None and entry not in writer.effects.removed

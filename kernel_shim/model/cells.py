"""A cell as the model knows it, and the index of who reads and writes what."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from kernel_shim.model import sources
from kernel_shim.model.effects import Caveat, Effects
from kernel_shim.model.locations import Location, wholes


class Violation(NamedTuple):
    rule: str
    location: Location
    label: str
    line: int = 0
    other: str | None = None
    other_line: int = 0
    category: str | None = None


class Cause(NamedTuple):
    """Why a cell is stale."""

    reason: str  # a key of `wording.STALE`
    location: Location | None = None
    label: str | None = None
    other: str | None = None


@dataclass(eq=False)
class Cell:
    id: str
    source: str
    tags: tuple[str, ...] = ()
    effects: Effects = field(default_factory=Effects)
    causes: list[Cause] = field(default_factory=lambda: [Cause("never-run")])
    violations: list[Violation] = field(default_factory=list)
    caveats: list[Caveat] = field(default_factory=list)
    failed: bool = False
    # Its last run saw a value that a top-to-bottom run wouldn't give it, or was rolled back.
    misled: bool = False

    @property
    def diagnostic(self) -> bool:
        return sources.is_diagnostic(self.source, self.tags)


class Cells:
    """The cells in notebook order, with their read and write sets indexed by location."""

    def __init__(self) -> None:
        self._order: list[Cell] = []
        self._by_id: dict[str, Cell] = {}
        self._positions: dict[Cell, int] = {}
        self._readers: defaultdict[Location, set[Cell]] = defaultdict(set)
        self._writers: defaultdict[Location, set[Cell]] = defaultdict(set)

    def __iter__(self) -> Iterator[Cell]:
        return iter(self._order)

    def __contains__(self, cell_id: object) -> bool:
        return cell_id in self._by_id

    def __getitem__(self, cell_id: str) -> Cell:
        return self._by_id[cell_id]

    def position(self, cell: Cell) -> int:
        return self._positions[cell]

    def add(self, cell: Cell, after: str | None) -> None:
        start = 0 if after is None else self._positions[self._by_id[after]] + 1
        self._order.insert(start, cell)
        self._by_id[cell.id] = cell
        self._renumber(start)

    def remove(self, cell: Cell) -> None:
        self.set_effects(cell, Effects())
        start = self._positions.pop(cell)
        del self._order[start], self._by_id[cell.id]
        self._renumber(start)

    def _renumber(self, start: int) -> None:
        for position in range(start, len(self._order)):
            self._positions[self._order[position]] = position

    def set_effects(self, cell: Cell, effects: Effects) -> None:
        for index, old, new in (
            (self._readers, cell.effects.inputs, effects.inputs),
            (self._writers, _written(cell.effects), _written(effects)),
        ):
            for location in old - new:
                index[location].discard(cell)
            for location in new - old:
                index[location].add(cell)
        cell.effects = effects

    def readers(self, written: Location) -> set[Cell]:
        """The cells that a write to this location affects."""
        found: set[Cell] = set()
        for location in (written, *wholes(written)):
            found.update(self._readers.get(location, ()))
        return found

    def writers(self, location: Location) -> set[Cell]:
        return self._writers.get(location) or set()

    def above(self, cell: Cell, others: Iterable[Cell]) -> list[Cell]:
        """Those of `others` above `cell`, nearest first."""
        positions = self._positions
        found = [other for other in others if positions[other] < positions[cell]]
        return sorted(found, key=positions.__getitem__, reverse=True)

    def below(self, cell: Cell, others: Iterable[Cell]) -> list[Cell]:
        """Those of `others` below `cell`, nearest first."""
        positions = self._positions
        found = [other for other in others if positions[other] > positions[cell]]
        return sorted(found, key=positions.__getitem__)

    def writer_above(self, cell: Cell, location: Location) -> Cell | None:
        return next(iter(self.above(cell, self.writers(location))), None)

    def is_exempt(self, cell: Cell) -> bool:
        """A diagnostic cell's reads go unchecked, until another cell uses what it wrote."""
        return cell.diagnostic and not any(
            not reader.diagnostic
            for location in cell.effects.changes
            for reader in self.below(cell, self.readers(location))
        )


def _written(effects: Effects) -> set[Location]:
    return effects.changes | effects.settings_changed.keys()

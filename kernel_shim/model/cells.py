"""Defines a cell as the model knows it, and the index of which cells read and write what."""

from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import repeat
from operator import itemgetter
from typing import Any, NamedTuple

from kernel_shim.model import sources
from kernel_shim.model.effects import Caveat, Effects
from kernel_shim.model.locations import (
    EVERY_FILE,
    FILE_KINDS,
    FRAME_KINDS,
    LISTING,
    Location,
    wholes,
)


class Violation(NamedTuple):
    """One breach of a rule by a cell."""

    rule: str
    location: Location
    label: str
    line: int = 0
    other: str | None = None
    other_line: int = 0
    category: str | None = None
    removes: bool = False  # the write is a deletion
    closes: bool = False  # the mutation closes a connection, a file or a pool


class Cause(NamedTuple):
    """One reason why a cell is stale."""

    reason: str  # a key of `wording.STALE`
    location: Location | None = None
    label: str | None = None
    other: str | None = None


@dataclass(eq=False)
class Cell:
    """A code cell, with the effects of its last run and the verdicts on it."""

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


_Index = dict[Location, frozenset[Cell]]

_NONE: frozenset[Cell] = frozenset()


class Cells:
    """The cells in notebook order, with their read and write sets indexed by location."""

    def __init__(self) -> None:
        self._order: list[Cell] = []
        self._by_id: dict[str, Cell] = {}
        self._positions: dict[Cell, int] = {}
        # Many locations share one set, as all the columns of a frame do.
        self._readers: _Index = {}
        self._writers: _Index = {}
        self._nearest: dict[tuple[Cell, frozenset[Cell]], Cell | None] = {}
        self._ever_read: set[str] = set()  # kinds and owners
        self._last_with_effects = -1  # or further down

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
        self._nearest = {}
        self._last_with_effects += start <= self._last_with_effects
        for position in range(start, len(self._order)):
            self._positions[self._order[position]] = position

    def set_effects(self, cell: Cell, effects: Effects) -> None:
        for run, change in ((cell.effects, frozenset.difference), (effects, frozenset.union)):
            for inputs in (run.reads, run.possible_reads, run.settings_used):
                _reindex(self._readers, cell, inputs, change)
                self._ever_read.update(map(itemgetter(0), inputs), map(itemgetter(1), inputs))
            for written in (run.writes, run.mutations, run.settings_changed):
                _reindex(self._writers, cell, written, change)
        self._last_with_effects = max(self._last_with_effects, self._positions[cell])
        cell.effects, self._nearest = effects, {}

    def has_effects_below(self, cell: Cell) -> bool:
        """Return whether a cell below may have run. In a top-to-bottom run, none has."""
        return self._positions[cell] < self._last_with_effects

    def may_be_read(self, written: Iterable[Location]) -> list[Location]:
        """Return the locations that may have `readers`. This quickly drops most that have none."""
        seen = self._ever_read
        apart = FRAME_KINDS | (
            FILE_KINDS if seen.isdisjoint((EVERY_FILE.owner, LISTING)) else set()
        )
        return [at for at in written if at[0] not in apart or at[1] in seen]

    def readers(self, written: Location) -> set[Cell]:
        """Return the cells that a write to this location affects."""
        found: set[Cell] = set()
        for location in (written, *wholes(written)):
            found.update(self._readers.get(location, ()))
        return found

    def writers(self, location: Location) -> frozenset[Cell]:
        return self._writers.get(location, _NONE)

    def above(self, cell: Cell, others: Iterable[Cell]) -> list[Cell]:
        """Return those of `others` that are above `cell`, nearest first."""
        positions = self._positions
        found = [other for other in others if positions[other] < positions[cell]]
        return sorted(found, key=positions.__getitem__, reverse=True)

    def below(self, cell: Cell, others: Iterable[Cell]) -> list[Cell]:
        """Return those of `others` that are below `cell`, nearest first."""
        positions = self._positions
        found = [other for other in others if positions[other] > positions[cell]]
        return sorted(found, key=positions.__getitem__)

    def writer_above(self, cell: Cell, location: Location) -> Cell | None:
        key = cell, self._writers.get(location, _NONE)
        if key not in self._nearest:
            self._nearest[key] = next(iter(self.above(*key)), None)
        return self._nearest[key]

    def writers_above(self, cell: Cell, locations: Iterable[Location]) -> list[Cell | None]:
        """Return `writer_above` for each location, without running Python code for each."""
        writers = list(map(self._writers.get, locations, repeat(_NONE)))
        nearest = {own: next(iter(self.above(cell, own)), None) for own in set(writers)}
        return list(map(nearest.__getitem__, writers))

    def is_written_above(self, cell: Cell, location: Location) -> bool:
        """Return whether a cell above writes the location, rather than only mutating it."""
        return any(location in c.effects.writes for c in self.above(cell, self.writers(location)))

    def is_exempt(self, cell: Cell) -> bool:
        """
        Return whether the cell's reads go unchecked.

        Those of a diagnostic cell do, until another cell uses what it wrote.
        """
        return cell.diagnostic and not any(
            not reader.diagnostic
            for location in cell.effects.changes
            for reader in self.below(cell, self.readers(location))
        )


def _reindex(
    index: _Index, cell: Cell, locations: Collection[Location], change: Callable[..., Any]
) -> None:
    before = list(map(index.get, locations, repeat(_NONE)))
    after = {cells: change(cells, [cell]) for cells in set(before)}
    index.update(zip(locations, map(after.__getitem__, before), strict=True))

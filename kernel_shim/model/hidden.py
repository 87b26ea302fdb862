"""Models state beyond the paper's: process-wide settings, and the order of a frame's columns."""

import itertools
from collections.abc import Iterator

from kernel_shim.model.cells import Cell, Cells
from kernel_shim.model.effects import Caveat, Effects
from kernel_shim.model.locations import COLUMNS, HAS_COLUMN, Location, parts_of, wholes

HIDDEN_STATE = "hidden-state"
UNTRACKED = "untracked"

_WIDE = 200


class SettingValues:
    """Holds each setting's present value, to compare with the one that it has top to bottom."""

    def __init__(self) -> None:
        self._initial: dict[Location, str] = {}
        self.now: dict[Location, tuple[str, str]] = {}

    def record(self, cell: Cell, run: Effects) -> None:
        for location, change in run.settings_changed.items():
            self._initial.setdefault(location, change.before)
            self.now[location] = (change.after, cell.id)

    def used_by(self, run: Effects) -> Iterator[Location]:
        """Yield the settings that some cell has changed and whose earlier value this run used."""
        for location in self.now:
            if location in run.settings_used or (
                wholes(location)[0] in run.settings_used and location not in run.settings_changed
            ):
                yield location

    def is_as_expected(self, cells: Cells, cell: Cell, location: Location) -> bool:
        setter = cells.writer_above(cell, location)
        if setter is None:
            return self.now[location][0] == self._initial[location]
        return self.now[location][0] == setter.effects.settings_changed[location].after

    def surprises(self, cells: Cells, cell: Cell, run: Effects) -> Iterator[Caveat]:
        for location in self.used_by(run):
            if not self.is_as_expected(cells, cell, location) and not is_unseeded_draw(
                cells, cell, run, location
            ):
                line = run.settings_used.get(location, 0)
                setter = self.now[location][1]
                yield Caveat(HIDDEN_STATE, "left-behind", run.spell(location), line, other=setter)


def is_unseeded_draw(cells: Cells, cell: Cell, run: Effects, location: Location) -> bool:
    """
    Return whether the run draws from a generator that no cell above seeds.

    Such a generator has no value that a fresh run would repeat.
    """
    draws = any(c.reason == "draw" and c.subject == location.part for c in run.caveats)
    return draws and cells.writer_above(cell, location) is None


def misordered_frames(cells: Cells, run: Effects) -> Iterator[str]:
    """Yield the frames whose columns this run saw in another order than the cells add them in."""
    indexes: dict[Cell, dict[Location, int]] = {}
    for frame, labels in run.column_orders.items():
        own = list(parts_of(HAS_COLUMN, frame, labels))
        first = cells.writers(own[0]) if own else frozenset()
        if len(first) == 1 and _is_as_made(own, next(iter(first)).effects):
            continue
        ranks = []
        adders: dict[frozenset[Cell], list[Cell]] = {}
        for location in own:
            if (writers := cells.writers(location)) not in adders:
                adders[writers] = sorted(writers, key=cells.position)
            for adder in adders[writers]:
                if adder not in indexes:
                    indexes[adder] = dict(zip(adder.effects.writes, itertools.count()))
                if (index := indexes[adder].get(location)) is not None:
                    ranks.append((cells.position(adder), index))
                    break
        if ranks != sorted(ranks):
            yield frame


def _is_as_made(columns: list[Location], maker: Effects) -> bool:
    """
    Return whether a wide frame's columns are in the order in which its maker wrote them.

    This is a fast path: False only means that the full comparison is needed.
    """
    written = list(maker.writes) if len(columns) > _WIDE and columns[0] in maker.writes else None
    start = written.index(columns[0]) if written else 0
    return written is not None and written[start : start + len(columns)] == columns


def order_caveat(run: Effects, frame: str) -> Caveat:
    location = Location(COLUMNS, frame)
    return Caveat(HIDDEN_STATE, "column-order", run.spell(location), run.reads.get(location, 0))

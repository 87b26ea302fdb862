"""Plans the fewest reruns that end in the outputs of a fresh top-to-bottom run."""

from collections import defaultdict
from dataclasses import dataclass, field

from kernel_shim.model import hidden, names, sources
from kernel_shim.model.cells import Cell
from kernel_shim.model.locations import (
    FILE_KINDS,
    FRAME_KINDS,
    ROWS,
    SETTING,
    TABLE,
    VARIABLE,
    Location,
    file_of,
    variable,
    wholes,
)
from kernel_shim.model.notebook import Notebook

# No rerun is known to clear these.
_NEED_A_RESTART = frozenset(
    {
        "memoised",
        "outdated-module",
        "outdated-import",
        "kept-type",
        "kept-table",
        "run-order",
        "silent-import",
        "open-figure",
    }
)
_NEW_CODE = ("never-run", "edited", "moved", "restarted")


@dataclass
class RerunPlan:
    cells: list[str] = field(default_factory=list)
    restart: bool = False
    # To remove just before the first of the cells runs: what earlier runs left in its way.
    forget: list[str] = field(default_factory=list)
    undo_files: list[str] = field(default_factory=list)


def plan(notebook: Notebook, *, is_pristine: bool) -> RerunPlan:
    """
    Return the reruns that bring the notebook to the state of a fresh run.

    `is_pristine` means that the kernel has so far run the cells once each, in order.
    """
    planner = _Planner(notebook)
    needs_restart = not is_pristine and any(
        caveat.rule == hidden.UNTRACKED or caveat.reason in _NEED_A_RESTART
        for cell in notebook.cells
        for caveat in cell.caveats
    )
    if needs_restart or not planner.close():
        return from_scratch(notebook)
    ordered = sorted(planner.needed, key=notebook.cells.position)
    leftovers = planner.leftovers[ordered[0]] if ordered else set()
    return RerunPlan(
        [cell.id for cell in ordered],
        forget=sorted(at.owner for at in leftovers if at.kind == VARIABLE),
        undo_files=sorted({at.owner for at in leftovers if at.kind in FILE_KINDS}),
    )


def without_orphans(notebook: Notebook) -> RerunPlan:
    """Return a plan that undoes the files which earlier runs left, and no cell writes now."""
    cells = notebook.cells
    tables = [at for at in notebook.last_writer if at.kind == TABLE and file_of(at)]
    # A database's connection may have outlived its cell, and only a restart closes it.
    if {at.owner for at in tables} - {at.owner for at in tables if cells.writers(at)}:
        return from_scratch(notebook)
    files = (at for at in notebook.last_writer if at.kind in FILE_KINDS)
    return RerunPlan(undo_files=sorted({at.owner for at in files if not cells.writers(at)}))


def from_scratch(notebook: Notebook) -> RerunPlan:
    cells = [cell.id for cell in notebook.cells if cell.causes or not sources.is_blank(cell.source)]
    files = sorted({at.owner for at in notebook.last_writer if file_of(at)})
    return RerunPlan(cells, restart=True, undo_files=files)


class _Planner:
    def __init__(self, notebook: Notebook) -> None:
        self._notebook, self._cells = notebook, notebook.cells
        self.needed: set[Cell] = set()
        self.leftovers: defaultdict[Cell, set[Location]] = defaultdict(set)
        self._pending = [cell for cell in self._cells if cell.causes or cell.failed or cell.misled]
        self._parts: defaultdict[Location, list[Location]] = defaultdict(list)
        for location in notebook.last_writer:
            for whole in wholes(location):
                self._parts[whole].append(location)

    def close(self) -> bool:
        """Add every cell that the pending ones need. Return False if only a restart will do."""
        while self._pending:
            cell = self._pending.pop()
            if cell not in self.needed:
                self.needed.add(cell)
                self._add_followers(cell)
                self._add_sources(cell)
                is_in_a_table = any(at.kind == TABLE for at in self.leftovers[cell])
                if is_in_a_table or not self._add_setters(cell):
                    return False
        return True

    def _add_followers(self, cell: Cell) -> None:
        """
        Add the cells that use or overwrite what this one writes, since its rerun makes them stale.
        """
        is_same_code = not any(cause.reason in _NEW_CODE for cause in cell.causes)
        for location in cell.effects.changes:
            if not (is_same_code and location in cell.effects.imports):
                users = self._cells.readers(location) | self._cells.writers(location)
                self._pending += self._cells.below(cell, users)

    def _add_sources(self, cell: Cell) -> None:
        """
        Add the cells that must run for this one to read the values that it reads top to bottom.
        """
        for frame in hidden.misordered_frames(self._cells, cell.effects):
            self._add_maker(cell, frame)
        for location in self._inputs(cell):
            if location.kind == SETTING or self._notebook.holds_expected(cell, location):
                continue
            writer = self._cells.writer_above(cell, location)
            if writer is not None:
                self._pending.append(writer)
            elif location.kind in FRAME_KINDS:
                self._add_maker(cell, location.owner)
            else:
                self.leftovers[cell].add(location)

    def _add_maker(self, cell: Cell, frame: str) -> None:
        rows = Location(ROWS, frame)
        writers = self._cells.above(cell, self._cells.writers(rows))
        self._pending += [writer for writer in writers if rows in writer.effects.writes]

    def _add_setters(self, cell: Cell) -> bool:
        settings = self._notebook.settings
        for location in settings.used_by(cell.effects):
            if not settings.is_as_expected(self._cells, cell, location):
                setter = self._cells.writer_above(cell, location)
                if setter is not None:
                    self._pending.append(setter)
                elif not hidden.is_unseeded_draw(self._cells, cell, cell.effects, location):
                    return False
        return True

    def _inputs(self, cell: Cell) -> set[Location]:
        found = cell.effects.inputs | cell.effects.mutations.keys()
        if any(cause.reason in _NEW_CODE for cause in cell.causes):
            # This code hasn't run yet. A wrong prediction costs a rerun, no more.
            found = set(map(variable, names.analyse(cell.source).reads))
        return found.union(*(self._parts.get(location, ()) for location in found))

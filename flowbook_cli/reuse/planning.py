"""Which cells a change reaches, and which those need."""

import difflib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from flowbook_cli.inputs.notebooks import SavedCell
from flowbook_cli.reuse import prediction
from flowbook_cli.reuse.records import RecordedCell
from flowbook_cli.session.runs import CellRun
from kernel_shim.model import names
from kernel_shim.model.effects import Effects
from kernel_shim.model.locations import (
    EVERY_RUN,
    FILE,
    LAST_RESULT,
    SETTING,
    VARIABLE,
    Location,
    file_of,
    wholes,
)

Suppliers = dict[Location, tuple[int, ...]]  # the positions of the cells that give each its value


@dataclass(eq=False)
class PlanEntry:
    """A cell of the notebook, with its recorded run and what the plan knows of it."""

    cell: SavedCell
    recorded: RecordedCell | None = None  # with the same code
    former: RecordedCell | None = None  # the same, or else what it was edited from
    is_changed: bool = True  # its code or an input
    must_run: bool = False
    has_left_its_files: bool = False  # they are there, as any run of it would make them
    differing: set[Location] = field(default_factory=set)  # it gave these another value
    seen: CellRun | None = None  # in this command, in any kernel
    effects: Effects = field(default_factory=Effects)  # as seen, recorded or predicted


def align(
    cells: list[SavedCell], options_keys: list[str], recorded: list[RecordedCell]
) -> list[PlanEntry]:
    entries = list(map(PlanEntry, cells))
    then = [(cell.source, cell.options_key) for cell in recorded]
    now = list(zip((cell.source for cell in cells), options_keys, strict=True))
    for verb, a, b, c, d in difflib.SequenceMatcher(None, then, now, autojunk=False).get_opcodes():
        for old, entry in zip(recorded[a:b], entries[c:d], strict=False):
            entry.former = old
            if verb == "equal":
                entry.recorded, entry.is_changed, entry.effects = old, False, old.run.reply.effects
    then_loaded = dict(zip(recorded, _imported_above(c.source for c in recorded), strict=True))
    for entry, loaded in zip(entries, _imported_above(c.source for c in cells), strict=True):
        # An import also loads modules that it doesn't name, on which any cell below may rely.
        entry.is_changed |= entry.recorded is not None and not then_loaded[entry.recorded] <= loaded
    for position, entry in enumerate(entries):
        if entry.recorded is None:
            above = [(one.cell.source, one.effects) for one in entries[:position]]
            entry.effects = prediction.effects_of(entry.cell.source, entry.former, above)
    return entries


def _imported_above(codes: Iterable[str]) -> Iterator[frozenset[str]]:
    found = frozenset[str]()
    for source in codes:
        yield found
        found |= names.analyse(source).imported


def suppliers(runs: Iterable[Effects]) -> Iterator[Suppliers]:
    """For each cell in turn. Writing to a frame, a file or a table builds on what is there."""
    current: Suppliers = {}
    for position, effects in enumerate(runs):
        used = effects.inputs | effects.mutations.keys() | effects.possible_mutations.keys()
        used.update(at for at in effects.writes if at.kind != VARIABLE)
        yield {at: current[at] for at in used & current.keys()}
        changes = (
            effects.changes | effects.settings_changed.keys() | effects.possible_mutations.keys()
        )
        changes |= effects.filled
        for location in {EVERY_RUN, *changes, *(whole for at in changes for whole in wholes(at))}:
            is_anew = location in effects.writes or location == LAST_RESULT
            current[location] = (position,) if is_anew else (*current.get(location, ()), position)


class Planner:
    def __init__(self, entries: list[PlanEntry], recorded: list[RecordedCell]) -> None:
        self._entries = entries
        self.wants_all = False
        self.reached: set[PlanEntry] = set()
        positions = {
            entry.recorded: position for position, entry in enumerate(entries) if entry.recorded
        }
        found = suppliers(cell.run.reply.effects for cell in recorded)
        self._as_recorded = {
            cell: {
                at: tuple(positions.get(recorded[n], -1) for n in given)
                for at, given in own.items()
            }
            for cell, own in zip(recorded, found, strict=True)
        }

    def plan(self) -> set[PlanEntry]:
        """The cells to run whole."""
        entries = self._entries
        given = list(suppliers(entry.effects for entry in entries))
        self.reached = set()
        for entry, own in zip(entries, given, strict=True):
            if entry.is_changed or self._is_reached(entry, own):
                self.reached.add(entry)
        if self.wants_all:
            return set(entries)
        wanted = self.reached | {entry for entry in entries if entry.must_run}
        while more := self._needed(wanted, given) - wanted:
            wanted |= more
        return wanted

    def _is_reached(self, entry: PlanEntry, given: Suppliers) -> bool:
        assert entry.recorded is not None
        if given != self._as_recorded[entry.recorded]:
            return True
        for location, positions in given.items():
            for other in map(self._entries.__getitem__, positions):
                differs = other.differing and any(
                    location in (at, *wholes(at)) for at in other.differing
                )
                if differs or (other in self.reached and not self._imports_alike(other, location)):
                    return True
        return False

    @staticmethod
    def _imports_alike(entry: PlanEntry, location: Location) -> bool:
        """A cell that is only reached, and not changed itself, imports what it did."""
        effects = entry.effects
        return not entry.is_changed and (
            location in effects.imports or location in effects.set_by_imports
        )

    def _needed(self, wanted: set[PlanEntry], given: list[Suppliers]) -> set[PlanEntry]:
        entries, found = self._entries, set[PlanEntry]()
        last = max(
            (position for position, entry in enumerate(entries) if entry in wanted), default=-1
        )
        rewritten: set[str | None] = set()
        for position, entry in enumerate(entries):
            files = set(map(file_of, entry.effects.changes)) - {None}
            # A later change to a file must be made again, or the file would be left as it was before.
            if (position < last and _is_set_up(entry.effects)) or files & rewritten:
                found.add(entry)
            if entry not in wanted and entry not in found:
                continue
            rewritten |= files
            for location, positions in given[position].items():
                others = map(entries.__getitem__, positions)
                if not self._is_on_disk(location, positions):
                    found.update(other for other in others if not _imports_do_for(other, location))
            # Only a cell that has run can show that it holds an alias of what is changed.
            if entry in self.reached and _may_have_aliases(entry):
                found.update(entries[:position])
        return found

    def _is_on_disk(self, location: Location, positions: tuple[int, ...]) -> bool:
        """As a checkpoint is, which one cell writes and others load."""
        writer, path = self._entries[positions[0]], file_of(location)
        if location.kind != FILE or not writer.has_left_its_files or writer in self.reached:
            return False
        others = (entry.effects.changes for entry in self._entries if entry is not writer)
        return all(file_of(at) != path for changes in others for at in changes)


def _is_set_up(effects: Effects) -> bool:
    settings = effects.settings_changed.keys() - effects.set_by_imports - {LAST_RESULT}
    return bool(settings or effects.possible_mutations or effects.caveats)


def _imports_do_for(entry: PlanEntry, location: Location) -> bool:
    effects = entry.effects
    if location.kind == SETTING:
        own = (at for at in effects.settings_changed if location in (at, *wholes(at)))
        return (
            all(at in effects.set_by_imports for at in own)
            and location not in effects.possible_mutations
        )
    return location in effects.imports and _is_imported_at_top(entry.cell.source, location.owner)


def _is_imported_at_top(source: str, name: str) -> bool:
    """Tell whether running only the cell's top-level imports binds the name."""
    whole = names.analyse(source)
    at_top = names.analyse(whole.top_level_imports).imports
    return name in at_top or ("*" in at_top and name not in whole.imports)


def _may_have_aliases(entry: PlanEntry) -> bool:
    run = entry.seen or (entry.former and entry.former.run)
    return bool(run and run.reply.may_have_aliases)

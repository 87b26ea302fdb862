"""
Changes that are not certain: to a library's private state, a cache, or behind an opaque handle.

None is a violation. While cells run once each from the top, every value has been through just what
it goes through in a fresh run. So each such use leaves a mark on its location, and a cell is warned
when it meets a mark that a fresh run would not have left there by then.
"""

from collections.abc import Iterator
from typing import NamedTuple

from kernel_shim.model import sources
from kernel_shim.model.cells import Cell, Cells
from kernel_shim.model.effects import Caveat, Effects, PossibleMutation
from kernel_shim.model.hidden import UNTRACKED
from kernel_shim.model.locations import SETTING, Location


class _Use(NamedTuple):
    cell: str
    meaning: str


class _Mark(NamedTuple):
    is_command: bool
    is_repeated: bool


class UncertainChanges:
    def __init__(self) -> None:
        self._marks: dict[Location, dict[_Use, _Mark]] = {}
        self._results: dict[str, dict[str, str]] = {}  # by cell

    def record(self, cells: Cells, cell: Cell, run: Effects, *, is_repeat: bool) -> list[Caveat]:
        """`is_repeat`: the cell has run before, and nothing that it is known to read has changed."""
        own = _Use(cell.id, "")
        if run.possible_mutations or self._marks:
            own = _Use(cell.id, sources.meaning(cell.source))
        # The first result stays the one to compare with.
        first = self._results[cell.id] = run.results | (
            self._results.get(cell.id, {}) if is_repeat else {}
        )
        varying = [name for name, now in run.results.items() if first[name] != now]
        is_alike = run.other_results is not None and run.other_results == cell.effects.other_results
        is_vouched_for = is_repeat and not varying and is_alike
        for location, doubt in run.possible_mutations.items():
            if own in self._marks.get(location, ()) and _adds_up(doubt, is_vouched_for):
                self._marks[location][own] = _Mark(doubt.is_command, is_repeated=True)
        caveats = []
        for location, line in (run.mutations | run.reads).items() if self._marks else ():
            for use, mark in self._marks.get(location, {}).items():
                if (
                    is_repeat
                    and not varying
                    and _is_harmless_again(use == own, mark, is_vouched_for)
                ):
                    continue
                if mark.is_repeated or not _stands_above(cells, cell, use):
                    reason = "own-doubt" if use.cell == cell.id else "doubt"
                    caveats.append(
                        Caveat(UNTRACKED, reason, run.spell(location), line, "", use.cell)
                    )
                    break
        if varying and not caveats:
            caveats.append(Caveat(UNTRACKED, "varies" if varying[0] else "shows-other", varying[0]))
        self._leave_marks(own, run)
        return caveats

    def _leave_marks(self, own: _Use, run: Effects) -> None:
        for location in run.writes.keys() - run.reimports - run.reads.keys() if self._marks else ():
            self._marks.pop(location, None)
        for location, doubt in run.possible_mutations.items():
            if location.kind != SETTING:
                self._marks.setdefault(location, {}).setdefault(own, _Mark(doubt.is_command, False))


def _adds_up(doubt: PossibleMutation, is_vouched_for: bool) -> bool:
    """Whether a second run may have changed it further."""
    return doubt.is_seen or doubt.is_command or not is_vouched_for


def _is_harmless_again(is_own: bool, mark: _Mark, is_vouched_for: bool) -> bool:
    """For a cell that gives what it gave before, as far as that can be compared."""
    if is_own:
        return not mark.is_repeated or (is_vouched_for and not mark.is_command)
    return is_vouched_for or not mark.is_command


def _stands_above(cells: Cells, cell: Cell, use: _Use) -> bool:
    if use.cell not in cells or not cells.above(cell, [cells[use.cell]]):
        return False
    return sources.meaning(cells[use.cell].source) == use.meaning


def unsettled(
    cells: Cells, cell: Cell, old: Effects, new: Effects
) -> Iterator[tuple[Cell, Caveat]]:
    """The cells below that ran after another version of this one, or before there was any."""
    for location in sorted(old.possible_mutations.keys() | new.possible_mutations.keys()):
        for other in cells.below(cell, cells.readers(location)):
            if location in other.effects.reads and not other.causes:
                line, label = other.effects.reads[location], other.effects.spell(location)
                yield other, Caveat(UNTRACKED, "doubt-above", label, line, "", cell.id)

"""
Tracks possible mutations: to a library's private state, a cache, or behind an opaque handle.

None is a violation. While cells run once each from the top, every value has been through just what
it goes through in a fresh run. So each use that may mutate a location is recorded, and a cell is
warned when it reads a location with a use that a fresh run would not have made by then.
"""

from collections.abc import Iterator
from typing import NamedTuple

from kernel_shim.model import sources
from kernel_shim.model.cells import Cell, Cells
from kernel_shim.model.effects import Caveat, Effects, PossibleMutation
from kernel_shim.model.hidden import UNTRACKED
from kernel_shim.model.locations import EVERY_FILE, SETTING, Location, wholes


class _Use(NamedTuple):
    cell: str
    meaning: str


class _UseRecord(NamedTuple):
    is_command: bool
    is_repeated: bool
    is_seen: bool


class UncertainChanges:
    def __init__(self) -> None:
        self._uses: dict[Location, dict[_Use, _UseRecord]] = {}
        self._results: dict[str, dict[str, str]] = {}  # by cell

    def record(self, cells: Cells, cell: Cell, run: Effects, *, is_repeat: bool) -> list[Caveat]:
        """
        Record the run's possible mutations, and return warnings about those that affect it.

        `is_repeat` means that the cell has run before, and nothing that it is known to read has
        changed.
        """
        own = _Use(cell.id, "")
        if run.possible_mutations or self._uses:
            own = _Use(cell.id, sources.meaning(cell.source))
        # The first result stays the one to compare with.
        earlier = self._results.get(cell.id, {}) if is_repeat else {}
        first = self._results[cell.id] = run.results | earlier
        is_compared = bool(run.results and earlier)
        varying = [name for name, now in run.results.items() if first[name] != now]
        is_alike = run.other_results is not None and run.other_results == cell.effects.other_results
        is_confirmed = is_repeat and not varying and is_alike
        for location, mutation in run.possible_mutations.items():
            if own in self._uses.get(location, ()) and _may_accumulate(mutation, is_confirmed):
                self._uses[location][own] = _UseRecord(mutation.is_command, True, mutation.is_seen)
        caveats = []
        for location, line in (run.mutations | run.reads).items() if self._uses else ():
            for use, record in self._uses.get(location, {}).items():
                if (
                    is_repeat
                    and not varying
                    and _is_harmless_again(use == own, record, is_confirmed, is_compared)
                ):
                    continue
                if record.is_repeated or not _is_unchanged_above(cells, cell, use):
                    reason = _reason_for(cells, cell, use)
                    caveats.append(
                        Caveat(UNTRACKED, reason, run.spell(location), line, "", use.cell)
                    )
                    break
        if varying and not caveats:
            caveats.append(Caveat(UNTRACKED, "varies" if varying[0] else "shows-other", varying[0]))
        self._record_uses(own, run)
        return caveats

    def _record_uses(self, own: _Use, run: Effects) -> None:
        for location in run.writes.keys() - run.reimports - run.reads.keys() if self._uses else ():
            self._uses.pop(location, None)
        for location, mutation in run.possible_mutations.items():
            if location.kind != SETTING:
                self._uses.setdefault(location, {}).setdefault(
                    own, _UseRecord(mutation.is_command, False, mutation.is_seen)
                )


def _may_accumulate(mutation: PossibleMutation, is_confirmed: bool) -> bool:
    """Return whether a second run may have changed the value further."""
    return mutation.is_seen or mutation.is_command or not is_confirmed


def _is_harmless_again(
    is_own: bool, record: _UseRecord, is_confirmed: bool, is_compared: bool
) -> bool:
    """
    Return whether a recorded use needs no warning, for a rerun none of whose results differed.

    That says nothing if they were not compared, as when the library has read a clock.
    """
    if is_own:
        return not record.is_repeated or (is_confirmed and not record.is_command)
    return is_confirmed or (not record.is_command and (is_compared or not record.is_seen))


def _reason_for(cells: Cells, cell: Cell, use: _Use) -> str:
    """Return the key of the message that says how this use departs from a fresh run."""
    if use.cell == cell.id:
        return "own-uncertain-change"
    if use.cell not in cells:
        return "deleted-uncertain-change"
    is_in_place = _is_unchanged_above(cells, cell, use)
    return "repeated-uncertain-change" if is_in_place else "uncertain-change"


def _is_unchanged_above(cells: Cells, cell: Cell, use: _Use) -> bool:
    if use.cell not in cells or not cells.above(cell, [cells[use.cell]]):
        return False
    return sources.meaning(cells[use.cell].source) == use.meaning


def unsettled(
    cells: Cells, cell: Cell, old: Effects, new: Effects
) -> Iterator[tuple[Cell, Caveat]]:
    """
    Yield a warning for each cell below that read what this cell may mutate.

    Those cells ran after another version of this one, or before there was any.
    """
    for location in sorted(old.possible_mutations.keys() | new.possible_mutations.keys()):
        for other in cells.below(cell, cells.readers(location)):
            if location in other.effects.reads and not other.causes:
                line, label = other.effects.reads[location], other.effects.spell(location)
                yield other, Caveat(UNTRACKED, "uncertain-change-above", label, line, "", cell.id)


def files_from_below(
    cells: Cells, cell: Cell, run: Effects, last_writer: dict[Location, str], *, is_repeat: bool
) -> Iterator[Caveat]:
    """
    Yield a warning for each file that a cell below wrote, and that this run may have read unobserved.

    Most such files are the notebook's results, which nothing reads. So it takes a second sign: a
    cell above wrote the file too, or this cell was rerun unchanged and ended differently.
    """
    if EVERY_FILE not in run.possible_reads or not cells.has_effects_below(cell):
        return
    old = cell.effects
    differs = is_repeat and (run.results, run.other_results) != (old.results, old.other_results)
    below = {other.id for other in cells.below(cell, cells)}
    observed = run.reads.keys() | run.changes
    for location, writer in last_writer.items():
        if writer not in below or location in observed or EVERY_FILE not in wholes(location):
            continue
        if differs or cells.writer_above(cell, location):
            yield Caveat(UNTRACKED, "file-from-below", run.spell(location), 0, "", writer)

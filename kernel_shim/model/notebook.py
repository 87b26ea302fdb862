"""Keeps the state of a notebook under edits and runs."""

from dataclasses import replace
from itertools import compress, repeat
from operator import ne

from kernel_shim.model import hidden, rules, sources, staleness, uncertainty
from kernel_shim.model.categories import categorise
from kernel_shim.model.cells import Cause, Cell, Cells, Violation
from kernel_shim.model.effects import Caveat, Effects
from kernel_shim.model.locations import (
    COLUMN,
    HAS_COLUMN,
    ROWS,
    Location,
    file_of,
    implied_by,
    outlives_kernel,
    variable,
)
from kernel_shim.model.operations import Delete, Edit, Insert, Move, Restart

CLEAN, STALE, VIOLATION, ERROR, DIAGNOSTIC = "clean", "stale", "violation", "error", "diagnostic"

_WRITE_RULES = (rules.WRITE_BELOW_READ, rules.INVALID_MUTATION)


class Notebook:
    def __init__(self) -> None:
        self.cells = Cells()
        self.settings = hidden.SettingValues()
        self._uncertain_changes = uncertainty.UncertainChanges()
        self.last_writer: dict[Location, str] = {}  # whose value each location holds now

    def apply(self, operation: Insert | Edit | Move | Delete | Restart) -> list[Cell]:
        """Carry out anything but a run. Returns the cells that it makes stale."""
        match operation:
            case Insert(cell_id, after, source, tags):
                cell = Cell(cell_id, source, tags)
                if sources.is_blank(source):
                    cell.causes = []
                self.cells.add(cell, after)
                return [cell] if cell.causes else []
            case Edit(cell_id, source, new_tags):
                return self._edit(self.cells[cell_id], source, new_tags)
            case Delete(cell_id):
                return self._delete(self.cells[cell_id])
            case Move(cell_id, after):
                return self._move(self.cells[cell_id], after)
            case Restart():
                return self._restart()

    def forget(self, names: list[str], files: list[str]) -> None:
        """
        Note that these variables were removed from the kernel, and these files put back as they
        were. Each cell that writes one of the files must then run again.
        """
        for name in names:
            self.last_writer.pop(variable(name), None)
        for location in [at for at in self.last_writer if file_of(at) in files] if files else ():
            del self.last_writer[location]
            for cell in self.cells.writers(location):
                cell.misled = True

    def judge(self, cell_id: str, run: Effects) -> list[Violation]:
        """Return the violations of this run, without changing the model."""
        cell = self.cells[cell_id]
        found = rules.check(self.cells, cell, run, self.last_writer)
        reported = {(v.rule, v.location, v.other) for v in found}
        return [
            violation._replace(
                category=categorise(self.cells, cell, run, violation),
                removes=violation.location in run.removed and _concerns_a_write(violation),
            )
            for violation in found
            if not _is_implied(violation, reported) and not self._is_parameter(cell, violation)
        ]

    def must_roll_back(self, cell_id: str, run: Effects) -> bool:
        violations = self.judge(cell_id, run)
        if self.cells[cell_id].diagnostic:
            violations = [v for v in violations if _concerns_a_write(v)]
        return run.failed or bool(violations)

    def record_run(self, cell_id: str, run: Effects, *, rolled_back: bool = False) -> list[Cell]:
        """Update the model with a run, and return the other cells that it makes stale."""
        cell = self.cells[cell_id]
        is_repeat = not (cell.causes or cell.failed or cell.misled)
        cell.violations = self.judge(cell_id, run)
        cell.failed, cell.causes = run.failed, []
        if rolled_back:
            cell.caveats = [caveat for caveat in run.caveats if caveat.rule == hidden.UNTRACKED]
            cell.misled = True
            return self._record_unrestored(cell, run)
        surprises = list(self.settings.surprises(self.cells, cell, run))
        cell.misled = self._is_misled(cell, [*run.reads, *run.mutations])
        old = cell.effects
        is_explained = (
            cell.misled or surprises or cell.violations or (is_repeat and self._is_overtaken(cell))
        )
        uncertain = self._uncertain_changes.record(
            self.cells, cell, run, is_repeat=is_repeat and not is_explained
        )
        uncertain += uncertainty.files_from_below(
            self.cells, cell, run, self.last_writer, is_repeat=is_repeat
        )
        # A full cache shows no change, but this cell is what fills it.
        if is_repeat and old.possible_mutations:
            run = replace(run, possible_mutations=old.possible_mutations | run.possible_mutations)
        self.cells.set_effects(cell, run)
        self.settings.record(cell, run)
        self.last_writer.update(zip(run.changes, repeat(cell_id)))
        surprises += [
            hidden.order_caveat(run, f) for f in hidden.misordered_frames(self.cells, run)
        ]
        # One that only varies stays a repeat, so that each later run is set against its first.
        cell.misled = cell.misled or bool(surprises) or any(caveat.other for caveat in uncertain)
        reported = {caveat.subject for caveat in run.caveats}
        reported |= {violation.label for violation in cell.violations}
        cell.caveats = run.caveats + [c for c in surprises + uncertain if c.subject not in reported]
        stale = self._spread(cell, old, run)
        if not is_repeat:
            self._unsettle(cell, old, run)
        return stale

    def _is_misled(self, cell: Cell, used: list[Location]) -> bool:
        holders, above = map(self.last_writer.get, used), self.cells.writers_above(cell, used)
        ids = {writer: writer and writer.id for writer in set(above)}
        mismatched = compress(used, map(ne, holders, map(ids.__getitem__, above)))
        return not all(self.holds_expected(cell, location) for location in mismatched)

    def _is_overtaken(self, cell: Cell) -> bool:
        """Return whether a cell below has changed anything that this cell may read."""
        below = {other.id for other in self.cells.below(cell, self.cells)}
        changed = (at for at, writer in self.last_writer.items() if writer in below)
        return any(cell in self.cells.readers(location) for location in changed)

    def _unsettle(self, cell: Cell, old: Effects, new: Effects) -> None:
        for other, caveat in uncertainty.unsettled(self.cells, cell, old, new):
            if all(caveat.subject != reported.subject for reported in other.caveats):
                other.caveats, other.misled = [*other.caveats, caveat], True

    def _record_unrestored(self, cell: Cell, run: Effects) -> list[Cell]:
        """
        Count the changes that a rollback couldn't undo as mutations. The cell's old sets stay.
        """
        if not run.not_restored:
            return []
        old = cell.effects
        mutations = old.mutations | dict.fromkeys(run.not_restored, 0)
        names = old.frame_names | run.frame_names
        self.cells.set_effects(cell, replace(old, mutations=mutations, frame_names=names))
        self.last_writer.update(dict.fromkeys(run.not_restored, cell.id))
        return self._spread(cell, old, cell.effects)

    def holds_expected(self, cell: Cell, location: Location) -> bool:
        """Return whether the location's value comes from the cell that gives it top to bottom."""
        writer = self.cells.writer_above(cell, location)
        holder = self.last_writer.get(location)
        if holder == (writer.id if writer else None):
            return True
        return holder in self.cells and rules.bound_above(
            self.cells, cell, location, self.cells[str(holder)].effects
        )

    def violations(self, cell: Cell) -> list[Violation]:
        if cell.violations and self.cells.is_exempt(cell):
            return [v for v in cell.violations if _concerns_a_write(v)]
        return cell.violations

    def causes(self, cell: Cell) -> list[Cause]:
        if cell.causes and self.cells.is_exempt(cell):
            return [cause for cause in cell.causes if cause.location is None]
        return cell.causes

    def caveats(self, cell: Cell) -> list[Caveat]:
        return [] if cell.caveats and self.cells.is_exempt(cell) else cell.caveats

    def status(self, cell: Cell) -> str:
        if self.violations(cell):
            return VIOLATION
        if cell.failed:
            return ERROR
        if self.causes(cell):
            return STALE
        return DIAGNOSTIC if cell.diagnostic else CLEAN

    def _edit(self, cell: Cell, source: str, tags: tuple[str, ...] | None) -> list[Cell]:
        before = (sources.meaning(cell.source), cell.diagnostic)
        cell.source, cell.tags = source, cell.tags if tags is None else tags
        if before == (sources.meaning(source), cell.diagnostic):
            return []
        never_run = any(cause.reason == "never-run" for cause in cell.causes)
        _reset(cell, "never-run" if never_run else "edited")
        return [cell]

    def _delete(self, cell: Cell) -> list[Cell]:
        old = cell.effects
        self.cells.set_effects(cell, Effects())
        stale = self._spread(cell, old, cell.effects)
        self._unsettle(cell, old, cell.effects)
        self.cells.remove(cell)
        return stale

    def _move(self, cell: Cell, after: str | None) -> list[Cell]:
        stale = self._delete(cell)
        self.cells.add(cell, after)
        if sources.is_blank(cell.source) and not cell.causes:
            return stale
        _reset(cell, "moved")
        return [*stale, cell]

    def _restart(self) -> list[Cell]:
        self.settings, self._uncertain_changes = (
            hidden.SettingValues(),
            uncertainty.UncertainChanges(),
        )
        self.last_writer = {at: by for at, by in self.last_writer.items() if outlives_kernel(at)}
        stale = [cell for cell in self.cells if cell.causes or not sources.is_blank(cell.source)]
        for cell in stale:
            self.cells.set_effects(cell, Effects())
            _reset(cell, "restarted")
        return stale

    def _spread(self, cell: Cell, old: Effects, new: Effects) -> list[Cell]:
        found = staleness.affected(self.cells, cell, old, new)
        for other in self._released(cell, old):
            found.setdefault(other, [Cause("unblocked", other=cell.id)])
        for other, causes in found.items():
            labels = {cause.label for cause in causes}
            other.causes = [
                c for c in other.causes if c.label not in labels or not c.label
            ] + causes
            other.violations = [v for v in other.violations if v.rule not in rules.ORDER_RULES]
            other.failed = False
        return sorted(found, key=self.cells.position)

    def _released(self, cell: Cell, old: Effects) -> list[Cell]:
        """Drop the violations that rested on an access which `cell` no longer makes."""
        if not old.reads and not old.changes:
            return []
        released = []
        for other in self.cells:
            kept = [v for v in other.violations if v.other != cell.id or _still_holds(v, cell)]
            if len(kept) < len(other.violations):
                other.violations = kept
                released.append(other)
        return released

    def _is_parameter(self, cell: Cell, violation: Violation) -> bool:
        """Return whether the violation is only papermill's injected cell rebinding a parameter."""
        return "injected-parameters" in cell.tags and any(
            "parameters" in writer.tags for writer in self.cells.writers(violation.location)
        )


def _reset(cell: Cell, reason: str) -> None:
    cell.causes, cell.violations, cell.caveats, cell.failed = [Cause(reason)], [], [], False


def _concerns_a_write(violation: Violation) -> bool:
    return violation.rule in _WRITE_RULES or violation.rule == rules.READ_AND_WRITE


def _still_holds(violation: Violation, other: Cell) -> bool:
    if violation.rule == rules.WRITE_BELOW_READ:
        return rules.line_of_read(other, violation.location) is not None
    return violation.rule != rules.READ_FROM_BELOW or violation.location in other.effects.changes


def _is_implied(violation: Violation, reported: set[tuple[str, Location, str | None]]) -> bool:
    """
    Return whether another violation covers this one, as a change to the rows does for a column.
    """
    rule, location = violation.rule, violation.location
    if rule == rules.INVALID_MUTATION and location.kind in (COLUMN, HAS_COLUMN):
        rows = Location(ROWS, location.owner)
        if any(told_rule == rule and at == rows for told_rule, at, _ in reported):
            return True
    return (rule, implied_by(location), violation.other) in reported

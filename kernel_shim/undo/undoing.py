"""Undoes a journal's steps, last first. The steps of one statement go back together or not at all."""

import contextlib
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from kernel_shim.undo import (
    archive,
    databases,
    disk,
    groups,
    locks,
    metadata,
    observed,
    retention,
    watching,
)
from kernel_shim.undo.archive import Archiver
from kernel_shim.undo.journal import Journal
from kernel_shim.undo.metadata import ABSENT, FILE, FOLDER, NOTHING, SPECIAL
from kernel_shim.undo.obstacles import Obstacles, Refused
from kernel_shim.undo.records import DOUBTFUL, OWN, UNPROVEN, Step
from kernel_shim.undo.store import KEPT, MADE, Store, Version

_WHY = {OWN: "written by a notebook, and undone", DOUBTFUL: retention.UNDONE_IN_DOUBT}


class Remainder(NamedTuple):
    """A path that is not back as it was."""

    scope: str
    reason: str
    is_kept: bool  # the store has the earlier version
    is_lost: bool  # there was an earlier version, and no copy of it
    event: str = "changed"  # or "appeared", "disappeared" or "moved"


@dataclass
class Outcome:
    """What the user is to be told of, by path."""

    doubted: dict[str, str] = field(default_factory=dict)  # undone and kept, with the step's scope
    unproven: dict[str, Remainder] = field(default_factory=dict)  # left, as perhaps another's
    failed: dict[str, Remainder] = field(default_factory=dict)  # left, though the notebook's


def undo(
    store: Store,
    journal: Journal,
    scope: str,
    wanted: Callable[[str], bool] = lambda path: True,
    *,
    is_last_try: bool = True,
) -> Outcome:
    """Undo the steps of the scope. On the last try, an original that isn't back goes to the store."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):  # on a full disk there is still much that can be done
            stack.enter_context(locks.exclusive(os.path.join(store.folder, "undoing")))
        stack.enter_context(journal.locked())
        watching.end(journal, scope, has_ended=True, is_thorough=True)
        steps = [step for step in journal.in_scope(scope) if any(map(wanted, step.ends))]
        if not steps:
            return Outcome()
        contested = stack.enter_context(_unnoticed_by_watches(store, journal, steps))
        return _Undoing(store, journal, steps, contested, is_last_try).run()


@contextlib.contextmanager
def _unnoticed_by_watches(store: Store, journal: Journal, steps: list[Step]) -> Iterator[set[str]]:
    """
    Keep every running command from taking what is put back in the block for a change of its own.
    Yield the paths that another command is writing.
    """
    ends = {end for step in steps if step.grade != UNPROVEN for end in step.ends}
    contested: set[str] = set()
    with contextlib.ExitStack() as stack:
        others = [j for j in Journal.all_in(store) if j.folder != journal.folder and j.has_owner]
        for other in (journal, *others):
            with contextlib.suppress(FileNotFoundError, ValueError):  # it has just ended
                stack.enter_context(other.locked())
                watched = set(filter(other.is_watched, ends))
                for scope in list(other.watches)[:1] if watched else ():
                    watching.catch_up(other, scope, watched, is_deep=True)
                stack.callback(_note_present_state, other, watched)
                if other is not journal:
                    contested |= ends & {step.path for step in other.unsealed.values()}
        yield contested


def _note_present_state(journal: Journal, paths: set[str]) -> None:
    tops = [p for p in paths if paths.isdisjoint(metadata.lineage(os.path.dirname(p)))]
    with contextlib.suppress(OSError):  # then a later comparison leaves the paths, and says so
        journal.note_present_state(tops)


class _Undoing:
    def __init__(
        self,
        store: Store,
        journal: Journal,
        steps: list[Step],
        contested: set[str],
        is_last_try: bool,
    ) -> None:
        self._store, self._journal, self._is_last_try = store, journal, is_last_try
        self._inside = groups.inside_new_folders(steps)
        carried = {inner.number for found in self._inside.values() for inner in found}
        self._steps = [step for step in steps if step.number not in carried]
        self._groups = groups.by_statement(self._steps, self._inside)
        self._obstacles = Obstacles(steps, self._inside, contested, journal.family)
        self._archiver = Archiver(store, journal, steps, self._groups)
        self._outcome = Outcome()
        self._reasons: dict[int, str] = {}  # why each step that stays is not undone
        self._held_back: dict[int, Step] = {}  # by each that stays only because this one failed
        self._displaced: dict[int, Version | None] = {}  # by each step that has been undone

    def run(self) -> Outcome:
        self._reasons = dict(self._foreseen_failures())
        self._hold_back_companions()
        for step in reversed(self._steps):
            try:
                self._undo(step)
            except OSError as error:
                self._reasons[step.number] = error.strerror or str(error)
        self._hold_back_companions()
        for step in self._steps:
            if step.number in self._reasons and step.number in self._displaced:
                self._redo(step)
        for step in reversed(self._steps):
            if step.number in self._reasons:
                self._give_up(step)
        with contextlib.suppress(OSError):
            paths = {step.path for step in self._steps}
            archive.resume(self._store, paths - self._outcome.failed.keys())
            # Only now, since redoing a step needs the version that it displaced where it is.
            for path in self._outcome.doubted.keys() | self._outcome.unproven.keys():
                retention.thin_out(self._store, path)
            retention.prune(self._store)
        return self._outcome

    def _foreseen_failures(self) -> Iterator[tuple[int, str]]:
        """Check each step that no later one interferes with, before anything is touched."""
        later: set[str] = set()
        above_later: set[str] = set()
        later_files: set[tuple[int, int]] = set()
        first = {step.path: step for step in reversed(self._steps)}
        for step in reversed(self._steps):
            is_last = step.path not in above_later and later.isdisjoint(metadata.lineage(step.path))
            after = (step.after or {}).get("", ABSENT)
            is_linked = after.kind == FILE and after.identity in later_files
            if is_last and not is_linked and step.source is None and step.grade != UNPROVEN:
                try:
                    if not any(map(self._archiver.is_back, (step, first[step.path]))):
                        self._obstacles.check(step, _present_state(step))
                except OSError as error:
                    yield step.number, error.strerror or str(error)
            later.update(step.ends)
            above_later.update(above for end in step.ends for above in metadata.lineage(end))
            later_files.add(step.before[""].identity)

    def _hold_back_companions(self) -> None:
        failed = [step for step in self._steps if step.number in self._reasons]
        for number, cause in groups.held_back(self._steps, self._groups, failed).items():
            if number not in self._reasons:
                self._held_back[number] = cause
                self._reasons[number] = self._reasons[cause.number]

    def _undo(self, step: Step) -> None:
        if step.source is None and self._archiver.is_back(step):
            self._forgive(step)
        elif step.grade == UNPROVEN:
            self._leave(step)
        elif step.number in self._reasons:
            return
        elif step.source is not None:
            self._move_back(step, step.source)
        else:
            self._put_back(step)
            self._forgive(step)
        self._obstacles.undone[step.path] = metadata.look(step.path)
        self._close(step)

    def _leave(self, step: Step) -> None:
        is_kept = step.source is None and self._archiver.keep_earlier_version(step)
        is_lost = step.source is None and not is_kept and step.before[""].kind == FILE
        event = "moved" if step.source else "appeared" if step.before[""] == ABSENT else "changed"
        event = "disappeared" if groups.is_removal(step) else event
        remainder = Remainder(step.scope, step.objection, is_kept, is_lost, event)
        self._outcome.unproven[step.source or step.path] = remainder

    def _put_back(self, step: Step) -> None:
        grade = self._obstacles.check(step, _present_state(step))
        version = Version(step.path, _WHY[grade], self._journal.origin, category=MADE)
        version.is_database = step.is_database
        if grade == DOUBTFUL:
            doubtful = [part for part in self._with_contents(step) if part.grade == DOUBTFUL]
            is_large = metadata.look(step.path).size > observed.SMALL_FILE
            if all(part.may_expire for part in doubtful) if doubtful else is_large:
                version.days = retention.DAYS_IF_DOUBTFUL
            else:
                version.category = KEPT
        displaced = disk.put(self._store, version, archive.parts_of(self._journal, step))
        self._displaced[step.number] = displaced
        if grade == DOUBTFUL and (displaced is not None or step.before[""].kind == FILE):
            self._outcome.doubted[step.path] = step.scope
        if step.before[""].links > 1 and step.copies and metadata.look(step.path).links == 1:
            why = "as it was; its other hard links may not have been restored"
            self._archiver.keep_original(step, Version(step.path, why))

    def _move_back(self, step: Step, source: str) -> None:
        if metadata.look_directly(step.path).kind != step.before[""].kind:
            raise Refused(f"it was moved to {step.path}, and is no longer there")
        if metadata.look_directly(source).kind != NOTHING:
            raise Refused(f"it was moved to {step.path}, and something else has taken its place")
        disk.move_back(step.path, source)
        self._displaced[step.number] = None
        if step.grade == DOUBTFUL:
            self._outcome.doubted[source] = step.scope

    def _forgive(self, step: Step) -> None:
        """
        Close the later steps on this path that could not be undone.

        The path is as it was before this step, so their failure no longer matters.
        """
        self._reasons.pop(step.number, None)
        for number in list(self._reasons):
            later = self._journal.steps.get(number)
            if later and later.number > step.number and later.ends == [step.path]:
                del self._reasons[number]
                self._close(later)

    def _redo(self, step: Step) -> None:
        """Take back the undoing of a step, since another of its statement could not be undone."""
        displaced = self._displaced[step.number]
        try:
            if step.source is None:
                self._check_is_as_undone(step)
            for part in self._with_contents(step):
                self._journal.put(part)
            if step.source is not None:
                disk.move_back(step.source, step.path)
            elif displaced is not None:
                if step.is_linked:  # a write in place would go through to the journal's copy
                    self._remove_again(step)
                archive.put_back(self._store, displaced, is_the_notebooks=True)
            elif step.after is not None and step.after[""] == ABSENT:
                self._remove_again(step)
        except OSError:  # so it stays undone
            del self._reasons[step.number]
            self._close(step)
        else:
            self._outcome.doubted.pop(step.ends[-1], None)

    def _check_is_as_undone(self, step: Step) -> None:
        """Raise Refused unless all that redoing the step replaces has a copy in the journal."""
        is_replaced_folder = (
            step.before[""].kind == FOLDER != (step.after or {}).get("", ABSENT).kind
        )
        if not self._archiver.is_back(step) or (is_replaced_folder and os.listdir(step.path)):
            raise Refused("it has changed since it was put back")

    def _remove_again(self, step: Step) -> None:
        if os.path.isdir(step.path) and not os.path.islink(step.path):
            os.rmdir(step.path)
        else:
            version = Version(step.path, "removed by a notebook", self._journal.origin)
            version.category, version.is_database = MADE, step.is_database
            disk.set_aside(self._store, version)

    def _give_up(self, step: Step) -> None:
        is_kept, reason = bool(step.copies), self._reasons[step.number]
        cause = self._held_back.get(step.number, step)
        if cause.ends[-1] != step.ends[-1]:
            reason = f"it was changed together with {cause.ends[-1]}"
        is_lost = step.source is None and not is_kept and step.before[""].kind in (FILE, SPECIAL)
        if self._is_last_try:
            with contextlib.suppress(OSError):  # it stays in the journal, which then stays too
                is_kept = self._archiver.keep_waiting(step, may_resume=cause is step)
                self._close(step)
        path = step.source or step.path
        if later := self._outcome.failed.get(path):
            reason, is_kept = reason if is_lost else later.reason, is_kept or later.is_kept
        self._outcome.failed[path] = Remainder(step.scope, reason, is_kept, is_lost)

    def _close(self, step: Step) -> None:
        with contextlib.suppress(OSError):  # then the next command sees that it is back
            for part in self._with_contents(step):
                self._journal.put(replace(part, is_done=True))

    def _with_contents(self, step: Step) -> list[Step]:
        return [step, *self._inside.get(step.number, ())]


def _present_state(step: Step) -> dict[str, metadata.Metadata]:
    return databases.look(step.path, is_database=step.is_database)

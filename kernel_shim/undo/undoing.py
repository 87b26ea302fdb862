"""Takes a journal's steps back, last first."""

import contextlib
import errno
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

from kernel_shim.undo import (
    archive,
    databases,
    disk,
    locks,
    metadata,
    observed,
    open_databases,
    watching,
)
from kernel_shim.undo.comparison import is_only_checkpointed
from kernel_shim.undo.journal import Journal
from kernel_shim.undo.metadata import ABSENT, FILE, FOLDER, NOTHING, Metadata
from kernel_shim.undo.records import DOUBTFUL, OWN, UNPROVEN, Step, Unit
from kernel_shim.undo.store import KEPT, MADE, WAITING, Store, Version

_OVERLAP = 1.0  # seconds
_WHY = {
    OWN: "written by a notebook, and undone",
    DOUBTFUL: "undone, though it may not be the notebook's doing",
}


@dataclass
class Outcome:
    """By path. Each entry begins with the scope of its step."""

    doubted: dict[str, str] = field(default_factory=dict)  # undone, and kept
    unproven: dict[str, tuple[str, bool]] = field(default_factory=dict)  # left; is a copy kept?
    failed: dict[str, tuple[str, str, bool]] = field(default_factory=dict)  # why; is a copy kept?


class Refused(OSError):
    def __init__(self, reason: str) -> None:
        super().__init__(errno.EBUSY, reason)


def undo(
    store: Store,
    journal: Journal,
    scope: str,
    wanted: Callable[[str], bool] = lambda path: True,
    *,
    is_last_try: bool = True,
) -> Outcome:
    """On the last try, the original of what can't be undone goes to the store, to wait there."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):  # on a full disk there is still much that can be done
            stack.enter_context(locks.exclusive(os.path.join(store.folder, "undoing")))
        stack.enter_context(journal.locked())
        watching.end(journal, scope, has_ended=True)
        steps = [s for s in journal.in_scope(scope) if wanted(s.path) or wanted(s.source or s.path)]
        rivals = stack.enter_context(_holding_rivals(store, journal, steps)) if steps else set()
        return _Undoing(store, journal, steps, rivals, is_last_try).run()


@contextlib.contextmanager
def _holding_rivals(store: Store, journal: Journal, steps: list[Step]) -> Iterator[set[str]]:
    """
    Other commands must not take what we put back for the work of their shell lines. Gives the
    paths that they changed after we did.
    """
    ends = {end for step in steps for end in (step.path, step.source) if end}
    first = {step.path: step.before[""] for step in reversed(steps)}
    contested: set[str] = set()
    with contextlib.ExitStack() as stack:
        others = [j for j in Journal.all_in(store) if j.folder != journal.folder and j.has_owner]
        for other in (journal, *others):
            with contextlib.suppress(FileNotFoundError, ValueError):  # it has just ended
                stack.enter_context(other.locked())
                watches = [w for w in other.watches.values() if any(map(w.covers, ends))]
                stack.enter_context(watching.paused(other, watches))
                contested.update(
                    step.path
                    for step in other.unsealed.values()
                    if other is not journal and step.path in first
                )
        yield contested


class _Undoing:
    def __init__(
        self, store: Store, journal: Journal, steps: list[Step], rivals: set[str], is_last_try: bool
    ) -> None:
        self._store, self._journal, self._steps = store, journal, steps
        self._rivals, self._is_last_try = rivals, is_last_try
        self._outcome = Outcome()
        self._inside = _inside_new_folders(steps)
        self._has_made = False
        self._undone: dict[str, Metadata] = {}  # how we left each path

    def run(self) -> Outcome:
        carried = {inner.number for found in self._inside.values() for inner in found}
        for step in (step for step in reversed(self._steps) if step.number not in carried):
            group = [step, *self._inside.get(step.number, ())]
            try:
                self._undo(step)
                self._undone[step.path] = metadata.look(step.path)
            except OSError as error:
                self._give_up(step, group, error.strerror or str(error))
            else:
                self._close(group)
        with contextlib.suppress(OSError):
            waiting = {version.path for version in self._store.versions(WAITING)}
            for path in waiting & {step.path for step in self._steps}:
                archive.resume(self._store, path)
            if self._has_made:
                self._store.prune()
        return self._outcome

    def _close(self, steps: list[Step]) -> None:
        with contextlib.suppress(OSError):  # then the next command sees that they are back
            for step in steps:
                self._journal.put(replace(step, is_done=True))

    def _undo(self, step: Step) -> None:
        if step.source is not None:
            self._move_back(step, step.source)
            return
        now = databases.look(step.path, is_database=step.is_database)
        if archive.is_back(self._journal, step, now) or is_only_checkpointed(self._journal, step):
            self._forgive(step.path)
            return
        if step.grade == UNPROVEN:
            why = "as it was before it changed, perhaps by the notebook"
            is_kept = archive.keep_original(self._store, self._journal, step, KEPT, why)
            self._outcome.unproven[step.path] = (step.scope, is_kept)
            return
        grade = self._grade(step, now)
        category = MADE if grade == OWN else KEPT
        version = Version(step.path, _WHY[grade], self._journal.origin, category=category)
        version.is_database = step.is_database
        displaced = disk.put(self._store, version, archive.parts_of(self._journal, step))
        self._forgive(step.path)
        if displaced is not None and grade == DOUBTFUL:
            self._outcome.doubted[step.path] = step.scope
        self._has_made |= grade == OWN
        if step.before[""].links > 1 and step.copies and metadata.look(step.path).links == 1:
            why = "as it was; its other hard links may not have been restored"
            archive.keep_original(self._store, self._journal, step, KEPT, why)

    def _forgive(self, path: str) -> None:
        """A later step failed, but the path is now as it was before an earlier one."""
        self._outcome.failed.pop(path, None)

    def _grade(self, step: Step, now: Unit) -> str:
        """Whose is what the path holds. Raises if that must stay."""
        is_same_kind = step.after is not None and step.after[""].kind == now[""].kind
        if step.path in self._rivals:
            raise Refused("another command is writing to it")
        if not observed.is_as_sealed(step, now) and not (is_same_kind and now[""].kind == FOLDER):
            if not self._overlaps_another_job(step, now) and not self._had_another_name(step, now):
                raise Refused("it changed after the notebook was done with it")
            return DOUBTFUL
        is_heard = step.is_database and step.touched  # and so its grade rests on timing alone
        if is_heard and step.grade != OWN and step.before[""] != ABSENT:
            raise Refused("another program may have written to the database meanwhile")
        if now[""].kind == FOLDER != step.before[""].kind:
            return self._grade_folder(step)
        return step.grade

    def _had_another_name(self, step: Step, now: Unit) -> bool:
        """A later write through a hard link is undone on a copy, once both names have gone."""
        if step.after is None or now[""].kind != FILE:
            return False
        is_as_we_left_it = self._undone.get(step.path) == now[""]
        return any(
            other.number > step.number
            and other.path != step.path
            and other.before[""].identity == step.after[""].identity
            and (is_as_we_left_it or (other.after or {}).get("", ABSENT).is_like(now[""]))
            for other in self._steps
        )

    def _overlaps_another_job(self, step: Step, now: Unit) -> bool:
        """Two notebooks at one file see it at different moments, so their steps don't join up."""
        if step.is_database or now[""].kind != FILE or self._undone.get(step.path) != now[""]:
            return False
        return any(
            other.path == step.path
            and other.scope.split("/")[:3] != step.scope.split("/")[:3]
            and other.began - _OVERLAP < step.sealed
            and step.began - _OVERLAP < other.sealed
            for other in self._steps
        )

    def _grade_folder(self, step: Step) -> str:
        """It goes whole, if all in it is accounted for."""
        grade, unexplained = step.grade, set(metadata.tree(step.path)) - {step.path}
        for inner in self._inside.get(step.number, ()):
            now = databases.look(inner.path, is_database=inner.is_database)
            if now[""].kind == NOTHING:
                continue
            is_folder = inner.after is not None and now[""].kind == inner.after[""].kind == FOLDER
            if not is_folder and not observed.is_as_sealed(inner, now):
                raise Refused(f"{inner.path} changed after the notebook was done with it")
            if inner.is_database and open_databases.is_open(inner.path):
                raise Refused(f"the database {inner.path} is still open")
            logs = (*databases.LOGS, databases.INDEX) if inner.is_database else ()
            unexplained -= {inner.path + suffix for suffix in ("", *logs)}
            grade = grade if inner.grade == OWN else DOUBTFUL
        if foreign := sorted(
            path for path in unexplained if metadata.CACHES.isdisjoint(path.split(os.sep))
        ):
            raise Refused(f"it holds {foreign[0]}, which the notebook was not seen to make")
        return grade

    def _move_back(self, step: Step, source: str) -> None:
        if metadata.look_directly(step.path).kind != step.before[""].kind:
            raise Refused(f"it was moved to {step.path}, and is no longer there")
        if metadata.look_directly(source).kind != NOTHING:
            raise Refused(f"it was moved to {step.path}, and something else has taken its place")
        disk.move_back(step.path, source)

    def _give_up(self, step: Step, group: list[Step], reason: str) -> None:
        is_kept = bool(step.copies)
        if self._is_last_try:
            with contextlib.suppress(OSError):  # it stays in the journal, which then stays too
                is_kept = archive.keep_waiting(self._store, self._journal, step, self._steps)
                self._close(group)
        path = step.source or step.path
        was_kept = self._outcome.failed.get(path, ("", "", False))[2]
        self._outcome.failed[path] = (step.scope, reason, is_kept or was_kept)


def _inside_new_folders(steps: list[Step]) -> dict[int, list[Step]]:
    """By the step that made a folder, those that only made something in it. They go with it."""
    inside: dict[int, list[Step]] = {}
    maker: dict[str, int] = {}  # of each new folder's outermost new folder
    last: dict[str, int] = {}  # the last other step at or under each path
    for step in steps:
        top = maker.get(os.path.dirname(step.path))
        is_made = step.source is None and step.before[""] == ABSENT and step.grade != UNPROVEN
        is_folder = step.after is not None and step.after[""].kind == FOLDER
        if top is not None and is_made and last.get(step.path, -1) < top:
            inside[top].append(step)
            last[step.path] = step.number
            maker.update({step.path: top} if is_folder else {})
            continue
        for end in filter(None, (step.path, step.source)):
            last[end] = step.number
            if end in maker:
                maker = {p: n for p, n in maker.items() if not metadata.is_within(p, end)}
        if step.source is None and is_folder and step.before[""].kind != FOLDER:
            maker[step.path], inside[step.number] = step.number, []
    return inside

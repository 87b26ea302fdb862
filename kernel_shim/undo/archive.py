"""Moves originals that are not back from a journal into the store, and from there to their paths."""

import collections
import contextlib
import errno
import os
from collections.abc import Collection, Iterable, Mapping, Sequence

from kernel_shim import system
from kernel_shim.undo import copies, databases, disk, metadata, observed, retention
from kernel_shim.undo.comparison import is_only_checkpointed
from kernel_shim.undo.disk import Saved
from kernel_shim.undo.journal import Journal
from kernel_shim.undo.metadata import ABSENT, LINK, NOTHING
from kernel_shim.undo.records import OWN, UNPROVEN, Step, Unit
from kernel_shim.undo.store import KEPT, MADE, WAITING, Store, Version


def parts_of(journal: Journal, step: Step) -> dict[str, Saved]:
    """Return what the path held before the step, by suffix."""
    names = {suffix: journal.file(name) for suffix, name in step.copies.items()}
    return {s: Saved(meta, names.get(s), step.is_linked) for s, meta in step.before.items()}


class Archiver:
    """Keeps, in the store, what the paths held before the steps that are not undone."""

    def __init__(
        self, store: Store, journal: Journal, steps: Sequence[Step], groups: Mapping[int, str]
    ) -> None:
        self._store, self._journal, self._groups = store, journal, groups
        self._moves = [step for step in steps if step.source is not None]
        self._at_path: dict[str, list[Step]] = collections.defaultdict(list)
        for step in steps:
            if step.source is None and step.grade != UNPROVEN:
                self._at_path[step.path].append(step)

    def is_back(self, step: Step) -> bool:
        """Tell whether the path holds what it did before the step."""
        now = databases.look(step.path, is_database=step.is_database)
        if not databases.are_alike(step.before, now):
            return is_only_checkpointed(self._journal, step)
        if step.before[""].is_untouched(now[""]) or "" not in step.copies:
            return True
        # Two writes within one tick of the clock leave the same time, so the contents decide.
        return copies.are_equal(self._journal.file(step.copies[""]), step.path)

    def keep_original(self, step: Step, version: Version) -> bool:
        """Keep what the path held before the step as `version`, and tell whether there was any."""
        was = step.before[""]
        if "" not in step.copies and was.kind != LINK:
            return False
        if self._store.problem is not None and version.needs_a_lasting_store:
            version.category, version.days = WAITING, None  # better here than nowhere
        version.origin, version.time = self._journal.origin, step.began
        version.size = sum(meta.size for meta in step.before.values())
        version.is_database = step.is_database
        self._store.reserve(version)
        if was.kind == LINK:
            system.make_link(was.target, version.file)
        for suffix, name in sorted(step.copies.items(), reverse=True):
            saved = self._journal.file(name)
            if metadata.look(saved).links == 1:
                with contextlib.suppress(OSError):  # it takes no room, and the disk may be full
                    os.link(saved, version.file + suffix)
                    continue
            copies.copy(saved, version.file + suffix)
        self._store.drop_repeats(version)
        return True

    def keep_earlier_version(self, step: Step) -> bool:
        """Keep the original of a path that somebody else may have changed, if there was one."""
        version = Version(step.path, retention.LEFT_IN_DOUBT)
        is_large = step.before[""].size > observed.SMALL_FILE
        # A checkpoint that changes during every run must not add to the store each time.
        is_rewritten = is_large and self._store.was_generated(step.path, step.before[""])
        if step.may_expire or is_rewritten:
            version.category, version.days = MADE, retention.DAYS_IF_DOUBTFUL
        is_kept = self.keep_original(step, version)
        if metadata.look(step.path).size > observed.SMALL_FILE:
            self._store.note_generated(step.path)
        return is_kept

    def keep_waiting(self, step: Step, why: str | None = None, *, may_resume: bool = False) -> bool:
        """
        Keep the original of a step that is not going to be undone, and tell whether one waits. With
        `may_resume` it goes back by itself if another command leaves the path as the notebook did.
        """
        if step.source is not None:
            return self._note_move(step, step.source, why or "a notebook moved it")
        written_again = Version(step.path, "written by a notebook, and then written again")
        if (earlier := self._step_before(step)) is not None:
            written_again.category = MADE if _may_expire(earlier) else KEPT
            self.keep_original(step, written_again)
            return False
        last = self._end_of_chain(step)
        left = {} if last.objection or last.after is None else _appearance(last.after)
        for version in self._store.versions(WAITING, step.path):
            if version.left == _appearance(step.before):  # an earlier command left it so
                if version.left_may_expire:
                    written_again.category, written_again.days = MADE, retention.DAYS_IF_DOUBTFUL
                version.left, version.expects, version.group = left, None, self._group_of(step)
                version.left_may_expire = _may_expire(last)
                self._store.describe(version)
                self.keep_original(step, written_again)
                return True
        version = Version(step.path, why or "as it was before a notebook changed it")
        version.category, version.left, version.group = WAITING, left, self._group_of(step)
        version.left_may_expire = _may_expire(last)
        if may_resume and left and step.grade == OWN and not step.is_database:
            version.expects = left[""]
        return self.keep_original(step, version)

    def _note_move(self, step: Step, source: str, why: str) -> bool:
        later = (move.source for move in self._moves if move.number > step.number)
        is_there = metadata.look_directly(step.path).kind == step.before[""].kind
        if not is_there and not any(s and metadata.is_within(step.path, s) for s in later):
            return False
        moved = Version(source, why, self._journal.origin, step.began, category=WAITING)
        moved.moved_to, moved.group = step.path, self._group_of(step)
        self._store.reserve(moved)
        return True

    def _step_before(self, step: Step) -> Step | None:
        """Return the notebook's step that left the path as this one found it."""
        earlier = (one for one in self._at_path[step.path] if one.number < step.number)
        return next((one for one in earlier if _joins(one, step)), None)

    def _end_of_chain(self, step: Step) -> Step:
        """Return the last of the notebook's steps that follow on from this one at the same path."""
        for later in self._at_path[step.path]:
            if later.number > step.number and _joins(step, later):
                step = later
        return step

    def _group_of(self, step: Step) -> str:
        return self._groups.get(step.number, "")


def _may_expire(step: Step) -> bool:
    return step.grade == OWN or step.may_expire


def _joins(earlier: Step, later: Step) -> bool:
    if earlier.after is None or earlier.objection:
        return False
    return earlier.after[""].is_like(later.before[""])


def _appearance(unit: Unit) -> dict[str, list[object]]:
    """Return what `Metadata.is_like` compares, by suffix, in the form that JSON gives back."""
    return {suffix: list(meta[:5]) for suffix, meta in unit.items() if suffix != "-journal"}


def is_as_the_notebook_left_it(version: Version, later: Version | None = None) -> bool:
    """
    Tell whether putting this original back would revert nobody else's work, now or once the `later`
    version of its path is back.
    """
    now = databases.look(later.file if later else version.path, is_database=version.is_database)
    if version.moved_to is not None:
        return now[""].kind == NOTHING
    if version.left is not None:
        return version.left == _appearance(now)
    # An earlier release, or a write that was cut short, did not note how the path was left.
    return now[""].changed <= metadata.look(version.folder + ".json").modified


def resume(store: Store, paths: Collection[str]) -> None:
    """Put back the originals that waited only because another command had written over the paths."""
    waiting = list(store.versions(WAITING))
    for version in (version for version in waiting if version.path in paths):
        together = companions(version, waiting)
        if not os.path.lexists(version.folder + ".json"):  # it went back with a companion
            continue
        if is_in_place(version):
            store.discard(version)
        elif all(one.expects and is_as_the_notebook_left_it(one) for one in together):
            for one in together:
                put_back(store, one, is_the_notebooks=True)


def companions(version: Version, waiting: Iterable[Version]) -> list[Version]:
    """Return the waiting originals that one statement changed along with this one, and itself."""
    return [one for one in waiting if one is version or (one.group and one.group == version.group)]


def is_in_place(version: Version) -> bool:
    if version.moved_to is not None:
        return not os.path.lexists(version.moved_to) and os.path.lexists(version.path)
    suffixes = ("", *databases.LOGS) if version.is_database else ("",)
    try:
        return metadata.is_direct(version.path) and all(
            copies.are_equal(version.file + suffix, version.path + suffix) for suffix in suffixes
        )
    except PermissionError:
        return False


def put_back(store: Store, version: Version, *, is_the_notebooks: bool = False) -> Version | None:
    """
    Put the version at its path. What is there now is kept first, and returned; it expires only if
    it `is_the_notebooks`.
    """
    path, now = version.path, metadata.look_directly(version.path)
    present = Version(path, "replaced by a version that was put back", version.origin)
    if is_the_notebooks:
        present.category = MADE
        present.days = None if store.problem else retention.DAYS_IF_DOUBTFUL
    present.is_database = version.is_database or databases.kind_of(path) is not None
    if not metadata.is_direct(path):
        raise OSError(errno.ELOOP, "the way to it now leads through a link", path)
    os.makedirs(os.path.dirname(path), exist_ok=True)
    displaced = None
    if version.moved_to is not None:
        if metadata.look_directly(version.moved_to) is ABSENT:
            raise OSError(errno.ENOENT, f"it is no longer at {version.moved_to}", path)
        if metadata.is_within(version.moved_to, path):
            raise OSError(
                errno.EEXIST, f"it is now inside its own path, at {version.moved_to}", path
            )
        displaced = disk.set_aside(store, present) if now.kind != NOTHING else None
        disk.move_back(version.moved_to, path)
    elif not is_in_place(version):
        found = {s: metadata.look(version.file + s) for s in ("", *databases.LOGS)}
        if found[""].kind == NOTHING:
            raise OSError(errno.ENOENT, "it is no longer in the store", path)
        # It is the same file to its other names, and to whoever has it open.
        found[""] = found[""]._replace(inode=now.inode)
        parts = {s: Saved(m, version.file + s) for s, m in found.items() if m.kind != NOTHING}
        displaced = disk.put(store, present, parts)
    store.discard(version)
    return displaced

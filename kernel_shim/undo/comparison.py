"""Turns the differences between the snapshot and the disk into steps of the journal."""

import contextlib
import functools
import os
import time
import uuid
from dataclasses import replace

from kernel_shim.undo import (
    attribution,
    backups,
    copies,
    databases,
    differences,
    metadata,
    observed,
)
from kernel_shim.undo.attribution import Attribution, Verdict
from kernel_shim.undo.differences import Difference
from kernel_shim.undo.journal import Journal
from kernel_shim.undo.metadata import ABSENT, FILE, FOLDER, NOTHING, Metadata
from kernel_shim.undo.records import CELL_SCOPE, DOUBTFUL, UNPROVEN, Step, Unit
from kernel_shim.undo.snapshot import Changes


class Comparison:
    def __init__(self, journal: Journal, changes: Changes, scope: str) -> None:
        """Take the changes, and the `scope` for those that no statement is known to have made."""
        self._journal, self._scope = journal, scope.partition(CELL_SCOPE)[0]
        self._closed = set(journal.snapshot.closed)
        self._changes = _without_open_steps(journal, changes)
        # To order moves and removals, the folders above each change are needed as well.
        paths = self._changes.before.keys() | self._changes.after.keys()
        above = {a for folder in set(map(os.path.dirname, paths)) for a in metadata.lineage(folder)}
        folders = {path: meta for path in above - paths if (meta := metadata.look(path)) != ABSENT}
        self._before, self._after = folders | self._changes.before, folders | self._changes.after

    def record(self, *, is_timely: bool) -> None:
        journal, changes = self._journal, self._changes
        if not changes:
            return
        found_at = time.time()  # extracting the originals may take long
        has_copy = functools.partial(backups.exists, journal)
        found = list(differences.between(self._before, self._after, has_copy))
        units = self._databases_in(found)
        originals = [change.before for change in found if not change.source]
        backups.extract(journal, [*originals, *(m for u in units.values() for m in u.values())])
        found = self._with_databases_whole([c for c in found if self._is_real(c)], units)
        verdicts = Attribution(journal, found, found_at, is_timely=is_timely).verdicts()
        for change, verdict in zip(found, verdicts, strict=True):
            if verdict is None:
                continue
            if change.source is not None:
                after = {"": change.after}
                self._put(Step("", change.path, after, source=change.source, after=after), verdict)
            elif change.path in units:
                self._record_database(change, units[change.path], verdict)
            else:
                self._record_change(change, verdict)
        journal.note_changes(changes)

    def _is_real(self, change: Difference) -> bool:
        """
        Tell whether more has changed than the time of a file's status, which a move or a link sets.
        """
        if change.source is not None or not change.before.is_like(change.after):
            return True
        copy = backups.find(self._journal, change.before)
        return copy is not None and not copies.are_equal(self._journal.file(copy), change.path)

    def _databases_in(self, found: list[Difference]) -> dict[str, Unit]:
        """Return each changed database as it was. One that moves is only so many files."""
        moved = {end for change in found if change.source for end in (change.source, change.path)}
        units = {}
        for path in {databases.owner_of(change.path) or change.path for change in found}:
            was = self._journal.snapshot.get(path)
            if was.kind not in (FILE, NOTHING) or metadata.look_directly(path).kind != FILE:
                continue
            if moved.isdisjoint(metadata.lineage(path)) and databases.kind_of(path):
                logs = {log: self._journal.snapshot.get(path + log) for log in databases.LOGS}
                units[path] = {"": was} | {log: meta for log, meta in logs.items() if meta.size}
        return units

    @staticmethod
    def _with_databases_whole(found: list[Difference], units: dict[str, Unit]) -> list[Difference]:
        """Replace the changes to a database and its logs with one, in the place of the last."""
        whole: dict[object, Difference] = {}
        for index, change in enumerate(found):
            path = databases.owner_of(change.path) or change.path
            if change.source is None and path in units:
                whole.pop(path, None)
                whole[path] = Difference(path, units[path][""], metadata.look(path))
            else:
                whole[index] = change
        return list(whole.values())

    def _copy_of(self, meta: Metadata) -> str | None:
        return backups.find(self._journal, meta) if meta.kind == FILE else None

    def _record_change(self, change: Difference, verdict: Verdict) -> None:
        step = Step("", change.path, {"": change.before}, after={"": change.after})
        last = self._last_step(change)
        if verdict.grade == UNPROVEN and last is not None:
            if last.grade != UNPROVEN:  # its undoing will tell of this change
                return
            if (change.is_append and verdict.watch is None) or not self._copy_of(change.before):
                self._journal.put(replace(last, after=step.after))
                return
        if twin := self._twin_of(change):
            step.copies[""], step.is_linked = twin, True
        elif copy := self._copy_of(change.before):
            step.copies[""] = copy
        elif change.before.kind == FILE and last is not None and last.grade != UNPROVEN:
            self._extend(last, change, verdict)
            return
        elif change.path in self._closed and change.after.kind != FOLDER:
            step.before = {"": change.before._replace(kind=metadata.SPECIAL)}  # it was never listed
        self._put(step, verdict)

    def _last_step(self, change: Difference) -> Step | None:
        """Return the step that left the file as it was before this change, if there is one."""
        step = self._journal.latest(change.path) if change.before.kind == FILE else None
        return step if step and step.after and step.after[""].is_like(change.before) else None

    def _extend(self, last: Step, change: Difference, verdict: Verdict) -> None:
        """Add the change to the path's last step. What the notebook itself wrote needs no copy."""
        statements = last.statements_with(verdict.watch.statement if verdict.watch else "")
        extended = replace(last, after={"": change.after}, grade=DOUBTFUL, statements=statements)
        self._journal.put(replace(extended, may_expire=verdict.may_expire))

    def _twin_of(self, change: Difference) -> str | None:
        """
        Link a file that lost one of its names into the journal, and return the link's name.

        Such a file is to get its name back, rather than be copied.
        """
        was = change.before
        if was.kind != FILE or was.links < 2 or was.identity == change.after.identity:
            return None
        for path, meta in self._after.items():
            if meta.identity == was.identity and meta.is_like(was):
                with contextlib.suppress(OSError):
                    os.link(path, self._journal.file(name := uuid.uuid4().hex))
                    return name
        return None

    def _record_database(self, change: Difference, before: Unit, verdict: Verdict) -> None:
        path, journal = change.path, self._journal
        after = databases.look(path, is_database=True)
        names = {suffix: name for suffix, meta in before.items() if (name := self._copy_of(meta))}
        step = Step("", path, before, names, is_database=True, after=after)
        if databases.are_alike(before, after) or is_only_checkpointed(journal, step):
            return
        last = journal.latest(path)
        if last is not None and last.is_database and observed.is_as_sealed(last, after):
            return
        watch = verdict.watch
        took_a_backup = bool(watch and watch.has_backup) and _has_another_schema(journal, step)
        verdict = attribution.of_database(verdict, change, took_a_backup=took_a_backup)
        if verdict.grade == UNPROVEN and last is not None:
            return
        if "-wal" in after and verdict.grade != UNPROVEN:
            step.committed = databases.committed(path, path + "-wal")
        self._put(step, verdict)

    def _put(self, step: Step, verdict: Verdict) -> None:
        watch = verdict.watch
        step.scope = watch.scope if watch else self._scope
        step.grade, step.objection = verdict.grade, verdict.objection
        step.may_expire = verdict.may_expire
        if verdict.grade == UNPROVEN:
            step.may_expire |= backups.is_in_git(self._journal, step.before[""])
        elif watch is not None:
            step.statements = step.statements_with(watch.statement)
        self._journal.put(step)


def _without_open_steps(journal: Journal, changes: Changes) -> Changes:
    """Leave out the paths that the notebook is observed to be changing right now."""
    files = {step.path for step in journal.unsealed.values()}
    trees = {end for step in journal.unsealed.values() if step.source for end in step.ends}

    def settled(found: dict[str, Metadata]) -> dict[str, Metadata]:
        return {
            path: meta
            for path, meta in found.items()
            if files.isdisjoint((path, databases.owner_of(path)))
            and (not trees or trees.isdisjoint(metadata.lineage(path)))
        }

    return Changes(settled(changes.before), settled(changes.after), changes.closed)


def _has_another_schema(journal: Journal, step: Step) -> bool:
    saved = {suffix: journal.file(name) for suffix, name in step.copies.items()}
    if "" not in saved:
        return False
    was = databases.schema_version(saved[""], saved.get("-wal"))
    return was != databases.schema_version(step.path, step.path + "-wal")


def is_only_checkpointed(journal: Journal, step: Step) -> bool:
    """Tell whether an SQLite database still holds just what was saved of it."""
    if not step.is_database or step.before.keys() - step.copies.keys():
        return False
    saved = {suffix: journal.file(name) for suffix, name in step.copies.items()}
    if {databases.kind_of(saved[""]), databases.kind_of(step.path)} != {databases.SQLITE}:
        return False
    was = databases.committed(saved[""], saved.get("-wal"))
    return was == databases.committed(step.path, step.path + "-wal")

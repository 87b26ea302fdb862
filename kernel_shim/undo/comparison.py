"""Sets the paths of a watch against what they were, and makes steps of the differences."""

import contextlib
import os
import uuid
from dataclasses import replace

from kernel_shim.undo import backups, copies, databases, differences, metadata, observed
from kernel_shim.undo.attribution import Attribution
from kernel_shim.undo.differences import Difference
from kernel_shim.undo.journal import Journal
from kernel_shim.undo.metadata import ABSENT, FILE, FOLDER, Metadata
from kernel_shim.undo.records import (
    DOUBTFUL,
    UNPROVEN,
    Step,
    Watch,
)


class Comparison:
    def __init__(
        self, journal: Journal, watch: Watch, *, is_timely: bool, only: set[str] | None = None
    ) -> None:
        self._journal, self._watch = journal, watch
        self._before, self._closed = dict(watch.before), set(watch.closed)
        self._explain()
        if only is None:
            self._after = self._look_again()
        else:
            self._before = {path: self._before[path] for path in only & self._before.keys()}
            self._after = {path: metadata.look(path) for path in only}
            above = {os.path.dirname(path): metadata.look(os.path.dirname(path)) for path in only}
            self._before.update(above)
            self._after.update(above)
        self._attribution = Attribution(journal, watch, self._before, self._after, is_timely)

    def _explain(self) -> None:
        """Bring the earlier look up to date with the changes that were heard."""
        steps = self._journal.steps
        for step in (steps[n] for n in sorted(set(self._watch.steps)) if n in steps):
            if step.source is not None:
                differences.rename(self._before, step.source, step.path)
                self._closed |= {
                    step.path + folder[len(step.source) :]
                    for folder in self._closed
                    if metadata.is_within(folder, step.source)
                }
                arrived = metadata.tree(step.path) if step.path not in self._before else {}
                self._before.update(arrived)
            elif step.after is not None:
                for suffix in step.before.keys() | step.after.keys():
                    self._before[step.path + suffix] = step.after.get(suffix, ABSENT)
        self._before = {
            path: meta
            for path, meta in self._before.items()
            if meta.kind != metadata.NOTHING
            and (path in self._watch.before or self._watch.covers(path))
        }

    def _look_again(self) -> dict[str, Metadata]:
        """A new folder is looked through whole. One that was closed stays so, wherever it is now."""
        closed = {self._before[path].identity for path in self._closed & self._before.keys()}

        def skips(folder: str) -> bool:
            if folder in self._closed or folder in self._watch.ignored:
                return True
            return metadata.look(folder).identity in closed and metadata.is_closed(folder)

        found: dict[str, Metadata] = {}
        for top in sorted({*self._watch.claims, *filter(None, [self._watch.root])}):
            if top not in found and top not in self._closed:
                looked = metadata.scan(top, skips)
                assert looked is not None
                found.update(looked.found)
                self._closed |= looked.closed & self._before.keys()
            elif top in self._closed and (meta := metadata.look_directly(top)) is not ABSENT:
                found[top] = meta
        return found

    def record(self) -> None:
        journal = self._journal
        busy = {step.path for step in journal.unsealed.values()}
        found = [
            change
            for change in differences.between(
                self._before, self._after, lambda meta: backups.exists(journal, meta)
            )
            if change.source or (change.path not in busy and self._is_real(change))
        ]
        units = self._databases_in(found)
        told: set[str] = set()
        for change in found:
            unit = databases.owner_of(change.path) or change.path
            if change.source is not None:
                if self._attribution.of_move(change):
                    after = {"": change.after}
                    self._put(Step("", change.path, after, source=change.source, after=after))
            elif unit not in units:
                self._record_change(change)
            elif unit not in told and unit not in busy:
                told.add(unit)
                self._record_database(unit)

    def _is_real(self, change: Difference) -> bool:
        """A move, or a new link, changes no more than the time of a file's status."""
        if not change.before.is_like(change.after):
            return True
        if not backups.exists(self._journal, change.before):
            return False
        return not copies.are_equal(backups.path_of(self._journal, change.before), change.path)

    def _spare(self, meta: Metadata) -> str | None:
        return backups.find(self._journal, meta) if meta.kind == FILE else None

    def _databases_in(self, found: list[Difference]) -> set[str]:
        """Those that stay where they are. One that moves is only so many files."""
        moved = {end for change in found if change.source for end in (change.source, change.path)}
        units = set()
        for path in {databases.owner_of(change.path) or change.path for change in found}:
            was, now = self._before.get(path, ABSENT), self._after.get(path, ABSENT)
            if now.kind != FILE or was.kind not in (FILE, metadata.NOTHING):
                continue
            if moved.isdisjoint(metadata.lineage(path)) and databases.kind_of(path):
                units.add(path)
        return units

    def _record_change(self, change: Difference) -> None:
        grade = self._attribution.of_change(change)
        if grade is None:
            return
        step = Step("", change.path, {"": change.before}, after={"": change.after}, grade=grade)
        if twin := self._twin_of(change):
            step.copies[""], step.is_linked = twin, True
        elif spare := self._spare(change.before):
            step.copies[""] = spare
        elif change.before.kind == FILE and self._extend(change, grade):
            return
        elif change.path in self._closed and change.after.kind != FOLDER:
            step.before = {
                "": change.before._replace(kind=metadata.SPECIAL)
            }  # its contents are gone
        self._put(step)

    def _twin_of(self, change: Difference) -> str | None:
        """A file that lost one of its names is to get it back, rather than be copied."""
        was = change.before
        if was.kind != FILE or was.links < 2 or was.identity == change.after.identity:
            return None
        for path, meta in self._after.items():
            if meta.identity == was.identity and meta.is_like(was):
                with contextlib.suppress(OSError):
                    os.link(path, self._journal.file(name := uuid.uuid4().hex))
                    return name
        return None

    def _extend(self, change: Difference, grade: str) -> bool:
        """What the notebook wrote while it was watched has no copy, and needs none."""
        step = self._journal.latest(change.path)
        if step is None or UNPROVEN in (step.grade, grade) or step.after is None:
            return False
        if not step.after[""].is_like(change.before):
            return False
        self._journal.put(replace(step, after={"": change.after}, grade=DOUBTFUL))
        return True

    def _record_database(self, path: str) -> None:
        suffixes = ("", *databases.LOGS)
        was = {s: self._before.get(path + s, ABSENT) for s in suffixes}
        before = {s: meta for s, meta in was.items() if meta.size or not s}
        after = databases.look(path, is_database=True)
        names = {s: name for s, meta in before.items() if (name := self._spare(meta))}
        step = Step("", path, before, names, is_database=True, after=after)
        if "-wal" in after:
            step.committed = databases.committed(path, path + "-wal")
        if databases.are_alike(before, after) or is_only_checkpointed(self._journal, step):
            return
        last = self._journal.latest(path)
        if last is not None and last.is_database and observed.is_as_sealed(last, after):
            return
        took_a_backup = self._watch.has_backup and _has_another_schema(self._journal, step)
        change = Difference(path, before[""], after[""])
        grade = self._attribution.of_database(change, took_a_backup=took_a_backup)
        if grade is not None:
            self._put(replace(step, grade=grade))

    def _put(self, step: Step) -> None:
        self._journal.put(replace(step, scope=self._watch.scope))


def _has_another_schema(journal: Journal, step: Step) -> bool:
    saved = {suffix: journal.file(name) for suffix, name in step.copies.items()}
    if "" not in saved:
        return False
    was = databases.schema_version(saved[""], saved.get("-wal"))
    return was != databases.schema_version(step.path, step.path + "-wal")


def is_only_checkpointed(journal: Journal, step: Step) -> bool:
    """Whether an SQLite database still holds just what was saved of it."""
    if not step.is_database or step.before.keys() - step.copies.keys():
        return False
    saved = {suffix: journal.file(name) for suffix, name in step.copies.items()}
    if {databases.kind_of(saved[""]), databases.kind_of(step.path)} != {databases.SQLITE}:
        return False
    was = databases.committed(saved[""], saved.get("-wal"))
    return was == databases.committed(step.path, step.path + "-wal")

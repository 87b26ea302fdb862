"""How sure it is that the notebook made a change that was only found afterwards."""

import os
from collections.abc import Mapping

from kernel_shim.undo import metadata, observed
from kernel_shim.undo.differences import Difference
from kernel_shim.undo.journal import Journal
from kernel_shim.undo.metadata import FILE, FOLDER, NOTHING, Metadata
from kernel_shim.undo.records import (
    DOUBTFUL,
    MENTIONED,
    OWN,
    SUSPECTED,
    UNPROVEN,
    WRITTEN,
    Watch,
)

# Jupyter saves these at any moment, so a change is a child process's only if it names them.
DOCUMENTS = (".ipynb", ".history.jsonl")


class Attribution:
    """Each method gives a step's grade, or None for a change that is no business of ours."""

    def __init__(
        self,
        journal: Journal,
        watch: Watch,
        before: Mapping[str, Metadata],
        after: Mapping[str, Metadata],
        is_timely: bool,
    ) -> None:
        self._journal, self._watch, self._is_timely = journal, watch, is_timely
        self._before, self._after = before, after
        self._read_meanwhile = set(watch.read)
        self._written = {step.path for step in journal.steps.values() if step.grade != UNPROVEN}
        self._new_folders: set[str] = set()

    def of_change(self, change: Difference) -> str | None:
        grade = self._grade(change)
        if grade in (OWN, DOUBTFUL) and change.after.kind == FOLDER != change.before.kind:
            self._new_folders.add(change.path)
        # Nothing that was there is at stake.
        return None if grade == UNPROVEN and change.before.kind != FILE else grade

    def of_move(self, change: Difference) -> bool:
        """Moving back loses nothing, but the user may have renamed a file that is only read."""
        assert change.source is not None
        if max(self._claim(change.source), self._claim(change.path)) >= SUSPECTED:
            return True
        leaving = Difference(change.source, change.before, metadata.ABSENT)
        return self._grade(leaving) in (OWN, DOUBTFUL)

    def of_database(self, change: Difference, *, took_a_backup: bool) -> str | None:
        """Other programs write to a database at any time, so a coincidence is not enough."""
        grade = self._grade(change)
        is_another_file = change.before.identity != change.after.identity
        if grade is None or change.before.kind == NOTHING:
            return None if grade == UNPROVEN else grade
        claim = self._claim(change.path)
        if claim == WRITTEN or (
            claim >= SUSPECTED and (is_another_file or took_a_backup or self._watch.has_writing_sql)
        ):
            return DOUBTFUL if grade == UNPROVEN else grade
        return UNPROVEN

    def _claim(self, path: str) -> int:
        return max(self._watch.claims.get(above, 0) for above in metadata.lineage(path))

    def _grade(self, change: Difference) -> str | None:
        path, watch = change.path, self._watch
        claim, is_new = self._claim(path), change.before.kind == NOTHING
        if claim == WRITTEN:
            asked = max(watch.claimed.get(above, 0.0) for above in metadata.lineage(path))
            is_fresh = observed.is_recent({"": change.after}, asked, self._is_timely)
            return OWN if is_fresh or change.after.kind == FOLDER else DOUBTFUL
        is_read = path in self._journal.read and path not in self._written
        if claim == SUSPECTED and not is_new and is_read and change.after.kind != NOTHING:
            claim = MENTIONED  # that it is an input explains why the code spells it
        if claim >= SUSPECTED or os.path.dirname(path) in self._new_folders:
            return DOUBTFUL
        if not metadata.CACHES.isdisjoint(path.split(os.sep)):
            return None
        is_under_root = bool(watch.root and metadata.is_within(path, watch.root))
        coincides = is_under_root and self._has_ending(path)
        if claim == MENTIONED and is_new:  # native code can't have read what wasn't there
            return DOUBTFUL if coincides or path not in self._read_meanwhile else None
        went_with_its_folder = coincides and os.path.dirname(path) not in self._after
        if not is_new and self._is_only_read(path) and not went_with_its_folder:
            return UNPROVEN
        if coincides and path.endswith(DOCUMENTS):
            return DOUBTFUL if went_with_its_folder else None
        if coincides:
            return DOUBTFUL
        return UNPROVEN if claim == MENTIONED else None

    def _has_ending(self, path: str) -> bool:
        return path.endswith(tuple(self._watch.endings))

    def _is_only_read(self, path: str) -> bool:
        read = self._journal.read
        is_read = path in read or os.path.join(os.path.dirname(path), "") in read
        return (
            is_read
            and path not in self._written
            and self._before.get(path, metadata.ABSENT).kind != FOLDER
        )

"""Rates how strongly a statement's code points to a path that changed without being observed."""

import enum
import functools
import os
from collections.abc import Sequence

from kernel_shim.undo import metadata
from kernel_shim.undo.differences import Difference
from kernel_shim.undo.journal import Journal
from kernel_shim.undo.metadata import ABSENT, FILE, FOLDER, NOTHING
from kernel_shim.undo.records import MENTIONED, SUSPECTED, UNPROVEN, WRITTEN, Watch, stem_of

# Jupyter saves these at any moment, so a change is a child process's only if it names them.
DOCUMENTS = (".ipynb", ".history.jsonl")

CLOCK_TICK = 0.01  # seconds by which a file's time may lag behind the clock
_SECONDS_BETWEEN_SIBLINGS = 2.0  # the files of one data set are finished together
_FRAGMENT_SIGNS = (".", "_", "-")


class Evidence(enum.IntEnum):
    NONE = 0
    COINCIDED = 1  # it changed while code ran that may have written it
    HINTED = 2  # the code holds its name, or the pieces of its name
    NAMED = 3  # the code names it as what it writes


class EvidenceFinder:
    """Rates the changes that one comparison found."""

    def __init__(self, journal: Journal, changes: Sequence[Difference]) -> None:
        self._journal, self._changes = journal, changes
        self._steps = [step for step in journal.steps.values() if step.grade != UNPROVEN]
        self.written = {step.path for step in self._steps}
        self._gone = {change.path for change in changes if change.after.kind == NOTHING}
        self._named_stems = functools.cache(self._find_named_stems)

    def strongest(self, change: Difference) -> tuple[Evidence, Watch | None]:
        """Return the best evidence for the change, and the watch of the statement that has it."""
        rated = [(self._rate(watch, change), watch) for watch in self._watches_of(change)]
        return max(rated, key=lambda pair: pair[0], default=(Evidence.NONE, None))

    def is_only_read(self, change: Difference) -> bool:
        """Tell whether the notebook has read or listed the file, and was never seen to write it."""
        path = change.source or change.path
        if change.before.kind in (NOTHING, FOLDER) or path in self.written:
            return False
        if os.path.dirname(path) in self._gone:
            return False
        return not self._journal.read.isdisjoint((path, os.path.join(os.path.dirname(path), "")))

    def _watches_of(self, change: Difference) -> list[Watch]:
        """Return the watches of the statements that were running when the change was made."""
        ends = [end for end in (change.path, change.source) if end]
        running = [w for w in self._journal.watches.values() if any(map(w.covers, ends))]
        is_in_place = change.before.kind == FILE and change.before.identity == change.after.identity
        if self._journal.snapshot.is_small or change.source or not is_in_place:
            return running
        # In a large project such a change is found only at the end, so its time must tell.
        when = change.after.changed / 1e9 + CLOCK_TICK
        past = (watch for watch in self._journal.past_watches if watch.covers(change.path))
        return [
            *(watch for watch in running if watch.began <= when or watch.claim_on(change.path)),
            *(watch for watch in past if watch.began <= when <= (watch.ended or 0) + CLOCK_TICK),
        ]

    def _rate(self, watch: Watch, change: Difference) -> Evidence:
        if change.source is not None:
            if max(watch.claim_on(change.source), watch.claim_on(change.path)) >= SUSPECTED:
                return Evidence.NAMED
            change = Difference(change.source, change.before, ABSENT)
        path, claim = change.path, watch.claim_on(change.path)
        is_new, is_gone = change.before.kind == NOTHING, change.after.kind == NOTHING
        is_input = path in self._journal.read and path not in self.written
        if claim == SUSPECTED and is_input and not is_new and not is_gone:
            claim = MENTIONED  # that it is an input explains why the code spells it
        if claim >= SUSPECTED:
            is_named = claim == WRITTEN or path in watch.claims or is_gone
            return Evidence.NAMED if is_named else Evidence.HINTED
        went_with_its_folder = os.path.dirname(path) in self._gone
        if metadata.is_in_a_cache(path) or (path.endswith(DOCUMENTS) and not went_with_its_folder):
            return Evidence.NONE
        is_opaque = watch.has_silent_programs and watch.root is not None
        if claim == MENTIONED and is_new:  # native code can't have read what wasn't there
            return Evidence.HINTED if is_opaque or path not in watch.read else Evidence.NONE
        if self._is_a_sibling(watch, change):
            return Evidence.HINTED
        if self.is_only_read(change):
            return Evidence.COINCIDED if is_opaque else Evidence.NONE
        return max(self._rate_by_words(watch, path), Evidence(is_opaque))

    def _rate_by_words(self, watch: Watch, path: str) -> Evidence:
        if not watch.words:
            return Evidence.NONE
        while (folder := os.path.dirname(path)) in self._gone:
            path = folder
        name, made = os.path.basename(path), self._journal.latest(folder)
        has_start = any(map(name.startswith, watch.words))
        has_end = any(w.startswith(_FRAGMENT_SIGNS) and name.endswith(w) for w in watch.words)
        is_in_own_folder = made and made.grade != UNPROVEN and made.before[""] == ABSENT
        if name in watch.words or (has_start and has_end) or is_in_own_folder:
            return Evidence.HINTED
        is_like = has_end or stem_of(name) in watch.words or os.path.basename(folder) in watch.words
        return Evidence.COINCIDED if is_like else Evidence.NONE

    def _is_a_sibling(self, watch: Watch, change: Difference) -> bool:
        """Tell whether it was written along with a named file of the same stem, as a `.dbf` is."""
        times = self._named_stems(watch).get(stem_of(change.path), ())
        if change.after.kind == NOTHING:
            return bool(times)
        return any(abs(change.after.changed - t) / 1e9 <= _SECONDS_BETWEEN_SIBLINGS for t in times)

    def _find_named_stems(self, watch: Watch) -> dict[str, list[int]]:
        """Return when each file that the statement names was written, by its stem."""
        own = (step for step in self._steps if step.after and watch.statement in step.statements)
        written = {step.path: step.after[""] for step in own if step.after}
        written |= {change.path: change.after for change in self._changes}
        stems: dict[str, list[int]] = {}
        for path, meta in written.items():
            is_named = (
                watch.claims.get(path, 0) >= SUSPECTED or os.path.basename(path) in watch.words
            )
            if is_named and meta.kind == FILE:
                stems.setdefault(stem_of(path), []).append(meta.changed)
        return stems

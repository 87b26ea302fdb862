"""
Decides whether the notebook made a change that was found by comparing, and not observed. The weaker
the evidence for the notebook, the less it takes for the change to be left as somebody else's.
"""

import functools
import os
from collections.abc import Sequence
from dataclasses import dataclass

from kernel_shim.undo import git, metadata, observed, processes
from kernel_shim.undo.differences import Difference
from kernel_shim.undo.evidence import CLOCK_TICK, DOCUMENTS, Evidence, EvidenceFinder
from kernel_shim.undo.journal import Journal
from kernel_shim.undo.metadata import FILE, FOLDER, NOTHING
from kernel_shim.undo.processes import Activity
from kernel_shim.undo.records import (
    AFTER_THE_CUTOFF,
    ANOTHER_WRITER,
    DOUBTFUL,
    OWN,
    SUSPECTED,
    UNPROVEN,
    WRITTEN,
    Watch,
    stem_of,
)

_SECONDS_AFTER_NAMING = 1.0  # a change this soon after the code named its path is the notebook's
# The longer a statement runs, the likelier it is that somebody saves a file meanwhile.
_SECONDS_OF_A_SHORT_STATEMENT = 2.0
_SECONDS_TO_DIE = 2.0  # for a process that is killed amid a write

_BY_GIT = "that goes with a change in `.git`, which FlowBook doesn't undo"


@dataclass
class Verdict:
    grade: str
    watch: Watch | None = None  # of the statement that may have made the change
    evidence: Evidence = Evidence.NONE
    objection: str = ""
    may_expire: bool = False

    def leave(self, objection: str) -> None:
        self.grade, self.objection, self.may_expire = UNPROVEN, objection, False


Judged = list[tuple[Difference, Verdict]]


class Attribution:
    """Judges the changes that one comparison found."""

    def __init__(
        self, journal: Journal, changes: Sequence[Difference], found_at: float, *, is_timely: bool
    ) -> None:
        """
        Prepare to judge the changes. `is_timely` is false if they are those of a killed command.
        """
        self._journal, self._changes, self._is_timely = journal, changes, is_timely
        self._cutoff, self._finder = journal.cutoff, EvidenceFinder(journal, changes)
        self._end = self._cutoff.time if self._cutoff else found_at  # of the running statements
        self._made = {change.path for change in changes if change.before.kind == NOTHING}
        self._other_writers = processes.OtherWriters(journal.family)
        self._activity_during = functools.cache(self._find_activity)

    def verdicts(self) -> list[Verdict | None]:
        """Return a verdict for each change, or None for one that is no concern of FlowBook's."""
        # What is in a new folder goes or stays with it, and needs no evidence of its own.
        is_inner = [self._is_in_a_new_folder(change) for change in self._changes]
        verdicts = [self._judge(change) for change in self._changes]
        rows = zip(self._changes, verdicts, is_inner, strict=True)
        judged = [(change, verdict) for change, verdict, inner in rows if verdict and not inner]
        self._leave_what_git_changed(judged)
        _leave_together(judged)
        folders: dict[str, Verdict | None] = {}
        for index, change in enumerate(self._changes):
            if is_inner[index]:
                folder = folders.get(os.path.dirname(change.path))
                verdicts[index] = self._as_its_folder(change, verdicts[index], folder)
            if change.source is None and change.after.kind == FOLDER:
                folders[change.path] = verdicts[index]
        return verdicts

    def _is_in_a_new_folder(self, change: Difference) -> bool:
        is_new = change.source is None and change.before.kind == NOTHING
        return is_new and os.path.dirname(change.path) in self._made

    def _judge(self, change: Difference) -> Verdict | None:
        evidence, watch = self._finder.strongest(change)
        if self._is_held_by_another(change):
            if change.before.kind == NOTHING or (change.is_append and evidence < Evidence.HINTED):
                return None
            return Verdict(UNPROVEN, objection="another program has it open")
        if watch is None or evidence == Evidence.NONE:
            return Verdict(UNPROVEN) if self._is_worth_telling(change) else None
        verdict = Verdict(DOUBTFUL, watch, evidence)
        if self._is_too_late(change, evidence):
            verdict.leave(AFTER_THE_CUTOFF)
        elif self._is_own(watch, change, evidence):
            verdict.grade = OWN
        else:
            self._weigh(verdict, watch, change)
        return verdict

    def _weigh(self, verdict: Verdict, watch: Watch, change: Difference) -> None:
        """Set the evidence for the notebook against the chance that it was somebody else."""
        others, is_write = self._activity_during(watch), _is_write(change)
        has_rival = bool(
            is_write and others and others.nearby.could_explain(change.before, change.after)
        )
        is_unnamed = verdict.evidence == Evidence.COINCIDED
        is_long = (watch.ended or self._end) - watch.began > _SECONDS_OF_A_SHORT_STATEMENT
        # A person may well have made it: to one of the notebook's inputs, or during a long wait.
        is_exposed = is_unnamed and (is_long or self._finder.is_only_read(change))
        # After a kill the counts include all that was done since, and nothing is undone unasked.
        is_overruled = _is_prompt(watch, change, verdict.evidence) or not (
            self._is_timely or is_unnamed
        )
        if has_rival and not is_overruled:
            verdict.leave(ANOTHER_WRITER)
        elif is_exposed and others is None:
            verdict.leave("")
        elif is_unnamed and is_long and others is not None and _could_have_made(others, change):
            verdict.leave(ANOTHER_WRITER)
        else:
            are_others_ruled_out = others is not None and self._is_timely and not is_exposed
            is_hinted, is_new = verdict.evidence >= Evidence.HINTED, change.before.kind == NOTHING
            is_sure = is_hinted + is_new + are_others_ruled_out >= 2 and not has_rival
            verdict.may_expire = is_sure or change.after.size > observed.SMALL_FILE
            verdict.may_expire &= is_hinted or not _predates(change, watch)

    def _find_activity(self, watch: Watch) -> Activity | None:
        # The shell that started a command takes over its counts once it has been killed.
        ignored = () if self._is_timely else self._journal.launchers
        activity = watch.activity_of_others(self._journal.family, ignored)
        if activity is None or not self._journal.snapshot.is_small:
            return activity
        logs = (c for c in self._changes if c.is_append and self._is_held_by_another(c))
        return activity.without(sum(log.after.size - log.before.size for log in logs))

    def _is_worth_telling(self, change: Difference) -> bool:
        """Tell whether native code could have made this change, for which there is no evidence."""
        was, now, path = change.before, change.after, change.path
        if change.source is not None or path.endswith(DOCUMENTS) or metadata.is_in_a_cache(path):
            return False
        killed = self._cutoff.killed if self._cutoff else None
        if killed and now.changed / 1e9 > killed + _SECONDS_TO_DIE:
            return False
        if was.kind != NOTHING:
            return was.kind == FILE
        # No original is at stake, so a new path is named only if it is unlikely to be another's.
        if (
            not self._is_timely
            or os.path.basename(path).startswith(".")
            or metadata.is_closed(path)
        ):
            return False
        return not (self._activity_during_run and self._activity_during_run.nearby.passed)

    @functools.cached_property
    def _activity_during_run(self) -> Activity | None:
        counters, journal = self._journal.counters, self._journal
        if counters is None:
            return None
        return processes.activity_since(counters, journal.family, journal.snapshot.roots)

    def _is_too_late(self, change: Difference, evidence: Evidence) -> bool:
        if self._cutoff is None:
            return False
        if change.after.kind != NOTHING:
            now = metadata.look(change.path) if change.source else change.after
            return self._cutoff.excludes(now)
        # Only the folder's time tells when a path was removed, and any later entry changes that.
        above = next(filter(os.path.isdir, metadata.lineage(os.path.dirname(change.path))))
        return evidence < Evidence.NAMED and self._cutoff.excludes(metadata.look(above))

    def _is_held_by_another(self, change: Difference) -> bool:
        return change.source is None and self._other_writers.hold(change.after)

    def _is_own(self, watch: Watch, change: Difference, evidence: Evidence) -> bool:
        if not _is_write(change):  # undoing a move or a removal displaces nothing
            return evidence == Evidence.NAMED
        if watch.claim_on(change.path) != WRITTEN:
            return False
        is_recent = observed.is_recent(
            {"": change.after}, _named_at(watch, change), self._is_timely
        )
        return is_recent or change.after.kind == FOLDER

    def _leave_what_git_changed(self, judged: Judged) -> None:
        """
        Leave in place the files that git changed.

        Putting back a work tree's files, but not its `.git`, would look like a local edit.
        """
        was_changed_by_git = functools.cache(self._was_changed_by_git)
        for change, verdict in judged:
            watch = verdict.watch
            if watch is None or not watch.programs_began or watch.claim_on(change.path) == WRITTEN:
                continue
            if was_changed_by_git(watch, os.path.dirname(change.source or change.path)):
                verdict.leave(_BY_GIT)

    def _was_changed_by_git(self, watch: Watch, folder: str) -> bool:
        for above in metadata.lineage(folder):
            marker = os.path.join(above, ".git")
            if os.path.lexists(marker):
                if marker in self._made or marker in self._finder.written:  # it goes with its files
                    return False
                began = watch.programs_began - CLOCK_TICK
                return git.has_changed_since(above, began, counts_index=watch.stages_files)
        return False

    def _as_its_folder(
        self, change: Difference, own: Verdict | None, folder: Verdict | None
    ) -> Verdict | None:
        if folder is None or folder.grade == UNPROVEN:
            return None
        if self._is_held_by_another(change) or self._is_too_late(change, folder.evidence):
            return None
        if own is not None and own.grade == OWN:
            return own
        is_old = folder.watch is not None and _predates(change, folder.watch)
        may_expire = folder.may_expire and not (is_old and folder.evidence < Evidence.HINTED)
        return Verdict(DOUBTFUL, folder.watch, folder.evidence, may_expire=may_expire)


def of_database(verdict: Verdict, change: Difference, *, took_a_backup: bool) -> Verdict:
    """
    Return the verdict on a change to a database, which takes stronger evidence.

    Other programs write to a database at any time, so a coincidence is not enough.
    """
    watch = verdict.watch
    if change.before.kind == NOTHING or watch is None or verdict.objection == AFTER_THE_CUTOFF:
        return verdict
    is_another_file = change.before.identity != change.after.identity
    has_written = is_another_file or took_a_backup or watch.has_writing_sql
    claim = watch.claim_on(change.path)
    if claim != WRITTEN and not (claim >= SUSPECTED and has_written):
        verdict.leave("")
    return verdict


def _leave_together(judged: Judged) -> None:
    """
    Leave related changes in place together.

    If one change that a statement may have made is left as uncertain, so are all that the statement
    doesn't name, and those that belong to the same data set.
    """

    def groups(change: Difference, verdict: Verdict) -> list[tuple[Watch | None, str]]:
        by_stem = (verdict.watch, stem_of(change.path))
        return [by_stem] if verdict.evidence == Evidence.NAMED else [by_stem, (verdict.watch, "")]

    objections = {
        group: verdict.objection
        for change, verdict in judged
        if verdict.watch and verdict.grade == UNPROVEN and verdict.objection in (ANOTHER_WRITER, "")
        for group in groups(change, verdict)
    }
    for change, verdict in judged if objections else ():
        if verdict.grade != UNPROVEN:
            for group in objections.keys() & groups(change, verdict):
                verdict.leave(objections[group])


def _is_write(change: Difference) -> bool:
    return change.source is None and change.after.kind != NOTHING


def _predates(change: Difference, watch: Watch) -> bool:
    """Tell whether the file has an old date, as the only copy of one that the user moved in would."""
    return change.after.kind == FILE and change.after.modified / 1e9 + CLOCK_TICK < watch.began


def _could_have_made(others: Activity, change: Difference) -> bool:
    """
    Tell whether other processes could have made the change.

    A move or a removal writes no bytes, so for those any activity nearby counts.
    """
    if _is_write(change):
        return others.anywhere.could_explain(change.before, change.after)
    return others.is_busy_nearby


def _is_prompt(watch: Watch, change: Difference, evidence: Evidence) -> bool:
    delay = change.after.changed / 1e9 - _named_at(watch, change)
    return evidence == Evidence.NAMED and delay <= _SECONDS_AFTER_NAMING


def _named_at(watch: Watch, change: Difference) -> float:
    return max(watch.claimed.get(above, 0.0) for above in metadata.lineage(change.path))

"""
Decides whether the notebook made a change that was found by comparing, and not observed. The more
directly the code names a path, the less it takes for the change to count as the notebook's.
"""

import enum
import functools
import os
import time
from collections.abc import Sequence
from dataclasses import dataclass

from kernel_shim.undo import git, metadata, observed, processes
from kernel_shim.undo.differences import Difference
from kernel_shim.undo.journal import Journal
from kernel_shim.undo.metadata import ABSENT, FILE, FOLDER, NOTHING
from kernel_shim.undo.processes import Written
from kernel_shim.undo.records import (
    AFTER_THE_CUTOFF,
    ANOTHER_WRITER,
    DOUBTFUL,
    MENTIONED,
    OWN,
    SUSPECTED,
    UNPROVEN,
    WRITTEN,
    Watch,
    stem_of,
)

# Jupyter saves these at any moment, so a change is a child process's only if it names them.
DOCUMENTS = (".ipynb", ".history.jsonl")

_CLOCK_TICK = 0.01  # seconds by which a file's time may lag behind the clock
_SECONDS_AFTER_NAMING = 1.0  # a change this soon after the code named its path is the notebook's
# The longer a program runs, the likelier it is that somebody saves a file meanwhile, perhaps from
# another machine or from outside a container, where no process shows it.
_SECONDS_OF_A_SHORT_PROGRAM = 2.0
_SECONDS_TO_DIE = 2.0  # for a process that is killed amid a write

_BY_GIT = "it goes with a change in `.git`, which FlowBook doesn't undo"


class Evidence(enum.IntEnum):
    NONE = 0
    COINCIDED = 1  # it changed while a program ran that doesn't report its writes
    HINTED = 2  # the code holds its name, or a part of it
    NAMED = 3  # the code names it as what it writes


@dataclass
class Verdict:
    grade: str
    watch: Watch | None = None  # of the statement that may have made the change
    evidence: Evidence = Evidence.NONE
    objection: str = ""
    may_expire: bool = False

    def leave(self, objection: str) -> None:
        self.grade, self.objection, self.may_expire = UNPROVEN, objection, False


class Attribution:
    """Judges the changes that one comparison found."""

    def __init__(self, journal: Journal, changes: Sequence[Difference]) -> None:
        self._journal, self._changes, self._cutoff = journal, changes, journal.cutoff
        self._written = {step.path for step in journal.steps.values() if step.grade != UNPROVEN}
        self._made = {change.path for change in changes if change.before.kind == NOTHING}
        self._gone = {change.path for change in changes if change.after.kind == NOTHING}
        self._other_writers = processes.OtherWriters(journal.family)
        self._others_wrote: dict[int, Written | None] = {}  # by the id of a watch

    def verdicts(self, *, is_timely: bool) -> list[Verdict | None]:
        """
        Return a verdict for each change, or None for one that is no concern of FlowBook's.
        `is_timely` tells that the notebook has only just gone on to something else.
        """
        verdicts = [self._judge(change, is_timely) for change in self._changes]
        judged = [(c, v) for c, v in zip(self._changes, verdicts, strict=True) if v is not None]
        self._leave_what_git_changed(judged)
        _leave_together(judged)
        new_folders: dict[str, Verdict | None] = {}
        for index, change in enumerate(self._changes):
            parent, verdict = os.path.dirname(change.path), verdicts[index]
            if change.source is None and change.before.kind == NOTHING:
                if parent in new_folders:
                    verdicts[index] = self._as_its_folder(change, verdict, new_folders[parent])
                if change.after.kind == FOLDER:
                    new_folders[change.path] = verdicts[index]
        return verdicts

    def _judge(self, change: Difference, is_timely: bool) -> Verdict | None:
        candidates = [(self._evidence(watch, change), watch) for watch in self._watches_of(change)]
        evidence, watch = max(candidates, key=lambda pair: pair[0], default=(Evidence.NONE, None))
        if watch is None or evidence == Evidence.NONE:
            return self._without_evidence(change)
        verdict = Verdict(DOUBTFUL, watch, evidence)
        if self._is_too_late(change, evidence):
            verdict.leave(AFTER_THE_CUTOFF)
        elif self._is_held_by_another(change):
            if change.before.kind == NOTHING:
                return None
            return Verdict(UNPROVEN, objection="another program has it open", may_expire=True)
        elif self._is_own(watch, change, is_timely):
            verdict.grade = OWN
        else:
            self._weigh(verdict, watch, change)
        return verdict

    def _weigh(self, verdict: Verdict, watch: Watch, change: Difference) -> None:
        """Set the evidence for the notebook against the chance that it was somebody else."""
        others, is_new = self._written_by_others(watch), change.before.kind == NOTHING
        has_rival = others is not None and others.could_explain(change.before, change.after)
        is_write = change.source is None and change.after.kind != NOTHING
        if is_write and has_rival and not self._is_prompt(watch, change, verdict.evidence):
            verdict.leave(ANOTHER_WRITER)
            verdict.may_expire = change.before.size > observed.SMALL_FILE
        elif verdict.evidence == Evidence.COINCIDED and self._may_be_a_save(watch, change):
            verdict.leave("")
        else:
            reasons = (verdict.evidence >= Evidence.HINTED) + is_new + (others is not None)
            is_large = change.after.size > observed.SMALL_FILE
            verdict.may_expire = is_large or (reasons >= 2 and not has_rival)

    def _without_evidence(self, change: Difference) -> Verdict | None:
        """Only a file that was there before is at stake."""
        was, now = change.before, change.after
        if change.source is not None or was.kind != FILE or _is_a_tools(change.path):
            return None
        killed = self._cutoff.killed if self._cutoff else None
        if killed and now.changed / 1e9 > killed + _SECONDS_TO_DIE:
            return None
        if not self._is_held_by_another(change):
            return Verdict(UNPROVEN)
        return None if change.is_append else Verdict(UNPROVEN, may_expire=True)

    def _watches_of(self, change: Difference) -> list[Watch]:
        """Return the watches of the statements that were running when the change was made."""
        ends = [end for end in (change.path, change.source) if end]
        running = [w for w in self._journal.watches.values() if any(map(w.covers, ends))]
        is_in_place = change.before.kind == FILE and change.before.identity == change.after.identity
        if self._journal.snapshot.is_small or change.source or not is_in_place:
            return running
        # In a large project such a change is found only at the end, so its time must tell.
        when = change.after.changed / 1e9 + _CLOCK_TICK
        past = (watch for watch in self._journal.past_watches if watch.covers(change.path))
        return [
            *(watch for watch in running if watch.began <= when or watch.claim_on(change.path)),
            *(watch for watch in past if watch.began <= when <= (watch.ended or 0) + _CLOCK_TICK),
        ]

    def _evidence(self, watch: Watch, change: Difference) -> Evidence:
        if change.source is not None:
            # Moving back loses nothing, but the user may have renamed a file that is only read.
            if max(watch.claim_on(change.source), watch.claim_on(change.path)) >= SUSPECTED:
                return Evidence.NAMED
            change = Difference(change.source, change.before, ABSENT)
        path, claim = change.path, watch.claim_on(change.path)
        is_new, is_gone = change.before.kind == NOTHING, change.after.kind == NOTHING
        if claim == SUSPECTED and not is_new and not is_gone and self._is_an_input(path):
            claim = MENTIONED  # that it is an input explains why the code spells it
        if claim >= SUSPECTED:
            is_named = claim == WRITTEN or path in watch.claims or is_gone
            return Evidence.NAMED if is_named else Evidence.HINTED
        if metadata.is_in_a_cache(path):
            return Evidence.NONE
        is_opaque = watch.has_silent_programs and watch.root is not None
        if claim == MENTIONED and is_new:  # native code can't have read what wasn't there
            return Evidence.HINTED if is_opaque or path not in watch.read else Evidence.NONE
        went_with_its_folder = os.path.dirname(path) in self._gone
        if not went_with_its_folder and (path.endswith(DOCUMENTS) or self._is_only_read(change)):
            return Evidence.NONE
        if self._is_hinted(watch, path):
            return Evidence.HINTED
        return Evidence.COINCIDED if is_opaque else Evidence.NONE

    def _is_hinted(self, watch: Watch, path: str) -> bool:
        folder, name = os.path.split(path)
        if (id(watch), stem_of(path)) in self._stems_written:
            return True
        if not watch.words:
            return False
        if any(_is_part_of(word, name) for word in watch.words):
            return True
        # To name a folder says little, unless other processes can be ruled out.
        made = self._journal.latest(folder)
        is_ours = made is not None and made.grade != UNPROVEN and made.before[""] == ABSENT
        return is_ours or (watch.counters is not None and os.path.basename(folder) in watch.words)

    @functools.cached_property
    def _stems_written(self) -> set[tuple[int, str]]:
        """Return the stem of each file that a statement named and changed, with the id of its watch."""
        changed = self._written | {change.path for change in self._changes}
        return {
            (id(watch), stem_of(path))
            for watch in (*self._journal.watches.values(), *self._journal.past_watches)
            for path, claim in watch.claims.items()
            if claim >= SUSPECTED and path in changed
        }

    def _is_an_input(self, path: str) -> bool:
        return path in self._journal.read and path not in self._written

    def _is_only_read(self, change: Difference) -> bool:
        if change.before.kind in (NOTHING, FOLDER) or change.path in self._written:
            return False
        listing = os.path.join(os.path.dirname(change.path), "")
        return not self._journal.read.isdisjoint((change.path, listing))

    def _is_too_late(self, change: Difference, evidence: Evidence) -> bool:
        if self._cutoff is None:
            return False
        if change.after.kind != NOTHING:
            return self._cutoff.excludes(
                metadata.look(change.path) if change.source else change.after
            )
        # Only the folder's time tells when a path was removed, and any later entry changes that.
        above = next(filter(os.path.isdir, metadata.lineage(os.path.dirname(change.path))))
        return evidence < Evidence.NAMED and self._cutoff.excludes(metadata.look(above))

    def _is_held_by_another(self, change: Difference) -> bool:
        is_write = change.source is None and change.after.kind == FILE
        return is_write and self._other_writers.hold(change.after)

    def _is_own(self, watch: Watch, change: Difference, is_timely: bool) -> bool:
        if change.source is not None:
            return True
        if watch.claim_on(change.path) != WRITTEN:
            return False
        is_recent = observed.is_recent({"": change.after}, _named_at(watch, change), is_timely)
        return is_recent or change.after.kind == FOLDER

    def _is_prompt(self, watch: Watch, change: Difference, evidence: Evidence) -> bool:
        delay = change.after.changed / 1e9 - _named_at(watch, change)
        return evidence == Evidence.NAMED and delay <= _SECONDS_AFTER_NAMING

    def _may_be_a_save(self, watch: Watch, change: Difference) -> bool:
        """Tell whether an editor could have done it while a long program ran."""
        seconds = (watch.ended or time.time()) - watch.programs_began
        now = change.after
        if seconds <= _SECONDS_OF_A_SHORT_PROGRAM or now.kind != FILE or change.source:
            return False
        is_dated_now = (
            now.modified / 1e9 + _CLOCK_TICK >= watch.programs_began
        )  # unlike one unpacked
        return is_dated_now and os.path.dirname(change.path) not in self._made

    def _written_by_others(self, watch: Watch) -> Written | None:
        if id(watch) not in self._others_wrote:
            self._others_wrote[id(watch)] = watch.written_by_others(self._journal.family)
        return self._others_wrote[id(watch)]

    def _leave_what_git_changed(self, judged: list[tuple[Difference, Verdict]]) -> None:
        """Putting back a work tree's files, but not its `.git`, would look like a local edit."""
        answers: dict[tuple[int, str], bool] = {}
        for change, verdict in judged:
            watch = verdict.watch
            if watch is None or not watch.programs_began or watch.claim_on(change.path) == WRITTEN:
                continue
            key = (id(watch), os.path.dirname(change.source or change.path))
            if key not in answers:
                answers[key] = self._was_changed_by_git(watch, key[1])
            if answers[key]:
                verdict.leave(_BY_GIT)

    def _was_changed_by_git(self, watch: Watch, folder: str) -> bool:
        for above in metadata.lineage(folder):
            marker = os.path.join(above, ".git")
            if os.path.lexists(marker):
                if marker in self._made or marker in self._written:  # it goes with its files
                    return False
                began = watch.programs_began - _CLOCK_TICK
                return git.has_changed_since(above, began, counts_index=watch.runs_git)
        return False

    def _as_its_folder(
        self, change: Difference, own: Verdict | None, folder: Verdict | None
    ) -> Verdict | None:
        """A new folder goes or stays whole, so what is in it needs no evidence of its own."""
        if folder is None or folder.grade == UNPROVEN:
            return None
        if self._is_held_by_another(change) or self._is_too_late(change, folder.evidence):
            return None
        if own is not None and own.grade == OWN:
            return own
        return Verdict(DOUBTFUL, folder.watch, folder.evidence, may_expire=folder.may_expire)


def of_database(verdict: Verdict, change: Difference, *, took_a_backup: bool) -> Verdict:
    """Other programs write to a database at any time, so a coincidence is not enough."""
    watch = verdict.watch
    if change.before.kind == NOTHING or watch is None or verdict.objection == AFTER_THE_CUTOFF:
        return verdict
    claim, is_another_file = (
        watch.claim_on(change.path),
        change.before.identity != change.after.identity,
    )
    has_written = is_another_file or took_a_backup or watch.has_writing_sql
    if claim != WRITTEN and not (claim >= SUSPECTED and has_written):
        verdict.leave("")
    return verdict


def _leave_together(judged: list[tuple[Difference, Verdict]]) -> None:
    """What one statement may have written on the same evidence is undone wholly, or not at all."""

    def groups(change: Difference, verdict: Verdict) -> list[tuple[int, object]]:
        by_stem = (id(verdict.watch), stem_of(change.path))
        is_named = verdict.evidence == Evidence.NAMED
        return [by_stem] if is_named else [by_stem, (id(verdict.watch), verdict.evidence)]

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


def _named_at(watch: Watch, change: Difference) -> float:
    return max(watch.claimed.get(above, 0.0) for above in metadata.lineage(change.path))


def _is_part_of(word: str, name: str) -> bool:
    """Tell whether code that holds this word could have built the file name from it."""
    if word.startswith((".", "_", "-")) and name.endswith(word):
        return True
    return name.startswith(word) if word.endswith(("_", "-")) else stem_of(word) == stem_of(name)


def _is_a_tools(path: str) -> bool:
    return path.endswith(DOCUMENTS) or metadata.is_in_a_cache(path)

"""
Makes steps of the changes that the notebook is observed to make. A step is sealed once the notebook
has finished with its path. The caller holds the journal's lock.
"""

import contextlib
import os
import time
import uuid
from dataclasses import replace

from kernel_shim.undo import backups, commits, copies, databases, handles, metadata
from kernel_shim.undo.commits import Count, Ledger
from kernel_shim.undo.journal import Journal
from kernel_shim.undo.metadata import ABSENT, FILE, FOLDER, NOTHING
from kernel_shim.undo.records import (
    AFTER_THE_CUTOFF,
    ANOTHER_WRITER,
    DOUBTFUL,
    OWN,
    Step,
    Unit,
    is_in_scope,
)

# Nothing tells us when a file is closed. A change is the notebook's own if it came just after
# the notebook opened the file, or just before the notebook went on to something else.
_SECONDS_AFTER_OPENING = 0.1
_SECONDS_BEFORE_GOING_ON = 0.25

# A version up to this size costs so little that it is kept for good if it may be a person's work.
SMALL_FILE = 1 << 20


def before_change(journal: Journal, scope: str, path: str, *, removes: bool = False) -> Step:
    """Keep what is at the path and open a step for it, or raise OSError."""
    step = journal.latest(path)
    _seal_if_over(journal, scope, step, commits.count(path) if step and step.ledger else None)
    return _begin(journal, scope, path, removes=removes)


def before_sql(journal: Journal, scope: str, path: str, kind: int) -> Step:
    """Do as `before_change` for an SQLite statement, and count the commit that it may make."""
    count, step = commits.count(path), journal.latest(path)
    _seal_if_over(journal, scope, step, count)
    ledger = None
    if count is not None:
        step = journal.latest(path)
        ledger = (step.ledger if step and step.ledger else Ledger(count, [])).with_statement(
            count, kind
        )
    return _begin(journal, scope, path, is_database=True, ledger=ledger)


def after_sql(journal: Journal, number: int) -> None:
    step = journal.unsealed.get(number)
    if step is not None and step.ledger is not None:
        ledger = step.ledger.after_statement(commits.count(step.path))
        journal.put(replace(step, ledger=ledger, touched=time.time()))


def _seal_if_over(journal: Journal, scope: str, step: Step | None, count: Count | None) -> None:
    """Seal the step, unless the notebook is still writing the path and nobody else has."""
    if step is None or step.after is not None:
        return
    were_observed = step.ledger.explains(count) if step.ledger else None
    if were_observed is False:
        seal(journal, replace(step, grade=DOUBTFUL), is_timely=False)
    elif step.scope != scope or not (were_observed or _may_go_on(step)):
        seal(journal, step, is_timely=False)


def _begin(
    journal: Journal,
    scope: str,
    path: str,
    *,
    removes: bool = False,
    is_database: bool = False,
    ledger: Ledger | None = None,
) -> Step:
    step = journal.latest(path)
    # A file with other names must get this one back before an earlier write to it can be undone.
    is_shared = removes and (now := metadata.look(path)).kind == FILE and now.links > 1
    if step is not None and not is_shared and _covers(step, scope, is_database):
        again = replace(step, after=None, ledger=ledger, touched=time.time())
        again.processes = sorted({os.getpid(), *(step.processes if step.after is None else ())})
        return journal.put(replace(again, statements=step.statements_with(journal.statement)))
    # `latest` passes over a step once a folder above has a later one, but it may still be unsealed.
    for earlier in [s for s in journal.unsealed.values() if s.path == path and s.source is None]:
        seal(journal, earlier, is_timely=True)
    is_database = is_database or databases.kind_of(path) is not None
    before = databases.look(path, is_database=is_database)
    step = Step(
        scope, path, before, is_database=is_database, ledger=ledger, processes=[os.getpid()]
    )
    step.statements = step.statements_with(journal.statement)
    for suffix, meta in before.items():
        if meta.kind == FILE:
            step.copies[suffix] = name = uuid.uuid4().hex
            if removes and not is_database and _link(path, journal.file(name)):
                step.is_linked = True
            elif not _link(backups.path_of(journal, meta), journal.file(name)):
                copies.copy(path + suffix, journal.file(name))
    step.touched = time.time()
    return journal.put(step, flush=bool(step.copies))


def before_move(journal: Journal, scope: str, source: str, target: str) -> list[Step]:
    moving = metadata.look(source)
    if moving is ABSENT or moving.identity == metadata.look(target).identity:
        return []
    for step in list(journal.unsealed.values()):
        if any(metadata.is_within(step.path, end) for end in (source, target)):
            seal(journal, step, is_timely=os.getpid() in step.processes)
    made = journal.latest(source)
    if made and moving.kind == FILE and made.before[""] == ABSENT and _covers(made, scope, False):
        # A temporary file of the notebook's own takes the target's place, which is a write to the target.
        ends = (before_change(journal, scope, path, removes=True) for path in (source, target))
        return list(ends)
    move = Step(scope, target, {"": moving}, source=source, processes=[os.getpid()])
    move.statements = move.statements_with(journal.statement)
    if metadata.look(target) is not ABSENT:
        # Once the move is undone, nothing is there.
        replaced = before_change(journal, scope, target, removes=True)
        move.replaces = journal.put(replace(replaced, after={"": ABSENT})).number
    return [journal.put(replace(move, touched=time.time()))]


def seal(journal: Journal, step: Step, *, is_timely: bool) -> Step:
    """
    Note how the notebook left the path, so that a later change shows as somebody else's.
    `is_timely`: the notebook has only just been seen to go on to something else.
    """
    after = databases.look(step.path, is_database=step.is_database)
    if step.source is not None:
        has_failed = metadata.look_directly(step.source).identity == step.before[""].identity
        if has_failed and step.replaces in journal.steps:
            seal(journal, journal.steps[step.replaces], is_timely=is_timely)
        sealed = journal.put(replace(step, after=after, is_done=has_failed))
        if not has_failed and journal.is_watched(step.path) and not journal.is_watched(step.source):
            journal.note_present_state([step.path])
        return sealed
    step = _with_real_copy(journal, step)
    is_own = after[""].kind in (NOTHING, FOLDER) or is_recent(after, step.touched, is_timely)
    committed = ""
    if "-wal" in after and after[""].kind == FILE:
        committed = databases.committed(step.path, step.path + "-wal")
    if ledger := step.ledger:
        were_observed = ledger.explains(commits.count(step.path))
        is_own = is_own if were_observed is None else were_observed
        ledger = ledger._replace(running=0)
    sealed = replace(step, after=after, committed=committed, is_held=False, ledger=ledger)
    if _is_after_the_cutoff(journal, step):
        sealed.grade, sealed.objection = DOUBTFUL, AFTER_THE_CUTOFF
    elif not is_own:
        sealed.grade = DOUBTFUL
        sealed.objection = ANOTHER_WRITER if _has_rival(journal, sealed) else ""
    sealed.may_expire = step.before[""] == ABSENT or after[""].size > SMALL_FILE
    return journal.put(replace(sealed, sealed=time.time()))


def _is_after_the_cutoff(journal: Journal, step: Step) -> bool:
    now, cutoff = metadata.look_directly(step.path), journal.cutoff
    if cutoff is None or now.kind == FOLDER or not cutoff.excludes(now):
        return False
    return not is_recent({"": now}, step.touched, is_timely=False)


def _has_rival(journal: Journal, step: Step) -> bool:
    """Tell whether another process wrote enough during the statement to have made the change."""
    watch = journal.watches.get(step.scope)
    others = watch.activity_of_others(journal.family) if watch and not step.is_database else None
    return bool(
        others and step.after and others.nearby.could_explain(step.before[""], step.after[""])
    )


def seal_all(journal: Journal, scope: str, *, has_ended: bool, is_timely: bool = True) -> None:
    """Seal the steps of the scope. Unless its processes have ended, open files stay unsealed."""
    for step in [s for s in journal.unsealed.values() if is_in_scope(s.scope, scope)]:
        if not has_ended and is_being_written(step):
            if not step.is_held or metadata.look(step.path).changed / 1e9 > step.touched:
                journal.put(_still_held(step))
        elif has_ended and step.is_held and is_timely and not _is_after_the_cutoff(journal, step):
            seal(journal, _still_held(step), is_timely=True)
        else:
            seal(journal, step, is_timely=is_timely)


def _still_held(step: Step) -> Step:
    """
    Return the step for a file that is still open, as uncertain if others may write to it.

    They may if it was there before, as a shared log was. DuckDB locks them out.
    """
    may_be_shared = step.is_held and not step.is_database and step.before[""] != ABSENT
    grade = DOUBTFUL if may_be_shared else step.grade
    return replace(step, is_held=True, touched=time.time(), grade=grade)


def is_being_written(step: Step) -> bool:
    """Tell whether the notebook still writes the path. For SQLite that is so only amid a statement."""
    if step.ledger and step.ledger.running:
        return True
    now = metadata.look_directly(step.path)
    if now.kind != FILE or step.source is not None:
        return False
    if not any(handles.is_written_by(process, now.identity) for process in step.processes):
        return False
    return not step.is_database or databases.kind_of(step.path) == databases.DUCKDB


def is_recent(unit: Unit, touched: float, is_timely: bool) -> bool:
    changed = max(meta.changed for meta in unit.values()) / 1e9
    if changed <= touched + _SECONDS_AFTER_OPENING:
        return True
    return is_timely and time.time() - changed <= _SECONDS_BEFORE_GOING_ON


def is_as_sealed(step: Step, now: Unit) -> bool:
    if step.after is None or databases.are_alike(step.after, now):
        return step.after is not None
    if not step.committed or now[""].kind != FILE:
        return False
    return step.committed == databases.committed(step.path, step.path + "-wal")


def _may_go_on(step: Step) -> bool:
    now = databases.look(step.path, is_database=step.is_database)
    return is_recent(now, step.touched, os.getpid() in step.processes) or is_being_written(step)


def _covers(step: Step, scope: str, is_database: bool) -> bool:
    """Tell whether all that the path holds is the notebook's own, and needs no copy."""
    if step.scope != scope or step.grade != OWN or (is_database and not step.is_database):
        return False
    now = databases.look(step.path, is_database=step.is_database)
    main = now[""]
    if main.kind == FOLDER:  # its removal must come after the steps for what it holds
        return False
    # Through a hard link, the notebook writes to a file that has other names.
    was = step.before[""]
    is_saved = (main.inode, main.links) == (was.inode, was.links) and not step.is_linked
    if main.kind == FILE and main.links > 1 and not is_saved:
        return False
    return step.after is None or is_as_sealed(step, now)


def _link(path: str, name: str) -> bool:
    """
    Try to save a file by a hard link, which is quick whatever its size, and tell whether it worked.
    """
    with contextlib.suppress(OSError):
        os.link(path, name)
        return True
    return False


def _with_real_copy(journal: Journal, step: Step) -> Step:
    """
    Replace the step's hard link by a copy if the file still has its name.

    If the removal failed, a write to the file would change the saved one too.
    """
    if not step.is_linked or metadata.look(step.path).identity != step.before[""].identity:
        return step
    name = uuid.uuid4().hex
    copies.copy(step.path, journal.file(name))
    copied = journal.put(replace(step, copies={"": name}, is_linked=False))
    os.remove(journal.file(step.copies[""]))
    return copied

"""Puts back the files that notebooks changed."""

import contextlib
import os
import time
import uuid
from collections.abc import Callable, Collection
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from flowbook_cli.errors import FlowBookError, reason
from kernel_shim.undo import (
    cutoffs,
    lifecycle,
    messages,
    metadata,
    processes,
    project,
    retention,
    store,
    undoing,
    watching,
)
from kernel_shim.undo.journal import Journal
from kernel_shim.undo.records import UNPROVEN
from kernel_shim.undo.store import Store


@dataclass(frozen=True)
class Scope:
    """A part of a journal, which can be undone by itself."""

    journal: str
    name: str = ""

    def inner(self, name: str | None = None) -> "Scope":
        return Scope(self.journal, f"{self.name}/{name or uuid.uuid4().hex[:8]}")

    def kernel_starting(self, folder: Path) -> list[str]:
        """Keep the originals of the folder's project, unless that is done. Return notes for the user."""
        journal, root = Journal(self.journal), project.root_of(os.path.realpath(folder))
        try:
            with journal.locked():
                journal.add_to_family(os.getpid(), processes.ancestors(os.getpid()))
                is_whole = watching.protect(journal, root, self.name)
        except OSError as error:
            raise _no_room(error, self.journal) from error
        return [] if is_whole else [messages.too_many_paths(root)]

    def kernel_ended(self) -> None:
        """Note how the kernel left its files, while nobody else can have been at them."""
        journal = Journal(self.journal)
        with contextlib.suppress(OSError), journal.locked():  # undoing tries again, and reports it
            watching.end(journal, self.name, has_ended=True, is_thorough=journal.snapshot.is_small)

    def interrupted(self) -> None:
        """Take no later change for a notebook's, where its processes are not this command's to end."""
        with contextlib.suppress(OSError):
            cutoffs.estimate(self.journal, time.time())


class InterruptClock:
    """
    Estimates when an interrupt was sent. A command that is suspended, or starved on a busy machine,
    learns of it late, and by then pre-commit has put the user's unstaged work back.
    """

    TICK = 0.05  # seconds

    def __init__(self) -> None:
        self._last_tick = self._last_punctual_tick = time.time()

    def tick(self) -> None:
        now = time.time()
        if now - self._last_tick <= 2 * self.TICK:
            self._last_punctual_tick = now
        self._last_tick = now

    def moment_of_interrupt(self) -> float:
        return min(time.time(), self._last_punctual_tick + 2 * self.TICK)


def _no_room(error: OSError, folder: str) -> FlowBookError:
    return FlowBookError(
        f"can't keep copies of files in {folder}: {reason(error)}; "
        f"make room, or set {store.VARIABLE} to another folder"
    )


class Restorer:
    def __init__(
        self, folder: Path, outer: Scope | None = None, *, is_shared: bool = False
    ) -> None:
        """With `is_shared`, the journal lies in `folder`, for workers on other machines."""
        self.notes: list[tuple[str, str]] = []  # each with the name of its scope
        self.left: list[str] = []  # the paths that could not be put back
        self._is_outermost, origin = outer is None, os.path.realpath(folder)
        try:
            self._store = Store.open()
            if outer is None:
                self._journal = Journal.begin(self._store, origin, origin if is_shared else None)
            else:
                self._journal = Journal(outer.journal)
        except OSError as error:
            raise _no_room(error, error.filename or store.home()) from error
        self.scope = (outer or Scope(self._journal.folder)).inner()

    def changed(self) -> set[str]:
        """Return the paths that the scope's notebooks have changed. Their kernels have ended."""
        with self._journal.locked():
            watching.end(self._journal, self.scope.name, has_ended=True, is_thorough=True)
            steps = self._journal.in_scope(self.scope.name)
        return {end for step in steps if step.grade != UNPROVEN for end in step.ends}

    def undo(self, wanted: Callable[[str], bool] = lambda path: True, *, part: str = "") -> None:
        """Put back the wanted paths of the whole scope, or of the inner one with this name."""
        scope = self.scope.inner(part) if part else self.scope
        try:
            outcome = undoing.undo(self._store, self._journal, scope.name, wanted)
        except OSError as error:
            note = f"files could not be restored: {reason(error)}; see `flowbook recover`"
            self.notes.append(("", note))
            return
        here = os.path.realpath(os.getcwd())
        self.notes += messages.notes(outcome, here, self._store)
        self.left += [messages.shown(path, here) for path in outcome.failed]

    def undo_with_all_they_affect(self, paths: set[str]) -> set[str]:
        """
        Put these paths back, with all in them and with the other end of each move that involved
        one. Return all those paths.
        """
        with self._journal.locked():
            moves = [s.ends for s in self._journal.in_scope(self.scope.name) if s.source]

        def is_affected(path: str) -> bool:
            return not paths.isdisjoint(metadata.lineage(path))

        def takes_part(end: str) -> bool:
            return is_affected(end) or any(metadata.is_within(path, end) for path in paths)

        while more := {end for ends in moves if any(map(takes_part, ends)) for end in ends} - paths:
            paths = paths | more
        if paths:
            self.undo(is_affected)
        return paths

    def restore(self) -> None:
        """Undo all, and end. A signal goes to the main thread, so it can't cut this short."""
        _restoring.add(self)
        try:
            with ThreadPoolExecutor(1) as pool:
                for task in [pool.submit(self.undo), pool.submit(self._end)]:
                    task.result()
        finally:
            _restoring.discard(self)

    def keep_changes(self) -> None:
        """End with the files as they are, unless the whole command is to put them back."""
        if self._is_outermost:
            try:
                lifecycle.let_stand(self._journal, "")
            except OSError:  # the next command finds it
                self._journal.leave()
            self._end()

    def _end(self) -> None:
        try:
            if not self._is_outermost or lifecycle.finish(self._journal):
                return
        except OSError:
            pass
        note = f"copies of files are left in {self._journal.folder}; see `flowbook recover`"
        self.notes.append(("", note))


_restoring: set[Restorer] = set()


def is_at_work() -> bool:
    return bool(_restoring)


def pending_originals(folders: Collection[Path]) -> list[str]:
    """Tidy the store at the start of a command, and return notes on what is not back in place."""
    here, notes = os.path.realpath(os.getcwd()), []
    paths: set[str] = set()
    try:
        for kept_in in Store.existing():
            retention.prune_if_due(kept_in)
            for root in {project.root_of(os.path.realpath(folder)) for folder in folders}:
                notes += [
                    f"a command was cut short, and its copies of files are in {journal.folder}; "
                    "see `flowbook recover`"
                    for journal in lifecycle.adopt_abandoned(kept_in, root)
                ]
                paths |= {messages.shown(v.path, here) for v in lifecycle.waiting(kept_in, root)}
    except OSError as error:
        notes.append(f"can't look for files that wait to be put back: {reason(error)}")
    if paths:
        notes.append(
            f"an earlier command did not put back {messages.listed(sorted(paths))}; "
            "`flowbook recover` has what was there"
        )
    return list(dict.fromkeys(notes))

"""Writes this process's part of a journal, and so saves a file before the notebook changes it."""

import contextlib
import errno
import os
import time
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from threading import get_ident

from kernel_shim.failures import Unsafe
from kernel_shim.probes.files.paths import Paths
from kernel_shim.probes.files.shell_lines import Programs
from kernel_shim.undo import databases, handles, messages, metadata, observed, processes, watching
from kernel_shim.undo.commits import NO_COMMIT
from kernel_shim.undo.journal import Journal
from kernel_shim.undo.records import MENTIONED, NAMED, UNPROVEN, WRITTEN, Step, Watch

# The checks on a file that is in constant use are spaced out, to take a small share of the time.
_SECONDS_BETWEEN_CHECKS = 0.02
_REST_AFTER_SEALING = 10
_MOST_LINKS = 200  # to search a snapshot for, since each search goes through all of it


class JournalWriter:
    def __init__(
        self, paths: Paths, refresh: Callable[["JournalWriter"], None] | None = None
    ) -> None:
        """
        Start with no journal. A worker passes `refresh`, to learn which one its kernel uses now.
        """
        self.journal: Journal | None = None
        self.scope = self.statement = ""
        self.notes: list[str] = []  # for the user
        self.problem: str | None = None  # why the command can't go on
        self._paths, self._refresh = paths, refresh
        self._read: set[str] = set()
        self._unlogged: set[str] = set()
        self._opened: dict[int, dict[str, Step]] = {}  # by thread: unsealed steps
        self._pending_in: dict[int, Journal] = {}  # by thread: where it has a change pending
        self._next_check = 0.0
        self._claimed: set[str] = set()  # in this statement
        self._databases: set[str] = set()  # that native code holds open
        self.observed_databases: set[str] = set()  # those whose every statement is observed
        self._is_watching = False
        self._linked: dict[str, None] = {}  # paths of files that have several hard links

    def use(self, journal: Journal | None, scope: str = "") -> None:
        if journal is not self.journal:
            self._unlogged = set(self._read)
        self.journal, self.scope, self._opened = journal, scope, {}

    @property
    def is_on(self) -> bool:
        if self._refresh is not None:
            self._refresh(self)
        return self.journal is not None

    @contextlib.contextmanager
    def _writing(self, journal: Journal, at_stake: str | None = None) -> Iterator[None]:
        """Stop the notebook, by raising Unsafe, if the block fails to save what is `at_stake`."""
        journal.statement = self.statement
        try:
            yield
        except OSError as error:
            if not self.is_on or self.journal is not journal:  # its cell has just ended
                return
            cause = (error.strerror or str(error)).lower()
            what = f"a copy of {self._paths.name(at_stake)}" if at_stake else "its record of files"
            problem = f"FlowBook can't keep {what} in {journal.folder}: {cause}"
            self.problem = self.problem or problem
            if at_stake is not None:
                raise Unsafe(error.errno, f"{problem}; so it was left as it is") from None

    def change(self, path: str, *, removes: bool = False, is_awaited: bool = False) -> None:
        """
        Save the path, which is about to change. `is_awaited` promises a call of `after_change`,
        until which other threads and processes wait before they use the journal.
        """
        if self.is_on and (journal := self.journal) is not None:
            self.go_on(other_than=path)
            with self._writing(journal, path), journal.locked():
                if not removes:
                    self._find_other_names(journal, path)
                for other in () if removes else self._other_names(path):
                    self._open_step(journal, other)
                self._open_step(journal, path, removes=removes)
                if is_awaited:
                    self._mark_pending(journal)

    def _mark_pending(self, journal: Journal) -> None:
        journal.pending_change.mark()
        self._pending_in[get_ident()] = journal

    def after_change(self) -> None:
        """Let others use the journal again, now that this thread's change is made or has failed."""
        if (journal := self._pending_in.pop(get_ident(), None)) is not None:
            journal.pending_change.clear()

    def _find_other_names(self, journal: Journal, path: str) -> None:
        """Learn the file's other hard links from the snapshot, since the write changes them too."""
        meta = metadata.look(path)
        if meta.kind == metadata.FILE and meta.links > 1 and len(self._linked) < _MOST_LINKS:
            self._linked.update(dict.fromkeys([path, *journal.snapshot.names_of(meta)]))

    def _other_names(self, path: str) -> list[str]:
        """Return the file's other hard links, since this one may be gone when the change is undone."""
        if (
            not self._linked
            or (meta := metadata.look(path)).links < 2
            or meta.kind != metadata.FILE
        ):
            return []
        return [p for p in self._linked if p != path and metadata.look(p).identity == meta.identity]

    def change_database(self, path: str, kind: int = NO_COMMIT) -> Step | None:
        """Open a step before an SQL statement. It may write to several files, so none is sealed."""
        if not self.is_on or (journal := self.journal) is None:
            return None
        opened = self._opened.setdefault(get_ident(), {})
        step = journal.unsealed.get(opened[path].number) if path in opened else None
        if kind == NO_COMMIT and step and step.ledger and step.ledger.is_exact:
            return step  # each row of a transaction, say: the count will tell at its end
        with self._writing(journal, path), journal.locked():
            watching.catch_up(journal, self.scope, [path])
            step = opened[path] = observed.before_sql(journal, self.scope, path, kind)
        return step

    def after_sql(self, steps: list[Step]) -> None:
        """Record that the statement which may have committed these steps is over."""
        if steps and (journal := self.journal) is not None:
            with self._writing(journal), journal.locked():
                for step in steps:
                    observed.after_sql(journal, step.number)

    def link(self, path: str, new_name: str | None) -> None:
        """Record any unobserved change to the file before it gets another hard link."""
        self._linked.update(dict.fromkeys(filter(None, (path, new_name))))
        if self.is_on and (journal := self.journal) is not None:
            with self._writing(journal, path), journal.locked():
                watching.catch_up(journal, self.scope, [path])

    def _open_step(self, journal: Journal, path: str, *, removes: bool = False) -> None:
        watching.catch_up(journal, self.scope, [path])
        if not removes and self.scope not in journal.watches:
            # A slow write is told from somebody else's by what other processes write meanwhile.
            journal.watch(replace(self._new_watch(), counters=processes.counters(journal.family)))
        step = observed.before_change(journal, self.scope, path, removes=removes)
        self._opened.setdefault(get_ident(), {})[path] = step

    def move(self, source: str, target: str, *, is_awaited: bool = False) -> None:
        """Do as `change` for a path that is about to be moved."""
        if not self.is_on or (journal := self.journal) is None:
            return
        self.go_on()
        with self._writing(journal, source), journal.locked():
            watching.catch_up(journal, self.scope, [source, target], is_deep=True)
            steps = observed.before_move(journal, self.scope, source, target)
            self._opened.setdefault(get_ident(), {}).update({step.path: step for step in steps})
            if is_awaited:
                self._mark_pending(journal)

    def go_on(self, other_than: str = "") -> None:
        """Seal what the notebook has finished writing, now that it has turned to something else."""
        opened, journal = self._opened.get(get_ident()), self.journal
        if not opened or journal is None:
            return
        is_due = time.time() >= self._next_check
        # What replaces or moves a path must be settled before the next step is taken.
        due = [
            s for p, s in opened.items() if s.source or s.is_linked or (is_due and p != other_than)
        ]
        if not due:
            return
        with self._writing(journal), journal.locked():
            for path, number in [(step.path, step.number) for step in due]:
                step, started = journal.unsealed.get(number), time.time()
                if step is not None and observed.is_being_written(step):
                    journal.put(replace(step, touched=started))
                    self._next_check = started + _SECONDS_BETWEEN_CHECKS
                    continue
                del opened[path]
                if step is not None and observed.seal(journal, step, is_timely=True).committed:
                    self._next_check = started + (time.time() - started) * _REST_AFTER_SEALING

    def read(self, path: str) -> None:
        """Note that the notebook read the path. A listed folder ends in a separator."""
        is_new = path not in self._read
        self._read.add(path)
        if not self.is_on or (journal := self.journal) is None:
            return
        self.go_on()
        if is_new:
            self._unlogged.add(path)
        if self._is_watching or (self._refresh is not None and self._unlogged):
            self._unlogged.add(path)
            with self._writing(journal), journal.locked():
                self._log_reads(journal)

    def test(self, path: str) -> None:
        """Note that the user's code asks whether the path exists, as if it waited for its maker."""
        self.go_on()
        if path in self._claimed and not os.path.lexists(path):
            self._claimed.discard(path)
            self.read(path)

    def _log_reads(self, journal: Journal) -> None:
        paths, self._unlogged = self._unlogged, set()
        if paths:
            journal.note_read(sorted(paths))

    def watch(
        self,
        claims: Mapping[str, int],
        *,
        needed: Collection[str] = (),
        has_writing_sql: bool = False,
        has_backup: bool = False,
    ) -> bool:
        """
        Watch these paths, which code is about to be able to change unobserved. Those `needed` are
        kept at any size. Return False if they hold too many files to watch.
        """
        if not claims or not self.is_on or (journal := self.journal) is None:
            return True
        if self.problem is not None and needed:  # the last look failed, so there may be no copy
            raise Unsafe(errno.EIO, f"{self.problem}; so its files were left as they are")
        with self._writing(journal, next(iter(claims))):
            others = {o: claim for path, claim in claims.items() for o in self._other_names(path)}
            claims = {**others, **claims}
        wanted = replace(self._new_watch(), claims=dict(claims), has_backup=has_backup)
        wanted.has_writing_sql = has_writing_sql
        self._claimed.update(claims)
        written = (path for path, claim in claims.items() if claim == WRITTEN)
        return self._begin_watch(journal, wanted, [*needed, *written])

    def watch_programs(self, programs: Programs, words: Collection[str]) -> None:
        """Watch the whole project, because these programs are about to start."""
        if self.is_on and (journal := self.journal) is not None:
            wanted = replace(self._new_watch(), words=sorted(words), programs_began=time.time())
            wanted.runs_other_programs, wanted.stages_files = (
                programs.has_others,
                programs.stages_files,
            )
            wanted.silent_children = programs.python_count
            self._watch_project(journal, wanted)

    def watch_native_writes(self, words: Collection[str], *, is_certain: bool = False) -> None:
        """
        Watch the whole project for files whose names native code may build from these words. A
        project that has not been scanned yet is scanned only if such a write `is_certain`.
        """
        if not words or not self.is_on or (journal := self.journal) is None:
            return
        with self._writing(journal), journal.locked():
            is_certain |= journal.snapshot.covers(self._paths.project)
        if is_certain:
            self._watch_project(journal, replace(self._new_watch(), words=sorted(words)))

    def _watch_project(self, journal: Journal, wanted: Watch) -> None:
        if not self._begin_watch(journal, replace(wanted, root=self._paths.project)):
            self.notes.append(messages.too_many_paths(self._paths.project))

    def _new_watch(self) -> Watch:
        return Watch(self.scope, self.statement, self._paths.project)

    def _begin_watch(self, journal: Journal, wanted: Watch, needed: Sequence[str] = ()) -> bool:
        self.go_on()
        self._is_watching = True
        at_stake = next(iter([*needed, *wanted.claims]), self._paths.root)
        with self._writing(journal, at_stake), journal.locked():
            self._log_reads(journal)
            return watching.begin(journal, wanted, needed)
        return True

    def report_in(self) -> None:
        """Tell the statement that started this process that its writes are observed."""
        if self.is_on and (journal := self.journal) is not None:
            with self._writing(journal), journal.locked():
                if self.scope in journal.watches:
                    journal.watch(replace(self._new_watch(), silent_children=-1))

    def seal_own_steps(self) -> None:
        """Seal what this process has finished writing, since it is about to end."""
        self._next_check = 0.0
        self.go_on()

    def before_statement(self, *, may_write: bool) -> None:
        """Watch the databases that another cell opened, since this statement may write to them."""
        if self.journal is None:
            return
        unsealed = {step.path for step in self.journal.unsealed.values()}
        for path in self._databases - unsealed:
            # DuckDB lets nobody else in. But it folds an old log into the file even after a SELECT.
            is_ours_alone = databases.kind_of(path) == databases.DUCKDB and not os.path.exists(
                path + ".wal"
            )
            if may_write:
                self.watch({path: WRITTEN})
            else:
                self.watch(
                    {path: NAMED if is_ours_alone else MENTIONED}, has_writing_sql=is_ours_alone
                )

    def after_statement(self) -> None:
        if (journal := self.journal) is None:
            return
        with self._writing(journal), journal.locked():
            journal.statement = ""  # a file that merely stays open is no part of this statement
            held = self._held_open(self._claimed | self._databases)
            self._databases = {path for path in held if databases.kind_of(path)}
            # That native code holds a file open for writing is as good as observing it opened.
            if held - self._databases:
                claims = dict.fromkeys(held - self._databases, WRITTEN)
                journal.watch(replace(self._new_watch(), claims=claims))
            watching.end(journal, self.scope)
            for path in held:
                step = journal.latest(path)
                if path not in self._databases or _is_written_duckdb(step):
                    observed.before_change(journal, self.scope, path)
                    observed.seal_all(journal, self.scope, has_ended=False)
        self._claimed, self._is_watching, self._opened = set(), False, {}

    def _held_open(self, paths: set[str]) -> set[str]:
        assert self.journal is not None
        ours = handles.ours() if paths else {}
        files = {
            path: meta for path in paths if (meta := metadata.look(path)).kind == metadata.FILE
        }
        return {
            path
            for path, meta in files.items()
            if any(handle.writes for handle in ours.get(meta.identity, ()))
            and (path not in self.observed_databases)
        }


def _is_written_duckdb(step: Step | None) -> bool:
    if step is None or step.grade == UNPROVEN:
        return False
    return databases.kind_of(step.path) == databases.DUCKDB

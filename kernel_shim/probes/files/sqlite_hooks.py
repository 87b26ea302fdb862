"""
Observes which statements write to an SQLite file, in whichever cell its connection was opened. It
runs no statement and takes no lock.
"""

import contextlib
import os
import sys
from collections.abc import Callable, Collection
from types import FrameType
from typing import Any
from urllib.parse import unquote, urlsplit

from kernel_shim.failures import Unsafe
from kernel_shim.probes.context import TrackingContext
from kernel_shim.probes.files import native_return
from kernel_shim.probes.files.journal_writer import JournalWriter
from kernel_shim.probes.files.paths import text_of
from kernel_shim.probes.sql import databases, sqlite
from kernel_shim.probes.sql.databases import Database
from kernel_shim.snapshots.hashing import identity
from kernel_shim.static_analysis import sql
from kernel_shim.static_analysis.statement import Statement
from kernel_shim.undo.commits import COMMIT, NO_COMMIT, UNTIMED
from kernel_shim.undo.records import MENTIONED, NAMED, Step

_ALLOW, _DENY = 0, 1
# SQLite's authorizer codes. A change to the schema also shows as one to its own table.
_DELETE, _INSERT, _UPDATE, _ATTACH = 9, 18, 23, 24

_WRITE_UNOBSERVED = frozenset({"backup", "blobopen"})  # with no statement


def file_of(name: object) -> str | None:
    text = text_of(name) or ""
    if text.startswith("file:"):
        text = "" if "mode=memory" in text else unquote(urlsplit(text).path)
    return None if text in ("", ":memory:") else text


class SqliteHooks:
    def __init__(
        self,
        writer: JournalWriter,
        context: TrackingContext,
        on_unobserved: Callable[[list[str]], None],
    ) -> None:
        self.writer = writer
        self.paths = context.paths
        self.recorder = context.recorder
        self._context = context
        self._on_unobserved = on_unobserved
        self._opening: str | None = None
        self._unobserved: frozenset[str] = frozenset()
        context.hooks.on_audit("sqlite3.connect", self._connecting)
        context.hooks.on_audit("sqlite3.connect/handle", self._connected)

    def before_statement(self, statement: Statement) -> None:
        self._unobserved = _WRITE_UNOBSERVED & statement.words
        self._watch(self.writer.observed_databases)

    def _watch(self, paths: Collection[str]) -> None:
        if self._unobserved:
            self.writer.watch(
                dict.fromkeys(paths, NAMED),
                needed=paths,
                has_writing_sql="blobopen" in self._unobserved,
                has_backup="backup" in self._unobserved,
            )

    def _connecting(self, arguments: tuple[Any, ...], frame: FrameType) -> None:
        self._opening = path = self.paths.resolve(file_of(arguments[0]))
        if path and not os.path.lexists(path) and os.path.isdir(os.path.dirname(path)):
            self.writer.change_database(path)
        elif path:
            self.writer.read(path)
            self._watch([path])

    def _database(self, name: str | None) -> Database:
        if path := self.paths.resolve(file_of(name)):
            return Database(self.paths.name(path), path, undo=lambda: None)
        return databases.in_memory(self.recorder.run_number)

    def _connected(self, arguments: tuple[Any, ...], frame: FrameType) -> None:
        """
        Arrange to observe a new connection as soon as it can be used.

        That is not until this audit event is over. A profile function that removes itself gets the
        very next call, and sees subclasses too, which a wrapper would not.
        """
        connection, path = arguments[0], self._opening
        tables = sqlite.ConnectionObserver(
            self._context, identity(connection), path, self._database
        )
        listener = _Listener(self, path, tables)

        def listen(*_: object) -> None:
            sys.setprofile(None)
            module = sys.modules["_sqlite3"]
            with self.recorder, contextlib.suppress(module.ProgrammingError):
                module.Connection.set_authorizer(connection, listener.authorize)
                module.Connection.set_trace_callback(connection, listener.trace)
                self.writer.observed_databases.update(listener.files)

        if sys.getprofile() is None:
            sys.setprofile(listen)
            if path:
                self._context.signals.database_opened(path)
        else:
            self._on_unobserved(listener.files)
            self.writer.watch(dict.fromkeys(listener.files, MENTIONED))


class _Listener:
    """
    The authorizer can refuse a statement, but isn't asked when a prepared one runs again. The
    tracer sees each run. The user's code may replace either.
    """

    def __init__(
        self, hooks: SqliteHooks, main: str | None, tables: sqlite.ConnectionObserver
    ) -> None:
        self._hooks, self._main, self._tables = hooks, main, tables
        self.files = [main] if main else []
        self._targets: set[str] = set()  # that statements were prepared to write to
        self._just_prepared: set[str] | None = None  # those of the statement that is to run
        self._committing: list[Step] = []
        self._is_dirty = self._is_in_transaction = self._has_missed = False

    def authorize(
        self, action: int, first: str | None, _: object, database: str | None, through: str | None
    ) -> int:
        self._tables.authorize(action, first, database, through)
        if action == _ATTACH:
            return self._attach(first)
        if action not in (_DELETE, _INSERT, _UPDATE):
            return _ALLOW
        # An attached database is known here by its alias alone.
        files = () if database == "temp" else self.files
        written = [path for path in files if (path == self._main) == (database == "main")]
        self._targets.update(written)
        self._just_prepared = {*(self._just_prepared or ()), *written}
        return self._save(written)

    def _attach(self, name: str | None) -> int:
        with self._hooks.recorder:
            path = self._hooks.paths.resolve(file_of(name))
            if path and path not in self.files:
                self.files.append(path)
                if not os.path.lexists(path):
                    return self._save([path])
        return _ALLOW

    def trace(self, statement: str) -> None:
        self._tables.trace(statement)
        prepared, self._just_prepared = self._just_prepared, None
        if not (statement := sql.without_preamble(statement)):
            return
        if attached := sql.attached_by(statement):  # the authorizer isn't told a parameter
            self._attach(attached[0])
        self._end_statement()
        if not self._hooks.writer.is_on:
            self._has_missed = True
            return
        if self._has_missed:
            self._is_in_transaction, self._has_missed = self._tables.is_in_transaction, False
        writes = sql.may_change_file(statement)
        transaction = None if writes else sql.transaction_of(statement)
        ends = transaction not in (None, sql.BEGIN)
        if transaction is not None:
            self._is_in_transaction = not ends
        self._is_dirty |= writes
        if not writes and not (ends and self._is_dirty):
            return
        paths = sorted(self._targets) or self.files[:1]
        if writes and prepared is not None:
            paths = sorted(prepared)
            self._save(sorted(self._targets - prepared))  # what was prepared may never have run
        if self._is_in_transaction:
            self._save(paths)
            return
        caller = sys._getframe().f_back
        is_deferred = sql.returns_rows(statement)  # it commits once they are fetched
        is_timed = not is_deferred and native_return.can_await(caller, self._end_statement)
        self._save(paths, COMMIT if is_timed else UNTIMED)
        if is_timed:
            native_return.await_return(caller, self._end_statement)

    def _end_statement(self) -> None:
        if steps := self._committing:
            self._committing, self._just_prepared = [], None  # VACUUM prepares as it runs
            with self._hooks.recorder:
                self._hooks.writer.after_sql(steps)

    def _save(self, paths: list[str], kind: int = NO_COMMIT) -> int:
        try:
            with self._hooks.recorder:
                for path in paths:
                    step = self._hooks.writer.change_database(path, kind)
                    if step is not None and kind == COMMIT:
                        self._committing.append(step)
        except Unsafe:
            return _DENY
        return _ALLOW

"""Turns what the hooks of each kind of database report into events."""

import sys
from typing import ClassVar

from kernel_shim import events
from kernel_shim.model.effects import Effects
from kernel_shim.model.locations import FILE, ON_SERVER, TABLE, Location
from kernel_shim.model.tables import CREATE, DROP, ENSURE, LOOKING, Access, SqlStatement
from kernel_shim.probes.context import TrackingContext
from kernel_shim.probes.hooks import stack
from kernel_shim.probes.probe import Probe
from kernel_shim.probes.sql import sqlite
from kernel_shim.probes.sql.databases import Database
from kernel_shim.probes.values.probe import ValuesProbe
from kernel_shim.snapshots.adapter import is_infrastructure
from kernel_shim.snapshots.hashing import digest
from kernel_shim.snapshots.origins import STANDARD, is_users
from kernel_shim.static_analysis import sql
from kernel_shim.static_analysis.statement import Statement

_LONGEST_STATEMENT = 100_000


class SqlProbe(Probe):
    runs_after: ClassVar = {ValuesProbe: "in a rollback, it restores SQLite's connections"}

    def __init__(self, context: TrackingContext) -> None:
        super().__init__(context)
        context.signals.sql_ran.connect(self._on_sql)
        context.signals.sql_sent.connect(self._on_sent)
        context.signals.transaction.connect(self._on_transaction)
        self.begin_cell()

    def begin_cell(self) -> None:
        self._databases: dict[str, Database] = {}  # that the cell used
        self._text = ""  # of the last statement
        # The accesses since the last one that can change what a repeated access means.
        self._reported: set[events.TableAccessed] = set()

    def _on_sql(self, database: Database, accesses: list[Access], text: str) -> None:
        recorder = self._recorder
        if database.path is not None:
            self._context.signals.database_used(database.path)
        self._databases[database.name] = database
        self._text = text or self._text
        is_new = database.made_in_run == recorder.run_number
        recorder.add_once(events.DatabaseUsed(database.name, is_new))
        for option in filter(self._is_in_users_text, sql.options_set_by(text)):
            token = digest(text.encode("utf-8", "replace")).hex()
            recorder.add(events.DatabaseOptionSet(database.name, option, token))
        library = self._issuing_library() if accesses else ""
        for access in accesses:
            self._report(database, access, library)

    def _issuing_library(self) -> str:
        """Return the outermost library between the user's code and the driver that writes its own SQL."""
        passing_on = self._context.libraries.where(lambda library: library.only_passes_sql_on)
        found = ""
        for frame in stack(sys._getframe()):
            module = frame.f_globals.get("__name__")
            if is_users(module):
                break
            package = str(module).partition(".")[0]
            if (
                package not in STANDARD
                and package not in passing_on
                and not is_infrastructure(package)
            ):
                found = package if package in sys.modules else found
        return found

    def _report(self, database: Database, access: Access, library: str) -> None:
        event = events.TableAccessed(database.name, access, self._recorder.line(), library=library)
        if access.verb not in LOOKING:
            self._recorder.add_once(events.ExternalWrite("a table"))
        if access.verb in (CREATE, DROP):
            self._reported.clear()
        elif access.verb == ENSURE:
            event = event._replace(
                definition="".join(self._text.lower().split()),
                is_file_new=self._recorder.has_written(Location(FILE, database.name)),
            )
        if event not in self._reported:
            self._reported.add(event)
            self._recorder.add(event)

    def _is_in_users_text(self, word: str) -> bool:
        """Tell whether the running statement spells it, rather than a library on its own account."""
        statement = self._recorder.statement
        return statement is not None and any(word in text.lower() for text in statement.strings)

    def _on_sent(self, name: str, dialect: str, text: str) -> None:
        """Report SQL for a server. The command parses it again, but `--enforce` can't wait for that."""
        database = self._databases.get(ON_SERVER + name) or Database(ON_SERVER + name)
        text = text[:_LONGEST_STATEMENT]
        statement = SqlStatement(database.name, dialect, text, self._recorder.line())
        self._recorder.add_once(events.ExternalInput("a database server"))
        sent = self._recorder.trace.of(events.SqlSent)
        if len(sent) <= sql.MOST_STATEMENTS and events.SqlSent(statement) not in sent[-3:]:
            self._recorder.add(events.SqlSent(statement))
        self._on_sql(database, sql.accesses_of(text), text)

    def _on_transaction(self, database: Database, kind: str) -> None:
        self._on_sql(database, [], "")
        self._reported.clear()
        self._recorder.add(events.TransactionBoundary(database.name, kind))

    def after_statement(self, statement: Statement) -> None:
        for connection in list(sqlite.connections.values()) if self._databases else ():
            connection.end_statement()

    def roll_back(self, effects: Effects) -> None:
        for database in self._databases.values():
            changed = [at for at in effects.changes if at[:2] == (TABLE, database.name)]
            if not changed or database.made_in_run == self._recorder.run_number:
                continue
            is_restored = database.undo()
            if is_restored is not None and database.path is not None:
                self._recorder.add(events.DatabaseRolledBack(database.path))
            for location in changed if is_restored is False else ():
                self._recorder.add(events.NotRestored(location))

    def release(self) -> None:
        for database in self._databases.values():
            database.release()
        self.begin_cell()

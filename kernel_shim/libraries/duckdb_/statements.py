"""Observes what is asked of each DuckDB database, through its connections and relations."""

import functools
import os
import weakref
from typing import Any

from kernel_shim import events
from kernel_shim.libraries.duckdb_ import inputs
from kernel_shim.libraries.duckdb_.copies import TableCopies
from kernel_shim.model.tables import CHANGE, CREATE, DROP, LOOKING, READ, Access
from kernel_shim.probes import caller_scope
from kernel_shim.probes.context import TrackingContext
from kernel_shim.probes.sql import databases
from kernel_shim.probes.sql.databases import Database
from kernel_shim.static_analysis import sql

_TAKE_SQL = ("execute", "executemany", "sql", "query", "from_query")
_TAKE_A_TABLE = {
    "table": READ,
    "view": READ,
    "append": CHANGE,
    "register": CREATE,
    "unregister": DROP,
}
_READ_A_PATH = ("read_csv", "read_parquet", "read_json", "from_csv_auto", "from_parquet")
_TAKE_DATA = ("from_df", "from_arrow", "values")
_TRANSACT = ("begin", "commit", "rollback")
_OF_RELATIONS = {
    "create": CREATE,
    "to_table": CREATE,
    "create_view": CREATE,
    "to_view": CREATE,
    "insert_into": CHANGE,
}

_WRAPPED = (*_TAKE_SQL, *_TAKE_A_TABLE, *_READ_A_PATH, *_TAKE_DATA, *_TRANSACT)

OBSERVED_METHODS = (*_WRAPPED, "cursor", "checkpoint", "close", "install_extension")


class DuckDbHooks:
    def __init__(self, context: TrackingContext, duckdb: Any) -> None:
        self._context, self._recorder, self._duckdb = context, context.recorder, duckdb
        self._of: weakref.WeakKeyDictionary[Any, Database] = weakref.WeakKeyDictionary()
        self._shared: dict[str, Database] = {}  # by path or name
        self._views: dict[tuple[str, str], list[Access]] = {}
        self._copies: dict[Database, TableCopies] = {}
        self._open: dict[Database, int] = {}  # transactions, with the run that began each
        self._schemas: weakref.WeakKeyDictionary[Any, list[str]] = weakref.WeakKeyDictionary()
        self._temporary: set[tuple[str, str]] = set()
        self._origins: weakref.WeakKeyDictionary[Any, Any] = weakref.WeakKeyDictionary()
        self._last: Any = lambda: None  # the connection that was used last

    def install(self) -> None:
        duckdb, wrap = self._duckdb, functools.partial(caller_scope.wrap, self._recorder)
        for name in _WRAPPED:
            wrap(
                duckdb.DuckDBPyConnection,
                name,
                functools.partial(self._on_connection, name),
                self._made,
            )
            wrap(duckdb, name, functools.partial(self._on_module, name), self._made)
        for name in (*_OF_RELATIONS, "insert"):
            wrap(duckdb.DuckDBPyRelation, name, functools.partial(self._on_relation, name))
        wrap(duckdb, "connect", self._connecting, self._connected)
        for name in ("cursor", "duplicate"):
            wrap(duckdb.DuckDBPyConnection, name, None, self._duplicated)

    def _connecting(self, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> None:
        if not (name := _name_in(arguments, keywords)).startswith(":"):
            self._context.signals.database_opened(os.path.realpath(name))

    def _connected(self, arguments: tuple[Any, ...], keywords: dict[str, Any], made: Any) -> None:
        name = _name_in(arguments, keywords)
        if name.startswith(":") and name != ":memory:" and name != ":default:":
            self._of[made] = self._shared.setdefault(name, databases.in_memory())
        elif not name.startswith(":"):
            path = os.path.realpath(name)
            self._of[made] = self._shared.setdefault(
                path, Database(self._context.paths.name(path), path)
            )
            if self._context.tracks_inputs and inputs.has_stored_queries(made):
                self._report_unknown_input()
        elif name == ":memory:":
            self._of[made] = databases.in_memory(self._recorder.run_number)

    def _duplicated(self, arguments: tuple[Any, ...], keywords: dict[str, Any], made: Any) -> None:
        self._of[made] = self._database(arguments[0])

    def _made(self, arguments: tuple[Any, ...], keywords: dict[str, Any], made: Any) -> None:
        if type(made) is self._duckdb.DuckDBPyRelation:
            self._origins[made] = self._last

    def _database(self, connection: Any) -> Database:
        if connection not in self._of:
            self._of[connection] = databases.in_memory()
        return self._of[connection]

    def _on_module(self, name: str, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> None:
        default = self._duckdb.default_connection
        connection = keywords.get("connection") or (default() if callable(default) else default)
        self._default = connection  # its Python object would not outlive the call
        self._on_connection(name, (connection, *arguments), keywords)

    def _on_connection(
        self, name: str, arguments: tuple[Any, ...], keywords: dict[str, Any]
    ) -> None:
        connection, first = (*arguments, *keywords.values(), "")[:2]
        self._last = weakref.ref(connection)
        if name in _READ_A_PATH and isinstance(first, str | os.PathLike):
            self._context.signals.will_read(os.fspath(first))
        if (name in _READ_A_PATH and isinstance(first, list | tuple)) or (
            name in _READ_A_PATH + _TAKE_SQL
            and type(first) is str
            and inputs.has_unknown_inputs(first)
        ):
            self._report_unknown_input()
        if name in _READ_A_PATH + _TAKE_DATA:
            return
        if name in _TAKE_A_TABLE:
            self._report(connection, [Access(_TAKE_A_TABLE[name], sql.plain(str(first)))])
            return
        text = name if name in _TRANSACT else getattr(first, "query", first)
        for parsed in sql.parse(text) if type(text) is str else ():
            self._take(connection, parsed, text)

    def _report_unknown_input(self) -> None:
        self._recorder.add_once(events.UnknownInput("DuckDB may read what its SQL doesn't name"))

    def _on_relation(self, name: str, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> None:
        table = arguments[0].alias if name == "insert" else (*arguments, *keywords.values())[1]
        # One that is derived from another most likely comes from the connection used last.
        if (connection := self._origins.get(arguments[0], self._last)()) is not None:
            self._report(connection, [Access(_OF_RELATIONS.get(name, CHANGE), sql.plain(table))])

    def _take(self, connection: Any, parsed: sql.ParsedSql, text: str) -> None:
        database, signals = self._database(connection), self._context.signals
        if (kind := parsed.transaction) is not None:
            self._open.pop(database, None)
            if kind == sql.BEGIN:
                self._open[database] = self._recorder.run_number
            signals.transaction(database, kind)
        for path in parsed.texts:
            signals.will_read(path)
        if parsed.setting in ("use", "schema", "search_path"):
            self._schemas.setdefault(connection, []).append(parsed.words)
        stem = os.path.basename(database.path or "").partition(".")[0].lower() + "."
        named = (Access(verb, sql.plain(t.removeprefix(stem))) for verb, t in parsed.accesses)
        accesses = [access for access in named if not self._is_variable(database, access)]
        if parsed.creates_temporary and accesses:
            self._temporary.add((database.name, accesses[-1].table))
        for access in accesses:  # it grows with the views that are read
            behind = (
                self._views.get((database.name, access.table), []) if access.verb == READ else []
            )
            accesses += [one for one in behind if one not in accesses]
        if accesses and accesses[-1].verb in (CREATE, DROP):
            self._views[database.name, accesses[-1].table] = accesses[:-1] if parsed.is_view else []
        self._report(connection, accesses, text)

    def _is_variable(self, database: Database, access: Access) -> bool:
        """Tell whether the name is a variable, since `FROM df` also finds a frame in the notebook."""
        if access.verb != READ or (database.name, access.table) in self._views:
            return False
        return any(access.table == str(name).lower() for name in self._context.namespace)

    def _report(self, connection: Any, accesses: list[Access], text: str = "") -> None:
        database = self._database(connection)
        for verb, table in accesses:
            if verb not in LOOKING:
                self._views.setdefault((database.name, table), [])
                if self._context.keeps_copies:
                    copies = self._copies_of(database, connection)
                    copies.can_undo &= (database.name, table) not in self._temporary
                    copies.save(table)
        self._context.signals.sql_ran(database, accesses, text)

    def _copies_of(self, database: Database, connection: Any) -> TableCopies:
        if database not in self._copies:
            run = self._recorder.run_number
            can_undo, set_up = (
                self._open.get(database, run) == run,
                self._schemas.setdefault(connection, []),
            )
            self._copies[database] = copies = TableCopies(
                self._duckdb, connection, set_up, can_undo=can_undo
            )

            def undo() -> bool | None:
                if rolls_back := self._open.get(database) == run:
                    del self._open[database]
                return copies.restore(rolls_back=rolls_back)

            database.undo = undo
            database.release = lambda: self._copies.pop(database, copies).release()
        return self._copies[database]


def _name_in(arguments: tuple[Any, ...], keywords: dict[str, Any]) -> str:
    return os.fspath(arguments[0] if arguments else keywords.get("database", "")) or ":memory:"

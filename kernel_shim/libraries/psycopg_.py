"""Tracks PostgreSQL's tables through psycopg 3. Its statements are observed as they are sent."""

from typing import Any

from kernel_shim.probes.context import TrackingContext
from kernel_shim.probes.library import Library
from kernel_shim.snapshots.adapter import Adapter, Scan
from kernel_shim.snapshots.hashing import identity

_OPTIONS = tuple(
    "autocommit isolation_level read_only deferrable row_factory cursor_factory "
    "server_cursor_factory prepare_threshold prepared_max".split()
)
_SENDING = ("execute", "executemany", "copy", "stream")


def _connection(connection: Any, scan: Scan) -> object:
    scan.is_observed_through(*_SENDING, "commit", "rollback", "close")
    return identity(connection), connection.closed, [getattr(connection, name) for name in _OPTIONS]


def _cursor(cursor: Any, scan: Scan) -> object:
    scan.has_position("fetchone", "fetchmany", "fetchall")
    return cursor.connection, cursor.closed, cursor.arraysize, cursor.row_factory


def _install(context: TrackingContext, psycopg: Any) -> None:
    def sending(arguments: tuple[Any, ...], keywords: dict[str, Any]) -> None:
        cursor, query = (*arguments, *keywords.values())[:2]
        if isinstance(query, psycopg.sql.Composable):
            query = query.as_string(cursor)
        text = query.decode("utf-8", "replace") if isinstance(query, bytes) else str(query)
        if not cursor.connection.closed:
            context.signals.sql_sent(cursor.connection.info.dbname, "postgresql", text)

    for kind in (psycopg.Cursor, psycopg.AsyncCursor):
        for name in _SENDING:
            context.hooks.before_library_call(kind, name, sending)
    context.hooks.before_library_call(psycopg.ServerCursor, "execute", sending)


LIBRARY = Library(
    {
        "psycopg.BaseConnection": Adapter(_connection, restores_attributes=False, is_complete=True),
        "psycopg.BaseCursor": Adapter(_cursor, restores_attributes=False, is_complete=True),
    },
    install=_install,
    has_known_set_up=True,
    has_observed_paths=True,
    only_passes_sql_on=True,
)

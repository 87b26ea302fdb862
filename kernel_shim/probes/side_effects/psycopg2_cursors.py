"""Shows the SQL that psycopg2 sends, which its C code would otherwise send past every hook."""

import functools
from collections.abc import Callable
from typing import Any

_SQL_METHODS = ("execute", "executemany", "copy_expert")
# What the other methods that may write amount to.
_IMPLIED_SQL = {"copy_from": "copy t from stdin", "callproc": "call p()"}


def listen(psycopg2: Any, on_sql: Callable[[str], None]) -> None:
    """Give each new connection cursors that call `on_sql` before they send a statement."""
    connect, extensions = psycopg2._connect, psycopg2.extensions

    def reporting(base: Any, name: str) -> Callable[..., Any]:
        def method(cursor: Any, *arguments: Any, **keywords: Any) -> Any:
            query = next(iter([*arguments, *keywords.values()]), "")
            query = query.as_string(cursor) if hasattr(query, "as_string") else query
            text = query.decode("utf-8", "replace") if isinstance(query, bytes) else str(query)
            on_sql(_IMPLIED_SQL.get(name, text))
            return getattr(base, name)(cursor, *arguments, **keywords)

        return method

    @functools.cache
    def cursor_class(base: Any) -> type:
        methods = {name: reporting(base, name) for name in (*_SQL_METHODS, *_IMPLIED_SQL)}
        return type(base.__name__, (base,), {"__module__": base.__module__, **methods})

    class ReportingConnection(extensions.connection):  # type: ignore[misc, name-defined]
        def cursor(
            self, name: Any = None, cursor_factory: Any = None, *more: Any, **rest: Any
        ) -> Any:
            base = cursor_factory or self.cursor_factory or extensions.cursor
            return super().cursor(name, cursor_class(base), *more, **rest)

    @functools.cache
    def connection_class(base: Any) -> Any:
        if base is not None and not isinstance(base, type):
            return base
        is_plain = base in (None, extensions.connection)
        bases: Any = (ReportingConnection,) if is_plain else (base, ReportingConnection)
        return type("connection", bases, {"__module__": extensions.connection.__module__})

    def _connect(dsn: str, connection_factory: Any = None, **keywords: Any) -> Any:
        return connect(dsn, connection_factory=connection_class(connection_factory), **keywords)

    psycopg2._connect = _connect

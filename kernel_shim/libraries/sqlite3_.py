"""
Compares SQLite's connections, whose statements `probes.sql.sqlite` observes. Looking at one runs
none.
"""

import contextlib
import sys
from typing import Any

from kernel_shim.probes.library import Library
from kernel_shim.probes.sql.sqlite import connections
from kernel_shim.snapshots.adapter import Adapter, Restore, Scan
from kernel_shim.snapshots.hashing import identity

_OBSERVED_METHODS = "execute executemany executescript commit rollback close cursor".split()


def _connection(connection: Any, scan: Scan) -> object:
    scan.shares(identity(connection))
    if identity(connection) in connections:
        scan.is_observed_through(*_OBSERVED_METHODS)
    else:
        scan.is_opaque("sqlite3.Connection")
    try:
        connection.total_changes  # noqa: B018
    except sys.modules["sqlite3"].ProgrammingError:
        return "closed"
    return connection.row_factory, connection.text_factory, connection.isolation_level


def _save(connection: Any) -> Restore:
    """Save what the journal doesn't put back: a database in memory, and an open transaction."""
    observed, was_open = connections[identity(connection)], connection.in_transaction
    factories = connection.row_factory, connection.text_factory
    copy = None
    with contextlib.suppress(sys.modules["sqlite3"].Error, AttributeError):
        copy = _copy_of(connection) if observed.main.path is None else None

    def restore() -> None:
        connection.row_factory, connection.text_factory = factories
        if not observed.has_changed_tables() or (
            copy is None and (was_open or observed.main.path is None)
        ):
            return
        connection.rollback()
        if copy is not None:
            copy.backup(connection)
        observed.note_restored()

    return restore


def _copy_of(connection: Any) -> Any:
    copy = sys.modules["sqlite3"].connect(":memory:")
    if connection.in_transaction:  # a backup would wait for it for ever
        copy.deserialize(connection.serialize())
    else:
        connection.backup(copy)
    return copy


def _cursor(cursor: Any, scan: Scan) -> object:
    scan.cannot_see("the position of a database cursor", unless="execute")
    return cursor.connection, cursor.row_factory, cursor.arraysize


LIBRARY = Library(
    {
        "sqlite3.Connection": Adapter(_connection, _save, ignores=()),
        "sqlite3.Cursor": Adapter(_cursor),
        "sqlite3.Row": Adapter(lambda row, scan: tuple(row), is_data=True),
    },
    has_no_server=True,
    has_known_set_up=True,
    has_observed_paths=True,
)

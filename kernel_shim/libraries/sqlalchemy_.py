"""
Compares SQLAlchemy's engines and sessions. What they do to a database is observed as it is sent, so
their pools don't count.
"""

from typing import Any

from kernel_shim.probes.context import TrackingContext
from kernel_shim.probes.library import Library
from kernel_shim.snapshots.adapter import IMMUTABLE, Adapter, Scan
from kernel_shim.snapshots.hashing import identity

_OBSERVED_BY_THEIR_DRIVERS = ("sqlite", "duckdb")
_OPTION_TABLES = ("_execution_options", "info", "binds")
_DESCRIPTIONS = "ClauseElement TypeEngine Mapper QueryableAttribute ClassManager registry"


def _options(holder: Any) -> object:
    """Return the public switches and the execution options, without the pool and the transaction."""
    members = vars(holder)
    plain = {k: v for k, v in members.items() if k[0] != "_" and isinstance(v, int | str)}
    return plain, members.get("_echo"), [dict(members.get(name) or {}) for name in _OPTION_TABLES]


def _engine(engine: Any, scan: Scan) -> object:
    if not scan.is_saving:
        return identity(engine), engine.url, _options(engine)
    pool = vars(engine.pool)  # for a rollback, its connections
    idle = getattr(pool.get("_pool"), "queue", ())
    records = (*pool.get("_all_conns", ()), *idle, pool.get("connection"))
    return [getattr(record, "dbapi_connection", None) for record in records]


def _connection(connection: Any, scan: Scan) -> object:
    if scan.is_saving:
        return getattr(connection._dbapi_connection, "dbapi_connection", None)
    return identity(connection), connection.closed, _options(connection)


def _session(session: Any, scan: Scan) -> object:
    """Return its options, and how much is waiting to be flushed."""
    waiting = session._new, session._deleted, session.identity_map._modified
    return identity(session), list(map(len, waiting)), session.bind, _options(session)


def _table(table: Any, scan: Scan) -> object:
    """Return its identity. Its definition is uncertain, since reflection fills it in."""
    scan.uncertain((_options(table), vars(table).get("comment"), str(table), table.columns.keys()))
    return identity(table)


def _row(row: Any, scan: Scan) -> object:
    """Return a mapped object's attributes, without those that its session loads and drops by itself."""
    scan.shares(identity(row))
    members, state = scan.attributes(row), vars(row).get("_sa_instance_state")
    if state is None or state.key is None:
        return members
    return {
        k: v for k, v in members.items() if k in state.committed_state or k not in state.manager
    }


def _install(context: TrackingContext, sqlalchemy: Any) -> None:
    recorder = context.recorder

    def executing(connection: Any, cursor: Any, statement: str, *_: object) -> None:
        if recorder.is_listening and connection.dialect.name not in _OBSERVED_BY_THEIR_DRIVERS:
            with recorder:
                name = connection.engine.url.database or ""
                context.signals.sql_sent(name, connection.dialect.name, statement)

    sqlalchemy.event.listen(sqlalchemy.engine.Engine, "before_cursor_execute", executing)


LIBRARY = Library(
    {
        "sqlalchemy.Engine": Adapter(_engine, restores_attributes=False, is_complete=True),
        "sqlalchemy.Connection": Adapter(_connection, restores_attributes=False, is_complete=True),
        "sqlalchemy.Session": Adapter(_session, restores_attributes=False, is_complete=True),
        "sqlalchemy.MetaData": Adapter(
            lambda metadata, scan: scan.uncertain(sorted(metadata.tables)),
            ignores=("tables", "_fk_memos", "_schemas", "_sequences"),
        ),
        "sqlalchemy.Inspector": Adapter(
            lambda inspector, scan: scan.uncertain(len(inspector.info_cache)), is_complete=True
        ),
        "sqlalchemy.DeclarativeAttributeIntercept": Adapter(_row, is_complete=True),
        "sqlalchemy.DeclarativeMeta": Adapter(_row, is_complete=True),
        "sqlalchemy.Table": Adapter(_table, is_complete=True),
        "sqlalchemy.sessionmaker": Adapter(lambda maker, scan: maker.kw, ignores=("kw",)),
        "sqlalchemy.InstanceState": IMMUTABLE,
        **{f"sqlalchemy.{name}": IMMUTABLE for name in _DESCRIPTIONS.split()},
    },
    install=_install,
    has_known_set_up=True,
    has_observed_paths=True,
    only_passes_sql_on=True,
    has_known_inputs=True,
)

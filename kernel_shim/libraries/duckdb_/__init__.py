"""Tracks DuckDB's databases by the table."""

from typing import Any

from kernel_shim.libraries.duckdb_.statements import OBSERVED_METHODS, DuckDbHooks
from kernel_shim.probes.library import Library
from kernel_shim.snapshots.adapter import IMMUTABLE, Adapter, Scan
from kernel_shim.snapshots.hashing import identity

_FETCHING = "fetchall fetchdf fetch_df fetchnumpy fetch_df_chunk df pl arrow".split()
_WRITERS = [f"{verb}_{kind}" for verb in ("write", "to") for kind in ("csv", "parquet")]


def _connection(connection: Any, scan: Scan) -> object:
    scan.is_observed_through(*OBSERVED_METHODS)
    scan.has_position("fetchone", "fetchmany", *_FETCHING)
    return identity(connection)


def _relation(relation: Any, scan: Scan) -> object:
    scan.has_position("fetchone", "fetchmany")
    return identity(relation)


LIBRARY = Library(
    {
        **{
            f"{package}.DuckDBPyConnection": Adapter(_connection)
            for package in ("duckdb", "_duckdb")
        },
        **{f"{package}.DuckDBPyRelation": Adapter(_relation) for package in ("duckdb", "_duckdb")},
        "_duckdb.Expression": IMMUTABLE,
    },
    native_calls=[f"DuckDBPyRelation.{name}" for name in _WRITERS],
    has_no_server=True,
    install=lambda context, duckdb: DuckDbHooks(context, duckdb).install(),
    has_known_set_up=True,
    has_observed_paths=True,
    only_passes_sql_on=True,
    has_known_inputs=True,
    why_not_storable=lambda duckdb: "it uses DuckDB",
)

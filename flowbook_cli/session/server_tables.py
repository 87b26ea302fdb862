"""The tables that a cell used on database servers, as sqlglot reads its statements."""

import logging
import re
from collections.abc import Callable, Iterator
from typing import Any

from kernel_shim.model import tables
from kernel_shim.model.effects import Effects
from kernel_shim.model.locations import ON_SERVER, TABLE, Location
from kernel_shim.model.tables import CHANGE, CREATE, DROP, ENSURE, READ, Access, SqlStatement

_DIALECTS = {"postgresql": "postgres", "mssql": "tsql", "mariadb": "mysql"}
_PLACEHOLDER = re.compile(r"%\(\w+\)[sbt]|%[sbt]\b")
_CATALOGS = ("pg_catalog", "information_schema")


def refine(
    effects: Effects, statements: list[SqlStatement], is_written_above: Callable[[Location], bool]
) -> None:
    """In place of the kernel's own reading, which stands if any statement is beyond sqlglot."""
    try:
        accesses = [
            (s.database, a, s.line) for s in statements for a in classify(s.text, s.dialect)
        ]
    except ValueError:
        return
    named = {Location(TABLE, database, access.table) for database, access, _ in accesses}
    for location in effects.reads.keys() | effects.changes:
        if location.kind == TABLE and location.owner.startswith(ON_SERVER):
            effects.reads.pop(location, None)
            effects.mutations.pop(location, None)
            if location in named:  # else it is kept from an earlier run
                effects.writes.pop(location, None)
    tables.record(effects, accesses, is_written_above)


def classify(text: str, dialect: str) -> list[Access]:
    """Raises ValueError for what it can't parse."""
    import sqlglot  # slow to import

    logging.getLogger("sqlglot").setLevel(logging.ERROR)  # it warns of what it passes over
    try:
        trees = sqlglot.parse(_PLACEHOLDER.sub("NULL", text), _DIALECTS.get(dialect, dialect))
    except sqlglot.errors.SqlglotError as error:
        raise ValueError(text) from error
    return [access for tree in trees if tree is not None for access in _accesses(tree)]


def _accesses(tree: Any) -> list[Access]:
    from sqlglot import exp

    if isinstance(tree, exp.Command) and tree.name.lower() not in ("show", "explain", "vacuum"):
        raise ValueError(tree.sql())
    changes = [(verb, table) for node in tree.walk() for verb, table in _changes(node)]
    local = {cte.alias.lower() for cte in tree.find_all(exp.CTE)}
    is_index = isinstance(tree, exp.Create | exp.Drop) and not changes
    read = [
        (READ, table)
        for table in tree.find_all(exp.Table)
        if not is_index
        and not any(table is changed for _, changed in changes)
        and _name(table) not in local
    ]
    return [
        Access(verb, _name(table))
        for verb, table in (*read, *changes)
        if table.name and table.db.lower() not in _CATALOGS and not table.name.startswith("pg_")
    ]


def _changes(node: Any) -> Iterator[tuple[str, Any]]:
    from sqlglot import exp

    target = node.this.this if isinstance(node.this, exp.Schema) else node.this
    is_table = str(node.args.get("kind")).upper() in ("TABLE", "VIEW")
    if isinstance(node, exp.TruncateTable):
        yield from ((CREATE, table) for table in node.expressions)
    elif isinstance(node, exp.Drop) and is_table:
        yield from ((DROP, table) for table in node.find_all(exp.Table))
    elif not isinstance(target, exp.Table):
        return
    elif isinstance(node, exp.Into) or (isinstance(node, exp.Create) and is_table):
        yield ENSURE if node.args.get("exists") else CREATE, target
    elif isinstance(node, exp.Delete):
        yield CHANGE if node.args.get("where") or node.args.get("using") else CREATE, target
    elif isinstance(node, exp.Alter) and (renaming := node.find(exp.AlterRename)):
        yield from ((READ, target), (DROP, target), (CREATE, renaming.this))
    elif isinstance(node, exp.Insert | exp.Update | exp.Merge | exp.Alter) or (
        isinstance(node, exp.Copy) and node.args.get("kind")
    ):
        yield CHANGE, target


def _name(table: Any) -> str:
    schema = "" if table.db.lower() in ("", "public", "dbo") else f"{table.db}."
    return f"{schema}{table.name}".lower()

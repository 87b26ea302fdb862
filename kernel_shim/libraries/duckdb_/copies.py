"""
Keeps tables as they were before a cell, for a rollback. The copies are temporary tables of a
connection of our own, so the user's neither sees them nor has its transaction disturbed.
"""

import contextlib
from typing import Any

_HERE = "database_name = current_database() AND schema_name = coalesce($2, current_schema())"
_DEFINITION = f"""
SELECT 'table', sql FROM duckdb_tables() WHERE lower(table_name) = $1 AND {_HERE}
UNION ALL SELECT 'view', sql FROM duckdb_views() WHERE lower(view_name) = $1 AND {_HERE}
UNION ALL SELECT 'index', sql FROM duckdb_indexes() WHERE lower(table_name) = $1 AND {_HERE}
UNION ALL SELECT 'comment', comment FROM duckdb_tables() WHERE lower(table_name) = $1 AND {_HERE}
UNION ALL SELECT 'comment ' || column_name, comment FROM duckdb_columns()
WHERE lower(table_name) = $1 AND {_HERE}
"""

Parts = list[tuple[str, str]]


class TableCopies:
    def __init__(self, duckdb: Any, connection: Any, set_up: list[str], *, can_undo: bool) -> None:
        """Take the user's connection, and in `set_up` the statements that chose its schema."""
        self._duckdb, self._theirs, self._set_up = duckdb, connection, set_up
        self.can_undo = can_undo
        self._ours: Any = None
        self._saved: dict[str, Parts] = {}

    def save(self, table: str) -> None:
        if table in self._saved or not self.can_undo:
            return
        try:
            self._ours = self._ours or self._theirs.cursor()
            for statement in self._set_up[-1:]:
                self._ours.execute(statement)
            self._saved[table] = parts = self._definition(table)
            if parts and parts[0][0] == "table":
                self._ours.execute(
                    f'CREATE TEMP TABLE {_copy(table)} AS SELECT rowid AS "#", * FROM {_quoted(table)}'
                )
        except self._duckdb.Error:
            self.can_undo = False

    def _definition(self, table: str) -> Parts:
        schema, _, name = table.rpartition(".")
        found = self._ours.execute(_DEFINITION, [name, schema or None]).fetchall()
        return sorted(((kind, text) for kind, text in found if text), reverse=True)  # itself first

    def restore(self, *, rolls_back: bool) -> bool | None:
        """Tell whether the tables could be put back, or return None if the connection was closed."""
        try:
            if rolls_back:
                self._theirs.rollback()
            if not self.can_undo:
                return False
            self._ours.begin()
            found = [self._put_back(table, parts) for table, parts in self._saved.items()]
            self._ours.commit()
        except self._duckdb.ConnectionException:
            return None
        except self._duckdb.Error:
            return False
        return all(found) or rolls_back

    def _put_back(self, table: str, parts: Parts) -> bool:
        """Restore one table. Return False if it isn't visible here, or if its sequence stays advanced."""
        now, name, run = self._definition(table), _quoted(table), self._ours.execute
        is_table = bool(parts) and parts[0][0] == "table"
        rows = f'SELECT * EXCLUDE ("#") FROM {_copy(table)} ORDER BY "#"'
        if now == parts and is_table:
            lost = f"FROM (FROM {_copy(table)} EXCEPT SELECT rowid, * FROM {name}) LIMIT 1"
            if run(lost).fetchall():
                run(f"DELETE FROM {name}").execute(f"INSERT INTO {name} {rows}")
            else:  # rows that another table refers to can't be deleted
                run(f'DELETE FROM {name} WHERE rowid NOT IN (SELECT "#" FROM {_copy(table)})')
        elif now != parts:
            for kind, _ in now[:1]:
                run(f"DROP {kind} {name}")
            for kind, text in parts:
                run(_comment(name, kind, text) if kind.startswith("comment") else text)
                if kind == "table":
                    run(f"INSERT INTO {name} {rows}")
        return bool(now or parts) and not any("nextval(" in text for _, text in parts)

    def release(self) -> None:
        with contextlib.suppress(self._duckdb.Error, AttributeError):
            self._ours.close()
        self._ours = self._theirs = None
        self.can_undo = False


def _quoted(name: str) -> str:
    return ".".join('"' + part.replace('"', '""') + '"' for part in name.split("."))


def _copy(table: str) -> str:
    return _quoted(f"copy of {table.replace('.', ' ')}")


def _comment(table: str, kind: str, text: str) -> str:
    column = kind.partition(" ")[2]
    subject = f"COLUMN {table}.{_quoted(column)}" if column else f"TABLE {table}"
    return f"COMMENT ON {subject} IS '" + text.replace("'", "''") + "'"

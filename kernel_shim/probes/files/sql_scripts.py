"""Tells whether the SQL in a command, in a script file or on the wire may change a database."""

import os
import re

from kernel_shim.model.tables import LOOKING
from kernel_shim.static_analysis import sql
from kernel_shim.undo import copies

_LONGEST_SCRIPT = 1 << 24
_temporary_tables: set[str] = set()  # that this process has made, and which end with it


def may_write(script: str) -> bool:
    """Tell whether this SQL may change a database for good. A statement that isn't known to read may."""
    return any(map(_may_write, sql.parse(script)))


def _may_write(statement: sql.ParsedSql) -> bool:
    changed = {access.table for access in statement.accesses if access.verb not in LOOKING}
    if statement.creates_temporary:
        _temporary_tables.update(changed)
        return False
    if changed and changed <= _temporary_tables and statement.first_word not in ("create", "with"):
        return False
    return not statement.is_known_to_read


def writes_in_command(command: str) -> bool:
    """Tell whether a shell command holds writing SQL, in quotes or in a here-document."""
    quoted = sql.quoted_texts(command.replace("\n", " "))
    lines = command.split("\n")
    return any(
        map(sql.writes, (*quoted, *("\n".join(lines[n : n + 20]) for n in range(len(lines)))))
    )


def of_client_script(script: bytes) -> str:
    """Return the input of a command-line client as plain SQL. A file that it includes may hold anything."""
    text = script.decode("utf-8", "replace").replace("\\copy", "copy")
    text = re.sub(r"(?m)^\s*(?:\\ir?|\\include\w*|\.read)\s.*", "; call included();", text)
    return re.sub(r"(?m)^\s*[\\.].*", ";", text)


def of_file(path: str) -> str:
    """Return the SQL in a client's script, or nothing if it can't be read."""
    try:
        if not os.path.isfile(path):
            return ""
        with copies.reading(path) as read:
            return of_client_script(read(_LONGEST_SCRIPT, 0))
    except OSError:
        return ""


def file_writes(path: str) -> bool:
    return any(statement.is_write for statement in sql.parse(of_file(path)))

"""Tells from the text of SQL, in any dialect, whether it writes and which paths it names."""

import os
import re

from kernel_shim.model.tables import INSPECT, LIST, READ
from kernel_shim.tracking.tables import parsing
from kernel_shim.undo import copies

# The statements that change nothing for good, unless the parser finds a write inside them.
_READING = frozenset(
    "( select with from values table show describe desc explain summarize copy set reset use pragma "
    "begin start commit rollback abort end savepoint release declare fetch move close prepare "
    "deallocate discard listen unlisten lock".split()
)
_LOOKS = (READ, INSPECT, LIST)
_TEMPORARY = re.compile(r"create (?:or replace )?(?:global |local )?temp(?:orary)? ")
_temporary_tables: set[str] = set()  # that this process has made, and which end with it
_FIRST_WORD = re.compile(r"\s*(?:--|/\*|;|[A-Za-z]{3,8}[\s;])")
_LONGEST_SCRIPT = 1 << 24
_IS_SQL = re.compile(r"\b(?:from|copy|attach|export|into)\s", re.IGNORECASE)
_QUOTED = re.compile(
    r"""(\b(?:to|into|export\sdatabase)\s{1,99})?(?:'([^'\n]*)'|"([^"\n]*)")""", re.I
)
_BARE = re.compile(r"\b(?:from|join)\s{1,99}([\w./-]{1,200}\.\w{1,9})", re.IGNORECASE)
_EXPORTS = re.compile(r"\bcopy\b|\bexport\s{1,9}database\b|\bvacuum\s{1,9}into\b", re.IGNORECASE)


def writes(text: str) -> bool:
    """Tell whether this text, which need not be SQL at all, is SQL that changes a database."""
    return bool(_FIRST_WORD.match(text)) and any(one.is_write for one in parsing.parse(text))


def may_write(script: str) -> bool:
    """Tell whether this SQL may change a database for good. A statement that isn't known to read may."""
    return any(map(_may_write, parsing.parse(script)))


def _may_write(statement: parsing.Parsed) -> bool:
    changed = {access.table for access in statement.accesses if access.verb not in _LOOKS}
    if _TEMPORARY.match(statement.words):
        _temporary_tables.update(changed)
        return False
    if changed and changed <= _temporary_tables and statement.first_word not in ("create", "with"):
        return False
    return statement.is_write or statement.first_word not in _READING


def writes_in_command(command: str) -> bool:
    """Tell whether a shell command holds writing SQL, in quotes or in a here-document."""
    quoted = (single or double for _, single, double in _QUOTED.findall(command.replace("\n", " ")))
    lines = command.split("\n")
    return any(map(writes, (*quoted, *("\n".join(lines[n : n + 20]) for n in range(len(lines))))))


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
    return any(statement.is_write for statement in parsing.parse(of_file(path)))


def exports(text: str) -> bool:
    """Tell whether the SQL may write a file of its own."""
    return bool(_EXPORTS.search(text))


def paths_in(text: str) -> dict[str, bool]:
    """Return each piece that may be a path, and whether the statement writes there."""
    if not _IS_SQL.search(text):
        return {}
    found = dict.fromkeys(_BARE.findall(text), False)
    is_export = exports(text)
    for verb, single, double in _QUOTED.findall(text):
        name = single or double
        found[name] = found.get(name, False) or bool(verb and is_export)
    return found

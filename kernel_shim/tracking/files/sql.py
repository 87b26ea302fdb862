"""What can be told from the text of SQL, in any dialect."""

import os
import re

from kernel_shim.undo import copies

_OBJECT = r"(?:table|view|index|schema|sequence|database|macro|function|trigger|type|extension)"
WRITING = (
    r"\b(?:(?:insert|replace|merge|upsert)\s{1,9}(?:or\s\w{1,9}\s)?into|delete\s{1,9}from|truncate\s"
    r"|update\s{1,9}\S{1,200}(?:\s{1,9}\w{1,60}){0,2}\s{1,99}set\s|copy\s{1,9}\S{1,200}\s{1,9}from"
    rf"|(?:create|drop|alter)\s{{1,9}}(?:(?:or\sreplace|unique|materialized|virtual)\s)?{_OBJECT}\s"
    r"|import\s{1,9}database)"
)
_WRITING = re.compile(WRITING, re.IGNORECASE)
_IS_SQL = re.compile(r"\b(?:from|copy|attach|export|into)\s", re.IGNORECASE)
_QUOTED = re.compile(
    r"""(\b(?:to|into|export\sdatabase)\s{1,99})?(?:'([^'\n]*)'|"([^"\n]*)")""", re.I
)
_BARE = re.compile(r"\b(?:from|join)\s{1,99}([\w./-]{1,200}\.\w{1,9})", re.IGNORECASE)
_EXPORTS = re.compile(r"\bcopy\b|\bexport\s{1,9}database\b|\bvacuum\s{1,9}into\b", re.IGNORECASE)


def writes(text: str) -> bool:
    """Whether it changes a database."""
    return bool(_WRITING.search(text))


def file_writes(path: str) -> bool:
    try:
        if not path.endswith(".sql") or not os.path.isfile(path):
            return False
        with copies.reading(path) as read:
            return writes(read(100_000, 0).decode("utf-8", "replace"))
    except OSError:
        return False


def exports(text: str) -> bool:
    """Whether it may write a file of its own."""
    return bool(_EXPORTS.search(text))


def paths_in(text: str) -> dict[str, bool]:
    """Each piece that may be a path, and whether the statement writes there."""
    if not _IS_SQL.search(text):
        return {}
    found = dict.fromkeys(_BARE.findall(text), False)
    is_export = exports(text)
    for verb, single, double in _QUOTED.findall(text):
        name = single or double
        found[name] = found.get(name, False) or bool(verb and is_export)
    return found

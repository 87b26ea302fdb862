"""Finds the paths that a statement spells out, which native code may open past every hook."""

import glob
import itertools
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

from kernel_shim.probes.files import name_hints, write_calls
from kernel_shim.probes.files.write_calls import Operands
from kernel_shim.static_analysis import sql
from kernel_shim.static_analysis.statement import Statement

_CHANGES_TABLES = frozenset("to_sql to_table create create_view insert_into".split())
_PATH_LIKE = re.compile(r"^[^\s<>]*(/|\.[A-Za-z]\w{0,7}$)")
_PATH_WORDS = frozenset("glob rglob iterdir listdir with_suffix filename".split())
_MOST_ITEMS = 200
MOST_MATCHES = 5_000


@dataclass
class PathLiterals:
    names: dict[str, bool] = field(default_factory=dict)  # and whether SQL writes to it
    patterns: set[str] = field(default_factory=set)
    words: set[str] = field(default_factory=set)  # if it seems to write; see `name_hints`
    suspects: set[str] = field(default_factory=set)  # names that go to a call like `save`
    may_write_tables: bool = False
    has_writing_sql: bool = False
    exports: bool = False
    has_text: bool = False  # that may be a part of a path


def _texts_in(names: Iterable[str], namespace: dict[str, Any]) -> Iterator[str]:
    for value in map(namespace.get, names):
        items: Any = [value]
        if type(value) in (list, tuple, dict) and len(value) <= _MOST_ITEMS:  # type: ignore[arg-type]
            items = dict.values(value) if type(value) is dict else value
        for item in items:
            if type(item) is str or type(item).__name__.endswith(("PosixPath", "WindowsPath")):
                yield os.fspath(item)


def _suspects(statement: Statement, namespace: dict[str, Any], names: set[str]) -> set[str]:
    handed = Operands()
    for facts in statement.reachable:
        if facts.code is not None:
            handed.include(write_calls.of(facts.code))
    return names & {*handed.texts, *_texts_in(handed.names & statement.loads, namespace)}


def of(statement: Statement, namespace: dict[str, Any]) -> PathLiterals:
    words, found = statement.words, PathLiterals()
    texts = [*statement.strings, *_texts_in(statement.loads, namespace)]
    for text in texts:
        if len(text) > 100_000:
            continue
        found.has_text |= bool(_PATH_LIKE.search(text[:300]))
        found.has_writing_sql |= sql.writes(text)
        found.exports |= sql.exports(text) and "'" in text
        for name, is_written in {text: False, **sql.paths_in(text)}.items():
            if len(name) > 255 or "\n" in name or "://" in name:
                continue
            if is_written or (has_suffix(name) and not re.search(r"[*?]", name)):
                found.names[name] = found.names.get(name, False) or is_written
            elif has_suffix(name):
                found.patterns.add(name)
    found.has_text |= bool(words & _PATH_WORDS) or any("path" in word.lower() for word in words)
    found.may_write_tables = found.has_writing_sql or bool(words & _CHANGES_TABLES)
    if found.exports or (found.has_text and name_hints.may_write(words, texts)):
        found.words = name_hints.words_in(texts)
    if found.names:
        found.suspects = _suspects(statement, namespace, set(found.names))
    return found


def matches(pattern: str) -> list[str]:
    return list(itertools.islice(glob.iglob(pattern, recursive=True), MOST_MATCHES))


def folders_searched(pattern: str) -> list[str]:
    """Return each folder in which a new entry can give the pattern another match."""
    found: list[str] = []
    while glob.has_magic(pattern := os.path.dirname(pattern)):
        found += matches(os.path.join(pattern, ""))
    return found


def has_suffix(name: str) -> bool:
    suffix = os.path.splitext(name)[1] if len(name) < 4096 and "\n" not in name else ""
    return suffix[1:2].isalpha() and suffix[1:].isalnum()

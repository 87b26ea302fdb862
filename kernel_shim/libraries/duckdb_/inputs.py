"""Tells when DuckDB may read something that the text of its SQL doesn't spell out."""

import re
from typing import Any

_QUOTED = r"'[^']*'"
# Any function may read files where a table stands. These are known not to.
_TABLE_FUNCTION = re.compile(
    r"\b(?:from|join)\s+(?!(?:range|generate_series|unnest|lateral|values)\b)\w+\s*\("
    r"|\b(?:read_\w+|\w+_scan|glob)\s*\(",
    re.IGNORECASE,
)
_ONE_PATH = re.compile(rf"\s*{_QUOTED}\s*[,)]")
_OTHER_INPUTS = re.compile(
    r"(?:^|;)\s*(?:attach|install|load|import|call)\b|://|\bfile_search_path\b|\bfrom\s+[?$]"
    r"|\b(?:getenv|random|uuid\w*|gen_random_uuid)\s*\(|\b(?:using\s+|table)sample\b",
    re.IGNORECASE,
)
_COUNT_DEFINITIONS = (
    "select (select count(*) from duckdb_views() where not internal)"
    " + (select count(*) from duckdb_functions() where not internal)"
)


def has_unknown_inputs(text: str) -> bool:
    """Tell whether the SQL may read a path that it computes, the environment or a generator."""
    calls = _TABLE_FUNCTION.finditer(text)
    computes_a_path = any(not _ONE_PATH.match(text, call.end()) for call in calls)
    return computes_a_path or bool(_OTHER_INPUTS.search(text))


def has_stored_queries(connection: Any) -> bool:
    """Tell whether the database has a view or a macro, which may read any file."""
    return bool(connection.cursor().execute(_COUNT_DEFINITIONS).fetchall()[0][0])

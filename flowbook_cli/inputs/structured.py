"""Parses YAML and TOML, and names the place of a fault in one line."""

import sys
from pathlib import Path
from typing import Any

from flowbook_cli.errors import FlowBookError


def yaml_table(source: str, path: Path, *, first_line: int = 1) -> dict[str, Any]:
    """It keeps the place of each value. `first_line` is that of the file on which the text starts."""
    if not source.strip():
        return {}
    from ruamel.yaml import YAML
    from ruamel.yaml.error import YAMLError

    try:
        data = YAML().load(source)
    except (YAMLError, ValueError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        line = first_line + (mark.line if mark else 0)
        problem = str(getattr(error, "problem", None) or error).partition("\n")[0]
        raise FlowBookError(f"{path}, line {line}: not valid YAML: {problem}") from error
    if not isinstance(data, dict | None):
        raise FlowBookError(f"{path}, line {first_line}: expected `key: value` lines")
    return data or {}


def toml_table(source: str, path: Path) -> dict[str, Any]:
    if sys.version_info >= (3, 11):
        import tomllib
    else:
        import tomli as tomllib
    try:
        table: dict[str, Any] = tomllib.loads(source)
    except tomllib.TOMLDecodeError as error:
        raise FlowBookError(f"{path}: not valid TOML: {error}") from error
    return table


def at(table: Any, *keys: str) -> Any:
    """None where a key is missing, or holds no table."""
    for key in keys:
        table = table.get(key) if isinstance(table, dict) else None
    return table

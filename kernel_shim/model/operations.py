"""Defines what a user can do to a notebook, as the lines of a history."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

HISTORY_VERSION = 1
HISTORY_SUFFIX = ".history.jsonl"  # in place of a notebook's `.ipynb`


@dataclass(frozen=True)
class Insert:
    cell: str
    after: str | None
    source: str
    tags: tuple[str, ...] = ()


@dataclass(frozen=True)
class Edit:
    cell: str
    source: str
    tags: tuple[str, ...] | None = None  # None keeps them


@dataclass(frozen=True)
class Run:
    cell: str
    enforce: bool | None = None  # the mode in which it was recorded


@dataclass(frozen=True)
class Move:
    cell: str
    after: str | None


@dataclass(frozen=True)
class Delete:
    cell: str


@dataclass(frozen=True)
class Restart:
    pass


Operation = Insert | Edit | Run | Move | Delete | Restart

_KINDS: dict[str, type[Operation]] = {
    kind.__name__.lower(): kind for kind in (Insert, Edit, Run, Move, Delete, Restart)
}
_REQUIRED: dict[str, tuple[Any, str]] = {
    "cell": (str, "text"),
    "source": (str, "text"),
    "after": (str | None, "a cell or null"),
}


def to_json(operation: Operation) -> dict[str, Any]:
    record: dict[str, Any] = {"op": type(operation).__name__.lower()}
    for member in fields(operation):
        value = getattr(operation, member.name)
        if value != member.default:
            record[member.name] = list(value) if member.name == "tags" else value
    return record


def from_json(record: Mapping[str, Any]) -> Operation:
    """
    Parse an operation, ignoring unknown keys. Raise ValueError, with the cause, if it is invalid.
    """
    name = record.get("op")
    if not isinstance(name, str) or name not in _KINDS:
        raise ValueError(f"unknown operation {name!r}" if "op" in record else 'no "op" key')
    values: dict[str, Any] = {}
    for member in fields(_KINDS[name]):
        key, value = member.name, record.get(member.name)
        if key in _REQUIRED:
            expected, description = _REQUIRED[key]
            if key not in record:
                raise ValueError(f'"{name}" needs the key "{key}"')
            if not isinstance(value, expected):
                raise ValueError(f'"{key}" must be {description}')
            values[key] = value
        elif key == "tags" and isinstance(value, list):
            values[key] = tuple(map(str, value))
        elif key == "enforce" and isinstance(value, bool):
            values[key] = value
    return _KINDS[name](**values)

"""How the user would refer to a frame that lies inside another value."""

import itertools
from collections.abc import Collection, Iterable
from typing import Any

from kernel_shim.snapshots.hashing import identity
from kernel_shim.snapshots.layout import instance_dict

_MOST_STEPS = 20_000


def paths_to(frames: Collection[int], root: Any, name: str) -> dict[int, str]:
    """By the identity of each frame. One that isn't found goes by the name of the whole."""
    found: dict[int, str] = {}
    level: list[tuple[Any, Any, str, Any]] = [(root, None, "{}", name)]  # with its holder's entry
    steps = 0
    while level and len(found) < len(frames) and steps < _MOST_STEPS:
        steps += len(level)
        for entry in [entry for entry in level if identity(entry[0]) in frames]:
            found.setdefault(identity(entry[0]), _spelled(entry))
        inner = (child for entry in level for child in _children(entry))
        level = list(itertools.islice(inner, _MOST_STEPS)) if len(found) < len(frames) else []
    return {frame: found.get(frame, name) for frame in frames}


def _spelled(entry: Any) -> str:
    _, holder, form, key = entry
    return (_spelled(holder) if holder else "") + str(form.format(key))


def _children(entry: tuple[Any, ...]) -> Iterable[tuple[Any, Any, str, Any]]:
    value, held = entry[0], itertools.repeat(entry)
    if issubclass(type(value), dict):
        return zip(
            dict.values(value), held, itertools.repeat("[{!r}]"), dict.keys(value), strict=False
        )
    if type(value) in (list, tuple):
        return zip(value, held, itertools.repeat("[{}]"), itertools.count(), strict=False)
    is_open = type(value).__name__ not in ("module", "DataFrame", "Series")
    members = (instance_dict(value) if is_open else None) or {}
    return zip(members.values(), held, itertools.repeat(".{}"), members, strict=False)

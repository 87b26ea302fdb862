"""How the user would refer to a frame that lies inside another value."""

import itertools
from collections import deque
from collections.abc import Iterator
from typing import Any

from kernel_shim.snapshots.layout import instance_dict

_MOST_STEPS = 20_000


def path_to(frame: Any, root: Any, name: str) -> str:
    pending = deque([(name, root)])
    for _ in range(_MOST_STEPS):
        if not pending:
            break
        path, value = pending.popleft()
        if value is frame:
            return path
        if len(pending) < _MOST_STEPS:
            children = itertools.islice(_children(value), _MOST_STEPS)
            pending.extend((path + step, child) for step, child in children)
    return name


def _children(value: Any) -> Iterator[tuple[str, Any]]:
    if issubclass(type(value), dict):
        yield from ((f"[{key!r}]", item) for key, item in dict.items(value))
    elif type(value) in (list, tuple):
        yield from ((f"[{position}]", item) for position, item in enumerate(value))
    elif type(value).__name__ not in ("module", "DataFrame", "Series"):
        yield from ((f".{key}", item) for key, item in (instance_dict(value) or {}).items())

"""Sets two charts' data against each other."""

import json
import math
from collections.abc import Collection, Iterator
from typing import Any

from flowbook_cli.outputs import noise
from flowbook_cli.outputs.figures import Figure
from flowbook_cli.outputs.pictures import DIFFERENT, SAME, UNKNOWN, FigureVerdict

KeyPath = tuple[str | int, ...]

_NOTHING = object()
# Another version adds keys and changes defaults, but not what lies under these.
_DATA = frozenset("x y z values labels text data title lat lon r theta top".split())


def compare(
    saved: Figure, fresh: Figure, tolerance: float, identifiers: Collection[str] = ()
) -> FigureVerdict:
    """Compare two charts of one library. The `identifiers` are the fresh run's random ids."""
    is_same_version = (
        saved.version == fresh.version and len({saved.lineage, fresh.lineage} - {""}) < 2
    )
    has_other = False
    for path, old, new in _differences(saved.content, fresh.content, (), tolerance):
        if isinstance(old, str) and isinstance(new, str):
            old, new = noise.both_without_identifiers(old, new, identifiers)
            if old == new:
                continue
        is_of_one_kind = _NOTHING not in (old, new) and _kind(old) == _kind(new)
        if is_same_version or (_is_data(path) and is_of_one_kind):
            return FigureVerdict(
                DIFFERENT, f"{_spelled(path)} was {_shown(old)}, now {_shown(new)}"
            )
        has_other = True
    if has_other:
        return FigureVerdict(
            UNKNOWN, f"only its data: saved by {saved.maker or f'another {saved.kind}'}"
        )
    return FigureVerdict(SAME)


def as_lines(content: Any) -> tuple[list[str], list[str]]:
    """Describe a chart in lines: those of its data, and those that another version may change."""
    lines: dict[bool, list[str]] = {True: [], False: []}
    for path, value in _leaves(content, ()):
        lines[_is_data(path)].append(f"{_spelled(path)}: {json.dumps(value, ensure_ascii=False)}")
    return lines[True], lines[False]


def _leaves(value: Any, path: KeyPath) -> Iterator[tuple[KeyPath, Any]]:
    """Yield each plain value, and each list of them."""
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _leaves(item, (*path, key))
    elif isinstance(value, list) and any(isinstance(item, dict | list) for item in value):
        for position, item in enumerate(value):
            yield from _leaves(item, (*path, position))
    else:
        yield (*path, 0) if isinstance(value, list) else path, value


def _is_data(path: KeyPath) -> bool:
    last = next((step for step in reversed(path) if isinstance(step, str)), "")
    return last in _DATA or "values" in path or path[-3:-2] == ("data",)


def _spelled(path: KeyPath) -> str:
    whole = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in path)
    return whole.removeprefix(".")[-70:]


def _kind(value: Any) -> type:
    return float if type(value) is int else type(value)


def _differences(
    old: Any, new: Any, path: KeyPath, tolerance: float
) -> Iterator[tuple[KeyPath, Any, Any]]:
    if _kind(old) is _kind(new) is float:
        is_close = float in (type(old), type(new)) and math.isclose(old, new, rel_tol=tolerance)
        if old != new and not is_close and (old == old or new == new):
            yield path, old, new
    elif isinstance(old, dict) and isinstance(new, dict):
        for key in {**old, **new}:
            pair = old.get(key, _NOTHING), new.get(key, _NOTHING)
            yield from _differences(*pair, (*path, key), tolerance)
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for at, pair in enumerate(zip(old, new, strict=True)):
            yield from _differences(*pair, (*path, at), tolerance)
    elif old != new:
        yield path, old, new


def _shown(value: Any) -> str:
    if isinstance(value, list):
        return f"a list of {len(value)}"
    text = "not set" if value is _NOTHING else json.dumps(value, ensure_ascii=False)
    return text if len(text) < 50 else text[:49] + "…"

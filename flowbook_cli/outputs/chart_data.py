"""Sets two charts' data against each other."""

import json
import math
from collections.abc import Iterator
from typing import Any

from flowbook_cli.outputs.figures import Figure
from flowbook_cli.outputs.pictures import DIFFERENT, SAME, UNKNOWN, FigureVerdict

_NOTHING = object()
# Another version adds keys and changes defaults, but not what lies under these.
_DATA = frozenset("x y z values labels text data title lat lon r theta top".split())


def compare(saved: Figure, fresh: Figure, tolerance: float) -> FigureVerdict:
    is_same_version = (
        saved.version == fresh.version and len({saved.lineage, fresh.lineage} - {""}) < 2
    )
    has_other = False
    for path, old, new in _differences(saved.content, fresh.content, (), tolerance):
        last = next((step for step in reversed(path) if isinstance(step, str)), "")
        is_data = last in _DATA or "values" in path or path[-3:-2] == ("data",)
        is_of_one_kind = _NOTHING not in (old, new) and _kind(old) == _kind(new)
        if is_same_version or (is_data and is_of_one_kind):
            where = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in path)
            return FigureVerdict(
                DIFFERENT, f"{where[1:][-70:]} was {_shown(old)}, now {_shown(new)}"
            )
        has_other = True
    if has_other:
        return FigureVerdict(
            UNKNOWN, f"only its data: saved by {saved.maker or f'another {saved.kind}'}"
        )
    return FigureVerdict(SAME)


def _kind(value: Any) -> type:
    return float if type(value) is int else type(value)


def _differences(
    old: Any, new: Any, path: tuple[str | int, ...], tolerance: float
) -> Iterator[tuple[tuple[str | int, ...], Any, Any]]:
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

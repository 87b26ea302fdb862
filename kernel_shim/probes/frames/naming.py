"""Finds how the user would refer to a frame, also to one that lies inside another value."""

import itertools
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from kernel_shim.failures import inspects
from kernel_shim.snapshots.fingerprint import Fingerprint
from kernel_shim.snapshots.hashing import identity
from kernel_shim.snapshots.layout import instance_dict

# A value, the entry of what holds it, and a format with the key that leads from there to here.
_Entry = tuple[Any, Any, str, Any]

_MOST_STEPS = 20_000


def names_of(
    frames: Mapping[str, Any],
    likely_holders: list[str],
    fingerprints: Mapping[str, Fingerprint],
    namespace: Mapping[str, Any],
) -> dict[str, str]:
    """Return a name for each frame that a variable reaches, by serial number. A plain name is best."""
    names: dict[str, str] = {}
    unnamed = set(frames)
    for searches_inside, holders in itertools.product(
        (False, True), (likely_holders, fingerprints)
    ):
        for holder in holders:
            if not unnamed:
                return names
            held = (
                unnamed.intersection(fingerprints[holder].frames) if holder in fingerprints else ()
            )
            value = namespace.get(holder) if held else None
            wanted = {s: identity(frames[s]) for s in held if searches_inside or frames[s] is value}
            if wanted:
                paths = _paths_to(set(wanted.values()), value, holder)
                names.update({serial: paths[key] for serial, key in wanted.items()})
                unnamed -= wanted.keys()
    return names


@inspects
def _paths_to(frames: Collection[int], root: Any, name: str) -> dict[int, str]:
    """Search breadth-first for these identities. One that isn't found gets the name of the whole."""
    found: dict[int, str] = {}
    level: list[_Entry] = [(root, None, "{}", name)]
    steps = 0
    while level and len(found) < len(frames) and steps < _MOST_STEPS:
        steps += len(level)
        for entry in [entry for entry in level if identity(entry[0]) in frames]:
            found.setdefault(identity(entry[0]), _spelled(entry))
        inner = (child for entry in level for child in _children(entry))
        level = list(itertools.islice(inner, _MOST_STEPS)) if len(found) < len(frames) else []
    return {frame: found.get(frame, name) for frame in frames}


def _spelled(entry: _Entry) -> str:
    _, holder, form, key = entry
    return (_spelled(holder) if holder else "") + form.format(key)


def _children(entry: _Entry) -> Iterable[_Entry]:
    value = entry[0]
    holder = itertools.repeat(entry)
    if issubclass(type(value), dict):
        form = itertools.repeat("[{!r}]")
        return zip(dict.values(value), holder, form, dict.keys(value), strict=False)
    if type(value) in (list, tuple):
        return zip(value, holder, itertools.repeat("[{}]"), itertools.count(), strict=False)
    is_searched = type(value).__name__ not in ("module", "DataFrame", "Series")
    members = (instance_dict(value) if is_searched else None) or {}
    return zip(members.values(), holder, itertools.repeat(".{}"), members, strict=False)

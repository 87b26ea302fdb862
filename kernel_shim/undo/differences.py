"""Finds the moves and changes that, made in order, lead from one scan to another."""

import os
import uuid
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from kernel_shim.undo.metadata import ABSENT, FILE, FOLDER, Metadata, is_within, lineage


class Difference(NamedTuple):
    path: str
    before: Metadata
    after: Metadata
    source: str | None = None  # of a move

    @property
    def is_append(self) -> bool:
        """Tell whether the file has grown in place, as a log does."""
        return self.before.identity == self.after.identity and self.after.size > self.before.size


def rename(state: dict[str, Metadata], source: str, target: str) -> None:
    is_folder = state.get(source, ABSENT).kind == FOLDER
    moving = [p for p in state if is_within(p, source)] if is_folder else {source} & state.keys()
    state.update({target + path[len(source) :]: state.pop(path) for path in moving})


def between(
    before: Mapping[str, Metadata],
    after: Mapping[str, Metadata],
    has_copy: Callable[[Metadata], bool],
) -> Iterator[Difference]:
    """Yield the differences in order, also those in which only a file's change time differs."""
    state = dict(before)
    yield from _moves(state, after, _moved(before, after, has_copy))
    ended = [p for p, meta in state.items() if meta.kind != after.get(p, ABSENT).kind]
    for path in sorted(ended, reverse=True):
        yield Difference(path, state.pop(path), ABSENT)
    for path in sorted(state):
        if not state[path].is_untouched(after[path]):
            yield Difference(path, state[path], after[path])
    for path in sorted(after.keys() - state.keys()):
        yield Difference(path, ABSENT, after[path])


def _moved(
    before: Mapping[str, Metadata],
    after: Mapping[str, Metadata],
    has_copy: Callable[[Metadata], bool],
) -> dict[str, str]:
    """Return the source of each target. An inode is used again at once, so alone it proves little."""
    left = {p: m for p, m in before.items() if m.identity != after.get(p, ABSENT).identity}
    arrived = {p: m for p, m in after.items() if m.identity != before.get(p, ABSENT).identity}
    by_identity = {meta.identity: path for path, meta in arrived.items()}
    # `mv` copies to another file system, and keeps the size and the time.
    by_look = {meta[:5]: path for path, meta in arrived.items() if meta.kind == FILE}
    found: dict[str, str] = {}
    carried: set[tuple[str, str]] = set()  # pairs of folders with an entry in common
    for source, meta in sorted(left.items(), reverse=True):  # a folder after what it holds
        target = by_identity.get(meta.identity)
        is_unsaved = meta.kind == FILE and not has_copy(meta)
        if is_unsaved and source not in after:
            target = target or by_look.get(meta[:5])
        if target is None or target in found or after[target].kind != meta.kind:
            continue
        is_same = (
            (target, source) in carried if meta.kind == FOLDER else meta.is_like(after[target])
        )
        if is_same or is_unsaved:
            found[target] = source
            if os.path.basename(target) == os.path.basename(source):
                carried.add((os.path.dirname(target), os.path.dirname(source)))
    return {
        target: source
        for target, source in found.items()
        if os.path.basename(target) != os.path.basename(source)
        or found.get(os.path.dirname(target)) != os.path.dirname(source)
    }


def _moves(
    state: dict[str, Metadata], after: Mapping[str, Metadata], pending: dict[str, str]
) -> Iterator[Difference]:
    sources = set(pending.values())

    def move(goal: str, target: str) -> Difference:
        source = pending[goal]
        meta = state[source]
        rename(state, source, target)
        for other in list(pending) if meta.kind == FOLDER else [goal]:
            if is_within(pending[other], source):
                sources.discard(pending[other])
                pending[other] = target + pending[other][len(source) :]
                sources.add(pending[other])
        return Difference(target, meta, meta, source)

    def is_blocked(target: str) -> bool:
        """Tell whether something has yet to arrive above it, or to leave from above or under it."""
        above = list(lineage(target))
        if sources.intersection(above) or pending.keys() & above[1:]:
            return True
        return target in state and any(is_within(source, target) for source in sources)

    def nearest_fixed_folder(path: str) -> str:
        """Return the closest folder above the path that neither moves nor lies in one that does."""
        above = list(lineage(path))
        changing = [path] + [
            folder
            for folder in above
            if folder in sources
            or state.get(folder, ABSENT).identity != after.get(folder, ABSENT).identity
        ]
        return os.path.dirname(min(changing, key=len))

    stepped_aside: set[str] = set()
    while pending:
        count = len(pending)
        for target in sorted(pending):
            if pending[target] != target and not is_blocked(target):
                yield from _make_room(state, after, target)
                yield move(target, target)
            if pending[target] == target:
                sources.discard(pending.pop(target))
        if len(pending) == count:  # a circle, as in a swap: one steps aside, as one must have done
            goal = min(pending.keys() - stepped_aside)
            stepped_aside.add(goal)
            name = f".moved-{uuid.uuid4().hex[:8]}"
            yield move(goal, os.path.join(nearest_fixed_folder(pending[goal]), name))


def _make_room(
    state: dict[str, Metadata], after: Mapping[str, Metadata], target: str
) -> Iterator[Difference]:
    for path in sorted((p for p in state if is_within(p, target)) if target in state else ())[::-1]:
        yield Difference(path, state.pop(path), ABSENT)
    for folder in reversed(list(lineage(target))[1:]):
        if folder in after and state.get(folder, ABSENT).kind != FOLDER:
            yield Difference(folder, state.get(folder, ABSENT), after[folder])
            state[folder] = after[folder]

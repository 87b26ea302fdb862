"""Words the notes that tell the user what was undone, and what was left."""

import os
from collections.abc import Iterator

from kernel_shim.protocol import WARNING_NOTE
from kernel_shim.undo import metadata, snapshot, store
from kernel_shim.undo.obstacles import NO_COPY
from kernel_shim.undo.store import VARIABLE, Store
from kernel_shim.undo.undoing import Outcome, Remainder

_MOST_NAMES = 30

# Each note is the text before the paths, and the text after them.
_DOUBTED = (
    "undid changes that may not be the notebook's own: ",
    "; the changed versions are kept, and `flowbook recover` brings them back",
)


def shown(path: str, folder: str) -> str:
    return os.path.relpath(path, folder) if metadata.is_within(path, folder) else path


def listed(names: list[str]) -> str:
    more = f" and {len(names) - _MOST_NAMES} more" if len(names) > _MOST_NAMES else ""
    return ", ".join(names[:_MOST_NAMES]) + more


def too_many_paths(root: str) -> str:
    return (
        f"{WARNING_NOTE}{root} holds more than {snapshot.MOST_PATHS:,} files, so in its deepest "
        "folders only what Python writes is put back"
    )


def notes(outcome: Outcome, folder: str, kept_in: Store) -> Iterator[tuple[str, str]]:
    """Yield each note with the scope of a step that it is about. Paths are spelled from `folder`."""
    groups: dict[tuple[str, tuple[str, str]], list[str]] = {}
    # Files that were there before come first: they are the likeliest to hold somebody's work.
    for path in sorted(outcome.doubted, key=lambda path: (not os.path.lexists(path), path)):
        groups.setdefault((outcome.doubted[path], _DOUBTED), []).append(path)
    for path, remainder in sorted(outcome.unproven.items()):
        groups.setdefault((remainder.scope, _unproven(remainder)), []).append(path)
    for path, remainder in sorted(outcome.failed.items()):
        groups.setdefault((remainder.scope, _failed(remainder)), []).append(path)
    for (scope, (start, end)), paths in groups.items():
        names = listed([shown(path, folder) for path in paths])
        yield scope, start + names + end.replace(os.path.join(folder, ""), "")
    if kept_in.problem is not None and outcome.failed:
        yield "", f"{store.home()} can't be used; set {VARIABLE} to a folder that can"


def _unproven(remainder: Remainder) -> tuple[str, str]:
    reason = remainder.reason or "nothing shows that the notebook did it"
    end = f" {remainder.event}, but {reason}, so the change stays"
    if remainder.is_lost:
        return WARNING_NOTE, f"{end}; FlowBook has no copy of the earlier version"
    return "", end + ("; `flowbook recover` has the earlier version" if remainder.is_kept else "")


def _failed(remainder: Remainder) -> tuple[str, str]:
    end = f" could not be restored: {remainder.reason[:1].lower()}{remainder.reason[1:]}"
    if remainder.is_lost:
        return WARNING_NOTE, end + ("" if remainder.reason == NO_COPY else f"; {NO_COPY}")
    return "", end + ("; `flowbook recover` has the original" if remainder.is_kept else "")

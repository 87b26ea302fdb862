"""What to tell the user about an undoing."""

import os
from collections.abc import Iterator

from kernel_shim.undo import metadata, store
from kernel_shim.undo.store import VARIABLE, Store
from kernel_shim.undo.undoing import Outcome

_MOST_NAMES = 30


def shown(path: str, folder: str) -> str:
    return os.path.relpath(path, folder) if metadata.is_within(path, folder) else path


def listed(names: list[str]) -> str:
    more = f" and {len(names) - _MOST_NAMES} more" if len(names) > _MOST_NAMES else ""
    return ", ".join(names[:_MOST_NAMES]) + more


def notes(outcome: Outcome, folder: str, kept_in: Store) -> Iterator[tuple[str, str]]:
    """Each with the scope of a step that it is about. Paths under `folder` are spelled from there."""
    groups: dict[tuple[str, str], list[str]] = {}
    # Files that were there before come first: they are the likeliest to hold somebody's work.
    for path in sorted(outcome.doubted, key=lambda path: (not os.path.lexists(path), path)):
        sentence = (
            "undid changes that may not be the notebook's own: {}; the changed versions are kept, "
            "and `flowbook recover` brings them back"
        )
        groups.setdefault((outcome.doubted[path], sentence), []).append(path)
    for path, (scope, is_kept) in sorted(outcome.unproven.items()):
        sentence = "{} changed, but nothing shows that the notebook did it, so the change stays"
        sentence += "; `flowbook recover` has the earlier version" if is_kept else ""
        groups.setdefault((scope, sentence), []).append(path)
    for path, (scope, reason, is_kept) in sorted(outcome.failed.items()):
        cause = reason[:1].lower() + reason[1:].replace(folder + os.sep, "")
        sentence = "{} could not be restored: " + cause.replace("{", "{{").replace("}", "}}")
        sentence += "; `flowbook recover` has the original" if is_kept else ""
        groups.setdefault((scope, sentence), []).append(path)
    for (scope, sentence), paths in groups.items():
        yield scope, sentence.format(listed([shown(path, folder) for path in paths]))
    if kept_in.problem is not None and outcome.failed:
        yield "", f"{store.home()} can't be used; set {VARIABLE} to a folder that can"

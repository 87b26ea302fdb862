"""From a journal to the store, for originals that aren't back; and from the store to their paths."""

import contextlib
import errno
import os
from collections.abc import Iterable

from kernel_shim import system
from kernel_shim.undo import copies, databases, disk, metadata
from kernel_shim.undo.disk import Saved
from kernel_shim.undo.journal import Journal
from kernel_shim.undo.metadata import ABSENT, FILE, LINK, NOTHING, Metadata
from kernel_shim.undo.records import OWN, Step, Unit
from kernel_shim.undo.store import KEPT, MADE, WAITING, Store, Version


def parts_of(journal: Journal, step: Step) -> dict[str, Saved]:
    names = {suffix: journal.file(name) for suffix, name in step.copies.items()}
    return {s: Saved(meta, names.get(s), step.is_linked) for s, meta in step.before.items()}


def is_back(journal: Journal, step: Step, now: Unit) -> bool:
    """Two writes within one tick of the clock leave the same time, so the contents decide."""
    if not databases.are_alike(step.before, now):
        return False
    if step.before[""].is_untouched(now[""]) or "" not in step.copies:
        return True
    return copies.are_equal(journal.file(step.copies[""]), step.path)


def keep_original(
    store: Store,
    journal: Journal,
    step: Step,
    category: str,
    why: str,
    expects: Metadata | None = None,
) -> bool:
    """Keep what the path held before the step. Returns whether there was anything to keep."""
    was = step.before[""]
    if "" not in step.copies and was.kind != LINK:
        return False
    if store.problem is not None and category == KEPT:  # better here than nowhere
        category = WAITING
    size = sum(meta.size for meta in step.before.values())
    version = Version(step.path, why, journal.origin, step.began, size, category=category)
    version.is_database, version.expects = step.is_database, expects and list(expects[:5])
    store.reserve(version)
    if was.kind == LINK:
        system.make_link(was.target, version.file)
    for suffix, name in sorted(step.copies.items(), reverse=True):
        saved = journal.file(name)
        if metadata.look(saved).links == 1:
            with contextlib.suppress(OSError):  # it takes no room, and the disk may be full
                os.link(saved, version.file + suffix)
                continue
        copies.copy(saved, version.file + suffix)
    store.drop_repeats(version)
    return True


def keep_waiting(
    store: Store, journal: Journal, step: Step, steps: Iterable[Step], why: str | None = None
) -> bool:
    """For a step that is not going to be undone. Returns whether an original now waits."""
    if step.source is not None:
        is_there = metadata.look_directly(step.path).kind == step.before[""].kind
        later = (s.source for s in steps if s.source and s.number > step.number)
        if is_there := is_there or any(metadata.is_within(step.path, source) for source in later):
            moved = Version(
                step.source, why or "a notebook moved it", journal.origin, category=WAITING
            )
            moved.moved_to, moved.time = step.path, step.began
            store.reserve(moved)
        return is_there
    earlier = [s for s in steps if s.path == step.path and s.number < step.number and not s.source]
    if any(s.grade == OWN and s.after and s.after[""].is_like(step.before[""]) for s in earlier):
        keep_original(store, journal, step, MADE, "written by a notebook, and then written again")
        return False
    may_resume = why is None and step.grade == OWN and not step.is_database
    expects = step.after[""] if step.after and may_resume else None
    why = why or "as it was before a notebook changed it"
    return keep_original(store, journal, step, WAITING, why, expects)


def resume(store: Store, path: str) -> None:
    """Another command had written over our notebook's file, and has now put that back."""
    for version in list(store.versions(WAITING, path)):
        now = metadata.look_directly(path)
        if is_in_place(version):
            store.discard(version)
        elif now.kind == FILE and version.expects == list(now[:5]):
            put_back(store, version, MADE)


def is_in_place(version: Version) -> bool:
    if version.moved_to is not None:
        return not os.path.lexists(version.moved_to) and os.path.lexists(version.path)
    suffixes = ("", *databases.LOGS) if version.is_database else ("",)
    try:
        return metadata.is_direct(version.path) and all(
            copies.are_equal(version.file + suffix, version.path + suffix) for suffix in suffixes
        )
    except PermissionError:
        return False


def put_back(store: Store, version: Version, category: str = KEPT) -> Version | None:
    """What is at the path now is kept first, and returned."""
    path, now = version.path, metadata.look_directly(version.path)
    present = Version(
        path, "replaced by a version that was put back", version.origin, category=category
    )
    present.is_database = version.is_database or databases.kind_of(path) is not None
    if not metadata.is_direct(path):
        raise OSError(errno.ELOOP, "the way to it now leads through a link", path)
    os.makedirs(os.path.dirname(path), exist_ok=True)
    displaced = None
    if version.moved_to is not None:
        if metadata.look_directly(version.moved_to) is ABSENT:
            raise OSError(errno.ENOENT, f"it is no longer at {version.moved_to}", path)
        if metadata.is_within(version.moved_to, path):
            raise OSError(
                errno.EEXIST, f"it is now inside its own path, at {version.moved_to}", path
            )
        displaced = disk.set_aside(store, present) if now.kind != NOTHING else None
        disk.move_back(version.moved_to, path)
    elif not is_in_place(version):
        found = {s: metadata.look(version.file + s) for s in ("", *databases.LOGS)}
        # It is the same file to its other names, and to whoever has it open.
        found[""] = found[""]._replace(inode=now.inode)
        parts = {s: Saved(m, version.file + s) for s, m in found.items() if m.kind != NOTHING}
        displaced = disk.put(store, present, {"": Saved(ABSENT), **parts})
    store.discard(version)
    return displaced

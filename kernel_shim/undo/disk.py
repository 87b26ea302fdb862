"""
Removes and replaces the user's paths. Each function puts the present version in the store first.
If it can't, it raises OSError, and the path stays as it is.
"""

import contextlib
import errno
import os
import shutil
from collections.abc import Callable, Mapping
from typing import NamedTuple

from kernel_shim import system
from kernel_shim.undo import copies, databases, handles, metadata, open_databases
from kernel_shim.undo.metadata import FILE, FOLDER, LINK, NOTHING, Metadata
from kernel_shim.undo.store import WAITING, Store, Version


class Saved(NamedTuple):
    """What is to be at a path."""

    meta: Metadata
    copy: str | None = None
    is_itself: bool = False  # the copy is a hard link to the file that was removed


def set_aside(store: Store, version: Version) -> Version:
    """Move what is at the version's path into the store: a folder whole, a database with its logs."""
    path = _checked(version.path)
    suffixes = (*databases.LOGS, databases.INDEX, "") if version.is_database else ("",)
    present = {
        s: metadata.tree(path + s) for s in suffixes if metadata.look(path + s).kind != NOTHING
    }
    version.size = sum(meta.size for found in present.values() for meta in found.values())
    store.reserve(version)
    moved = []
    try:
        for suffix in present:
            _carry(path + suffix, version.file + suffix, own_copy=True)
            moved.append(suffix)
    except OSError:
        for suffix in reversed(moved):
            _carry(version.file + suffix, path + suffix)
        if not os.listdir(version.folder):
            store.discard(version)
        raise
    with contextlib.suppress(OSError):
        store.drop_repeats(version)
    return version


def put(store: Store, version: Version, parts: Mapping[str, Saved]) -> Version | None:
    """Make the path hold `parts`, by suffix. What it holds now is kept as `version`, and returned."""
    path, main = _checked(version.path), parts[""]
    now = metadata.look(path)
    if now.kind == main.meta.kind == FOLDER and main.copy is None:
        os.chmod(path, main.meta.mode)
        return None
    if version.is_database and open_databases.is_open(path):
        _put_open_database(store, version, parts)
        return version
    is_same_file = now.kind == main.meta.kind == FILE and now.inode == main.meta.inode
    if is_same_file and not version.is_database and not _is_replaceable(path, now):
        _overwrite(store, version, lambda: _refill(path, main))
        return version
    temporaries = {
        s: copies.temporary_beside(path) for s, p in parts.items() if p.meta.kind != NOTHING
    }
    try:
        for suffix, temporary in temporaries.items():
            _make(temporary, parts[suffix])
        members = ("", *databases.LOGS, databases.INDEX) if version.is_database else ("",)
        is_taken = any(metadata.look(path + suffix).kind != NOTHING for suffix in members)
        displaced = set_aside(store, version) if is_taken else None
        for suffix in sorted(temporaries, reverse=True):  # a database comes after its logs
            _rename_if_free(temporaries[suffix], path + suffix)
        return displaced
    finally:
        for temporary in temporaries.values():
            with contextlib.suppress(OSError):
                copies.erase(temporary)


def _put_open_database(store: Store, version: Version, parts: Mapping[str, Saved]) -> None:
    path, saved = version.path, {suffix: p.copy for suffix, p in parts.items() if p.copy}
    open_databases.refuse_unless_shared(path, saved)
    if open_databases.can_be_refilled(path, saved):
        with open_databases.locked(path):
            _overwrite(store, version, lambda: _refill(path, parts[""]))
        return
    before = databases.look(path, is_database=True)
    version.size = sum(meta.size for meta in before.values())
    store.reserve(version)
    for suffix in before:
        copies.copy(path + suffix, version.file + suffix)
    if databases.look(path, is_database=True) != before:
        raise OSError(errno.EBUSY, "another program is writing to the database", path)
    open_databases.load(path, saved, store.folder)


def move_back(present: str, path: str) -> None:
    """Move a file or folder back to its path, which must be free."""
    _carry(_checked(present), _checked(path))


def write(store: Store, version: Version, data: bytes, expecting: bytes | None = None) -> None:
    """Give a file new contents. Its owner, mode, links and attributes stay."""
    path = version.path
    now, temporary = metadata.look(path), copies.temporary_beside(path)

    def fill(target: str, mode: str) -> None:
        with open(target, mode) as out:
            out.write(data)
            out.truncate()
            out.flush()
            os.fsync(out.fileno())

    if now.kind != NOTHING:
        refuse_read_only(path)
        with copies.reading(path) as read:
            held = read(now.size + 1, 0)
        if expecting is not None and held != expecting:
            raise OSError(errno.EBUSY, "it changed meanwhile", path)
        if held == data:
            return
        if not _is_replaceable(path, now):
            _overwrite(store, version, lambda: fill(path, "r+b"), now)
            return
    try:
        fill(temporary, "xb")
        if now.kind == NOTHING:
            _rename_if_free(temporary, path)
            return
        _dress(temporary, now)
        shutil.copystat(path, temporary)
        os.utime(temporary)
        _keep_copy(store, version, now)
        os.replace(temporary, path)
    finally:
        with contextlib.suppress(OSError):
            copies.erase(temporary)


def refuse_read_only(path: str) -> None:
    """Raise OSError if the file is read-only, also for root, whom no mode stops."""
    if not os.stat(path).st_mode & 0o222 or not os.access(path, os.W_OK):
        raise OSError(errno.EACCES, "it is read-only", path)


def _checked(path: str) -> str:
    if not metadata.is_direct(path):
        raise OSError(errno.ELOOP, "the way to it now leads through a link", path)
    return path


def _is_replaceable(path: str, now: Metadata) -> bool:
    """Tell whether a new file under this name would be the same file to everybody."""
    if now.links > 1 or not os.access(os.path.dirname(path), os.W_OK) or os.path.ismount(path):
        return False
    return system.can_give_to(now.owner, now.group)


def _keep_copy(store: Store, version: Version, now: Metadata) -> None:
    version.size = now.size
    copies.copy(version.path, store.reserve(version).file)
    if not metadata.look(version.path).is_untouched(now):
        raise OSError(errno.EBUSY, "it changed meanwhile", version.path)
    with contextlib.suppress(OSError):
        store.drop_repeats(version)


def _overwrite(
    store: Store, version: Version, fill: Callable[[], None], now: Metadata | None = None
) -> None:
    """Overwrite the file in place. That can be cut short, so meanwhile the old contents wait."""
    category, why = version.category, version.why
    if store.problem is None or not version.needs_a_lasting_store:
        version.category, version.why = WAITING, "as it was before a write that was cut short"
    _keep_copy(store, version, now or metadata.look(version.path))
    try:
        fill()
    except OSError:
        _refill(version.path, Saved(metadata.look(version.file), version.file))
        store.discard(version)
        raise
    with contextlib.suppress(OSError):
        store.recategorise(version, category, why)
        store.drop_repeats(version)


def _refill(path: str, saved: Saved) -> None:
    assert saved.copy is not None
    if not os.access(path, os.W_OK):
        os.chmod(path, saved.meta.mode | 0o200)
    copies.copy_contents(saved.copy, path, handles.ours())
    with contextlib.suppress(PermissionError):  # of a file that we may write, but don't own
        os.chmod(path, saved.meta.mode)
        os.utime(path, ns=(saved.meta.modified, saved.meta.modified))


def _make(temporary: str, saved: Saved) -> None:
    if saved.is_itself and saved.copy:
        os.link(saved.copy, temporary)
    elif saved.copy:
        copies.copy(saved.copy, temporary)
    elif saved.meta.kind == LINK:
        system.make_link(saved.meta.target, temporary)
    elif saved.meta.kind == FOLDER:
        os.mkdir(temporary)
        _dress(temporary, saved.meta)
    else:
        raise OSError(errno.ENOENT, "there is no copy of it")


def _dress(path: str, meta: Metadata) -> None:
    with contextlib.suppress(PermissionError):
        system.give_to(path, meta.owner, meta.group)
    os.chmod(path, meta.mode)


def _rename_if_free(source: str, target: str) -> None:
    """
    Rename a path unless the target exists.

    `rename` would replace a file that somebody has just saved there, where `link` refuses.
    """
    if metadata.look(source).kind == FILE:
        try:
            os.link(source, target)
        except OSError as error:
            if error.errno in (errno.EEXIST, errno.EXDEV):
                raise
        else:
            try:
                system.remove(source)
            except OSError:
                os.remove(target)
                raise
            return
    if metadata.look(target).kind != NOTHING:
        raise OSError(errno.EEXIST, os.strerror(errno.EEXIST), target)
    os.rename(source, target)


def _carry(source: str, target: str, *, own_copy: bool = False) -> None:
    """Move it whole or not at all, also to another file system."""
    found = metadata.look(source)
    # A kept version must not change with the file's other names.
    if not (own_copy and found.kind == FILE and found.links > 1):
        try:
            (os.rename if own_copy else _rename_if_free)(source, target)
        except OSError as error:
            if error.errno != errno.EXDEV:
                raise
        else:
            return
    before, temporary, gone = (
        metadata.tree(source),
        copies.temporary_beside(target),
        copies.temporary_beside(source),
    )
    try:
        copies.copy(source, temporary)
        if metadata.tree(source) != before:
            raise OSError(errno.EBUSY, "it changed meanwhile", source)
        _rename_if_free(temporary, target)
    finally:
        with contextlib.suppress(OSError):
            copies.erase(temporary)
    try:
        os.rename(source, gone)
    except OSError:
        copies.erase(target)
        raise
    with contextlib.suppress(OSError):
        copies.erase(gone)

"""Tells what is at a path, as far as that can be told without opening it."""

import errno
import functools
import os
import stat
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

from kernel_shim import system

NOTHING, FILE, FOLDER, LINK, SPECIAL = "nothing", "file", "folder", "link", "special"
OWN_PREFIX = ".flowbook-"  # of the journals and temporary files that FlowBook puts in a project

MOST_PATHS = 50_000

# Windows gives EINVAL for a text that can be no name, such as a word of a command with `>` in it.
_UNREACHABLE = (
    errno.ENOENT,
    errno.ENOTDIR,
    errno.ELOOP,
    errno.ENAMETOOLONG,
    errno.EACCES,
    errno.EINVAL,
)

CACHES = frozenset(
    "__pycache__ .ipynb_checkpoints .flowbook_cache .pytest_cache .mypy_cache .ruff_cache .hypothesis".split()
)
# Tools rewrite these at any moment. A scan looks inside them only if it is told to.
_CLOSED_FOLDERS = CACHES | {".git", ".hg", "node_modules"}
_ENVIRONMENT_MARKERS = ("pyvenv.cfg", "conda-meta")


class Metadata(NamedTuple):
    kind: str
    size: int = 0
    modified: int = 0
    mode: int = 0
    target: str = ""
    # The rest doesn't outlast a move or a copy.
    device: int = 0
    inode: int = 0
    changed: int = 0
    links: int = 0
    owner: int = 0
    group: int = 0

    def is_like(self, other: "Metadata") -> bool:
        """Tell whether one could be a moved or restored copy of the other."""
        return self[:5] == other[:5]

    def is_untouched(self, other: "Metadata") -> bool:
        """Tell whether nothing has happened to it. A folder's times follow its entries, and don't count."""
        is_same = (self.inode, self.changed) == (other.inode, other.changed)
        return self.is_like(other) and (self.kind != FILE or is_same)

    @property
    def identity(self) -> tuple[int, int]:
        return self.device, self.inode


ABSENT = Metadata(NOTHING)

# It runs no Python code, which counts when a project has many thousands of files.
from_row: Callable[[Iterable[Any]], Metadata] = functools.partial(tuple.__new__, Metadata)


def look(path: str) -> Metadata:
    """Return the path's metadata. One that can't be reached is absent, but a failing disk raises."""
    try:
        found = os.lstat(path)
    except OSError as error:
        if error.errno not in _UNREACHABLE:
            raise
        return ABSENT
    return of_status(found, path)


def of_status(found: os.stat_result, path: str) -> Metadata:
    mode, inode, device, links, owner, group, size = found[:7]
    changed = system.change_time(found)
    if stat.S_ISREG(mode):
        first = (FILE, size, found.st_mtime_ns, mode & 0o7777, "")
    elif system.is_link(found):
        first = (LINK, 0, 0, 0, os.readlink(path))
    else:
        first = (FOLDER if stat.S_ISDIR(mode) else SPECIAL, 0, 0, mode & 0o7777, "")
    return from_row((*first, device, inode, changed, links, owner, group))


def is_direct(path: str) -> bool:
    """Tell whether no link lies on the way to the path."""
    return os.path.realpath(os.path.dirname(path)) == os.path.dirname(path)


def look_directly(path: str) -> Metadata:
    """Do as `look`, but count what lies behind a link as absent, since it is at another path."""
    return look(path) if is_direct(path) else ABSENT


def is_within(path: str, folder: str) -> bool:
    """Tell whether the path is the folder, or lies in it."""
    return (path + os.sep).startswith(folder.rstrip(os.sep) + os.sep)


def lineage(path: str) -> Iterator[str]:
    """Yield the path, and then each folder above it."""
    yield path
    while (above := os.path.dirname(path)) != path:
        yield (path := above)


def is_in_a_cache(path: str) -> bool:
    return not CACHES.isdisjoint(path.split(os.sep))


def is_environment(folder: str) -> bool:
    return any(os.path.lexists(os.path.join(folder, name)) for name in _ENVIRONMENT_MARKERS)


def is_closed(folder: str) -> bool:
    """Tell whether a scan of the project leaves the folder's contents out."""
    if os.path.basename(folder) in _CLOSED_FOLDERS or is_environment(folder):
        return True
    return os.path.lexists(os.path.join(folder, "CACHEDIR.TAG"))


def list_folder(folder: str) -> dict[str, Metadata] | None:
    """Return the metadata of each entry by its name, or None if the folder can't be listed."""
    statuses = statuses_in(folder)
    return None if statuses is None else listing_of(folder, statuses)


def statuses_in(folder: str) -> dict[str, os.stat_result] | None:
    """Return the status of each entry by its name, or None if the folder can't be listed."""
    statuses = {}
    try:
        with system.entries_of(folder) as entries:
            for entry in entries:
                try:
                    statuses[entry.name] = system.status_of(entry)
                except OSError as error:
                    if error.errno not in _UNREACHABLE:
                        raise
    except (PermissionError, FileNotFoundError, NotADirectoryError):
        return None
    return statuses


def listing_of(folder: str, statuses: dict[str, os.stat_result]) -> dict[str, Metadata]:
    prefix, listing = os.path.join(folder, ""), {}
    for name, status in statuses.items():
        if not name.startswith(OWN_PREFIX):
            try:
                listing[name] = of_status(status, prefix + name)
            except FileNotFoundError:  # a link that has just gone
                continue
    return listing


class FolderScan(NamedTuple):
    found: dict[str, Metadata]
    closed: set[str]  # folders that could not be listed


def scan(root: str, most: int | None = None) -> FolderScan | None:
    """Look at the path and all under it, through no link. Return None if there are over `most`."""
    top = look_directly(root)
    result = FolderScan({} if top is ABSENT else {root: top}, set())
    pending = [root] if top.kind == FOLDER else []
    while pending:
        folder = pending.pop()
        listing = list_folder(folder)
        if listing is None:
            result.closed.add(folder)
            continue
        prefix = os.path.join(folder, "")
        for name, meta in listing.items():
            result.found[path := prefix + name] = meta
            if meta.kind == FOLDER:
                pending.append(path)
        if most is not None and len(result.found) > most:
            return None
    return result


def tree(root: str) -> dict[str, Metadata]:
    found = scan(root)
    assert found is not None
    return found.found

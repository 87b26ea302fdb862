"""What is at a path, as far as can be told without opening it."""

import errno
import os
import stat
from collections.abc import Callable, Collection, Iterator
from typing import NamedTuple

from kernel_shim import system

NOTHING, FILE, FOLDER, LINK, SPECIAL = "nothing", "file", "folder", "link", "special"
JOURNAL_PREFIX = ".flowbook-"  # also of drafts

MOST_PATHS = 50_000

_UNREACHABLE = (errno.ENOENT, errno.ENOTDIR, errno.ELOOP, errno.ENAMETOOLONG, errno.EACCES)

CACHES = frozenset(
    "__pycache__ .ipynb_checkpoints .flowbook_cache .pytest_cache .mypy_cache .ruff_cache .hypothesis".split()
)
# Tools rewrite these at any moment. A scan looks inside them only if it is told to.
_CLOSED_FOLDERS = CACHES | {".git", ".hg", "node_modules"}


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
        return self[:5] == other[:5]

    def is_untouched(self, other: "Metadata") -> bool:
        """A folder's own times change with each entry, so they say nothing."""
        is_same = (self.inode, self.changed) == (other.inode, other.changed)
        return self.is_like(other) and (self.kind != FILE or is_same)

    @property
    def identity(self) -> tuple[int, int]:
        return self.device, self.inode


ABSENT = Metadata(NOTHING)


def look(path: str) -> Metadata:
    """A path that nobody here can reach counts as absent. A failing disk does not."""
    try:
        found = os.lstat(path)
    except OSError as error:
        if error.errno not in _UNREACHABLE:
            raise
        return ABSENT
    return of_status(found, path)


def of_status(found: os.stat_result, path: str) -> Metadata:
    rest = (found.st_dev, found.st_ino, found.st_ctime_ns, found.st_nlink)
    who, mode = (found.st_uid, found.st_gid), stat.S_IMODE(found.st_mode)
    if stat.S_ISREG(found.st_mode):
        return Metadata(FILE, found.st_size, found.st_mtime_ns, mode, "", *rest, *who)
    if system.is_link(found):
        return Metadata(LINK, 0, 0, 0, os.readlink(path), *rest, *who)
    return Metadata(FOLDER if stat.S_ISDIR(found.st_mode) else SPECIAL, 0, 0, mode, "", *rest, *who)


def is_direct(path: str) -> bool:
    """Whether no link lies on the way to it."""
    return os.path.realpath(os.path.dirname(path)) == os.path.dirname(path)


def look_directly(path: str) -> Metadata:
    """What lies behind a link is at another path."""
    return look(path) if is_direct(path) else ABSENT


def is_within(path: str, folder: str) -> bool:
    """The folder itself counts."""
    return (path + os.sep).startswith(folder.rstrip(os.sep) + os.sep)


def lineage(path: str) -> Iterator[str]:
    """The path, then each folder above it."""
    yield path
    while (above := os.path.dirname(path)) != path:
        yield (path := above)


def is_closed(folder: str) -> bool:
    return os.path.basename(folder) in _CLOSED_FOLDERS or any(
        os.path.lexists(os.path.join(folder, name))
        for name in ("pyvenv.cfg", "conda-meta", "CACHEDIR.TAG")
    )


class Scan(NamedTuple):
    found: dict[str, Metadata]
    closed: set[str]  # folders that are listed, but whose contents are not


def scan(
    root: str, skips: Callable[[str], bool] = lambda folder: False, most: int | None = None
) -> Scan | None:
    """The path and all under it, through no link. None if there are more than `most`."""
    top = look_directly(root)
    result = Scan({} if top is ABSENT else {root: top}, set())
    waiting = [root] if top.kind == FOLDER else []
    while waiting:
        folder = waiting.pop()
        try:
            paths = [os.path.join(folder, name) for name in os.listdir(folder)]
            inside = {p: look(p) for p in paths}
        except (PermissionError, FileNotFoundError, NotADirectoryError):
            result.closed.add(folder)
            continue
        for path, meta in inside.items():
            if meta is ABSENT or os.path.basename(path).startswith(JOURNAL_PREFIX):
                continue
            result.found[path] = meta
            if meta.kind == FOLDER:
                (result.closed.add if skips(path) else waiting.append)(path)
        if most is not None and len(result.found) > most:
            return None
    return result


def scan_project(root: str, ignored: Collection[str]) -> Scan | None:
    return scan(root, lambda folder: folder in ignored or is_closed(folder), MOST_PATHS)


def tree(root: str) -> dict[str, Metadata]:
    found = scan(root)
    assert found is not None
    return found.found

"""
Keeps the contents of files that may change without being observed. An original is held by git, in
a pack of many small files, as a single copy, or through a descriptor that outlasts its removal.
"""

import collections
import contextlib
import functools
import operator
import os
import uuid
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import IO, Any

from kernel_shim import system
from kernel_shim.undo import copies, git, handles, metadata, snapshot, store
from kernel_shim.undo.journal import Journal
from kernel_shim.undo.metadata import FILE, Metadata

Key = tuple[int, ...]  # stands for one state of one file
Entries = dict[Key, tuple[Any, ...]]

MOST_BYTES = 1 << 28
_MOST_PINS = 400
_MOST_TO_LOOK_UP_SINGLY = 100
_PIECE = 1 << 20
_FOR_READING = os.O_RDONLY | getattr(os, "O_BINARY", 0)

# The first item of an entry in `Journal.backups` says where the contents are.
_IN_GIT, _IN_PACK, _PINNED = "git", "pack", "pin"

# The descriptors that this process holds, by journal and key. A descriptor is invisible, where a
# hard link would make `gzip` refuse the file.
_pins: dict[str, dict[Key, int]] = collections.defaultdict(dict)


_key: Callable[[Metadata], Key] = operator.attrgetter(
    "device", "inode", "size", "modified", "changed"
)


def take(
    journal: Journal,
    found: Mapping[str, Metadata],
    needed: Collection[str] = (),
    repositories: Iterable[str] = (),
) -> None:
    """
    Keep these files as they are now. Those `needed` are kept at any size, or OSError is raised.
    Of the others, those that git doesn't hold are kept smallest first, up to `MOST_BYTES`.
    """
    files = {path: meta for path, meta in found.items() if meta.kind == FILE}
    if kept := _kept_among(journal, list(map(_key, files.values()))):
        files = {path: meta for path, meta in files.items() if _key(meta) not in kept}
    entries: Entries = {}
    for repository in repositories:
        for path, blob in git.clean_blobs(repository, files).items():
            entries[_key(files.pop(path))] = (_IN_GIT, repository, blob)
    too_large = _over_the_limit(
        {p: m for p, m in files.items() if p not in needed} if needed else files
    )
    held = handles.ours() if files else {}
    inodes = {inode for _, inode in held}
    # These need a copy of their own: to outlast a power cut, or so as not to lose a lock.
    for path in [p for p, m in files.items() if m.inode in inodes or p in needed or p in too_large]:
        meta = files.pop(path)
        with contextlib.suppress(PermissionError, FileNotFoundError):
            if path not in too_large:
                copies.copy(path, path_of(journal, meta), held, flush=path in needed)
    entries |= _pack(journal, files) | _pin(journal, too_large)
    if entries:
        name = f"backups-{uuid.uuid4().hex}"
        store.write_own(journal.file(name), snapshot.encode(entries))
        journal.add_backups(name)


def _over_the_limit(files: Mapping[str, Metadata]) -> dict[str, Metadata]:
    """Return the largest files, so many that the rest fit into `MOST_BYTES`."""
    excess, left_out = sum(meta.size for meta in files.values()) - MOST_BYTES, {}
    for path in sorted(files, key=lambda path: -files[path].size) if excess > 0 else ():
        if excess > 0:
            left_out[path] = files[path]
            excess -= files[path].size
    return left_out


def _kept_among(journal: Journal, keys: Collection[Key]) -> set[Key]:
    """Return those of the keys whose contents are kept, whatever happens to their files."""
    entries = journal.backups if keys else {}
    kept = (
        {key for key in entries.keys() & keys if entries[key][0] != _PINNED} if entries else set()
    )
    if len(keys) > _MOST_TO_LOOK_UP_SINGLY:
        names = (
            name.split("-")[1:] for name in os.listdir(journal.folder) if name.startswith("spare-")
        )
        copied = {tuple(map(int, parts)) for parts in names if all(map(str.isdigit, parts))}
        return kept | copied.intersection(keys if copied else ())
    return kept | {key for key in keys if os.path.exists(journal.file(_name_of_copy(key)))}


def _pack(journal: Journal, files: Mapping[str, Metadata]) -> Entries:
    """Append the files to one new file, which is many times quicker than a copy of each."""
    if not files:
        return {}
    name, offset = f"pack-{uuid.uuid4().hex}", 0
    entries: Entries = {}
    try:
        with open(journal.file(name), "xb", buffering=_PIECE) as pack:
            for path, meta in files.items():
                if _append(pack, path, meta):
                    entries[_key(meta)] = (_IN_PACK, name, offset)
                    offset += meta.size
                else:
                    offset = pack.tell()
    except OSError:
        copies.erase(journal.file(name))
        raise
    return entries


def _append(pack: IO[bytes], path: str, meta: Metadata) -> bool:
    """Append the file to the pack, and tell whether it could be read and has not just changed."""
    try:
        source, left = os.open(path, _FOR_READING), meta.size
    except OSError:
        return False
    try:
        if left < _PIECE:  # one read gets it all, and shows whether its size has changed
            return pack.write(os.read(source, left + 1)) == left
        while left and (piece := os.read(source, min(left, _PIECE))):
            left -= pack.write(piece)
        return not left and os.fstat(source).st_mtime_ns == meta.modified
    finally:
        os.close(source)


def _pin(journal: Journal, files: Mapping[str, Metadata]) -> Entries:
    pins = _pins[journal.folder]
    entries: Entries = {}
    for path, meta in files.items():
        if len(pins) < _MOST_PINS and (key := _key(meta)) not in pins:
            with contextlib.suppress(OSError):
                if (pin := system.pin(path)) is not None:
                    pins[key] = pin
                    entries[key] = (_PINNED, f"/proc/{os.getpid()}/fd/{pin}")
    return entries


def release_pins(journal: Journal) -> None:
    for pin in _pins.pop(journal.folder, {}).values():
        os.close(pin)


def exists(journal: Journal, meta: Metadata) -> bool:
    """Tell whether the contents that go with this metadata are kept, whatever happens to the file."""
    return bool(_kept_among(journal, [_key(meta)]))


def extract(journal: Journal, wanted: Iterable[Metadata]) -> None:
    """Make a single copy of each of these originals that is kept in another way, for `find`."""
    with contextlib.ExitStack() as stack:
        reader_of = functools.cache(lambda path: stack.enter_context(git.reading_blobs(path)))
        for meta in (meta for meta in wanted if meta.kind == FILE):
            entry = journal.backups.get(_key(meta))
            if entry is None or find(journal, meta) is not None:
                continue
            fill: Callable[[IO[bytes]], bool]
            if entry[0] == _IN_GIT:
                fill = functools.partial(reader_of(entry[1]).write, entry[2], size=meta.size)
            elif entry[0] == _IN_PACK:
                fill = functools.partial(_unpack, journal.file(entry[1]), entry[2], meta)
            else:
                fill = functools.partial(_rescue, entry[1], meta)
            _write_copy(path_of(journal, meta), meta, fill)


def _write_copy(target: str, meta: Metadata, fill: Callable[[IO[bytes]], bool]) -> None:
    temporary = copies.temporary_beside(target)
    try:
        with open(temporary, "xb") as out:
            is_whole = fill(out)
        if is_whole:
            with contextlib.suppress(OSError):  # only root may give a file away
                system.give_to(temporary, meta.owner, meta.group)
            os.utime(temporary, ns=(meta.modified, meta.modified))
            os.chmod(temporary, meta.mode)
            os.rename(temporary, target)
    finally:
        with contextlib.suppress(OSError):
            copies.erase(temporary)


def _unpack(pack: str, offset: int, meta: Metadata, out: IO[bytes]) -> bool:
    with open(pack, "rb") as source:
        source.seek(offset)
        return _transfer(source, out, meta.size)


def _rescue(descriptor: str, meta: Metadata, out: IO[bytes]) -> bool:
    """Copy a pinned file, if it has lost its last name and was not changed before that."""
    try:
        now = metadata.of_status(os.stat(descriptor), descriptor)
        if now.identity != meta.identity or now.links or not now.is_like(meta):
            return False
        with open(descriptor, "rb") as source:
            return _transfer(source, out, meta.size)
    except (PermissionError, FileNotFoundError):  # the process that held it has ended
        return False


def find(journal: Journal, meta: Metadata) -> str | None:
    """Return the name, in the journal's folder, of a single copy of the file as it was."""
    path = path_of(journal, meta)
    return os.path.basename(path) if os.path.exists(path) else None


def is_in_git(journal: Journal, meta: Metadata) -> bool:
    return journal.backups.get(_key(meta), ())[:1] == (_IN_GIT,)


def path_of(journal: Journal, meta: Metadata) -> str:
    return journal.file(_name_of_copy(_key(meta)))


def _transfer(source: IO[bytes], out: IO[bytes], size: int) -> bool:
    while size and (piece := source.read(min(size, _PIECE))):
        size -= out.write(piece)
    return not size


def _name_of_copy(key: Key) -> str:
    return "-".join(["spare", *map(str, key)])

"""
Keeps the contents of files that may change without being observed. An original is held by git, in
a pack of many small files, as a single copy, or through a descriptor that outlasts its removal.
"""

import collections
import contextlib
import functools
import json
import os
import uuid
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import IO, Any

from kernel_shim import system
from kernel_shim.undo import copies, git, handles, metadata, store
from kernel_shim.undo.journal import Journal
from kernel_shim.undo.metadata import FILE, Metadata

MOST_BYTES = 1 << 28
_MOST_PINS = 400
_PIECE = 1 << 20

# The first item of an entry in `Journal.backups` says where the contents are.
_IN_GIT, _IN_PACK, _PINNED = "git", "pack", "pin"

# The descriptors that this process holds, by journal and key. A descriptor is invisible, where a
# hard link would make `gzip` refuse the file.
_pins: dict[str, dict[str, int]] = collections.defaultdict(dict)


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
    files = {p: m for p, m in found.items() if m.kind == FILE and not exists(journal, m)}
    entries: dict[str, list[Any]] = {}
    for repository in repositories:
        for path, blob in git.clean_blobs(repository).items():
            if path in files:
                entries[_key(files.pop(path))] = [_IN_GIT, repository, blob]
    held = handles.ours() if files else {}
    room, to_pack, too_large = MOST_BYTES, {}, {}
    for path, meta in sorted(files.items(), key=lambda item: item[1].size):
        room -= 0 if path in needed else meta.size
        if path not in needed and room < 0:
            too_large[path] = meta
        elif path in needed or meta.identity in held:
            with contextlib.suppress(PermissionError, FileNotFoundError):
                copies.copy(path, path_of(journal, meta), held, flush=path in needed)
        else:
            to_pack[path] = meta
    entries |= _pack(journal, to_pack) | _pin(journal, too_large)
    if entries:
        name = f"backups-{uuid.uuid4().hex}"
        store.write_own(journal.file(name), json.dumps(entries).encode())
        journal.add_backups(name)


def _pack(journal: Journal, files: Mapping[str, Metadata]) -> dict[str, list[Any]]:
    """Append the files to one new file, which is many times quicker than a copy of each."""
    if not files:
        return {}
    name = f"pack-{uuid.uuid4().hex}"
    try:
        with open(journal.file(name), "xb") as pack:
            offsets = {_key(meta): _append(pack, path, meta) for path, meta in files.items()}
    except OSError:
        copies.erase(journal.file(name))
        raise
    return {key: [_IN_PACK, name, offset] for key, offset in offsets.items() if offset is not None}


def _append(pack: IO[bytes], path: str, meta: Metadata) -> int | None:
    """Return where the file begins in the pack, or None if it is unreadable or has just changed."""
    offset = pack.tell()
    try:
        source = open(path, "rb", buffering=0)  # noqa: SIM115
    except OSError:
        return None
    with source:
        is_whole = _transfer(source, pack, meta.size)
        return offset if is_whole and _is_still(source.fileno(), meta) else None


def _pin(journal: Journal, files: Mapping[str, Metadata]) -> dict[str, list[Any]]:
    pins, entries = _pins[journal.folder], {}
    for path, meta in reversed(list(files.items())):
        key = _key(meta)
        if len(pins) < _MOST_PINS and key not in pins:
            with contextlib.suppress(OSError):
                if (pin := system.pin(path)) is not None:
                    pins[key] = pin
                    entries[key] = [_PINNED, f"/proc/{os.getpid()}/fd/{pin}"]
    return entries


def release_pins(journal: Journal) -> None:
    for pin in _pins.pop(journal.folder, {}).values():
        os.close(pin)


def exists(journal: Journal, meta: Metadata) -> bool:
    """Tell whether the contents that go with this metadata are kept, whatever happens to the file."""
    entry = journal.backups.get(_key(meta))
    return (entry is not None and entry[0] != _PINNED) or find(journal, meta) is not None


def extract(journal: Journal, wanted: Iterable[Metadata]) -> None:
    """Make a single copy of each of these originals that is kept in another way, for `find`."""
    with contextlib.ExitStack() as stack:
        reader_of = functools.cache(lambda path: stack.enter_context(git.reading_blobs(path)))
        for meta in wanted:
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
    return journal.backups.get(_key(meta), [])[:1] == [_IN_GIT]


def path_of(journal: Journal, meta: Metadata) -> str:
    return journal.file(f"spare-{_key(meta)}")


def _transfer(source: IO[bytes], out: IO[bytes], size: int) -> bool:
    while size and (piece := source.read(min(size, _PIECE))):
        size -= out.write(piece)
    return not size


def _is_still(descriptor: int, meta: Metadata) -> bool:
    status = os.fstat(descriptor)
    return (status.st_size, status.st_mtime_ns) == (meta.size, meta.modified)


def _key(meta: Metadata) -> str:
    return f"{meta.device}-{meta.inode}-{meta.size}-{meta.modified}-{meta.changed}"

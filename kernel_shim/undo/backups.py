"""Copies that are taken in case a file changes unheard."""

import contextlib
import os
import shutil
import uuid
from collections.abc import Collection, Mapping

from kernel_shim import system
from kernel_shim.undo import copies, handles, metadata
from kernel_shim.undo.journal import Journal
from kernel_shim.undo.metadata import FILE, Metadata

MOST_BYTES = 1 << 28
MOST_FILES = 5_000
_MOST_PINS = 100

# A descriptor keeps a file that was too large to copy from vanishing when it is removed. It is
# invisible, where a hard link would make `gzip` refuse the file.
_pins: dict[str, int] = {}


def take(journal: Journal, found: Mapping[str, Metadata], needed: Collection[str]) -> None:
    """Those `needed` at any size, or OSError. Of the rest, the smallest that the limits allow."""
    held, room, left_out = handles.ours(), MOST_BYTES, []
    files = sorted((meta.size, path) for path, meta in found.items() if meta.kind == FILE)
    for count, (size, path) in enumerate(files):
        name = _name(found[path])
        room -= 0 if path in needed else size
        if exists(journal, found[path]):
            continue
        if path not in needed and (room < 0 or count >= MOST_FILES):
            left_out.append(path)
            continue
        try:
            copies.copy(path, journal.file(name), held, flush=path in needed)
        except (PermissionError, FileNotFoundError):
            left_out.append(path)
    for path in left_out[::-1][: max(_MOST_PINS - len(_pins), 0)]:
        with contextlib.suppress(OSError):
            if _name(found[path]) not in _pins and (pin := system.pin(path)) is not None:
                _pins[_name(found[path])] = pin


def find(journal: Journal, meta: Metadata) -> str | None:
    """The name of a copy of the file as it was."""
    name = _name(meta)
    if metadata.look(journal.file(name)).kind == FILE:
        return name
    if name not in _pins or not metadata.of_status(os.fstat(_pins[name]), "").is_like(meta):
        return None
    source, rescued = f"/proc/self/fd/{_pins[name]}", uuid.uuid4().hex
    try:
        copies.copy_contents(source, journal.file(rescued), {})
    except PermissionError:
        return None
    shutil.copystat(source, journal.file(rescued))
    os.rename(journal.file(rescued), journal.file(name))
    return name


def exists(journal: Journal, meta: Metadata) -> bool:
    return os.path.exists(path_of(journal, meta))


def path_of(journal: Journal, meta: Metadata) -> str:
    return journal.file(_name(meta))


def release_pins() -> None:
    while _pins:
        os.close(_pins.popitem()[1])


def _name(meta: Metadata) -> str:
    return f"spare-{meta.device}-{meta.inode}-{meta.size}-{meta.modified}-{meta.changed}"

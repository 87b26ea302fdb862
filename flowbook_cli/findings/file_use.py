"""Sums up which files a run of a notebook used, from which the order of notebooks follows."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, field

from kernel_shim.model.locations import FILE, TABLE, file_of
from kernel_shim.protocol import Reply


@dataclass
class FileUse:
    """All paths are real ones. One that ends in a separator stands for a folder's listing."""

    read: set[str] = field(default_factory=set)  # or only looked for; without those in `written`
    contents_read: set[str] = field(default_factory=set)  # those of them that it surely read
    written: set[str] = field(default_factory=set)
    folders_made: set[str] = field(default_factory=set)  # those of them that are folders
    used_outside_world: bool = False


def of_run(replies: Iterable[Reply], folder: str) -> FileUse:
    """Return what the cells did, in a kernel that started in this folder."""
    use = FileUse()
    for reply in replies:
        effects = reply.effects
        use.read.update(reply.paths_read)
        read = (at for at in effects.reads if at.kind in (FILE, TABLE) and file_of(at))
        use.contents_read.update(path_of(at.owner, folder) for at in read)
        use.written.update(path_of(at.owner, folder) for at in effects.changes if file_of(at))
        use.folders_made.update(path_of(name, folder) for name in reply.folders_made)
        use.used_outside_world |= reply.used_outside_world
    use.read -= use.written
    use.contents_read &= use.read
    return use


def path_of(name: str, folder: str) -> str:
    """Return the whole path of a file that a location names."""
    return os.path.normpath(os.path.join(folder, name))

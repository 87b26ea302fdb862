"""
SQLite counts its commits. Where it has counted just those that we heard, they were the notebook's,
however long they took. Read the count before a first look at the files and after a last one: a
commit that falls in between is then one too many.
"""

import os
import struct
from typing import NamedTuple

from kernel_shim.undo import copies, handles
from kernel_shim.undo.databases import INDEX


class Count(NamedTuple):
    holder: tuple[int, int]  # the identity of the file that it is kept in
    is_in_index: bool  # of the log. It starts anew once every connection has closed.
    commits: int
    pending: int = 0  # heard, and perhaps yet to happen

    @classmethod
    def from_json(cls, data: list[object]) -> "Count":
        count = cls._make(data)
        return count._replace(holder=(count.holder[0], count.holder[1]))


def count(path: str) -> Count | None:
    try:
        with copies.reading(path) as read:
            header = read(28, 0)
        is_in_index, commits = header[18:19] == b"\2", int.from_bytes(header[24:], "big")
        if is_in_index:
            with copies.reading(path := path + INDEX) as read:
                (commits,) = struct.unpack("=I", read(4, 8))
        status = os.stat(path)
    except (OSError, struct.error):
        return None
    return Count((status.st_dev, status.st_ino), is_in_index, commits)


def were_all_heard(before: Count | None, now: Count | None, process: int) -> bool | None:
    """None where the counts can't tell. `process` is the one that listened."""
    if before is None or now is None or now.holder != before.holder or now.commits < before.commits:
        return None
    if now.commits > before.commits + before.pending:
        return False
    # Unless it was held all along, a new index may have got the old one's inode.
    return True if not now.is_in_index or handles.is_written_by(process, now.holder) else None

"""
SQLite counts its commits. Where it has counted just those that FlowBook observed, they were the notebook's,
however long they took. Read the count before a first look at the files and after a last one: a
commit that falls in between is then one too many.
"""

import os
import struct
from typing import Any, NamedTuple

from kernel_shim.undo import copies, handles
from kernel_shim.undo.databases import INDEX

# What a statement that is about to run may do. The end of an `UNTIMED` one won't be told.
NO_COMMIT, COMMIT, UNTIMED = range(3)

# The byte that a writer locks, the count's place and its form. See sqlite.org/fileformat2.html
# and walformat.html.
_IN_FILE, _IN_INDEX = (0x40000001, 24, ">I"), (120, 8, "=I")


class Count(NamedTuple):
    device: int  # of the file that it is kept in
    inode: int
    is_in_index: bool  # of the log. It starts anew once every connection has closed.
    commits: int
    writer: int | None  # another process that is amid a transaction


class Ledger(NamedTuple):
    """The notebook's threads and workers share one."""

    start: Count
    listeners: list[int]  # the processes whose statements are observed
    granted: int = 0  # the commits that those since the start may have made
    running: int = 0  # how many of them aren't over
    is_exact: bool = True

    @classmethod
    def from_json(cls, data: list[Any]) -> "Ledger":
        return cls(Count(*data[0]), *data[1:])

    def explains(self, now: Count | None) -> bool | None:
        """Tell whether the commits since the start were all observed, or return None if that is unknown."""
        start = self.start
        if now is None or now[:2] != start[:2] or now.commits < start.commits:
            return None
        if now.commits > start.commits + self.granted:
            return False
        # Unless it was held all along, a new index may have got the old one's inode.
        holders = (handles.is_written_by(one, (now.device, now.inode)) for one in self.listeners)
        return True if self.is_exact and (not now.is_in_index or any(holders)) else None

    def with_statement(self, now: Count, kind: int) -> "Ledger":
        is_busy = self.running and self.explains(now)
        listeners = sorted({*self.listeners, os.getpid()})
        ledger = self._replace(listeners=listeners) if is_busy else Ledger(now, listeners)
        # It is about to wait for a stranger, whose commit then comes first.
        may_commit = kind != NO_COMMIT and now.writer in (None, *listeners)
        return ledger._replace(
            granted=ledger.granted + may_commit,
            running=ledger.running + (kind == COMMIT),
            is_exact=kind != UNTIMED,
        )

    def after_statement(self, now: Count | None) -> "Ledger":
        """
        Return the ledger after a statement has ended.

        If the statement committed nothing, the next commit must not pass for its own.
        """
        if self.running <= 1 and now is not None and self.explains(now):
            return Ledger(now, self.listeners)
        return self._replace(running=max(self.running - 1, 0))


def count(path: str) -> Count | None:
    held = handles.ours()
    try:
        with copies.reading(path, held) as read:
            is_in_index = read(1, 18) == b"\2"
        path, (lock, offset, form) = (path + INDEX, _IN_INDEX) if is_in_index else (path, _IN_FILE)
        writer = copies.locker(path, lock, held)  # first: one who has left by then is counted
        with copies.reading(path, held) as read:
            (commits,) = struct.unpack(form, read(4, offset).ljust(4, b"\0"))
        status = os.stat(path)
    except OSError:
        return None
    return Count(status.st_dev, status.st_ino, is_in_index, commits, writer)

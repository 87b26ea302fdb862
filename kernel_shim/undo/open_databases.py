"""
Restores an SQLite file that is open, in the kernel or in a database browser. A new
file under its name would leave that program with the old one, so this goes through SQLite's locks.
"""

import contextlib
import errno
import os
import shutil
import tempfile
from collections.abc import Iterator, Mapping

from kernel_shim import system
from kernel_shim.undo import databases, handles, metadata

_LOCK_BYTES = (0x40000000, 512)


def is_open(path: str) -> bool:
    return handles.is_open_anywhere([path + suffix for suffix in ("", *databases.LOGS)])


def refuse_unless_shared(path: str, saved: Mapping[str, str]) -> None:
    kinds = {databases.kind_of(path), databases.kind_of(saved.get("", ""))}
    if kinds != {databases.SQLITE}:
        raise OSError(errno.EBUSY, "the database is still open")


def can_be_refilled(path: str, saved: Mapping[str, str]) -> bool:
    """Tell whether it can be overwritten in place: it has no log, and this process holds no lock on it."""
    has_log = len(saved) > 1 or any(os.path.exists(path + log) for log in databases.LOGS)
    return not has_log and metadata.look(path).identity not in handles.ours()


@contextlib.contextmanager
def locked(path: str) -> Iterator[int]:
    """Lock the file as a writer would. The lock lasts only while no other descriptor of the file is closed."""
    number = os.open(path, os.O_RDWR)
    try:
        if not system.lock_range(number, *_LOCK_BYTES):
            raise OSError(errno.EBUSY, "another program is using the database")
        yield number
    finally:
        os.close(number)


def load(path: str, saved: Mapping[str, str], scratch: str) -> None:
    """Load the saved contents into the database, in one transaction of SQLite's own."""
    import sqlite3

    def give_up_if_busy(status: int, *_: int) -> None:
        if status in (5, 6):  # SQLITE_BUSY and SQLITE_LOCKED, which it would retry for ever
            raise sqlite3.OperationalError("another program is using the database")

    with tempfile.TemporaryDirectory(dir=scratch) as folder:
        for suffix, copy in saved.items():  # opening it replays its log
            shutil.copyfile(copy, os.path.join(folder, "saved" + suffix))
        try:
            with (
                contextlib.closing(sqlite3.connect(os.path.join(folder, "saved"))) as source,
                contextlib.closing(sqlite3.connect(path, timeout=1)) as target,
            ):
                source.backup(target, progress=give_up_if_busy)
        except sqlite3.Error as error:
            raise OSError(errno.EBUSY, str(error)) from error

"""Treats a database in a file as one unit with its logs."""

import hashlib
import os
import struct
from collections.abc import Mapping

from kernel_shim.undo import copies, metadata
from kernel_shim.undo.copies import Reader
from kernel_shim.undo.metadata import ABSENT, Metadata

SQLITE, DUCKDB = "sqlite", "duckdb"

LOGS = ("-wal", "-journal", ".wal")
# The index of SQLite's log is rebuilt from it. An old one must go, but is never worth keeping.
INDEX = "-shm"

_LOG_HEADER, _FRAME_HEADER = 32, 24
_PAGES_AT_ONCE = 256


def kind_of(path: str) -> str | None:
    try:
        if not os.path.isfile(path):
            return None
        with copies.reading(path) as read:
            header = read(16, 0)
    except (PermissionError, FileNotFoundError, copies.WriteOnly):
        return None
    return SQLITE if header == b"SQLite format 3\0" else DUCKDB if header[8:12] == b"DUCK" else None


def owner_of(path: str) -> str | None:
    """Return the database whose log this would be, going by the name alone."""
    return next((path.removesuffix(s) for s in (*LOGS, INDEX) if path.endswith(s)), None)


def look(path: str, *, is_database: bool) -> dict[str, Metadata]:
    """Return the metadata of the path, and of its logs if it is a database, by suffix."""
    main = {"": metadata.look_directly(path)}
    logs = {suffix: metadata.look_directly(path + suffix) for suffix in LOGS if is_database}
    return main | {suffix: meta for suffix, meta in logs.items() if meta.size}


def are_alike(one: Mapping[str, Metadata], other: Mapping[str, Metadata]) -> bool:
    """Compare the files of two databases, except the rollback journal, which holds no commits."""
    suffixes = (one.keys() | other.keys()) - {"-journal"}
    return all(one.get(s, ABSENT).is_like(other.get(s, ABSENT)) for s in suffixes)


def committed(path: str, log: str | None) -> str:
    """
    Return a digest of an SQLite database's pages as its last commit left them. Whoever closes it last
    copies the log into the file, even after a SELECT. That changes both files, but not this.
    """
    digest = hashlib.sha1(usedforsecurity=False)
    with copies.reading(path) as read:
        size, count, newer = _pages(read, path, log)
        for first in range(0, count, _PAGES_AT_ONCE):
            numbers = range(first, min(first + _PAGES_AT_ONCE, count))
            piece = memoryview(
                read(len(numbers) * size, first * size).ljust(len(numbers) * size, b"\0")
            )
            for at, number in enumerate(numbers):
                page = newer.get(number + 1) or piece[at * size : (at + 1) * size]
                digest.update(page if number else _without_counters(bytes(page)))
    return digest.hexdigest()


def schema_version(path: str, log: str | None) -> bytes:
    """
    Return the schema's version number. A backup changes that of its target, and new rows don't.
    """
    with copies.reading(path) as read:
        return (_pages(read, path, log)[2].get(1) or read(44, 0))[40:44]


def _pages(read: Reader, path: str, log: str | None) -> tuple[int, int, dict[int, bytes]]:
    """Return the size and number of the pages, and those of which the log has a newer version."""
    size = int.from_bytes(read(2, 16), "big")
    size = 1 << 16 if size == 1 else size or 4096
    newer: dict[int, bytes] = {}
    count = os.path.getsize(path) // size
    if log is not None and metadata.look(log).size:
        with copies.reading(log) as read_log:
            newer, count = _committed_frames(read_log, size, count)
    return size, count, newer


def _without_counters(first_page: bytes) -> bytes:
    """
    Return the first page without its counters, which advance even if the same contents are loaded.
    """
    return first_page[:24] + first_page[28:40] + first_page[44:92] + first_page[100:]


def _committed_frames(read: Reader, size: int, count: int) -> tuple[dict[int, bytes], int]:
    """Return the pages by number, and how many the database has. See sqlite.org/fileformat2.html."""
    header, offset = read(_LOG_HEADER, 0), _LOG_HEADER
    pages: dict[int, bytes] = {}
    uncommitted: dict[int, bytes] = {}
    while len(frame := read(_FRAME_HEADER + size, offset)) == _FRAME_HEADER + size:
        if frame[8:16] != header[16:24]:  # the salt of an earlier round through the log
            break
        number, total = struct.unpack(">II", frame[:8])
        uncommitted[number] = frame[_FRAME_HEADER:]
        if total:
            pages.update(uncommitted)
            uncommitted, count = {}, total
        offset += _FRAME_HEADER + size
    return pages, count

"""
The last known metadata of every watched path. A project is scanned once; after that, the journal's
records keep the snapshot up to date, so whatever differs from it changed without being observed.
"""

import collections
import functools
import hashlib
import marshal
import operator
import os
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

from kernel_shim.undo import metadata
from kernel_shim.undo.metadata import ABSENT, FOLDER, NOTHING, Metadata
from kernel_shim.undo.project import ToolFolders

Listing = dict[str, Metadata]  # by name

MOST_PATHS = 300_000
# Up to this size, looking at every file before and after a statement takes no noticeable time.
_MOST_PATHS_OF_A_SMALL_PROJECT = 2_000
# File times advance in ticks, so a folder that has just changed may change again unnoticed.
_NANOSECONDS_TO_SETTLE = 20_000_000
_WHAT_SHOWS_A_CHANGE = operator.attrgetter(
    "st_ino", "st_size", "st_mtime_ns", "st_ctime_ns", "st_mode"
)


@dataclass
class ProjectScan:
    """Everything in one project at one moment."""

    root: str
    top: Metadata  # that of the root itself
    listings: dict[str, Listing] = field(default_factory=dict)  # by folder
    closed: set[str] = field(default_factory=set)  # folders whose contents were not listed
    change_times: dict[str, int] = field(default_factory=dict)  # of each folder when it was listed
    signatures: dict[str, bytes] = field(
        default_factory=dict
    )  # of the folders that hold only files
    count: int = 0
    is_complete: bool = True

    def paths(self) -> Iterator[tuple[str, Metadata]]:
        for folder, listing in self.listings.items():
            prefix = os.path.join(folder, "")
            yield from ((prefix + name, meta) for name, meta in listing.items())

    def to_bytes(self) -> bytes:
        """Encode each folder by itself, so that a reader decodes only the folders that it needs."""
        listings = {folder: _encoded(found) for folder, found in self.listings.items()}
        return encode({**vars(self), "top": tuple(self.top), "listings": listings})

    @classmethod
    def from_bytes(cls, data: bytes) -> "ProjectScan":
        """Return a scan for `Snapshot.add`, whose listings are still encoded."""
        values = marshal.loads(data)
        return cls(**{**values, "top": Metadata(*values["top"])})


def encode(value: Any) -> bytes:
    """
    Encode plain values for `marshal.loads`, which is several times quicker than JSON. Every Python
    reads version 2 of the format, in which equal values have equal bytes.
    """
    return marshal.dumps(value, 2)


def _signature(statuses: dict[str, os.stat_result]) -> bytes:
    """Return a digest that changes with any entry, and is much quicker to get than a listing."""
    described = encode([list(statuses), list(map(_WHAT_SHOWS_A_CHANGE, statuses.values()))])
    return hashlib.sha1(described, usedforsecurity=False).digest()


def _encoded(listing: Listing) -> bytes:
    return encode(dict(zip(listing, map(tuple, listing.values()), strict=True)))


def scan_project(root: str, most: int = MOST_PATHS) -> ProjectScan:
    """List the project breadth first, so that a limit on its size cuts off the deepest folders."""
    scan, tool_folders = ProjectScan(root, metadata.look(root)), ToolFolders()
    pending = collections.deque([(root, scan.top)])
    while pending:
        folder, meta = pending.popleft()
        is_settled, scan.is_complete = _is_settled(meta), scan.count <= most
        statuses = metadata.statuses_in(folder) if scan.is_complete else None
        if statuses is None:
            scan.closed.add(folder)
            continue
        scan.listings[folder] = listing = metadata.listing_of(folder, statuses)
        scan.count += len(listing)
        if is_settled:
            scan.change_times[folder] = meta.changed
        folders = {name: inner for name, inner in listing.items() if inner.kind == FOLDER}
        if not folders:
            scan.signatures[folder] = _signature(statuses)
        for name, inner in folders.items():
            path = os.path.join(folder, name)
            if metadata.is_closed(path) or tool_folders.include(path):
                scan.closed.add(path)
            else:
                pending.append((path, inner))
    return scan


@dataclass
class Changes:
    """The paths that differ from the snapshot, as they were and as they are."""

    before: dict[str, Metadata] = field(default_factory=dict)
    after: dict[str, Metadata] = field(default_factory=dict)
    closed: set[str] = field(default_factory=set)  # new folders whose contents were not listed

    def __bool__(self) -> bool:
        return bool(self.before or self.after)

    def add(self, path: str, was: Metadata, now: Metadata) -> None:
        if was.kind != NOTHING:
            self.before[path] = was
        if now.kind != NOTHING:
            self.after[path] = now


class ProjectSnapshot:
    def __init__(self) -> None:
        self.roots: set[str] = set()  # of the projects that were scanned
        self.closed: set[str] = set()  # folders whose contents are unknown
        self.updated: set[str] = set()  # the paths that have changed since the scan
        self._listings: dict[str, Listing | bytes] = {}
        self._change_times: dict[str, int] = {}  # of each folder when its listing last held
        self._signatures: dict[str, bytes] = {}  # of folders that hold only files, as scanned
        self._count = 0

    @property
    def is_small(self) -> bool:
        return self._count <= _MOST_PATHS_OF_A_SMALL_PROJECT

    def add(self, scan: ProjectScan) -> None:
        root = scan.root
        self.update(root, ABSENT)
        self.update(root, scan.top)
        self.roots = {root, *(other for other in self.roots if not metadata.is_within(other, root))}
        self.closed.update(scan.closed)
        self._listings.update(scan.listings)
        self._change_times.update(scan.change_times)
        self._signatures.update(scan.signatures)
        self._count += scan.count

    def covers(self, path: str) -> bool:
        """Tell whether the path lies in a project that was scanned."""
        return not self.roots.isdisjoint(metadata.lineage(path))

    def get(self, path: str) -> Metadata:
        folder, name = os.path.split(path)
        return self._listing(folder).get(name, ABSENT)

    def update(self, path: str, meta: Metadata) -> None:
        """Note what is at the path. If that is no folder, all that was known under it is dropped."""
        folder, name = os.path.split(path)
        self._signatures.pop(folder, None)
        if meta.kind != FOLDER:
            self._drop_contents(path)
        if meta.kind == NOTHING:
            self._listing(folder).pop(name, None)
            self.updated.discard(path)
        else:
            self._listings[folder] = listing = self._listing(folder)
            listing[name] = meta
            self.updated.add(path)

    def move(self, source: str, target: str) -> None:
        moved = {target + path[len(source) :]: meta for path, meta in self.under(source).items()}
        closed = [path for path in self.closed if metadata.is_within(path, source)]
        self.update(source, ABSENT)
        self.update(target, ABSENT)
        for path, meta in moved.items():
            self.update(path, meta)
        self.closed.update(target + path[len(source) :] for path in closed)

    def under(self, top: str) -> dict[str, Metadata]:
        """Return what is known of the path and of everything in it."""
        found, pending = {}, [(top, self.get(top))]
        while pending:
            path, meta = pending.pop()
            if meta.kind != NOTHING:
                found[path] = meta
            if meta.kind == FOLDER:
                pending += ((os.path.join(path, n), m) for n, m in self._listing(path).items())
        return found

    def names_of(self, file: Metadata) -> list[str]:
        """Return the paths at which this file was known, as hard links. It searches every folder."""
        return [
            os.path.join(folder, name)
            for folder in list(self._listings)
            for name, meta in self._listing(folder).items()
            if meta.inode == file.inode and meta.device == file.device
        ]

    def compare(self, tops: Iterable[str], changes: Changes, *, is_quick: bool = False) -> None:
        """
        Add what differs at and under these paths to `changes`. A quick comparison skips the files
        of each folder whose entries are the same, and so misses a file that was changed in place.
        """
        pending = [(top, self.get(top), metadata.look_directly(top)) for top in tops]
        while pending:
            path, was, now = pending.pop()
            if differs(was, now):
                changes.add(path, was, now)
            is_same_folder = now.kind == FOLDER and was.identity == now.identity
            if is_quick and is_same_folder and self._change_times.get(path) == now.changed:
                pending += ((p, self.get(p), metadata.look(p)) for p in self._folders_in(path))
                continue
            present = self._list_again(path, was, now, changes)
            if present is None:
                continue
            known = self._listing(path) if was.kind == FOLDER else {}
            prefix, is_same = os.path.join(path, ""), True
            for name, new in (dict.fromkeys(known, ABSENT) | present).items():
                old = known.get(name, ABSENT)
                is_changed = old != new and differs(old, new)
                is_same &= not is_changed
                if is_changed or new.kind == FOLDER:
                    pending.append((prefix + name, old, new))
            if is_same and now.kind == FOLDER and _is_settled(now):
                self._change_times[path] = now.changed

    def _folders_in(self, folder: str) -> list[str]:
        if folder in self._signatures:
            return []  # so a folder with many files need not be decoded
        found = self._listing(folder).items()
        return [os.path.join(folder, name) for name, meta in found if meta.kind == FOLDER]

    def _list_again(
        self, path: str, was: Metadata, now: Metadata, changes: Changes
    ) -> Listing | None:
        """Return what the path holds now, or None if it is closed or known to be the same."""
        if now.kind != FOLDER:
            return {}
        if path in self.closed:
            return None
        if was.identity != now.identity and self._stays_closed(path, now):
            changes.closed.add(path)
            return None
        statuses = metadata.statuses_in(path)
        if statuses is None:
            return None
        if path in self._signatures and self._signatures[path] == _signature(statuses):
            return None
        return metadata.listing_of(path, statuses)

    @functools.cached_property
    def _tool_folders(self) -> ToolFolders:
        return ToolFolders()

    def _stays_closed(self, path: str, now: Metadata) -> bool:
        """
        Tell whether to leave a new folder unlisted: it is a tool's, or an unlisted one that has
        moved.
        """
        if self._tool_folders.include(path):
            return True
        return metadata.is_closed(path) and any(
            self.get(folder).identity == now.identity for folder in self.closed
        )

    def _listing(self, folder: str) -> Listing:
        listing = self._listings.get(folder, {})
        if isinstance(listing, bytes):
            rows = marshal.loads(listing)
            listing = dict(zip(rows, map(metadata.from_row, rows.values()), strict=True))
            self._listings[folder] = listing
        return listing

    def _drop_contents(self, folder: str) -> None:
        self.closed.discard(folder)
        if folder in self._listings:
            for name, meta in self._listing(folder).items():
                self.updated.discard(path := os.path.join(folder, name))
                if meta.kind == FOLDER:
                    self._drop_contents(path)
            del self._listings[folder]
            self._change_times.pop(folder, None)
            self._signatures.pop(folder, None)


def differs(was: Metadata, now: Metadata) -> bool:
    return not was.is_untouched(now) or was.identity != now.identity


def _is_settled(folder: Metadata) -> bool:
    return time.time_ns() - folder.changed > _NANOSECONDS_TO_SETTLE

"""
A command's log of changes to files, with copies of what they replaced. All its kernels and their
child processes append to it, each after reading what the others added. It is written ahead of each
change, so it holds all that is needed whenever a process is killed.
"""

import contextlib
import errno
import gc
import json
import marshal
import os
import threading
import time
import uuid
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from kernel_shim import system
from kernel_shim.undo import copies, cutoffs, journal_format_1, locks, metadata, pending, store
from kernel_shim.undo.cutoffs import Cutoff
from kernel_shim.undo.metadata import ABSENT, Metadata
from kernel_shim.undo.processes import Activity, Counters
from kernel_shim.undo.records import Json, Step, Watch, is_in_scope, metadata_from_json
from kernel_shim.undo.snapshot import Changes, ProjectScan, ProjectSnapshot
from kernel_shim.undo.store import Store

FORMAT = 2

_OWNER, _USERS = "owner", "users"  # files that these processes lock for as long as they live


@contextlib.contextmanager
def _no_collection() -> Iterator[None]:
    """
    Pause the garbage collector. It could finalise a connection that the notebook has dropped, and
    so close a descriptor that `copies.reading` has borrowed.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class Journal:
    def __init__(self, folder: str) -> None:
        self.folder = folder
        self.origin = ""
        self.statement = ""  # the one on whose behalf this process adds steps
        self.family: set[int] = set()  # the processes from which all the notebooks' descend
        self.launchers: set[int] = set()  # the ancestors of those
        self.steps: dict[int, Step] = {}  # those that aren't done
        self.unsealed: dict[int, Step] = {}
        self.watches: dict[str, Watch] = {}  # by scope
        self.past_watches: list[Watch] = []  # those of a whole project
        self.read: set[str] = set()  # a listed folder ends in a separator
        self.snapshot = ProjectSnapshot()
        self.pending_change = pending.PendingChange(folder)
        self.counters: Counters | None = (
            None  # of other processes, when the first project was scanned
        )
        self._backups: dict[tuple[int, ...], tuple[Any, ...]] = {}
        self._unread_backups: list[str] = []
        self._latest: dict[str, int] = {}  # the last step at each path, or from it
        self._format = FORMAT
        self._count = self._offset = 0
        self._log: int | None = None
        self._lock = threading.RLock()
        self._held_locks: list[int] = []
        self._pointer: str | None = None

    @classmethod
    def begin(cls, kept_in: Store, origin: str, beside: str | None = None) -> "Journal":
        """Start a journal in the store, or `beside` the notebooks for kernels that can't see the store."""
        name = f"{time.strftime('%Y%m%d-%H%M%S')}-{uuid.uuid4().hex[:8]}"
        entry = os.path.join(kept_in.journals, name)
        journal = cls(
            os.path.join(beside, f"{metadata.OWN_PREFIX}files-{name}") if beside else entry
        )
        os.mkdir(journal.folder, 0o700)
        try:
            journal._held_locks.append(locks.hold(journal.file(_OWNER)))
            header = {"flowbook_journal": FORMAT, "origin": origin}
            with open(journal.file("log"), "x", encoding="utf-8", newline="") as log:
                log.write(json.dumps(header) + "\n")
            if beside:
                system.make_link(journal.folder, entry)
                journal._pointer = entry
        except OSError:
            journal.leave()
            copies.erase(journal.folder)
            raise
        journal.origin = origin
        return journal

    @classmethod
    def all_in(cls, kept_in: Store) -> Iterator["Journal"]:
        for name in sorted(os.listdir(kept_in.journals)):
            entry = os.path.join(kept_in.journals, name)
            if os.path.exists(os.path.join(entry, "log")):
                journal = cls(os.path.realpath(entry))
                journal._pointer = entry if metadata.look(entry).kind == metadata.LINK else None
                yield journal

    def join(self) -> None:
        """Keep other commands from clearing the journal away while this process lives."""
        self._held_locks.append(locks.hold(self.file(_USERS)))

    def leave(self) -> None:
        while self._held_locks:
            os.close(self._held_locks.pop())

    @property
    def has_owner(self) -> bool:
        return locks.is_held(self.file(_OWNER))

    @property
    def has_users(self) -> bool:
        return locks.is_held(self.file(_USERS))

    @property
    def has_copies(self) -> bool:
        bookkeeping = {"log", _OWNER, _USERS, cutoffs.FILE_NAME, pending.FILE_NAME}
        return bool(set(os.listdir(self.folder)) - bookkeeping)

    @property
    def cutoff(self) -> Cutoff | None:
        return cutoffs.read(self.folder)

    @property
    def backups(self) -> Mapping[tuple[int, ...], tuple[Any, ...]]:
        """Return where each original is kept. The indexes can be large, and are read on first use."""
        while self._unread_backups:
            with open(self.file(self._unread_backups[0]), "rb") as index:
                self._backups.update(marshal.loads(index.read()))
            del self._unread_backups[0]
        return self._backups

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Lock the journal against other processes, and read all that they have added."""
        with self._lock:
            if self._log is not None:
                yield
                return
            with _no_collection(), locks.exclusive(self.file("log"), create=False) as self._log:
                try:
                    self._read_new_records(self._log)
                    self.pending_change.wait()
                    yield
                finally:
                    self._log = None

    def _read_new_records(self, log: int) -> None:
        status = os.fstat(log)
        if not status.st_nlink:
            raise FileNotFoundError(errno.ENOENT, "the command has ended", self.folder)
        if status.st_size > self._offset:
            os.lseek(log, self._offset, os.SEEK_SET)
            data = b"".join(iter(lambda: os.read(log, 1 << 20), b""))
            # What follows the last line was cut short, and the next record goes over it.
            for line in data.split(b"\n")[:-1]:
                records = [json.loads(line)]
                if self._format == 1:
                    records = list(journal_format_1.upgraded(records[0], set(self.watches)))
                for record in records:
                    self._apply(record)
                self._offset += len(line) + 1

    def _append(self, record: Json, *, flush: bool = False) -> None:
        assert self._log is not None
        rest = data = json.dumps(record, separators=(",", ":")).encode() + b"\n"
        os.lseek(self._log, self._offset, os.SEEK_SET)
        while rest:
            rest = rest[os.write(self._log, rest) :]
        self._apply(record)
        self._offset += len(data)
        if flush:
            os.fsync(self._log)

    def _apply(self, record: Json) -> None:
        if "step" in record:
            self._apply_step(Step.from_json(record["step"]))
        elif "watch" in record:
            watch = Watch(**record["watch"])
            if self.watches.setdefault(watch.scope, watch) is not watch:
                self.watches[watch.scope].include(watch)
        elif "closed" in record:
            self._apply_closing(record)
        elif "read" in record:
            self.read.update(record["read"])
            for watch in self.watches.values():
                watch.read += record["read"]
        elif "known" in record:
            self._apply_known(record)
        elif "project" in record:
            self.counters = record["counters"] if self.counters is None else self.counters
            with open(self.file(record["project"]), "rb") as scan:
                self.snapshot.add(ProjectScan.from_bytes(scan.read()))
        elif "backups" in record:
            self._unread_backups.append(record["backups"])
        elif "family" in record:
            self.family.add(record["family"])
            self.launchers.update(record["launchers"])
        elif record.get("flowbook_journal") in (1, FORMAT):
            self._format, self.origin = record["flowbook_journal"], record["origin"]
        else:
            raise ValueError("a journal of another format")

    def _apply_step(self, step: Step) -> None:
        is_new = step.number >= self._count
        if is_new:
            self._count = step.number + 1
            self._latest.update(dict.fromkeys(step.ends, step.number))
        was_unsealed = self.unsealed.pop(step.number, None) is not None
        if step.is_done:
            self.steps.pop(step.number, None)
            return
        self.steps[step.number] = step
        if step.after is None:
            self.unsealed[step.number] = step
            return
        if step.source is not None:
            if not is_new and not was_unsealed:
                return
            self.snapshot.move(step.source, step.path)
        for suffix in step.before.keys() | step.after.keys():
            self.snapshot.update(step.path + suffix, step.after.get(suffix, ABSENT))

    def _apply_closing(self, record: Json) -> None:
        watch = self.watches.pop(record["closed"], None)
        if watch is not None and watch.root and "ended" in record:
            watch.ended = record["ended"]
            watch.activity = record["activity"] and Activity.from_json(record["activity"])
            self.past_watches.append(watch)

    def _apply_known(self, record: Json) -> None:
        for top in record["replaces"]:
            self.snapshot.update(top, ABSENT)
        for path, meta in metadata_from_json(record["known"]).items():
            self.snapshot.update(path, meta)
        self.snapshot.closed.update(record["closed_folders"])

    def put(self, step: Step, *, flush: bool = False) -> Step:
        """Add a new step, or a new state of one."""
        number = self._count if step.number < 0 else step.number
        self._append({"step": {**vars(step), "number": number}}, flush=flush)
        return self.steps.get(number, step)

    def watch(self, watch: Watch) -> None:
        """Begin a watch, or add to the one that its scope has."""
        self._append({"watch": vars(watch)})

    def unwatch(self, scope: str, activity: Activity | None) -> None:
        self._append({"closed": scope, "ended": time.time(), "activity": activity})

    def note_read(self, paths: list[str]) -> None:
        self._append({"read": paths})

    def note_known(
        self,
        known: Mapping[str, Metadata],
        closed: Collection[str] = (),
        replaces: Collection[str] = (),
    ) -> None:
        """Update the snapshot, after dropping all that it has at and under the paths in `replaces`."""
        self._append({"known": known, "replaces": [*replaces], "closed_folders": [*closed]})

    def note_present_state(self, tops: Collection[str]) -> None:
        """Take whatever is now at and under these paths as known."""
        changes = Changes()
        self.snapshot.compare(tops, changes)
        self.note_changes(changes)

    def note_changes(self, changes: Changes) -> None:
        if changes:
            gone = dict.fromkeys(changes.before.keys() - changes.after.keys(), ABSENT)
            self.note_known(gone | changes.after, changes.closed)

    def add_project(self, scan: ProjectScan, counters: Counters | None) -> None:
        name = f"project-{uuid.uuid4().hex}"
        store.write_own(self.file(name), scan.to_bytes())
        self._append({"project": name, "counters": counters})

    def add_backups(self, index_name: str) -> None:
        self._append({"backups": index_name})

    def add_to_family(self, process: int, launchers: Collection[int] = ()) -> None:
        if process not in self.family:
            self._append({"family": process, "launchers": [*launchers]})

    def is_watched(self, path: str) -> bool:
        """Tell whether the snapshot is being kept up to date for this path."""
        watches = self.watches.values()
        if any(watch.has_stem_of(path) for watch in watches):
            return True
        for above in metadata.lineage(path):
            if above != path and above in self.snapshot.closed:
                return False
            if above in self.snapshot.roots or any(above in watch.claims for watch in watches):
                return True
        return False

    def latest(self, path: str) -> Step | None:
        """Return the step that left the path as it should be now, unless the path has since moved."""
        step = self.steps.get(self._latest.get(path, -1))
        if step is None or step.source is not None:
            return None
        is_last = all(
            self._latest.get(above, -1) <= step.number for above in metadata.lineage(path)
        )
        return step if is_last else None

    def in_scope(self, scope: str) -> list[Step]:
        return [step for step in self.steps.values() if is_in_scope(step.scope, scope)]

    def file(self, name: str) -> str:
        return os.path.join(self.folder, name)

    def remove_log(self) -> None:
        """End the journal, under its lock. Without the log, the rest is known to be of no use."""
        os.remove(self.file("log"))

    def remove_folder(self) -> None:
        """Delete the rest once the lock is released, since Windows keeps a file while it is open."""
        self.leave()
        copies.erase(self.folder)
        if self._pointer:
            os.remove(self._pointer)

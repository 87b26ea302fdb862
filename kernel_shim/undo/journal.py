"""
A command's log of changes to files, with copies of what they replaced. All its kernels and their
workers append to it, each after reading what the others added. It is written ahead of each change,
so it holds all that is needed whenever a process is killed.
"""

import contextlib
import errno
import json
import os
import threading
import time
import uuid
from collections.abc import Iterator

from kernel_shim import system
from kernel_shim.undo import copies, locks, metadata
from kernel_shim.undo.records import Json, Step, Watch, is_in_scope
from kernel_shim.undo.store import Store

FORMAT = 1

_OWNER, _USERS = "owner", "users"  # locked for as long as they live


class Journal:
    def __init__(self, folder: str) -> None:
        self.folder = folder
        self.origin = ""
        self.steps: dict[int, Step] = {}  # those that aren't done
        self.unsealed: dict[int, Step] = {}
        self.watches: dict[str, Watch] = {}  # by scope
        self.read: set[str] = set()  # a listed folder ends in a separator
        self._latest: dict[str, int] = {}  # the last step at each path, or from it
        self._count = self._offset = 0
        self._log: int | None = None
        self._lock = threading.RLock()
        self._signs: list[int] = []
        self._pointer: str | None = None

    @classmethod
    def begin(cls, store: Store, origin: str, beside: str | None = None) -> "Journal":
        """`beside` is a folder to keep it in, for kernels on machines that can't see the store."""
        name = f"{time.strftime('%Y%m%d-%H%M%S')}-{uuid.uuid4().hex[:8]}"
        entry = os.path.join(store.journals, name)
        journal = cls(
            os.path.join(beside, f"{metadata.JOURNAL_PREFIX}files-{name}") if beside else entry
        )
        os.mkdir(journal.folder, 0o700)
        try:
            journal._signs.append(locks.hold(os.path.join(journal.folder, _OWNER)))
            header = {"flowbook_journal": FORMAT, "origin": origin}
            with open(
                os.path.join(journal.folder, "log"), "x", encoding="utf-8", newline=""
            ) as log:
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
    def all_in(cls, store: Store) -> Iterator["Journal"]:
        for name in sorted(os.listdir(store.journals)):
            entry = os.path.join(store.journals, name)
            if os.path.exists(os.path.join(entry, "log")):
                journal = cls(os.path.realpath(entry))
                journal._pointer = entry if metadata.look(entry).kind == metadata.LINK else None
                yield journal

    def join(self) -> None:
        """So that nobody clears it away while this process lives."""
        self._signs.append(locks.hold(os.path.join(self.folder, _USERS)))

    def leave(self) -> None:
        while self._signs:
            os.close(self._signs.pop())

    @property
    def has_owner(self) -> bool:
        return locks.is_held(os.path.join(self.folder, _OWNER))

    @property
    def has_users(self) -> bool:
        return locks.is_held(os.path.join(self.folder, _USERS))

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Inside the block, no other process adds to it, and all that they added is known."""
        with self._lock:
            if self._log is not None:
                yield
                return
            path = os.path.join(self.folder, "log")
            with locks.exclusive(path, create=False) as self._log:
                try:
                    self._catch_up(self._log)
                    yield
                finally:
                    self._log = None

    def _catch_up(self, log: int) -> None:
        status = os.fstat(log)
        if not status.st_nlink:
            raise FileNotFoundError(errno.ENOENT, "the command has ended", self.folder)
        if status.st_size > self._offset:
            os.lseek(log, self._offset, os.SEEK_SET)
            data = b"".join(iter(lambda: os.read(log, 1 << 20), b""))
            # What follows the last line was cut short, and the next record goes over it.
            for line in data.split(b"\n")[:-1]:
                self._apply(json.loads(line))
                self._offset += len(line) + 1

    def _append(self, record: Json, *, flush: bool = False) -> None:
        assert self._log is not None
        rest = data = json.dumps(record, separators=(",", ":")).encode() + b"\n"
        os.lseek(self._log, self._offset, os.SEEK_SET)
        while rest:
            rest = rest[os.write(self._log, rest) :]
        self._offset += len(data)
        self._apply(record)
        if flush:
            os.fsync(self._log)

    def _apply(self, record: Json) -> None:
        if "step" in record:
            self._take_step(Step.from_json(record["step"]))
        elif "watch" in record:
            watch = Watch.from_json(record["watch"])
            if self.watches.setdefault(watch.scope, watch) is not watch:
                self.watches[watch.scope].include(watch)
        elif "closed" in record:
            self.watches.pop(record["closed"], None)
        elif "read" in record:
            self.read.update(record["read"])
            for watch in self.watches.values():
                watch.read += record["read"]
        elif record.get("flowbook_journal") == FORMAT:
            self.origin = record["origin"]
        else:
            raise ValueError("a journal of another format")

    def _take_step(self, step: Step) -> None:
        if step.number >= self._count:
            self._count = step.number + 1
            self._latest.update(dict.fromkeys(filter(None, (step.path, step.source)), step.number))
        for watch in self.watches.values():
            watch.steps.append(step.number)
        self.unsealed.pop(step.number, None)
        if step.is_done:
            self.steps.pop(step.number, None)
            return
        self.steps[step.number] = step
        if step.after is None:
            self.unsealed[step.number] = step

    def put(self, step: Step, *, flush: bool = False) -> Step:
        """A new step, or a new state of one."""
        number = self._count if step.number < 0 else step.number
        self._append({"step": {**vars(step), "number": number}}, flush=flush)
        return self.steps.get(number, step)

    def watch(self, watch: Watch) -> None:
        self._append({"watch": vars(watch)})

    def unwatch(self, scope: str) -> None:
        self._append({"closed": scope})

    def note_read(self, paths: list[str]) -> None:
        self._append({"read": paths})

    def latest(self, path: str) -> Step | None:
        """The step that left the path as it should be now, unless it has since moved."""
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

    def remove(self) -> None:
        """The log goes first: without it, the rest is known to be of no use."""
        os.remove(self.file("log"))
        self.leave()
        copies.erase(self.folder)
        if self._pointer:
            os.remove(self._pointer)

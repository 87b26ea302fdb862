"""Turns a cell's accesses to files into the locations that it reads and writes."""

import contextlib
import functools
import itertools
import os
import stat
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from kernel_shim import system
from kernel_shim.model.locations import ENTRY, FILE, LISTING, Location
from kernel_shim.protocol import MODULES
from kernel_shim.snapshots.hashing import digest
from kernel_shim.tracking.context import CellContext
from kernel_shim.tracking.files.paths import Paths, tree
from kernel_shim.tracking.recorder import Recorder
from kernel_shim.undo import copies, databases, metadata, snapshot
from kernel_shim.undo.evidence import DOCUMENTS
from kernel_shim.undo.metadata import ABSENT, Metadata, is_within
from kernel_shim.undo.snapshot import Changes, ProjectSnapshot

# Two writes within one tick of the clock leave the same metadata.
_SMALL_FILE = 1 << 16
_MOST_FILES_ON_SUSPICION = 5_000


@dataclass
class _Mention:
    """A path handed to native code or a child process, where the audit hook can't follow."""

    meta: Metadata
    contents: bytes | None
    line: int
    is_certain: bool


class Files:
    def __init__(
        self,
        recorder: Recorder,
        context: CellContext,
        paths: Paths,
        on_import: Callable[[str], None],
    ) -> None:
        self._recorder, self._context, self._on_import = recorder, context, on_import
        self.paths = paths
        self._written: dict[str, Location] = {}  # by name, for all cells to share
        self._stamp = functools.partial(_stamp, paths.root)
        self.begin_cell()

    def begin_cell(self) -> None:
        self.opened: set[str] = set()  # by Python, for reading
        self.looked_at: set[str] = set()
        self.links: dict[str, str] = {}  # paths as they were spelled, and where they led
        self._existed: dict[str, bool] = {}  # for each path that the cell changed
        self._tested_by_user: set[str] = set()
        self._mentions: dict[str, _Mention] = {}
        self._data_sets: dict[str, set[str]] = {}
        self._folder_before: ProjectSnapshot | None = None
        self._folder_line = 0
        self._last_folder = ""  # that a file was written to
        self._databases: set[str] = set()
        self._observed: set[str] = (
            set()
        )  # the databases whose SQL this statement was observed to run

    def _at(self, kind: str, path: str) -> Location:
        name = self.paths.name(path)
        if (contents := self._written.get(name)) is None:
            return Location(kind, name)
        return contents if kind == FILE else Location(kind, contents.owner)

    def read(self, path: str, line: int = 0, *, mode: int | None = None) -> None:
        """`mode` is the file's, if that has just been looked up."""
        location = self._at(FILE, path)
        self._recorder.inputs[location] = self._stamp
        if path not in self._existed:
            self.looked_at.add(path)
            if not (os.path.isdir(path) if mode is None else stat.S_ISDIR(mode)):
                self._recorder.read(location, line)

    def note_way(self, spelled: Any, real: str) -> None:
        text = os.fsdecode(spelled)
        if text != real and (whole := os.path.abspath(text)) != real:
            self.links[whole] = real

    def read_source(self, spelled: str) -> None:
        """Note a use of the file behind a module that the cell uses."""
        self.note_way(spelled, path := os.path.realpath(spelled))
        self._on_import(path)
        self.may_read(path)

    def may_read(self, path: str) -> None:
        self.looked_at.add(path)
        self._recorder.guess(self._at(FILE, path))

    def test(self, path: str, *, by_user: bool) -> None:
        """Note that the cell asked whether the path exists."""
        if path not in self._existed:
            self.looked_at.add(path)
            self._recorder.read(self._at(ENTRY, path))
            if by_user:
                self._tested_by_user.add(path)

    def list_folder(self, folder: str, suffix: str = "", *, certain: bool = True) -> None:
        if folder in self._existed:
            return
        self.looked_at.add(os.path.join(folder, ""))
        listing = Location(LISTING, self.paths.name(folder), suffix)
        if not certain:
            self._recorder.guess(listing)
            return
        self._recorder.read(listing)
        try:
            names = os.listdir(folder)
        except OSError:
            names = []
        inside = os.path.join(folder, "")
        entries = (self._at(ENTRY, inside + name) for name in names if name.endswith(suffix))
        written = filter(self._context.ever_written.__contains__, entries)
        self._recorder.read_all(written, self._recorder.line())

    def write(self, path: str, line: int = 0, *, mode: int | None = None) -> None:
        """Note that the path's contents are about to be replaced."""
        self._recorder.has_acted = True
        if path not in self._existed:
            if (folder := os.path.dirname(path)) != self._last_folder:
                self._last_folder = folder
                if self._at(ENTRY, folder) in self._context.ever_written:
                    self.test(folder, by_user=False)
            self._wrote(path, os.path.lexists(path) if mode is None else bool(mode), line)

    def ensure_folder(self, path: str) -> None:
        """Note a `mkdir -p`, which from the top makes each folder that only another run has made."""
        for folder in filter(os.path.isdir, metadata.lineage(path)):
            entry = self._at(ENTRY, folder)
            if entry in self._context.ever_written and not self._context.is_made_above(entry):
                self.write(folder)

    def remove(self, path: str, *, must_exist: bool = True) -> None:
        if path not in self._existed:
            effects, entry = self._recorder.effects, self._at(ENTRY, path)
            if entry in effects.reads:
                # `if exists: remove` ends alike either way.
                del effects.reads[entry]
                self._tested_by_user.discard(path)
            elif must_exist and os.path.lexists(path):
                self.test(path, by_user=True)
            self.write(path)

    def _wrote(self, path: str, existed: bool, line: int) -> None:
        self._existed[path] = existed
        contents = self._at(FILE, path)
        self._written[contents.owner] = contents
        self._recorder.write(contents, line)

    def mention(self, path: str, *, is_certain: bool) -> None:
        """Count the path as written if it changes during the statement, and else as read."""
        if path in self._existed:
            return
        if os.path.isdir(path):
            if is_certain:
                self._mention_folder(path)
            return
        if path in self._mentions:
            self._mentions[path].is_certain |= is_certain
            return
        self._add_mention(path, is_certain=is_certain)

    def _add_mention(self, path: str, *, is_certain: bool) -> None:
        now = _look(path)
        self._mentions[path] = _Mention(
            now, _small_digest(path, now), self._recorder.line(), is_certain
        )

    def _mention_folder(self, folder: str) -> None:
        """Take the folder for a data set in parts, unless it holds the notebook."""
        if folder in self._data_sets or is_within(self.paths.root, folder):
            return
        parts = list(itertools.islice(tree(folder), _MOST_FILES_ON_SUSPICION))
        if len(parts) == _MOST_FILES_ON_SUSPICION:
            self._recorder.has_unseen_inputs = True
            return
        self._data_sets[folder] = set(parts)
        for path in parts:
            if os.path.isfile(path):
                self._add_mention(path, is_certain=False)
            elif os.path.isdir(path):
                self.list_folder(path, certain=False)

    def search_for_modules(self, entries: list[str]) -> None:
        """An import that finds nothing, or finds it further on, rests on what these folders lack."""
        for folder in filter(None, (self.paths.resolve(entry or ".") for entry in entries)):
            if folder != self.paths.root:
                self.looked_at.add(os.path.join(folder, MODULES))

    def watch_databases(self, paths: list[str]) -> None:
        """A connection that isn't observed writes at any time, so it is watched until the cell ends."""
        for path in paths:
            self._databases.add(path)
            self.looked_at.add(path)
            self.mention(path, is_certain=True)

    def open_database(self, path: str) -> None:
        """Its tables stand for its contents. All that is left here is whether it exists."""
        self.use_database(path)
        entry = self._at(ENTRY, path)
        if path not in self._existed and (
            not os.path.lexists(path) or entry in self._context.last_run.writes
        ):
            self._recorder.effects.reads.pop(entry, None)
            self._recorder.effects.writes.setdefault(entry, self._recorder.line())

    def use_database(self, path: str) -> None:
        self._observed.add(path)
        self.looked_at.add(path)
        self._recorder.inputs[self._at(FILE, path)] = self._stamp

    def before_statement(self) -> None:
        self._observed = set()
        for path in self._databases:
            self.mention(path, is_certain=False)

    def watch_folder(self) -> None:
        """Scan the notebook's folder, since a child process is about to be able to change all in it."""
        if self._folder_before is not None:
            return
        self._folder_line = line = self._recorder.line()
        try:
            scan = snapshot.scan_project(self.paths.root, metadata.MOST_PATHS)
        except OSError as error:
            self._recorder.untracked("failed", "a child process", line, str(error))
            return
        if scan.count > metadata.MOST_PATHS:
            self._recorder.untracked("large-folder", "a child process", line)
            return
        self._folder_before = ProjectSnapshot()
        self._folder_before.add(scan)

    def _note_changes_in_folder(self, before: ProjectSnapshot) -> None:
        changes, root = Changes(), self.paths.root
        try:
            before.compare([root], changes)
        except OSError as error:
            self._recorder.untracked("failed", "a child process", self._folder_line, str(error))
        left_out = {*before.closed, *self.paths.ignored}
        for path in sorted(changes.before.keys() | changes.after.keys()):
            was, now = changes.before.get(path, ABSENT), changes.after.get(path, ABSENT)
            is_new_folder = now.kind == metadata.FOLDER != was.kind
            if os.path.dirname(path) in left_out or (is_new_folder and metadata.is_closed(path)):
                left_out.add(path)
            elif (
                path not in left_out and not was.is_untouched(now) and not path.endswith(DOCUMENTS)
            ):
                self._changed_unseen(path, was, self._folder_line)

    def after_statement(self) -> None:
        if not self._mentions and not self._data_sets and self._folder_before is None:
            return
        made = {path: set[str]() for path in self._mentions if os.path.isdir(path)}
        for folder, parts in (made | self._data_sets).items():
            for path in sorted(set(tree(folder)) - parts):
                self._changed_unseen(path, ABSENT, self._recorder.statement_line)
        for path, mention in self._mentions.items():
            if path in self._observed:
                continue
            now = _look(path)
            is_changed = (
                not now.is_untouched(mention.meta) or _small_digest(path, now) != mention.contents
            )
            # A name that Python opened for reading needs no native code to explain it.
            if is_changed and (mention.is_certain or path not in self.opened):
                self._changed_unseen(path, mention.meta, mention.line)
            elif now is not ABSENT and mention.is_certain:
                self.read(path, mention.line)
            elif now is not ABSENT or mention.is_certain:
                self.may_read(path)
        if self._folder_before is not None:
            self._note_changes_in_folder(self._folder_before)
        self._mentions, self._data_sets, self._folder_before = {}, {}, None

    def _changed_unseen(self, path: str, before: Metadata, line: int) -> None:
        if path not in self._existed and self._observed.isdisjoint(
            (path, databases.owner_of(path))
        ):
            self._wrote(path, before is not ABSENT, line)

    def finish_cell(self, words: set[str]) -> None:
        self.after_statement()
        effects = self._recorder.effects
        # What `os.scandir` gives can tell sizes and dates unobserved.
        for folder in [p for p in self.looked_at if p.endswith(os.sep) and "stat" in words]:
            with contextlib.suppress(OSError):
                self.looked_at.update(folder + name for name in os.listdir(folder))
        for path, existed in self._existed.items():
            contents, entry = self._at(FILE, path), self._at(ENTRY, path)
            mode, line = system.mode_of(path), effects.writes[contents]
            exists = bool(mode)
            if not existed and not exists and contents not in self._context.ever_written:
                # A scratch file, or one that it removes if it is there: then it matters.
                effects.possible_reads.add(entry)
                self._written.pop(contents.owner, None)
                del effects.writes[contents]
                effects.reads.pop(contents, None)
                effects.reads.pop(entry, None)
                continue
            if not exists:
                effects.removed |= {contents, entry}
            is_folder = not stat.S_ISREG(mode) and os.path.isdir(path)
            if is_folder:
                del effects.writes[contents]
            # Libraries look before they write, and making a folder twice is making it once.
            if is_folder or path not in self._tested_by_user:
                effects.reads.pop(entry, None)
            # A rerun of `rmtree` finds nothing to remove, but from the top it would.
            if existed != exists or self._changes_entry_from_the_top(entry, exists=exists):
                effects.writes[entry] = line
        is_edited = any(cause.reason == "edited" for cause in self._context.cell.causes)
        if not is_edited or any("mkdir" in word or "makedirs" in word for word in words):
            self._keep_made_folders()
        self.opened = set()

    def _changes_entry_from_the_top(self, entry: Location, *, exists: bool) -> bool:
        context = self._context
        return not context.is_written_above(entry) or context.is_made_above(entry) != exists

    def _keep_made_folders(self) -> None:
        """
        `if not exists: mkdir` makes nothing when rerun, but is still where the folder comes from. So
        is `makedirs` for the folders above the one that it looks at.
        """
        effects = self._recorder.effects
        last = {at: line for at, line in self._context.last_run.writes.items() if at.kind == ENTRY}
        used = (at.owner for at in (*effects.reads, *effects.writes) if last and at.kind == ENTRY)
        above = {folder for name in used for folder in metadata.lineage(name)}
        for location, line in last.items():
            path = os.path.join(self.paths.root, location.owner)
            if location.owner in above and location not in effects.writes and os.path.isdir(path):
                effects.reads.pop(location, None)
                effects.writes[location] = line


def _look(path: str) -> Metadata:
    try:
        return metadata.look_directly(path)
    except OSError:  # a text that is too long to be a name, say
        return ABSENT


def _stamp(root: str, location: Location) -> object:
    found = _look(path := os.path.normpath(os.path.join(root, location.owner)))
    return _small_digest(path, found) or (found.size, found.modified)


def _small_digest(path: str, found: Metadata) -> bytes | None:
    if found.kind != metadata.FILE or found.size > _SMALL_FILE:
        return None
    try:
        with copies.reading(path) as read:
            return digest(read(_SMALL_FILE, 0))
    except OSError:
        return None

"""Turns what the hooks see of a cell's accesses to files into events."""

import contextlib
import functools
import itertools
import os
import stat
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from kernel_shim import events, system
from kernel_shim.model.locations import ENTRY, FILE, LISTING, Location
from kernel_shim.probes.context import TrackingContext
from kernel_shim.probes.files.paths import tree
from kernel_shim.protocol import MODULES
from kernel_shim.snapshots.hashing import digest
from kernel_shim.undo import copies, databases, metadata, snapshot
from kernel_shim.undo.evidence import DOCUMENTS
from kernel_shim.undo.metadata import ABSENT, Metadata, is_within
from kernel_shim.undo.snapshot import Changes, ProjectSnapshot

# Two writes within one tick of the clock leave the same metadata.
_SMALL_FILE = 1 << 16
_FILE_WRITTEN = events.ExternalWrite("a file")
_MOST_FILES_ON_SUSPICION = 5_000


@dataclass
class _Mention:
    """A path handed to native code or a child process, where the audit hook can't follow."""

    meta: Metadata
    contents: bytes | None
    line: int
    is_certain: bool


class FileAccesses:
    def __init__(self, context: TrackingContext, on_import: Callable[[str], None]) -> None:
        self.paths = context.paths
        self._context = context
        self._recorder = context.recorder
        self._on_import = on_import
        self._written: dict[str, Location] = {}  # by name, for all cells to share
        context.read_inputs_with(FILE, functools.partial(_state_of, self.paths.root))
        self.begin_cell()

    def begin_cell(self) -> None:
        self.opened: set[str] = set()  # by Python, for reading
        self.looked_at: set[str] = set()
        self.links: dict[str, str] = {}  # paths as they were spelled, and where they led
        self._existed: dict[str, bool] = {}  # for each path that the cell changed
        self._before_write: dict[str, Metadata] = {}  # only where inputs are tracked
        self._tested_by_user: set[str] = set()
        self._mentions: dict[str, _Mention] = {}
        self._data_sets: dict[str, set[str]] = {}
        self._folder_before: ProjectSnapshot | None = None
        self._folder_line = 0
        self._last_folder = ""  # that a file was written to
        self._databases: set[str] = set()
        # The databases whose SQL this statement was observed to run.
        self._observed: set[str] = set()

    def _at(self, kind: str, path: str) -> Location:
        name = self.paths.name(path)
        if (contents := self._written.get(name)) is None:
            return Location(kind, name)
        return contents if kind == FILE else Location(kind, contents.owner)

    def look_at(self, path: str) -> None:
        """Note that the result may depend on the path, or with a last separator on its listing."""
        self.looked_at.add(path)
        self._context.signals.path_used(path)

    def read(self, path: str, line: int = 0, *, mode: int | None = None) -> None:
        """Report a read. `mode` is the file's, if that has just been looked up."""
        mention = self._mentions.get(path)
        if mention is not None and mention.is_certain and _has_changed(path, mention, _look(path)):
            # Native code has just written it, and Python goes on from there, as LightGBM does.
            self._changed_unseen(path, mention.meta, mention.line)
        location = self._at(FILE, path)
        self._recorder.add_once(events.InputUsed(location))
        if path not in self._existed:
            self.look_at(path)
            if not (os.path.isdir(path) if mode is None else stat.S_ISDIR(mode)):
                self._recorder.read(location, line)

    def note_link(self, spelled: Any, real: str) -> None:
        text = os.fsdecode(spelled)
        if text != real and (whole := os.path.abspath(text)) != real:
            self.links[whole] = real
            self._context.signals.path_used(whole)

    def read_source(self, spelled: str) -> None:
        """Note a use of the file behind a module that the cell uses."""
        path = os.path.realpath(spelled)
        whole = os.path.abspath(spelled)
        self._on_import(path)
        self._recorder.may_read(self._at(FILE, path))
        # An event of its own, since this may come after `finish_cell`.
        links = {} if whole == path else {whole: path}
        self._recorder.add(events.PathsExamined(frozenset({path}), links))

    def may_read(self, path: str) -> None:
        self.look_at(path)
        self._recorder.may_read(self._at(FILE, path))

    def test(self, path: str, *, by_user: bool) -> None:
        """Note that the cell asked whether the path exists."""
        if path not in self._existed:
            self.look_at(path)
            self._recorder.read(self._at(ENTRY, path))
            if by_user:
                self._tested_by_user.add(path)

    def list_folder(self, folder: str, suffix: str = "", *, certain: bool = True) -> None:
        if folder in self._existed:
            return
        self.look_at(os.path.join(folder, ""))
        listing = Location(LISTING, self.paths.name(folder), suffix)
        if not certain:
            self._recorder.may_read(listing)
            return
        self._recorder.read(listing)
        try:
            names = os.listdir(folder)
        except OSError:
            names = []
        inside = os.path.join(folder, "")
        entries = (self._at(ENTRY, inside + name) for name in names if name.endswith(suffix))
        line = self._recorder.line()
        for entry in filter(self._context.cell.ever_written.__contains__, entries):
            self._recorder.read(entry, line)

    def write(self, path: str, line: int = 0, *, mode: int | None = None) -> None:
        """Note that the path's contents are about to be replaced."""
        self._recorder.add_once(_FILE_WRITTEN)
        if path not in self._existed:
            if (folder := os.path.dirname(path)) != self._last_folder:
                self._last_folder = folder
                if self._at(ENTRY, folder) in self._context.cell.ever_written:
                    self.test(folder, by_user=False)
            existed = os.path.lexists(path) if mode is None else bool(mode)
            if existed and self._context.tracks_inputs:
                self._before_write[path] = _look(path)
            self._wrote(path, existed, line)

    def change_mode(self, path: str) -> None:
        """Note new permissions. They are kept track of only for a file that the cell writes."""
        if path not in self._existed and path not in self._mentions:
            reason = f"it changes the permissions of {self.paths.name(path)}"
            self._recorder.add_once(events.UnknownInput(reason))

    def ensure_folder(self, path: str) -> None:
        """Note a `mkdir -p`, which from the top makes each folder that only another run has made."""
        for folder in filter(os.path.isdir, metadata.lineage(path)):
            entry = self._at(ENTRY, folder)
            if entry in self._context.cell.ever_written and not self._context.cell.is_made_above(
                entry
            ):
                self.write(folder)

    def remove(self, path: str, *, must_exist: bool = True) -> None:
        if path not in self._existed:
            if self._recorder.line_of_read(self._at(ENTRY, path)):
                # `if exists: remove` ends alike either way.
                self._tested_by_user.discard(path)
            elif must_exist and os.path.lexists(path):
                self.test(path, by_user=True)
            self.write(path)

    def _wrote(self, path: str, existed: bool, line: int) -> None:
        self._context.signals.path_used(path)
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
        self._context.signals.path_used(path)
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
            self._recorder.add_once(events.UnknownInput("it uses a folder with too many files"))
            return
        self._data_sets[folder] = set(parts)
        for path in parts:
            if os.path.isfile(path):
                self._add_mention(path, is_certain=False)
            elif os.path.isdir(path):
                self.list_folder(path, certain=False)

    def search_for_modules(self, entries: list[str]) -> None:
        """Note these folders, since an import that searches them depends on which modules they lack."""
        for folder in filter(None, (self.paths.resolve(entry or ".") for entry in entries)):
            if folder != self.paths.root:
                self.look_at(os.path.join(folder, MODULES))

    def watch_databases(self, paths: list[str]) -> None:
        """Compare these files until the cell ends, since an unobserved connection may write at any time."""
        for path in paths:
            self._databases.add(path)
            self.look_at(path)
            self.mention(path, is_certain=True)

    def open_database(self, path: str) -> None:
        """Report a connection to a database, whose tables stand for the file's contents."""
        self.use_database(path)
        if path not in self._existed:
            name = self.paths.name(path)
            self._recorder.add(
                events.DatabaseOpened(name, self._recorder.line(), os.path.lexists(path))
            )

    def use_database(self, path: str) -> None:
        self._observed.add(path)
        self.look_at(path)
        self._recorder.add_once(events.InputUsed(self._at(FILE, path)))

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
            self._recorder.add(events.Unobservable("failed", "a child process", line, str(error)))
            return
        if scan.count > metadata.MOST_PATHS:
            self._recorder.add(events.Unobservable("large-folder", "a child process", line))
            return
        self._folder_before = ProjectSnapshot()
        self._folder_before.add(scan)

    def _note_changes_in_folder(self, before: ProjectSnapshot) -> None:
        changes, root = Changes(), self.paths.root
        try:
            before.compare([root], changes)
        except OSError as error:
            self._recorder.add(
                events.Unobservable("failed", "a child process", self._folder_line, str(error))
            )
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
            is_changed = _has_changed(path, mention, now)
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
            self._recorder.add_once(_FILE_WRITTEN)
            self._wrote(path, before is not ABSENT, line)

    def finish_cell(self) -> None:
        self.after_statement()
        # What `os.scandir` gives can tell sizes and dates unobserved.
        if "stat" in self._recorder.trace.words():
            for folder in [path for path in self.looked_at if path.endswith(os.sep)]:
                with contextlib.suppress(OSError):
                    self.looked_at.update(folder + name for name in os.listdir(folder))
        changed = set()
        for path, existed in self._existed.items():
            name = self._at(FILE, path).owner
            mode = system.mode_of(path)
            is_folder = not stat.S_ISREG(mode) and os.path.isdir(path)
            is_tested = path in self._tested_by_user
            self._recorder.add(events.PathChanged(name, existed, bool(mode), is_folder, is_tested))
            changed.add(name)
            before = self._before_write.get(path)
            # To store the file as the cell's work would be to write it over the user's later edits.
            if before is not None and not is_folder and _look(path).is_untouched(before):
                self._recorder.add(events.UnknownInput(f"its write to {name} seems to have failed"))
            if not mode:
                self._written.pop(name, None)
        for kind, name, _ in self._context.cell.last_run.writes:
            is_kept = kind == ENTRY and name not in changed
            if is_kept and os.path.isdir(os.path.join(self.paths.root, name)):
                self._recorder.add(events.FolderStillExists(name))
        if self.looked_at or self.links:
            self._recorder.add(events.PathsExamined(frozenset(self.looked_at), self.links))
        self.begin_cell()


def _has_changed(path: str, mention: _Mention, now: Metadata) -> bool:
    return not now.is_untouched(mention.meta) or _small_digest(path, now) != mention.contents


def _look(path: str) -> Metadata:
    try:
        return metadata.look_directly(path)
    except OSError:  # a text that is too long to be a name, say
        return ABSENT


def _state_of(root: str, location: Location) -> object:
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

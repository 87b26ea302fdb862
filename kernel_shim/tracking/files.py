"""What a cell's accesses to files amount to, as locations."""

import itertools
import os
from dataclasses import dataclass

from kernel_shim import journal
from kernel_shim.journal import Journal, Signature
from kernel_shim.model.locations import ENTRY, FILE, LISTING, Location
from kernel_shim.snapshots.hashing import digest
from kernel_shim.tracking.context import CellContext
from kernel_shim.tracking.paths import Paths, is_within, tree
from kernel_shim.tracking.recorder import Recorder

# Two writes within one tick of the clock leave the same signature.
_SMALL_FILE = 1 << 16
_MOST_BYTES_ON_SUSPICION = 1 << 28
_MOST_FILES_ON_SUSPICION = 5_000


@dataclass
class _Mention:
    """A path handed to native code or a child process, where the audit hook can't follow."""

    signature: Signature
    contents: bytes | None
    line: int
    is_certain: bool


class Files:
    def __init__(self, recorder: Recorder, context: CellContext) -> None:
        self._recorder, self._context = recorder, context
        self.paths = Paths()
        self.journals: list[Journal] = []
        self.begin_cell([])

    def begin_cell(self, journals: list[Journal]) -> None:
        self.journals = journals
        self.looked_at: set[str] = set()
        self._existed: dict[str, bool] = {}  # for each path that the cell changed
        self._tested_by_user: set[str] = set()
        self._mentions: dict[str, _Mention] = {}
        self._data_sets: dict[str, set[str]] = {}
        self._folder_before: dict[str, Signature] | None = None
        self._folder_line = 0
        self._databases: set[str] = set()

    def _at(self, kind: str, path: str) -> Location:
        return Location(kind, self.paths.name(path))

    def read(self, path: str, line: int = 0) -> None:
        if path not in self._existed:
            self.looked_at.add(path)
            if not os.path.isdir(path):
                self._recorder.read(self._at(FILE, path), line, optional=True)

    def read_source(self, path: str) -> None:
        """The file behind a module that the cell uses."""
        self.looked_at.add(path)
        self._recorder.guess(self._at(FILE, path))

    def test(self, path: str, *, by_user: bool) -> None:
        """Whether it exists."""
        if path not in self._existed:
            self.looked_at.add(path)
            self._recorder.read(self._at(ENTRY, path), optional=True)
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
        self._recorder.read(listing, optional=True)
        try:
            names = os.listdir(folder)
        except OSError:
            names = []
        for name in names:
            entry = self._at(ENTRY, os.path.join(folder, name))
            if name.endswith(suffix) and entry in self._context.ever_written:
                self._recorder.read(entry, optional=True)

    def write(self, path: str, line: int = 0) -> None:
        """Just before the path's contents are replaced."""
        if path not in self._existed:
            folder = os.path.dirname(path)
            if self._at(ENTRY, folder) in self._context.ever_written:
                self.test(folder, by_user=False)
            self.keep_for_restoring(path)
            self._wrote(path, os.path.lexists(path), line)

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
        self._recorder.write(self._at(FILE, path), line)

    def mention(self, path: str, *, is_certain: bool) -> None:
        """It counts as written if it changes during the statement, and else as read."""
        if path in self._existed:
            return
        if os.path.isdir(path):
            if is_certain:
                self._mention_folder(path)
            return
        if path in self._mentions:
            self._mentions[path].is_certain |= is_certain
            return
        if self._add_mention(path, is_certain=is_certain) or is_certain:
            self._note_pending()

    def _add_mention(self, path: str, *, is_certain: bool) -> bool:
        """Returns whether the file exists."""
        now = journal.signature(path)
        self._mentions[path] = _Mention(
            now, _small_digest(path, now), self._recorder.line(), is_certain
        )
        if now is not None:
            for book in self.journals:
                book.save(path, copy=now[2] < _MOST_BYTES_ON_SUSPICION)
        return now is not None

    def _mention_folder(self, folder: str) -> None:
        """A data set in parts. The folders that hold the notebook are more than that."""
        if folder in self._data_sets or is_within(self.paths.root, folder):
            return
        parts = list(itertools.islice(tree(folder), _MOST_FILES_ON_SUSPICION))
        if len(parts) < _MOST_FILES_ON_SUSPICION:
            self._data_sets[folder] = set(parts)
            for path in filter(os.path.isfile, parts):
                self._add_mention(path, is_certain=False)
            self.list_folder(folder, certain=False)

    def keep_for_restoring(self, path: str) -> None:
        """Before a change. It records no write, so it also suits a library's own log."""
        for book in self.journals:
            book.save(path)
            book.mark_changed(path)

    def open_database(self, path: str) -> None:
        """Its connection writes at any later time, so it is watched until the cell ends."""
        self._databases.add(path)
        self.looked_at.add(path)
        self.mention(path, is_certain=True)

    def before_statement(self) -> None:
        for path in self._databases:
            self.mention(path, is_certain=False)

    def watch_folder(self) -> None:
        """A child process is about to start, and may change anything under the notebook's folder."""
        if self._folder_before is not None:
            return
        self._folder_line = self._recorder.line()
        self._folder_before = journal.scan(self.paths.root)
        if self._folder_before is None:
            self._recorder.untracked("large-folder", "a child process", self._folder_line)
            return
        room = _MOST_BYTES_ON_SUSPICION
        by_size = sorted(self._folder_before.items(), key=lambda item: (item[1] or [])[2:3])
        for path, found in by_size[:_MOST_FILES_ON_SUSPICION] if self.journals else ():
            room -= sum((found or [])[2:3])
            for book in self.journals if room > 0 else ():
                book.save(path)
        self._note_pending()

    def _note_pending(self) -> None:
        before = {path: mention.signature for path, mention in self._mentions.items()}
        root = None if self._folder_before is None else self.paths.root
        for book in self.journals:
            book.note_pending(before | (self._folder_before or {}), root)

    def after_statement(self) -> None:
        if not self._mentions and not self._data_sets and self._folder_before is None:
            return
        made = {path: set[str]() for path in self._mentions if os.path.isdir(path)}
        for folder, parts in (made | self._data_sets).items():
            for path in sorted(set(tree(folder)) - parts):
                self._changed_unseen(path, None, self._recorder.statement_line, certain=True)
        for path, mention in self._mentions.items():
            now = journal.signature(path)
            if now != mention.signature or _small_digest(path, now) != mention.contents:
                self._changed_unseen(path, mention.signature, mention.line, certain=True)
            elif now is not None and mention.is_certain:
                self.read(path, mention.line)
            elif now is not None or mention.is_certain:
                self.looked_at.add(path)
                self._recorder.guess(self._at(FILE, path))
        if self._folder_before is not None:
            before, after = self._folder_before, journal.scan(self.paths.root) or {}
            for path in sorted(before.keys() | after.keys()):
                if before.get(path) != (after[path] if path in after else journal.signature(path)):
                    self._changed_unseen(path, before.get(path), self._folder_line, certain=False)
        self._mentions, self._data_sets, self._folder_before = {}, {}, None
        for book in self.journals:
            book.clear_pending()

    def _changed_unseen(self, path: str, before: Signature, line: int, *, certain: bool) -> None:
        if path not in self._existed:
            for book in self.journals:
                book.save(path, copy=False, absent=before is None)
                book.mark_changed(path, certain=certain)
            self._wrote(path, before is not None, line)

    def finish_cell(self, words: set[str]) -> None:
        self.after_statement()
        effects = self._recorder.effects
        for path, existed in self._existed.items():
            contents, entry = self._at(FILE, path), self._at(ENTRY, path)
            exists, line = os.path.lexists(path), effects.writes[contents]
            if not existed and not exists and contents not in self._context.ever_written:
                # A scratch file.
                del effects.writes[contents]
                effects.reads.pop(contents, None)
                effects.reads.pop(entry, None)
                continue
            is_folder = os.path.isdir(path)
            if is_folder:
                del effects.writes[contents]
            # Libraries look before they write, and making a folder twice is making it once.
            if is_folder or path not in self._tested_by_user:
                effects.reads.pop(entry, None)
            if existed != exists or not self._context.is_written_above(entry):
                effects.writes[entry] = line
        is_edited = any(cause.reason == "edited" for cause in self._context.cell.causes)
        if not is_edited or any("mkdir" in word or "makedirs" in word for word in words):
            self._keep_made_folders()

    def _keep_made_folders(self) -> None:
        """`if not exists: mkdir` makes nothing when rerun, but is still where the folder comes from."""
        effects = self._recorder.effects
        for location, line in self._context.last_run.writes.items():
            if location.kind != ENTRY or location not in effects.reads:
                continue
            if os.path.isdir(os.path.join(self.paths.root, location.owner)):
                del effects.reads[location]
                effects.writes[location] = line


def _small_digest(path: str, found: Signature) -> bytes | None:
    if found is None or len(found) == 1 or found[2] > _SMALL_FILE or not os.path.isfile(path):
        return None
    try:
        with open(path, "rb") as source:
            return digest(source.read())
    except OSError:
        return None

"""
Saves files before they change, so that they can be put back: by the kernel when it rolls a cell
back, and by the command line after the kernel has gone, however it went.

Several kernels may share one journal. The first to save a path wins, and since each saves before
it writes, that copy is the untouched one.
"""

import contextlib
import hashlib
import json
import os
import shutil
import stat
import uuid
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass

Signature = list[int] | None

_SKIPPED_FOLDERS = frozenset(
    ".git .hg node_modules __pycache__ .ipynb_checkpoints .flowbook_cache .pytest_cache".split()
)
# Jupyter saves these at any moment, so a change is a child process's only if it names them.
_DOCUMENTS = (".ipynb", ".history.jsonl")
_MOST_FILES_TO_SCAN = 50_000


def signature(path: str) -> Signature:
    try:
        status = os.lstat(path)
    except (OSError, ValueError):
        return None
    if stat.S_ISDIR(status.st_mode):
        return [0]
    return [status.st_mtime_ns, status.st_ctime_ns, status.st_size, status.st_ino]


def scan(root: str) -> dict[str, Signature] | None:
    """Every path under the folder, or None if there are too many."""
    found: dict[str, Signature] = {}
    for folder, folders, files in os.walk(root):
        if folder != root and ("pyvenv.cfg" in files or "conda-meta" in folders):
            folders.clear()
            continue
        folders[:] = [name for name in folders if name not in _SKIPPED_FOLDERS]
        for name in (*folders, *(name for name in files if not name.endswith(_DOCUMENTS))):
            found[os.path.join(folder, name)] = signature(os.path.join(folder, name))
        if len(found) > _MOST_FILES_TO_SCAN:
            return None
    return found


@dataclass
class Entry:
    path: str
    kind: str  # absent, file, folder, link, or unsaved
    data: str = ""  # the copy's name, or the link's target
    mode: int = 0


class Journal:
    def __init__(self, folder: str) -> None:
        self.folder = folder

    def save(self, path: str, *, copy: bool = True, absent: bool = False) -> None:
        """Remember what is at this path now; with `absent`, that nothing was there."""
        record = self._file(path, "entry")
        if os.path.exists(record):
            return
        os.makedirs(self.folder, exist_ok=True)
        entry = Entry(path, "absent") if absent else self._capture(path, copy)
        draft = os.path.join(self.folder, uuid.uuid4().hex)
        with open(draft, "w", encoding="utf-8") as out:
            json.dump(asdict(entry), out)
        with contextlib.suppress(FileExistsError):
            os.link(draft, record)
        os.remove(draft)

    def _capture(self, path: str, copy: bool) -> Entry:
        if not os.path.lexists(path):
            return Entry(path, "absent")
        mode = os.lstat(path).st_mode
        if stat.S_ISLNK(mode):
            return Entry(path, "link", os.readlink(path))
        if stat.S_ISDIR(mode):
            return Entry(path, "folder", mode=stat.S_IMODE(mode))
        if copy and stat.S_ISREG(mode):
            name = uuid.uuid4().hex
            with contextlib.suppress(OSError):
                shutil.copy2(path, os.path.join(self.folder, name))
                return Entry(path, "file", name)
        return Entry(path, "unsaved")

    def mark_changed(self, path: str, *, certain: bool = True) -> None:
        """Not `certain`: it changed while a child process ran, perhaps by somebody else's hand."""
        self.save(path, copy=False)
        with open(self._file(path, "changed" if certain else "suspected"), "w"):
            pass

    def note_pending(self, signatures: dict[str, Signature], root: str | None) -> None:
        """What to compare with, should this process die before it can."""
        os.makedirs(self.folder, exist_ok=True)
        record = os.path.join(self.folder, f"{os.getpid()}.pending")
        with open(record + "~", "w", encoding="utf-8") as out:
            json.dump({"signatures": signatures, "root": root}, out)
        os.replace(record + "~", record)

    def clear_pending(self) -> None:
        with contextlib.suppress(FileNotFoundError):
            os.remove(os.path.join(self.folder, f"{os.getpid()}.pending"))

    def settle_pending(self, pid: int) -> None:
        record = os.path.join(self.folder, f"{pid}.pending")
        if not os.path.exists(record):
            return
        with open(record, encoding="utf-8") as source:
            pending = json.load(source)
        before = pending["signatures"]
        now = (scan(pending["root"]) or {}) if pending["root"] else {}
        for path in before.keys() | now.keys():
            if before.get(path) != signature(path):
                self.save(path, copy=False, absent=before.get(path) is None)
                self.mark_changed(path, certain=False)
        os.remove(record)

    def changed(self) -> Iterator[tuple[Entry, bool]]:
        """Each path that changed, and whether it is certain that a notebook changed it."""
        names = set(os.listdir(self.folder)) if os.path.isdir(self.folder) else set()
        for stem in {name.partition(".")[0] for name in names if name.endswith(".entry")}:
            if f"{stem}.changed" in names or f"{stem}.suspected" in names:
                with open(os.path.join(self.folder, f"{stem}.entry"), encoding="utf-8") as source:
                    yield Entry(**json.load(source)), f"{stem}.changed" in names

    def restore(self, wanted: Callable[[str], bool] = lambda path: True) -> dict[str, str]:
        """Put the changed paths back. Returns those that couldn't be, with the reason."""
        entries = sorted((e for e, _ in self.changed() if wanted(e.path)), key=lambda e: e.path)
        new = [entry for entry in entries if entry.kind == "absent"]
        old = [entry for entry in entries if entry.kind != "absent"]
        failures = {}
        for entry in (*reversed(new), *old):
            try:
                self._put_back(entry)
            except OSError as error:
                failures[entry.path] = error.strerror or str(error)
        return failures

    def _put_back(self, entry: Entry) -> None:
        path = entry.path
        is_folder = os.path.isdir(path) and not os.path.islink(path)
        if entry.kind == "unsaved":
            raise OSError("no copy was taken before it changed")
        if entry.kind == "folder":
            if not is_folder:
                _remove(path)
                os.makedirs(path)
                os.chmod(path, entry.mode)
            return
        if is_folder:
            shutil.rmtree(os.path.join(path, "__pycache__"), ignore_errors=True)
            os.rmdir(path)  # fails if it holds files that the notebook didn't make
        if entry.kind == "absent":
            _remove(path)
            return
        os.makedirs(os.path.dirname(path), exist_ok=True)
        draft = f"{path}.{uuid.uuid4().hex[:8]}~"
        try:
            if entry.kind == "link":
                os.symlink(entry.data, draft)
            elif os.path.isfile(path) and os.lstat(path).st_nlink > 1:
                shutil.copy2(os.path.join(self.folder, entry.data), path)  # for its other names too
                return
            else:
                shutil.copy2(os.path.join(self.folder, entry.data), draft)
            os.replace(draft, path)
        finally:
            _remove(draft)

    def discard(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)

    def _file(self, path: str, suffix: str) -> str:
        stem = hashlib.sha256(os.fsencode(path)).hexdigest()[:32]
        return os.path.join(self.folder, f"{stem}.{suffix}")


def _remove(path: str) -> None:
    with contextlib.suppress(FileNotFoundError, NotADirectoryError):
        os.remove(path)

"""Keeps the folder of slow cells' results, and does the command's part in storing and loading them."""

import contextlib
import os
import time
from dataclasses import dataclass
from pathlib import Path

import platformdirs

from flowbook_cli.inputs.notebooks import SavedCell
from flowbook_cli.session.runs import CellRun
from kernel_shim import checksummed, digests, system
from kernel_shim.protocol import OUTPUTS_FILE, ReuseRequest
from kernel_shim.undo import copies, project, store
from kernel_shim.undo.metadata import is_within

_FOLDER_NAME = "flowbook-results"
_NOTEBOOK = _CELL = "[0-9a-f]" * 16  # only folders with such names are ever removed
_ENTRY = "[0-9a-f]" * 12
_BLOCKED = "blocked.json"
_MOST_ENTRIES = 3  # for one cell, as on three branches
_SECONDS_TO_FINISH = 3600  # after which an entry that has no outputs is taken as abandoned


@dataclass(frozen=True)
class ResultStore:
    """A folder with one for each notebook, in that one for each slow cell, and in that its entries."""

    folder: Path
    most_bytes: int

    @classmethod
    def open(cls, root: Path, given: Path | None, megabytes: float) -> "ResultStore | str":
        """Return the store, or why there is none. To load a pickle is to run it, so it must be private."""
        checkouts = {project.root_of(os.path.realpath(root)), os.environ.get("GITHUB_WORKSPACE")}
        places = [os.path.realpath(p) for p in checkouts if p and not project.is_shared_folder(p)]
        own = os.environ.get(store.VARIABLE) or platformdirs.user_cache_dir("flowbook", False)
        for candidate in [str(given), own] if given else [own]:
            folder = os.path.abspath(os.path.join(candidate, _FOLDER_NAME))
            if not any(
                is_within(one, p) for p in places for one in (folder, os.path.realpath(folder))
            ):
                break
        else:
            return f"{folder} is inside the project; set {store.VARIABLE} to a folder outside it"
        try:
            os.makedirs(folder, 0o700, exist_ok=True)
            if os.stat(folder).st_uid != system.user():
                return f"{folder} belongs to another user"
            os.chmod(folder, 0o700)
        except OSError as error:
            return f"{folder} can't be made: {error.strerror}"
        return cls(Path(os.path.realpath(folder)), int(megabytes * 1e6))

    def prune(self) -> None:
        """Remove the least recently used entries, until the rest fit."""
        room = self.most_bytes
        counts: dict[Path, int] = {}
        with contextlib.suppress(OSError):  # another command may be doing the same
            entries = self.folder.glob(f"{_NOTEBOOK}/{_CELL}/{_ENTRY}")
            for used, entry in sorted(((e.stat().st_mtime, e) for e in entries), reverse=True):
                if not (entry / OUTPUTS_FILE).exists():
                    if used < time.time() - _SECONDS_TO_FINISH:
                        copies.erase(str(entry))
                    continue
                counts[entry.parent] = count = counts.get(entry.parent, 0) + 1
                if count <= _MOST_ENTRIES:
                    room -= sum(file.stat().st_size for file in entry.iterdir())
                if room < 0 or count > _MOST_ENTRIES:
                    copies.erase(str(entry if count > 1 else entry.parent))


class CellResults:
    """The stored results of one notebook's cells, during one check of it."""

    def __init__(
        self,
        store: ResultStore,
        notebook: Path,
        cells: list[SavedCell],
        conditions: dict[str, str],
        slow_seconds: float,
        why_not_loaded: str,
    ) -> None:
        self._store = store
        self._folder = store.folder / digests.of_text(os.path.realpath(notebook))[:16]
        self._cells = {cell.id: cell for cell in cells}
        self._conditions = conditions
        self._slow_seconds = slow_seconds
        self._why_not_loaded = why_not_loaded
        self._blocked: dict[str, str] = {}  # the cells that must run, each with the reason
        self.must_start_again = False

    def _folder_of(self, cell: SavedCell) -> Path:
        return self._folder / digests.of_text(cell.source)[:16]

    def _context_of(self, cell: SavedCell) -> str:
        return digests.of_text(ascii((cell.source, self._conditions)))

    @property
    def may_load(self) -> bool:
        folders = (self._folder_of(c) for c in self._cells.values() if c.id not in self._blocked)
        return not self._why_not_loaded and any(any(folder.glob(_ENTRY)) for folder in folders)

    def stop_loading(self) -> None:
        """Load nothing more, not even what this run stores, since no further attempt is to follow."""
        self._why_not_loaded = self._why_not_loaded or "no result is stored for its code"

    def request_for(self, cell: SavedCell) -> ReuseRequest:
        folder = self._folder_of(cell)
        blocked = self._blocked.get(cell.id) or (cell.afterwards and "it has mocks")
        # A cell that once needed more than the result has would need it again.
        context, reason = checksummed.read(str(folder / _BLOCKED)) or (None, "")
        if context is not None and context in map(self._context_of, self._cells.values()):
            blocked = reason
        return ReuseRequest(
            str(folder),
            self._slow_seconds,
            self._store.most_bytes,
            self._conditions,
            blocked or self._why_not_loaded,
            may_store=not blocked,
        )

    def take(self, cell: SavedCell, run: CellRun) -> None:
        """Complete a result that the kernel has stored, or give a loaded cell its outputs."""
        outcome = run.reply.reuse
        insufficient = dict(outcome.insufficient)
        if outcome.stored and not run.error and not run.widget_errors:
            with contextlib.suppress(OSError):  # the entry then stays incomplete, and is removed
                checksummed.write(os.path.join(outcome.stored, OUTPUTS_FILE), run.outputs)
        if outcome.loaded:
            outputs = checksummed.read(os.path.join(outcome.loaded, OUTPUTS_FILE))
            if outputs is None:
                self._blocked[cell.id] = "its stored result was removed meanwhile"
                self.must_start_again = True
            run.outputs = outputs or []
            with contextlib.suppress(OSError):
                os.utime(outcome.loaded)
        for cell_id, reason in insufficient.items():
            self._blocked[cell_id] = reason
            self.must_start_again = True
            with contextlib.suppress(OSError):
                marker = self._folder_of(self._cells[cell_id]) / _BLOCKED
                checksummed.write(str(marker), [self._context_of(cell), reason])

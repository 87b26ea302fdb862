"""Puts back the files that notebooks changed."""

import contextlib
import os
import shutil
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from kernel_shim import journal
from kernel_shim.journal import Journal, Signature


class Restorer:
    def __init__(self, parent: Path | None = None) -> None:
        self.journal = Journal(tempfile.mkdtemp(prefix=".flowbook-files-", dir=parent))
        self.notes: list[str] = []
        self._as_left: dict[str, Signature] = {}

    def notebook_finished(self, own: set[str]) -> None:
        """Whoever changes these paths from now on, unless another notebook does, is the user."""
        for path in own:
            self._as_left[path] = journal.signature(path)

    def restore(self) -> None:
        edited = set()
        for entry, is_certain in self.journal.changed():
            now = journal.signature(entry.path)
            if self._as_left.get(entry.path, now) != now:
                edited.add(entry.path)
                self.notes.append(
                    f"{entry.path} was not restored: it changed after the notebook had ended"
                )
            elif not is_certain and entry.kind != "unsaved":
                self._keep_aside(entry.path)
        for path, why in self.journal.restore(lambda path: path not in edited).items():
            self.notes.append(f"{path} could not be restored: {why}")
        self.journal.discard()

    def _keep_aside(self, path: str) -> None:
        """A child process probably made this change, but it could be the user's own."""
        if not os.path.isfile(path):
            return
        cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        home = Path(os.environ.get("FLOWBOOK_CACHE_HOME") or cache / "flowbook")
        folder = home / "displaced" / f"{time.strftime('%Y%m%d')}-{os.getpid()}"
        target = folder / Path(path).relative_to(Path(path).anchor)
        with contextlib.suppress(OSError):
            target.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
            shutil.copy2(path, target)
            note = (
                f"files that changed while a child process ran were undone; copies are in {folder}"
            )
            if note not in self.notes:
                self.notes.append(note)


@contextlib.contextmanager
def trial() -> Iterator[Restorer]:
    """For a run that is to leave no files behind."""
    restorer = Restorer()
    try:
        yield restorer
    finally:
        restorer.restore()

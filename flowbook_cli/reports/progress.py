"""One line on a terminal's stderr that says what is running."""

import shutil
import sys
import threading
from pathlib import Path

from flowbook_cli.jobs.batch import Progress
from flowbook_cli.reports.text import one_line


class TerminalProgress(Progress):
    def __init__(self) -> None:
        self._running: dict[Path, int] = {}
        self._done = 0
        self._lock = threading.Lock()

    def started(self, path: Path) -> None:
        with self._lock:
            self._running[path] = 0
            self._draw()

    def ran_cell(self, path: Path) -> None:
        with self._lock:
            self._running[path] = self._running.get(path, 0) + 1
            self._draw()

    def finished(self, path: Path) -> None:
        with self._lock:
            self._running.pop(path, None)
            self._done += 1
            self._draw()

    def _draw(self) -> None:
        running = ", ".join(
            f"{path.name} ({cells} cells run)" for path, cells in self._running.items()
        )
        line = f"{f'{self._done} done; ' if self._done else ''}running {running}" if running else ""
        width = shutil.get_terminal_size().columns - 1
        sys.stderr.write(f"\r{one_line(line)[:width]:<{width}}\r")
        sys.stderr.flush()


def for_stderr() -> Progress:
    return TerminalProgress() if sys.stderr.isatty() else Progress()

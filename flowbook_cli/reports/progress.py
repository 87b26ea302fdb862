"""One line on a terminal's stderr that says what is running."""

import shutil
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from pathlib import Path

from flowbook_cli.reports.text import one_line, printable


class Progress:
    """Receives the progress of a batch. This base class shows nothing."""

    def started(self, path: Path) -> None: ...
    def ran_cell(self, path: Path) -> None: ...
    def finished(self, path: Path) -> None: ...
    def write(self, text: str) -> None: ...

    def ask(self, question: str, check: Callable[[], None]) -> bool:
        """With nobody to answer, the answer is yes. `check` raises once the command is cancelled."""
        return True

    def prompt(self, text: str, check: Callable[[], None]) -> str | None:
        """A line of the standard input, or None at its end."""
        return None


class StderrProgress(Progress):
    """Writes to stderr without a progress line, and asks the user, if there is one at a terminal."""

    def __init__(self) -> None:
        self._lock = threading.Lock()

    def write(self, text: str) -> None:
        """Print whole lines in one piece, above the progress line."""
        with self._lock:
            self._clear()
            sys.stderr.write(text)
            self._draw()
            sys.stderr.flush()

    def ask(self, question: str, check: Callable[[], None]) -> bool:
        if sys.stdin is None or not sys.stdin.isatty():
            return True
        return (self.prompt(f"{question} [y/N] ", check) or "").lower() in ("y", "yes")

    def prompt(self, text: str, check: Callable[[], None]) -> str | None:
        if sys.stdin is None:
            return None
        with self._lock:
            self._clear()
            sys.stderr.write(printable(text))
            sys.stderr.flush()
            # Only the main thread gets Ctrl-C, so this one must not block.
            answer: Future[str] = Future()
            read = threading.Thread(target=lambda: answer.set_result(sys.stdin.readline()))
            read.daemon = True
            read.start()
            while wait([answer], 0.1).not_done:
                check()
            line = answer.result()
            if not (line and sys.stdin.isatty()):
                sys.stderr.write("\n")
            return line.strip() if line else None

    def _clear(self) -> None: ...
    def _draw(self) -> None: ...


class TerminalProgress(StderrProgress):
    def __init__(self) -> None:
        super().__init__()
        self._running: dict[Path, int] = {}
        self._done = 0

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

    def _clear(self) -> None:
        sys.stderr.write(f"\r{'':<{shutil.get_terminal_size().columns - 1}}\r")

    def _draw(self) -> None:
        running = ", ".join(
            f"{path.name} ({cells} cells run)" for path, cells in self._running.items()
        )
        line = f"{f'{self._done} done; ' if self._done else ''}running {running}" if running else ""
        width = shutil.get_terminal_size().columns - 1
        sys.stderr.write(f"\r{one_line(line)[:width]:<{width}}\r")
        sys.stderr.flush()


def for_stderr() -> Progress:
    return TerminalProgress() if sys.stderr.isatty() else StderrProgress()

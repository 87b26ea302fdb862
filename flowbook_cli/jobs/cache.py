"""`--cache`: repeat a notebook's report while nothing that it rests on has changed."""

import ast
import contextlib
import dataclasses
import functools
import hashlib
import json
import os
import subprocess
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import flowbook_cli
import kernel_shim
from flowbook_cli import atomic, digests
from flowbook_cli.errors import FlowBookError
from flowbook_cli.findings.types import CellReport, Finding, NotebookReport
from flowbook_cli.inputs import histories, text
from flowbook_cli.inputs.notebooks import Document
from flowbook_cli.jobs.batch import Job
from flowbook_cli.session import interpreters
from flowbook_cli.session.session import Session
from kernel_shim.model.hidden import UNTRACKED
from kernel_shim.model.locations import FILE, FILE_KINDS

FOLDER_NAME = ".flowbook_cache"

_DESCRIBE = "import sys; print(sys.version, *sys.path[1:], sep='\\n')"


@dataclass
class Ticket:
    """What a run began with."""

    entry: Path
    key: str
    folder: Path
    started: int


@dataclass
class Cache:
    folder: Path
    restores_files: bool = False

    def find(self, job: Job[NotebookReport]) -> NotebookReport | None:
        if not _is_cacheable(job):
            return None
        try:
            checksum, _, payload = self._entry(job).read_text().partition("\n")
            data = json.loads(payload)
            if checksum != _digest(payload.encode()) or data["key"] != self._key(
                job, text.read(job.path).raw
            ):
                return None
            if any(_state(path) != state for path, state in data["files"].items()):
                return None
            if any(_variable(name) != value for name, value in data["variables"].items()):
                return None
            stored = data["report"]
            stored["cells"] = [CellReport(**cell) for cell in stored["cells"]]
            stored["findings"] = [Finding(**finding) for finding in stored["findings"]]
            return NotebookReport(**{**stored, "path": str(job.path), "cached": True})
        except (OSError, ValueError, KeyError, TypeError, FlowBookError):
            return None  # a damaged cache is a miss

    def begin(self, job: Job[NotebookReport], document: Document) -> Ticket | None:
        if not _is_cacheable(job):
            return None
        return Ticket(
            self._entry(job), self._key(job, document.file.raw), job.folder, time.time_ns()
        )

    def keep(self, ticket: Ticket, report: NotebookReport, session: Session) -> None:
        replies = [run.reply for run in session.runs.values()]
        root = os.path.realpath(ticket.folder)
        written = {
            os.path.normpath(os.path.join(root, at.owner))
            for reply in replies
            for at in reply.effects.writes
            if at.kind in FILE_KINDS
        }
        read = {path for reply in replies for path in reply.paths_read}
        if not _is_repeatable(session) or any(_is_newer(p, ticket.started) for p in read - written):
            with contextlib.suppress(OSError):
                ticket.entry.unlink()
            return
        # Skipping a notebook must not leave its output files missing.
        paths = read - written if self.restores_files else read | written
        names = {
            ast.literal_eval(key[len("os.environ[") : -1]) if key else ""
            for r in replies
            for key in r.environment_read
        }
        data = {
            "key": ticket.key,
            "files": {path: _state(path) for path in sorted(paths)},
            "variables": {name: _variable(name) for name in sorted(names - _OURS)},
            "report": dataclasses.asdict(report),
        }
        payload = json.dumps(data)
        with contextlib.suppress(FlowBookError):
            atomic.write(self.folder / ".gitignore", b"*\n")
            atomic.write(ticket.entry, f"{_digest(payload.encode())}\n{payload}".encode())

    def _entry(self, job: Job[NotebookReport]) -> Path:
        return self.folder / _digest(os.fsencode(os.path.abspath(job.path)))

    def _key(self, job: Job[NotebookReport], content: bytes) -> str:
        interpreter, settings = interpreters.choose(job.settings, job.folder), job.settings
        sanitize = _state(str(settings.sanitize_file)) if settings.sanitize_file else None
        # A new module beside the notebook can take the place of an installed one.
        modules = sorted(
            p.name
            for p in job.folder.iterdir()
            if p.suffix == ".py" or (p / "__init__.py").exists()
        )
        parts = (settings, self.restores_files, interpreter, sanitize, modules, _own_version())
        return _digest(content + repr((parts, _packages(interpreter.executable))).encode())


_OURS = {"JPY_PARENT_PID"}


def _is_cacheable(job: Job[NotebookReport]) -> bool:
    settings = job.settings
    has_history = settings.history or (settings.use_history and histories.beside(job.path).exists())
    return not (settings.update or settings.output or settings.confirm or has_history)


def _is_repeatable(session: Session) -> bool:
    for cell in session.notebook.cells:
        run = session.runs.get(cell.id)
        if run is None or run.error or run.reply.used_outside_world:
            return False
        if any(caveat.rule == UNTRACKED for caveat in cell.caveats):
            return False
        # It overwrote one of its own inputs, so the next run starts from another.
        if any(v.location.kind == FILE for v in cell.violations):
            return False
    return True


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def _variable(name: str) -> str:
    """A digest, since the value may be a secret. The empty name stands for all of them."""
    return _digest(ascii(os.environ.get(name) if name else sorted(os.environ.items())).encode())


def _is_newer(path: str, moment: int) -> bool:
    return os.path.isfile(path) and os.stat(path).st_mtime_ns >= moment


def _state(path: str) -> Any:
    """A trailing separator stands for the folder's listing."""
    try:
        if path.endswith(os.sep):
            return sorted(set(os.listdir(path)) - {FOLDER_NAME, "__pycache__"})
        if not os.path.isfile(path):
            return os.path.exists(path)
        return digests.of_file(path)
    except OSError:
        return None


@functools.cache
def _own_version() -> str:
    """With the source itself, since an install from git keeps its version number."""
    roots = (Path(flowbook_cli.__file__).parent, Path(kernel_shim.__file__).parent)
    return _digest(
        b"".join(path.read_bytes() for root in roots for path in sorted(root.rglob("*.py")))
    )


@functools.cache
def _import_path(python: str) -> list[str]:
    try:
        done = subprocess.run([python, "-c", _DESCRIBE], capture_output=True, text=True)
    except OSError:
        return []
    return done.stdout.splitlines()


def _packages(python: str) -> list[object]:
    """Each installed distribution by name and version, and each loose module by content."""
    found: list[object] = [*_import_path(python)]
    for folder in [Path(entry) for entry in _import_path(python)[1:] if "-packages" in entry]:
        for path in sorted(folder.iterdir()) if folder.is_dir() else ():
            if path.suffix in (".py", ".pth"):
                found.append(_state(str(path)))
            elif path.name != "__pycache__":
                found += (
                    [path.name, _state(str(path / "direct_url.json"))]
                    if path.suffix == ".dist-info"
                    else [path.name]
                )
    return found

"""Finds a notebook's record, tells whether its last run still holds, and records a new one."""

import functools
import os
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from flowbook_cli import git
from flowbook_cli.findings.types import ERROR, NotebookReport
from flowbook_cli.inputs.notebooks import Document
from flowbook_cli.reuse import environment, inputs, records
from flowbook_cli.reuse.records import CONFIRMED, SUSPECT, Record, Summary
from flowbook_cli.reuse.results import ResultStore
from flowbook_cli.session.interpreters import Interpreter
from flowbook_cli.session.session import Session
from flowbook_cli.settings import OUTPUTS
from kernel_shim import digests, system
from kernel_shim.input_states import PathReader, PathState, label_of_variables, modules_in
from kernel_shim.model.nondeterminism import ENTROPY

FOLDER_NAME = ".flowbook_cache"
_MODULES_BESIDE = "the set of modules beside it"  # a new one can take an installed one's place


@dataclass
class Cache:
    """The records of a project, for one command."""

    folder: Path
    root: Path  # of the project
    restores_files: bool = False
    results: ResultStore | None = None
    _environments: dict[Interpreter, dict[str, str]] = field(default_factory=dict)
    _modules: dict[tuple[Path, int], str] = field(default_factory=dict)  # by folder and its time

    @functools.cached_property
    def _came_with_checkout(self) -> bool:
        return self.folder.is_dir() and bool(git.ask(self.folder, "ls-files", "--", "."))

    def entry(self, path: Path) -> Path:
        return self.folder / digests.of_text(system.relative(path, self.root))

    def read(self, path: Path) -> Record | None:
        return self._read(self.entry(path))

    def _read(self, entry: Path) -> Record | None:
        if not entry.is_file() or self._came_with_checkout:
            return None
        return records.read(entry, os.path.realpath(self.root))

    def all_records(self) -> dict[Path, Record]:
        """Return the record of each notebook that still exists."""
        entries = sorted(self.folder.glob("[0-9a-f]" * 64))
        found = {
            self.root / one.summary.notebook: one for one in filter(None, map(self._read, entries))
        }
        return {path: record for path, record in found.items() if path.is_file()}

    def environment(self, interpreter: Interpreter, variables: Mapping[str, str]) -> dict[str, str]:
        if interpreter not in self._environments:
            self._environments[interpreter] = environment.describe(
                interpreter, self.root, variables
            )
        return self._environments[interpreter]

    def modules_beside(self, folder: Path) -> str:
        key = folder, folder.stat().st_mtime_ns
        if key not in self._modules:
            self._modules[key] = digests.of_text(ascii(modules_in(str(folder))))
        return self._modules[key]


class NotebookCache:
    """The record of one notebook, from before its run until after."""

    def __init__(
        self,
        cache: Cache,
        document: Document,
        interpreter: Interpreter,
        folder: Path,
        variables: Mapping[str, str],
        options: object,
    ) -> None:
        """Read the record. `options` is all that decides how the cells are run, beside their code."""
        self._cache = cache
        self._document = document
        self._interpreter = interpreter
        self._folder = folder
        self._variables = interpreter.environment(variables)
        self._began = time.time_ns()
        self.cells = [cell for cell in document.code_cells if not cell.markers.skip]
        code = [(cell.source, cell.tags, cell.afterwards) for cell in self.cells]
        self._code = digests.of_text(ascii((code, options)))
        self.record = cache.read(document.path)

    @property
    def environment(self) -> dict[str, str]:
        return self._cache.environment(self._interpreter, self._variables)

    @functools.cached_property
    def _conditions(self) -> dict[str, str]:
        return {**self.environment, _MODULES_BESIDE: self._cache.modules_beside(self._folder)}

    @property
    def is_edited(self) -> bool:
        return self.record is None or self.record.summary.code != self._code

    def why_outdated(self, pending: Mapping[str, PathState]) -> str | None:
        """Return why a run now might not end as the last one did, or None if it surely would."""
        if self.record is None:
            return "it has no record"
        if self.is_edited:
            return "its code or its options changed"
        if self.record.is_tied_elsewhere:
            return "its record names the path of another checkout"
        if self.record.summary.inputs.unknown:
            return self.record.summary.inputs.unknown
        return next((f"{name} changed" for name in self._changes(pending)), None)

    def _changes(self, pending: Mapping[str, PathState]) -> Iterator[str]:
        assert self.record is not None
        then = self.record.summary
        yield from (
            name for name, now in self._conditions.items() if then.environment.get(name) != now
        )
        yield from inputs.changes(then.inputs, self._variables, pending)

    def why_it_must_run(self, pending: Mapping[str, PathState]) -> str | None:
        """Return why the notebook can't be skipped, or None if it can."""
        if self.record is not None and not self.is_edited and not self.record.summary.has_passed:
            return "its last check failed"
        if reason := self.why_outdated(pending):
            return reason
        lacking = () if self._cache.restores_files else self.outputs_not_on_disk()
        return next((f"{inputs.label_of(path)} is not as it left it" for path in lacking), None)

    def outputs_not_on_disk(self) -> dict[str, PathState]:
        """Return the paths that it wrote and that are otherwise now, with the states it gave them."""
        reader = PathReader()
        written = self.record.summary.inputs.written if self.record else {}
        return {path: state for path, state in written.items() if reader.differs(path, state)}

    @functools.cached_property
    def is_retry(self) -> bool:
        """Tell whether nothing has changed since a failure that a stored result may have caused."""
        is_suspect = self.record is not None and self.record.summary.failure == SUSPECT
        return is_suspect and not self.is_edited and not any(self._changes({}))

    def begin_run(self) -> None:
        """Note the time, and the environment before a cell can change it."""
        self._began = time.time_ns()
        assert self._conditions

    def keep(self, session: Session, report: NotebookReport, *, is_seeded: bool) -> list[str]:
        """Record the run. If it failed, return the names of the inputs that changed since a pass."""
        assert report.files is not None
        replies = [run.reply for run in session.runs.values()]
        folder = os.path.realpath(self._folder)
        found = inputs.of_run(replies, report.files, folder, self._variables, self._began)
        if any(run.error or run.reply.rolled_back for run in session.runs.values()):
            found.unknown = "its last run stopped at a cell, or rolled one back"
        sources = (source for reply in replies for source in reply.nondeterminism.sources)
        if not is_seeded and any(source.kind == ENTROPY for source in sources):
            found.unknown = "it draws random numbers with no seed"
        has_passed = report.status == "passed"
        last_pass = self.record.summary.last_pass if self.record else {}
        now = {
            **self._conditions,
            **{label_of_variables(pattern): digest for pattern, digest in found.variables.items()},
            **{path: state.contents for path, state in found.read.items()},
        }
        changed = (
            [] if has_passed else [n for n, was in last_pass.items() if now.get(n, was) != was]
        )
        summary = Summary(
            system.relative(self._document.path, self._cache.root),
            self._code,
            self._conditions,
            session.python_version,
            found,
            sorted(report.files.contents_read),
            has_passed,
            self._failure(session, report),
            now if has_passed else last_pass,
            changed,
        )
        cells = self.cells if has_passed and not found.unknown else []
        runs = [records.encoded(cell.id, cell.source, session.runs[cell.id]) for cell in cells]
        root = os.path.realpath(self._cache.root)
        records.write(self._cache.entry(self._document.path), Record(summary, runs), root)
        return [inputs.label_of(name) if os.path.isabs(name) else name for name in changed]

    def _failure(self, session: Session, report: NotebookReport) -> str:
        reused = (
            c for c, run in session.runs.items() if run.reply.reuse.loaded or run.reply.reuse.stored
        )
        first = next(reused, None)
        failing = (f for f in report.findings if f.level == OUTPUTS and f.severity == ERROR)
        if first is None or all(
            report.by_id[f.cell].number < report.by_id[first].number for f in failing
        ):
            return ""
        was_confirmed = self.record is not None and self.record.summary.failure == CONFIRMED
        return CONFIRMED if self.is_retry or (was_confirmed and not self.is_edited) else SUSPECT

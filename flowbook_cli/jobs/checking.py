"""`check`, for one notebook: all that must be known before its kernel starts."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from flowbook_cli.findings.accepted import NotebookBaseline
from flowbook_cli.findings.types import NotebookReport
from flowbook_cli.inputs import git_filters, histories, notebooks
from flowbook_cli.inputs.notebooks import Document
from flowbook_cli.jobs.batch import Job
from flowbook_cli.reuse.cache import Cache, NotebookCache
from flowbook_cli.session.process import Processes
from flowbook_cli.session.session import ExecutionContext
from kernel_shim import digests, system
from kernel_shim.input_states import PathState

if TYPE_CHECKING:
    from flowbook_cli.jobs.check_run import Check

NOTHING, WHOLE, CELLS = "nothing", "whole", "cells"  # what may be reused of the last run


@dataclass
class BaselineUse:
    """What a check is to do with the baseline."""

    read: Callable[[Path], NotebookBaseline]  # is given the notebook
    is_updated: bool
    update_command: str  # without the notebook's path


@dataclass
class CheckJob(Job[NotebookReport]):
    cache: Cache | None = None
    reuses: str = NOTHING
    baseline_use: BaselineUse | None = None
    root: Path = Path()  # of the project
    may_skip: bool = False  # its record may hold once the notebooks before it have run
    why_run: str = "its saved outputs don't match the record"  # if the record itself holds

    @functools.cached_property
    def baseline(self) -> NotebookBaseline | None:
        return self.baseline_use.read(self.path) if self.baseline_use else None

    @property
    def updates_baseline(self) -> bool:
        return self.baseline_use is not None and self.baseline_use.is_updated

    @property
    def describes_figures(self) -> bool:
        """Tell whether a figure may be pinned. Otherwise the kernel need not read its data."""
        pins = self.baseline.pins if self.baseline else ()
        return self.updates_baseline or any(pin.figures for pin in pins)

    @property
    def is_seeded(self) -> bool:
        return self.settings.is_seeded

    @property
    def seed(self) -> int | None:
        """Return the notebook's own seed, so that two notebooks don't draw the same numbers."""
        if not self.is_seeded:
            return None
        if self.baseline is not None and self.baseline.seed is not None:
            return self.baseline.seed
        name = system.relative(self.path, self.root)
        return 1 + int(digests.of_text(name)[:7], 16)

    @property
    def undoes_files(self) -> bool:
        return self._what_undoes_files() is not None

    def _what_undoes_files(self) -> str | None:
        """Name what the user asked for that takes a trial run, whose files are put back."""
        if self.settings.confirm:
            return "`--confirm`"
        if self.updates_baseline:
            return "a new baseline"
        return None if self._history() is None else "a history"

    @property
    def may_need_no_kernel(self) -> bool:
        return self.may_skip

    @functools.cached_property
    def document(self) -> Document:
        document = notebooks.read(self.path)
        is_for_a_commit = git_filters.is_in_a_hook(self.environment) and not self.settings.update
        return git_filters.as_committed(document) if is_for_a_commit else document

    @property
    def what_needs_a_full_run(self) -> str | None:
        """Name what the user asked for that no earlier run can give."""
        if self.settings.update:
            return "`--update`"
        if self.settings.output:
            return "`--output`"
        return self._what_undoes_files()

    @functools.cached_property
    def notebook_cache(self) -> NotebookCache | None:
        settings = self.settings
        if self.cache is None or self.what_needs_a_full_run:
            return None
        if not self.document.is_python:
            return None
        # Which errors are ignored decides where a run stops.
        may_raise = self.document.allows_errors, settings.select, settings.ignore
        options = self.run_options, may_raise, settings.enforce, settings.side_effects
        return NotebookCache(
            self.cache, self.document, self.interpreter, self.folder, self.environment, options
        )

    @property
    def run_options(self) -> object:
        """Return all the settings that decide what a cell gives."""
        return self.settings.timeout_or(self.document.timeout), self.seed, self.describes_figures

    def failure(self, message: str) -> NotebookReport:
        return NotebookReport(str(self.path), error=message)

    def from_record(self, pending: Mapping[str, PathState]) -> NotebookReport | None:
        """
        Return the report, if the last run still holds and passes.

        `pending` has the files that skipped notebooks would have written.
        """
        found = self.notebook_cache
        if self.reuses == NOTHING or found is None or found.why_it_must_run(pending):
            return None
        return self._check().repeat(ExecutionContext(self.folder, self.interpreter, Processes()))

    def shortcut(self) -> NotebookReport | None:
        found = self.notebook_cache if self.may_skip else None
        return None if found is None or found.outputs_not_on_disk() else self.from_record({})

    def run(self, context: ExecutionContext) -> NotebookReport:
        return self._check().run(context)

    def _check(self) -> "Check":
        from flowbook_cli.jobs.check_run import Check  # slow, and the kernel is starting

        return Check(self, self.document, self._history())

    def _history(self) -> Path | None:
        beside = histories.beside(self.path)
        return self.settings.history or (
            beside if self.settings.use_history and beside.exists() else None
        )

"""A seeded fresh run that leaves no files behind."""

import functools
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass

from flowbook_cli import fresh_run
from flowbook_cli.findings import selection
from flowbook_cli.findings.types import Finding, NotebookReport
from flowbook_cli.inputs.notebooks import Json, SavedCell
from flowbook_cli.session.session import ExecutionContext, Session
from flowbook_cli.settings import Settings
from kernel_shim import digests
from kernel_shim.protocol import VariableDigest

_SEED = 0
_TEMPORARY = re.compile(r"/tmp\w{8}\b|/catboost_info")  # names and logs that vary in each run


@dataclass
class Trial:
    cells: list[SavedCell]
    session: Session
    report: NotebookReport
    files: dict[str, str | None]  # a digest of each that the run changed
    # For each cell, the cells of the user's notebook that it stands for.
    origins: Mapping[str, list[str]]

    @functools.cached_property
    def violations(self) -> list[Finding]:
        """Those that the gate asks about."""
        found = (f for f in self.report.findings if f.category or f.rule == "read-unwritten")
        return list(filter(self.report.counts, found))

    @property
    def failed_cell(self) -> str | None:
        return next((cell for cell, run in self.session.runs.items() if run.error), None)

    def outputs_of(self, cells: list[str]) -> list[Json]:
        runs = self.session.runs
        return [output for cell in cells if cell in runs for output in runs[cell].outputs]

    @functools.cached_property
    def variable_digests(self) -> dict[str, dict[str, VariableDigest]]:
        """Every variable, after each cell that ran."""
        found, now = {}, dict[str, VariableDigest]()
        for cell, run in self.session.runs.items():
            changed = {**now, **run.reply.variable_digests}
            found[cell] = now = {name: one for name, one in changed.items() if one is not None}
        return found


@dataclass
class TrialRunner:
    """Runs trials of one notebook, and counts them."""

    context: ExecutionContext
    settings: Settings
    timeout: float | None
    allows_errors: bool
    runs: int = 0

    def run(self, cells: list[SavedCell], origins: Mapping[str, list[str]] | None = None) -> Trial:
        self.runs += 1
        folder = os.path.realpath(self.context.folder)
        with self.context.trial() as restorer:
            with Session(
                self.context,
                self.timeout,
                restorer.scope,
                _SEED,
                tracks_nondeterminism=True,
                collects_digests=True,
            ) as session:
                fresh_run.run_all(session, cells, may_raise=lambda cell: self.allows_errors)
            files = {path: _digest(path) for path in restorer.changed()}
        report = NotebookReport("", fail_on=self.settings.fail_on)
        fresh_run.describe(report, session, cells, keep_outputs=False)
        selection.apply(report, self.settings)
        kept = {
            path: digest
            for path, digest in files.items()
            if not _TEMPORARY.search(path[len(folder) :] if path.startswith(folder) else path)
        }
        return Trial(
            cells, session, report, kept, origins or {cell.id: [cell.id] for cell in cells}
        )


def _digest(path: str) -> str | None:
    if not os.path.isfile(path):
        return "folder" if os.path.isdir(path) else None
    return digests.of_file(path)

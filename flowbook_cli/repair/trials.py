"""A seeded fresh run that leaves no files behind, and how two such runs differ."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from flowbook_cli import digests
from flowbook_cli.findings import outputs, selection
from flowbook_cli.findings.masks import Masks
from flowbook_cli.findings.types import Finding, NotebookReport
from flowbook_cli.inputs.notebooks import Json, SavedCell
from flowbook_cli.jobs import fresh_run
from flowbook_cli.session import restoring
from flowbook_cli.session.session import Session, Workplace
from flowbook_cli.settings import Settings

_SEED = 0
_TEMPORARY = re.compile(r"/tmp\w{8}\b|/catboost_info")  # names and logs that vary in each run
_PICTURES = ("image/png", "image/jpeg")


@dataclass
class Trial:
    cells: list[SavedCell]
    session: Session
    report: NotebookReport
    files: dict[str, str | None]  # a digest of each that the run changed
    # For each cell, the cells of the user's notebook that it stands for.
    origins: Mapping[str, list[str]]

    @property
    def violations(self) -> list[Finding]:
        return [f for f in self.report.findings if f.category or f.rule == "read-unwritten"]

    @property
    def failed_cell(self) -> str | None:
        return next((cell for cell, run in self.session.runs.items() if run.error), None)

    def outputs_of(self, cells: list[str]) -> list[Json]:
        runs = self.session.runs
        return [output for cell in cells if cell in runs for output in runs[cell].outputs]


@dataclass
class Differences:
    cells: list[str] = field(default_factory=list)
    files: list[str] = field(default_factory=list)

    @property
    def first(self) -> list[str]:
        return [*self.cells, *self.files][:1]

    def __bool__(self) -> bool:
        return bool(self.cells or self.files)


@dataclass
class Bench:
    place: Workplace
    settings: Settings
    timeout: float | None
    allows_errors: bool
    hide: Masks
    runs: int = 0
    notes: list[str] = field(default_factory=list)

    def run(self, cells: list[SavedCell], origins: Mapping[str, list[str]] | None = None) -> Trial:
        self.runs += 1
        folder = os.path.realpath(self.place.folder)
        with restoring.trial() as restorer:
            with Session(self.place, self.timeout, restorer.journal, _SEED) as session:
                fresh_run.run_all(session, cells, may_raise=lambda cell: self.allows_errors)
            files = {entry.path: _digest(entry.path) for entry, _ in restorer.journal.changed()}
        self.notes += [note for note in restorer.notes if note not in self.notes]
        report = NotebookReport("")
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

    def differences(self, original: Trial, other: Trial) -> Differences:
        found = Differences()
        for cell, run in other.session.runs.items():
            expected = original.outputs_of(other.origins[cell])
            same_text = outputs.are_same(
                *(outputs.as_text(o, self.hide) for o in (expected, run.outputs))
            )
            if run.error or not same_text or _pictures(expected) != _pictures(run.outputs):
                found.cells.append(cell)
        paths = original.files.keys() | other.files.keys()
        found.files = sorted(
            path for path in paths if original.files.get(path) != other.files.get(path)
        )
        return found


def _pictures(shown: list[Json]) -> list[object]:
    bundles = [output.get("data", {}) for output in shown]
    return [
        data[kind] for data in bundles for kind in data if kind in _PICTURES or "plotly" in kind
    ]


def _digest(path: str) -> str | None:
    if not os.path.isfile(path):
        return "folder" if os.path.isdir(path) else None
    return digests.of_file(path)

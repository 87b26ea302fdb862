"""Runs the project's notebooks, under the settings that are to be proposed."""

import glob
import os
from dataclasses import dataclass, field
from pathlib import Path

from flowbook_cli import git, graph
from flowbook_cli.adoption.repository import Repository
from flowbook_cli.baselines.folder import Baseline
from flowbook_cli.errors import FlowBookError
from flowbook_cli.failures import BUG
from flowbook_cli.findings.types import ERROR, NotebookReport
from flowbook_cli.inputs import discovery, text
from flowbook_cli.inputs.pages import kinds
from flowbook_cli.jobs import gating
from flowbook_cli.jobs.project import Plan
from flowbook_cli.session.session import REFUSAL
from kernel_shim import system
from kernel_shim.model import wording
from kernel_shim.undo.metadata import is_within

_MOST_FILES_OF_A_PRODUCER = 3


@dataclass
class FirstRun:
    reports: list[NotebookReport] = field(default_factory=list)  # of those that ran
    broken: dict[Path, str] = field(default_factory=dict)  # with the reason
    refused: dict[Path, str] = field(default_factory=dict)  # with the statement and its side effect
    notes: list[str] = field(default_factory=list)  # on what the notebooks left behind


def run(plan: Plan, baseline: Baseline) -> FirstRun:
    found = FirstRun()
    for report in gating.run_against(plan, baseline):
        findings = (*report.accepted_findings, *report.findings)
        failures = (f for f in findings if (f.rule, f.severity) == ("cell-error", ERROR))
        found.notes += (f"{report.path}: {n}" for n in report.notes if n in plan.if_cut_short)
        if report.error and BUG in report.error:  # which says nothing against the notebook
            raise FlowBookError("\n".join(filter(None, [report.error, report.traceback])))
        if report.error:
            reason = report.error.removeprefix(report.path).lstrip(":, ").partition("\n")[0]
            (found.refused if f"`: {REFUSAL}" in reason else found.broken)[Path(report.path)] = (
                reason
            )
        elif failure := next(failures, None):
            found.broken[Path(report.path)] = f"{report.name_of(failure.cell)}: {failure.message}"
        else:
            found.reports.append(report)
    return found


def pattern_for(path: Path, repository: Repository) -> str:
    name = glob.escape(system.relative(path, repository.project))
    return name if "/" in name else f"/{name}"


def needs(repository: Repository, reports: list[NotebookReport]) -> dict[str, dict[str, str]]:
    """Return, by each reader's pattern, some of the files that other notebooks make for it."""
    uses = {number: one.files for number, one in enumerate(reports) if one.files is not None}
    edges = (edge for edge in graph.edges_between(uses) if edge.is_direct)
    project = os.path.realpath(repository.project)
    found: dict[str, dict[str, str]] = {}
    for reader, producer, path, _ in graph.Graph((), edges).edges:
        if is_within(path, project):
            files = found.setdefault(pattern_for(Path(reports[reader].path), repository), {})
            maker = system.relative(reports[producer].path, repository.project)
            if list(files.values()).count(maker) < _MOST_FILES_OF_A_PRODUCER:
                files[system.relative(path, project)] = maker
    return found


def undeclared_pages(repository: Repository, taken: list[Path]) -> list[Path]:
    """Return the pages with cells, whose header doesn't say that they are notebooks."""
    known = {path.resolve() for path in taken}
    pages = [
        path
        for path in discovery.walk(repository.project)
        if path.suffix in kinds.SUFFIXES
        and path.name[0] != "_"
        and path.resolve() not in known
        and path.resolve().with_suffix(".ipynb") not in known
        and kinds.has_cells(source := text.start_of(path), path.suffix)
        and not kinds.declares(source, path.suffix)
    ]
    return discovery.not_ignored_by_git(repository.project, pages)


def unshared_inputs(repository: Repository, reports: list[NotebookReport]) -> list[str]:
    """Return a note for each notebook that reads a file which a fresh clone would lack."""
    notes = []
    made = {path for report in reports if report.files for path in report.files.written}
    for report in reports:
        reads = {label for cell in report.cells for label in cell.reads}
        labels = reads - {label for cell in report.cells for label in cell.writes}
        paths = [Path(report.path).parent / label[5:] for label in labels if label[:5] == "file:"]
        names = sorted(
            system.relative(path, repository.root)
            for path in paths
            if path.is_file() and os.path.realpath(path) not in made
        )
        inside = [name for name in names if not name.startswith("../")]
        lacking = sorted(set(names) - set(inside) | git.ignored(repository.root, inside))
        if lacking:
            notes.append(
                f"{report.path} reads {wording.listed(lacking)}, which git doesn't keep; "
                "have the workflow fetch that first"
            )
    return notes

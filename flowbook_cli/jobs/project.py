"""Holds what the user asked for, with the configuration, and finds the notebooks that it names."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from flowbook_cli import atomic
from flowbook_cli.errors import FlowBookError
from flowbook_cli.findings.types import NotebookReport
from flowbook_cli.inputs import discovery, notebooks, saved_order
from flowbook_cli.inputs.config import Config, Configs
from flowbook_cli.inputs.histories import History
from flowbook_cli.inputs.notebooks import Document
from flowbook_cli.jobs.batch import Job
from flowbook_cli.jobs.execution import Execution
from flowbook_cli.reports.progress import Progress
from flowbook_cli.session import restoring
from flowbook_cli.session.session import ExecutionContext
from flowbook_cli.settings import Settings


@dataclass
class Plan:
    """What the user asked for. An option that is None or empty is left to the configuration."""

    paths: list[Path]
    options: dict[str, Any]
    progress: Progress = field(default_factory=Progress)
    meanwhile: Callable[[], object] = lambda: None  # while the first kernel starts
    notes: list[str] = field(default_factory=list)  # on the run as a whole
    if_cut_short: list[str] = field(default_factory=list)  # notes that the reports would carry
    changed_files: list[Path] | None = None  # if only the notebooks that they concern are meant

    def __post_init__(self) -> None:
        self.options = {k: v for k, v in self.options.items() if v is not None and v != ()}
        self.configs = Configs(self.options.get("config"))
        self.project: Config = self.configs.of(self.paths[0] if self.paths else Path.cwd())

    def option(self, name: str, default: Any = None) -> Any:
        return self.options.get(name, self.project.values.get(name, default))

    def settings_for(self, path: Path) -> Settings:
        return self.configs.of(path).settings_for(path, self.options)

    def finder(self) -> discovery.Finder:
        sifts = bool(self.options.get("only_notebooks"))
        return self.configs.finder(self.options.get("exclude", ()), sifts=sifts)

    def notebooks(self) -> list[Path]:
        found = self.finder().find(self.paths)
        if not found and not self.options.get("only_notebooks") and self.changed_files is None:
            self.notes.append("no notebooks were found")
        return found

    def pending_originals(self, jobs: Sequence[Job[Any]]) -> list[str]:
        """Notes on the originals that an earlier command left in the store."""
        folders = {Path.cwd(), *(job.folder for job in jobs)}
        found = restoring.pending_originals(folders)
        self.notes += found
        return found

    def check_outputs(self, inputs: list[Path]) -> None:
        for name in ("output", "history"):
            if name in self.options and len(inputs) > 1:
                raise FlowBookError(f"--{name} goes with one notebook, but there are {len(inputs)}")
        inputs = [*inputs, *filter(None, [self.options.get("history")])]
        for target in (
            self.options.get("output"),
            *(path for _, path in self.options.get("report", ())),
        ):
            atomic.refuse_to_overwrite(target, inputs)


@dataclass
class _FinishedJob(Job[NotebookReport]):
    """A source that was refused or skipped before any kernel was needed."""

    report: NotebookReport

    needs_kernel = False

    def shortcut(self) -> NotebookReport:
        return self.report

    def run(self, context: ExecutionContext) -> NotebookReport:
        return self.report


def replay(
    plan: Plan,
    *,
    settle: bool,
    verify: bool,
    history_of: Callable[[Document], History] = saved_order.from_counts,
) -> list[NotebookReport]:
    from flowbook_cli.jobs.replaying import ReplayJob  # `check` starts its kernel without it

    plan.check_outputs(plan.paths)
    jobs: list[Job[NotebookReport]] = []
    for path in plan.paths:
        settings = plan.settings_for(path)
        try:
            document = notebooks.read(path) if path.suffix == ".ipynb" else None
            if document is not None and not document.is_python:
                note = document.why_skipped
                jobs.append(
                    _FinishedJob(
                        path, settings, NotebookReport(str(path), skipped=True, notes=[note])
                    )
                )
            else:
                history = history_of(document) if document else None
                jobs.append(ReplayJob(path, settings, history, document, settle, verify))
        except FlowBookError as error:
            jobs.append(_FinishedJob(path, settings, NotebookReport(str(path), error=str(error))))
    with Execution(plan, jobs) as execution:
        reports = execution.run(dict(enumerate(jobs)))
    execution.add_notes(reports)
    return list(reports.values())

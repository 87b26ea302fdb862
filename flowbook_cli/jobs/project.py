"""From paths and options to reports: configuration, discovery, the baseline and restored files."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from flowbook_cli import atomic
from flowbook_cli.errors import FlowBookError
from flowbook_cli.findings.types import NotebookReport
from flowbook_cli.inputs import baselines, discovery, notebooks, saved_order
from flowbook_cli.inputs.config import Config, Configs
from flowbook_cli.inputs.histories import History
from flowbook_cli.inputs.notebooks import Document
from flowbook_cli.jobs import cache
from flowbook_cli.jobs.batch import Batch, Job, Progress
from flowbook_cli.jobs.checking import CheckJob
from flowbook_cli.jobs.replaying import ReplayJob
from flowbook_cli.session.restoring import Restorer
from flowbook_cli.session.session import Workplace
from flowbook_cli.settings import Settings

DEFAULT_BASELINE = "flowbook-baseline.json"


@dataclass
class Plan:
    """What the user asked for. An option that is None or empty is left to the configuration."""

    paths: list[Path]
    options: dict[str, Any]
    progress: Progress = field(default_factory=Progress)
    meanwhile: Callable[[], object] = lambda: None  # while the first kernel starts
    notes: list[str] = field(default_factory=list)  # on the run as a whole

    def __post_init__(self) -> None:
        self.options = {k: v for k, v in self.options.items() if v is not None and v != ()}
        self.configs = Configs(self.options.get("config"))
        self.project: Config = self.configs.of(self.paths[0] if self.paths else Path.cwd())

    def option(self, name: str, default: Any = None) -> Any:
        return self.options.get(name, self.project.values.get(name, default))

    def settings_for(self, path: Path) -> Settings:
        return self.configs.of(path).settings_for(path, self.options)

    def notebooks(self) -> list[Path]:
        excludes = self.options.get("exclude", ())

        def is_excluded(path: Path) -> bool:
            by_option = any(discovery.matches(pattern, path, Path.cwd()) for pattern in excludes)
            return by_option or self.configs.of(path).excludes(path)

        found = discovery.find(self.paths, is_excluded)
        if not found:
            self.notes.append("no notebooks were found")
        if shard := self.options.get("shard"):
            found = [path for path in found if discovery.in_shard(path, self.project.root, *shard)]
        self.check_outputs(found)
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


def check(plan: Plan) -> list[NotebookReport]:
    updates_baseline = plan.option("update_baseline")
    path = plan.option(
        "baseline", plan.project.root / DEFAULT_BASELINE if updates_baseline else None
    )
    baseline = baselines.read(path, may_be_missing=updates_baseline) if path else None
    store = None
    if plan.option("cache"):
        store = cache.Cache(
            plan.project.root / cache.FOLDER_NAME, bool(plan.option("restore_files"))
        )
    reports = _run(plan, [CheckJob(p, plan.settings_for(p), store) for p in plan.notebooks()])
    if baseline is not None:
        for report in (report for report in reports if report.error is None):
            if updates_baseline:
                baseline.accept(report)
            baseline.apply(report)
        if updates_baseline:
            baseline.write()
            plan.notes.append(f"wrote the baseline {baseline.path}")
    return reports


@dataclass
class _Known(Job[NotebookReport]):
    """A source that was refused or skipped before any kernel was needed."""

    report: NotebookReport

    def shortcut(self) -> NotebookReport:
        return self.report

    def run(self, place: Workplace) -> NotebookReport:
        return self.report


def replay(
    plan: Plan,
    *,
    settle: bool,
    verify: bool,
    history_of: Callable[[Document], History] = saved_order.from_counts,
) -> list[NotebookReport]:
    plan.check_outputs(plan.paths)
    jobs: list[Job[NotebookReport]] = []
    for path in plan.paths:
        settings = plan.settings_for(path)
        try:
            document = notebooks.read(path) if path.suffix == ".ipynb" else None
            if document is not None and not document.is_python:
                note = document.why_skipped
                jobs.append(
                    _Known(path, settings, NotebookReport(str(path), skipped=True, notes=[note]))
                )
            else:
                history = history_of(document) if document else None
                jobs.append(ReplayJob(path, settings, history, document, settle, verify))
        except FlowBookError as error:
            jobs.append(_Known(path, settings, NotebookReport(str(path), error=str(error))))
    return _run(plan, jobs)


def _run(plan: Plan, jobs: Sequence[Job[NotebookReport]]) -> list[NotebookReport]:
    scheduler = plan.option("scheduler")
    # Files go back only when every notebook has ended: one may be reading what another wrote.
    restorer = (
        Restorer(plan.project.root if scheduler else None) if plan.option("restore_files") else None
    )
    try:
        if scheduler:
            from flowbook_cli.jobs import cluster

            return cluster.run(jobs, scheduler, restorer.journal if restorer else None)
        # These undo files as they go, which would pull them from under another notebook.
        undoing = any(job.undoes_files for job in jobs)
        batch = Batch(jobs, plan.option("jobs", 1), restorer, plan.progress, one_per_folder=undoing)
        return batch.run(plan.meanwhile)
    finally:
        if restorer is not None:
            restorer.restore()
            plan.notes += restorer.notes

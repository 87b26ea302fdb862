"""From paths and options to reports: configuration, discovery and restored files."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from flowbook_cli import atomic
from flowbook_cli.errors import FlowBookError
from flowbook_cli.findings.types import NotebookReport
from flowbook_cli.inputs import discovery, notebooks, saved_order
from flowbook_cli.inputs.config import Config, Configs
from flowbook_cli.inputs.histories import History
from flowbook_cli.inputs.notebooks import Document
from flowbook_cli.jobs.batch import Batch, Job
from flowbook_cli.jobs.checking import CELLS, NOTHING, WHOLE, BaselineUse, CheckJob
from flowbook_cli.reports.progress import Progress
from flowbook_cli.reuse import cache, since
from flowbook_cli.session import restoring
from flowbook_cli.session.restoring import Restorer
from flowbook_cli.session.session import ExecutionContext
from flowbook_cli.settings import TRACE, Settings
from flowbook_cli.words import counted


@dataclass
class Plan:
    """What the user asked for. An option that is None or empty is left to the configuration."""

    paths: list[Path]
    options: dict[str, Any]
    progress: Progress = field(default_factory=Progress)
    meanwhile: Callable[[], object] = lambda: None  # while the first kernel starts
    notes: list[str] = field(default_factory=list)  # on the run as a whole
    if_cut_short: list[str] = field(default_factory=list)  # notes that the reports would carry

    def __post_init__(self) -> None:
        self.options = {k: v for k, v in self.options.items() if v is not None and v != ()}
        self.configs = Configs(self.options.get("config"))
        self.project: Config = self.configs.of(self.paths[0] if self.paths else Path.cwd())

    def option(self, name: str, default: Any = None) -> Any:
        return self.options.get(name, self.project.values.get(name, default))

    def settings_for(self, path: Path) -> Settings:
        return self.configs.of(path).settings_for(path, self.options)

    def notebooks(self) -> list[Path]:
        sifts = bool(self.options.get("only_notebooks"))
        found = self.configs.finder(self.options.get("exclude", ()), sifts=sifts).find(self.paths)
        if not found and not sifts:
            self.notes.append("no notebooks were found")
        if shard := self.options.get("shard"):
            found = [path for path in found if discovery.in_shard(path, self.project.root, *shard)]
        self.check_outputs(found)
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


def run_checks(plan: Plan, use: BaselineUse | None) -> list[NotebookReport]:
    """Check the notebooks that the plan names, or those of them that a change concerns."""
    paths, store, revision = plan.notebooks(), None, plan.option("since")
    is_incremental = plan.option("incremental") and plan.options.get("cache") is not False
    reuses = CELLS if is_incremental else WHOLE if plan.option("cache") else NOTHING
    if reuses != NOTHING or revision or plan.option("cache_dir"):
        cache_folder = Path(
            os.path.abspath(plan.option("cache_dir", plan.project.root / cache.FOLDER_NAME))
        )
        restores, whole = bool(plan.option("restore_files")), [path.absolute() for path in paths]
        store = cache.Cache(cache_folder, plan.project.root, restores, whole)
    if TRACE in plan.option("debug", ()):
        reuses = NOTHING  # only a cell that runs has a trace
    jobs = [
        CheckJob(path, plan.settings_for(path), store, reuses, use, plan.project.root)
        for path in paths
    ]
    if revision:
        changed = since.changed_files(revision, plan.project.root)
        jobs = _concerned(jobs, changed)
        if len(jobs) < len(paths):
            left = counted(len(paths) - len(jobs), "notebook")
            plan.notes.append(f"{left} not checked, for want of a change since {revision}")
    return _run(plan, jobs)


def _concerned(jobs: list[CheckJob], changed: set[str]) -> list[CheckJob]:
    # Copies, so that each looks again in its turn, when others may have written its inputs.
    waiting = {position: replace(job) for position, job in enumerate(jobs)}
    chosen = [
        waiting.pop(position) for position, job in [*waiting.items()] if _is_concerned(job, changed)
    ]
    for job in chosen:
        chosen += [
            waiting.pop(position) for position, other in [*waiting.items()] if _feeds(job, other)
        ]
    return [job for position, job in enumerate(jobs) if position not in waiting]


def _feeds(job: CheckJob, other: CheckJob) -> bool:
    try:
        if job.notebook_cache is None or other.notebook_cache is None:
            return False
        return since.is_fed_by(
            other.document, other.notebook_cache, job.document, job.notebook_cache
        )
    except (FlowBookError, OSError):
        return False


def _is_concerned(job: CheckJob, changed: set[str]) -> bool:
    try:
        return job.notebook_cache is None or since.concerns(
            changed, job.document, job.notebook_cache
        )
    except (FlowBookError, OSError):  # its turn will report that
        return True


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
    return _run(plan, jobs)


def _run(plan: Plan, jobs: Sequence[Job[NotebookReport]]) -> list[NotebookReport]:
    scheduler, reports = plan.option("scheduler"), []
    notes = [("", note) for note in plan.pending_originals(jobs)]
    # Files go back only when every notebook has ended: one may be reading what another wrote.
    restorer = None
    if plan.option("restore_files") and jobs:
        restorer = Restorer(
            plan.project.root if scheduler else _common_folder(jobs), is_shared=bool(scheduler)
        )
    scope = restorer.scope if restorer else None
    try:
        if scheduler:
            from flowbook_cli.jobs import cluster

            try:
                reports = cluster.run(jobs, scheduler, scope, plan.progress)
            except KeyboardInterrupt:
                if scope is not None:
                    scope.interrupted()
                raise
        else:
            # These undo files as they go, which would pull them from under another notebook.
            undoing = any(job.undoes_files for job in jobs)
            at_once = plan.option("jobs", 1)
            batch = Batch(
                jobs, at_once, scope, plan.progress, one_per_folder=undoing, notes=plan.if_cut_short
            )
            reports = batch.run(plan.meanwhile)
    finally:
        if restorer is not None:
            try:
                restorer.restore()
            finally:
                plan.notes += [note for _, note in restorer.notes]
            notes += restorer.notes
    for name, note in notes if reports else ():
        # A scope's name is that of the command, then the job's number.
        number = "".join(name.split("/")[2:3])
        reports[int(number or 0)].notes.append(note)
    return reports


def _common_folder(jobs: Sequence[Job[NotebookReport]]) -> Path:
    folders = [job.folder for job in jobs if job.folder.drive == jobs[0].folder.drive]
    return Path(os.path.commonpath(folders))

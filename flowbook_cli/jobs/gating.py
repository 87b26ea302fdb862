"""`check` as a whole: opens the baseline, has the notebooks checked against it, and updates it."""

import dataclasses
import os
import shlex
from collections.abc import Iterator, Sequence
from pathlib import Path

from flowbook_cli import atomic
from flowbook_cli.baselines import folder
from flowbook_cli.baselines.folder import Baseline, FileChange
from flowbook_cli.errors import FlowBookError
from flowbook_cli.findings.types import NotebookReport
from flowbook_cli.inputs.pages import kinds
from flowbook_cli.jobs.checking import CELLS, NOTHING, WHOLE, BaselineUse, CheckJob
from flowbook_cli.jobs.notebook_set import NotebookSet
from flowbook_cli.jobs.project import Plan
from flowbook_cli.jobs.scheduling import Schedule
from flowbook_cli.reuse.cache import FOLDER_NAME, Cache
from flowbook_cli.reuse.results import ResultStore
from flowbook_cli.settings import DEFAULT_CACHE_SIZE, TRACE
from flowbook_cli.words import counted
from kernel_shim import system
from kernel_shim.model import wording

DEFAULT_BASELINE = "flowbook-baseline.json"


def check(plan: Plan) -> list[NotebookReport]:
    """Return a report for each notebook, without the findings that the baseline accepts."""
    if (output := plan.option("output")) and output.suffix in kinds.SUFFIXES:
        raise FlowBookError(f"{output}: text holds no outputs; name the executed notebook `.ipynb`")
    is_updated = bool(plan.option("update_baseline"))
    path = plan.option("baseline", plan.project.root / DEFAULT_BASELINE if is_updated else None)
    if path is None:
        if plan.options.get("pin_outputs"):
            raise FlowBookError("--pin-outputs needs a baseline; make one with --update-baseline")
        return _run_checks(plan, None)
    baseline = folder.open_at(path, is_updated=is_updated)
    reports = run_against(plan, baseline)
    if is_updated:
        _write(plan, baseline, reports)
    else:
        plan.notes += _notes_on(baseline, _update_command(plan))
    return reports


def _run_checks(plan: Plan, use: BaselineUse | None) -> list[NotebookReport]:
    is_incremental = plan.option("incremental") and plan.options.get("cache") is not False
    reuses = CELLS if is_incremental else WHOLE if plan.option("cache") else NOTHING
    cache = _open_cache(plan, reuses)
    if TRACE in plan.option("debug", ()):
        reuses = NOTHING  # only a cell that runs has a trace

    def make_job(path: Path) -> CheckJob:
        return CheckJob(path, plan.settings_for(path), cache, reuses, use, plan.project.root)

    reports = Schedule(plan, NotebookSet(plan, make_job, cache)).run()
    if cache is not None and cache.results is not None:
        cache.results.prune()
    return reports


def _open_cache(plan: Plan, reuses: str) -> Cache | None:
    """Return the cache. A full run that is given its folder fills it for the next incremental one."""
    given, root = plan.option("cache_dir"), plan.project.root
    follows_a_change = plan.option("since") or plan.changed_files is not None
    if reuses == NOTHING and not given and not follows_a_change:
        return None
    folder = Path(os.path.abspath(given or root / FOLDER_NAME))
    cache = Cache(folder, root, bool(plan.option("restore_files")))
    megabytes = plan.option("cache_size", DEFAULT_CACHE_SIZE)
    if reuses == CELLS or (given and reuses == NOTHING):
        found = ResultStore.open(root, given, megabytes)
        if isinstance(found, str):
            plan.notes.append(f"the results of slow cells are not stored, since {found}")
        else:
            cache.results = found
    return cache


def _write(plan: Plan, baseline: Baseline, reports: Sequence[NotebookReport]) -> None:
    changes = baseline_changes(plan, baseline, reports)
    for change in changes:
        if change.data is None:
            atomic.remove(change.path)
        else:
            atomic.write(change.path, change.data, replacing=change.before)
    where = f"the baseline in {system.relative(baseline.folder)}"
    plan.notes.append(
        f"updated {counted(len(changes), 'file')} of {where}; commit the folder"
        if changes
        else f"{where} is up to date"
    )


def _notes_on(baseline: Baseline, update_command: str) -> Iterator[str]:
    if baseline.version_1 is not None:
        yield (
            f"{system.relative(baseline.path)} is a version 1 baseline, which lets an accepted "
            f"output change further; `{update_command}` upgrades it"
        )
    if gone := baseline.unclaimed_orphans():
        verb = "exists" if len(gone) == 1 else "exist"
        yield (
            f"the baseline has entries for {wording.listed(gone)}, which no longer {verb}; "
            f"`{update_command}` moves or drops them"
        )


def run_against(plan: Plan, baseline: Baseline) -> list[NotebookReport]:
    """Check the notebooks against the baseline, without writing to it."""
    if plan.option("scheduler"):  # whose workers have their own working directories
        baseline = dataclasses.replace(baseline, folder=baseline.folder.absolute())
    use = BaselineUse(baseline.of, baseline.is_updated, _update_command(plan))
    return _run_checks(plan, use)


def _update_command(plan: Plan) -> str:
    """Return the command that accepts what this one finds, without its paths."""
    words = ["flowbook", "check", "--update-baseline"]
    for name in ("baseline", "config", "python", "kernel"):
        if name in plan.options:
            words += [f"--{name}", str(plan.options[name])]
    return shlex.join([*words, *(["--pin-outputs"] if plan.options.get("pin_outputs") else [])])


def baseline_changes(
    plan: Plan, baseline: Baseline, reports: Sequence[NotebookReport]
) -> list[FileChange]:
    """Return the changes to files by which the baseline comes to accept these reports."""
    updated = {Path(r.path): r.new_baseline for r in reports if r.new_baseline is not None}
    return baseline.changes(updated, lambda: plan.configs.finder().find([plan.project.root]))

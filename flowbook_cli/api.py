"""
The Python API.

    from flowbook_cli.api import check, render

    (report,) = check(["analysis.ipynb"], timeout=60)
    assert report.status == "passed", render([report])
"""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from flowbook_cli import rules
from flowbook_cli.errors import FlowBookError
from flowbook_cli.findings.types import CellReport, Finding, NotebookReport
from flowbook_cli.jobs import gating, project
from flowbook_cli.jobs.project import Plan
from flowbook_cli.reports import formats
from flowbook_cli.settings import LEVELS

__all__ = ["CellReport", "Finding", "FlowBookError", "NotebookReport", "check", "render", "replay"]

StrPath = str | os.PathLike[str]


def check(
    paths: Iterable[StrPath],
    *,
    select: Sequence[str] = (),
    ignore: Sequence[str] = (),
    strict: bool | None = None,
    enforce: bool | None = None,
    timeout: float | None = None,
    python: str | None = None,
    compare_outputs: bool | None = None,
    restore_files: bool | None = None,
    jobs: int | None = None,
    fail_on: str | None = None,
    tolerance: float | None = None,
    lax: bool | None = None,
    cache: bool | None = None,
    incremental: bool | None = None,
    seed: bool | None = None,
) -> list[NotebookReport]:
    """
    Run notebooks, or folders of them, top to bottom. What is left out comes from `[tool.flowbook]`.
    A notebook that can't be checked gives a report with an `error`; bad settings raise.
    """
    rules.check_selectors([*select, *ignore], "select or ignore")
    if fail_on not in (None, *LEVELS):
        raise FlowBookError(
            f"fail_on: unknown level `{fail_on}`{rules.suggestion(str(fail_on), LEVELS)}"
        )
    options = {
        "select": tuple(select),
        "ignore": tuple(ignore),
        "strict": strict,
        "enforce": enforce,
        "timeout": timeout,
        "python": python,
        "compare_outputs": compare_outputs,
        "restore_files": restore_files,
        "jobs": jobs,
        "fail_on": fail_on,
        "tolerance": tolerance,
        "lax": lax,
        "cache": cache,
        "incremental": incremental,
        "seed": seed,
    }
    listed = [paths] if isinstance(paths, str | os.PathLike) else paths
    return gating.check(Plan([Path(path) for path in listed], options))


def replay(
    history: StrPath, *, enforce: bool | None = None, settle: bool = False, verify: bool = False
) -> NotebookReport:
    """Play a history file, or a notebook in its saved execution order."""
    plan = Plan([Path(history)], {"enforce": enforce})
    return project.replay(plan, settle=settle, verify=verify)[0]


def render(
    reports: Sequence[NotebookReport], format: str = "rich", *, verbose: bool = False
) -> str:
    """Any of the command line's formats, without colour."""
    return formats.render(format, [replace(report, verbose=verbose) for report in reports])

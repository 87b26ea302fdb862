"""The JSON report, version 1."""

import dataclasses
import json
from collections.abc import Sequence
from typing import Any

from flowbook_cli.findings.types import Finding, NotebookReport

VERSION = 1

_CELL_KEYS = (
    "id",
    "number",
    "status",
    "reads",
    "writes",
    "uncertain",
    "cell_seconds",
    "tracking_seconds",
)
_STEP_KEYS = ("operation", "cell", "made_stale", "problems", "is_settling")


def render(reports: Sequence[NotebookReport], *, durations: bool = False) -> str:
    notebooks = [_notebook(report, durations) for report in reports]
    return json.dumps({"version": VERSION, "notebooks": notebooks}, indent=1) + "\n"


def _notebook(report: NotebookReport, durations: bool) -> dict[str, Any]:
    cell_keys = _CELL_KEYS if durations else _CELL_KEYS[:-2]  # without them, reports repeat exactly
    steps = report.timeline
    return {
        "path": report.path,
        "status": report.status,
        "cells": [{key: getattr(cell, key) for key in cell_keys} for cell in report.cells],
        "findings": [_finding(report, finding) for finding in report.findings],
        "error": report.error,
        "notes": report.notes,
        "python": report.python,
        "cached": report.cached,
        "cells_run": report.cells_run,
        "cost": report.cost,
        "fail_on": report.fail_on,
        "verified": report.verified and dataclasses.asdict(report.verified),
        "baselined": report.baselined,
        "timeline": None
        if steps is None
        else [{k: getattr(s, k) for k in _STEP_KEYS} for s in steps],
        "plan": report.plan and dataclasses.asdict(report.plan),
    }


def _finding(report: NotebookReport, finding: Finding) -> dict[str, Any]:
    has_lines = report.by_id[finding.cell].file_lines
    return {
        **dataclasses.asdict(finding),
        "file_line": report.file_line(finding) if has_lines else None,
    }

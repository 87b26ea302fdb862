"""The JSON report, version 1."""

import dataclasses
import json
from collections.abc import Sequence
from typing import Any

from flowbook_cli.findings.types import NotebookReport

VERSION = 1

_CELL_KEYS = ("id", "number", "status", "reads", "writes", "cell_seconds", "tracking_seconds")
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
        "findings": [dataclasses.asdict(finding) for finding in report.findings],
        "error": report.error,
        "notes": report.notes,
        "python": report.python,
        "cached": report.cached,
        "baselined": report.baselined,
        "timeline": None
        if steps is None
        else [{k: getattr(s, k) for k in _STEP_KEYS} for s in steps],
        "plan": report.plan and dataclasses.asdict(report.plan),
    }

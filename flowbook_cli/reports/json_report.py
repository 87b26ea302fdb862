"""The JSON report, version 1."""

import json
from collections.abc import Sequence
from typing import Any

from flowbook_cli.findings.types import (
    AcceptedItem,
    CellReport,
    Finding,
    NotebookReport,
    Remedy,
    TimelineStep,
    Verified,
)
from flowbook_cli.reports.schemas import Schema, to_json

VERSION = 1

_NOTEBOOK = Schema(
    NotebookReport,
    published=(
        "path status cells findings error notes python cached cells_run loaded seconds_saved cost "
        "fail_on verified baselined accepted timeline plan"
    ).split(),
    internal="skipped strict markdown is_text unreached verbose traceback accepted_findings new_baseline files".split(),
)
_TIMED_CELL = Schema(
    CellReport,
    published="id number status reads writes uncertain cell_seconds tracking_seconds".split(),
    internal="source fed_by outputs pictures file_lines".split(),
)
# Without the times, the report of a notebook is the same in every run.
_CELL = _TIMED_CELL.without("cell_seconds", "tracking_seconds")
_FINDING = Schema(
    Finding,
    published=(
        "rule severity cell message help category line location other_cell other_line note detail "
        "evidence fixable level cause differences"
    ).split(),
    internal=["kinds", "is_near_entropy", "is_about_pin"],
)
_STEP = Schema(
    TimelineStep,
    published="operation cell made_stale problems is_settling".split(),
    internal="source after statuses".split(),
)
_VERIFIED = Schema(Verified, published="matching differing not_compared pinned".split())
_ACCEPTED = Schema(AcceptedItem, published="cell rule message".split())
_PLAN = Schema(Remedy, published="cells restart undo_files carried_out".split())


def render(reports: Sequence[NotebookReport], *, durations: bool = False) -> str:
    cell = _TIMED_CELL if durations else _CELL
    schemas = [_NOTEBOOK, cell, _FINDING, _STEP, _VERIFIED, _ACCEPTED, _PLAN]
    notebooks = [_notebook(report, schemas) for report in reports]
    return json.dumps({"version": VERSION, "notebooks": notebooks}, indent=1) + "\n"


def _notebook(report: NotebookReport, schemas: Sequence[Schema]) -> dict[str, Any]:
    notebook: dict[str, Any] = to_json(report, schemas)
    for finding, data in zip(report.findings, notebook["findings"], strict=True):
        has_lines = report.by_id[finding.cell].file_lines
        data["file_line"] = report.file_line(finding) if has_lines else None
    return notebook

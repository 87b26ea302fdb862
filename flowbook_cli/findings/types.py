"""What a check or a replay found. Every report is rendered from these."""

import hashlib
import re
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

ERROR, WARNING = "error", "warning"


@dataclass
class Finding:
    rule: str
    severity: str
    cell: str
    message: str
    help: str | None = None
    category: str | None = None
    line: int | None = None
    location: str | None = None
    other_cell: str | None = None
    other_line: int | None = None  # in the other cell; for `read-and-write`, of the read
    note: str | None = None
    detail: str | None = None  # a traceback or a diff
    evidence: str | None = None  # what a rerun showed
    fixable: bool = False


@dataclass
class CellReport:
    id: str
    number: int
    status: str
    source: str
    reads: list[str] = field(default_factory=list)
    writes: list[str] = field(default_factory=list)
    fed_by: dict[str, list[str]] = field(default_factory=dict)  # each cell, and with what
    cell_seconds: float | None = None
    tracking_seconds: float | None = None
    outputs: list[dict[str, Any]] = field(default_factory=list)
    file_lines: list[int] = field(default_factory=list)  # of its source, in the notebook's file


@dataclass
class Step:
    """One operation of a history."""

    operation: str
    cell: str | None
    source: str | None = None
    after: str | None = None
    made_stale: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    statuses: dict[str, str] = field(default_factory=dict)  # those that it changed
    is_settling: bool = False


@dataclass
class Remedy:
    """The way back to a reproducible notebook."""

    cells: list[str] = field(default_factory=list)
    restart: bool = False
    undo_files: list[str] = field(default_factory=list)
    carried_out: bool = False


@dataclass
class NotebookReport:
    path: str
    cells: list[CellReport] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    error: str | None = None  # why it could not be checked
    skipped: bool = False
    strict: bool = False
    python: str | None = None
    notes: list[str] = field(default_factory=list)
    timeline: list[Step] | None = None
    plan: Remedy | None = None
    markdown: dict[str, str] = field(default_factory=dict)  # by number
    baselined: int = 0
    cached: bool = False

    @property
    def status(self) -> str:
        if self.error is not None:
            return "error"
        if self.skipped:
            return "skipped"
        return (
            "failed" if any(self.strict or f.severity == ERROR for f in self.findings) else "passed"
        )

    @cached_property
    def by_id(self) -> dict[str, CellReport]:
        return {cell.id: cell for cell in self.cells}

    def name_of(self, cell_id: str | None) -> str:
        cell = self.by_id.get(cell_id or "")
        return f"cell {cell.number}" if cell else "a deleted cell"

    def file_line(self, finding: Finding) -> int:
        lines = self.by_id[finding.cell].file_lines or [1]
        return lines[min((finding.line or 1), len(lines)) - 1]

    def code_digest(self, finding: Finding) -> str:
        """Of the guilty line, or else the cell. Moving, renumbering and reformatting keep it."""
        lines = self.by_id[finding.cell].source.split("\n")
        guilty = lines[finding.line - 1 : finding.line] if finding.line else lines
        code = "".join(re.sub(r"(^|\s)#.*|\s+", "", line) for line in guilty).replace('"', "'")
        return hashlib.sha256(code.encode("utf-8", "replace")).hexdigest()[:16]

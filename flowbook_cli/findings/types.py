"""What a check or a replay found. Every report is rendered from these."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from flowbook_cli.findings.accepted import NotebookBaseline
from flowbook_cli.findings.file_use import FileUse
from flowbook_cli.settings import ALL, LEVELS, OUTPUTS
from kernel_shim.model import wording

ERROR, WARNING = "error", "warning"
_MOST_NAMES = 5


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
    level: str = OUTPUTS
    cause: str | None = None  # `entropy` or `clock`: the other line makes this output vary
    differences: list[str] = field(default_factory=list)  # the kinds of them, in an output
    kinds: list[str] = field(default_factory=list)  # the same, also where the cause is chance
    # Version 1 of the baseline may know it as chance: it is a figure, or stands beside a random id.
    is_near_entropy: bool = False
    is_about_pin: bool = False  # the output differs from the baseline's, not from the saved one


@dataclass
class AcceptedItem:
    """A finding or an output that the baseline accepts."""

    cell: str
    rule: str
    message: str


@dataclass
class Verified:
    """What became of the saved outputs. A cell's text counts as one, and so does each figure."""

    matching: int = 0
    differing: int = 0
    not_compared: list[dict[str, Any]] = field(default_factory=list)  # what, why, and how many
    pinned: int = 0  # those that the saved ones don't vouch for, and that match the baseline

    def count(self, what: str, why: str) -> None:
        """Count one more output that was not compared."""
        for entry in self.not_compared:
            if (entry["what"], entry["why"]) == (what, why):
                entry["count"] += 1
                return
        self.not_compared.append({"what": what, "why": why, "count": 1})

    def uncount(self, reasons: list[tuple[str, str]]) -> None:
        """Take back the count of outputs that have been compared after all, with their pins."""
        for entry in self.not_compared:
            entry["count"] -= reasons.count((entry["what"], entry["why"]))
        self.not_compared = [entry for entry in self.not_compared if entry["count"] > 0]


@dataclass
class CellReport:
    id: str
    number: int
    status: str
    source: str
    reads: list[str] = field(default_factory=list)
    writes: list[str] = field(default_factory=list)
    uncertain: list[str] = field(default_factory=list)  # what it may have changed
    fed_by: dict[str, list[str]] = field(default_factory=dict)  # each cell, and with what
    cell_seconds: float | None = None
    tracking_seconds: float | None = None
    outputs: list[dict[str, Any]] = field(default_factory=list)
    # For each figure that differs: data URLs of the saved one, the fresh one and their difference.
    pictures: list[list[str]] = field(default_factory=list)
    file_lines: list[int] = field(default_factory=list)  # of its source, in the notebook's file


@dataclass
class TimelineStep:
    """One operation of a history."""

    operation: str
    cell: str | None
    source: str | None = None
    after: str | None = None
    made_stale: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    statuses: dict[str, str] = field(default_factory=dict)  # those that it changed
    is_settling: bool = False


Step = TimelineStep  # the name under which it was released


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
    timeline: list[TimelineStep] | None = None
    plan: Remedy | None = None
    markdown: dict[str, str] = field(default_factory=dict)  # by number
    accepted_findings: list[Finding] = field(default_factory=list)  # by the baseline
    accepted: list[AcceptedItem] = field(default_factory=list)  # those, and the pinned outputs
    new_baseline: NotebookBaseline | None = None  # for `--update-baseline` to write
    baselined: int = 0
    cached: bool = False
    cells_run: int | None = None  # by a check
    loaded: list[str] = field(default_factory=list)  # the cells whose stored results were
    seconds_saved: float = 0.0  # by that
    files: FileUse | None = None  # of a check
    cost: str | None = None  # if tracking was slow. It is no note, since those repeat exactly
    is_text: bool = False  # so that a line of its file is one that people read
    unreached: int = 0  # cells below an error
    fail_on: str = ALL
    verbose: bool = False  # whether to show the findings beyond that level
    verified: Verified | None = None  # None where nothing is saved to compare with, as in a replay
    traceback: str | None = None  # of the bug behind `error`, if its log could not be written

    @property
    def status(self) -> str:
        if self.error is not None:
            return "error"
        if self.skipped:
            return "skipped"
        fails = (self.strict or f.severity == ERROR for f in self.findings if self.counts(f))
        return "failed" if any(fails) else "passed"

    def accept(self, finding: Finding, *, is_listed: bool = True) -> None:
        """Take a finding out of the report, since the baseline accepts it."""
        self.findings.remove(finding)
        self.accepted_findings.append(finding)
        self.baselined += 1
        if is_listed:
            self.accepted.append(AcceptedItem(finding.cell, finding.rule, finding.message))

    def name_changes(self, opening: str, names: list[str]) -> None:
        """Name the inputs that have changed, in each failing finding that has no evidence yet."""
        for finding in self.findings if names and self.status == "failed" else ():
            is_failing = self.counts(finding) and (self.strict or finding.severity == ERROR)
            if is_failing and finding.level == OUTPUTS and finding.evidence is None:
                more = [f"{len(names) - _MOST_NAMES} more"] if len(names) > _MOST_NAMES else []
                finding.evidence = f"{opening} {wording.joined([*names[:_MOST_NAMES], *more])}"

    def counts(self, finding: Finding) -> bool:
        """Whether it is within the level that the gate asks for."""
        return LEVELS.index(finding.level) <= LEVELS.index(self.fail_on)

    @cached_property
    def by_id(self) -> dict[str, CellReport]:
        return {cell.id: cell for cell in self.cells}

    def name_of(self, cell_id: str | None) -> str:
        cell = self.by_id.get(cell_id or "")
        return f"cell {cell.number}" if cell else "a deleted cell"

    def file_line(self, finding: Finding) -> int:
        lines = self.by_id[finding.cell].file_lines or [1]
        return lines[min((finding.line or 1), len(lines)) - 1]

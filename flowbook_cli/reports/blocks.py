"""Groups findings so that each cause is reported once."""

import re
from dataclasses import dataclass

from flowbook_cli.findings.types import ERROR, Finding, NotebookReport
from flowbook_cli.settings import LEVELS
from kernel_shim.model import wording

# The first of these that a block has gives it its headline.
_PRECEDENCE = (
    "cell-error",
    "invalid-mutation",
    "read-and-write",
    "read-from-below",
    "write-below-read",
    "read-unwritten",
)


@dataclass
class FindingBlock:
    findings: list[Finding]

    @property
    def lead(self) -> Finding:
        return min(self.findings, key=_gravity)

    @property
    def rules(self) -> list[str]:
        return list(dict.fromkeys([self.lead.rule, *(finding.rule for finding in self.findings)]))

    @property
    def cells(self) -> list[str]:
        return list(dict.fromkeys(finding.cell for finding in self.findings))

    @property
    def headline(self) -> str:
        lead = self.lead
        if lead.cause and len(self.cells) > 1:
            return re.sub(
                r"this \w+ varies",
                f"the outputs of {len(self.cells)} cells vary",
                lead.message,
                count=1,
            )
        alike = [f for f in self.findings if f.rule == lead.rule and f.location and not f.cause]
        others = [
            label
            for label in dict.fromkeys(str(f.location) for f in alike)
            if label != lead.location
        ]
        return f"{lead.message} (also {wording.listed(others)})" if others else lead.message


def _gravity(finding: Finding) -> tuple[int, bool, int]:
    rank = _PRECEDENCE.index(finding.rule) if finding.rule in _PRECEDENCE else len(_PRECEDENCE)
    return LEVELS.index(finding.level), finding.severity != ERROR, rank


def of(report: NotebookReport, *, everything: bool = False) -> list[FindingBlock]:
    """Gravest first. Those beyond the gate's level are left out, unless the report is verbose."""
    blocks: list[FindingBlock] = []
    index: dict[object, FindingBlock] = {}
    for finding in sorted(report.findings, key=lambda finding: not report.counts(finding)):
        keys = _keys(finding)
        block = next((index[key] for key in keys if key in index), None)
        is_shown = everything or report.verbose or report.counts(finding)
        if block is None and is_shown:
            blocks.append(block := FindingBlock([]))
        if block is not None and is_shown:
            block.findings.append(finding)
            index.update({key: block for key in keys if key not in index})
    return sorted(
        blocks, key=lambda block: (*_gravity(block.lead)[:2], block.lead.rule != "cell-error")
    )


def _keys(finding: Finding) -> list[object]:
    """Findings that share a key have one cause, or are about one variable."""
    if finding.cause:
        return [(finding.cause, finding.other_cell, finding.other_line)]
    if finding.rule == "cell-error":
        return []
    if finding.rule in _PRECEDENCE:
        keys: list[object] = [wording.root_name(finding.location)] if finding.location else []
        keys += [(finding.cell, finding.line)] if finding.line else []
        if finding.rule == "invalid-mutation":  # one change shows in every name of the object
            keys.append((finding.cell, finding.rule, finding.other_cell))
        return keys
    if finding.detail:
        return []
    if finding.rule == "stale":
        return [("stale", finding.severity, finding.other_cell or finding.message)]
    return [(finding.rule, finding.message)]


def of_each_cell(report: NotebookReport, *, everything: bool = False) -> list[FindingBlock]:
    """For formats in which an entry points at one place."""
    return [
        FindingBlock([finding for finding in block.findings if finding.cell == cell])
        for block in of(report, everything=everything)
        for cell in block.cells
    ]

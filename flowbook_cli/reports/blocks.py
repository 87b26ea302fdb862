"""Groups findings so that each cause is told once."""

from dataclasses import dataclass

from flowbook_cli.findings.types import Finding, NotebookReport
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
class Block:
    findings: list[Finding]

    @property
    def lead(self) -> Finding:
        return min(
            self.findings, key=lambda f: _PRECEDENCE.index(f.rule) if f.rule in _PRECEDENCE else 9
        )

    @property
    def rules(self) -> list[str]:
        return list(dict.fromkeys([self.lead.rule, *(finding.rule for finding in self.findings)]))

    @property
    def cells(self) -> list[str]:
        return list(dict.fromkeys(finding.cell for finding in self.findings))

    @property
    def headline(self) -> str:
        lead = self.lead
        alike = [f for f in self.findings if f.rule == lead.rule and f.location]
        others = [
            label
            for label in dict.fromkeys(str(f.location) for f in alike)
            if label != lead.location
        ]
        return f"{lead.message} (also {wording.listed(others)})" if others else lead.message


def of(report: NotebookReport) -> list[Block]:
    blocks: list[Block] = []
    index: dict[object, Block] = {}
    told: set[object] = set()
    for finding in report.findings:
        keys = _keys(finding)
        # Sixteen cells that each reuse `fig` below one reader have one cause.
        if finding.category == "variable-reuse" and (finding.cell, finding.location) not in told:
            keys.append((finding.rule, finding.location, finding.other_cell))
        told.add((finding.cell, finding.location))
        block = next((index[key] for key in keys if key in index), None)
        if block is None:
            blocks.append(block := Block([]))
        block.findings.append(finding)
        index.update(dict.fromkeys(keys, block))
    return blocks


def _keys(finding: Finding) -> list[object]:
    """Findings that share a key have one cause."""
    if finding.rule in _PRECEDENCE:
        keys: list[object] = [(finding.cell, finding.line)] if finding.line else []
        if finding.rule == "invalid-mutation":  # one change shows in every name of the object
            keys.append((finding.cell, finding.rule, finding.other_cell))
        return (
            [*keys, (finding.cell, wording.root_name(finding.location))]
            if finding.location
            else keys
        )
    if finding.detail:
        return []
    if finding.rule == "stale":
        return [("stale", finding.severity, finding.other_cell or finding.message)]
    return [(finding.rule, finding.message)]


def of_each_cell(report: NotebookReport) -> list[Block]:
    """For formats in which an entry points at one place."""
    split = [
        Block([f for f in b.findings if f.cell == cell]) for b in of(report) for cell in b.cells
    ]
    return sorted(split, key=lambda block: report.by_id[block.lead.cell].number)

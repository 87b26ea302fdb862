"""The sentences that several formats share."""

from collections import Counter
from collections.abc import Sequence

from flowbook_cli.findings.types import ERROR, Finding, NotebookReport
from flowbook_cli.reports import blocks
from flowbook_cli.words import counted


def totals(reports: Sequence[NotebookReport]) -> str:
    statuses = Counter(report.status for report in reports)
    causes = Counter(block.lead.severity for report in reports for block in blocks.of(report))
    names = {
        "passed": "passed",
        "failed": "failed",
        "error": "could not be checked",
        "skipped": "skipped",
    }
    parts = [f"{statuses[status]} {name}" for status, name in names.items() if statuses[status]]
    sentence = f"{counted(len(reports), 'notebook')}: {', '.join(parts) or 'nothing to check'}"
    extras = [
        counted(causes[severity], severity) for severity in (ERROR, "warning") if causes[severity]
    ]
    if baselined := sum(report.baselined for report in reports):
        extras.append(f"{counted(baselined, 'finding')} in the baseline")
    if cached := sum(report.cached for report in reports):
        extras.append(f"{cached} from the cache")
    return f"{sentence} ({', '.join(extras)})" if extras else sentence


def cell_list(report: NotebookReport, cells: Sequence[str]) -> str:
    numbers = [
        str(report.by_id[c].number) if c in report.by_id else f"{c} (deleted)" for c in cells
    ]
    return f"{'cell' if len(numbers) == 1 else 'cells'} {', '.join(numbers)}"


def plan(report: NotebookReport) -> str | None:
    remedy = report.plan
    if remedy is None:
        return None
    if not remedy.cells:
        return "nothing to rerun"
    restart, undo, rerun = (
        ("restarted", "undid", "reran") if remedy.carried_out else ("restart", "undo", "rerun")
    )
    steps = [f"{restart} the kernel"] if remedy.restart else []
    steps += [f"{undo} the changes to {', '.join(remedy.undo_files)}"] if remedy.undo_files else []
    return ", then ".join([*steps, f"{rerun} {cell_list(report, remedy.cells)}"])


def position(report: NotebookReport, finding: Finding) -> str:
    return report.name_of(finding.cell) + (f", line {finding.line}" if finding.line else "")


def file_position(report: NotebookReport, finding: Finding) -> str:
    return f"{report.path}:{report.file_line(finding)}" if report.is_text else report.path


def full_text(block: blocks.FindingBlock) -> str:
    lead = block.lead
    extras = [
        lead.detail,
        lead.evidence,
        lead.help and f"help: {lead.help}",
        f"level: {lead.level}",
    ]
    return "\n".join([block.headline, *filter(None, extras)])

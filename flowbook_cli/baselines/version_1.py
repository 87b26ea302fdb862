"""Decides what the entries of a version 1 baseline accept, which is a kind of difference."""

from flowbook_cli.findings import code_digests
from flowbook_cli.findings.accepted import OldEntry
from flowbook_cli.findings.types import Finding, NotebookReport
from flowbook_cli.outputs.comparing import CHANCE, NUMBERS, WORDS


def accepts(entry: OldEntry, finding: Finding, source: str) -> bool:
    if (finding.location or "").startswith("table:") and not entry.statement:
        # The first releases blamed the connection or its file, on some line of the cell.
        rules = ("invalid-mutation", "read-and-write", finding.rule)
        return entry.rule in rules and _is_in_cell(entry, source)
    if entry.location != (finding.location or ""):
        return False
    if entry.rule == "stale" and finding.cause:  # it was reported before its cause could be
        return _is_in_cell(entry, source)
    if not entry.statement:
        known = code_digests.of_line_as_it_may_have_been(source, finding.line)
        return entry.rule == finding.rule and entry.code in known
    if (entry.rule, entry.statement) != (
        finding.rule,
        code_digests.of_statement_in_version_1(source, finding.line),
    ):
        return False
    # Which differences are put down to chance has changed, so either description will do.
    is_chance = CHANCE in entry.differences and (finding.cause or finding.is_near_entropy)
    return bool(is_chance) or all(_covers(entry, kind) for kind in finding.kinds)


def _is_in_cell(entry: OldEntry, source: str) -> bool:
    lines = range(1, source.count("\n") + 2)
    return any(entry.code == code_digests.of_line(source, line) for line in lines)


def _covers(entry: OldEntry, difference: str) -> bool:
    """Tell whether the entry accepts this kind of difference. Where words may differ, so may numbers."""
    kind, space, where = difference.partition(" ")
    kinds = (kind, WORDS) if kind == NUMBERS else (kind,)
    return any({wider, wider + space + where} & set(entry.differences) for wider in kinds)


def source_of_variation(report: NotebookReport, finding: Finding) -> str:
    """Return the key under which an entry accepts all that varies through this finding's cause."""
    cell = report.by_id[finding.other_cell or finding.cell]
    return code_digests.of_statement_in_version_1(cell.source, finding.other_line)

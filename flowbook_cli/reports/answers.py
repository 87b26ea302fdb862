"""The two questions that a check answers for each notebook, and what it left out."""

from collections import Counter

from flowbook_cli.findings.types import ERROR, NotebookReport, Verified
from flowbook_cli.reports import blocks
from flowbook_cli.settings import ALL, HAZARDS, OUTPUTS
from flowbook_cli.words import counted

_BY_BASELINE = "apart from what the baseline accepts"


def of(report: NotebookReport) -> list[str]:
    if report.error or report.skipped:
        return []
    found = blocks.of(report, everything=True)
    counts = Counter((block.lead.level, block.lead.severity) for block in found)
    lines = [_on_outputs(report), _on_reruns(report, counts)]
    if folded := 0 if report.verbose else sum(not report.counts(block.lead) for block in found):
        lines.append(
            f"{counted(folded, 'finding')} beyond `--fail-on {report.fail_on}`; "
            f"`--verbose` shows {'it' if folded == 1 else 'them'}"
        )
    for item in report.accepted if report.verbose else ():
        lines.append(f"accepted in {report.name_of(item.cell)}: [{item.rule}] {item.message}")
    return [*lines, *filter(None, [report.cost])]


def _on_outputs(report: NotebookReport) -> str:
    severities = {finding.severity for finding in report.findings if finding.level == OUTPUTS}
    verified = report.verified
    if ERROR in severities:
        answer = "no"
    elif severities or report.unreached:
        answer = "not for certain"
    elif verified is None:
        answer = "yes"
    elif not (verified.matching or verified.differing or verified.pinned):
        answer = "it runs, but nothing was compared"
    elif verified.differing or verified.pinned:
        answer = _BY_BASELINE if report.baselined or verified.pinned else "not for certain"
    else:
        answer = "as far as they were compared" if verified.not_compared else "yes"
    tally = _tally(verified) if verified else ""
    return f"outputs follow from the code: {answer}" + (f" ({tally})" if tally else "")


def _tally(verified: Verified) -> str:
    parts = []
    if verified.matching or verified.differing:
        parts.append(
            f"{counted(verified.matching, 'output')} match{'es' * (verified.matching == 1)}"
        )
    if verified.differing:
        parts.append(f"{verified.differing} differ{'s' * (verified.differing == 1)}")
    if verified.pinned:
        parts.append(f"{verified.pinned} as pinned")
    for entry in verified.not_compared:
        why = f" [{entry['why']}]" if entry["why"] else ""
        parts.append(f"{counted(entry['count'], entry['what'])} not compared{why}")
    return ", ".join(parts)


def _on_reruns(report: NotebookReport, counts: Counter[tuple[str, str]]) -> str:
    hazards, mild = counts[HAZARDS, ERROR], counts[ALL, ERROR]
    possible_mutations = counts[HAZARDS, "warning"]
    parts = [counted(hazards, "hazard")] if hazards else []
    parts += [f"{mild} where a rerun can change only what a cell shows"] if mild else []
    parts += [counted(possible_mutations, "warning")] if possible_mutations else []
    parts += [f"{counted(report.unreached, 'cell')} not run"] if report.unreached else []
    answer = "no" if hazards else "mostly" if mild else "not for certain" if parts else "yes"
    if answer == "yes" and any(finding.level != OUTPUTS for finding in report.accepted_findings):
        answer = _BY_BASELINE
    if uncertain := [f"`{what}` in cell {c.number}" for c in report.cells for what in c.uncertain]:
        shown = uncertain if report.verbose else [*uncertain[:2], *["…"] * (len(uncertain) > 2)]
        parts.append(f"{counted(len(uncertain), 'uncertain change')}: {', '.join(shown)}")
        answer = "as far as can be seen" if answer == "yes" else answer
    return f"cells are safe to rerun: {answer}" + (f" ({', '.join(parts)})" if parts else "")

"""`--select`, `--ignore` and `# flowbook: ignore[...]`."""

import re

from flowbook_cli import rules
from flowbook_cli.findings.types import Finding, NotebookReport
from flowbook_cli.settings import Settings

_COMMENT = re.compile(r"#\s*flowbook:\s*ignore(?:\[([^\]]*)\]|(?![\w\[-]))")


def _comments(source: str) -> list[tuple[int | None, set[str] | None]]:
    """The line that each applies to (None: the cell), and its names (None: all)."""
    found = []
    for number, line in enumerate(source.split("\n"), 1):
        match = _COMMENT.search(line)
        code = line[: match.start()] if match else ""
        if match and not (code.count('"') % 2 or code.count("'") % 2):
            names = None if match[1] is None else {name.strip() for name in match[1].split(",")}
            found.append((number if code.strip() else None, names))
    return found


def ignores_errors(source: str, settings: Settings) -> bool:
    """Then the cells below run all the same, rather than pass unchecked."""
    named = any(names and "cell-error" in names for _, names in _comments(source))
    return named or "cell-error" in settings.ignore


def is_wanted(finding: Finding, source: str, settings: Settings) -> bool:
    names = {finding.rule, finding.category}
    if finding.rule == "cell-error":  # it leaves cells unchecked, so only its own name hides it
        return not ignores_errors(source, settings)
    if names & set(settings.ignore) or (settings.select and not names & set(settings.select)):
        return False
    return not any(
        (line is None or finding.line in (line, None)) and (ignored is None or names & ignored)
        for line, ignored in _comments(source)
    )


def apply(report: NotebookReport, settings: Settings) -> None:
    cells = report.by_id
    wanted = [f for f in report.findings if is_wanted(f, cells[f.cell].source, settings)]
    report.findings = sorted(wanted, key=lambda finding: cells[finding.cell].number)
    for cell in report.cells:
        for _, names in _comments(cell.source):
            for name in sorted((names or set()) - rules.BY_NAME.keys()):
                hint = rules.suggestion(name, rules.BY_NAME)
                report.notes.append(f"cell {cell.number} ignores `{name}`, which is no rule{hint}")

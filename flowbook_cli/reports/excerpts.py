"""The lines of source under a block's headline, with the guilty spans underlined."""

from collections.abc import Iterator
from typing import NamedTuple

from rich.cells import cell_len
from rich.text import Text

from flowbook_cli.findings import spans
from flowbook_cli.findings.types import Finding, NotebookReport
from flowbook_cli.reports.blocks import Block
from flowbook_cli.reports.text import one_line

# What to write under the finding's own line, and under the other one.
_CAPTIONS = {
    "read-and-write": ("written here", "read here"),
    "write-below-read": ("written here", "read here"),
    "read-from-below": ("read here", "written here"),
    "read-unwritten": ("read here", ""),
    "invalid-mutation": ("changed here", "made here"),
    "stale": ("read here", "written here"),
}
_MOST_LINES = 3  # of the guilty, and of the others


class _Mark(NamedTuple):
    cell: str
    line: int
    label: str | None
    caption: str
    is_guilty: bool


def _marks(finding: Finding) -> Iterator[_Mark]:
    own, other = _CAPTIONS.get(finding.rule, ("", ""))
    if finding.cause and finding.other_cell and finding.other_line:
        yield _Mark(finding.other_cell, finding.other_line, None, "it starts here", True)
        return
    if finding.line:
        yield _Mark(finding.cell, finding.line, finding.location, own, True)
    elif finding.rule != "cell-error":
        yield _Mark(finding.cell, 0, None, "", True)
    if finding.other_line:
        yield _Mark(
            finding.other_cell or finding.cell, finding.other_line, finding.location, other, False
        )


def render(block: Block, report: NotebookReport, width: int, colour: str) -> Iterator[Text]:
    by_line: dict[tuple[int, int], dict[bool, _Mark]] = {}
    for finding in (block.lead, *block.findings):
        for mark in (mark for mark in _marks(finding) if mark.cell in report.by_id):
            place = report.by_id[mark.cell].number, mark.line
            shown = sum(mark.is_guilty in marks for marks in by_line.values())
            if place in by_line or shown < _MOST_LINES:
                by_line.setdefault(place, {}).setdefault(mark.is_guilty, mark)
    gutter = max((len(f" cell {number}") for number, _ in by_line), default=0)
    digits = max((len(str(line)) for _, line in by_line), default=1)
    for (number, line), marks in sorted(by_line.items()):
        lines = report.by_id[next(iter(marks.values())).cell].source.split("\n")
        line = min(line, len(lines))
        if not line:
            line = next(
                (n for n, text in enumerate(lines, 1) if text.strip()[:1] not in ("", "#")), 1
            )
        code = one_line(lines[line - 1].expandtabs(4).strip())
        found = {
            g: spans.find(code, m.label, second=not g and len(marks) > 1) for g, m in marks.items()
        }
        room = max(width - gutter - digits - 5, 20)
        code, shift = _window(code, min(start for start, _ in found.values()), room)
        yield Text.assemble((f"{f' cell {number}':<{gutter}} | {line:>{digits}}  ", "blue"), code)
        for is_guilty, mark in sorted(marks.items()):
            start, end = (min(max(at - shift, 0), len(code)) for at in found[is_guilty])
            if mark.line and end > start:
                underline = ("^" if is_guilty else "-") * cell_len(code[start:end])
                indent = cell_len(code[:start])
                fits = indent + len(underline) + len(mark.caption) < room
                note = f"{' ' * indent}{underline} {mark.caption if fits else ''}".rstrip()
                yield Text.assemble(
                    (f"{'':<{gutter}} | {'':<{digits}}  ", "blue"),
                    (note, colour if is_guilty else "blue"),
                )


def _window(code: str, focus: int, room: int) -> tuple[str, int]:
    """As much of a long line as fits, around the place that matters."""
    if len(code) <= room:
        return code, 0
    shift = focus - 10 if focus > room // 2 else 0
    shown = "…" + code[shift + 1 :] if shift else code
    return (shown if len(shown) <= room else shown[: room - 1] + "…"), shift

"""The lines of source under a block's headline, with the offending spans underlined."""

from collections.abc import Iterator
from typing import NamedTuple

from rich.cells import cell_len
from rich.text import Text

from flowbook_cli.findings import spans
from flowbook_cli.findings.types import Finding, NotebookReport
from flowbook_cli.reports.blocks import FindingBlock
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
_MOST_LINES = 3  # of the primary spans, and of the others


class _Annotation(NamedTuple):
    cell: str
    line: int
    label: str | None
    caption: str
    is_primary: bool


def _annotations(finding: Finding) -> Iterator[_Annotation]:
    own, other = _CAPTIONS.get(finding.rule, ("", ""))
    if finding.cause and finding.other_cell and finding.other_line:
        yield _Annotation(finding.other_cell, finding.other_line, None, "it starts here", True)
        return
    if finding.line:
        yield _Annotation(finding.cell, finding.line, finding.location, own, True)
    elif finding.rule != "cell-error":
        yield _Annotation(finding.cell, 0, None, "", True)
    if finding.other_line:
        yield _Annotation(
            finding.other_cell or finding.cell, finding.other_line, finding.location, other, False
        )


def render(block: FindingBlock, report: NotebookReport, width: int, colour: str) -> Iterator[Text]:
    by_line: dict[tuple[int, int], dict[bool, _Annotation]] = {}
    for finding in (block.lead, *block.findings):
        for annotation in (
            annotation for annotation in _annotations(finding) if annotation.cell in report.by_id
        ):
            position = report.by_id[annotation.cell].number, annotation.line
            shown = sum(annotation.is_primary in annotations for annotations in by_line.values())
            if position in by_line or shown < _MOST_LINES:
                by_line.setdefault(position, {}).setdefault(annotation.is_primary, annotation)
    gutter = max((len(f" cell {number}") for number, _ in by_line), default=0)
    digits = max((len(str(line)) for _, line in by_line), default=1)
    for (number, line), annotations in sorted(by_line.items()):
        lines = report.by_id[next(iter(annotations.values())).cell].source.split("\n")
        line = min(line, len(lines))
        if not line:
            line = next(
                (n for n, text in enumerate(lines, 1) if text.strip()[:1] not in ("", "#")), 1
            )
        code = one_line(lines[line - 1].expandtabs(4).strip())
        found = {
            g: spans.find(code, m.label, second=not g and len(annotations) > 1)
            for g, m in annotations.items()
        }
        room = max(width - gutter - digits - 5, 20)
        code, shift = _window(code, min(start for start, _ in found.values()), room)
        yield Text.assemble((f"{f' cell {number}':<{gutter}} | {line:>{digits}}  ", "blue"), code)
        for is_primary, annotation in sorted(annotations.items()):
            start, end = (min(max(at - shift, 0), len(code)) for at in found[is_primary])
            if annotation.line and end > start:
                underline = ("^" if is_primary else "-") * cell_len(code[start:end])
                indent = cell_len(code[:start])
                fits = indent + len(underline) + len(annotation.caption) < room
                note = f"{' ' * indent}{underline} {annotation.caption if fits else ''}".rstrip()
                yield Text.assemble(
                    (f"{'':<{gutter}} | {'':<{digits}}  ", "blue"),
                    (note, colour if is_primary else "blue"),
                )


def _window(code: str, focus: int, room: int) -> tuple[str, int]:
    """As much of a long line as fits, around the place that matters."""
    if len(code) <= room:
        return code, 0
    shift = focus - 10 if focus > room // 2 else 0
    shown = "…" + code[shift + 1 :] if shift else code
    return (shown if len(shown) <= room else shown[: room - 1] + "…"), shift

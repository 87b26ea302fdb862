"""Finds the cells that the pins were made for, after cells were edited, added and moved."""

import difflib
from collections.abc import Sequence

from flowbook_cli.findings import code_digests
from flowbook_cli.findings.accepted import NotebookBaseline, PinnedOutput
from flowbook_cli.inputs.notebooks import SavedCell

NO_CODE = "-"

_DIGEST_LENGTH = 8
_LONGEST_EXCERPT = 72
_LEAST_LIKENESS = 0.6


def digests_of(cells: Sequence[SavedCell]) -> list[str]:
    return [
        code_digests.of_statement(cell.source, None)[:_DIGEST_LENGTH]
        if cell.kind == "code" and cell.source.strip()
        else NO_CODE
        for cell in cells
    ]


def own_id(cell: SavedCell) -> str:
    """Return the cell's id, unless it only tells its position, as those from nbstripout do."""
    return "" if cell.id.isdigit() or cell.id == f"cell-{cell.number}" else cell.id


def excerpt(source: str, line: int | None = None) -> str:
    """Return that line, or else the last one with code, which most often makes the output."""
    lines = source.split("\n")[line - 1 : line] if line else source.split("\n")
    code = [one.strip() for one in lines if one.strip() and not one.strip().startswith("#")]
    return "".join(code[-1:])[:_LONGEST_EXCERPT]


def pins_by_cell(baseline: NotebookBaseline, cells: Sequence[SavedCell]) -> dict[str, PinnedOutput]:
    """Return the pins by the ids that their cells have now."""
    if not baseline.pins:
        return {}
    pins = {pin.number - 1: pin for pin in baseline.pins}
    now = digests_of(cells)
    old = [position for position, digest in enumerate(baseline.cells) if digest != NO_CODE]
    new = [position for position, digest in enumerate(now) if digest != NO_CODE]
    matcher = difflib.SequenceMatcher(
        None, [baseline.cells[n] for n in old], [now[n] for n in new], autojunk=False
    )
    blocks = [(tag, old[a:b], new[c:d]) for tag, a, b, c, d in matcher.get_opcodes()]
    matched: dict[int, int] = {}  # old positions, by the new

    def match(was: int, candidates: list[int]) -> None:
        free = [position for position in candidates if position not in matched]
        if free and was not in matched.values():
            matched[free[0]] = was

    for tag, before, after in blocks:
        matched.update(zip(after, before, strict=True) if tag == "equal" else ())
    for was in old:  # moved
        match(was, [position for position in new if now[position] == baseline.cells[was]])
    for was, pin in pins.items():  # edited
        match(was, [n for n in new if pin.cell_id and own_id(cells[n]) == pin.cell_id])
    for _, before, after in blocks:  # edited, in a notebook with no ids
        left = [was for was in before if was not in matched.values()]
        free = [position for position in after if position not in matched]
        for was in left:
            if len(left) == len(free):
                match(was, free)
            elif was in pins:
                match(was, _by_likeness(pins[was].excerpt, free, cells))
    return {cells[position].id: pins[was] for position, was in matched.items() if was in pins}


def _by_likeness(text: str, positions: list[int], cells: Sequence[SavedCell]) -> list[int]:
    """Return the positions of the cells that have a line like this one, the most alike first."""
    likeness = {
        position: max(
            difflib.SequenceMatcher(None, text, line.strip()[:_LONGEST_EXCERPT]).ratio()
            for line in cells[position].source.split("\n")
        )
        for position in positions
    }
    alike = [position for position in positions if likeness[position] >= _LEAST_LIKENESS]
    return sorted(alike, key=likeness.__getitem__, reverse=True)

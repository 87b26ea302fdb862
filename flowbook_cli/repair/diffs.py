"""Repairs as a diff of cells."""

import difflib
from collections.abc import Collection, Iterator, Mapping

from flowbook_cli.inputs.notebooks import SavedCell


def between(
    path: str,
    before: list[SavedCell],
    after: list[SavedCell],
    parts: Mapping[str, list[str]],
    only: Collection[str] | None = None,
) -> str:
    """`parts` gives the earlier cells that each later one holds."""
    later, lines, shown = {cell.id: cell for cell in after}, list[str](), set[str]()
    for position, cell in enumerate(before):
        if cell.id in shown:
            continue
        own = list(_neighbours(before[position:], parts.get(cell.id, [cell.id])))
        shown.update(part.id for part in own)
        if only is not None and not any(part.id in only for part in own):
            continue
        old, now = cell.source.split("\n"), later.get(cell.id)
        for part in own[1:]:
            old += [f"# (cell {part.number})", *part.source.split("\n")]
        new = now.source.split("\n") if now else []
        if now and now.tags != cell.tags:
            old, new = [*_tags(cell), *old], [*_tags(now), *new]
        name = f"{path}:cell {cell.number}"
        lines += difflib.unified_diff(
            old, new, name, name if now else f"{name} (removed)", lineterm="", n=2
        )
    return "".join(f"{line}\n" for line in lines)


def _neighbours(cells: list[SavedCell], parts: list[str]) -> Iterator[SavedCell]:
    """The first, and those below it that are joined to it."""
    yield cells[0]
    filled = (cell for cell in cells[1:] if cell.source.strip())
    for cell, part in zip(filled, parts[1:], strict=False):
        if cell.id != part:
            return
        yield cell


def _tags(cell: SavedCell) -> list[str]:
    return [f"# tags: {', '.join(cell.tags)}"] if cell.tags else []

"""Turns what the notebook looks like now into the operations that lead there."""

import difflib
from collections.abc import Iterator
from typing import Any

from kernel_shim.model.cells import Cells
from kernel_shim.model.operations import Delete, Edit, Insert, Move

Shown = list[dict[str, Any]]  # the code cells in order, each with an id, a source and tags


class Mirror:
    def __init__(self) -> None:
        self._aliases: dict[str, str] = {}

    def own_id(self, shown_id: str) -> str:
        return self._aliases.get(shown_id, shown_id)

    def operations(
        self, cells: Cells, shown: Shown, active: str | None
    ) -> Iterator[Insert | Edit | Move | Delete]:
        """
        Yield the operations that turn `cells` into `shown`. Apply each before taking the next.

        `active` is the cell that the user has selected.
        """
        self._recognise_renamed(cells, shown)
        wanted = [self.own_id(cell["id"]) for cell in shown]
        present = set(wanted)
        yield from [Delete(cell.id) for cell in cells if cell.id not in present]
        staying = _unmoved([cell.id for cell in cells], wanted, self.own_id(active or ""))
        for cell_id, above, cell in zip(wanted, [None, *wanted], shown, strict=False):
            source, tags = str(cell["source"]), tuple(map(str, cell.get("tags") or ()))
            if cell_id not in cells:
                yield Insert(cell_id, above, source, tags)
                continue
            if cell_id not in staying:
                yield Move(cell_id, above)
            known = cells[cell_id]
            if (known.source, known.tags) != (source, tags):
                yield Edit(cell_id, source, None if tags == known.tags else tags)

    def _recognise_renamed(self, cells: Cells, shown: Shown) -> None:
        """
        Match cells by their source if none of their ids is known.

        A notebook older than format 4.5 gets new cell ids each time the page loads.
        """
        if any(self.own_id(cell["id"]) in cells for cell in shown):
            return
        unclaimed = list(cells)
        for cell in shown:
            twin = next((known for known in unclaimed if known.source == cell["source"]), None)
            if twin is not None:
                unclaimed.remove(twin)
                self._aliases[cell["id"]] = twin.id


def _unmoved(old: list[str], wanted: list[str], active: str) -> set[str]:
    known = set(old)
    new = [cell for cell in wanted if cell in known]
    if old == new:
        return known
    # When two neighbours swap, either could be the one that moved. It is the selected one.
    if [cell for cell in old if cell != active] == [cell for cell in new if cell != active]:
        return known - {active}
    matches = difflib.SequenceMatcher(None, old, new, autojunk=False).get_matching_blocks()
    return {cell for start, _, size in matches for cell in old[start : start + size]}

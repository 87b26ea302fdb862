"""What differs between two runs of one notebook, and which repairs' faults that could hide."""

from pathlib import Path

from flowbook_cli.repair import proof, repairs
from flowbook_cli.repair.proof import RunDifference
from flowbook_cli.repair.repairs import Repair
from flowbook_cli.repair.script import Script
from kernel_shim.model.locations import file_of, variable

_MOST_TO_NAME = 5
_PARTING = (
    repairs.COPY,
    repairs.REMAKE,
    repairs.NON_MUTATING,
    repairs.NEW_COLUMN,
)  # a value from its aliases


class Noise:
    def __init__(self, script: Script, differences: list[RunDifference]) -> None:
        self._script, self._differences = script, differences
        self._all = set(differences)
        self._names = {one.subject for one in differences if one.kind == proof.VALUE}
        self.cells = [one.cell for one in differences if one.kind == proof.OUTPUT]

    def explains(self, difference: RunDifference, parts: list[str]) -> bool:
        if difference.kind == proof.OUTPUT:
            return not set(parts).isdisjoint(self.cells)
        return difference.kind != proof.ERROR and difference in self._all

    def hides(self, repair: Repair) -> str | None:
        """Equal values vouch for a varying output, and equal outputs for a varying value of its own."""
        script, effects = self._script, self._script.effects(repair.cell)
        if self._names.intersection(repair.names):
            reached = self._reached_by(repair.names)
            if blind := [cell for cell in (*self.cells, *self._writers()) if cell in reached]:
                return script.trial.report.name_of(blind[0])
        changed = script.trial.session.runs[repair.cell].reply.variable_digests
        for name in sorted(self._names.intersection(changed)) if repair.kind in _PARTING else ():
            is_copied_whole = name in repair.names and repair.how == repairs.DEEP
            if not is_copied_whole and variable(name) not in effects.writes:
                return f"`{name}`"
        return None

    def _reached_by(self, names: tuple[str, ...]) -> set[str]:
        found, locations = set[str](), set(map(variable, names))
        for cell in self._script.trial.report.cells:
            effects = self._script.effects(cell.id)
            if locations & {*effects.reads, *effects.changes} or found & cell.fed_by.keys():
                found.add(cell.id)
        return found

    def _writers(self) -> list[str]:
        names = {Path(one.subject).name for one in self._differences if one.kind == proof.FILE}
        return [
            cell.id
            for cell in self._script.model
            if any(Path(file_of(at) or "").name in names for at in cell.effects.changes)
        ]

    def __str__(self) -> str:
        files = (Path(one.subject).name for one in self._differences if one.kind == proof.FILE)
        values = (f"`{name}`" for name in sorted(self._names))
        found = [*map(self._script.trial.report.name_of, self.cells), *files, *values]
        rest = f" and {len(found) - _MOST_TO_NAME} more" * (len(found) > _MOST_TO_NAME)
        return ", ".join(found[:_MOST_TO_NAME]) + rest

"""A notebook with some repairs carried out, and how it answers to the one before."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field

from flowbook_cli.inputs.notebooks import SavedCell
from flowbook_cli.repair.cell_code import Span
from flowbook_cli.repair.repairs import Repair
from flowbook_cli.repair.script import Moment
from flowbook_cli.repair.versions import Timeline, VariableVersion

Edits = defaultdict[str, list[tuple[Span, str]]]  # by cell

_MOST_LOCAL_CELLS = 5
_MOST_LOCAL_LINES = 24


@dataclass
class RepairChanges:
    """The edits that one repair made, and their cost."""

    action: str = ""
    renamed: list[VariableVersion] = field(default_factory=list)
    lines: set[tuple[str, int]] = field(default_factory=set)  # that it edits, by cell
    other_lines: Counter[str] = field(default_factory=Counter)  # how many it adds or takes out
    penalty: float = 0  # for how it reads, in lines
    sweeping_reason: str | None = None  # that makes it sweeping, however small it is
    objection: str | None = None

    @property
    def cells(self) -> set[str]:
        return {cell for cell, _ in self.lines} | self.other_lines.keys()

    @property
    def size(self) -> int:
        return len(self.lines) + self.other_lines.total()

    @property
    def sweep(self) -> str | None:
        """Why it is more than a local repair."""
        if self.sweeping_reason:
            return self.sweeping_reason
        if any(version.is_numbered for version in self.renamed):
            return "a numbered name"
        if len(self.cells) > _MOST_LOCAL_CELLS:
            return f"{len(self.cells)} cells"
        return f"{self.size} lines" if self.size > _MOST_LOCAL_LINES else None

    def summary(self, position: int) -> str:
        """
        Describe the repair, whose cell is at `position`.

        The text is empty if another repair does all that this one needs.
        """
        names = [
            f"renamed {'the earlier ' * (version.start[0] < position)}`{version.variable}` to `{version.name}`"
            for version in self.renamed
        ]
        return "; ".join(filter(None, [self.action, *names]))


@dataclass
class Draft:
    cells: list[SavedCell] = field(default_factory=list)
    parts: dict[str, list[str]] = field(default_factory=dict)  # the earlier cells that each holds
    notes: dict[Repair, RepairChanges] = field(default_factory=dict)
    timelines: dict[str, Timeline] = field(default_factory=dict)
    columns: dict[tuple[str, str], list[VariableVersion]] = field(default_factory=dict)
    # After each of these cells, the variables that a moved statement has set early, or not yet.
    unsettled: defaultdict[str, set[str]] = field(default_factory=lambda: defaultdict(set))

    @property
    def cost(self) -> float:
        lines = {line for note in self.notes.values() for line in note.lines}
        return len(lines) + sum(
            note.other_lines.total() + note.penalty for note in self.notes.values()
        )

    def name_after(self, name: str, position: int) -> str:
        """Return what a variable is called once the cell at that position has run."""
        return self.timelines[name].at((position + 1, -1)).name if name in self.timelines else name

    def names_of(self, name: str) -> set[str]:
        versions = self.timelines[name].versions if name in self.timelines else ()
        return {name, *(version.name for version in versions)}

    def column_at(self, frame: str, label: str, moment: Moment) -> VariableVersion | None:
        begun = [one for one in self.columns.get((frame, label), ()) if one.start <= moment]
        return begun[-1] if begun else None

    def host_of(self, cell_id: str) -> str | None:
        """Return the cell of the draft that now holds the code of an original cell."""
        return next((host for host, parts in self.parts.items() if cell_id in parts), None)

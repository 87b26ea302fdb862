"""A notebook with some repairs carried out, and how it answers to the one before."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field

from flowbook_cli.inputs.notebooks import SavedCell
from flowbook_cli.repair.cell_code import Span
from flowbook_cli.repair.repairs import Repair
from flowbook_cli.repair.script import Moment
from flowbook_cli.repair.versions import Timeline, Version

Edits = defaultdict[str, list[tuple[Span, str]]]  # by cell

_MOST_LOCAL_CELLS = 5
_MOST_LOCAL_LINES = 24


@dataclass
class Note:
    """What one repair came to."""

    deed: str = ""
    renamed: list[Version] = field(default_factory=list)
    lines: set[tuple[str, int]] = field(default_factory=set)  # that it edits, by cell
    other_lines: Counter[str] = field(default_factory=Counter)  # how many it adds or takes out
    penalty: float = 0  # for how it reads, in lines
    blemish: str | None = None  # that makes it sweeping, however small it is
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
        if self.blemish:
            return self.blemish
        if any(version.is_numbered for version in self.renamed):
            return "a numbered name"
        if len(self.cells) > _MOST_LOCAL_CELLS:
            return f"{len(self.cells)} cells"
        return f"{self.size} lines" if self.size > _MOST_LOCAL_LINES else None

    def summary(self, place: int) -> str:
        """Empty if another repair does all that this one needs. `place` is that of its cell."""
        names = [
            f"renamed {'the earlier ' * (version.start[0] < place)}`{version.variable}` to `{version.name}`"
            for version in self.renamed
        ]
        return "; ".join(filter(None, [self.deed, *names]))


@dataclass
class Draft:
    cells: list[SavedCell] = field(default_factory=list)
    parts: dict[str, list[str]] = field(default_factory=dict)  # the earlier cells that each holds
    notes: dict[Repair, Note] = field(default_factory=dict)
    timelines: dict[str, Timeline] = field(default_factory=dict)
    columns: dict[tuple[str, str], list[Version]] = field(default_factory=dict)
    # After each of these cells, the variables that a moved statement has set early, or not yet.
    unsettled: defaultdict[str, set[str]] = field(default_factory=lambda: defaultdict(set))

    @property
    def cost(self) -> float:
        lines = {line for note in self.notes.values() for line in note.lines}
        return len(lines) + sum(
            note.other_lines.total() + note.penalty for note in self.notes.values()
        )

    def name_after(self, name: str, place: int) -> str:
        """What a variable is called once the cell at that place has run."""
        return self.timelines[name].at((place + 1, -1)).name if name in self.timelines else name

    def names_of(self, name: str) -> set[str]:
        versions = self.timelines[name].versions if name in self.timelines else ()
        return {name, *(version.name for version in versions)}

    def column_at(self, frame: str, label: str, moment: Moment) -> Version | None:
        begun = [one for one in self.columns.get((frame, label), ()) if one.start <= moment]
        return begun[-1] if begun else None

    def holder(self, cell_id: str) -> str | None:
        return next((host for host, parts in self.parts.items() if cell_id in parts), None)

"""Defines the record of what one run of a cell did."""

from collections.abc import Set
from dataclasses import dataclass, field
from typing import NamedTuple

from kernel_shim.model.locations import VARIABLE, Location, spell

Lines = dict[Location, int]  # the first line of the cell that made the access; 0 if unknown


class Caveat(NamedTuple):
    """A warning: `hidden-state` or `untracked`."""

    rule: str
    reason: str  # a key of `wording.CAVEATS`
    subject: str
    line: int = 0
    detail: str = ""
    other: str | None = None


class SettingChange(NamedTuple):
    """Digests of a setting's value around a run."""

    before: str
    after: str


class PossibleMutation(NamedTuple):
    """A change that is not certain."""

    line: int
    is_seen: bool  # something differs; else the state can't be seen at all
    is_command: bool  # the code reads as if it were run for its effect


@dataclass
class Effects:
    """What one run of a cell read, wrote and changed."""

    reads: Lines = field(default_factory=dict)
    writes: Lines = field(default_factory=dict)
    mutations: Lines = field(default_factory=dict)
    possible_mutations: dict[Location, PossibleMutation] = field(default_factory=dict)
    # Digests of the data that libraries gave it, by name; under "" of the text that it showed.
    results: dict[str, str] = field(default_factory=dict)
    # One for its other results, which may differ though all is the same. None if there is no telling.
    other_results: str | None = None
    # Reads that need no writer: builtins, absent names and columns. Nor does any of a file.
    optional: set[Location] = field(default_factory=set)
    # What the cell may have read. These make it stale, but are never a violation.
    possible_reads: set[Location] = field(default_factory=set)
    # The identity of each imported object, and the names that already held theirs.
    imports: dict[Location, int] = field(default_factory=dict)
    reimports: set[Location] = field(default_factory=set)
    # For each variable written, a token that is equal for the same object or an equal constant.
    bound: dict[Location, str] = field(default_factory=dict)
    removed: set[Location] = field(default_factory=set)  # written by being deleted
    closed: set[Location] = field(default_factory=set)  # mutated by being closed
    settings_used: Lines = field(default_factory=dict)
    settings_changed: dict[Location, SettingChange] = field(default_factory=dict)
    column_orders: dict[str, list[str]] = field(default_factory=dict)
    frame_names: dict[str, str] = field(default_factory=dict)
    caveats: list[Caveat] = field(default_factory=list)
    failed: bool = False
    # What a rollback could not undo.
    not_restored: set[Location] = field(default_factory=set)

    @property
    def changes(self) -> Set[Location]:
        """
        Return the write set for staleness, in which mutations count. It may be a view of `writes`.
        """
        return (self.writes | self.mutations if self.mutations else self.writes).keys()

    @property
    def variables(self) -> Lines:
        """
        Return the variables that were written or read, with the line of the read if there is one.
        """
        accesses = (self.writes, self.reads)
        return {at: line for lines in accesses for at, line in lines.items() if at[0] == VARIABLE}

    @property
    def inputs(self) -> set[Location]:
        """Return the read set for staleness."""
        return self.reads.keys() | self.possible_reads | self.settings_used.keys()

    def spell(self, location: Location) -> str:
        return spell(location, self.frame_names)

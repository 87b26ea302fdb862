"""What a baseline accepts of one notebook."""

from dataclasses import dataclass, field
from typing import NamedTuple

# Why an output is pinned.
DIFFERS = "it differs from the saved output"
VARIES = "it varies by chance"
NOT_COMPARABLE = "it can't be compared with the saved output"
NOT_SAVED = "no output is saved"
FOR_UPGRADES = "it matches the saved output, which may not be comparable later"
REASONS = (DIFFERS, VARIES, NOT_COMPARABLE, NOT_SAVED, FOR_UPGRADES)

# When a difference is accepted with no pinned output.
UNSEEDED = "seeding is off"
UNCOMMITTED = "git strips this output"


class BaselineEntry(NamedTuple):
    """An accepted finding, identified by its rule, its location and a digest of its statement."""

    rule: str
    location: str
    statement: str
    excerpt: str = ""  # of that statement, for readers
    only_if: str = ""  # UNSEEDED or UNCOMMITTED
    cells: int = 1  # in how many it is accepted


class OldEntry(NamedTuple):
    """An entry of version 1, which accepts a kind of difference rather than one result."""

    rule: str
    location: str
    code: str  # a digest of the line
    # The first releases wrote none of these.
    statement: str = ""
    differences: tuple[str, ...] = ()
    varies_through: str = ""  # the statement that makes the output vary
    cells: int = 1


@dataclass
class PinnedText:
    """A text as it is or, if it is long, its first lines and a summary of bounded size."""

    lines: list[str]
    is_unordered: bool = False  # its lines come in another order in each run
    length: int = 0  # in lines
    parts: list[str] = field(default_factory=list)  # for each: a digest, and a sum of its floats
    varying: list[str] = field(default_factory=list)  # the shapes of the lines with wildcards


@dataclass
class PinnedFigure:
    """The fields are those of `FigureData`."""

    content: PinnedText
    style: PinnedText
    defaults: str = ""
    renderer: str = ""


@dataclass
class PinnedOutput:
    """The one fresh result of a cell that is accepted."""

    number: int  # of the cell, when it was pinned
    cell_id: str  # empty if the notebook has none
    excerpt: str
    reason: str
    saved: str = ""  # a digest of the saved output that it stands in for
    text: PinnedText | None = None  # None if only its figures are pinned
    html: PinnedText | None = None
    figures: list[PinnedFigure] = field(default_factory=list)


@dataclass
class NotebookBaseline:
    # A digest of each cell's code, or "-", by which moved cells and renamed notebooks are found.
    cells: list[str] = field(default_factory=list)
    entries: list[BaselineEntry] = field(default_factory=list)
    pins: list[PinnedOutput] = field(default_factory=list)
    pins_every_output: bool = False  # it is a stripped notebook, and `--pin-outputs` was given
    seed: int | None = None  # under which the outputs were pinned; it stays through a rename
    old_entries: list[OldEntry] = field(default_factory=list)

    @property
    def is_empty(self) -> bool:
        return not (self.entries or self.pins or self.old_entries)

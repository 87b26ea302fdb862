"""Describes what makes a cell's outputs differ from run to run, whatever the order of the cells."""

from dataclasses import dataclass, field
from typing import NamedTuple

ENTROPY, CLOCK = "entropy", "clock"
LIBRARY = "library"  # which may print the time of day, though we saw it read no clock
ORDER = "order"  # of a set, with no sign that a result depends on it

# The subjects that both sides know. The others are the names of generators.
NEW_GENERATOR = "a new generator"
UUID, SECRETS, SYSTEM_BYTES = "uuid", "secrets", "os.urandom"
STRING_HASH, SET_ORDER = "hash()", "a set"


class NondeterminismSource(NamedTuple):
    """A line that takes entropy, or reads the clock."""

    kind: str
    subject: str
    cell: str
    line: int


@dataclass
class Nondeterminism:
    # The sources that reach the cell, oldest first, and those that reach each figure that it shows.
    sources: list[NondeterminismSource] = field(default_factory=list)
    figures: list[list[NondeterminismSource]] = field(default_factory=list)
    lines: dict[str, list[str]] = field(default_factory=dict)  # what reaches each, by its `ascii`
    readings: dict[str, list[float]] = field(default_factory=dict)  # by the user's code, by clock
    has_unseen_readings: bool = False  # as by `datetime.now()`, which can't be wrapped
    library_readings: list[list[float]] = field(default_factory=list)  # for each function
    identifiers: list[str] = field(default_factory=list)  # random ids in the outputs, as shown
    temporary_paths: dict[str, NondeterminismSource] = field(default_factory=dict)  # likewise
    stdout_length: int = 0
    environment_reports: list[list[int]] = field(default_factory=list)  # spans of stdout
    native_text: str = ""  # the part of stdout that came from child processes and native code
    began: float = 0.0
    ended: float = 0.0

"""The two kinds of record in a journal: a step is a change, and a watch is a chance of changes."""

import os
import time
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

from kernel_shim.undo import processes
from kernel_shim.undo.commits import Ledger
from kernel_shim.undo.metadata import Metadata, is_within, lineage
from kernel_shim.undo.processes import Activity, Counters

Json = dict[str, Any]
Unit = dict[str, Metadata]  # by suffix: "" for the path itself, and those of a database's logs

# Who made a change. The notebook: undo it. Probably the notebook: undo it, keep it and say so.
# It may well be somebody else: leave it, keep the earlier version and say so.
OWN, DOUBTFUL, UNPROVEN = "own", "doubtful", "unproven"

# How the code names a path, weakest first: it spells it; it hands it to what may be a write; a
# shell command that changes its operands names it; it is known to be about to be written.
MENTIONED, SUSPECTED, NAMED, WRITTEN = range(1, 5)

# Why a change is left in place although the notebook may have made it.
AFTER_THE_CUTOFF = "that happened after the command was stopped"
ANOTHER_WRITER = "that may be another program's doing"

CELL_SCOPE = "/cell-"  # starts the part of a scope that stands for one run of a cell


@dataclass
class Step:
    """One change to one path, or a move."""

    scope: str
    path: str
    before: Unit = field(default_factory=dict)
    copies: dict[str, str] = field(default_factory=dict)  # by suffix, names in the journal's folder
    is_linked: bool = False  # the copy is the removed file itself
    source: str | None = None  # of a move to `path`
    replaces: int = -1  # the step for what a move went over
    is_database: bool = False
    after: Unit | None = None  # None while the notebook may still be writing
    sealed: float = field(default_factory=time.time)
    grade: str = OWN
    objection: str = ""  # why it must not be undone
    may_expire: bool = False  # what the store keeps for it is known to be replaceable
    statements: list[str] = field(default_factory=list)  # those that had a part in it
    committed: str = ""  # see `databases.committed`
    ledger: Ledger | None = None  # of SQLite's commits
    touched: float = 0.0  # when the notebook was last observed at it
    processes: list[int] = field(default_factory=list)  # that were at it since it was last sealed
    is_held: bool = False  # open for writing since then
    is_done: bool = False
    number: int = -1
    began: float = field(default_factory=time.time)

    @classmethod
    def from_json(cls, data: Json) -> "Step":
        step = cls(**data)
        step.before = metadata_from_json(step.before)
        step.after = step.after and metadata_from_json(step.after)
        step.ledger = Ledger.from_json(data["ledger"]) if step.ledger else None
        return step

    @property
    def ends(self) -> list[str]:
        """Return its path, and for a move its source as well."""
        return [self.path] if self.source is None else [self.path, self.source]

    def statements_with(self, statement: str) -> list[str]:
        is_new = statement and statement not in self.statements
        return [*self.statements, statement] if is_new else self.statements


@dataclass(eq=False)
class Watch:
    """What a running statement may change without being observed, and the evidence for that."""

    scope: str
    statement: str = ""
    project: str = ""  # the root of the notebook's project
    claims: dict[str, int] = field(default_factory=dict)  # each path, with all under it
    claimed: dict[str, float] = field(default_factory=dict)  # when each path was claimed
    stems: list[str] = field(default_factory=list)  # of claimed files; see `stem_of`
    siblings: list[str] = field(default_factory=list)  # the files that had those stems at first
    root: str | None = None  # the same, once any path in the project may change
    words: list[str] = field(default_factory=list)  # from which native code may build a file name
    programs_began: float = 0.0  # when its first child process started
    runs_other_programs: bool = False  # that are not Python, and so don't report their writes
    silent_children: int = 0  # Python processes that were started and have not reported yet
    stages_files: bool = False  # it runs a git command that changes the index on purpose
    has_writing_sql: bool = False
    has_backup: bool = False  # of one SQLite database into another
    read: list[str] = field(default_factory=list)  # the paths that were read since it began
    counters: Counters | None = None  # of other processes when it began, if they can be seen
    began: float = field(default_factory=time.time)
    ended: float | None = None
    activity: Activity | None = None  # of other processes, between its beginning and its end

    def include(self, more: "Watch") -> None:
        for path, claim in more.claims.items():
            self.claims[path] = max(claim, self.claims.get(path, 0))
        self.claimed.update(more.claimed)
        self.stems += more.stems
        self.siblings += more.siblings
        self.root = self.root or more.root
        self.words = sorted({*self.words, *more.words}) if more.words else self.words
        self.programs_began = self.programs_began or more.programs_began
        self.runs_other_programs |= more.runs_other_programs
        self.silent_children += more.silent_children
        self.stages_files |= more.stages_files
        self.has_writing_sql |= more.has_writing_sql
        self.has_backup |= more.has_backup
        self.counters = more.counters if self.counters is None else self.counters

    @property
    def has_silent_programs(self) -> bool:
        return self.runs_other_programs or self.silent_children > 0

    def claim_on(self, path: str) -> int:
        """Return the strongest claim on the path or on a folder above it, or 0."""
        return max(self.claims.get(above, 0) for above in lineage(path))

    def has_stem_of(self, path: str) -> bool:
        return bool(self.stems) and path != stem_of(path) in self.stems

    def covers(self, path: str) -> bool:
        if self.root and is_within(path, self.root):
            return True
        return self.claim_on(path) > 0 or self.has_stem_of(path)

    def activity_of_others(
        self, family: Collection[int], ignored: Collection[int] = ()
    ) -> Activity | None:
        """Return what the processes outside the family did meanwhile, if that can be seen."""
        if self.ended is not None or self.counters is None:
            return self.activity
        places = {self.project, *map(os.path.dirname, self.claims)}
        return processes.activity_since(self.counters, family, places, ignored)


def stem_of(path: str) -> str:
    """Return the path without its suffixes, which is what the files of one data set share."""
    folder, name = os.path.split(path)
    return os.path.join(folder, name[:1] + name[1:].partition(".")[0])


def metadata_from_json(data: dict[str, Any]) -> dict[str, Metadata]:
    return {key: Metadata(*meta) for key, meta in data.items()}


def is_in_scope(scope: str, outer: str) -> bool:
    """
    Tell whether the scope lies in the outer one.

    Scopes nest like folders: a command, a notebook, a kernel, one run of a cell.
    """
    return (scope + "/").startswith(outer + "/") or not outer

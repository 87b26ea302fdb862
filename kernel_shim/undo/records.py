"""What a journal holds."""

import time
from dataclasses import dataclass, field
from typing import Any

from kernel_shim.undo.commits import Ledger
from kernel_shim.undo.metadata import Metadata, is_within, lineage

Json = dict[str, Any]
Unit = dict[str, Metadata]  # by suffix: "" for the path itself, and those of a database's logs

# Who made a change. The notebook: undo it. Perhaps the notebook: undo it, keep it and say so.
# Nothing shows that it was the notebook: leave it, keep the earlier version and say so.
OWN, DOUBTFUL, UNPROVEN = "own", "doubtful", "unproven"

# How a path came to be watched, weakest first: the code spells it; it hands it to what may be a
# write; a shell command that changes its operands names it; it is known to be about to be written.
MENTIONED, SUSPECTED, NAMED, WRITTEN = range(1, 5)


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
    committed: str = ""  # see `databases.committed`
    ledger: Ledger | None = None  # of SQLite's commits
    touched: float = 0.0  # when the notebook was last seen at it
    process: int = 0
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


@dataclass
class Watch:
    """Paths as they were before code ran whose writes can't be heard."""

    scope: str
    before: dict[str, Metadata] = field(default_factory=dict)
    closed: list[str] = field(default_factory=list)  # folders whose contents aren't in `before`
    claims: dict[str, int] = field(default_factory=dict)  # each path, with all under it
    claimed: dict[str, float] = field(default_factory=dict)  # when, for those `WRITTEN`
    root: str | None = None
    # Under the root only new and changed files with these endings count; "" stands for all.
    endings: list[str] = field(default_factory=list)
    ignored: list[str] = field(default_factory=list)  # folders under the root
    has_writing_sql: bool = False
    has_backup: bool = False  # of one SQLite database into another
    read: list[str] = field(default_factory=list)  # since it began
    # The steps that were made or taken up again since it began, in order.
    steps: list[int] = field(default_factory=list)

    @classmethod
    def from_json(cls, data: Json) -> "Watch":
        return cls(**{**data, "before": metadata_from_json(data["before"])})

    def include(self, more: "Watch") -> None:
        self.before.update({p: m for p, m in more.before.items() if p not in self.before})
        self.claimed.update(more.claimed)
        self.closed = sorted({c for c in self.closed if c not in more.before} | set(more.closed))
        for path, claim in more.claims.items():
            self.claims[path] = max(claim, self.claims.get(path, 0))
        self.root, self.ignored = self.root or more.root, self.ignored or more.ignored
        self.endings = sorted({*self.endings, *more.endings})
        self.has_writing_sql |= more.has_writing_sql
        self.has_backup |= more.has_backup

    def covers(self, path: str) -> bool:
        if self.root and is_within(path, self.root):
            return True
        return any(above in self.claims for above in lineage(path))


def metadata_from_json(data: dict[str, Any]) -> dict[str, Metadata]:
    return {key: Metadata(*meta) for key, meta in data.items()}


def is_in_scope(scope: str, outer: str) -> bool:
    """Scopes nest like folders: a command, a notebook, a kernel, one run of a cell."""
    return (scope + "/").startswith(outer + "/") or not outer

"""
A variable's life, cut into versions wherever a repair or a fresh assignment begins one. The version
that is dearest to rename keeps the name, and so do those above it that no other cell reads.
"""

import bisect
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field

from flowbook_cli.repair import naming
from flowbook_cli.repair.cell_code import CellCode, Mention, Statement
from flowbook_cli.repair.naming import Clues, Namer
from flowbook_cli.repair.repairs import Repair
from flowbook_cli.repair.script import Moment, Script
from kernel_shim.model.locations import VARIABLE, variable

NUMBERED_COST = 6  # in changed lines
_BACKWARDS_COST = 1.5  # a name for the result reads better than one for what came before
_FORBIDDEN = 1e6

Key = tuple[str, Moment]


@dataclass
class Wishes:
    """The user's, from `--interactive`."""

    names: dict[Key, str] = field(default_factory=dict)
    kept: set[Key] = field(default_factory=set)


@dataclass(eq=False)
class Version:
    variable: str
    start: Moment
    repair: Repair | None = None
    is_fresh: bool = True
    name: str = ""
    is_numbered: bool = False
    is_shared: bool = False  # another cell reads it
    mentions: list[tuple[str, Mention]] = field(default_factory=list)
    suggestions: list[str] = field(default_factory=list)
    objection: str | None = None  # to another name

    @property
    def key(self) -> Key:
        return self.variable, self.start

    @property
    def lines(self) -> set[tuple[str, int]]:
        return {(cell, mention.line) for cell, mention in self.mentions}


class Timeline:
    def __init__(self, script: Script, name: str) -> None:
        self._script, self._name = script, name
        self._links: list[tuple[Version, Version, str]] = []  # that one function reads
        self.versions = [Version(name, (-1, 0), name=name)]
        for cell_id, code in script.code.items():
            effects, stores = script.effects(cell_id), code.storing(name)
            is_fresh = variable(name) in effects.writes and variable(name) not in effects.reads
            # Where there is nothing before it, even a branch begins a version.
            if stores and is_fresh and (code.always_sets(name) or len(self.versions) == 1):
                start = script.position[cell_id], code.start_of(name)
                self.versions.append(Version(name, start, name=name))

    def at(self, moment: Moment) -> Version:
        return self.versions[bisect.bisect(self.versions, moment, key=lambda one: one.start) - 1]

    def begin(self, repair: Repair, offset: int, *, is_fresh: bool) -> tuple[Version, Version]:
        """Returns the version until that moment, and that from it on."""
        start = self._script.position[repair.cell], offset
        self.versions = [one for one in self.versions if one.start[0] != start[0] or one.repair]
        old, new = self.at(start), Version(self._name, start, repair, is_fresh, self._name)
        self.versions.insert(self.versions.index(old) + 1, new)
        return old, new

    def settle(self, namer: Namer, wishes: Wishes) -> dict[Version, Repair]:
        """Names the versions. Returns those with a new name, each with the repair that it serves."""
        self._place_mentions()
        self._weigh(wishes)
        repaired = [place for place, version in enumerate(self.versions) if version.repair]
        keepers = range(max(repaired[0] - 1, 0), repaired[-1] + 1)
        writer = min(keepers, key=lambda place: self._cost(place, keepers[0], namer))
        renamed = dict(self._renamed(writer))
        for number, version in enumerate(self.versions[1:], 1):
            if version in renamed:
                given = wishes.names.get(version.key)
                liked = [given] if given else version.suggestions
                version.name, version.is_numbered = namer.take(self._name, liked, number)
        return renamed

    def clashes(self) -> Iterator[tuple[Repair, str]]:
        """A function has one spelling for all of its calls."""
        for one, other, function in self._links:
            places = sorted(map(self.versions.index, (one, other)))
            repairs = [v.repair for v in self.versions[places[0] + 1 : places[1] + 1] if v.repair]
            if one.name != other.name:
                told = f"`{function}` uses `{self._name}` both above and below this cell; pass it as an argument"
                owners = repairs or [v.repair for v in self.versions if v.repair]
                yield owners[0], told

    def _place_mentions(self) -> None:
        for cell_id, mention in self._script.mentions[self._name]:
            first, *others = dict.fromkeys(map(self.at, self._script.moments(cell_id, mention)))
            first.mentions.append((cell_id, mention))
            self._links += [(first, other, str(mention.function)) for other in others]
        for reader in self._script.model.readers(variable(self._name)):
            self.at((self._script.position[reader.id], -1)).is_shared = True
        for version, following in itertools.pairwise(self.versions):
            version.is_shared |= not following.is_fresh

    def _weigh(self, wishes: Wishes) -> None:
        clues, has_reader = list(map(self._clues, self.versions[1:])), False
        for place, version in enumerate(self.versions):
            if place:
                version.suggestions = naming.suggestions(self._name, clues, place - 1)
            version.objection = self._objection(version)
            # Its own violation is to stay, or to go in another way.
            if not place or version.key in wishes.kept or (has_reader and not version.repair):
                version.objection = version.objection or f"`{self._name}` keeps its name elsewhere"
            has_reader |= version.is_shared

    def _objection(self, version: Version) -> str | None:
        for cell_id in dict.fromkeys(cell for cell, _ in version.mentions):
            if text := self._script.prose.mentioning(cell_id, self._name):
                return f"the text in cell {text.number} mentions `{self._name}`"
            if "parameters" in self._script[cell_id].tags:
                return f"`{self._name}` is a parameter of the notebook"
        return None

    def _clues(self, version: Version) -> Clues:
        script, cell = self._script, self._script.cells[version.start[0]]
        code, effects = script.code[cell.id], script.effects(cell.id)
        if version.is_fresh:
            own, started = code.storing(self._name), effects.writes.keys() - effects.reads.keys()
            names = [at.owner for at in started if at.kind == VARIABLE and script.model.readers(at)]
        else:
            names = list(version.repair.names if version.repair else ())
            own = code.storing(self._name) or code.changing(set(names))
        return Clues(
            [self._text_of(code, statement) for statement in own],
            cell.source,
            script.prose.heading(cell.id),
            script.types(cell.id),
            version.is_fresh,
            company=sorted(set(names) - {self._name}),
            variables=script.variables,
        )

    def _text_of(self, code: CellCode, statement: Statement) -> str:
        """Of a branch, only the line that sets it: the condition says nothing of the value."""
        inner = (
            m for m in statement.mentions if m.name == self._name and m.is_store and m.is_in_branch
        )
        if (store := next(inner, None)) is not None:
            return code.source.split("\n")[store.line].strip()
        return code.source[statement.line_start : code.line_end(statement)]

    def _renamed(self, writer: int) -> Iterator[tuple[Version, Repair]]:
        for place, version in enumerate(self.versions):
            if place > writer and version.repair:
                yield version, version.repair
            elif place < writer and version.is_shared:
                later = (one.repair for one in self.versions[place + 1 :])
                yield version, next(filter(None, later))

    def _cost(self, writer: int, usual: int, namer: Namer) -> float:
        total = _BACKWARDS_COST * (writer != usual)
        for version, _ in self._renamed(writer):
            is_nameless = not any(map(namer.is_free, version.suggestions))
            total += len(version.lines) + NUMBERED_COST * is_nameless
            total += _FORBIDDEN * bool(version.objection)
        return total

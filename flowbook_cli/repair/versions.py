"""
A variable's life, cut into versions wherever a repair or a fresh assignment begins one. The version
that is dearest to rename keeps the name, and so do those above it that no other cell reads.
"""

import bisect
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field

from flowbook_cli.repair import naming
from flowbook_cli.repair.cell_code import CellCode, Mention, TopLevelStatement
from flowbook_cli.repair.naming import Namer, NamingHints
from flowbook_cli.repair.repairs import Repair
from flowbook_cli.repair.script import Moment, Script
from kernel_shim.model.locations import VARIABLE, variable

NUMBERED_COST = 6  # in changed lines
_BACKWARDS_COST = 1.5  # a name for the result reads better than one for what came before
_FORBIDDEN = 1e6

Key = tuple[str, Moment]


@dataclass
class NamingOverrides:
    """The names that the user chose, or chose to keep, under `--interactive`."""

    names: dict[Key, str] = field(default_factory=dict)
    kept: set[Key] = field(default_factory=set)


@dataclass(eq=False)
class VariableVersion:
    """One of the values that a variable holds in turn, with the code that mentions it."""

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
        self._links: list[
            tuple[VariableVersion, VariableVersion, str]
        ] = []  # that one function reads
        self.versions = [VariableVersion(name, (-1, 0), name=name)]
        for cell_id, code in script.code.items():
            effects, stores = script.effects(cell_id), code.storing(name)
            is_fresh = variable(name) in effects.writes and variable(name) not in effects.reads
            # Where there is nothing before it, even a branch begins a version.
            if stores and is_fresh and (code.always_sets(name) or len(self.versions) == 1):
                start = script.position[cell_id], code.start_of(name)
                self.versions.append(VariableVersion(name, start, name=name))

    def at(self, moment: Moment) -> VariableVersion:
        return self.versions[bisect.bisect(self.versions, moment, key=lambda one: one.start) - 1]

    def begin(
        self, repair: Repair, offset: int, *, is_fresh: bool
    ) -> tuple[VariableVersion, VariableVersion]:
        """Returns the version until that moment, and that from it on."""
        start = self._script.position[repair.cell], offset
        self.versions = [one for one in self.versions if one.start[0] != start[0] or one.repair]
        old, new = self.at(start), VariableVersion(self._name, start, repair, is_fresh, self._name)
        self.versions.insert(self.versions.index(old) + 1, new)
        return old, new

    def settle(self, namer: Namer, overrides: NamingOverrides) -> dict[VariableVersion, Repair]:
        """Names the versions. Returns those with a new name, each with the repair that it serves."""
        self._assign_mentions()
        self._weigh(overrides)
        repaired = [position for position, version in enumerate(self.versions) if version.repair]
        keepers = range(max(repaired[0] - 1, 0), repaired[-1] + 1)
        writer = min(keepers, key=lambda position: self._cost(position, keepers[0], namer))
        renamed = dict(self._renamed(writer))
        for number, version in enumerate(self.versions[1:], 1):
            if version in renamed:
                given = overrides.names.get(version.key)
                liked = [given] if given else version.suggestions
                version.name, version.is_numbered = namer.take(self._name, liked, number)
        return renamed

    def clashes(self) -> Iterator[tuple[Repair, str]]:
        """A function has one spelling for all of its calls."""
        for one, other, function in self._links:
            positions = sorted(map(self.versions.index, (one, other)))
            repairs = [
                v.repair for v in self.versions[positions[0] + 1 : positions[1] + 1] if v.repair
            ]
            if one.name != other.name:
                reason = f"`{function}` uses `{self._name}` both above and below this cell; pass it as an argument"
                owners = repairs or [v.repair for v in self.versions if v.repair]
                yield owners[0], reason

    def _assign_mentions(self) -> None:
        for cell_id, mention in self._script.mentions[self._name]:
            first, *others = dict.fromkeys(map(self.at, self._script.moments(cell_id, mention)))
            first.mentions.append((cell_id, mention))
            self._links += [(first, other, str(mention.function)) for other in others]
        for reader in self._script.model.readers(variable(self._name)):
            self.at((self._script.position[reader.id], -1)).is_shared = True
        for version, following in itertools.pairwise(self.versions):
            version.is_shared |= not following.is_fresh

    def _weigh(self, overrides: NamingOverrides) -> None:
        hints, has_reader = list(map(self._naming_hints, self.versions[1:])), False
        for position, version in enumerate(self.versions):
            if position:
                version.suggestions = naming.suggestions(self._name, hints, position - 1)
            version.objection = self._objection(version)
            # Its own violation is to stay, or to go in another way.
            if not position or version.key in overrides.kept or (has_reader and not version.repair):
                version.objection = version.objection or f"`{self._name}` keeps its name elsewhere"
            has_reader |= version.is_shared

    def _objection(self, version: VariableVersion) -> str | None:
        for cell_id in dict.fromkeys(cell for cell, _ in version.mentions):
            if text := self._script.prose.mentioning(cell_id, self._name):
                return f"the text in cell {text.number} mentions `{self._name}`"
            if "parameters" in self._script[cell_id].tags:
                return f"`{self._name}` is a parameter of the notebook"
        return None

    def _naming_hints(self, version: VariableVersion) -> NamingHints:
        script, cell = self._script, self._script.cells[version.start[0]]
        code, effects = script.code[cell.id], script.effects(cell.id)
        if version.is_fresh:
            own, started = code.storing(self._name), effects.writes.keys() - effects.reads.keys()
            names = [at.owner for at in started if at.kind == VARIABLE and script.model.readers(at)]
        else:
            names = list(version.repair.names if version.repair else ())
            own = code.storing(self._name) or code.changing(set(names))
        return NamingHints(
            [self._text_of(code, statement) for statement in own],
            cell.source,
            script.prose.heading(cell.id),
            script.types(cell.id),
            version.is_fresh,
            sibling_variables=sorted(set(names) - {self._name}),
            variables=script.variables,
        )

    def _text_of(self, code: CellCode, statement: TopLevelStatement) -> str:
        """Of a branch, only the line that sets it: the condition says nothing of the value."""
        inner = (
            m for m in statement.mentions if m.name == self._name and m.is_store and m.is_in_branch
        )
        if (store := next(inner, None)) is not None:
            return code.source.split("\n")[store.line].strip()
        return code.source[statement.line_start : code.line_end(statement)]

    def _renamed(self, writer: int) -> Iterator[tuple[VariableVersion, Repair]]:
        for position, version in enumerate(self.versions):
            if position > writer and version.repair:
                yield version, version.repair
            elif position < writer and version.is_shared:
                later = (one.repair for one in self.versions[position + 1 :])
                yield version, next(filter(None, later))

    def _cost(self, writer: int, usual: int, namer: Namer) -> float:
        total = _BACKWARDS_COST * (writer != usual)
        for version, _ in self._renamed(writer):
            is_nameless = not any(map(namer.is_free, version.suggestions))
            total += len(version.lines) + NUMBERED_COST * is_nameless
            total += _FORBIDDEN * bool(version.objection)
        return total

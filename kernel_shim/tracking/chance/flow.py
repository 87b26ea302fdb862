"""
Follows entropy and clock readings along reads and writes, statement by statement, to each printed
line and each figure. So nothing that is fixed is excused by a draw elsewhere in its cell.
"""

import ast
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from types import FunctionType, ModuleType

from kernel_shim.model.effects import Effects
from kernel_shim.model.locations import FILE_KINDS, FRAME_KINDS, VARIABLE, Location
from kernel_shim.model.nondeterminism import CLOCK, ENTROPY, LIBRARY, NondeterminismSource
from kernel_shim.model.wording import root_name
from kernel_shim.tracking.chance import clocks, entropy, passing
from kernel_shim.tracking.chance.clocks import Clocks
from kernel_shim.tracking.chance.passing import CHANGING, Part
from kernel_shim.tracking.code import syntax
from kernel_shim.tracking.code.statements import Statement
from kernel_shim.tracking.process.open_figures import Canvases
from kernel_shim.tracking.watcher import Scene, Watcher

Sources = dict[NondeterminismSource, None]  # in order

_TELL_NO_TIME = frozenset("builtins __main__ math".split())
_MOST_SOURCES = 8
_MOST_LINES = 5_000


@dataclass
class _Ran:
    statement: Statement | None  # None for what is shown as the cell ends
    line: int
    own: Sources
    text: str
    drew_on: list[int]  # figures, by their serial numbers
    showed: list[int | None]
    loads: set[str] = field(default_factory=set)


class Flow(Watcher):
    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        hooks = scene.hooks
        scene.recorder.signals.unseeded_draw.connect(lambda group: self.take(ENTROPY, group))
        self._variables: dict[str, dict[str, Sources]] = {}  # by name and key
        self._elsewhere: dict[Location, Sources] = {}  # columns and files
        self._figures: dict[int, Sources] = {}
        self._canvases = Canvases(scene.libraries)
        self._clocks = Clocks(hooks.recorder, lambda: self.take(CLOCK, "the clock"))
        entropy.install(hooks, scene.libraries, lambda subject: self.take(ENTROPY, subject))
        self.begin_cell()

    def begin_cell(self) -> None:
        self._ran: list[_Ran] = []
        self._own: Sources = {}
        self._chance = self._recorder.chance
        self._chance.began = time.monotonic()
        self._clocks.begin_cell()

    def take(self, kind: str, subject: str) -> None:
        if len(self._own) < _MOST_SOURCES:
            self._own[
                NondeterminismSource(kind, subject, self._context.cell.id, self._recorder.line())
            ] = None

    def after_statement(self, statement: Statement | None) -> None:
        if statement and clocks.is_read_unseen(statement):
            self._chance.has_unseen_readings = True
            self.take(CLOCK, "the clock")
        showing, line = self._recorder.shown, self._recorder.statement_line
        showed = [self._canvases.serial_of(shown) for shown in showing.pictures]
        drew_on = self._canvases.drawn_on(statement) if statement else []
        ran = _Ran(statement, line, self._own, "".join(showing.text), drew_on, showed)
        ran.loads = statement.union("loads") if statement else set()
        self._ran.append(ran)
        self._own, self._clocks.is_noted = {}, False

    def finish_cell(self) -> None:
        effects = self._recorder.effects
        self.after_statement(None)
        chance = self._chance
        chance.ended, chance.readings = time.monotonic(), self._clocks.own
        chance.library_readings = [r for r in self._clocks.libraries.values() if len(r) > 1]
        read = (*effects.reads, *effects.possible_reads)
        inherited = {at: self._elsewhere[at] for at in read if at in self._elsewhere}
        for location in effects.writes:
            self._elsewhere.pop(location, None)
        made: set[str] = set()
        reached: Sources = {}
        printed = []
        for ran, following in zip(self._ran, [*self._ran[1:], None], strict=True):
            is_last = following is None or following.statement is None
            lines = range(ran.line, 1 << 30 if is_last else max(following.line, ran.line + 1))  # type: ignore[union-attr]
            outer = dict(ran.own)
            for location, earlier in inherited.items() if ran.statement else ():
                if _is_at(ran, lines, location, effects.reads.get(location, 0), effects):
                    outer |= earlier
            sources = dict.fromkeys([*self._carried_into(ran), *outer][:_MOST_SOURCES])
            reached |= sources
            printed.append((ran, sources))
            self._draw(ran, sources)
            if ran.statement is not None:
                self._pass_on(ran.statement, sources, outer, made)
                made |= ran.statement.union("stores")
            for location in _changed_by(ran, lines, made, effects) if sources else ():
                if location.kind == VARIABLE:
                    continue
                earlier = self._elsewhere.get(location, {})
                inherited[location] = earlier | sources if earlier else sources  # one for all
                self._elsewhere[location] = inherited[location]
        silent = _TELL_NO_TIME | self._scene.libraries.where(lambda one: one.prints_no_time)
        chance.sources, chance.lines = list(reached), _lines(printed, silent)

    def _carried_into(self, ran: _Ran) -> Sources:
        found: Sources = {}
        for part in self._parts_carrying(ran.statement) if ran.statement else ():
            found |= self._variables[part.name][part.key]
        return found

    def _parts_carrying(self, statement: Statement) -> list[Part]:
        names = sorted(self._variables.keys() & statement.union("loads"))
        carrying = [Part(name, key) for name in names for key in self._variables[name]]
        if not carrying or not statement.nodes:
            return carrying
        read = passing.parts_read(statement.nodes)
        read |= {Part(name) for facts in statement.all[1:] for name in facts.loads}
        return [part for part in carrying if any(map(part.meets, read))]

    def _draw(self, ran: _Ran, sources: Sources) -> None:
        for figure in ran.drew_on if sources else ():
            self._figures[figure] = self._figures.get(figure, {}) | sources
        for shown in ran.showed:
            self._chance.figures.append(list(self._figures.get(shown or 0, {}) | sources))

    def _pass_on(
        self,
        statement: Statement,
        sources: Sources,
        outer: Sources,
        made: set[str],
    ) -> None:
        """`outer` are the sources that came by no variable."""
        stores = statement.union("stores")
        targets = _targets(statement) if sources else set()
        is_timed = any(source.kind == CLOCK for source in sources)
        timed = self._timed(statement, outer, targets) if is_timed else set()
        mutated = {at.owner for at in self._recorder.effects.mutations if at.kind == VARIABLE}
        for name in stores if statement.own.stores and not statement.own.branches else ():
            self._variables.pop(name, None)
        for name, key in sorted(targets):
            if name in stores | mutated or (name in made and self._is_changeable(name)):
                passed = {s: None for s in sources if s.kind != CLOCK or (name, key) in timed}
                if passed:
                    parts = self._variables.setdefault(name, {})
                    parts[key] = parts.get(key, {}) | passed

    def _is_changeable(self, name: str) -> bool:
        known, kind = self._scene.known.get(name), type(self._namespace.get(name))
        return bool(known and known.digest) and not issubclass(
            kind, ModuleType | FunctionType | type
        )

    def _timed(self, statement: Statement, outer: Sources, targets: set[Part]) -> set[Part]:
        """A loop that times its steps passes the time on to few of its variables."""
        nodes: list[ast.AST] = list(statement.nodes)
        own = self._context.cell.id
        if not nodes or any(s.kind == CLOCK and s.cell != own for s in outer):
            return targets
        codes = filter(None, (facts.code for facts in statement.all[1:]))
        if any(passing.keeps_time(f) for code in codes for f in syntax.definitions_in(code)):
            return targets
        first = {
            part
            for part in self._parts_carrying(statement)
            if any(source.kind == CLOCK for source in self._variables[part.name][part.key])
        }
        return passing.reached(nodes, first, passing.is_clock)


def _targets(statement: Statement) -> set[Part]:
    """What it binds, or may change in place."""
    words, found = statement.union("words"), set(map(Part, statement.union("stores")))
    called = statement.all[1:] if statement.nodes else statement.all
    if "shuffle" in words or any(
        facts.stores_items or facts.stored_attributes or any(map(CHANGING.fullmatch, facts.words))
        for facts in called
    ):
        found.update(map(Part, statement.union("loads")))
    return found.union(*(parts for _, parts in passing.steps(statement.nodes)))


def _changed_by(ran: _Ran, lines: range, made: set[str], effects: Effects) -> Iterator[Location]:
    for location, line in {**effects.writes, **effects.mutations}.items():
        is_new_frame = location.kind in FRAME_KINDS and root_name(effects.spell(location)) in made
        if not is_new_frame and _is_at(ran, lines, location, line, effects):
            yield location


def _is_at(ran: _Ran, lines: range, location: Location, line: int, effects: Effects) -> bool:
    """Whether the statement may be one that accessed it. Only the first access has a line."""
    if location.kind in FILE_KINDS:
        return line in lines or not line
    return line in lines or (root_name(effects.spell(location)) in ran.loads and line < lines.stop)


def _lines(printed: list[tuple[_Ran, Sources]], silent: frozenset[str]) -> dict[str, list[str]]:
    found: dict[str, set[str]] = {}
    start, carried = "", set[str]()  # of a line that an earlier statement began
    for ran, sources in (entry for entry in printed if entry[0].text):
        kinds = {source.kind for source in sources}
        if ran.statement is None or not ran.statement.packages <= silent:
            kinds.add(LIBRARY)
        *whole, start = (start + ran.text).split("\n")
        for line in whole:
            found.setdefault(line.rstrip(), set()).update(kinds | carried)
            carried = set()
        carried = carried | kinds if start else set()
    found.setdefault(start.rstrip(), set()).update(carried)
    if len(found) > _MOST_LINES:
        return {}
    return {ascii(line): sorted(kinds) for line, kinds in found.items() if line}

"""
Follows entropy and clock readings along reads and writes, statement by statement, to each printed
line and each figure. So nothing that is fixed is excused by a draw elsewhere in its cell.
"""

import ast
import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from kernel_shim import events
from kernel_shim.analysis.result import Analysis
from kernel_shim.model.locations import FILE_KINDS, FRAME_KINDS, VARIABLE, Location
from kernel_shim.model.nondeterminism import CLOCK, LIBRARY, STRING_HASH, NondeterminismSource
from kernel_shim.model.wording import root_name
from kernel_shim.static_analysis import data_flow, syntax
from kernel_shim.static_analysis.data_flow import Part
from kernel_shim.static_analysis.statement import Statement
from kernel_shim.trace import EventLog

Sources = dict[NondeterminismSource, None]  # an ordered set, which is never changed in place

_PRINT_NO_TIME = frozenset("builtins __main__ math".split())
_MOST_SOURCES = 8
_MOST_LINES = 5_000


class _Tainted(NamedTuple):
    """The sources that have reached each thing so far."""

    variables: Mapping[str, Mapping[str, Sources]] = {}  # by name and key
    locations: Mapping[Location, Sources] = {}  # columns, files and tables
    figures: Mapping[int, Sources] = {}  # by serial number
    generators: Mapping[str, Sources] = {}  # the global ones, through their seeds


@dataclass
class _Step:
    """A statement, or with None for one what is shown as the cell ends."""

    statement: Statement | None
    log: EventLog
    lines: range
    loads: set[str]
    own_sources: Sources


def run(analysis: Analysis) -> None:
    for tracked in analysis.trace.of(events.NondeterminismTracked):
        _Propagation(analysis, tracked).run()
        _report_noise(analysis)
    analysis.reply.figures = dict(analysis.trace.of(events.FigureRendered))


def _report_noise(analysis: Analysis) -> None:
    """Pass on which parts of the cell's outputs are no results."""
    trace = analysis.trace
    result = analysis.reply.nondeterminism
    result.identifiers = [text for one in trace.of(events.IdentifiersShown) for text in one.texts]
    for text, used in trace.of(events.TemporaryPathShown):
        result.temporary_paths[text] = _source(used, analysis)
    for written in trace.of(events.StdoutWritten):
        result.stdout_length = written.length
        result.environment_reports = list(map(list, written.environment_reports))
        result.native_text = written.native_text


def _source(used: events.NondeterminismUsed, analysis: Analysis) -> NondeterminismSource:
    cell = used.cell or analysis.context.id
    return NondeterminismSource(used.kind, used.subject, cell, used.line)


class _Propagation:
    def __init__(self, analysis: Analysis, tracked: events.NondeterminismTracked) -> None:
        self._analysis = analysis
        self._tracked = tracked
        self._effects = analysis.effects
        self._result = analysis.reply.nondeterminism
        tainted = analysis.recall(_Tainted)
        self._variables = dict(tainted.variables)
        self._locations = dict(tainted.locations)
        self._figures = dict(tainted.figures)
        self._generators = dict(tainted.generators)
        self._bound: set[str] = set()  # by the statements so far

    def run(self) -> None:
        effects, result, tracked = self._effects, self._result, self._tracked
        result.began = tracked.began
        result.ended = tracked.ended
        result.readings = dict(tracked.readings)
        result.library_readings = [one for one in tracked.library_readings if len(one) > 1]
        read = (*effects.reads, *effects.possible_reads) if self._locations else ()
        inherited = {at: self._locations[at] for at in read if at in self._locations}
        for location in self._locations.keys() & effects.writes.keys():
            del self._locations[location]
        reached = [(step, self._follow(step, inherited)) for step in self._steps()]
        result.sources = list({source: None for _, sources in reached for source in sources})
        result.lines = _printed_lines(reached, _PRINT_NO_TIME | tracked.packages_without_times)
        for source in result.sources:
            self._analysis.explain(
                "varies with", source.subject, f"it is a source of {source.kind}"
            )
        self._analysis.remember(
            _Tainted(self._variables, self._locations, self._figures, self._generators)
        )

    def _steps(self) -> Iterator[_Step]:
        analysis = self._analysis
        parts = analysis.trace.statements
        line = 0
        for part, following in zip(parts, [*parts[1:], None], strict=False):
            statement = part.statement
            line = statement.line
            end = max(following.statement.line, line + 1) if following else sys.maxsize
            own = [*self._sources_in(part), *analysis.unseeded_draws.get(part, ())]
            if data_flow.reads_clock_natively(statement):
                self._result.has_unseen_readings = True
                own.append(NondeterminismSource(CLOCK, "the clock", analysis.context.id, line))
            yield _Step(statement, part, range(line, end), statement.loads, _limited(own))
        ending = analysis.trace.latest
        yield _Step(
            None, ending, range(line, sys.maxsize), set(), _limited(self._sources_in(ending))
        )

    def _sources_in(self, log: EventLog) -> list[NondeterminismSource]:
        return [_source(used, self._analysis) for used in log.of(events.NondeterminismUsed)]

    def _follow(self, step: _Step, inherited: dict[Location, Sources]) -> Sources:
        """Pass on what reaches the step to all that it changes, and return that."""
        statement = step.statement
        direct = dict(step.own_sources)  # those that come by no variable
        carried: Sources = {}
        if statement is not None:
            for location, earlier in inherited.items():
                if self._may_access(step, location, self._effects.reads.get(location, 0)):
                    direct |= earlier
            for part in self._tainted_parts_read(statement):
                carried |= self._variables[part.name][part.key]
        direct |= self._pass_through_generators(step, carried | direct)
        sources = _limited([*carried, *direct])
        self._pass_to_figures(step, sources)
        if statement is not None:
            self._pass_to_variables(statement, sources, direct)
            self._bound |= statement.stores
        for location in self._changed_locations(step) if sources else ():
            before = self._locations.get(location)
            merged = before | sources if before else sources  # a wide frame's columns share one set
            inherited[location] = self._locations[location] = merged
        return sources

    def _pass_through_generators(self, step: _Step, sources: Sources) -> Sources:
        """Note a seed that is made from a string's hash, and return what reaches the step's draws."""
        for seeded in step.log.of(events.GeneratorSeeded):
            hashes = (source for source in sources if source.subject == STRING_HASH)
            self._generators[seeded.generator] = dict.fromkeys(hashes)
        drawn = (one.generator for one in step.log.of(events.GeneratorCompared) if one.has_advanced)
        return {source: None for name in drawn for source in self._generators.get(name, ())}

    def _tainted_parts_read(self, statement: Statement) -> list[Part]:
        names = sorted(self._variables.keys() & statement.loads) if self._variables else ()
        tainted = [Part(name, key) for name in names for key in self._variables[name]]
        if not tainted or not statement.nodes:
            return tainted
        read = data_flow.parts_read(statement.nodes)
        read |= {Part(name) for facts in statement.reachable[1:] for name in facts.loads}
        return [part for part in tainted if any(map(part.overlaps, read))]

    def _pass_to_figures(self, step: _Step, sources: Sources) -> None:
        for drawn_on, shown in step.log.of(events.FiguresNumbered):
            for figure in drawn_on if sources else ():
                self._figures[figure] = self._figures.get(figure, {}) | sources
            for serial in shown:
                self._result.figures.append(list(self._figures.get(serial or 0, {}) | sources))

    def _pass_to_variables(self, statement: Statement, sources: Sources, direct: Sources) -> None:
        stores = statement.stores
        targets = data_flow.targets_of(statement) if sources else set()
        has_clock = any(source.kind == CLOCK for source in sources)
        timed = self._timed_targets(statement, direct, targets) if has_clock else set()
        if statement.own.stores and not statement.own.branches:
            for name in stores:
                self._variables.pop(name, None)
        mutated = {at.owner for at in self._effects.mutations if at.kind == VARIABLE}
        changeable = stores | mutated | (self._bound & self._tracked.mutable_variables)
        for part in sorted(targets):
            passed = {source: None for source in sources if source.kind != CLOCK or part in timed}
            if passed and part.name in changeable:
                keys = self._variables.get(part.name, {})
                self._variables[part.name] = {**keys, part.key: keys.get(part.key, {}) | passed}

    def _timed_targets(
        self, statement: Statement, direct: Sources, targets: set[Part]
    ) -> set[Part]:
        """Return the targets that get a time. A loop that times its steps passes it on to few."""
        nodes: list[ast.AST] = list(statement.nodes)
        cell = self._analysis.context.id
        if not nodes or any(source.kind == CLOCK and source.cell != cell for source in direct):
            return targets
        codes = filter(None, (facts.code for facts in statement.reachable[1:]))
        if any(data_flow.keeps_time(f) for code in codes for f in syntax.definitions_in(code)):
            return targets
        first = {
            part
            for part in self._tainted_parts_read(statement)
            if any(source.kind == CLOCK for source in self._variables[part.name][part.key])
        }
        return data_flow.reached(nodes, first, data_flow.is_clock)

    def _changed_locations(self, step: _Step) -> Iterator[Location]:
        """Yield what the step may have changed, other than variables and the frames in them."""
        effects = self._effects
        for location, line in {**effects.writes, **effects.mutations}.items():
            is_in_variable = location.kind == VARIABLE or (
                location.kind in FRAME_KINDS and root_name(effects.spell(location)) in self._bound
            )
            if not is_in_variable and self._may_access(step, location, line):
                yield location

    def _may_access(self, step: _Step, location: Location, line: int) -> bool:
        """Tell whether the step may have accessed the location, whose first access is on this line."""
        if line in step.lines:
            return True
        if location.kind in FILE_KINDS:
            return not line
        return line < step.lines.stop and root_name(self._effects.spell(location)) in step.loads


def _limited(sources: list[NondeterminismSource]) -> Sources:
    return dict.fromkeys(list(dict.fromkeys(sources))[:_MOST_SOURCES])


def _printed_lines(
    reached: list[tuple[_Step, Sources]], print_no_time: frozenset[str]
) -> dict[str, list[str]]:
    """Return the kinds of sources that reach each printed line."""
    found: dict[str, set[str]] = {}
    unfinished = ""  # a line that an earlier statement began
    unfinished_kinds: set[str] = set()
    for step, sources in reached:
        if not (text := "".join(printed.text for printed in step.log.of(events.Printed))):
            continue
        kinds = {source.kind for source in sources}
        if step.statement is None or not step.statement.packages <= print_no_time:
            kinds.add(LIBRARY)
        *whole, unfinished = (unfinished + text).split("\n")
        for line in whole:
            found.setdefault(line.rstrip(), set()).update(kinds | unfinished_kinds)
            unfinished_kinds = set()
        unfinished_kinds = unfinished_kinds | kinds if unfinished else set()
    found.setdefault(unfinished.rstrip(), set()).update(unfinished_kinds)
    if len(found) > _MOST_LINES:
        return {}
    return {ascii(line): sorted(kinds) for line, kinds in found.items() if line}

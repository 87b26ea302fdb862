"""Decides whether the cell drew from a global random generator that it didn't seed itself."""

from typing import NamedTuple

from kernel_shim import events
from kernel_shim.analysis import settings
from kernel_shim.analysis.result import Analysis
from kernel_shim.model.locations import generator_state
from kernel_shim.model.nondeterminism import ENTROPY, NondeterminismSource
from kernel_shim.trace import StatementTrace


class _SeededGenerators(NamedTuple):
    names: frozenset[str] = frozenset()  # by any cell so far


class _DrawingImports(NamedTuple):
    pairs: frozenset[tuple[str, str]] = frozenset()  # a package, and a generator that it drew from


def run(analysis: Analysis) -> None:
    kinds = (events.GeneratorSeeded, events.GeneratorCompared, events.ImportRepeated)
    if analysis.trace.has_any(*kinds):
        _Draws(analysis).run()


class _Draws:
    """Goes through the seedings and the draws of one cell in order."""

    def __init__(self, analysis: Analysis) -> None:
        self._analysis = analysis
        self._ever_seeded = set(analysis.recall(_SeededGenerators).names)
        self._seeded: set[str] = set()  # by this cell
        self._seeded_by_library: set[str] = set()  # which may yet put the old state back

    def run(self) -> None:
        kinds = (events.GeneratorSeeded, events.GeneratorDrawn, events.GeneratorCompared)
        for part in self._analysis.trace.statements:
            for event in part.in_order(*kinds):
                if isinstance(event, events.GeneratorSeeded):
                    self._take_seeding(event)
                elif isinstance(event, events.GeneratorDrawn):
                    self._take_draw(part, event.generator, event.line)
                elif isinstance(event, events.GeneratorCompared):
                    self._take_comparison(part, event)
            self._take_repeated_imports(part)
            self._ever_seeded |= self._seeded
        self._analysis.remember(_SeededGenerators(frozenset(self._ever_seeded)))

    def _take_repeated_imports(self, part: StatementTrace) -> None:
        """Count the draws of a local module again, since it keeps the numbers of its first import."""
        repeated = {event.package for event in part.of(events.ImportRepeated)}
        for package, name in sorted(self._analysis.recall(_DrawingImports).pairs):
            if package in repeated:
                self._take_draw(part, name, part.statement.line)

    def _take_seeding(self, event: events.GeneratorSeeded) -> None:
        if not event.has_seed:
            self._ever_seeded.discard(event.generator)
        elif event.by_library:
            self._seeded_by_library.add(event.generator)
        else:
            self._seeded.add(event.generator)

    def _take_draw(self, part: StatementTrace, name: str, line: int) -> None:
        analysis = self._analysis
        if name in self._seeded or name in self._seeded_by_library:
            return
        analysis.use_setting(generator_state(name), line, "it drew before any seeding of its own")
        analysis.hidden_state("draw", name, line)
        if part.statement.only_imports:
            pairs = {(package, name) for package in part.statement.own.imported_packages}
            analysis.remember(_DrawingImports(analysis.recall(_DrawingImports).pairs | pairs))
        if name not in self._ever_seeded:
            source = NondeterminismSource(ENTROPY, name, analysis.context.id, line)
            analysis.unseeded_draws.setdefault(part, []).append(source)

    def _take_comparison(self, part: StatementTrace, event: events.GeneratorCompared) -> None:
        name = event.generator
        if not event.has_advanced:
            # A library that seeds, draws and puts the state back has seeded nothing.
            self._seeded_by_library.discard(name)
        if name not in self._seeded:
            if not event.has_advanced:
                reason = "no result depends on that draw, or a library made it as it loaded"
                self._analysis.explain("doesn't draw from", name, reason)
                return
            self._take_draw(part, name, part.statement.line)
            if name in self._seeded_by_library:
                self._seeded.add(name)
        change = events.SettingChanged(generator_state(name), event.before, event.after)
        settings.take_change(self._analysis, part, change)

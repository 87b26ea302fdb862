"""Observes the global random generators, by comparing their states after each statement."""

import functools
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from kernel_shim import events
from kernel_shim.failures import inspects
from kernel_shim.model.effects import Effects
from kernel_shim.model.locations import generator_state
from kernel_shim.probes.context import TrackingContext
from kernel_shim.probes.hooks import caller_of_wrapper
from kernel_shim.probes.library import GlobalGenerator
from kernel_shim.probes.probe import Probe
from kernel_shim.snapshots.fingerprint import token
from kernel_shim.snapshots.origins import is_library_path
from kernel_shim.static_analysis.statement import Statement

_RANDOM = GlobalGenerator(
    "random",
    "random",
    read=lambda module: module.getstate(),
    write=lambda module, state: module.setstate(state),
    seeders=("random:seed",),
)


@dataclass
class _LoadedGenerator:
    generator: GlobalGenerator
    module: Any
    state: object = None  # when the running statement began
    expected: object = None  # the same, but after the draws on which no result depends

    @inspects
    def read(self) -> object:
        return self.generator.read(self.module)

    def refresh(self) -> None:
        self.state = self.expected = self.read()


class GeneratorsProbe(Probe):
    def __init__(self, context: TrackingContext) -> None:
        super().__init__(context)
        self._generators: dict[str, _LoadedGenerator] = {}
        self._seed: int | None = None
        self._before: dict[str, object] = {}  # the states that the cell replaced
        self._is_outdated = True
        self._add_generators([_RANDOM])
        context.libraries.on_each(lambda library, module: self._add_generators(library.generators))
        context.signals.unused_draw.connect(self._expect)

    def _add_generators(self, generators: Iterable[GlobalGenerator]) -> None:
        for one in generators:
            self._context.hooks.when_imported(one.module, functools.partial(self._load, one))

    def _load(self, generator: GlobalGenerator, module: Any) -> None:
        loaded = _LoadedGenerator(generator, module)
        for seeder in generator.seeders:
            holder, name = seeder.split(":")
            observe = functools.partial(self._on_seed, loaded)
            self._context.hooks.before_call(sys.modules[holder], name, observe)
        self._apply_seed(loaded)
        self._generators[generator.name] = loaded

    def seed_all(self, seed: int) -> None:
        """Seed every generator, now or once it is imported. Only the first call has an effect."""
        if self._seed is None:
            self._seed = seed
            for loaded in self._generators.values():
                self._apply_seed(loaded)

    def _apply_seed(self, loaded: _LoadedGenerator) -> None:
        if self._seed is not None:
            holder, name = loaded.generator.seeders[0].split(":")
            getattr(sys.modules[holder], name)(self._seed)
            if loaded.generator.seed_others is not None:
                loaded.generator.seed_others(loaded.module, self._seed)
        loaded.refresh()

    def code_ran_outside_cells(self) -> None:
        self._is_outdated = True

    def begin_cell(self) -> None:
        self._before = {}
        if self._is_outdated:
            self._is_outdated = False
            for loaded in self._generators.values():
                loaded.refresh()

    def _on_seed(
        self, loaded: _LoadedGenerator, arguments: tuple[Any, ...], keywords: dict[str, Any]
    ) -> None:
        name = loaded.generator.name
        if loaded.read() != loaded.expected:
            self._recorder.add_once(events.GeneratorDrawn(name, self._recorder.line()))
        has_seed = any(value is not None for value in (*arguments, *keywords.values()))
        by_library = is_library_path(caller_of_wrapper().f_code.co_filename)
        self._recorder.add_once(events.GeneratorSeeded(name, has_seed, by_library))

    def _expect(self, name: str, state: object) -> None:
        loaded = self._generators[name]
        if loaded.read() == loaded.expected:
            loaded.expected = state

    def after_statement(self, statement: Statement) -> None:
        seeded = {one.generator for one in self._recorder.trace.latest.of(events.GeneratorSeeded)}
        for name, loaded in list(self._generators.items()):
            before, expected = loaded.state, loaded.expected
            loaded.refresh()
            if name in seeded or loaded.state != before:
                self._before.setdefault(name, before)
                tokens = self._token(before), self._token(loaded.state)
                has_advanced = loaded.state != expected
                self._recorder.add(events.GeneratorCompared(name, *tokens, has_advanced))

    def finish_cell(self) -> None:
        for name in self._generators.keys() - self._before.keys():
            location = generator_state(name)
            if location in self._context.cell.last_run.settings_changed:
                now = self._token(self._generators[name].state)
                self._recorder.add(events.SettingUnchanged(location, now, is_generator=True))

    def roll_back(self, effects: Effects) -> None:
        for name, state in self._before.items():
            loaded = self._generators[name]
            if generator_state(name) in effects.settings_changed:
                try:
                    loaded.generator.write(loaded.module, state)
                except (ValueError, TypeError, KeyError):
                    self._recorder.add(events.Unobservable("not-restored", name))
                loaded.refresh()

    def _token(self, state: object) -> str:
        return token(state, self._namespace)

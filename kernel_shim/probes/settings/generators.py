"""Observes the global random generators, by comparing their states after each statement."""

import functools
import os
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from threading import get_ident
from types import CodeType, FrameType
from typing import Any

from kernel_shim import events
from kernel_shim.failures import inspects
from kernel_shim.model.effects import Effects
from kernel_shim.model.locations import generator_state
from kernel_shim.probes.context import TrackingContext
from kernel_shim.probes.hooks import after_import, caller_of_wrapper, module_being_imported
from kernel_shim.probes.library import GlobalGenerator
from kernel_shim.probes.nondeterminism import seeds
from kernel_shim.probes.probe import Probe
from kernel_shim.probes.settings.identifier_draws import IdentifierDraws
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
_SEED_BITS = 32  # numpy's global generator takes no more


@dataclass
class _LoadedGenerator:
    generator: GlobalGenerator
    module: Any
    state: object = None  # when the running statement began
    expected: object = None  # the same, but after the draws on which no result depends
    has_advanced: bool = False  # by a real draw, before the last of those
    times_seeded: int = 0  # by us

    @inspects
    def read(self) -> object:
        return self.generator.read(self.module)

    def refresh(self) -> None:
        self.state = self.expected = self.read()
        self.has_advanced = False

    def note_real_draws(self) -> bool:
        """Tell whether the running statement has made a draw on which a result may depend."""
        self.has_advanced = self.has_advanced or self.read() != self.expected
        return self.has_advanced


class GeneratorsProbe(Probe):
    def __init__(self, context: TrackingContext) -> None:
        super().__init__(context)
        self._generators: dict[str, _LoadedGenerator] = {}
        self._seed: int | None = None
        self._process = os.getpid()
        self._before: dict[str, object] = {}  # the states that the cell replaced
        self._is_outdated = True
        self._add_generators([_RANDOM])
        context.libraries.on_each(lambda library, module: self._add_generators(library.generators))
        context.signals.unused_draw.connect(self._expect)
        self._thread = 0  # that runs the cell
        self._is_in_import = False  # of a library, which may draw as it loads
        context.hooks.on_audit("exec", self._on_exec)
        self._identifier_draws = IdentifierDraws(
            context, self._before_incidental_draws, self._after_incidental_draws
        )

    def _add_generators(self, generators: Iterable[GlobalGenerator]) -> None:
        for one in generators:
            self._context.hooks.when_imported(one.module, functools.partial(self._load, one))

    def _load(self, generator: GlobalGenerator, module: Any) -> None:
        loaded = _LoadedGenerator(generator, module)
        for seeder in generator.seeders:
            holder, name = seeder.split(":")
            reseed = functools.partial(self._after_seed, loaded)
            self._context.hooks.after_call(sys.modules[holder], name, reseed)
            observe = functools.partial(self._on_seed, loaded)
            self._context.hooks.before_call(sys.modules[holder], name, observe)
        self._apply_seed(loaded)
        loaded.refresh()
        self._generators[generator.name] = loaded

    def seed_all(self, seed: int) -> None:
        """Seed every generator, now or once it is imported. Only the first call has an effect."""
        if self._seed is None:
            self._seed = seed
            for loaded in self._generators.values():
                self._apply_seed(loaded)
                loaded.refresh()

    def _apply_seed(self, loaded: _LoadedGenerator) -> None:
        if self._seed is not None:
            holder, name = loaded.generator.seeders[0].split(":")
            loaded.times_seeded += 1
            labels = loaded.generator.name, loaded.times_seeded
            getattr(sys.modules[holder], name)(seeds.derive(self._seed, *labels, bits=_SEED_BITS))

    def _after_seed(
        self,
        loaded: _LoadedGenerator,
        result: object,
        arguments: tuple[Any, ...],
        keywords: dict[str, Any],
    ) -> None:
        """Replace the entropy that `seed()` has taken, unless a fork took it to differ from others."""
        if not _has_seed(arguments, keywords) and os.getpid() == self._process:
            self._apply_seed(loaded)

    def states(self) -> dict[str, object]:
        """Return the present state of each generator, by its name."""
        return {name: loaded.read() for name, loaded in self._generators.items()}

    def set_state(self, name: str, state: object) -> None:
        loaded = self._generators[name]
        loaded.generator.write(loaded.module, state)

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
        if self._is_in_import:
            return
        if loaded.note_real_draws():
            self._recorder.add_once(events.GeneratorDrawn(name, self._recorder.line()))
        has_seed = _has_seed(arguments, keywords)
        by_library = is_library_path(caller_of_wrapper().f_code.co_filename)
        self._recorder.add_once(events.GeneratorSeeded(name, has_seed, by_library))

    def _expect(self, name: str, state: object) -> None:
        loaded = self._generators[name]
        if loaded.read() == loaded.expected:
            loaded.expected = state

    def before_statement(self, statement: Statement) -> None:
        self._thread = get_ident()
        self._identifier_draws.start()

    def _on_exec(self, arguments: tuple[Any, ...], frame: FrameType) -> None:
        """Pass over what a library draws while it is imported, wherever the import is."""
        code = arguments[0]
        if self._is_in_import or get_ident() != self._thread or not isinstance(code, CodeType):
            return
        module = sys.modules.get(module_being_imported(frame) or "")
        if module is not None and is_library_path(code.co_filename):
            self._before_incidental_draws()
            self._is_in_import = True
            after_import(module, self._end_import)

    def _end_import(self) -> None:
        self._is_in_import = False
        with self._recorder:
            self._after_incidental_draws()

    def _before_incidental_draws(self) -> None:
        for loaded in () if self._is_in_import else list(self._generators.values()):
            loaded.note_real_draws()

    def _after_incidental_draws(self) -> None:
        for loaded in list(self._generators.values()):
            loaded.expected = loaded.read()

    def after_statement(self, statement: Statement) -> None:
        self._identifier_draws.stop()
        self._is_in_import = False
        seeded = {one.generator for one in self._recorder.trace.latest.of(events.GeneratorSeeded)}
        for name, loaded in list(self._generators.items()):
            before, expected, has_advanced = loaded.state, loaded.expected, loaded.has_advanced
            loaded.refresh()
            if name in seeded or loaded.state != before:
                self._before.setdefault(name, before)
                tokens = self._token(before), self._token(loaded.state)
                has_advanced |= loaded.state != expected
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


def _has_seed(arguments: tuple[Any, ...], keywords: dict[str, Any]) -> bool:
    return any(value is not None for value in (*arguments, *keywords.values()))

"""Which process-wide settings a cell used, and which it changed."""

import contextlib
import functools
import os
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from kernel_shim.model.effects import SettingChange
from kernel_shim.model.locations import SETTING, Location
from kernel_shim.snapshots.fingerprint import token
from kernel_shim.snapshots.origins import STANDARD, is_library_path, is_local_module
from kernel_shim.tracking.code.statements import Statement
from kernel_shim.tracking.hooks import caller_of_wrapper
from kernel_shim.tracking.library import Source, Values
from kernel_shim.tracking.process import setting_sources as known
from kernel_shim.tracking.process.watched_dict import WatchedDict
from kernel_shim.tracking.values.usage import bare_call
from kernel_shim.tracking.watcher import Scene, Watcher

_SHOWING = frozenset({"print", "display", "show", "repr", "str"})


@dataclass
class _Awake:
    source: Source
    module: Any
    values: Values


class SettingsWatch(Watcher):
    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self._hooks = hooks = scene.hooks
        self._awake: dict[str, _Awake] = {}
        self._setters: dict[str, dict[Location, int]] = {}  # by cell: the statement that set each
        self.seed: int | None = None
        self._has_doubts = True
        self._set_ups: dict[tuple[str, int], tuple[dict[Location, object], list[object]]] = {}
        self._ever_seeded: set[str] = set()
        self._begin()
        self._add(known.sources())
        scene.libraries.on_each(lambda library, module: self._add(library.settings))
        data = WatchedDict(os.environ._data, known.ENVIRONMENT, known.environment_key, self)  # type: ignore[attr-defined]
        for mapping in (os.environ, getattr(os, "environb", os.environ)):
            mapping._data = data  # type: ignore[union-attr]
        hooks.on_audit("os.chdir", self._changing_folder)
        signals = scene.recorder.signals
        signals.idle_draw.connect(self._expect)
        signals.folder_used.connect(self.used_folder)
        signals.spawning.connect(self.used_folder)
        signals.spawning.connect(lambda: self.used_group(known.ENVIRONMENT))

    def _add(self, sources: Iterable[Source]) -> None:
        for source in sources:
            self._hooks.when_imported(source.module, functools.partial(self._wake, source))

    def _wake(self, source: Source, module: Any) -> None:
        if source.listen is not None:
            source.listen(module, self)
        for seeder in source.seeders:
            holder, name = seeder.split(":")
            self._hooks.before_call(
                sys.modules[holder], name, functools.partial(self._seeding, source.group)
            )
        self._awake[source.group] = awake = _Awake(source, module, {})
        self._apply_seed(awake)
        awake.values = source.read(module)

    def seed_all(self, seed: int) -> None:
        self.seed = seed
        for awake in self._awake.values():
            self._apply_seed(awake)
        self.look_again()

    def _apply_seed(self, awake: _Awake) -> None:
        for seeder in awake.source.seeders[:1] if self.seed is not None else ():
            holder, name = seeder.split(":")
            getattr(sys.modules[holder], name)(self.seed)
        if self.seed is not None and awake.source.seed_others is not None:
            awake.source.seed_others(awake.module, self.seed)

    def doubt_all(self) -> None:
        self._has_doubts = True

    def begin_cell(self) -> None:
        self._begin()
        if self._has_doubts:
            self.look_again()
            self._has_doubts = False

    def _begin(self) -> None:
        self._before: dict[Location, Any] = {}
        self._set_by: dict[Location, int] = {}
        self._assigned: dict[Location, list[Any]] = {}  # in the running statement
        self._seeded: set[str] = set()
        self._seeded_by_library: set[str] = set()
        self._signatures: set[int] = set()
        self._shown_with: set[str] = set()

    def look_again(self) -> None:
        """After a change that no cell is to answer for."""
        for awake in self._awake.values():
            awake.values = awake.source.read(awake.module)

    @property
    def listening(self) -> bool:
        return self._recorder.listening

    def used(self, location: Location) -> None:
        if location.owner == known.ENVIRONMENT and location.part:
            self._recorder.inputs[location] = self._stamp
        if location not in self._set_by and location not in self._assigned:
            used = self._recorder.effects.settings_used
            if location not in used:
                used[location] = self._recorder.line()

    def _stamp(self, location: Location) -> object:
        awake = self._awake[location.owner]
        return awake.source.read(awake.module).get(location.part)

    def assigned(self, location: Location, value: Any) -> None:
        self._assigned.setdefault(location, []).append(value)

    def used_folder(self) -> None:
        self.used(Location(SETTING, known.FOLDER, known.FOLDER_KEY))

    def used_group(self, group: str) -> None:
        self.used(Location(SETTING, group))

    def _changing_folder(self, arguments: tuple[Any, ...], frame: object) -> None:
        if not isinstance(arguments[0], int):
            if not os.path.isabs(arguments[0]):
                self.used_folder()
            location = Location(SETTING, known.FOLDER, known.FOLDER_KEY)
            self.assigned(location, os.path.realpath(arguments[0]))

    def _seeding(self, group: str, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> None:
        awake = self._awake[group]
        if awake.source.read(awake.module) != awake.values:
            self._drew(group)
        if any(value is not None for value in (*arguments, *keywords.values())):
            by_library = is_library_path(caller_of_wrapper().f_code.co_filename)
            (self._seeded_by_library if by_library else self._seeded).add(group)
        else:
            self._ever_seeded.discard(group)

    def _expect(self, group: str, state: Values) -> None:
        """The generator is about to reach that state by a draw that nothing depends on."""
        awake = self._awake[group]
        if group not in self._seeded and awake.source.read(awake.module) == awake.values:
            awake.values = state

    def _note_named_uses(self, statement: Statement) -> None:
        if statement.own.words & {"run_line_magic", "run_cell_magic"}:
            for name in filter(str.isidentifier, statement.own.strings):
                self.used(Location(SETTING, known.MAGICS, f"%{name}"))
                self.used(Location(SETTING, known.MAGICS, f"%%{name}"))
        if statement.packages & {"time", "datetime"}:
            self.used(Location(SETTING, known.ENVIRONMENT, known.environment_key("TZ")))
        for package in statement.own.imported_packages:
            module: Any = sys.modules.get(package)
            if is_local_module(module):
                home = os.path.dirname(
                    os.path.realpath(getattr(module, "__path__", [module.__file__])[0])
                )
                for folder in (str(e) for e in sys.path if os.path.realpath(e) == home):
                    self.used(Location(SETTING, known.IMPORT_PATH, known.path_key(folder)))

    def _drew(self, group: str) -> None:
        if group not in self._seeded | self._seeded_by_library:
            line = self._recorder.line()
            self._recorder.effects.settings_used.setdefault(Location(SETTING, group, group), line)
            self._recorder.hidden_state("draw", group, line)
            if group not in self._ever_seeded:
                self._recorder.signals.unseeded_draw(group)

    def after_statement(self, statement: Statement) -> None:
        self._signatures.add(statement.signature)
        only_imports = statement.only_imports
        for group, awake in list(self._awake.items()):
            before, awake.values = awake.values, awake.source.read(awake.module)
            changed = _differences(before, awake.values)
            if awake.source.seeders:
                changed = self._generator_changes(group, changed, only_imports)
            elif only_imports and awake.source.changed_by_imports:
                continue
            for location, values in self._assigned.items():
                # Two different values are a temporary change, as by `option_context`.
                if location.owner == group and all(value == values[0] for value in values[1:]):
                    changed.append(location.part)
            for key in changed:
                self._note_change(Location(SETTING, group, key), before.get(key), statement)
        self._excuse_repeated_set_up(statement)
        self._assigned = {}
        self._ever_seeded |= self._seeded
        if statement.own.words & _SHOWING:
            self._shown_with |= statement.packages
        self._note_named_uses(statement)
        for kind, _ in self._scene.libraries.open_figures()[:1]:
            self.used_group(kind.settings)

    def _excuse_repeated_set_up(self, statement: Statement) -> None:
        """A library's call that looks before it sets, and that on the same files ends the same."""
        if not any(map(bare_call, statement.nodes)) or statement.packages <= STANDARD:
            return
        recorder, key = self._recorder, (self._context.cell.id, statement.signature)
        own = {at for at, signature in self._set_by.items() if signature == statement.signature}
        if not own and key not in self._set_ups:
            return
        files = [stamp(at) for at, stamp in recorder.inputs.items() if at.kind != SETTING]
        ended, files_then = self._set_ups.setdefault(
            key, ({at: self._stamp(at) for at in own}, files)
        )
        for location, value in ended.items():
            is_first_use = (
                recorder.effects.settings_used.get(location, 0) >= recorder.statement_line
            )
            if (
                files == files_then
                and is_first_use
                and not self._is_generator(location)
                and not _differs(self._stamp(location), value)
            ):
                del recorder.effects.settings_used[location]

    def _generator_changes(self, group: str, changed: list[str], only_imports: bool) -> list[str]:
        if not changed:
            # A library that seeds, draws and puts the state back has seeded nothing.
            self._seeded_by_library.discard(group)
            return [group] if group in self._seeded else []
        if only_imports and group not in self._seeded:
            return []
        self._drew(group)
        if group in self._seeded_by_library:
            self._seeded.add(group)
        return changed

    def _note_change(self, location: Location, before: Any, statement: Statement) -> None:
        self._recorder.has_set_something = True
        if not statement.only_imports:
            self._recorder.effects.set_by_imports.discard(location)
        elif location not in self._before:
            self._recorder.effects.set_by_imports.add(location)
        self._before.setdefault(location, before)
        self._set_by.setdefault(location, statement.signature)
        if self._shown_with.intersection(self._awake[location.owner].source.users):
            self._recorder.effects.settings_used.setdefault(location, 0)

    def finish_cell(self) -> None:
        effects, context = self._recorder.effects, self._context
        for location, signature in self._setters.get(context.cell.id, {}).items():
            # Setting the same value again shows no change. The same statement is evidence enough.
            last = context.last_run.settings_changed.get(location)
            if last and signature in self._signatures and location not in self._set_by:
                now = self._awake[location.owner].values.get(location.part)
                if self._token(now) == last.after:
                    self._before[location], self._set_by[location] = now, signature
                    if location in context.last_run.settings_used and not self._is_generator(
                        location
                    ):
                        effects.settings_used.setdefault(location, 0)
        for location, before in self._before.items():
            now = self._awake[location.owner].values.get(location.part)
            effects.settings_changed[location] = SettingChange(
                self._token(before), self._token(now)
            )
            if location.owner == "logging" and before and now and len(now[1]) > len(before[1]):
                effects.settings_used.setdefault(location, 0)  # handlers pile up
        self._setters[context.cell.id] = self._set_by
        packages = self._recorder.packages
        borrowed = {g for one in self._scene.libraries.among(packages) for g in one.reads_settings}
        for group, awake in self._awake.items():
            if group in borrowed or packages.intersection(awake.source.users):
                effects.settings_used.setdefault(Location(SETTING, group), 0)

    def _is_generator(self, location: Location) -> bool:
        return bool(self._awake[location.owner].source.seeders)

    def roll_back(self) -> None:
        for location, before in self._before.items():
            awake = self._awake[location.owner]
            try:
                awake.source.write(awake.module, location.part, before)
            except (OSError, ValueError, TypeError, KeyError):
                self._recorder.untracked("not-restored", location.part)
        self.look_again()

    def _token(self, value: Any) -> str:
        return token(value, self._namespace)


def _differences(before: Values, after: Values) -> list[str]:
    with contextlib.suppress(ValueError):  # an array among the values
        if before is after or before == after:
            return []
    return [key for key in {**before, **after} if _differs(before.get(key), after.get(key))]


def _differs(one: Any, other: Any) -> bool:
    try:
        return one is not other and bool(one != other)
    except ValueError:
        return True

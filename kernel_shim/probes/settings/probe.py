"""Observes which process-wide settings a cell uses and changes, by comparing after each statement."""

import contextlib
import functools
import os
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, ClassVar

from kernel_shim import events
from kernel_shim.failures import inspects
from kernel_shim.model.effects import Effects
from kernel_shim.model.locations import ENVIRONMENT, SETTING, Location
from kernel_shim.probes.context import TrackingContext
from kernel_shim.probes.files.probe import FilesProbe
from kernel_shim.probes.library import SettingGroup, SettingsByKey
from kernel_shim.probes.modules.imports import ImportsProbe
from kernel_shim.probes.probe import Probe
from kernel_shim.probes.settings import standard
from kernel_shim.probes.settings.observed_dict import ObservedEnvironment
from kernel_shim.snapshots.fingerprint import token
from kernel_shim.snapshots.origins import STANDARD, is_local_module
from kernel_shim.static_analysis.statement import Statement
from kernel_shim.static_analysis.syntax import bare_call

_WORKING_DIRECTORY = Location(SETTING, standard.FOLDER, standard.FOLDER_KEY)


@dataclass
class _LoadedGroup:
    group: SettingGroup
    module: Any
    values: SettingsByKey  # when they were last compared

    @inspects
    def read(self) -> SettingsByKey:
        return self.group.read(self.module)


@dataclass
class _FirstSetUp:
    """How a library's call left the settings the first time, and the files that it read then."""

    values: dict[Location, object]
    files: list[object]


class SettingsProbe(Probe):
    runs_after: ClassVar = {
        FilesProbe: "it reports the files that a set-up call read natively",
        ImportsProbe: "it reports the packages that local modules use",
    }

    def __init__(self, context: TrackingContext) -> None:
        super().__init__(context)
        self._groups: dict[str, _LoadedGroup] = {}
        self._first_set_ups: dict[tuple[str, int], _FirstSetUp] = {}  # by cell and signature
        self._is_outdated = True
        self._reset()
        self._add_groups(standard.groups())
        context.libraries.on_each(lambda library, module: self._add_groups(library.settings))
        data = ObservedEnvironment(os.environ._data, ENVIRONMENT, standard.environment_key, self)  # type: ignore[attr-defined]
        data.on_read = context.signals.environment_read
        for mapping in (os.environ, getattr(os, "environb", os.environ)):
            mapping._data = data  # type: ignore[union-attr]
        context.hooks.on_audit("os.chdir", self._on_chdir)
        context.signals.folder_used.connect(lambda: self.used(_WORKING_DIRECTORY))
        context.signals.spawning.connect(self._on_spawn)
        context.read_inputs_with(SETTING, self._value_now)

    def _reset(self) -> None:
        self._before: dict[Location, Any] = {}  # the values that the cell replaced
        self._set_by: dict[Location, int] = {}  # the signature of the first statement to set each
        self._assigned: dict[Location, list[Any]] = {}  # in the running statement
        self._used: set[Location] = set()  # in the running statement

    def _add_groups(self, groups: Iterable[SettingGroup]) -> None:
        for group in groups:
            self._context.hooks.when_imported(group.module, functools.partial(self._load, group))

    def _load(self, group: SettingGroup, module: Any) -> None:
        if group.listen is not None:
            group.listen(module, self)
        self._groups[group.name] = _LoadedGroup(group, module, group.read(module))

    def code_ran_outside_cells(self) -> None:
        self._is_outdated = True

    def begin_cell(self) -> None:
        self._reset()
        if self._is_outdated:
            self._refresh()

    def _refresh(self) -> None:
        """Take the settings as they are now, after a change that is no cell's doing."""
        for loaded in self._groups.values():
            loaded.values = loaded.read()
        self._is_outdated = False

    def current(self) -> dict[str, SettingsByKey]:
        """Return the values in each group, as the last statement left them."""
        return {name: loaded.values for name, loaded in self._groups.items()}

    def group(self, name: str) -> SettingGroup:
        return self._groups[name].group

    def read(self) -> dict[str, SettingsByKey]:
        """Return the values in each group, as they are now."""
        return {name: loaded.read() for name, loaded in self._groups.items()}

    def write(self, group: str, key: str, value: Any) -> None:
        loaded = self._groups[group]
        loaded.group.write(loaded.module, key, value)

    @property
    def is_listening(self) -> bool:
        return self._recorder.is_listening

    def used(self, location: Location) -> None:
        """Report a use of a setting, or with no key of a whole group."""
        if location in self._used:
            return
        self._used.add(location)
        if location.owner == ENVIRONMENT and location.part:
            self._recorder.add_once(events.InputUsed(location))
        if location not in self._assigned:
            self._recorder.add(events.SettingRead(location, self._recorder.line()))

    def assigned(self, location: Location, value: Any) -> None:
        """Note an assignment, which no comparison would show if the value is the old one."""
        self._assigned.setdefault(location, []).append(value)

    def _on_spawn(self) -> None:
        self.used(_WORKING_DIRECTORY)
        self.used(Location(SETTING, ENVIRONMENT))

    def _on_chdir(self, arguments: tuple[Any, ...], frame: object) -> None:
        if not isinstance(arguments[0], int):
            if not os.path.isabs(arguments[0]):
                self.used(_WORKING_DIRECTORY)
            self.assigned(_WORKING_DIRECTORY, os.path.realpath(arguments[0]))

    def after_statement(self, statement: Statement) -> None:
        for loaded in list(self._groups.values()):
            self._compare(loaded, statement)
        self._compare_with_first_set_up(statement)
        self._assigned = {}
        self._used = set()
        self._observe_named_uses(statement)
        for figures, _ in self._context.libraries.open_figures()[:1]:
            self.used(Location(SETTING, figures.settings))
        self._used = set()

    def _compare(self, loaded: _LoadedGroup, statement: Statement) -> None:
        before = loaded.values
        now = loaded.values = loaded.read()
        if statement.only_imports and loaded.group.changed_by_imports:
            return
        keys = [] if before is now else _differing_keys(before, now)
        for location, values in list(self._assigned.items()):
            # Two different values are a temporary change, as by `option_context`.
            is_own = location.owner == loaded.group.name
            if is_own and not any(_differs(values[0], value) for value in values[1:]):
                keys.append(location.part)
        for key in dict.fromkeys(keys):
            location = Location(SETTING, loaded.group.name, key)
            self._before.setdefault(location, before.get(key))
            self._set_by.setdefault(location, statement.signature)
            tokens = self._token(before.get(key)), self._token(now.get(key))
            self._recorder.add(events.SettingChanged(location, *tokens))

    def _compare_with_first_set_up(self, statement: Statement) -> None:
        """Report a library's call that ends as it did the first time, having read the same files."""
        if not any(map(bare_call, statement.nodes)) or statement.packages <= STANDARD:
            return
        key = self._context.cell.id, statement.signature
        own = [at for at, signature in self._set_by.items() if signature == statement.signature]
        if not own and key not in self._first_set_ups:
            return
        inputs = (used.location for used in self._recorder.trace.latest.of(events.InputUsed))
        files = [self._context.state_of_input(at) for at in inputs if at.kind != SETTING]
        values = {location: self._value_now(location) for location in own}
        first = self._first_set_ups.setdefault(key, _FirstSetUp(values, files))
        if files == first.files:
            alike = (
                at for at, was in first.values.items() if not _differs(self._value_now(at), was)
            )
            self._recorder.add(events.SetUpEndedAlike(tuple(alike)))

    def _observe_named_uses(self, statement: Statement) -> None:
        """Report the settings that the statement uses with no hook in the way, going by its text."""
        if statement.is_magic:
            for name in filter(str.isidentifier, statement.own.strings):
                self.used(Location(SETTING, standard.MAGICS, f"%{name}"))
                self.used(Location(SETTING, standard.MAGICS, f"%%{name}"))
        if statement.packages & {"time", "datetime"}:
            self.used(Location(SETTING, ENVIRONMENT, standard.environment_key("TZ")))
        for package in statement.own.imported_packages:
            for folder in _import_folders_of(sys.modules.get(package)):
                self.used(Location(SETTING, standard.IMPORT_PATH, standard.path_key(folder)))

    def finish_cell(self) -> None:
        for location in self._context.cell.last_run.settings_changed.keys() - self._before.keys():
            if location.owner in self._groups:
                now = self._groups[location.owner].values.get(location.part)
                self._recorder.add(events.SettingUnchanged(location, self._token(now)))
        for location, before in self._before.items():
            loaded = self._groups[location.owner]
            if loaded.group.is_extended(before, loaded.values.get(location.part)):
                self._recorder.add(events.SettingExtended(location))
        packages = self._recorder.trace.packages()
        for name, loaded in self._groups.items():
            others = self._context.libraries.readers_of(name)
            if users := packages & {*loaded.group.users, *others}:
                self._recorder.add(events.SettingGroupUsed(name, frozenset(users)))

    def roll_back(self, effects: Effects) -> None:
        for location, before in self._before.items():
            try:
                self.write(location.owner, location.part, before)
            except (OSError, ValueError, TypeError, KeyError):
                self._recorder.add(events.Unobservable("not-restored", location.part))
        self._refresh()

    def _value_now(self, location: Location) -> object:
        return self._groups[location.owner].read().get(location.part)

    def _token(self, value: Any) -> str:
        return token(value, self._namespace)


@inspects
def _import_folders_of(module: Any) -> list[str]:
    """Return the entries of `sys.path` through which a module of the user's own is found."""
    if not is_local_module(module):
        return []
    home = os.path.dirname(os.path.realpath(getattr(module, "__path__", [module.__file__])[0]))
    return [str(entry) for entry in sys.path if os.path.realpath(entry) == home]


@inspects
def _differing_keys(before: SettingsByKey, after: SettingsByKey) -> list[str]:
    with contextlib.suppress(ValueError):  # an array among the values
        if before == after:
            return []
    return [key for key in {**before, **after} if _differs(before.get(key), after.get(key))]


def _differs(one: Any, other: Any) -> bool:
    try:
        return one is not other and bool(one != other)
    except ValueError:
        return True

"""Takes, compares and restores what a cell finds in the process: settings, generators and variables."""

import importlib
import locale
import os
import sys
import warnings
import weakref
from typing import Any, NamedTuple

from kernel_shim import input_states
from kernel_shim.model.locations import ENVIRONMENT
from kernel_shim.probes.library import SettingsByKey
from kernel_shim.probes.settings import standard
from kernel_shim.results.entry import CannotReuse, Inputs
from kernel_shim.results.services import Services
from kernel_shim.snapshots.reduction import Budget, Unstorable

_WARNINGS, _LOGGING = "warnings", "logging"
# No copy can stand for a handler or a magic. If a cell changes these, only its imports may.
NOT_RESTORABLE = (_LOGGING, standard.MAGICS)
_SECONDS_TO_DIGEST = 0.5


class ProcessChanges(NamedTuple):
    """What a cell did to the process."""

    settings: dict[str, SettingsByKey]  # the new values, by group
    generators: dict[str, object]
    seeds_given: dict[object, int]


class ProcessState:
    """The state at one moment. Taking it is quick, since nothing is digested until it is asked for."""

    def __init__(self, services: Services, *, is_fresh: bool = False) -> None:
        self._services = services
        self.settings = services.settings.read() if is_fresh else services.settings.current()
        # The probes keep only as much of these two as their rules need.
        self.settings[_WARNINGS] = {"": tuple(warnings.filters)}
        self.settings[standard.IMPORT_PATH] = {"": tuple(sys.path)}
        self.generators = services.generators.states()
        # An import is repeated when a result is loaded, and counts its own generators again.
        given = services.nondeterminism.seeds_given
        self.seeds_given = {key: count for key, count in given.items() if type(key) is not str}
        self.modules = set(sys.modules)
        self.streams = sys.stdout, sys.stderr
        self.locale = locale.setlocale(locale.LC_ALL)
        self._environment = dict(dict.items(os.environ._data))  # type: ignore[attr-defined]

    def digest_of_group(self, group: str) -> str:
        if group not in self.settings:
            return ""
        values = self.settings[group]
        items = [(key, _without_references(values[key])) for key in sorted(values)]
        if group == _LOGGING:  # libraries add handlers that do nothing as they are imported
            items = [item for item in items if "NullHandler" not in repr(item[1])]
        return self._digest(tuple(items), f"a setting of {group}")

    def digest_of_generator(self, name: str) -> str:
        return self._digest(self.generators.get(name), f"`{name}`")

    def digest_of_variables(self, pattern: str) -> str:
        decoded = {os.fsdecode(k): os.fsdecode(v) for k, v in self._environment.items()}
        return input_states.digest_of_variables(pattern, decoded)

    def _digest(self, value: object, label: str) -> str:
        try:
            return self._services.new_graph().add(value, Budget(_SECONDS_TO_DIGEST), is_owned=True)
        except Unstorable as error:
            raise CannotReuse(f"{label} holds {error}") from None

    def first_difference(self, inputs: Inputs) -> str | None:
        """Name the first of the recorded inputs that is otherwise now."""
        for group, then in inputs.settings.items():
            if self.digest_of_group(group) != then:
                return (
                    "the working directory" if group == standard.FOLDER else f"a setting of {group}"
                )
        for pattern, then in inputs.variables.items():
            if self.digest_of_variables(pattern) != then:
                return input_states.label_of_variables(pattern)
        for name, then in inputs.generators.items():
            if self.digest_of_generator(name) != then:
                return f"the state of `{name}`"
        given = {ascii(key): count for key, count in self.seeds_given.items()}
        if any(given.get(key, 0) != count for key, count in inputs.seeds_given.items()):
            return "the seed of a new generator"
        return None

    def changes_until(self, after: "ProcessState") -> ProcessChanges:
        settings = {}
        for group, now in after.settings.items():
            before = self.settings.get(group, {})
            is_same = now is before or (
                group != ENVIRONMENT and self.digest_of_group(group) == after.digest_of_group(group)
            )
            keys = () if is_same else {**before, **now}
            if changed := {k: now.get(k) for k in keys if before.get(k) is not now.get(k)}:
                settings[group] = changed
        return ProcessChanges(
            settings,
            {k: state for k, state in after.generators.items() if self.generators.get(k) != state},
            {
                k: count
                for k, count in after.seeds_given.items()
                if self.seeds_given.get(k) != count
            },
        )


def _without_references(value: Any) -> Any:
    """Drop the weak references by which a logger's setting tells one handler from another."""
    if type(value) is tuple:
        return tuple(map(_without_references, value))
    return None if type(value) is weakref.ref else value


def import_all(modules: list[str]) -> None:
    """Import what the cell did, since a later cell may rely on that."""
    for name in modules:
        if name not in sys.modules:
            try:
                importlib.import_module(name)
            except Exception:  # some are only another module's aliases, or were made by its code
                continue


def apply(services: Services, changes: ProcessChanges, digests_after: dict[str, str]) -> None:
    """Make the changes that the imports haven't made, and raise `CannotReuse` if a setting differs."""
    now = ProcessState(services, is_fresh=True)
    for group, values in changes.settings.items():
        if group == _WARNINGS:
            warnings.resetwarnings()  # which also tells Python that the filters have changed
            warnings.filters.extend(values[""])  # type: ignore[attr-defined]
        elif group == standard.IMPORT_PATH:
            sys.path[:] = values[""]
        elif group == ENVIRONMENT or now.digest_of_group(group) != digests_after[group]:
            for key, value in values.items():
                if now.settings[group].get(key) is not value:
                    services.settings.write(group, key, value)
    for name, state in changes.generators.items():
        services.generators.set_state(name, state)
    for maker, count in changes.seeds_given.items():
        services.nondeterminism.seeds_given[maker] = count
    now = ProcessState(services, is_fresh=True)
    for group, expected in digests_after.items():
        if now.digest_of_group(group) != expected:
            raise CannotReuse(f"what it does to the settings of {group} can't be repeated")

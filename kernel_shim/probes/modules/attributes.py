"""Observes the attributes of modules and of libraries' classes."""

import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from types import FrameType, ModuleType
from typing import Any

from kernel_shim import events
from kernel_shim.failures import inspects
from kernel_shim.model.effects import Effects
from kernel_shim.model.locations import Location, module_setting, package_of_setting
from kernel_shim.probes.context import TrackingContext
from kernel_shim.probes.modules.imports import local_module_executed
from kernel_shim.probes.probe import Probe
from kernel_shim.snapshots.fingerprint import is_scalar, token
from kernel_shim.snapshots.hashing import identity
from kernel_shim.snapshots.origins import is_users
from kernel_shim.snapshots.token_cache import TokenCache
from kernel_shim.static_analysis.bytecode import Chain
from kernel_shim.static_analysis.statement import Statement

_ABSENT = object()
_ABSENT_TOKEN = "absent"
# These change by themselves, or are observed as settings of their own.
_NOT_COMPARED = frozenset(
    "sys.path sys.modules sys.path_importer_cache sys.stdout sys.stderr sys.meta_path "
    "warnings.filters".split()
)


@dataclass
class _Attribute:
    holder: Any
    name: str
    token: str
    value: Any  # kept only for a rollback


class AttributesProbe(Probe):
    """Compares the attributes that a cell's code names, and all those of the user's own modules."""

    def __init__(self, context: TrackingContext) -> None:
        super().__init__(context)
        self._local_modules: set[str] = set()
        self._ever_set: dict[Location, tuple[Any, str]] = {}  # each with its holder and its name
        self._tokens = TokenCache(self._namespace)
        self.begin_cell()
        context.hooks.on_audit("exec", self._on_exec)
        context.signals.import_resolved.connect(self._on_import_resolved)

    def begin_cell(self) -> None:
        self._before: dict[Location, _Attribute] = {}
        self._whole_modules: set[str] = set()  # local ones, all of whose attributes are compared
        self._assigned: set[Location] = set()

    def _on_exec(self, arguments: tuple[Any, ...], frame: FrameType) -> None:
        """Forget a module that is being loaded, since a reload is no change by the cell."""
        if (name := local_module_executed(arguments[0], frame)) is not None:
            self._local_modules.add(name)
            self._whole_modules.discard(name)
            module = sys.modules.get(name)
            self._before = {at: one for at, one in self._before.items() if one.holder is not module}

    def before_statement(self, statement: Statement) -> None:
        remaining = (self._local_modules - self._whole_modules) & sys.modules.keys()
        if remaining and self._reaches_local_module(statement):
            self._whole_modules |= remaining
            for attribute in self._attributes_of(remaining):
                self._remember(attribute.holder, attribute.name, attribute.token)
        for location, (holder, name) in self._ever_set.items():
            if package_of_setting(location) in statement.packages:
                self._remember(holder, name)
        for chain in statement.loaded_chains:
            self._observe_load(chain)
        for chain in _stored_chains(statement):
            self._observe_store(chain, statement)

    def before_inner_code(self, inner: Statement) -> None:
        self.before_statement(inner)

    def _on_import_resolved(self, name: str) -> None:
        """Look again, since the statement's attributes couldn't be followed through a placeholder."""
        if (statement := self._recorder.statement) is not None:
            self.before_statement(statement)

    def _observe_load(self, chain: Chain) -> None:
        for holder, name, value in self._resolve(chain):
            location = _location(holder, name)
            if any(type(value) is kind for kind in (list, dict, set)):
                self._remember(holder, name)
            if location not in self._assigned:
                self._recorder.add_once(events.AttributeRead(location, location in self._before))

    def _observe_store(self, chain: Chain, statement: Statement) -> None:
        steps = self._resolve(chain)
        if len(steps) < len(chain) - 1:
            return
        holder, name, _ = steps[-1]
        location = _location(holder, name)
        self._remember(holder, name)
        if chain in statement.own.loaded_chains:
            self._recorder.add_once(events.AttributeRead(location, is_compared=True))
        if chain in statement.own.stored_chains and not statement.own.branches:
            self._assigned.add(location)

    @inspects
    def _reaches_local_module(self, statement: Statement) -> bool:
        if statement.packages & {name.partition(".")[0] for name in self._local_modules}:
            return True
        # After `from helper import items`, nothing about the list tells where it lives.
        values = map(self._namespace.get, statement.loads)
        used = {identity(value) for value in values if not is_scalar(value)}
        modules = [sys.modules[name] for name in self._local_modules & sys.modules.keys()]
        return any(not used.isdisjoint(map(identity, vars(module).values())) for module in modules)

    @inspects
    def _resolve(self, chain: Chain) -> list[tuple[Any, str, Any]]:
        """Follow `a.b.c` through modules and libraries' classes. Give each holder, name and value."""
        steps = []
        holder = self._namespace.get(chain[0])
        for name in chain[1:]:
            if not _is_process_wide(holder):
                break
            steps.append((holder, name, value := vars(holder).get(name, _ABSENT)))
            holder = value
        return steps

    @inspects
    def _attributes_of(self, modules: Iterable[str]) -> list[_Attribute]:
        holders = [sys.modules[name] for name in sorted(modules)]
        found = [(holder, *member) for holder in holders for member in _own_members(holder)]
        tokens = self._tokens.of([value for _, _, value in found]) if found else []
        return [
            _Attribute(holder, name, now, value)
            for (holder, name, value), now in zip(found, tokens, strict=True)
        ]

    def _remember(self, holder: Any, name: str, known_token: str = "") -> None:
        """Keep the attribute's token from before the cell's first use, to compare it at the end."""
        location = _location(holder, name)
        if location not in self._before and location.part not in _NOT_COMPARED:
            value = vars(holder).get(name, _ABSENT)
            self._context.signals.may_change(value)
            kept = value if self._context.keeps_copies else None
            now = known_token or self._token(holder, name)
            self._before[location] = _Attribute(holder, name, now, kept)

    def _token(self, holder: Any, name: str) -> str:
        value = vars(holder).get(name, _ABSENT)
        return _ABSENT_TOKEN if value is _ABSENT else token(value, self._namespace)

    def finish_cell(self) -> None:
        tokens = {}
        for found in self._attributes_of(self._whole_modules & sys.modules.keys()):
            location = _location(found.holder, found.name)
            if_new = _Attribute(found.holder, found.name, _ABSENT_TOKEN, _ABSENT)
            if self._before.setdefault(location, if_new).holder is found.holder:
                tokens[location] = found.token
        last_changed = self._context.cell.last_run.settings_changed
        for location, before in self._before.items():
            now = tokens.get(location) or self._token(before.holder, before.name)
            is_assigned = location in self._assigned
            if now != before.token or is_assigned or location in last_changed:
                self._ever_set[location] = before.holder, before.name
                self._recorder.add(
                    events.AttributeCompared(location, before.token, now, is_assigned)
                )
            if now != before.token and not is_assigned:
                self._recorder.add_once(events.UnnamedAccess("an attribute of a module"))

    @inspects
    def roll_back(self, effects: Effects) -> None:
        for before in self._before.values():
            if vars(before.holder).get(before.name, _ABSENT) is before.value:
                continue
            if before.value is _ABSENT:
                delattr(before.holder, before.name)
            else:
                setattr(before.holder, before.name, before.value)

    def release(self) -> None:
        self._before = {}


def _stored_chains(statement: Statement) -> set[Chain]:
    """Return the attributes that the statement assigns, or may assign through `setattr`."""
    chains = statement.stored_chains
    own = statement.own
    if own.words & {"setattr", "delattr", "__dict__", "vars"}:
        roots = {*own.loaded_chains, *((name,) for name in own.loads)}
        chains |= {(*root, text) for root in roots for text in own.strings if text.isidentifier()}
    return chains


def _is_process_wide(holder: Any) -> bool:
    if issubclass(type(holder), ModuleType):
        return bool(vars(holder).get("__name__") != "__main__")
    return issubclass(type(holder), type) and not is_users(holder.__module__)


def _location(holder: Any, name: str) -> Location:
    is_class = issubclass(type(holder), type)
    module = str(holder.__module__ if is_class else vars(holder).get("__name__"))
    package = module.partition(".")[0]
    owner = f"{package}.{holder.__name__}" if is_class else module
    return module_setting(package, f"{owner}.{name}")


def _own_members(module: Any) -> Iterator[tuple[str, Any]]:
    for name, value in list(vars(module).items()):
        if not name.startswith("__") and not issubclass(type(value), ModuleType):
            yield name, value

"""Attributes of modules and of libraries' classes, and the source files of the user's modules."""

import os
import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from types import CodeType, FrameType, ModuleType
from typing import Any

from kernel_shim.model.effects import SettingChange
from kernel_shim.model.locations import SETTING, Location
from kernel_shim.snapshots.fingerprint import token
from kernel_shim.snapshots.hashing import digest, identity
from kernel_shim.snapshots.origins import is_library_path, is_users
from kernel_shim.snapshots.token_cache import TokenCache
from kernel_shim.tracking.code.bytecode import Chain, facts_of, loads_at_once
from kernel_shim.tracking.code.statements import Statement
from kernel_shim.tracking.recorder import Stamp
from kernel_shim.tracking.watcher import Scene, Watcher

_ABSENT = object()
# These change by themselves, or are watched as settings of their own.
_RESTLESS = frozenset(
    "sys.path sys.modules sys.path_importer_cache sys.stdout sys.stderr sys.meta_path warnings.filters".split()
)
_SHOWING = frozenset({"print", "display"})


@dataclass
class _Attribute:
    holder: Any
    name: str
    token: str
    value: Any  # kept only for a rollback


class Modules(Watcher):
    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self._local: dict[str, tuple[str, bytes | None]] = {}  # each module's file, as imported
        self._ever_set: dict[Location, tuple[Any, str]] = {}
        self._last_signatures: dict[str, set[int]] = {}
        self._printing: dict[str, str] = {}  # modules that print when imported, and by which cell
        self._read_at_import: dict[str, tuple[str, dict[Location, tuple[Stamp, object]]]] = {}
        self._tokens = TokenCache(self._namespace)
        self.begin_cell()
        scene.hooks.on_audit("exec", self._executing)

    def begin_cell(self) -> None:
        self._watched: dict[Location, _Attribute] = {}
        self._whole: set[str] = set()  # local modules, all of whose attributes are watched
        self._stored: set[Location] = set()
        self._printed_now: set[str] = set()
        self._executed: set[str] = set()  # in the running statement
        self._imported: set[str] = set()
        self._signatures: set[int] = set()

    def _executing(self, arguments: tuple[Any, ...], frame: FrameType) -> None:
        code = arguments[0]
        if not isinstance(code, CodeType) or frame.f_code.co_name != "_call_with_frames_removed":
            return
        path = code.co_filename
        if not is_library_path(path) and not path.startswith("<"):
            name = frame.f_locals["args"][1].get("__name__")
            self._local[name] = (os.path.abspath(path), _source_digest(path))
            self._recorder.packages.add(name.partition(".")[0])
            self._executed.add(name.partition(".")[0])
            self._forget(name)
            if loads_at_once(code, _SHOWING) and "__main__" not in facts_of(code).strings:
                self._printing[name] = self._context.cell.id
                self._printed_now.add(name)

    def _forget(self, module: str) -> None:
        """A reload is no change by the cell."""
        self._whole.discard(module)
        holder = sys.modules.get(module)
        self._watched = {at: a for at, a in self._watched.items() if a.holder is not holder}

    def before_statement(self, statement: Statement) -> None:
        self._signatures.add(statement.signature)
        self._imported |= statement.own.imported_packages
        unwatched = (self._local.keys() - self._whole) & sys.modules.keys()
        if unwatched and self._reaches_local_module(statement):
            self._whole |= unwatched
            for attribute in self._attributes_of(unwatched):
                self._watch(attribute.holder, attribute.name, attribute.token)
        for location, (holder, name) in self._ever_set.items():
            if location.owner.removeprefix("module ") in statement.packages:
                self._watch(holder, name)
        used = self._recorder.effects.settings_used
        for chain in statement.union("loaded_chains"):
            for holder, name, value in self._resolve(chain):
                location = _location(holder, name)
                if type(value) in (list, dict, set):
                    self._watch(holder, name)
                is_live = location in self._watched or location in self._context.settings
                if is_live and location not in self._stored:
                    used.setdefault(location, self._recorder.statement_line)
        for chain in self._stored_chains(statement):
            steps = list(self._resolve(chain))
            if len(steps) == len(chain) - 1:
                holder, name, _ = steps[-1]
                self._watch(holder, name)
                if chain in statement.own.loaded_chains:
                    used.setdefault(_location(holder, name), self._recorder.statement_line)
                if chain in statement.own.stored_chains and not statement.own.branches:
                    self._stored.add(_location(holder, name))

    def before_inner_code(self, inner: Statement) -> None:
        self.before_statement(inner)

    def after_statement(self, statement: Statement) -> None:
        recorder, cell, cells = self._recorder, self._context.cell, self._context.cells
        if self._executed:
            inputs = {at: (stamp, stamp(at)) for at, stamp in recorder.inputs.items()}
            self._read_at_import |= dict.fromkeys(self._executed, (cell.id, inputs))
        for package in (
            statement.own.imported_packages & self._read_at_import.keys() - self._executed
        ):
            first, inputs = self._read_at_import[package]
            if first in cells and cells.above(cell, [cells[first]]):
                continue
            # Top to bottom, this line would read them.
            for location, (stamp, then) in inputs.items():
                recorder.guess(location)
                if stamp(location) != then:
                    label = recorder.effects.spell(location)
                    recorder.hidden_state(
                        "outdated-import", package, recorder.statement_line, label
                    )
        self._executed = set()

    def _reaches_local_module(self, statement: Statement) -> bool:
        if statement.packages & {name.partition(".")[0] for name in self._local}:
            return True
        # After `from helper import items`, nothing about the list tells where it lives.
        values = [self._namespace.get(name) for name in statement.union("loads")]
        used = {identity(v) for v in values if type(v) not in (int, float, str, bool, type(None))}
        modules = [sys.modules[name] for name in self._local.keys() & sys.modules.keys()]
        return any(not used.isdisjoint(map(identity, vars(module).values())) for module in modules)

    def _stored_chains(self, statement: Statement) -> set[Chain]:
        chains = statement.union("stored_chains")
        own = statement.own
        if own.words & {"setattr", "delattr", "__dict__", "vars"}:
            roots = {*own.loaded_chains, *((name,) for name in own.loads)}
            chains |= {
                (*root, text) for root in roots for text in own.strings if text.isidentifier()
            }
        return chains

    def _resolve(self, chain: Chain) -> Iterator[tuple[Any, str, Any]]:
        """Follow `a.b.c` through modules and libraries' classes, running no code of theirs."""
        holder = self._namespace.get(chain[0])
        for name in chain[1:]:
            if not _is_process_wide(holder):
                return
            value = vars(holder).get(name, _ABSENT)
            yield holder, name, value
            holder = value

    def _attributes_of(self, modules: Iterable[str]) -> list[_Attribute]:
        holders = [sys.modules[name] for name in sorted(modules)]
        found = [(holder, *member) for holder in holders for member in _own_members(holder)]
        tokens = self._tokens.of([value for _, _, value in found]) if found else []
        return [
            _Attribute(holder, name, now, value)
            for (holder, name, value), now in zip(found, tokens, strict=True)
        ]

    def _watch(self, holder: Any, name: str, known_token: str = "") -> None:
        location = _location(holder, name)
        if location not in self._watched and location.part not in _RESTLESS:
            value = vars(holder).get(name, _ABSENT)
            self._recorder.signals.may_change(value)
            kept = value if self._recorder.keeps_copies else None
            now = known_token or self._token(holder, name)
            self._watched[location] = _Attribute(holder, name, now, kept)

    def _token(self, holder: Any, name: str) -> str:
        value = vars(holder).get(name, _ABSENT)
        return "absent" if value is _ABSENT else token(value, self._namespace)

    def finish_cell(self) -> None:
        effects, context = self._recorder.effects, self._context
        packages = self._recorder.packages
        tokens = {}
        for found in self._attributes_of(self._whole & sys.modules.keys()):
            location = _location(found.holder, found.name)
            new = _Attribute(found.holder, found.name, "absent", _ABSENT)
            if self._watched.setdefault(location, new).holder is found.holder:
                tokens[location] = found.token
        same_code = self._last_signatures.get(context.cell.id) == self._signatures
        self._last_signatures[context.cell.id] = self._signatures
        for location, before in self._watched.items():
            now = tokens.get(location) or self._token(before.holder, before.name)
            last = context.last_run.settings_changed.get(location)
            repeated = last is not None and last.after == now and same_code
            if now != before.token or location in self._stored or repeated:
                effects.settings_changed[location] = SettingChange(before.token, now)
                self._ever_set[location] = before.holder, before.name
            if now != before.token and location not in self._stored:
                self._recorder.reached_unnamed = True
                effects.settings_used.setdefault(location, 0)  # it may build on the old value
        for package in packages - {"builtins", "__main__", "sys"}:
            effects.settings_used.setdefault(Location(SETTING, f"module {package}"), 0)
        effects.settings_used.setdefault(Location(SETTING, "module builtins"), 0)
        if any(name.partition(".")[0] in packages for name in self._local):
            self._check_sources()

    def _check_sources(self) -> None:
        for name, (path, imported) in self._local.items():
            self._recorder.signals.source_used(path)
            if _source_digest(path) != imported:
                self._recorder.hidden_state("outdated-module", name)
        cells, cell = self._context.cells, self._context.cell
        for name in self._printing.keys() - self._printed_now:
            first = self._printing[name]
            printed_above = first in cells and cells.above(cell, [cells[first]])
            if name.partition(".")[0] in self._imported and not printed_above:
                self._recorder.hidden_state("silent-import", name)

    def roll_back(self) -> None:
        for before in self._watched.values():
            if vars(before.holder).get(before.name, _ABSENT) is before.value:
                continue
            if before.value is _ABSENT:
                delattr(before.holder, before.name)
            else:
                setattr(before.holder, before.name, before.value)

    def release(self) -> None:
        self._watched = {}


def _is_process_wide(holder: Any) -> bool:
    if issubclass(type(holder), ModuleType):
        return bool(vars(holder).get("__name__") != "__main__")
    return issubclass(type(holder), type) and not is_users(holder.__module__)


def _location(holder: Any, name: str) -> Location:
    is_class = issubclass(type(holder), type)
    module = str(holder.__module__ if is_class else vars(holder).get("__name__"))
    package = module.partition(".")[0]
    owner = f"{package}.{holder.__name__}" if is_class else module
    return Location(SETTING, f"module {package}", f"{owner}.{name}")


def _own_members(module: Any) -> list[tuple[str, Any]]:
    return [
        (name, value)
        for name, value in list(vars(module).items())
        if not name.startswith("__") and not issubclass(type(value), ModuleType)
    ]


def _source_digest(path: str) -> bytes | None:
    try:
        with open(path, "rb") as source:
            return digest(source.read())
    except OSError:
        return None

"""
Observes reads and writes of global variables. The namespace stays a plain dict, whose keys report
their own lookups (see `snapshots.keys`).
"""

import builtins
import re
from collections.abc import Callable
from types import FrameType
from typing import Any, NamedTuple

from kernel_shim import events
from kernel_shim.failures import inspects
from kernel_shim.model.effects import Effects
from kernel_shim.model.locations import EVERY_VARIABLE, VARIABLE, variable
from kernel_shim.probes import lazy_imports
from kernel_shim.probes.context import TrackingContext
from kernel_shim.probes.probe import Probe
from kernel_shim.snapshots.hashing import identity
from kernel_shim.snapshots.keys import Key, arm, disarm, make_key
from kernel_shim.static_analysis.bytecode import CodeFacts, current_instruction, words_on_line
from kernel_shim.static_analysis.statement import Statement

_BOOKKEEPING = re.compile(
    r"__(name|doc|package|loader|spec|builtins?|warningregistry|file|cached|session|\w*annotat\w+)__"
    r"|_i{1,3}|_i?\d+|_[iod]h|In|Out|_exit_code|@.*"
)
_HISTORY = re.compile(r"_i{1,3}|_i?\d+|_[io]h|In|Out")
_RESULTS = ("_", "__", "___")
_LOADS = ("LOAD_NAME", "LOAD_GLOBAL")
_STORES = ("STORE_NAME", "STORE_GLOBAL")
_DELETES = ("DELETE_NAME", "DELETE_GLOBAL")
_INDIRECT_DELETES = ("DELETE_SUBSCR", "DELETE_ATTR")
_STAR_IMPORTS = ("IMPORT_STAR", "CALL_INTRINSIC_1")
_SETTERS = frozenset({"update", "setattr", "__setitem__"})
_GETTERS = frozenset({"get", "getattr", "hasattr", "format", "__getitem__", "pop", "setdefault"})
# A name that the running code also stores is observed for this many more lookups after its read.
_LOOKUPS_TO_WAIT = 64
_ABSENT = object()


class _AmbiguousLookup(NamedTuple):
    """A lookup by a call such as `update` or `get`. What becomes of the value tells which it was."""

    line: int
    looks_like_store: bool


class _ResolvedImport(NamedTuple):
    target: str
    identity: int


class NamesProbe(Probe):
    def __init__(self, context: TrackingContext) -> None:
        super().__init__(context)
        self._signals = context.signals
        self._signals.forking.connect(self._on_fork)
        self._shell_values = context.shell.user_ns_hidden
        self._keys: dict[str, Key] = {}
        self._resolved_imports: dict[str, _ResolvedImport] = {}
        self._predefined = set(self._namespace)  # by IPython and its start-up files
        self._reset()
        self._stores: set[str] = set()  # that the running statement may bind
        self._lookup_counts: dict[str, int] = {}
        # Of every variable, for a statement that may bind them through the namespace's dict.
        self._all_markers: dict[str, object] | None = None
        self._has_plain_keys = False
        self._replace_keys(self._key_for)

    def _reset(self) -> None:
        self._markers: dict[str, object] = {}  # of each value at its first lookup
        self._ambiguous: dict[str, _AmbiguousLookup] = {}
        self._listed: set[str] = set()
        self._imports: dict[str, events.Imported] = {}
        self._unresolved: dict[str, str] = {}  # lazy imports that the cell made or loaded, by name
        self._saved: dict[str, Any] = {}

    def begin_cell(self) -> None:
        self._reset()
        self._adopt_new_names()
        if self._context.keeps_copies:
            self._saved = self._namespace.copy()

    def before_statement(self, statement: Statement) -> None:
        self._stores = statement.stores
        self._lookup_counts = {}
        for name in self._stores & self._markers.keys():
            if name in self._keys and not self._recorder.has_written(variable(name)):
                arm(self._keys[name])
        self._observe_absent_names(statement, is_certain=True)
        if statement.may_reach_namespace or statement.lists_globals:
            self._all_markers = {
                name: self._marker(name, value) for name, value in self._variables()
            }
        if statement.lists_globals:
            self._read_all(statement.own)

    def before_inner_code(self, inner: Statement) -> None:
        for name in inner.own.stores.keys() & self._markers.keys() & self._keys.keys():
            arm(self._keys[name])
        self._observe_absent_names(inner, is_certain=False)
        if inner.lists_globals:
            self._recorder.may_read(EVERY_VARIABLE)
            self._read_each({name for name, _ in self._variables()})

    def after_statement(self, statement: Statement) -> None:
        own = statement.own
        for name in list(self._ambiguous):
            self._resolve_ambiguous(name)
        for name, target in list(self._unresolved.items()):
            if name not in self._namespace or name in self._stores:
                del self._unresolved[name]
            elif lazy_imports.target_of(self._namespace[name]) is None:
                del self._unresolved[name]
                self._note_resolved(name, target)
        markers = self._markers if self._all_markers is None else self._all_markers
        for name, marker in list(markers.items()):
            if (
                name not in _RESULTS
                and self._marker(name, self._namespace.get(name, _ABSENT)) != marker
            ):
                self._write(name, own)
        if self._has_plain_keys:
            self._restore_keys(own, markers)
        for name in filter(self._is_users, self._new_names()):
            self._write(name, own)
        for facts in (own, *statement.inner):
            if facts.imported_names or facts.imports_star:
                self._observe_imports(facts, statement.line)
        self._all_markers = None

    def cell_raised(self, error: BaseException) -> None:
        """Add the read that a `NameError` is the only sign of."""
        if type(error) is not NameError:
            return
        entry = error.__traceback__
        line = 0
        while entry is not None and entry.tb_next is not None:
            entry = entry.tb_next
            if entry.tb_frame.f_code.co_filename == self._recorder.filename:
                line = self._recorder.source_line(entry.tb_lineno)
        if error.name and entry is not None and entry.tb_frame.f_globals is self._namespace:
            self._recorder.read(variable(error.name), line)

    def finish_cell(self) -> None:
        for name, imported in self._imports.items():
            if self._import_identity(name, self._namespace.get(name)) == imported.identity:
                self._recorder.add(imported)
        if self._listed:
            self._recorder.add(events.NamespaceListed(frozenset(self._listed)))
        self._predefined.difference_update(self._recorder.trace.variables_written())
        self._adopt_new_names()
        for name in self._markers.keys() & self._keys.keys():
            arm(self._keys[name])

    def roll_back(self, effects: Effects) -> None:
        for name in [at.owner for at in effects.writes if at.kind == VARIABLE]:
            if name in self._saved:
                self._namespace[name] = self._saved[name]
            else:
                self._namespace.pop(name, None)

    def release(self) -> None:
        self._saved = {}

    def _on_lookup(self, key: Key, frame: FrameType) -> None:
        if self._recorder.is_listening:
            with self._recorder:
                self._observe_lookup(key, frame)

    def _observe_lookup(self, key: Key, frame: FrameType) -> None:
        name = key.name
        value = self._namespace.get(key, _ABSENT)
        operation, _ = current_instruction(frame)
        if operation in _STORES + _DELETES and frame.f_globals is not self._namespace:
            return  # in a copy of the namespace
        is_store = operation in _STORES or operation in _STAR_IMPORTS
        if not is_store and not self._is_users(name):
            self._signals.history_read(name, value)
            return
        if operation in _LOADS and (target := lazy_imports.target_of(value)) is not None:
            value = self._observe_lazy_load(key, value, target, frame)
        self._markers.setdefault(name, self._marker(name, value))
        if name in self._ambiguous:
            self._resolve_ambiguous(name)
        if is_store:
            self._recorder.write(variable(name))
        elif operation in _DELETES or operation in _INDIRECT_DELETES:
            self._read(name, value)
            self._recorder.write(variable(name))
        elif operation.startswith(("STORE", "CALL", "PRECALL")):
            self._observe_call(name, value, operation, frame)
        else:
            self._read(name, value)
        if not self._needs_further_lookups(name, operation, frame) and name not in self._unresolved:
            disarm(key)

    def _observe_lazy_load(self, key: Key, placeholder: Any, target: str, frame: FrameType) -> Any:
        """
        Return the value that the cell is about to get, if it exists yet. Python looks the name up
        again to store it, which is the last moment to fingerprint it before the cell can change it.
        """
        if frame.f_globals is not self._namespace or not lazy_imports.is_imported(target):
            self._unresolved[key.name] = target
            return placeholder
        self._unresolved.pop(key.name, None)
        value = self._namespace[key] = placeholder.resolve()
        self._note_resolved(key.name, target)
        return value

    def _note_resolved(self, name: str, target: str) -> None:
        self._resolved_imports[name] = _ResolvedImport(target, identity(self._namespace[name]))
        self._signals.import_resolved(name)

    def _observe_call(self, name: str, value: Any, operation: str, frame: FrameType) -> None:
        """Observe a lookup through the namespace's dict, where `update` and `get` look alike."""
        words = words_on_line(frame.f_code, frame.f_lineno)
        sets = operation.startswith("STORE") or bool(words & _SETTERS and not words & _GETTERS)
        if not sets and not words & _SETTERS:
            self._read(name, value)
            return
        self._signals.value_read(name, value)
        # Other code that stores under our keys is filling a copy of the namespace.
        module = str(frame.f_globals.get("__name__"))
        is_notebooks = module == "__main__" or module.startswith("IPython")
        looks_like_store = sets and is_notebooks and self._all_markers is not None
        self._ambiguous[name] = _AmbiguousLookup(self._recorder.line(), looks_like_store)

    def _needs_further_lookups(self, name: str, operation: str, frame: FrameType) -> bool:
        """Tell whether a later lookup could add anything. If not, it can run at full speed."""
        count = self._lookup_counts[name] = self._lookup_counts.get(name, 0) + 1
        trace = self._recorder.trace
        if trace.has(events.PartsFingerprinted(name)):
            is_in_text = operation in _LOADS and frame.f_code.co_filename == self._recorder.filename
            if not is_in_text or count > _LOOKUPS_TO_WAIT:
                self._recorder.add_once(events.LookedUpIndirectly(name))
            if not trace.has(events.LookedUpIndirectly(name)):
                return True
        if count > _LOOKUPS_TO_WAIT or self._recorder.has_written(variable(name)):
            return False
        return name in self._stores or name in self._ambiguous or self._all_markers is not None

    def _resolve_ambiguous(self, name: str) -> None:
        lookup = self._ambiguous.pop(name)
        value = self._namespace.get(name, _ABSENT)
        if lookup.looks_like_store or self._marker(name, value) != self._markers[name]:
            self._recorder.write(variable(name), lookup.line)
        else:
            self._read(name, value, lookup.line)

    def _read(self, name: str, value: Any, line: int = 0) -> None:
        location = variable(name)
        is_known = self._recorder.line_of_read(location) or self._recorder.has_written(location)
        if value is not _ABSENT and not is_known:
            self._recorder.read(location, line, is_optional=name in self._predefined)
            self._signals.value_read(name, value)

    def _write(self, name: str, facts: CodeFacts) -> None:
        line = self._recorder.source_line(facts.stores[name]) if name in facts.stores else 0
        self._recorder.write(variable(name), line or self._recorder.statement_line)

    def _on_fork(self) -> None:
        """Read what the statement names, since a fork looks names up in its own copy of the dict."""
        if (statement := self._recorder.statement) is not None:
            names = statement.loads - statement.own.stores.keys()
            self._read_each(names)
            self._signals.read_in_child(names)

    def _read_each(self, names: set[str]) -> None:
        new_names = set(self._new_names())
        for name in names:
            if name in self._namespace and self._is_users(name) and name not in new_names:
                self._read(name, self._namespace[name])
            self._observe_indirect_lookup(name)

    def _observe_indirect_lookup(self, name: str) -> None:
        if self._recorder.trace.has(events.PartsFingerprinted(name)):
            self._recorder.add_once(events.LookedUpIndirectly(name))

    def _observe_absent_names(self, statement: Statement, *, is_certain: bool) -> None:
        """Take absent names from the code, since a lookup that finds nothing meets no key."""
        own = statement.own
        recorder = self._recorder
        self._stores |= own.stores.keys()
        for name in statement.loads | statement.tested_names | own.first_loads.keys():
            if name in self._namespace or _BOOKKEEPING.fullmatch(name):
                continue
            survives = hasattr(builtins, name) or "NameError" in own.words
            if is_certain and (name in own.tested_names or (survives and name in own.first_loads)):
                line = recorder.source_line(own.first_loads[name]) if name in own.first_loads else 0
                recorder.read(variable(name), line, is_optional=True)
            else:
                recorder.may_read(variable(name))
        if any(facts.tests_any_name for facts in statement.reachable):
            recorder.may_read(EVERY_VARIABLE)
        if statement.holds_namespace or "modules" in own.words:
            for name in filter(str.isidentifier, own.strings | own.words):
                if name not in self._namespace:
                    recorder.may_read(variable(name))

    def _observe_imports(self, facts: CodeFacts, statement_line: int) -> None:
        for (kind, name, _), line in self._recorder.trace.of(events.Write):
            by_star = facts.imports_star and line >= statement_line
            is_import = kind == VARIABLE and (by_star or name in facts.imported_names)
            if is_import and name in self._namespace:
                value = self._namespace[name]
                if (target := lazy_imports.target_of(value)) is not None:
                    self._unresolved[name] = target  # a new name has no key that would report it
                was_bound_to_it = self._markers.get(name) == self._marker(name, value)
                self._imports[name] = events.Imported(
                    name, self._import_identity(name, value), was_bound_to_it
                )

    def _read_all(self, facts: CodeFacts) -> None:
        """Read every variable for code that goes through them all, and give it plain keys to see."""
        self._recorder.may_read(EVERY_VARIABLE)
        for name, value in self._variables():
            if not self._recorder.line_of_read(variable(name)) and name not in facts.first_loads:
                self._listed.add(name)
            self._read(name, value)
            self._observe_indirect_lookup(name)
        self._replace_keys(str.__str__)
        self._has_plain_keys = True

    def _restore_keys(self, facts: CodeFacts, markers: dict[str, object]) -> None:
        for name, _ in self._variables():
            if name not in markers or name in facts.stores:
                self._write(name, facts)
        self._replace_keys(self._key_for)
        self._has_plain_keys = False

    def _adopt_new_names(self) -> None:
        """Give new names their keys. They are at the end of the dict, so its order stays."""
        for name in reversed(self._new_names()):
            self._namespace[self._key_for(name)] = self._namespace.pop(name)

    def _replace_keys(self, key_for: Callable[[str], str]) -> None:
        items = [(key_for(k) if isinstance(k, str) else k, v) for k, v in self._items()]
        self._namespace.clear()
        self._namespace.update(items)

    def _key_for(self, name: str) -> Key:
        key = make_key(name, self._on_lookup)
        if _HISTORY.fullmatch(name) or not _BOOKKEEPING.fullmatch(name):
            self._keys[key.name] = key
            arm(key)
        return key

    @inspects  # another thread may be adding to the dict
    def _new_names(self) -> list[str]:
        """Return the names that have no key of ours yet, the newest first."""
        found = []
        for name in reversed(self._namespace):
            if isinstance(name, Key):
                break
            if isinstance(name, str):
                found.append(name)
        return found

    @inspects
    def _items(self) -> list[tuple[Any, Any]]:
        return list(self._namespace.items())

    def _variables(self) -> list[tuple[str, Any]]:
        items = [(str.__str__(k), v) for k, v in self._items() if isinstance(k, str)]
        return [(name, value) for name, value in items if self._is_users(name)]

    def _is_users(self, name: str) -> bool:
        if name in _RESULTS or name in ("In", "Out"):  # IPython's, until the user rebinds them
            return self._namespace.get(name) is not self._shell_values.get(name, _ABSENT)
        return not _BOOKKEEPING.fullmatch(name)

    def _marker(self, name: str, value: Any) -> tuple[int, int]:
        """Return what tells one value from another without keeping it alive."""
        kind = type(value)
        # Numbers and texts often reuse an address.
        content = hash(value) if kind is int or kind is float or kind is str else 0
        origin = self._import_identity(name, value)
        return origin, content if origin == identity(value) else 0

    def _import_identity(self, name: str, value: Any) -> int:
        """Return the value's identity. A lazy import and what it has resolved to have the same one."""
        if (target := lazy_imports.target_of(value)) is not None:
            return hash(target)
        resolved = self._resolved_imports.get(name)
        is_resolved = resolved is not None and resolved.identity == identity(value)
        return hash(resolved.target) if resolved and is_resolved else identity(value)

"""Reads and writes of global variables."""

import builtins
import re
from collections.abc import Callable
from types import FrameType
from typing import Any

from kernel_shim.model.locations import EVERY_VARIABLE, VARIABLE, variable
from kernel_shim.snapshots.hashing import identity
from kernel_shim.snapshots.keys import Key, arm, disarm, make_key
from kernel_shim.tracking.code.bytecode import Facts, current_step, words_on_line
from kernel_shim.tracking.code.statements import Statement
from kernel_shim.tracking.watcher import Scene, Watcher

_BOOKKEEPING = re.compile(
    r"__(name|doc|package|loader|spec|builtins?|warningregistry|file|cached|session|\w*annotat\w+)__"
    r"|_i{1,3}|_i?\d+|_[iod]h|In|Out|_exit_code|@.*"
)
_HISTORY = re.compile(r"_i{1,3}|_i?\d+|_[io]h|In|Out")
_RESULTS = ("_", "__", "___")
_LOADS = ("LOAD_NAME", "LOAD_GLOBAL")
_STORES = ("STORE_NAME", "STORE_GLOBAL")
_DELETES = ("DELETE_NAME", "DELETE_GLOBAL", "DELETE_SUBSCR", "DELETE_ATTR")
_STAR_IMPORTS = ("IMPORT_STAR", "CALL_INTRINSIC_1")
_SETTERS = frozenset({"update", "setattr", "__setitem__"})
_GETTERS = frozenset({"get", "getattr", "hasattr", "format", "__getitem__", "pop", "setdefault"})
# A name that the running code also stores is watched for this many more lookups after its read.
_LOOKUPS_TO_WAIT = 64
_ABSENT = object()


class Names(Watcher):
    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        namespace, signals = scene.namespace, scene.recorder.signals
        self._shell_values = scene.shell.user_ns_hidden
        self._on_read, self._on_history_read = signals.value_read, signals.history_read
        signals.forking.connect(self._forking)
        self._saved: dict[str, Any] = {}
        self._keys: dict[str, Key] = {}
        self._provided = set(namespace)  # by IPython and its start-up files
        self._touched: dict[str, object] = {}  # with a mark of the value at the first lookup
        self._undecided: dict[str, tuple[int, bool]] = {}
        self._lookups: dict[str, int] = {}
        self._stores: set[str] = set()
        self._listed: set[str] = set()
        self._marks: dict[str, object] | None = None
        self._is_exposed = False
        self._rekey(self._key_for)

    def begin_cell(self) -> None:
        self._touched, self._undecided, self._listed = {}, {}, set()
        self._adopt_new_names()
        self._saved = self._namespace.copy() if self._recorder.keeps_copies else {}

    def roll_back(self) -> None:
        for name in [at.owner for at in self._recorder.effects.writes if at.kind == VARIABLE]:
            if name in self._saved:
                self._namespace[name] = self._saved[name]
            else:
                self._namespace.pop(name, None)

    def release(self) -> None:
        self._saved = {}

    def before_statement(self, statement: Statement) -> None:
        self._stores, self._lookups = statement.union("stores"), {}
        writes = self._recorder.effects.writes
        for name in self._stores & self._touched.keys():
            if variable(name) not in writes and name in self._keys:
                arm(self._keys[name])
        self._note_absent_names(statement, certain=True)
        if statement.may_reach_namespace or statement.lists_globals:
            self._marks = {name: _mark(value) for name, value in self._variables()}
        if statement.lists_globals:
            self._read_all(statement.own)

    def before_inner_code(self, inner: Statement) -> None:
        for name in inner.own.stores.keys() & self._touched.keys() & self._keys.keys():
            arm(self._keys[name])
        self._note_absent_names(inner, certain=False)
        if inner.lists_globals:
            self._recorder.guess(EVERY_VARIABLE)
            self._read_each({name for name, _ in self._variables()})

    def _forking(self) -> None:
        """A forked process looks names up in its own copy of the namespace."""
        if (statement := self._recorder.statement) is not None:
            self._read_each(names := statement.union("loads") - statement.own.stores.keys())
            self._recorder.signals.read_in_child(names)

    def _read_each(self, names: set[str]) -> None:
        for name in names:
            if name in self._namespace and self._is_users(name) and name not in self._new_names():
                self._read(name, self._namespace[name])
        self._recorder.read_in_part -= names

    def _note_failed_lookup(self, error: NameError) -> None:
        trace = error.__traceback__
        line = 0
        while trace is not None and trace.tb_next is not None:
            trace = trace.tb_next
            if trace.tb_frame.f_code.co_filename == self._recorder.filename:
                line = self._recorder.source_line(trace.tb_lineno)
        if error.name and trace is not None and trace.tb_frame.f_globals is self._namespace:
            self._recorder.read(variable(error.name), line)

    def _note_absent_names(self, statement: Statement, *, certain: bool) -> None:
        """A lookup that finds nothing meets no key, so it is read off the code."""
        own, recorder = statement.own, self._recorder
        self._stores |= own.stores.keys()
        for name in statement.union("loads") | statement.union("probes") | own.first_loads.keys():
            if name in self._namespace or _BOOKKEEPING.fullmatch(name):
                continue
            survives = hasattr(builtins, name) or "NameError" in own.words
            if certain and (name in own.probes or (survives and name in own.first_loads)):
                line = recorder.source_line(own.first_loads[name]) if name in own.first_loads else 0
                recorder.read(variable(name), line, optional=True)
            else:
                recorder.guess(variable(name))
        if any(facts.probes_any_name for facts in statement.all):
            recorder.guess(EVERY_VARIABLE)
        if statement.holds_namespace or "modules" in own.words:
            for name in filter(str.isidentifier, own.strings | own.words):
                if name not in self._namespace:
                    recorder.guess(variable(name))

    def after_statement(self, statement: Statement) -> None:
        own = statement.own
        for name in list(self._undecided):
            self._decide(name)
        marks = self._marks if self._marks is not None else self._touched
        for name, mark in list(marks.items()):
            if name not in _RESULTS and _mark(self._namespace.get(name, _ABSENT)) != mark:
                self._wrote(name, own)
        if self._is_exposed:
            self._hide_again(own, marks)
        for name in self._new_names():
            if self._is_users(name):
                self._wrote(name, own)
        for facts in (own, *statement.inner):
            if facts.imported_names or facts.imports_star:
                self._note_imports(facts)
        self._marks = None

    def finish_cell(self) -> None:
        effects = self._recorder.effects
        if type(error := self._recorder.error) is NameError:
            self._note_failed_lookup(error)
        self._forget_rebound_imports()
        for name in self._listed:
            # A loop over `globals()` meets its own variables when rerun, to no effect.
            if variable(name) in effects.writes:
                effects.reads.pop(variable(name), None)
        self._provided -= {location.owner for location in effects.writes}
        self._adopt_new_names()
        for name in self._touched:
            if name in self._keys:
                arm(self._keys[name])

    def _adopt_new_names(self) -> None:
        """New names are at the end of the dict, so putting them in again keeps its order."""
        for name in reversed(self._new_names()):
            key = self._key_for(name)
            self._namespace[key] = self._namespace.pop(name)

    def _on_lookup(self, key: Key, frame: FrameType) -> None:
        if self._recorder.listening:
            with self._recorder:
                self._looked_up(key, frame)

    def _looked_up(self, key: Key, frame: FrameType) -> None:
        name, recorder = key.name, self._recorder
        value = self._namespace.get(key, _ABSENT)
        op, _ = current_step(frame)
        if op in _STORES + _DELETES[:2] and frame.f_globals is not self._namespace:
            return  # in a copy of the namespace
        is_store = op in _STORES or op in _STAR_IMPORTS
        if not is_store and not self._is_users(name):
            self._on_history_read(name, value)
            return
        self._touched.setdefault(name, _mark(value))
        if name in self._undecided:
            self._decide(name)
        if is_store:
            recorder.write(variable(name))
        elif op in _DELETES:
            self._read(name, value)
            recorder.write(variable(name))
        elif op.startswith(("STORE", "CALL", "PRECALL")):
            # `update` and `get` look alike from here. What becomes of the value tells them apart.
            words = words_on_line(frame.f_code, frame.f_lineno)
            sets = op.startswith("STORE") or bool(words & _SETTERS and not words & _GETTERS)
            if not sets and not words & _SETTERS:
                self._read(name, value)
            else:
                self._on_read(name, value)
                self._undecided[name] = (recorder.line(), sets and self._is_insider(frame))
        else:
            self._read(name, value)
        self._lookups[name] = lookups = self._lookups.get(name, 0) + 1
        is_as_written = op in _LOADS and frame.f_code.co_filename == recorder.filename
        if not is_as_written or lookups > _LOOKUPS_TO_WAIT:
            recorder.read_in_part.discard(name)
        if name in recorder.read_in_part:
            return
        may_yet_store = name in self._stores or name in self._undecided or self._marks is not None
        if (
            variable(name) in recorder.effects.writes
            or not may_yet_store
            or lookups > _LOOKUPS_TO_WAIT
        ):
            disarm(key)

    def _is_insider(self, frame: FrameType) -> bool:
        """Other code that stores under our keys is filling a copy of the namespace."""
        module = str(frame.f_globals.get("__name__"))
        return self._marks is not None and (module == "__main__" or module.startswith("IPython"))

    def _decide(self, name: str) -> None:
        line, looks_like_store = self._undecided.pop(name)
        value = self._namespace.get(name, _ABSENT)
        if looks_like_store or _mark(value) != self._touched[name]:
            self._recorder.write(variable(name), line)
        else:
            self._read(name, value, line)

    def _read(self, name: str, value: Any, line: int = 0) -> None:
        location, effects = variable(name), self._recorder.effects
        if (
            value is not _ABSENT
            and location not in effects.reads
            and location not in effects.writes
        ):
            self._recorder.read(location, line, optional=name in self._provided)
            self._on_read(name, value)

    def _wrote(self, name: str, facts: Facts) -> None:
        line = self._recorder.source_line(facts.stores[name]) if name in facts.stores else 0
        self._recorder.write(variable(name), line or self._recorder.statement_line)

    def _note_imports(self, facts: Facts) -> None:
        effects, line = self._recorder.effects, self._recorder.statement_line
        for location, written_at in effects.writes.items():
            name = location.owner
            is_import = name in facts.imported_names or (facts.imports_star and written_at >= line)
            if is_import and location == variable(name) and name in self._namespace:
                effects.imports[location] = identity(self._namespace[name])
                if self._touched.get(name, _ABSENT) == _mark(self._namespace[name]):
                    effects.reimports.add(location)

    def _forget_rebound_imports(self) -> None:
        effects = self._recorder.effects
        for location, imported in list(effects.imports.items()):
            if identity(self._namespace.get(location.owner)) != imported:
                del effects.imports[location]
                effects.reimports.discard(location)

    def _read_all(self, facts: Facts) -> None:
        """Code that goes through the whole namespace reads it all, and gets plain keys to see."""
        self._recorder.guess(EVERY_VARIABLE)
        for name, value in self._variables():
            if variable(name) not in self._recorder.effects.reads and name not in facts.first_loads:
                self._listed.add(name)
            self._read(name, value)
        self._recorder.read_in_part.clear()
        self._rekey(str.__str__)
        self._is_exposed = True

    def _hide_again(self, facts: Facts, marks: dict[str, object]) -> None:
        for name, _ in self._variables():
            if name not in marks or name in facts.stores:
                self._wrote(name, facts)
        self._rekey(self._key_for)
        self._is_exposed = False

    def _rekey(self, key_for: Callable[[str], str]) -> None:
        items = [(key_for(k) if isinstance(k, str) else k, v) for k, v in self._namespace.items()]
        self._namespace.clear()
        self._namespace.update(items)

    def _key_for(self, name: str) -> Key:
        key = make_key(name, self._on_lookup)
        if _HISTORY.fullmatch(name) or not _BOOKKEEPING.fullmatch(name):
            self._keys[key.name] = key
            arm(key)
        return key

    def _new_names(self) -> list[str]:
        found = []
        for name in reversed(self._namespace):
            if isinstance(name, Key):
                break
            if isinstance(name, str):
                found.append(name)
        return found

    def _variables(self) -> list[tuple[str, Any]]:
        items = [(str.__str__(k), v) for k, v in self._namespace.items() if isinstance(k, str)]
        return [(name, value) for name, value in items if self._is_users(name)]

    def _is_users(self, name: str) -> bool:
        if name in _RESULTS or name in ("In", "Out"):  # IPython's, until the user rebinds them
            return self._namespace.get(name) is not self._shell_values.get(name, _ABSENT)
        return not _BOOKKEEPING.fullmatch(name)


def _mark(value: Any) -> object:
    """Tells one value from another without keeping it alive. Numbers often reuse an address."""
    kind = type(value)
    return (identity(value), hash(value) if kind is int or kind is float or kind is str else 0)

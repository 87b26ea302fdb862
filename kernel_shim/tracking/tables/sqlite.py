"""
What each statement of an SQLite connection reads and writes. The tracer gives its text at each run.
The authorizer adds what the text doesn't show: views, triggers, cascades and each table's schema.
"""

import re
import weakref
from collections.abc import Callable
from typing import NamedTuple

from kernel_shim.model.locations import TABLE
from kernel_shim.model.tables import CHANGE, READ, Access
from kernel_shim.tracking.recorder import Recorder
from kernel_shim.tracking.tables import databases, parsing
from kernel_shim.tracking.tables.databases import Database

# By the authorizer's codes.
_VERBS = {9: CHANGE, 18: CHANGE, 23: CHANGE, 20: READ}
_MAKES = (2, 4, 6, 8)
_LITERAL = re.compile(r"[xX]?'(?:[^']|'')*'|-?\b\d[\w.]*(?:[-+]\d+)?|\bNULL\b")
_ROW = re.compile(r"\s*(?:insert|replace)\b[^']{1,4000}?\bvalues\s*\(", re.IGNORECASE)
_NAMES_BY_A_TEXT = re.compile(r"pragma|sqlite_|(?:table|into|from|update)\s+'", re.IGNORECASE)
_REDEFINES = re.compile(r"\s*(?:create|drop)\s+(?:temp\w*\s+)?(?:view|trigger)", re.IGNORECASE)
_WRITING = ("insert", "replace", "update", "delete", "with")
_MOST_STATEMENTS = 2000

connections: weakref.WeakValueDictionary[int, "Connection"] = weakref.WeakValueDictionary()


class _Event(NamedTuple):
    access: Access
    through: str  # a view or a trigger


class Connection:
    """It lives as long as the connection, which holds it through its callbacks."""

    def __init__(
        self,
        recorder: Recorder,
        key: int,
        file: str | None,
        open_file: Callable[[str | None], Database],
    ) -> None:
        self._recorder, self._open = recorder, open_file
        self.main = open_file(file)
        self._schemas = {"main": self.main, "temp": databases.in_memory()}
        self._schema_of: dict[str, str] = {}  # each table's
        self._pending: dict[_Event, None] = {}
        self._indirect: dict[str, set[Access]] = {}  # by a statement's text without its literals
        self._last = ""
        self._just_told: str | None = None
        self._row_start, self._row_effects = "\0", recorder.effects
        self._dirty_since: object = None  # the effects of the cell that began its open transaction
        self._restored: object = None  # those of the cell that an adapter has undone
        self._began_dirty: object = None
        undo = weakref.WeakMethod(self._undo)  # once it is closed, only its file is left
        self.main.undo = lambda: alive() if (alive := undo()) else None
        connections[key] = self

    @property
    def is_in_transaction(self) -> bool:
        return self._dirty_since is not None

    def has_changed_tables(self) -> bool:
        changes = self._recorder.effects.changes
        return any(at.kind == TABLE and at.owner == self.main.name for at in changes)

    def note_restored(self) -> None:
        self._restored = self._recorder.effects

    def _undo(self) -> bool | None:
        effects = self._recorder.effects
        if self.main.path is None:
            return self._restored is effects
        is_left_open = self.is_in_transaction and self._restored is not effects
        return False if self._began_dirty is effects or is_left_open else None

    def authorize(
        self, action: int, table: str | None, schema: str | None, through: str | None
    ) -> None:
        if not table or parsing.is_catalog(table := table.lower()):
            return
        if schema and (action in _VERBS or action in _MAKES):
            self._schema_of[table] = schema.lower()
        if action in _VERBS:
            self._pending[_Event(Access(_VERBS[action], table), (through or "").lower())] = None

    def trace(self, text: str) -> None:
        recorder = self._recorder
        if text.startswith(self._row_start) and self._row_effects is recorder.effects:
            return  # one more row of the same statement
        self._row_start, shape = "\0", _LITERAL.sub("?", text[:100_000])
        if shape == self._just_told and not self._pending:
            return
        self._just_told, word = None, parsing.without_preamble(text)[:8].lower()
        is_listening = recorder.listening
        with recorder:
            if self.is_in_transaction and self._dirty_since is not recorder.effects:
                self._began_dirty = recorder.effects
            if word.startswith(("begin", "commit", "end", "rollback")):
                self._transact(word, parsing.without_preamble(text), is_listening)
                return
            if attached := parsing.attached_by(text):
                self._schemas[attached[1]] = self._open(attached[0])
            if _REDEFINES.match(text):
                self._indirect, self._pending = {}, {}
            self._pending = dict.fromkeys(self._claim(shape))
            self._settle(is_listening=is_listening)
            self._last = shape
            if is_listening:
                self._tell_of(text if _NAMES_BY_A_TEXT.search(text[:300]) else shape, shape, text)

    def _transact(self, word: str, text: str, is_listening: bool) -> None:
        if " to " not in text.lower():  # a savepoint
            self._dirty_since = self._recorder.effects if word.startswith("begin") else None
            if is_listening:
                self._recorder.signals.transaction(self.main, word.split()[0].rstrip(";"))

    def _claim(self, shape: str) -> list[_Event]:
        """Keeps the pending events that fit the statement, and returns the others."""
        if not self._pending:
            return []
        words = set(re.findall(r"\w+", shape.lower()))
        stated = [access for parsed in parsing.parse(shape) for access in parsed.accesses]
        targets = {access.table.rpartition(".")[2] for access in stated if access.verb != READ}
        writes = bool(targets) and shape.lstrip().lower().startswith(_WRITING)
        # A trigger or a cascade follows the change that sets it off, and a view is named.
        has_begun, names_a_view = False, any(event.through in words for event in self._pending)
        others = []
        for event in self._pending:
            access, through = event
            has_begun |= writes and access.verb == CHANGE and access.table in targets
            is_named = access.verb == READ and (names_a_view if through else access.table in words)
            if not has_begun and not is_named:
                others.append(event)
            elif access.table not in targets and (through or is_named or access.verb == CHANGE):
                self._indirect.setdefault(shape, set()).add(access)
        if len(self._indirect) > _MOST_STATEMENTS:
            del self._indirect[next(iter(self._indirect))]
        return others

    def _settle(self, *, is_listening: bool = True) -> None:
        """After a change to the schema, a statement is prepared again once its run has been traced."""
        if self._pending:
            known = set(self._indirect.get(self._last, ()))
            self._claim(self._last)
            self._pending = {}
            if is_listening:
                self._tell(sorted(self._indirect.get(self._last, known) - known))

    def end_statement(self) -> None:
        """Of the notebook's, not of SQL."""
        self._settle()
        self._last, self._just_told = "", None

    def _tell_of(self, parsable: str, shape: str, text: str) -> None:
        stated = [access for parsed in parsing.parse(parsable) for access in parsed.accesses]
        self._recorder.signals.sql_ran(self.main, [], text)
        self._tell([*sorted(self._indirect.get(shape, ())), *stated])
        self._just_told = shape if parsable is shape else None
        if row := _ROW.match(text):
            self._row_start, self._row_effects = row[0], self._recorder.effects

    def _tell(self, accesses: list[Access]) -> None:
        for verb, name in accesses:
            schema, _, table = name.rpartition(".")
            database = self._schemas.get(schema or self._schema_of.get(table, ""), self.main)
            self._recorder.signals.sql_ran(database, [Access(verb, table)], "")

"""
Finds what each statement of an SQLite connection reads and writes. The tracer gives its text at each run.
The authorizer adds what the text doesn't show: views, triggers, cascades and each table's schema.
"""

import re
import weakref
from collections.abc import Callable
from typing import NamedTuple

from kernel_shim.model.locations import TABLE
from kernel_shim.model.tables import CHANGE, READ, Access
from kernel_shim.probes.context import TrackingContext
from kernel_shim.probes.sql import databases
from kernel_shim.probes.sql.databases import Database
from kernel_shim.static_analysis import sql

# By the authorizer's codes.
_VERBS = {9: CHANGE, 18: CHANGE, 23: CHANGE, 20: READ}
_MAKES = (2, 4, 6, 8)
_LITERAL = re.compile(r"[xX]?'(?:[^']|'')*'|-?\b\d[\w.]*(?:[-+]\d+)?|\bNULL\b")
_ROW = re.compile(r"\s*(?:insert|replace)\b[^']{1,4000}?\bvalues\s*\(", re.IGNORECASE)
_NAMES_BY_A_TEXT = re.compile(r"pragma|sqlite_|(?:table|into|from|update)\s+'", re.IGNORECASE)
_MOST_STATEMENTS = 2000

connections: weakref.WeakValueDictionary[int, "ConnectionObserver"] = weakref.WeakValueDictionary()


class _Authorization(NamedTuple):
    access: Access
    through: str  # a view or a trigger


class ConnectionObserver:
    """Reports one connection's statements. The connection keeps it alive through its callbacks."""

    def __init__(
        self,
        context: TrackingContext,
        key: int,
        file: str | None,
        open_file: Callable[[str | None], Database],
    ) -> None:
        self._context = context
        self._recorder = context.recorder
        self._open = open_file
        self.main = open_file(file)
        self._schemas = {"main": self.main, "temp": databases.in_memory()}
        self._schema_of: dict[str, str] = {}  # each table's
        self._pending: dict[_Authorization, None] = {}
        self._indirect: dict[str, set[Access]] = {}  # by a statement's text without its literals
        self._last = ""
        self._just_reported: str | None = None
        self._row_start = "\0"  # how each further row of the last INSERT begins
        # Each of these is the number of a run of a cell.
        self._row_run = 0
        self._transaction_run: int | None = None  # that began the open transaction
        self._restored_run: int | None = None  # that an adapter has undone
        self._run_in_old_transaction: int | None = None  # the last to use another's transaction
        undo = weakref.WeakMethod(self._undo)  # once it is closed, only its file is left
        self.main.undo = lambda: alive() if (alive := undo()) else None
        connections[key] = self

    @property
    def is_in_transaction(self) -> bool:
        return self._transaction_run is not None

    def has_changed_tables(self) -> bool:
        """Tell whether the run that is being rolled back changed a table of this database."""
        changes = self._context.effects_to_undo.changes
        return any(at.kind == TABLE and at.owner == self.main.name for at in changes)

    def note_restored(self) -> None:
        self._restored_run = self._recorder.run_number

    def _undo(self) -> bool | None:
        run = self._recorder.run_number
        if self.main.path is None:
            return self._restored_run == run
        is_left_open = self.is_in_transaction and self._restored_run != run
        return False if self._run_in_old_transaction == run or is_left_open else None

    def authorize(
        self, action: int, table: str | None, schema: str | None, through: str | None
    ) -> None:
        if not table or sql.is_catalog(table := table.lower()):
            return
        if schema and (action in _VERBS or action in _MAKES):
            self._schema_of[table] = schema.lower()
        if action in _VERBS:
            self._pending[
                _Authorization(Access(_VERBS[action], table), (through or "").lower())
            ] = None

    def trace(self, text: str) -> None:
        recorder = self._recorder
        if text.startswith(self._row_start) and self._row_run == recorder.run_number:
            return  # one more row of the same statement
        self._row_start = "\0"
        shape = _LITERAL.sub("?", text[:100_000])
        if shape == self._just_reported and not self._pending:
            return
        self._just_reported = None
        is_listening = recorder.is_listening
        with recorder:
            if self._transaction_run not in (None, recorder.run_number):
                self._run_in_old_transaction = recorder.run_number
            if (kind := sql.transaction_of(shape)) in (sql.BEGIN, sql.COMMIT, sql.ROLLBACK):
                self._transaction_run = recorder.run_number if kind == sql.BEGIN else None
                if is_listening:
                    self._context.signals.transaction(self.main, kind)
                return
            if attached := sql.attached_by(text):
                self._schemas[attached[1]] = self._open(attached[0])
            if any(parsed.redefines_view_or_trigger for parsed in sql.parse(shape)[:1]):
                self._indirect = {}
                self._pending = {}
            self._pending = dict.fromkeys(self._claim(shape))
            self._settle(is_listening=is_listening)
            self._last = shape
            if is_listening:
                parsable = text if _NAMES_BY_A_TEXT.search(text[:300]) else shape
                self._report_statement(parsable, shape, text)

    def _claim(self, shape: str) -> list[_Authorization]:
        """Keep the pending authorizations that fit the statement, and return the others."""
        if not self._pending:
            return []
        words = set(re.findall(r"\w+", shape.lower()))
        stated = sql.accesses_of(shape)
        targets = {access.table.rpartition(".")[2] for access in stated if access.verb != READ}
        writes = bool(targets) and sql.parse(shape)[0].changes_rows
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
        """Give what is pending to the last statement, which a change to the schema prepares again."""
        if self._pending:
            known = set(self._indirect.get(self._last, ()))
            self._claim(self._last)
            self._pending = {}
            if is_listening:
                self._report(sorted(self._indirect.get(self._last, known) - known))

    def end_statement(self) -> None:
        """Finish what is pending, since a statement of the notebook's is over."""
        self._settle()
        self._last, self._just_reported = "", None

    def _report_statement(self, parsable: str, shape: str, text: str) -> None:
        stated = sql.accesses_of(parsable)
        self._context.signals.sql_ran(self.main, [], text)
        self._report([*sorted(self._indirect.get(shape, ())), *stated])
        self._just_reported = shape if parsable is shape else None
        if row := _ROW.match(text):
            self._row_start = row[0]
            self._row_run = self._recorder.run_number

    def _report(self, accesses: list[Access]) -> None:
        for verb, name in accesses:
            schema, _, table = name.rpartition(".")
            database = self._schemas.get(schema or self._schema_of.get(table, ""), self.main)
            self._context.signals.sql_ran(database, [Access(verb, table)], "")

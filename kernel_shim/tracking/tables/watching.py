"""Collects what the hooks of each kind of database hear, and records it when the cell ends."""

import re

from kernel_shim.model import tables
from kernel_shim.model.effects import SettingChange
from kernel_shim.model.locations import FILE, ON_SERVER, SETTING, TABLE, Location
from kernel_shim.model.tables import CREATE, ENSURE, INSPECT, LIST, READ, Access
from kernel_shim.snapshots.hashing import digest
from kernel_shim.tracking.code.statements import Statement
from kernel_shim.tracking.tables import parsing, sqlite
from kernel_shim.tracking.tables.databases import Database
from kernel_shim.tracking.watcher import Scene, Watcher

_REPLACES_OUR_HOOKS = ("set_authorizer", "set_trace_callback")
_SETS_SOMETHING = ("pragma", "set", "reset", "use", "create")
_ASKS_FOR_A_LIST = re.compile(
    r"sqlite_(master|schema)|show\s+(all\s+)?tables|information_schema|duckdb_tables|_names\(|reflect",
    re.I,
)
_LOOKING = (READ, INSPECT, LIST)
_MOST_STATEMENTS = 500


class Tables(Watcher):
    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self._settings: dict[Location, str] = {}
        self._definitions: dict[Location, str] = {}  # of the tables made only if they were absent
        signals = scene.recorder.signals
        signals.sql_ran.connect(self._ran)
        signals.sql_sent.connect(self._sent)
        signals.transaction.connect(self._transact)
        signals.will_append.connect(lambda table: self._appended.add(table.lower()))
        self.begin_cell()

    def begin_cell(self) -> None:
        self._heard: dict[tuple[Database, Access, int, int], None] = {}  # with a line and a round
        self._round = 0  # goes up at each change of verb, so that repeats can be dropped
        self._begun: dict[Database, int] = {}
        self._used: dict[str, Database] = {}
        self._appended: set[str] = set()
        self._text = ""

    def _ran(self, database: Database, accesses: list[Access], text: str) -> None:
        recorder = self._recorder
        if database.path is not None:
            recorder.signals.database_used(database.path)
        self._used[database.name], self._text = database, text or self._text
        recorder.effects.settings_used.setdefault(Location(SETTING, _group(database)), 0)
        if text.lstrip()[:6].lower().startswith(_SETS_SOMETHING):
            self._note_settings(database, text)
        for access in self._with_listings(database, accesses):
            recorder.has_acted |= access.verb not in _LOOKING
            self._round += access.verb in (CREATE, tables.DROP)
            if access.verb == CREATE and access.table in self._appended:
                access = Access(ENSURE, access.table)
            elif access.verb == ENSURE:
                self._check_definition(Location(TABLE, database.name, access.table))
            elif access.verb in (CREATE, tables.DROP):
                self._definitions.pop(Location(TABLE, database.name, access.table), None)
            self._heard[database, access, recorder.line(), self._round] = None

    def _with_listings(self, database: Database, accesses: list[Access]) -> list[Access]:
        """A list of tables shows those that cells below made. Libraries take one for their own checks."""
        found = [access for access in accesses if access.verb != LIST]
        if len(found) < len(accesses) and _ASKS_FOR_A_LIST.search(self._recorder.source):
            written = (at for at in self._context.ever_written if at[:2] == (TABLE, database.name))
            foreign = (at for at in written if not self._context.is_written_above(at))
            found += [Access(LIST), *(Access(READ, at.part) for at in foreign)]
        return found

    def _check_definition(self, location: Location) -> None:
        text, context = "".join(self._text.lower().split()), self._context
        if Location(
            FILE, location.owner
        ) in self._recorder.effects.writes or context.is_written_above(location):
            self._definitions[location] = text
        elif location in context.last_run.writes:
            is_changed_since = (
                context.ever_written.get(location, context.cell.id) != context.cell.id
            )
            if is_changed_since or self._definitions.get(location, text) != text:
                self._recorder.hidden_state(
                    "kept-table", f"table:{location.part}", self._recorder.line()
                )
        self._definitions.setdefault(location, text)

    def _note_settings(self, database: Database, text: str) -> None:
        for parsed in parsing.parse(text):
            if parsed.setting and self._recorder.is_users_text(parsed.setting):
                location, now = (
                    Location(SETTING, _group(database), parsed.setting),
                    digest(text.encode("utf-8", "replace")).hex(),
                )
                self._recorder.effects.settings_changed[location] = SettingChange(
                    self._settings.get(location, ""), now
                )
                self._settings[location] = now
                self._recorder.has_set_something = True

    def _sent(self, name: str, dialect: str, text: str) -> None:
        """The command parses these again, and better. The kernel needs a verdict for `--enforce`."""
        database = self._used.get(ON_SERVER + name) or Database(ON_SERVER + name)
        recorder, text = self._recorder, text[:100_000]
        statement = tables.SqlStatement(database.name, dialect, text, recorder.line())
        recorder.used_outside_world = True
        if (
            len(recorder.statements) <= _MOST_STATEMENTS
            and statement not in recorder.statements[-3:]
        ):
            recorder.statements.append(statement)
        self._ran(database, [a for one in parsing.parse(text) for a in one.accesses], text)

    def _transact(self, database: Database, word: str) -> None:
        self._ran(database, [], "")
        self._round += 1
        begun = self._begun.pop(database, None)
        if word in ("begin", "start"):
            self._begun[database] = self._round
        elif word in ("rollback", "abort") and begun is not None:
            self._heard = {
                entry: None
                for entry in self._heard
                if entry[0] is not database or entry[3] < begun or entry[1].verb in _LOOKING
            }

    def after_statement(self, statement: Statement) -> None:
        for connection in list(sqlite.connections.values()) if self._used else ():
            connection.end_statement()

    def finish_cell(self) -> None:
        recorder, context = self._recorder, self._context
        effects = recorder.effects
        if len(recorder.statements) > _MOST_STATEMENTS or self._appended:
            recorder.statements = []  # our own reading then stands
        accesses = [(d.name, self._in_new(d, a), line) for d, a, line, _ in self._heard]
        tables.record(effects, accesses, context.is_written_above)
        if not any(cause.reason == "edited" for cause in context.cell.causes):
            # `create_all` only looks when it is rerun, but is still where the table comes from.
            used = {Location(TABLE, name, a.table) for name, a, _ in accesses if a.verb != INSPECT}
            for location, line in context.last_run.writes.items():
                if location.kind == TABLE and location.owner in self._used and location not in used:
                    effects.reads.pop(location, None)
                    effects.writes[location] = line
        for word in recorder.words.intersection(_REPLACES_OUR_HOOKS):
            recorder.untracked("own-hook", word)

    def _in_new(self, database: Database, access: Access) -> Access:
        """In a database that the cell has just made, nothing is left from an earlier run."""
        effects = self._recorder.effects
        is_new = database.made_in is effects or Location(FILE, database.name) in effects.writes
        return Access(CREATE, access.table) if is_new and access.verb == ENSURE else access

    def roll_back(self) -> None:
        effects = self._recorder.effects
        for database in self._used.values():
            changed = {
                at for at in effects.changes if at.kind == TABLE and at.owner == database.name
            }
            outcome = database.undo() if changed and database.made_in is not effects else None
            if outcome is not None and database.path is not None:
                self._recorder.left_alone.add(database.path)
            if outcome is False:
                effects.not_restored |= changed

    def release(self) -> None:
        for database in self._used.values():
            database.release()
        self.begin_cell()


def _group(database: Database) -> str:
    return f"database {database.name}"

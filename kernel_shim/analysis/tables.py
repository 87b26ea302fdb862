"""Decides which of the cell's SQL accesses count, and hands them to the model of tables."""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from kernel_shim import events
from kernel_shim.analysis import library_tables
from kernel_shim.analysis.result import Analysis
from kernel_shim.model import tables
from kernel_shim.model.locations import FILE, SETTING, TABLE, Location
from kernel_shim.model.tables import CREATE, DROP, ENSURE, INSPECT, LIST, LOOKING, READ, Access
from kernel_shim.static_analysis import sql

_REPLACE_OUR_HOOKS = ("set_authorizer", "set_trace_callback")
_ASKS_FOR_A_LIST = re.compile(
    r"sqlite_(master|schema)|show\s+(all\s+)?tables|information_schema|duckdb_tables|_names\(|reflect",
    re.IGNORECASE,
)


class _KnownDatabases(NamedTuple):
    options: Mapping[Location, str] = {}  # a token of each
    definitions: Mapping[Location, str] = {}  # of the tables made only if they were absent


def run(analysis: Analysis) -> None:
    trace = analysis.trace
    for word in sorted(analysis.words.intersection(_REPLACE_OUR_HOOKS)):
        analysis.untracked("own-hook", word)
    if not trace.has_any(events.DatabaseUsed):
        return
    _take_options(analysis)
    standing = _accesses_that_stand(analysis)
    accesses = [
        _as_from_the_top(analysis, one) for one in library_tables.take_out(analysis, standing)
    ]
    rows = [(event.database, event.access, event.line) for event in accesses]
    tables.record(analysis.effects, rows, analysis.context.is_written_above)
    for database, (verb, table), _ in rows if analysis.explains else ():
        analysis.explain(f"uses ({verb})", Location(TABLE, database, table), "its SQL names it")
    _keep_created_tables(analysis, accesses)
    sent = [event.statement for event in trace.of(events.SqlSent)]
    # The command's own reading of the SQL would miss these distinctions, and what was left out.
    is_plain = len(accesses) == len(standing) and not trace.has_any(events.AppendPlanned)
    if is_plain and len(sent) <= sql.MOST_STATEMENTS:
        analysis.reply.statements = sent


def _take_options(analysis: Analysis) -> None:
    for used in analysis.trace.of(events.DatabaseUsed):
        analysis.use_setting(_option(used.database), 0, "any SQL depends on its database's options")
    known = analysis.recall(_KnownDatabases)
    options = dict(known.options)
    for part in analysis.trace.statements:
        for database, option, token in part.of(events.DatabaseOptionSet):
            location = _option(database, option)
            analysis.change_setting(location, options.get(location, ""), token, "its SQL sets it")
            analysis.setting_changes.setdefault(part, []).append(location)
            options[location] = token
    analysis.remember(known._replace(options=options))


def _option(database: str, name: str = "") -> Location:
    return Location(SETTING, f"database {database}", name)


def _accesses_that_stand(analysis: Analysis) -> list[events.TableAccessed]:
    """Return the accesses in order, without the changes that the cell rolled back itself."""
    found: list[events.TableAccessed] = []
    rolled_back: set[int] = set()  # positions in `found`
    begun: dict[str, int] = {}  # where each open transaction starts
    appended: set[str] = set()
    known = analysis.recall(_KnownDatabases)
    definitions = dict(known.definitions)
    kinds = (events.TableAccessed, events.TransactionBoundary, events.AppendPlanned)
    for event in analysis.trace.in_order(*kinds):
        if isinstance(event, events.AppendPlanned):
            appended.add(event.table.lower())
        elif isinstance(event, events.TransactionBoundary):
            start = begun.pop(event.database, len(found))
            if event.kind == sql.BEGIN:
                begun[event.database] = len(found)
            for position in range(start, len(found)) if event.kind == sql.ROLLBACK else ():
                earlier = found[position]
                if earlier.database == event.database and earlier.access.verb not in LOOKING:
                    rolled_back.add(position)
        elif isinstance(event, events.TableAccessed):
            found += _interpret(analysis, event, appended, definitions)
    analysis.remember(known._replace(definitions=definitions))
    return [event for position, event in enumerate(found) if position not in rolled_back]


def _interpret(
    analysis: Analysis,
    event: events.TableAccessed,
    appended: set[str],
    definitions: dict[Location, str],
) -> Iterator[events.TableAccessed]:
    """Yield what one access amounts to, and keep the tables' `definitions` up to date."""
    verb, table = event.access
    location = Location(TABLE, event.database, table)
    if verb == LIST:
        yield from _listing(analysis, event)
    elif verb == CREATE and table in appended:
        yield event._replace(access=Access(ENSURE, table))
    else:
        if verb == ENSURE:
            _check_definition(analysis, event, location, definitions)
        elif verb in (CREATE, DROP):
            definitions.pop(location, None)
        yield event


def _listing(analysis: Analysis, event: events.TableAccessed) -> Iterator[events.TableAccessed]:
    """Yield a listing with the tables of later cells that it shows, unless only a library asked."""
    if not _ASKS_FOR_A_LIST.search(analysis.trace.source):
        return
    yield event
    context = analysis.context
    for location in context.ever_written:
        if location[:2] == (TABLE, event.database) and not context.is_written_above(location):
            yield event._replace(access=Access(READ, location.part))


def _check_definition(
    analysis: Analysis,
    event: events.TableAccessed,
    location: Location,
    definitions: dict[Location, str],
) -> None:
    """Warn if `IF NOT EXISTS` keeps a table that differs from the one that a fresh run would make."""
    context = analysis.context
    if event.is_file_new or context.is_written_above(location):
        definitions[location] = event.definition
        return
    is_redefined = definitions.setdefault(location, event.definition) != event.definition
    is_changed_since = context.ever_written.get(location, context.id) != context.id
    if location in context.last_run.writes and (is_redefined or is_changed_since):
        analysis.hidden_state("kept-table", f"table:{location.part}", event.line)


def _as_from_the_top(analysis: Analysis, event: events.TableAccessed) -> events.TableAccessed:
    """Take `IF NOT EXISTS` for a plain `CREATE` in a database that the cell has just made."""
    if event.access.verb != ENSURE:
        return event
    is_new = events.DatabaseUsed(event.database, is_new=True) in analysis.trace.of(
        events.DatabaseUsed
    )
    if is_new or Location(FILE, event.database) in analysis.effects.writes:
        return event._replace(access=Access(CREATE, event.access.table))
    return event


def _keep_created_tables(analysis: Analysis, accesses: list[events.TableAccessed]) -> None:
    """Keep the last run's writes: a rerun of `create_all` only looks, but still makes the table."""
    if analysis.context.is_edited:
        return
    databases = {used.database for used in analysis.trace.of(events.DatabaseUsed)}
    used = {(one.database, one.access.table) for one in accesses if one.access.verb != INSPECT}
    for location, line in analysis.context.last_run.writes.items():
        if location.kind == TABLE and location.owner in databases and location[1:] not in used:
            reason = "its last run made the table, and from the top it would again"
            analysis.drop_read(location, reason)
            analysis.write(location, line, reason)

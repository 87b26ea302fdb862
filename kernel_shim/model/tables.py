"""Turns a cell's SQL statements into reads, writes and mutations of tables."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from kernel_shim.model.effects import Effects
from kernel_shim.model.locations import DATABASE, TABLE, Location

READ = "read"
CREATE = "create"  # also to replace it, or to delete all its rows
ENSURE = "ensure"  # to create it unless it exists
DROP = "drop"
CHANGE = "change"  # some of its rows or columns
INSPECT = "inspect"  # its columns, or whether it exists
LIST = "list"  # the database's tables
LOOKING = (READ, INSPECT, LIST)  # the verbs that change nothing


class Access(NamedTuple):
    verb: str
    table: str = ""


class SqlStatement(NamedTuple):
    """One that went to a server, for the command to parse."""

    database: str
    dialect: str
    text: str
    line: int


def record(
    effects: Effects,
    accesses: Iterable[tuple[str, Access, int]],
    is_written_above: Callable[[Location], bool],
) -> None:
    """Add the accesses to `effects`. Each comes with its database and its line."""
    kept: set[Location] = set()  # written, though a rerun finds the rows still there
    first: dict[Location, str] = {}
    inspected: dict[Location, int] = {}
    for database, (verb, table), line in accesses:
        location = Location(TABLE, database, table)
        effects.possible_reads.add(Location(DATABASE, database))
        is_own = location in effects.writes and location not in kept
        if verb == INSPECT:
            inspected.setdefault(location, line)
            continue
        first.setdefault(location, verb)
        if verb == LIST:
            effects.reads.setdefault(location, line)
            effects.optional.add(location)
        elif verb == ENSURE and not is_own and is_written_above(location):
            effects.possible_reads.add(location)
        elif verb in (CREATE, DROP) or (verb == ENSURE and not is_own):
            effects.writes.setdefault(location, line)
            (kept.add if verb == ENSURE else kept.discard)(location)
            (effects.removed.add if verb == DROP else effects.removed.discard)(location)
        elif verb == ENSURE:
            effects.removed.discard(location)
        elif location not in effects.writes or (verb == CHANGE and location in kept):
            effects.reads.setdefault(location, line)
            effects.optional.add(location)
            if verb == CHANGE and location not in kept:
                effects.mutations.setdefault(location, line)
    for location in inspected.keys() - first.keys():  # libraries look before they write
        effects.reads[location] = inspected[location]
        effects.optional.add(location)
    for location, verb in first.items():
        if verb == CREATE and location in effects.removed and not is_written_above(location):
            del effects.writes[location]  # a scratch table
            effects.removed.discard(location)

"""
Finds the tables that a library keeps for itself, as mlflow does for its runs. The notebook neither
chose them nor can drop them, so a change to one is uncertain and never a violation.
"""

import re
from collections.abc import Mapping
from typing import NamedTuple

from kernel_shim import events
from kernel_shim.analysis.result import Analysis
from kernel_shim.model.effects import PossibleMutation
from kernel_shim.model.locations import TABLE, Location
from kernel_shim.model.tables import LOOKING

_BEFORE_A_TABLES_NAME = r"""['"]|\b(?:from|join|into|update|table|class)\s+"""


class _TablesByLibrary(NamedTuple):
    used: Mapping[tuple[str, str], frozenset[str]] = {}  # by database and library


def take_out(
    analysis: Analysis, accesses: list[events.TableAccessed]
) -> list[events.TableAccessed]:
    """Count the accesses to libraries' own tables, and return all the others."""
    used = dict(analysis.recall(_TablesByLibrary).used)
    users = {(event.database, event.library) for event in accesses if event.library}
    if not users:
        return accesses
    for event in accesses:
        if event.library and event.access.table:
            key = event.database, event.library
            used[key] = used.get(key, frozenset()) | {event.access.table}
    analysis.remember(_TablesByLibrary(used))
    named = {table for key in users for table in used.get(key, ()) if _is_named(analysis, table)}
    # A library that only passes the user's requests on uses the tables that the notebook names.
    owners = {key for key in users if key in used and 2 * len(used[key] & named) < len(used[key])}
    others = []
    for event in accesses:
        if (event.database, event.library) in owners:
            _take_access(analysis, event, is_named=event.access.table in named)
        else:
            others.append(event)
    return others


def _is_named(analysis: Analysis, table: str) -> bool:
    name = re.escape(table.rpartition(".")[2])
    return analysis.context.mentions(rf"(?i)(?:{_BEFORE_A_TABLES_NAME}){name}\b")


def _take_access(analysis: Analysis, event: events.TableAccessed, *, is_named: bool) -> None:
    """Count one access. The tables that the notebook never names are a single location."""
    table = event.access.table if is_named else f"({event.library}'s own)"
    location = Location(TABLE, event.database, table)
    reason = f"{event.library} keeps the table for itself"
    analysis.read(location, event.line, reason, is_optional=True)
    if event.access.verb not in LOOKING and location not in analysis.effects.possible_mutations:
        analysis.may_mutate(location, PossibleMutation(event.line, True, is_command=False), reason)

"""Holds the events that the probes observed in one run of a cell, statement by statement."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, TypeVar

from kernel_shim import events
from kernel_shim.model.locations import VARIABLE
from kernel_shim.static_analysis.statement import Statement

Event = tuple[Any, ...]  # one of the named tuples in `events`
SomeEvent = TypeVar("SomeEvent", bound=Event)


class EventLog:
    """A list of events in the order in which they were observed. It only grows."""

    def __init__(self) -> None:
        self.events: list[Event] = []
        self._by_type: defaultdict[type, list[Any]] = defaultdict(list)

    def of(self, event_type: type[SomeEvent]) -> Sequence[SomeEvent]:
        """Return the events of this type, in order."""
        return self._by_type.get(event_type, ())

    def in_order(self, *event_types: type) -> list[Event]:
        """Return the events of all these types, in the order in which they were observed."""
        if not self.has_any(*event_types):
            return []
        return [event for event in self.events if type(event) in event_types]

    def has_any(self, *event_types: type) -> bool:
        return not self._by_type.keys().isdisjoint(event_types)


class StatementTrace(EventLog):
    """The events of one top-level statement."""

    def __init__(self, statement: Statement, earlier: EventLog) -> None:
        """Take over the `earlier` events, which were observed since the last statement ended."""
        self.statement = statement
        self.events = earlier.events
        self._by_type = earlier._by_type


class Trace(EventLog):
    """All the events of one run of a cell."""

    def __init__(self, source: str = "") -> None:
        super().__init__()
        self.source = source
        self.statements: list[StatementTrace] = []
        # The events of the running statement. Once the cell is over, those after its last one.
        self.latest = EventLog()
        self._added_once: dict[tuple[type, Event], EventLog] = {}

    def add(self, event: Event) -> None:
        for log in (self, self.latest):
            log.events.append(event)
            log._by_type[type(event)].append(event)

    def add_once(self, event: Event) -> None:
        """Add the event unless the running statement has an equal one, as in a loop."""
        key = type(event), event
        if self._added_once.get(key) is not self.latest:
            self._added_once[key] = self.latest
            self.add(event)

    def has(self, event: Event) -> bool:
        """Tell whether `add_once` has added this event, in any statement."""
        return (type(event), event) in self._added_once

    def begin_statement(self, statement: Statement) -> None:
        self.latest = StatementTrace(statement, self.latest)
        self.statements.append(self.latest)

    def end_statement(self) -> None:
        self.latest = EventLog()

    def words(self) -> set[str]:
        """Return the names and attributes in all the code that the cell may have run."""
        return set[str]().union(*(part.statement.words for part in self.statements))

    def packages(self) -> set[str]:
        """Return the packages of that code, and of the values that it read."""
        named = (part.statement.packages for part in self.statements)
        return set[str]().union(*named, *(used.packages for used in self.of(events.PackagesUsed)))

    def variables_written(self) -> list[str]:
        writes = self.of(events.Write)
        return [write.location.owner for write in writes if write.location.kind == VARIABLE]

    def variables_used(self) -> dict[str, int]:
        """Return the variables written or read, each with the line of the read if there is one."""
        accesses: list[events.Write | events.Read] = [*self.of(events.Write), *self.of(events.Read)]
        return {one.location.owner: one.line for one in accesses if one.location.kind == VARIABLE}

"""
Stores a cell's trace, and adapts it to a later kernel.

The analysis then runs on it as on a fresh trace. So a loaded cell gets the reads, writes and findings
that running it would give in the notebook as it is now.
"""

import pickle
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from kernel_shim import events
from kernel_shim.model.locations import FRAME_KINDS, VARIABLE, Location
from kernel_shim.results.pickling import CodePickler
from kernel_shim.static_analysis.statement import Statement
from kernel_shim.trace import Event, StatementTrace, Trace

# These hold identities, which only this kernel's own probes can give.
_OF_THIS_KERNEL = (events.Bound, events.Unbound, events.Imported, events.OpaqueValues)
# The cell's imports have run for real, and so has the loading.
_ALSO_OF_THIS_RUN = (
    events.PathsExamined,
    events.ModulesLoaded,
    events.EnvironmentRead,
    events.ProbeFailed,
    events.TimeSpent,
)
_CELL_FIELDS = ("cell", "first_cell")
_FIGURES_PER_CELL = 1_000_000


class StoredTrace(NamedTuple):
    statements: list[tuple[Statement, list[Event]]]  # those after the cell's first imports
    ending: list[Event]


def dump(path: str, trace: Trace, parts: list[StatementTrace]) -> None:
    statements = [(part.statement, part.events) for part in parts]
    ending = [event for event in trace.latest.events if type(event) is not events.TimeSpent]
    with open(path, "wb") as file:
        CodePickler(file).dump(StoredTrace(statements, ending))


def load(path: str) -> StoredTrace:
    with open(path, "rb") as file:
        stored: StoredTrace = pickle.load(file)
    return stored


def variables_read(stored: StoredTrace) -> list[str]:
    reads = (event for event in _all_events(stored) if isinstance(event, events.Read))
    return [read.location.owner for read in reads if read.location.kind == VARIABLE]


def has_result(stored: StoredTrace) -> bool:
    """Tell whether the cell showed a value, which IPython would have kept as `_`."""
    return any(isinstance(event, events.ResultShown) for event in _all_events(stored))


def _all_events(stored: StoredTrace) -> Iterator[Event]:
    for _, own in stored.statements:
        yield from own
    yield from stored.ending


class Translation:
    """Gives stored events this kernel's numbers for frames and figures, and this notebook's ids."""

    def __init__(
        self, frames: Mapping[str, str], cells: Mapping[str, str], run_number: int
    ) -> None:
        self._frames = frames
        self._cells = cells
        self._first_figure = -run_number * _FIGURES_PER_CELL  # apart from those that are drawn

    def merged(self, stored: StoredTrace, live: Trace) -> Trace:
        """Return the trace of a loaded cell. The last of the `live` statements is the loading."""
        trace = Trace(live.source)
        *imports, loading = live.statements
        statements = [(part.statement, part.events) for part in imports]
        statements += [(one, self._translated(own)) for one, own in stored.statements]
        for statement, own in statements:
            trace.begin_statement(statement)
            for event in own:
                trace.add(event)
            trace.end_statement()
        for event in self._ending(stored, [*loading.events, *live.latest.events]):
            trace.add(event)
        return trace

    def _ending(self, stored: StoredTrace, live: list[Event]) -> Iterator[Event]:
        """Yield the events after the last statement. Which aliases changed is this run's to say."""
        read = set(variables_read(stored))
        frames = set(self._frames.values())
        for event in self._translated(stored.ending):
            is_of_an_alias = isinstance(event, events.ValueCompared) and event.name not in read
            if not is_of_an_alias and type(event) not in _OF_THIS_KERNEL:
                yield event
        for event in live:
            if (
                type(event) in (*_OF_THIS_KERNEL, *_ALSO_OF_THIS_RUN)
                or (isinstance(event, events.ValueCompared) and event.name not in read)
                or (isinstance(event, events.FrameCompared) and event.frame not in frames)
            ):
                yield event

    def _translated(self, stored: Iterable[Event]) -> list[Event]:
        found = []
        for event in stored:
            try:
                found.append(self._event(event))
            except KeyError:  # it is about a frame that is no part of the inputs or of the result
                continue
        return found

    def _event(self, event: Any) -> Any:
        if isinstance(event, events.FiguresNumbered):
            drawn_on = tuple(self._first_figure - serial for serial in event.drawn_on)
            shown = tuple(serial and self._first_figure - serial for serial in event.shown)
            return events.FiguresNumbered(drawn_on, shown)
        changes: dict[str, object] = {}
        for name, value in zip(event._fields, event, strict=True):
            if name == "frame":
                changes[name] = self._frames[value]
            elif name in _CELL_FIELDS:
                changes[name] = value and self._cells.get(value, "")
            elif name == "locations":
                changes[name] = tuple(map(self._location, value))
            elif isinstance(value, Location):
                changes[name] = self._location(value)
            elif isinstance(value, events.NondeterminismUsed):
                changes[name] = self._event(value)
        return event._replace(**changes)

    def _location(self, location: Location) -> Location:
        if location.kind not in FRAME_KINDS:
            return location
        return location._replace(owner=self._frames[location.owner])

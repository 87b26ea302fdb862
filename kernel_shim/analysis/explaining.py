"""Renders a cell's events and the decisions on them as lines of text, for `--debug trace`."""

from collections.abc import Iterator, Mapping

from kernel_shim.analysis.result import Analysis
from kernel_shim.model.locations import ENTRY, HAS_COLUMN, LISTING, SETTING, Location
from kernel_shim.trace import Event, EventLog

_MOST_OF_A_KIND = 50  # events of one type in one statement, or decisions with one reason
_MOST_ITEMS = 12
_LONGEST_TEXT = 60


def lines(analysis: Analysis, *later_logs: EventLog) -> list[str]:
    """Return the lines. The `later_logs` hold what happened after the run, such as a rollback."""
    trace = analysis.trace
    source_lines = trace.source.split("\n")
    found = []
    for part in trace.statements:
        line = part.statement.line
        text = source_lines[line - 1].strip() if line <= len(source_lines) else ""
        found += [f"line {line}: {_shortened(text)}", *_events(analysis, part)]
    for heading, logs in (("at the end:", [trace.latest]), ("afterwards:", later_logs)):
        if rendered := [line for log in logs for line in _events(analysis, log)]:
            found += [heading, *rendered]
    decisions = [
        (reason, f"{verdict} {_value(analysis, subject, is_quoted=False)}: {reason}")
        for verdict, subject, reason in analysis.decisions
    ]
    return [*found, "decisions:", *_abridged(decisions)]


def _events(analysis: Analysis, log: EventLog) -> Iterator[str]:
    return _abridged([(type(event).__name__, _event(analysis, event)) for event in log.events])


def _abridged(entries: list[tuple[str, str]]) -> Iterator[str]:
    """Yield the indented texts, but only the first few of each kind."""
    counts: dict[str, int] = {}
    for kind, text in entries:
        counts[kind] = counts.get(kind, 0) + 1
        if counts[kind] <= _MOST_OF_A_KIND:
            yield f"  {text}"
    for kind, count in counts.items():
        if count > _MOST_OF_A_KIND:
            yield f"  ... and {count - _MOST_OF_A_KIND:,} more: {kind}"


def _event(analysis: Analysis, event: Event) -> str:
    """Return the event as a call of its class, without the fields that have their defaults."""
    kind = type(event)
    defaults = getattr(kind, "_field_defaults", {})
    fields = [
        f"{name}={_value(analysis, value)}"
        for name, value in zip(getattr(kind, "_fields", ()), event, strict=True)
        if name not in defaults or value != defaults[name]
    ]
    return f"{kind.__name__}({', '.join(fields)})"


def _value(analysis: Analysis, value: object, *, is_quoted: bool = True) -> str:
    if isinstance(value, Location):
        return _location(analysis, value)
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        return _event(analysis, value)
    if isinstance(value, Mapping):
        return _listed([f"{key}: {_value(analysis, item)}" for key, item in value.items()])
    if isinstance(value, frozenset | tuple | list):
        items = sorted(value) if isinstance(value, frozenset) else value
        return _listed([_value(analysis, item) for item in items])
    if isinstance(value, bytes):
        return value.hex()[:8]
    if isinstance(value, str):
        return repr(_shortened(value)) if is_quoted else value
    return repr(value)


def _location(analysis: Analysis, location: Location) -> str:
    """Spell a location as reports do, and tell apart those that reports spell alike."""
    spelled = analysis.effects.spell(location)
    if location.kind == HAS_COLUMN:
        return f"{location.part} in {spelled}"
    if location.kind in (ENTRY, LISTING):
        return f"{spelled} ({location.kind})"
    is_group = location.kind == SETTING and not location.part
    return f"the settings of {spelled}" if is_group else spelled


def _listed(items: list[str]) -> str:
    more = [f"... {len(items) - _MOST_ITEMS:,} more"] if len(items) > _MOST_ITEMS else []
    return f"[{', '.join([*items[:_MOST_ITEMS], *more])}]"


def _shortened(text: str) -> str:
    return text if len(text) <= _LONGEST_TEXT else text[:_LONGEST_TEXT] + "..."

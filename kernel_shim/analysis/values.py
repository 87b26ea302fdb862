"""Decides whether a difference in a value is a certain change, an uncertain one, or none."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from kernel_shim import events
from kernel_shim.analysis.context import CellContext
from kernel_shim.analysis.result import Analysis
from kernel_shim.analysis.usage import Usage
from kernel_shim.model import sources
from kernel_shim.model.effects import PossibleMutation
from kernel_shim.model.locations import VARIABLE, variable
from kernel_shim.static_analysis.data_flow import CHANGING

_CLOSING = frozenset({"close", "dispose", "shutdown"})
_KEEP_A_CURSORS_POSITION = frozenset({"commit", "close"})


class Grade(NamedTuple):
    """What one comparison of a value means, with the reason."""

    reason: str
    is_certain: bool = False
    possible_mutation: PossibleMutation | None = None


class _LastMeanings(NamedTuple):
    by_cell: Mapping[str, str] = {}  # of each cell's code when it last had mutations


def run(analysis: Analysis) -> None:
    trace = analysis.trace
    for event in trace.of(events.ValueCompared):
        _take_comparison(analysis, event)
    for (libraries,) in trace.of(events.OpaqueValues):
        _spread_among_handles(analysis, libraries)
    for value in trace.of(events.ValueRead):
        _warn_of_unobservable_parts(analysis, value)


def grade(event: events.ValueCompared, usage: Usage, context: CellContext) -> Grade:
    """Return what one comparison says, given how the cell's code uses the variable."""
    name = event.name
    if event.has_moved:
        return Grade("its digests from a GPU and from host memory can't be compared")
    if event.is_comparable and (reason := _evidence_of_change(event, usage, context)):
        return Grade(reason, is_certain=True)
    if reason := _sign_of_change(event, usage):
        change = PossibleMutation(event.line, event.anything_differs, name in usage.commanded)
        return Grade(reason, possible_mutation=change)
    return Grade("nothing differs, and all that the cell did to it is observed")


def _evidence_of_change(
    event: events.ValueCompared, usage: Usage, context: CellContext
) -> str | None:
    if event.data_differs:
        return "its data differs"
    if event.name in usage.stored and (event.anything_differs or event.opaque_parts):
        return "the cell's own code stores into it"
    if not event.public_differs:
        return None
    # Libraries also keep caches in public attributes. Those start out empty, and queries fill them.
    if event.name in usage.commanded:
        return "a public attribute differs after a call whose result is thrown away"
    # They also count their calls there, so a query needs a second sign that the attribute matters.
    for name in sorted(event.altered_attributes):
        if any(map(CHANGING.fullmatch, usage.methods.get(event.name, ()))):
            return (
                f"`{name}` has another value, after a method whose name says that it changes things"
            )
        if context.mentions(rf"\b{re.escape(f'{event.name}.{name}')}\b"):
            return f"`{name}` has another value, and the notebook uses that attribute"
    return None


def _sign_of_change(event: events.ValueCompared, usage: Usage) -> str | None:
    if event.anything_differs:
        return "it differs only where a library may keep a cache or a counter"
    if not event.line:
        return None
    if event.opaque_parts:
        return "a part of its state is in native code"
    observed = event.observed_methods
    if observed and usage.commands.get(event.name, set()) - observed:
        return "the cell calls a method whose effect no hook reports"
    starts_a_query = not usage.attributes.isdisjoint(observed - _KEEP_A_CURSORS_POSITION)
    if event.cursor_methods & usage.attributes and not starts_a_query:
        return "the cell fetches the rows of another cell's query"
    return None


def _take_comparison(analysis: Analysis, event: events.ValueCompared) -> None:
    location = variable(event.name)
    usage = analysis.usage
    found = grade(event, usage, analysis.context)
    if found.is_certain:
        analysis.mutate(location, usage.stored.get(event.name, event.line), found.reason)
        if usage.commands.get(event.name, set()) & _CLOSING:
            analysis.effects.closed.add(location)
    elif found.possible_mutation is not None:
        analysis.may_mutate(location, found.possible_mutation, found.reason)
    else:
        analysis.explain("doesn't mutate", location, found.reason)
    if event.has_moved:
        analysis.untracked("moved", event.name)


def _spread_among_handles(analysis: Analysis, libraries: Mapping[str, frozenset[str]]) -> None:
    """Pass a change on to a library's other handles, since a file and a data set in it are one thing."""
    effects = analysis.effects
    commanded = (at for at, change in effects.possible_mutations.items() if change.is_command)
    changed = (at.owner for at in (*effects.mutations, *commanded) if at.kind == VARIABLE)
    affected = {library for name in changed for library in libraries.get(name, ())}
    known = {*effects.changes, *effects.possible_mutations} if affected else set()
    for name, own in libraries.items():
        if own & affected and variable(name) not in known:
            change = PossibleMutation(0, is_seen=False, is_command=True)
            analysis.may_mutate(variable(name), change, "another handle of its library was changed")


def _warn_of_unobservable_parts(analysis: Analysis, value: events.ValueRead) -> None:
    line = analysis.effects.reads.get(variable(value.name))
    for what, harmless_with in value.unobservable:
        is_harmless = harmless_with and any(harmless_with in word for word in analysis.words)
        if line is not None and not is_harmless:
            analysis.untracked("opaque", value.name, line, what)


def repeat_mutations(analysis: Analysis) -> None:
    """Keep the last run's mutations: `xs.sort()` changes nothing the second time, but is the same fault."""
    context = analysis.context
    effects = analysis.effects
    if not effects.mutations and not context.last_run.mutations:
        return
    meaning = sources.meaning(analysis.trace.source)
    earlier = analysis.recall(_LastMeanings).by_cell
    analysis.remember(_LastMeanings({**earlier, context.id: meaning}))
    if earlier.get(context.id) != meaning:
        return
    for location, line in context.last_run.mutations.items():
        is_still_ours = context.ever_written.get(location) == context.id
        is_reached = location.kind == VARIABLE or location.owner in effects.frame_names
        if is_still_ours and is_reached and location not in effects.writes:
            analysis.mutate(location, line, "the same code did so in its last run")

"""
Decides which calls into libraries may be set-up whose effect can't be seen. Each counts as a setting
of that library, whose value is the statement that made it.
"""

import re
from collections.abc import Mapping
from typing import NamedTuple

from kernel_shim import events
from kernel_shim.analysis import usage
from kernel_shim.analysis.result import Analysis
from kernel_shim.model.effects import PossibleMutation
from kernel_shim.model.locations import SETTING, Location, generator_state, variable
from kernel_shim.trace import StatementTrace

_NAMED_LIKE_SEEDING = re.compile("seed|state|determinis")


class _KnownCalls(NamedTuple):
    values: Mapping[Location, str] = {}
    observed: frozenset[Location] = frozenset()  # each once changed a setting that is observed
    accumulating: frozenset[tuple[str, Location]] = frozenset()  # with the cell that made the call


def run(analysis: Analysis) -> None:
    for part in analysis.trace.statements:
        for call in part.of(events.LibraryCalled):
            known = analysis.recall(_KnownCalls)
            if any(_may_have_set(call, at) for at in analysis.setting_changes.get(part, ())):
                known = known._replace(observed=known.observed | {call.location})
            if reason := _other_purpose(part, call, known):
                analysis.explain("sets nothing unseen with", call.location, reason)
            else:
                known = _take_set_up(analysis, call, known)
            analysis.remember(known)


def _is_judged_by_statement(call: events.LibraryCalled) -> bool:
    """Tell whether any effect of the statement is taken to be the call's."""
    return not (call.shares_statement and call.is_named_like_set_up)


def _may_have_set(call: events.LibraryCalled, setting: Location) -> bool:
    """Tell whether the call may be what changed this setting, of all the code in its statement."""
    if _is_judged_by_statement(call) or setting.owner in call.setting_groups:
        return True
    is_generator = setting == generator_state(setting.owner)
    return is_generator and bool(_NAMED_LIKE_SEEDING.search(call.location.part))


def _other_purpose(
    part: StatementTrace, call: events.LibraryCalled, known: _KnownCalls
) -> str | None:
    """Return what explains the call, if it had an effect that was seen."""
    if call.location in known.observed:
        return "it changes a setting that is observed"
    if usage.writes_or_draws(part) and (_is_judged_by_statement(call) or call.may_draw):
        return "it changed a file, a table or a figure"
    if part.has_any(events.Printed) and not call.is_named_like_set_up:
        return "it showed something"
    return None


def _take_set_up(analysis: Analysis, call: events.LibraryCalled, known: _KnownCalls) -> _KnownCalls:
    location = call.location
    own_call = analysis.context.id, location
    if call.has_grown_library:
        known = known._replace(accumulating=known.accumulating | {own_call})
    if any(_may_have_changed(analysis, name) for name in call.arguments):
        analysis.explain("sets nothing unseen with", location, "it may have changed its argument")
        return known
    before = known.values.get(location, "")
    after = f"{before}+{call.signature}" if call.builds_on_itself else str(call.signature)
    reason = "it has no effect that can be seen, so it is taken for set-up"
    analysis.change_setting(location, before, after, reason)
    analysis.may_mutate(
        location, PossibleMutation(call.line, is_seen=False, is_command=True), reason
    )
    if call.builds_on_itself:
        analysis.use_setting(location, call.line, "the new value builds on the old one")
    if own_call in known.accumulating:
        analysis.untracked("piles-up", location.part, call.line)
    return known._replace(values={**known.values, location: after})


def _may_have_changed(analysis: Analysis, name: str) -> bool:
    effects = analysis.effects
    location = variable(name)
    if location in effects.mutations or location in effects.possible_mutations:
        return True
    # The cell's own new objects have no earlier fingerprint to be compared with.
    mutable = analysis.trace.of(events.MutableArguments)
    return location in effects.writes and any(name in event.names for event in mutable)


def roll_back(analysis: Analysis) -> None:
    """Warn of each set-up call, since no rollback can undo what it can't see."""
    for location, change in analysis.effects.possible_mutations.items():
        if location.kind == SETTING:
            analysis.untracked("not-restored", location.part, change.line)

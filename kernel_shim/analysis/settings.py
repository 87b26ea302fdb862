"""Decides which process-wide settings the cell used at their earlier values, and which it set."""

from collections.abc import Mapping
from typing import NamedTuple

from kernel_shim import events
from kernel_shim.analysis.result import Analysis
from kernel_shim.model.locations import SETTING, Location
from kernel_shim.trace import StatementTrace

_SHOWING = frozenset({"print", "display", "show", "repr", "str"})


class _LastSetters(NamedTuple):
    # For each cell's last run, the `_signatures` of the first statement to change each setting.
    by_cell: Mapping[str, Mapping[Location, frozenset[int]]] = {}


class _ExtendedSettings(NamedTuple):
    locations: frozenset[Location] = frozenset()  # that any cell has added to


def run(analysis: Analysis) -> None:
    trace = analysis.trace
    users = dict(trace.of(events.SettingGroupUsed))
    changed: set[Location] = set()
    shown_with: set[str] = set()  # the packages of the statements that showed something
    for part in trace.statements:
        for event in part.in_order(
            events.SettingRead, events.SettingChanged, events.SetUpEndedAlike
        ):
            if isinstance(event, events.SettingRead):
                _take_read(analysis, event, changed)
            elif isinstance(event, events.SettingChanged):
                take_change(analysis, part, event)
                changed.add(event.location)
                if shown_with.intersection(users.get(event.location.owner, ())):
                    analysis.use_setting(event.location, 0, "it showed something before setting it")
            elif isinstance(event, events.SetUpEndedAlike):
                _excuse_set_up(analysis, event, part.statement.line)
        if part.statement.own.words & _SHOWING:
            shown_with |= part.statement.packages
    for read in trace.latest.of(events.SettingRead):
        _take_read(analysis, read, changed)
    _repeat_changes(analysis)
    for (location,) in trace.of(events.SettingExtended):
        analysis.use_setting(location, 0, "it adds to the old value")
        extended = analysis.recall(_ExtendedSettings).locations
        analysis.remember(_ExtendedSettings(extended | {location}))
    for group in users:
        analysis.use_setting(Location(SETTING, group), 0, "it uses a package that reads them")


def take_change(analysis: Analysis, part: StatementTrace, event: events.SettingChanged) -> None:
    """Count a statement's change to a setting."""
    analysis.change_setting(*event, "it was assigned, or its value differs")
    analysis.setting_changes.setdefault(part, []).append(event.location)


def _take_read(analysis: Analysis, event: events.SettingRead, changed: set[Location]) -> None:
    if event.location not in changed:
        analysis.use_setting(event.location, event.line, "it read the value from before the cell")


def _excuse_set_up(analysis: Analysis, event: events.SetUpEndedAlike, line: int) -> None:
    """Drop the reads of a library's call that looks before it sets, as `load_dotenv()` does."""
    used = analysis.effects.settings_used
    for location in event.locations:
        if used.get(location, 0) >= line:
            del used[location]
            analysis.explain("doesn't use", location, "the call ends alike whatever it finds there")


def _repeat_changes(analysis: Analysis) -> None:
    """Count a setting as set again if it has the value that the same statement gave it last time."""
    context = analysis.context
    statements = analysis.trace.statements
    setters: dict[Location, frozenset[int]] = {}
    for part in statements:
        for location in analysis.setting_changes.get(part, ()):
            setters.setdefault(location, _signatures(part, location))
    earlier = analysis.recall(_LastSetters).by_cell
    for location, token, is_generator in analysis.trace.of(events.SettingUnchanged):
        last_time = earlier.get(context.id, {}).get(location, frozenset())
        candidates = (_signatures(part, location) for part in statements)
        same = next((signatures for signatures in candidates if signatures & last_time), None)
        if same and token == context.last_run.settings_changed[location].after:
            setters[location] = same
            analysis.change_setting(location, token, token, "the same statement set it last time")
            # A call that added to a setting once and not again, as `basicConfig` does, can be repeated.
            is_repeatable = is_generator or location in analysis.recall(_ExtendedSettings).locations
            if location in context.last_run.settings_used and not is_repeatable:
                analysis.use_setting(location, 0, "the same statement used it last time")
    if setters or context.id in earlier:
        analysis.remember(_LastSetters({**earlier, context.id: setters}))


def _signatures(part: StatementTrace, setting: Location) -> frozenset[int]:
    """
    Return the keys by which a later run recognises the statement as the one that sets this. One is
    its own signature. The other stands for its set-up calls of that library, if all are constant,
    so that `plot(a)` and `plot(b)` are known to choose the same style.
    """
    calls = [
        call
        for call in part.of(events.LibraryCalled)
        if call.is_named_like_set_up and setting.owner in call.setting_groups
    ]
    if calls and all(call.is_constant for call in calls):
        return frozenset({part.statement.signature, hash(tuple(call.signature for call in calls))})
    return frozenset({part.statement.signature})

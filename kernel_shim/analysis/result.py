"""Holds the result that the passes build up, with the reason for each decision."""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeVar

from kernel_shim.analysis import usage
from kernel_shim.analysis.context import CellContext
from kernel_shim.model.effects import Caveat, PossibleMutation, SettingChange
from kernel_shim.model.hidden import HIDDEN_STATE, UNTRACKED
from kernel_shim.model.locations import Location
from kernel_shim.model.nondeterminism import NondeterminismSource
from kernel_shim.protocol import Reply
from kernel_shim.trace import StatementTrace, Trace

State = TypeVar("State")
# What the passes carry from one run to the next: a named tuple for each, under its own type.
Memory = Mapping[type, Any]


class Decision(NamedTuple):
    """One conclusion of a pass, for `--debug trace`."""

    verdict: str
    subject: Location | str
    reason: str


class Analysis:
    """
    The inputs of the passes, which none changes, and their result. Every method that changes the
    result takes the reason for doing so.
    """

    def __init__(
        self, trace: Trace, context: CellContext, memory: Memory, *, explains: bool = False
    ) -> None:
        self.trace = trace
        self.context = context
        self.reply = Reply()
        self.effects = self.reply.effects
        self.memory = dict(memory)  # to be given to the next analysis
        self.explains = explains
        self.decisions: list[Decision] = []

        # What some passes conclude for others, which name them in `runs_after`.
        self.setting_changes: dict[StatementTrace, list[Location]] = {}
        self.unseeded_draws: dict[StatementTrace, list[NondeterminismSource]] = {}

    @functools.cached_property
    def words(self) -> set[str]:
        return self.trace.words()

    @functools.cached_property
    def packages(self) -> set[str]:
        return self.trace.packages()

    @functools.cached_property
    def usage(self) -> usage.Usage:
        return usage.of(self.trace)

    def recall(self, state_type: type[State]) -> State:
        """Return what a pass last remembered, or its defaults. The result must not be changed."""
        state: State = self.memory.get(state_type) or state_type()
        return state

    def remember(self, state: object) -> None:
        self.memory[type(state)] = state

    def explain(self, verdict: str, subject: Location | str, reason: str) -> None:
        if self.explains:
            self.decisions.append(Decision(verdict, subject, reason))

    def read(
        self, location: Location, line: int, reason: str, *, is_optional: bool = False
    ) -> None:
        """Count a read, unless the cell has already read or written the location."""
        if location not in self.effects.reads and location not in self.effects.writes:
            self.effects.reads[location] = line
            if is_optional:
                self.effects.optional.add(location)
            self.explain("reads", location, reason)

    def may_read(self, location: Location, reason: str) -> None:
        """Count what can make the cell stale, but is never a violation."""
        if location not in self.effects.writes and location not in self.effects.possible_reads:
            self.effects.possible_reads.add(location)
            self.explain("may read", location, reason)

    def write(self, location: Location, line: int, reason: str) -> None:
        if location not in self.effects.writes:
            self.effects.writes[location] = line
            self.explain("writes", location, reason)

    def drop_read(self, location: Location, reason: str) -> None:
        if self.effects.reads.pop(location, None) is not None:
            self.explain("doesn't read", location, reason)

    def drop_write(self, location: Location, reason: str) -> None:
        if self.effects.writes.pop(location, None) is not None:
            self.explain("doesn't write", location, reason)

    def mutate(self, location: Location, line: int, reason: str) -> None:
        if location not in self.effects.mutations:
            self.effects.mutations[location] = line
            self.explain("mutates", location, reason)

    def may_mutate(self, location: Location, change: PossibleMutation, reason: str) -> None:
        """Count an uncertain change, which is never a violation."""
        self.effects.possible_mutations[location] = change
        self.explain("may mutate", location, reason)

    def use_setting(self, location: Location, line: int, reason: str) -> None:
        if location not in self.effects.settings_used:
            self.effects.settings_used[location] = line
            self.explain("uses", location, reason)

    def change_setting(self, location: Location, before: str, after: str, reason: str) -> None:
        """Count a change to a setting. Of several, the first `before` and the last `after` stay."""
        first = self.effects.settings_changed.get(location)
        change = SettingChange(first.before if first else before, after)
        self.effects.settings_changed[location] = change
        self.explain("sets", location, reason)

    def hidden_state(self, key: str, subject: str, line: int = 0, detail: str = "") -> None:
        """Warn of process-wide state. The `key` selects the message in `wording.CAVEATS`."""
        self._warn(Caveat(HIDDEN_STATE, key, subject, line, detail))

    def untracked(self, key: str, subject: str, line: int = 0, detail: str = "") -> None:
        """Warn of something that can't be observed. The `key` is as for `hidden_state`."""
        self._warn(Caveat(UNTRACKED, key, subject, line, detail))

    def _warn(self, caveat: Caveat) -> None:
        same = caveat.rule, caveat.reason, caveat.subject
        if all(same != (one.rule, one.reason, one.subject) for one in self.effects.caveats):
            self.effects.caveats.append(caveat)
            self.explain(f"warns {caveat.rule} of", caveat.subject, caveat.reason)

"""
Keeps account of the statements that may have changed a library where no probe can look.

The state that they leave can't be compared. So a result is loaded only after the same statements, run
on the same values, and a cell that has one of its own is not stored.
"""

import ast
import os
import uuid
from collections.abc import Iterator

from kernel_shim import digests, events
from kernel_shim.input_states import PathReader
from kernel_shim.model import sources
from kernel_shim.model.effects import Effects
from kernel_shim.model.locations import FILE, SETTING, package_of_setting
from kernel_shim.probes.modules import set_up_calls
from kernel_shim.results import definitions, set_up_syntax
from kernel_shim.results.services import Services
from kernel_shim.snapshots.reduction import Budget, Unstorable
from kernel_shim.static_analysis import syntax
from kernel_shim.static_analysis.statement import Statement
from kernel_shim.trace import StatementTrace, Trace

_ONLY_RUN_CODE = frozenset({"time", "timeit", "capture"})  # magics
_SHELL_LINES = frozenset({"system", "getoutput"})
_SEEN_SETTINGS = (events.SettingChanged, events.GeneratorSeeded)
_SEEN_EFFECTS = (events.ExternalWrite, events.Printed, events.GeneratorCompared, *_SEEN_SETTINGS)
_MAY_HAVE_NOTHING_TO_DO = frozenset({"makedirs", "rmtree"})  # and what they do is seen
_SECONDS_TO_DIGEST = 0.05


class SetUpLog:
    def __init__(self, services: Services) -> None:
        self._services = services
        self._digest = ""
        # The digest of all set-up as far as each statement, under what a message calls that.
        self.digests: dict[str, str] = {}
        self.seeded_packages: set[str] = set()  # which have a generator that is not observed
        self.has_threads = False  # of the user's, which may change anything at any time

    def add(self, trace: Trace, effects: Effects) -> None:
        """Take in a cell that has run."""
        self.has_threads |= any(one.reason == "thread" for one in trace.of(events.Unobservable))
        attributes = list(self._attributes_set(trace))
        for position, part in enumerate(trace.statements):
            statement = part.statement
            if (
                self.set_up_in(part, effects)
                or self._has_call_without_effect(part)
                or (part.has_any(*_SEEN_SETTINGS) and self._set_up_by_form(statement))
                or (attributes and not statement.only_imports)
            ):
                later = trace.statements[position + 1 :]
                is_rebound = any(statement.loads & one.statement.stores for one in later)
                parts = (
                    definitions.digest_of_code(statement.code).hex(),
                    sources.meaning(trace.source) if is_rebound else "",
                    self._digest_of_inputs(part),
                )
                self._digest = digests.of_text(ascii((self._digest, parts)))
                lines = trace.source.splitlines()[statement.line - 1 : statement.line]
                label = f"the set-up of libraries above it (`{''.join(lines).strip()[:40]}`)"
                self.digests[label] = self._digest
            for call in part.of(events.LibraryCalled):
                if "seed" in call.location.part and not part.has_any(events.GeneratorSeeded):
                    self.seeded_packages.add(package_of_setting(call.location))

    def why_not_storable(self, trace: Trace, parts: list[StatementTrace], effects: Effects) -> str:
        """Return what set-up these statements of a cell have, or "" if they have none."""
        for attribute in self._attributes_set(trace):
            return f"it sets `{attribute}`"
        for part in parts:
            if found := self.set_up_in(part, effects):
                return f"line {part.statement.line} has {found}, whose effect can't be seen"
        return ""

    def set_up_in(self, part: StatementTrace, effects: Effects) -> str:
        statement = part.statement
        if statement.only_imports:
            return ""
        if "get_ipython" in statement.words and not _only_runs_code(statement):
            return "a magic"
        if part.has_any(events.PatchesAdded):
            return "a call that patches a library"
        for called in part.of(events.LibraryCalled):
            if called.location in effects.possible_mutations:
                return f"`{called.location.part}`"
        if part.has_any(*_SEEN_SETTINGS):
            return ""
        for call, is_bare in self._library_calls(statement):
            # The probe for set-up has judged those whose result is thrown away.
            is_judged = is_bare and part.has_any(events.LibraryCalled)
            if not is_judged and set_up_calls.is_named_like_set_up(call.func):
                return f"`{ast.unparse(call.func)}()`"
        return self._set_up_by_form(statement)

    def _set_up_by_form(self, statement: Statement) -> str:
        known = self._services.context.libraries.with_known_set_up
        for node in statement.nodes:
            for spelling in set_up_syntax.find(node, self._services.namespace, known):
                return f"`{spelling}`"
        return ""

    def _has_call_without_effect(self, part: StatementTrace) -> bool:
        """Tell whether it has a call such as `plt.ioff()`, which must be there for something."""
        calls = (call for call, is_bare in self._library_calls(part.statement) if is_bare)
        names = {ast.unparse(call.func).rpartition(".")[2] for call in calls}
        return not part.has_any(*_SEEN_EFFECTS) and bool(names - _MAY_HAVE_NOTHING_TO_DO)

    def _library_calls(self, statement: Statement) -> Iterator[tuple[ast.Call, bool]]:
        """Yield each call of a module's function that is a whole statement, or is assigned."""
        for node in (inner for top in statement.nodes for inner in syntax.running(top)):
            call = node.value if isinstance(node, ast.Expr | ast.Assign) else None
            namespace = self._services.namespace
            if isinstance(call, ast.Call) and set_up_syntax.package_of(call.func, namespace):
                yield call, isinstance(node, ast.Expr)

    def _attributes_set(self, trace: Trace) -> Iterator[str]:
        """Yield the attributes that the cell set in packages whose state is not digested."""
        for event in trace.of(events.AttributeCompared):
            is_changed = event.is_assigned or event.before != event.after
            if is_changed and self._services.packages.is_trusted(
                package_of_setting(event.location)
            ):
                yield event.location.part

    def _digest_of_inputs(self, part: StatementTrace) -> str:
        services = self._services
        graph = services.new_graph()
        found = []
        try:
            for name in sorted(part.statement.loads - {"get_ipython", "open"}):
                found.append(graph.add(services.namespace.get(name), Budget(_SECONDS_TO_DIGEST)))
        except Unstorable:
            return uuid.uuid4().hex  # no later run can be shown to be the same
        for (location,) in part.of(events.InputUsed):
            if location.kind == FILE:
                path = os.path.join(services.context.paths.root, location.owner)
                found.append(PathReader().state(path).contents)
            elif location.kind == SETTING:
                found.append(ascii(services.context.state_of_input(location)))
        return digests.of_text(ascii(found))


def _only_runs_code(statement: Statement) -> bool:
    own = statement.own
    if not own.words.isdisjoint(_SHELL_LINES):
        return True
    has_inner_magic = any("get_ipython" in facts.words for facts in statement.reachable[1:])
    return statement.is_magic and bool(own.strings & _ONLY_RUN_CODE) and not has_inner_magic

"""
Observes set-up whose effect can't be seen: a call into a library whose result is thrown away, or a
store into one of its objects.
"""

import ast
import sys
from typing import ClassVar

from kernel_shim import events
from kernel_shim.model.locations import Location, module_setting, package_of_setting
from kernel_shim.probes.context import TrackingContext
from kernel_shim.probes.modules import set_up_calls, sizes
from kernel_shim.probes.probe import Probe
from kernel_shim.probes.statements import text_of_options
from kernel_shim.probes.values.probe import ValuesProbe
from kernel_shim.static_analysis import syntax
from kernel_shim.static_analysis.statement import Statement


class LibraryCallsProbe(Probe):
    runs_after: ClassVar = {ValuesProbe: "it takes the fingerprints of the calls' arguments"}

    def __init__(self, context: TrackingContext) -> None:
        super().__init__(context)
        self._calls: list[events.LibraryCalled] = []  # in the running statement
        self._sizes: dict[Location, int] = {}  # of the library's state before a repeated call
        self._module_count = 0

    def before_statement(self, statement: Statement) -> None:
        self._calls = self._calls_in(statement)
        self._module_count = len(sys.modules)
        self._sizes = {}
        for call in self._calls:
            package = package_of_setting(call.location)
            is_repeated = call.location in self._context.cell.last_run.settings_changed
            # A plain store replaces a value, so whatever grows with it is a cache.
            can_pile_up = call.location.part.endswith("()") or call.builds_on_itself
            is_known = package in self._context.libraries.with_known_set_up
            if is_repeated and can_pile_up and not is_known:
                self._sizes[call.location] = sizes.of_library(package)

    def _calls_in(self, statement: Statement) -> list[events.LibraryCalled]:
        known = self._context.libraries.with_known_set_up
        return [
            self._event_for(found, top, statement)
            for top in statement.nodes
            for found in set_up_calls.find(top, self._namespace)
            if found.is_named_like_set_up or found.package not in known
        ]

    def _event_for(
        self, found: set_up_calls.Candidate, top: ast.stmt, statement: Statement
    ) -> events.LibraryCalled:
        root = syntax.root_of(found.origin)
        inside = ast.walk(found.origin) if isinstance(found.origin, ast.Call) else ()
        names = {node.id for node in inside if isinstance(node, ast.Name)}
        is_alone = (
            len(statement.nodes) == 1
            and isinstance(top, ast.Expr | ast.Assign | ast.AugAssign | ast.Delete)
            and not found.functions
        )
        libraries = self._context.libraries
        return events.LibraryCalled(
            module_setting(found.package, found.spelling),
            statement.line + found.origin.lineno - top.lineno,
            frozenset(names - {root.id} if root else names),
            found.is_named_like_set_up,
            builds_on_itself=isinstance(top, ast.AugAssign),
            signature=self._signature(found, top, statement),
            is_constant=bool(found.constant_syntax),
            shares_statement=not is_alone,
            setting_groups=libraries.setting_groups_of(found.package),
            may_draw=libraries.draws(found.package),
        )

    def _signature(self, found: set_up_calls.Candidate, top: ast.stmt, statement: Statement) -> int:
        """Return a number that differs if the call's code does, or a plain value that it may use."""
        if found.constant_syntax:
            return hash(found.constant_syntax)
        if statement.is_magic:  # its other lines are no part of the call
            names = {node.id for node in ast.walk(top) if isinstance(node, ast.Name)}
            functions = (facts for facts in statement.reachable if facts not in statement.inner)
            names = names.union(*(facts.loads for facts in functions))
            code: object = ast.dump(top)
        else:
            names, code = statement.loads - statement.stores, statement.signature
        values = (text_of_options(self._namespace.get(name)) for name in sorted(names))
        return hash((code, found.functions, *values))

    def after_statement(self, statement: Statement) -> None:
        # Only now is the code behind a magic known, and a library that a function has imported.
        if statement.is_magic or len(sys.modules) != self._module_count:
            earlier = {call.location for call in self._calls}
            self._calls += [c for c in self._calls_in(statement) if c.location not in earlier]
        for call in self._calls:
            before = self._sizes.get(call.location)
            package = package_of_setting(call.location)
            has_grown = before is not None and sizes.of_library(package) != before
            self._recorder.add(call._replace(has_grown_library=has_grown))
        self._calls = []

    def finish_cell(self) -> None:
        calls = self._recorder.trace.of(events.LibraryCalled)
        arguments = {name for call in calls for name in call.arguments}
        if names := frozenset(filter(self._can_be_filled, arguments)):
            self._recorder.add(events.MutableArguments(names))

    def _can_be_filled(self, name: str) -> bool:
        """Tell whether the variable holds an object to work on, rather than a constant or options."""
        last = self._context.fingerprints.get(name)
        kind = type(self._namespace.get(name))
        holds_options = kind is dict or kind is tuple
        return (
            bool(last and last.digest)
            and not holds_options
            and not issubclass(kind, set_up_calls.DEFINITIONS)
        )

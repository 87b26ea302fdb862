"""
Observes set-up whose effect can't be seen: a call into a library whose result is thrown away, or a
store into one of its objects.
"""

import ast
from collections.abc import Iterator
from typing import ClassVar

from kernel_shim import events
from kernel_shim.model.locations import Location, module_setting, package_of_setting
from kernel_shim.probes.context import TrackingContext
from kernel_shim.probes.modules import set_up_calls, sizes
from kernel_shim.probes.probe import Probe
from kernel_shim.probes.values.probe import ValuesProbe
from kernel_shim.static_analysis import syntax
from kernel_shim.static_analysis.statement import Statement


class LibraryCallsProbe(Probe):
    runs_after: ClassVar = {ValuesProbe: "it takes the fingerprints of the calls' arguments"}

    def __init__(self, context: TrackingContext) -> None:
        super().__init__(context)
        self._calls: list[events.LibraryCalled] = []  # in the running statement
        self._sizes: dict[Location, int] = {}  # of the library's state before a repeated call

    def before_statement(self, statement: Statement) -> None:
        self._calls = [call for node in statement.nodes for call in self._calls_in(node, statement)]
        self._sizes = {}
        for call in self._calls:
            package = package_of_setting(call.location)
            is_repeated = call.location in self._context.cell.last_run.settings_changed
            if is_repeated and package not in self._context.libraries.with_known_set_up:
                self._sizes[call.location] = sizes.of_library(package)

    def _calls_in(self, top: ast.stmt, statement: Statement) -> Iterator[events.LibraryCalled]:
        known = self._context.libraries.with_known_set_up
        for found in set_up_calls.find(top, self._namespace):
            if not found.is_named_like_set_up and found.package in known:
                continue
            root = syntax.root_of(found.origin)
            inside = ast.walk(found.origin) if isinstance(found.origin, ast.Call) else ()
            names = {node.id for node in inside if isinstance(node, ast.Name)}
            yield events.LibraryCalled(
                module_setting(found.package, found.spelling),
                statement.line + found.origin.lineno - top.lineno,
                frozenset(names - {root.id} if root else names),
                found.is_named_like_set_up,
                builds_on_itself=isinstance(top, ast.AugAssign),
                functions_signature=hash(found.functions),
            )

    def after_statement(self, statement: Statement) -> None:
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

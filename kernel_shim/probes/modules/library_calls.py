"""
Observes set-up whose effect can't be seen: a call into a library whose result is thrown away, or a
store into one of its objects.
"""

import ast
import re
import sys
from collections.abc import Iterator
from types import FunctionType, ModuleType
from typing import ClassVar

from kernel_shim import events
from kernel_shim.failures import inspects
from kernel_shim.model.locations import Location, module_setting, package_of_setting
from kernel_shim.probes import lazy_imports
from kernel_shim.probes.context import TrackingContext
from kernel_shim.probes.hooks import NonBindingFunction
from kernel_shim.probes.modules import sizes
from kernel_shim.probes.probe import Probe
from kernel_shim.probes.statements import package_behind
from kernel_shim.probes.values.probe import ValuesProbe
from kernel_shim.snapshots.adapter import is_infrastructure
from kernel_shim.snapshots.origins import is_users
from kernel_shim.static_analysis import syntax
from kernel_shim.static_analysis.statement import Statement

_NAMED_LIKE_SET_UP = re.compile(
    r"(^|_)(set|use|enable|disable|register|init|seed|config|patch|activate)(_|$)|^seterr"
)
_DEFINITIONS = (ModuleType, FunctionType, type, type(len), NonBindingFunction)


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
        for node in syntax.running(top):
            call = syntax.bare_call(node)
            if call is None and not syntax.is_store_into_object(node):
                continue
            target = call.func if call else node
            root = syntax.root_of(target)
            if root is None or not (package := self._library_of(root.id)):
                continue
            if call is None and not self._goes_through_an_object(target):
                continue
            name = getattr(target, "attr", root.id)
            is_named_like_set_up = call is None or bool(_NAMED_LIKE_SET_UP.search(name))
            if is_named_like_set_up or package not in self._context.libraries.with_known_set_up:
                names = (n.id for n in (ast.walk(call) if call else ()) if isinstance(n, ast.Name))
                yield events.LibraryCalled(
                    module_setting(package, ast.unparse(target) + ("()" if call else "")),
                    statement.line + root.lineno - top.lineno,
                    frozenset(names) - {root.id},
                    is_named_like_set_up,
                    builds_on_itself=isinstance(top, ast.AugAssign),
                )

    def _library_of(self, name: str) -> str | None:
        """Return the outside library whose module, class or function the variable holds."""
        value = self._namespace.get(name)
        is_lazy = lazy_imports.target_of(value) is not None
        if not is_lazy and not issubclass(type(value), _DEFINITIONS):
            return None
        package = package_behind(value)
        if package in sys.stdlib_module_names or is_users(package) or is_infrastructure(package):
            return None
        return package if is_lazy or package in sys.modules else None

    @inspects
    def _goes_through_an_object(self, target: ast.AST) -> bool:
        """Tell whether the store goes deeper than the attributes that `AttributesProbe` compares."""
        steps = []
        while isinstance(target := getattr(target, "value", target), ast.Attribute):
            steps.append(target.attr)
        if not isinstance(target, ast.Name):
            return True
        holder = self._namespace.get(target.id)
        for step in reversed(steps):
            if not issubclass(type(holder), ModuleType | type):
                return True
            holder = vars(holder).get(step)
        return not issubclass(type(holder), ModuleType | type) and type(holder) not in (list, dict)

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
            bool(last and last.digest) and not holds_options and not issubclass(kind, _DEFINITIONS)
        )

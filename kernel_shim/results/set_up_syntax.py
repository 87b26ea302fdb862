"""Finds set-up by its form, in a statement and in the user's functions that the statement calls."""

import ast
from collections.abc import Collection, Iterator
from types import ModuleType

from kernel_shim.probes.modules import set_up_calls
from kernel_shim.probes.modules.callees import ImportedObject, Scope
from kernel_shim.probes.statements import package_behind
from kernel_shim.snapshots.origins import is_users
from kernel_shim.static_analysis import syntax

# Whatever a call into one of these changes is observed, or has no bearing on a result.
_OBSERVED = frozenset(
    "builtins io _io time gc os posix nt shutil pathlib pprint random _random warnings _warnings "
    "logging IPython".split()
)


def find(statement: ast.stmt, namespace: Scope, known: Collection[str]) -> Iterator[str]:
    """Yield the spelling of each piece of set-up. The `known` packages have none but what is seen."""
    for node, scope in set_up_calls.nodes_reached(statement, namespace):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            for decorator in node.decorator_list:
                function = decorator.func if isinstance(decorator, ast.Call) else decorator
                if package_of(function, scope) and set_up_calls.is_named_like_set_up(function):
                    yield f"@{ast.unparse(function)}"
        elif isinstance(node, ast.Attribute) and not isinstance(node.ctx, ast.Load):
            if package_of(node, scope):
                yield ast.unparse(node)
        elif (call := syntax.bare_call(node)) is not None:
            package = package_of(call.func, scope)
            is_unseen = package and package not in _OBSERVED and package not in known
            if is_unseen and _has_only_constants(call, scope):
                yield f"{ast.unparse(call.func)}()"


def package_of(node: ast.expr, scope: Scope) -> str:
    """Return the library whose module, class or function the `a` of `a.b.c` is, or else ""."""
    while isinstance(node, ast.Attribute):
        node = node.value
    value = scope.get(node.id) if isinstance(node, ast.Name) else None
    if type(value) is ImportedObject:
        return value.package
    if not issubclass(type(value), set_up_calls.DEFINITIONS):
        return ""
    module = value.__name__ if type(value) is ModuleType else package_behind(value)
    return "" if is_users(module) else module.partition(".")[0]


def _has_only_constants(call: ast.Call, scope: Scope) -> bool:
    """Tell whether the call is given nothing to work on, so that it can only change its library."""
    nodes = (node for part in (*call.args, *call.keywords) for node in ast.walk(part))
    return all(
        type(scope.get(node.id)) in (ModuleType, int, float, bool)
        for node in nodes
        if isinstance(node, ast.Name)
    )

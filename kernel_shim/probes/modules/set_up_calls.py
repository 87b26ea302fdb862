"""Finds, in a statement's text, the calls and stores that may set a library up."""

import ast
import re
import sys
from collections.abc import Iterator, Mapping
from types import FunctionType, ModuleType
from typing import Any, NamedTuple

from kernel_shim.failures import inspects
from kernel_shim.probes import lazy_imports
from kernel_shim.probes.hooks import NonBindingFunction
from kernel_shim.probes.statements import package_behind
from kernel_shim.snapshots.adapter import STATELESS, is_infrastructure
from kernel_shim.snapshots.layout import layout_of
from kernel_shim.snapshots.origins import is_users
from kernel_shim.static_analysis import syntax

DEFINITIONS = (ModuleType, FunctionType, type, type(len), NonBindingFunction)

_NAMED_LIKE_SET_UP = re.compile(
    r"(^|_)(set|use|enable|disable|register|init|seed|config|patch|activate)(_|$)|^(seterr|addfont)"
)
_DEEPEST_CALL = 4

Scope = Mapping[str, Any]


class Candidate(NamedTuple):
    """A call into a library whose result is thrown away, or a store into one of its objects."""

    package: str
    spelling: str
    is_named_like_set_up: bool
    # The call or the store in the statement itself, which may only lead to the one in question.
    origin: ast.expr
    functions: str = ""  # the syntax of the user's functions that lie between the two


def find(statement: ast.stmt, namespace: Scope) -> Iterator[Candidate]:
    """Yield the candidates in the statement, and in the user's functions that it calls for effect."""
    for node in syntax.running(statement):
        call = _call_for_effect(node)
        origin = call or node
        if not isinstance(origin, ast.expr):
            continue
        if found := _candidate(node, origin, namespace):
            yield found
        elif call is not None:
            yield from _in_function(call, origin, namespace, ())


def _call_for_effect(node: ast.AST) -> ast.Call | None:
    match node:
        case ast.Assign([ast.Name("_")], ast.Call() as call) if _is_named_like_set_up(call.func):
            return call
    return syntax.bare_call(node)


def _is_named_like_set_up(function: ast.expr) -> bool:
    return bool(_NAMED_LIKE_SET_UP.search(getattr(function, "attr", getattr(function, "id", ""))))


def _candidate(node: ast.AST, origin: ast.expr, scope: Scope) -> Candidate | None:
    call = _call_for_effect(node)
    if call is None and not syntax.is_store_into_object(node):
        return None
    target = call.func if call else node
    root = syntax.root_of(target)
    if root is None or not (package := _library_of(scope.get(root.id), is_store=call is None)):
        return None
    if call is not None:
        return Candidate(
            package, f"{ast.unparse(target)}()", _is_named_like_set_up(call.func), origin
        )
    if _goes_through_an_object(target, scope):
        return Candidate(package, ast.unparse(target), True, origin)
    return None


def _in_function(
    call: ast.Call, origin: ast.expr, scope: Scope, callers: tuple[str, ...]
) -> Iterator[Candidate]:
    """Yield those in the user's function that is called. Only their names tell them from its work."""
    function = _users_function(call.func, scope)
    if function is None or len(callers) == _DEEPEST_CALL:
        return
    code = function.__code__
    own_names = {*code.co_varnames, *code.co_cellvars, *code.co_freevars}
    for definition in syntax.definitions_in(code)[:1]:
        functions = (*callers, ast.dump(definition))
        body = [node for top in ast.iter_child_nodes(definition) for node in syntax.running(top)]
        names = {node.id for node in body if isinstance(node, ast.Name)} - own_names
        inner = {name: function.__globals__.get(name) for name in names}
        inner |= _modules_imported_by(body)
        for node in body:
            found = _candidate(node, origin, inner)
            if found is not None and found.is_named_like_set_up:
                yield found._replace(functions="".join(functions))
            elif (next_call := syntax.bare_call(node)) is not None:
                yield from _in_function(next_call, origin, inner, functions)


def _modules_imported_by(body: list[ast.AST]) -> dict[str, ModuleType]:
    """Return the modules that a function imports for itself, as far as they are loaded."""
    aliases = (alias for node in body if isinstance(node, ast.Import) for alias in node.names)
    return {
        alias.asname or alias.name.partition(".")[0]: sys.modules[alias.name]
        for alias in aliases
        if alias.name in sys.modules
    }


@inspects
def _users_function(callee: ast.expr, scope: Scope) -> FunctionType | None:
    value = _value_of(callee, scope)
    return value if type(value) is FunctionType and is_users(value.__module__) else None


def _value_of(node: ast.expr, scope: Scope) -> Any:
    """Return what `a.b.c` stands for, as long as the way leads through modules alone."""
    if isinstance(node, ast.Name):
        return scope.get(node.id)
    if (
        isinstance(node, ast.Attribute)
        and type(holder := _value_of(node.value, scope)) is ModuleType
    ):
        return vars(holder).get(node.attr)
    return None


@inspects
def _library_of(value: Any, *, is_store: bool) -> str | None:
    """Return the outside library whose module, class, function or table of options this is."""
    is_lazy = lazy_imports.target_of(value) is not None
    is_definition = is_lazy or issubclass(type(value), DEFINITIONS)
    if not is_definition and not (is_store and layout_of(type(value)).adapter is STATELESS):
        return None
    package = package_behind(value)
    if package in sys.stdlib_module_names or is_users(package) or is_infrastructure(package):
        return None
    return package if is_lazy or package in sys.modules else None


@inspects
def _goes_through_an_object(target: ast.AST, scope: Scope) -> bool:
    """Tell whether the store goes deeper than the attributes that `AttributesProbe` compares."""
    steps = []
    while isinstance(target := getattr(target, "value", target), ast.Attribute):
        steps.append(target.attr)
    if not isinstance(target, ast.Name):
        return True
    holder = scope.get(target.id)
    for step in reversed(steps):
        if not issubclass(type(holder), ModuleType | type):
            return True
        holder = vars(holder).get(step)
    return not issubclass(type(holder), ModuleType | type) and type(holder) not in (list, dict)

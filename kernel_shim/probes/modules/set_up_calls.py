"""Finds, in a statement's text, the calls and stores that may set a library up."""

import ast
import functools
import re
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

from kernel_shim.failures import inspects
from kernel_shim.probes import lazy_imports
from kernel_shim.probes.hooks import NonBindingFunction
from kernel_shim.probes.modules import callees
from kernel_shim.probes.modules.callees import Scope
from kernel_shim.probes.statements import package_behind
from kernel_shim.snapshots.adapter import STATELESS, is_infrastructure
from kernel_shim.snapshots.layout import layout_of
from kernel_shim.snapshots.origins import is_users
from kernel_shim.static_analysis import syntax

DEFINITIONS = (ModuleType, FunctionType, type, type(len), NonBindingFunction)

_NAMED_LIKE_SET_UP = re.compile(
    r"(^|_)(set|use|enable|disable|register|init|seed|config|patch|activate|rc)(_|$|[A-Z])"
    r"|^(seterr|addfont)"
)
_DEEPEST_CALL = 4


class Candidate(NamedTuple):
    """A call into a library whose result is thrown away, or a store into one of its objects."""

    package: str
    spelling: str
    is_named_like_set_up: bool
    # The call or the store in the statement itself, which may only lead to the one in question.
    origin: ast.expr
    functions: str = ""  # the syntax of the user's functions that lie between the two
    # Its own syntax, if it is in a function and runs with the same values at every call of that.
    constant_syntax: str = ""


class _Function(NamedTuple):
    """What the syntax of a function says."""

    syntax: str
    nodes: list[ast.AST]
    # The simple statement that each node is a part of, for those that every call of it reaches.
    always_run_in: dict[ast.AST, ast.stmt]


def find(statement: ast.stmt, namespace: Scope) -> Iterator[Candidate]:
    """Yield the candidates in the statement, and in the user's functions that it calls."""
    always_run = _always_run([statement])
    for node in syntax.running(statement):
        origin = _call_for_effect(node) or node
        if isinstance(origin, ast.expr) and (found := _candidate(node, origin, namespace)):
            yield found
        if isinstance(node, ast.Call):
            for found in _in_callees(node, node, namespace, (), set()):
                yield found if node in always_run else found._replace(constant_syntax="")


def nodes_reached(statement: ast.stmt, namespace: Scope) -> Iterator[tuple[ast.AST, Scope]]:
    """Yield the nodes of the statement and of the user's functions that it calls, with their scopes."""
    pending = [(list(syntax.running(statement)), namespace)]
    seen: set[CodeType] = set()
    for nodes, scope in pending:
        for node in nodes:
            yield node, scope
            for callee in callees.of(node, scope) if isinstance(node, ast.Call) else ():
                if (code := callee.function.__code__) not in seen:
                    seen.add(code)
                    inner = _function_of(code, code.co_filename).nodes
                    pending.append((inner, callees.scope_inside(callee, inner)))


def _call_for_effect(node: ast.AST) -> ast.Call | None:
    match node:
        case ast.Assign([ast.Name("_")], ast.Call() as call) if is_named_like_set_up(call.func):
            return call
    return syntax.bare_call(node)


def is_named_like_set_up(function: ast.expr) -> bool:
    name = getattr(function, "attr", getattr(function, "id", ""))
    if isinstance(function, ast.Attribute) and name == "update":  # as in `lib.config.update(...)`
        return is_named_like_set_up(function.value)
    return bool(_NAMED_LIKE_SET_UP.search(name))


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
            package, f"{ast.unparse(target)}()", is_named_like_set_up(call.func), origin
        )
    if _goes_through_an_object(target, scope):
        return Candidate(package, ast.unparse(target), True, origin)
    return None


def _in_callees(
    call: ast.Call, origin: ast.expr, scope: Scope, callers: tuple[str, ...], seen: set[ast.Call]
) -> Iterator[Candidate]:
    """Yield those in the user's function that is called. Only their names tell them from its work."""
    if len(callers) == _DEEPEST_CALL or call in seen:
        return
    seen.add(call)
    for callee in callees.of(call, scope):
        code = callee.function.__code__
        function = _function_of(code, code.co_filename)
        functions = (*callers, function.syntax)
        inner = callees.scope_inside(callee, function.nodes)
        for node in function.nodes:
            statement = function.always_run_in.get(node)
            found = _candidate(node, origin, inner)
            if found and found.is_named_like_set_up and not _works_on_a_local(node, function):
                constant = _syntax_if_constant(statement)
                yield found._replace(functions="".join(functions), constant_syntax=constant)
            if isinstance(node, ast.Call):
                for found in _in_callees(node, origin, inner, functions, seen):
                    yield found if statement else found._replace(constant_syntax="")


@functools.lru_cache(maxsize=1024)
def _function_of(code: CodeType, filename: str) -> _Function:
    """Look the function up in its file. That is an argument, since equal code may lie in two."""
    for definition in syntax.definitions_in(code)[:1]:
        nodes = [node for top in ast.iter_child_nodes(definition) for node in syntax.running(top)]
        body = getattr(definition, "body", None)
        return _Function(ast.dump(definition), nodes, _always_run(body))
    return _Function("", [], {})


def _always_run(body: object) -> dict[ast.AST, ast.stmt]:
    """Return the targets and calls that run whatever the values are, each with its statement."""
    found: dict[ast.AST, ast.stmt] = {}
    for statement in body if isinstance(body, list) else ():
        if isinstance(statement, ast.Expr | ast.Assign | ast.Return):
            parts = ast.iter_child_nodes(statement)
            found |= dict.fromkeys([statement, *parts], statement)
        if any(isinstance(node, ast.Return | ast.Yield) for node in syntax.running(statement)):
            break
    return found


def _syntax_if_constant(statement: ast.stmt | None) -> str:
    """Return the syntax of a statement that names nothing but the library, or else ""."""
    if statement is None or sum(isinstance(node, ast.Name) for node in ast.walk(statement)) > 1:
        return ""
    return ast.dump(statement)


def _works_on_a_local(node: ast.AST, function: _Function) -> bool:
    """Tell whether the call is first given an object that the function makes, and uses afterwards."""
    match _call_for_effect(node):
        case ast.Call(args=[ast.Name(name), *_]) as call:
            uses = [one for one in function.nodes if isinstance(one, ast.Name) and one.id == name]
            return any(_is_made_by_a_call(name, one) for one in function.nodes) and any(
                use.lineno > (call.end_lineno or 0) for use in uses
            )
    return False


def _is_made_by_a_call(name: str, node: ast.AST) -> bool:
    match node:
        case ast.Assign([ast.Name(target)], ast.Call(ast.Attribute())):
            return target == name
    return False


@inspects
def _library_of(value: Any, *, is_store: bool) -> str | None:
    """Return the outside library whose module, class, function or table of options this is."""
    is_lazy = lazy_imports.target_of(value) is not None
    is_definition = is_lazy or issubclass(type(value), DEFINITIONS)
    if type(value) is callees.ImportedObject:
        package = value.package
    elif is_definition or (is_store and layout_of(type(value)).adapter is STATELESS):
        package = package_behind(value)
    else:
        return None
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

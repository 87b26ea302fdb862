"""Finds the user's functions that a call in the source leads to, without running any code."""

import ast
import contextlib
import sys
from collections.abc import Iterator, Mapping
from types import FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

from kernel_shim.failures import inspects
from kernel_shim.snapshots.layout import instance_dict
from kernel_shim.snapshots.origins import is_users

Scope = Mapping[str, Any]

_MOST_WRAPPERS = 8


class Callee(NamedTuple):
    function: FunctionType
    owner: type | None = None  # of a method: the class that its first parameter stands for


class ImportedObject(NamedTuple):
    """Stands for a module's global object, which a function imports and no variable holds."""

    package: str


@inspects
def of(call: ast.Call, scope: Scope) -> list[Callee]:
    """Return the user's function or method that is called, and those that it decorates."""
    value, owner = _value_of(call.func, scope), None
    if _is_users_class(value):
        value, owner = _member(value, "__init__"), value
    elif isinstance(call.func, ast.Attribute):
        owner = _users_class_of(_value_of(call.func.value, scope))
    return [Callee(one, owner) for one in _with_wrapped(value) if _is_users_function(one)]


def _value_of(node: ast.expr, scope: Scope) -> Any:
    """Return what `a.b.c` stands for. A class of the user's also stands for its new instances."""
    if isinstance(node, ast.Name):
        return scope.get(node.id)
    if isinstance(node, ast.Call):
        return made if _is_users_class(made := _value_of(node.func, scope)) else None
    if not isinstance(node, ast.Attribute):
        return None
    holder = _value_of(node.value, scope)
    if issubclass(type(holder), ModuleType):
        return (instance_dict(holder) or {}).get(node.attr)
    kind = _users_class_of(holder)
    if kind is None:
        return None
    own = {} if holder is kind else instance_dict(holder) or {}
    return own[node.attr] if node.attr in own else _member(kind, node.attr)


def _member(kind: type, name: str) -> Any:
    return next((vars(base)[name] for base in kind.__mro__ if name in vars(base)), None)


def _is_users_class(value: Any) -> bool:
    return issubclass(type(value), type) and is_users(vars(value).get("__module__"))


def _users_class_of(value: Any) -> type | None:
    return next(filter(_is_users_class, (value, type(value))), None)


def _is_users_function(value: Any) -> bool:
    # `functools.wraps` gives a library's wrapper the user's `__module__`, but not the globals.
    return type(value) is FunctionType and is_users(value.__globals__.get("__name__"))


def _with_wrapped(value: Any) -> list[Any]:
    """Return the callable, and those that it wraps: by `functools.wraps`, or in its closure."""
    found = [] if value is None else [value]
    for one in found:
        if len(found) < _MOST_WRAPPERS:
            found += [new for new in _wrapped_by(one) if not any(new is old for old in found)]
    return found


def _wrapped_by(value: Any) -> Iterator[Any]:
    if type(value) is MethodType or type(value) is staticmethod or type(value) is classmethod:
        yield value.__func__
    elif (wrapped := (instance_dict(value) or {}).get("__wrapped__")) is not None:
        yield wrapped
    elif _is_users_function(value):
        for cell in value.__closure__ or ():
            with contextlib.suppress(ValueError):  # the cell is empty
                if type(cell.cell_contents) is FunctionType:
                    yield cell.cell_contents


@inspects
def scope_inside(callee: Callee, body: list[ast.AST]) -> Scope:
    """Return the values of those names in a function's body that are known before it runs."""
    function: Any = callee.function
    code, module_members = function.__code__, function.__globals__
    own_names = {*code.co_varnames, *code.co_cellvars, *code.co_freevars}
    names = {node.id for node in body if isinstance(node, ast.Name)} - own_names
    scope = {name: module_members.get(name) for name in names}
    if callee.owner is not None and code.co_argcount:
        scope[code.co_varnames[0]] = callee.owner
    for node in body:
        if isinstance(node, ast.Import):
            for alias in node.names:
                module = alias.name if alias.asname else alias.name.partition(".")[0]
                scope[alias.asname or module] = sys.modules.get(module)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            members = instance_dict(sys.modules.get(node.module)) or {}
            for alias in node.names:
                member = members.get(alias.name)
                is_object = not callable(member) and not issubclass(type(member), ModuleType)
                package = node.module.partition(".")[0]
                scope[alias.asname or alias.name] = ImportedObject(package) if is_object else member
    return scope

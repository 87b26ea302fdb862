"""Builds a `Statement` from compiled code, by following the names that it loads to their functions."""

from collections.abc import Iterable, Mapping
from types import BuiltinFunctionType, CodeType, FunctionType, ModuleType
from typing import Any

from kernel_shim.probes import lazy_imports
from kernel_shim.snapshots.fingerprint import Fingerprint
from kernel_shim.snapshots.layout import instance_dict
from kernel_shim.static_analysis.bytecode import CodeFacts, facts_of, nested_code
from kernel_shim.static_analysis.statement import Statement

_PLAIN = (int, float, str, bool, type(None))
_LARGEST_PLAIN_VALUE = 1000  # bytes
_MOST_OPTIONS = 50


class StatementResolver:
    """Finds functions through the variables' fingerprints, and through this cell's own definitions."""

    def __init__(self, namespace: dict[str, Any], fingerprints: Mapping[str, Fingerprint]) -> None:
        self._namespace = namespace
        self._fingerprints = fingerprints
        self._defined_here: dict[str, CodeFacts] = {}

    def begin_cell(self) -> None:
        self._defined_here = {}

    def resolve(self, code: CodeType) -> Statement:
        own = facts_of(code)
        # Defining a function runs none of its body.
        defines_only = code.co_name == "<module>" and _is_definition(code, own)
        statement = Statement(code, own, [CodeFacts() if defines_only else own])
        self._follow(statement, own.first_loads if defines_only else own.loads)
        if nested_code(code):
            self._defined_here.update(dict.fromkeys(own.stores, own))
        values = map(self._namespace.get, sorted(statement.loads))
        plain = [_text_of(value) for value in values if _is_small_and_plain(value)]
        constants = [c for c in code.co_consts if not isinstance(c, CodeType)]
        statement.signature = hash((code.co_code, code.co_names, *map(_text_of, constants), *plain))
        return statement

    def names_used_by(self, codes: Iterable[CodeType]) -> set[str]:
        """Return the globals that these functions may read, also through the functions they call."""
        names: set[str] = set()
        for code in codes:
            names |= self.resolve(code).loads
        return names

    def _follow(self, statement: Statement, names: Iterable[str]) -> None:
        pending = list(names)
        seen = set(pending)
        statement.packages |= statement.own.imported_packages
        while pending:
            name = pending.pop()
            value = self._namespace.get(name)
            functions: list[CodeFacts] = []
            if name in self._defined_here:
                functions.append(self._defined_here[name])
            elif name in self._fingerprints:
                functions += map(facts_of, self._fingerprints[name].reach.code)
                statement.packages |= self._fingerprints[name].reach.packages
            statement.packages.add(package_behind(value))
            if value is self._namespace or (
                issubclass(type(value), ModuleType) and instance_dict(value) is self._namespace
            ):
                statement.holds_namespace = True
            for facts in functions:
                statement.reachable.append(facts)
                pending += facts.loads - seen
                seen |= facts.loads


def text_of_options(value: Any, depth: int = 3) -> str:
    """Return a text for a number or a string, or for those in a small dict or tuple. Else return ""."""
    if _is_small_and_plain(value):
        return _text_of(value)
    if (type(value) is dict or type(value) is tuple) and depth and len(value) <= _MOST_OPTIONS:
        items = [*value, *value.values()] if type(value) is dict else value
        return repr([text_of_options(item, depth - 1) for item in items])
    return ""


def _is_small_and_plain(value: Any) -> bool:
    # `in` would run the `__eq__` of a metaclass.
    return any(type(value) is kind for kind in _PLAIN) and value.__sizeof__() < _LARGEST_PLAIN_VALUE


def _text_of(value: Any) -> str:
    """Return the value's `repr`. Python refuses that for a very large integer."""
    return hex(value) if type(value) is int else repr(value)


def _is_definition(code: CodeType, facts: CodeFacts) -> bool:
    defined = {inner.co_name for inner in nested_code(code)}
    return len(defined) == 1 and not facts.branches and bool(defined & facts.stores.keys())


def package_behind(value: Any) -> str:
    """
    Return the top-level package that a module, a class, a function or an instance comes from. No
    code of the value's may run, since a statement that can't be resolved isn't observed at all.
    """
    kind = type(value)
    if (target := lazy_imports.target_of(value)) is not None:
        name: object = target
    elif issubclass(kind, ModuleType):
        name = (instance_dict(value) or {}).get("__name__")
    elif issubclass(kind, FunctionType | BuiltinFunctionType):
        name = value.__module__
    else:
        try:
            name = vars(type)["__module__"].__get__(value if issubclass(kind, type) else kind)
        except AttributeError:
            name = None
    return name.partition(".")[0] if type(name) is str and name else "builtins"

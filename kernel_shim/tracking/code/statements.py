"""One top-level statement, with the user's functions that it may call."""

import ast
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from types import BuiltinFunctionType, CodeType, FunctionType, ModuleType
from typing import Any

from kernel_shim.model import sources
from kernel_shim.snapshots.fingerprint import Fingerprint
from kernel_shim.tracking.code import syntax
from kernel_shim.tracking.code.bytecode import Facts, facts_of, nested_code

_NAMESPACE_WORDS = frozenset(
    "globals vars locals exec get_ipython __main__ user_ns f_globals __globals__ modules".split()
)
_LISTING_MAGICS = frozenset({"who", "whos", "who_ls", "reset", "reset_selective"})
_PLAIN = (int, float, str, bool, type(None))


@dataclass
class Statement:
    code: CodeType
    own: Facts
    # Its own facts first, then those of every function reachable from the names that it loads.
    all: list[Facts] = field(default_factory=list)
    inner: list[Facts] = field(default_factory=list)
    packages: set[str] = field(default_factory=set)
    holds_namespace: bool = False
    # Equal for two runs of the same code on the same plain values.
    signature: int = 0
    _inner_names: set[object] = field(default_factory=set)

    def union(self, member: str) -> set[Any]:
        return set().union(*(getattr(facts, member) for facts in self.all))

    @property
    def nodes(self) -> list[ast.stmt]:
        """Its syntax, or that of the code which it hands to a magic. Empty if that isn't known."""
        if not self.own.words & {"run_line_magic", "run_cell_magic"}:
            return syntax.statements_of(self.code)
        tree = sources.parse(max(self.own.strings, key=len, default="")) if self.inner else None
        return tree.body if tree else []

    @property
    def only_imports(self) -> bool:
        return bool(self.own.imported_packages) and not self.own.loads

    def is_new_to_it(self, inner: CodeType) -> bool:
        nested = tuple(c.co_names for c in inner.co_consts if isinstance(c, CodeType))
        is_new = (inner.co_names, nested) not in self._inner_names
        self._inner_names.add((inner.co_names, nested))
        return is_new

    def include(self, inner: "Statement") -> None:
        """Take in code that this statement runs through a magic or `eval`."""
        self.packages |= inner.packages
        self.inner.append(inner.own)
        self.all += inner.all

    @property
    def may_reach_namespace(self) -> bool:
        return self.holds_namespace or any(facts.words & _NAMESPACE_WORDS for facts in self.all)

    @property
    def lists_globals(self) -> bool:
        if any(facts.lists_globals for facts in self.all):
            return True
        if "run_line_magic" in self.own.words:
            return bool(self.own.strings & _LISTING_MAGICS)
        words = self.own.words
        indirect = self.holds_namespace or words & {"user_ns", "f_globals", "__globals__"}
        if "modules" in words and ("__main__" in self.own.strings or "__name__" in words):
            indirect = True
        return bool(indirect and words & {"items", "values", "keys", "dir", "sorted", "list"})


class Reader:
    """Follows names to functions, through the fingerprints and this cell's own definitions."""

    def __init__(self, namespace: dict[str, Any], known: Mapping[str, Fingerprint]) -> None:
        self._namespace, self._known = namespace, known
        self._defined_here: dict[str, Facts] = {}

    def begin_cell(self) -> None:
        self._defined_here = {}

    def examine(self, code: CodeType) -> Statement:
        own = facts_of(code)
        # Defining a function runs none of its body.
        defines_only = code.co_name == "<module>" and _is_definition(code, own)
        statement = Statement(code, own, [Facts() if defines_only else own])
        self._follow(statement, own.first_loads if defines_only else own.loads)
        if nested_code(code):
            self._defined_here.update(dict.fromkeys(own.stores, own))
        values = [self._namespace.get(name) for name in sorted(statement.union("loads"))]
        plain = [repr(v) for v in values if type(v) in _PLAIN and v.__sizeof__() < 1000]
        constants = [c for c in code.co_consts if not isinstance(c, CodeType)]
        statement.signature = hash((code.co_code, code.co_names, repr(constants), *plain))
        return statement

    def names_used_by(self, codes: Iterable[CodeType]) -> set[str]:
        names: set[str] = set()
        for code in codes:
            names |= self.examine(code).union("loads")
        return names

    def _follow(self, statement: Statement, names: Iterable[str]) -> None:
        pending, seen = list(names), set(names)
        statement.packages |= statement.own.imported_packages
        while pending:
            name = pending.pop()
            value, found = self._namespace.get(name), []
            if name in self._defined_here:
                found.append(self._defined_here[name])
            elif name in self._known:
                found += map(facts_of, self._known[name].reach.code)
                statement.packages |= self._known[name].reach.packages
            if value is self._namespace or (
                issubclass(type(value), ModuleType) and vars(value) is self._namespace
            ):
                statement.holds_namespace = True
            statement.packages.add(package_behind(value))
            for facts in found:
                statement.all.append(facts)
                pending += facts.loads - seen
                seen |= facts.loads


def _is_definition(code: CodeType, facts: Facts) -> bool:
    defined = {inner.co_name for inner in nested_code(code)}
    return len(defined) == 1 and not facts.branches and bool(defined & facts.stores.keys())


def package_behind(value: Any) -> str:
    kind = type(value)
    if issubclass(kind, ModuleType):
        name = vars(value).get("__name__")
    elif issubclass(kind, type | FunctionType | BuiltinFunctionType):
        name = value.__module__
    else:
        name = kind.__module__
    return str(name or "builtins").partition(".")[0]

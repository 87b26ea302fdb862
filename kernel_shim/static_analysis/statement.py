"""
Describes one top-level statement of a cell, together with the user's functions that it may call.
"""

import ast
import functools
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from types import CodeType
from typing import TypeVar

from kernel_shim.model import sources
from kernel_shim.static_analysis import syntax
from kernel_shim.static_analysis.bytecode import Chain, CodeFacts

Member = TypeVar("Member")

_NAMESPACE_WORDS = frozenset(
    "globals vars locals exec get_ipython __main__ user_ns f_globals __globals__ modules".split()
)
_LISTING_MAGICS = frozenset({"who", "whos", "who_ls", "reset", "reset_selective"})
_MAGIC_CALLS = frozenset({"run_line_magic", "run_cell_magic"})


@dataclass(eq=False)
class Statement:
    """What the code of a statement says. It grows while the statement runs code through `eval`."""

    code: CodeType
    own: CodeFacts
    # Its own facts first, then those of every function reachable from the names that it loads.
    reachable: list[CodeFacts]
    line: int = 0  # in the cell
    inner: list[CodeFacts] = field(default_factory=list)  # run through a magic or `eval`
    packages: set[str] = field(default_factory=set)
    holds_namespace: bool = False  # it loads a variable that is the namespace itself
    signature: int = 0  # equal for two runs of the same code on the same numbers and texts

    def include(self, inner: "Statement") -> None:
        """Take in code that this statement runs through a magic or `eval`."""
        self.packages |= inner.packages
        self.inner.append(inner.own)
        self.reachable += inner.reachable

    def _union(self, members: Callable[[CodeFacts], Iterable[Member]]) -> set[Member]:
        found: set[Member] = set()
        return found.union(*map(members, self.reachable))

    @property
    def words(self) -> set[str]:
        return self._union(lambda facts: facts.words)

    @property
    def strings(self) -> set[str]:
        return self._union(lambda facts: facts.strings)

    @property
    def loads(self) -> set[str]:
        return self._union(lambda facts: facts.loads)

    @property
    def stores(self) -> set[str]:
        return self._union(lambda facts: facts.stores)

    @property
    def tested_names(self) -> set[str]:
        return self._union(lambda facts: facts.tested_names)

    @property
    def imported_packages(self) -> set[str]:
        return self._union(lambda facts: facts.imported_packages)

    @property
    def loaded_chains(self) -> set[Chain]:
        return self._union(lambda facts: facts.loaded_chains)

    @property
    def stored_chains(self) -> set[Chain]:
        return self._union(lambda facts: facts.stored_chains)

    @property
    def is_magic(self) -> bool:
        return not _MAGIC_CALLS.isdisjoint(self.own.words)

    @property
    def nodes(self) -> list[ast.stmt]:
        """Return its syntax, or that of the code which it hands to a magic, if that is known."""
        if not self.is_magic:
            return self.own_nodes
        tree = sources.parse(max(self.own.strings, key=len, default="")) if self.inner else None
        return tree.body if tree else []

    @functools.cached_property
    def own_nodes(self) -> list[ast.stmt]:
        """Return its syntax, in which a magic or a shell line is a call of IPython's."""
        return syntax.statements_of(self.code)

    @property
    def only_imports(self) -> bool:
        return bool(self.own.imported_packages) and not self.own.loads

    @property
    def may_reach_namespace(self) -> bool:
        """Tell whether it may bind variables through the namespace's dict, and not by their names."""
        return self.holds_namespace or any(f.words & _NAMESPACE_WORDS for f in self.reachable)

    @property
    def lists_globals(self) -> bool:
        """Tell whether it may go through all the variables, as `%who` does."""
        if any(facts.lists_globals for facts in self.reachable):
            return True
        if "run_line_magic" in self.own.words:
            return bool(self.own.strings & _LISTING_MAGICS)
        words = self.own.words
        indirect = self.holds_namespace or words & {"user_ns", "f_globals", "__globals__"}
        if "modules" in words and ("__main__" in self.own.strings or "__name__" in words):
            indirect = True
        return bool(indirect and words & {"items", "values", "keys", "dir", "sorted", "list"})

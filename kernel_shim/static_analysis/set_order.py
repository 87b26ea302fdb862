"""Finds where code goes through a collection in its order, which for a set of strings is random."""

import ast
from collections.abc import Iterable, Iterator
from functools import lru_cache
from types import CodeType
from typing import NamedTuple

from kernel_shim.static_analysis import syntax

_KEEPING_ORDER = frozenset("list tuple enumerate zip iter join map fromkeys extend".split())
_IGNORING_ORDER = frozenset("sorted sort len sum min max any all set frozenset isin".split())
_MAKING_A_SET = frozenset(
    "set frozenset union intersection difference symmetric_difference".split()
)


class Iteration(NamedTuple):
    collection: ast.expr
    keeps_positions: bool  # as `list` does. A loop may just as well add things up


def iterations(nodes: Iterable[ast.AST]) -> Iterator[Iteration]:
    """Yield each use of a collection's order, leaving out those inside `sorted` and the like."""
    for node in nodes:
        name = _called_name(node)
        if name in _IGNORING_ORDER or isinstance(node, ast.SetComp | ast.FunctionDef):
            continue
        if isinstance(node, ast.Call) and name in _KEEPING_ORDER:
            yield from (Iteration(argument, True) for argument in node.args)
        elif isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute) and name == "pop":
            yield Iteration(node.func.value, True)
        elif isinstance(node, ast.ListComp | ast.GeneratorExp | ast.DictComp):
            is_list = isinstance(node, ast.ListComp)
            yield from (Iteration(loop.iter, is_list) for loop in node.generators)
        elif isinstance(node, ast.For):
            yield Iteration(node.iter, False)
        elif isinstance(node, ast.Starred):
            yield Iteration(node.value, True)
        yield from iterations(ast.iter_child_nodes(node))


def makes_a_set(node: ast.expr) -> bool:
    if isinstance(node, ast.BinOp):
        return makes_a_set(node.left) or makes_a_set(node.right)
    return isinstance(node, ast.Set | ast.SetComp) or _called_name(node) in _MAKING_A_SET


@lru_cache(maxsize=4096)
def goes_through_a_set(function: CodeType) -> bool:
    """Tell whether a function makes a set and uses its order, directly or through a local name."""
    for definition in syntax.definitions_in(function):
        names = {
            target.id
            for node in ast.walk(definition)
            if isinstance(node, ast.Assign) and makes_a_set(node.value)
            for target in node.targets
            if isinstance(target, ast.Name)
        }
        used = (one.collection for one in iterations(ast.iter_child_nodes(definition)))
        if any(makes_a_set(node) or getattr(node, "id", None) in names for node in used):
            return True
    return False


def _called_name(node: ast.AST) -> str | None:
    if not isinstance(node, ast.Call):
        return None
    return getattr(node.func, "attr", None) or getattr(node.func, "id", None)

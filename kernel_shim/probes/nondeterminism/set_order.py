"""Reports a statement that uses the order of a set, which for strings differs in each process."""

import ast
import dis
from typing import Any

from kernel_shim import events
from kernel_shim.model.nondeterminism import ENTROPY, ORDER, SET_ORDER
from kernel_shim.probes.context import TrackingContext
from kernel_shim.static_analysis import set_order
from kernel_shim.static_analysis.bytecode import CodeFacts
from kernel_shim.static_analysis.statement import Statement

_SETS = (set, frozenset)
_BUILD_SET = dis.opmap["BUILD_SET"]


def report(statement: Statement, context: TrackingContext) -> None:
    """Add an event of kind ENTROPY where strings evidently get positions from a set, or else ORDER."""
    namespace = context.namespace
    recorder = context.recorder
    own = [statement.own, *statement.inner]
    has_set = any(type(namespace.get(name)) in _SETS for facts in own for name in facts.loads)
    kind = None
    if has_set or any(map(_may_make_a_set, own)):
        for node, keeps_positions in set_order.iterations(statement.nodes):
            if _is_a_set(node, namespace):
                is_sorted_later = ".sort(" in recorder.trace.source
                is_evident = keeps_positions and _has_text(node, statement, namespace)
                kind = ENTROPY if is_evident and not is_sorted_later else kind or ORDER
    functions = (facts.code for facts in statement.reachable[1:] if _may_make_a_set(facts))
    if kind is None and any(set_order.goes_through_a_set(code) for code in functions if code):
        kind = ORDER
    if kind is not None:
        recorder.add_once(events.NondeterminismUsed(kind, SET_ORDER, statement.line))


def _may_make_a_set(facts: CodeFacts) -> bool:
    builds_one = facts.code is not None and _BUILD_SET in facts.code.co_code[::2]
    return builds_one or not facts.loads.isdisjoint(("set", "frozenset"))


def _is_a_set(node: ast.expr, namespace: dict[str, Any]) -> bool:
    if isinstance(node, ast.Name):
        value: Any = namespace.get(node.id)
        return type(value) in _SETS and type(next(iter(value), 0)) not in (int, float)
    if isinstance(node, ast.BinOp):
        return _is_a_set(node.left, namespace) or _is_a_set(node.right, namespace)
    return set_order.makes_a_set(node)


def _has_text(node: ast.expr, statement: Statement, namespace: dict[str, Any]) -> bool:
    """Tell whether strings are among the set's items, going by what went in or came out."""
    if isinstance(node, ast.Set):
        return any(type(getattr(item, "value", None)) is str for item in node.elts)
    given = node.args[0] if isinstance(node, ast.Call) and node.args else node
    if isinstance(given, ast.Name):
        return _starts_with_text(namespace.get(given.id))
    return any(_starts_with_text(namespace.get(name)) for name in statement.own.stores)


def _starts_with_text(value: Any) -> bool:
    is_collection = type(value) in (str, list, tuple, dict, *_SETS)
    return is_collection and type(next(iter(value), None)) is str

"""Finds where a value goes inside one statement, by its text and not by the order of its parts."""

import ast
import re
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from kernel_shim.static_analysis import syntax
from kernel_shim.static_analysis.statement import Statement

CHANGING = re.compile(
    r"(partial_)?fit(_\w+)?|train|append|extend|insert|add\w*|update|shuffle|step|set\w*|put|fill"
    r"|inplace|pop|remove|backward|optimize|\w+[^_]_"
)
_CLOCK = re.compile(r"(time|perf_counter|monotonic|process_time)(_ns)?|(default_)?timer|timeit")
_CALENDAR = re.compile(r"repeat|now|utcnow|today|(c|asc|local|gm)time")
_CALENDAR_WORDS = frozenset("now utcnow today".split())
_TIME_WORDS = frozenset("ctime asctime strftime localtime gmtime".split())
_RESULT = "<result>"


class Part(NamedTuple):
    """A variable, or with a key only its `x['key']`."""

    name: str
    key: str = ""

    def overlaps(self, other: "Part") -> bool:
        return self.name == other.name and (self.key == other.key or not (self.key and other.key))


def parts_read(nodes: Iterable[ast.AST]) -> set[Part]:
    found, pending = set(), list(nodes)
    while pending:
        match node := pending.pop():
            case ast.Subscript(ast.Name(name), ast.Constant(str(key)), context):
                found |= {Part(name, key)} if isinstance(context, ast.Load) else set()
            case ast.AugAssign(target, _, value):
                found |= _parts_set(target)
                pending.append(value)
            case ast.Name(name, ast.Load()):
                found.add(Part(name))
            case _:
                pending += ast.iter_child_nodes(node)
    return found


def _parts_set(target: ast.AST) -> set[Part]:
    match target:
        case ast.Subscript(ast.Name(name), ast.Constant(str(key))):
            return {Part(name, key)}
        case ast.Tuple(items) | ast.List(items):
            return set().union(*map(_parts_set, items))
        case ast.Attribute(inner) | ast.Subscript(inner) | ast.Starred(inner) | ast.Call(inner):
            return _parts_set(inner)
    return {Part(target.id)} if isinstance(target, ast.Name) else set()


def steps(nodes: Iterable[ast.AST]) -> Iterator[tuple[ast.AST, set[Part]]]:
    """Yield each expression whose value is kept, with what keeps it."""
    for node in (inner for top in nodes for inner in syntax.running(top)):
        match node:
            case ast.Assign([ast.Name(name)], ast.Dict(keys, values)):
                for key, item in zip(keys, values, strict=True):
                    text = key.value if isinstance(key, ast.Constant) else None
                    yield item, {Part(name, text if type(text) is str else "")}
            case ast.Assign(targets, value):
                yield value, set().union(*map(_parts_set, targets))
            case (
                ast.AugAssign(target, _, value)
                | ast.AnnAssign(target, _, ast.expr() as value)
                | ast.NamedExpr(target, value)
                | ast.For(target, value)
                | ast.withitem(value, ast.expr() as target)
            ):
                yield value, _parts_set(target)
            case ast.Call(ast.Attribute(receiver, method)) if CHANGING.fullmatch(method):
                yield node, _parts_set(receiver)
            case ast.Return(ast.expr() as value) | ast.Yield(ast.expr() as value):
                yield value, {Part(_RESULT)}
            case ast.While(test, body):  # how often it goes round decides all in it
                yield test, set().union(*(parts for _, parts in steps(body)))


def reached(
    nodes: list[ast.AST], first: set[Part], is_source: Callable[[str], object]
) -> set[Part]:
    """Return what gets a value made from `first`, or from a call of a function with such a name."""
    pending = [(parts_read([value]), _calls(value), parts) for value, parts in steps(nodes)]
    found: set[Part] = set()
    while new := [
        parts
        for read, calls, parts in pending
        if not parts <= found
        and (any(map(is_source, calls)) or any(a.overlaps(b) for a in read for b in first | found))
    ]:
        found.update(*new)
    return found


def _calls(value: ast.AST) -> set[str]:
    called = (node.func for node in ast.walk(value) if isinstance(node, ast.Call))
    return {getattr(node, "attr", None) or getattr(node, "id", "") for node in called}


def is_clock(name: str) -> bool:
    return bool(_CLOCK.fullmatch(name) or _CALENDAR.fullmatch(name))


def keeps_time(function: ast.AST) -> bool:
    """Tell whether a reading of the clock leaves the function, other than by being printed."""
    body = getattr(function, "body", [])
    nodes: list[ast.AST] = body if isinstance(body, list) else [ast.Return(body)]
    inside = [node for top in nodes for node in syntax.running(top)]
    own = {n.id for n in inside if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
    own -= {name for node in inside if isinstance(node, ast.Global) for name in node.names}
    return any(part.name not in own for part in reached(nodes, set(), is_clock))


def targets_of(statement: Statement) -> set[Part]:
    """Return what the statement binds, or may change in place."""
    found = set(map(Part, statement.stores))
    called = statement.reachable[1:] if statement.nodes else statement.reachable
    if "shuffle" in statement.words or any(
        facts.stores_items or facts.stored_attributes or any(map(CHANGING.fullmatch, facts.words))
        for facts in called
    ):
        found.update(map(Part, statement.loads))
    return found.union(*(parts for _, parts in steps(statement.nodes)))


def reads_clock_natively(statement: Statement) -> bool:
    """Tell whether it reads the time in a way that can't be wrapped, as `datetime.now()` does."""
    packages = statement.packages
    if packages - {"builtins", "__main__"} and statement.words & _CALENDAR_WORDS:
        return True
    chains = statement.loaded_chains if "time" in packages else ()
    return any(chain[0] == "time" and chain[-1] in _TIME_WORDS for chain in chains)

"""
How a cell's own code uses each variable. A call whose result is thrown away, and that shows and
saves nothing, was made for its effect: it is a command. A call whose result is used is a query.
"""

import ast
from collections.abc import Iterator
from dataclasses import dataclass, field

from kernel_shim.tracking.code import syntax
from kernel_shim.tracking.code.statements import Statement

_SHOWING = frozenset({"print", "display"})
_CONDITIONAL = (ast.If, ast.IfExp, ast.Try, ast.Match, ast.While)


@dataclass
class Usage:
    stored: dict[str, int] = field(default_factory=dict)  # `x.a = ` or `x[k] = `, with the line
    commanded: set[str] = field(default_factory=set)
    methods: dict[str, set[str]] = field(default_factory=dict)  # that each is commanded by
    words: set[str] = field(default_factory=set)
    _origins: dict[str, set[str]] = field(default_factory=dict)  # of names that the cell binds

    def add(self, statement: Statement, *, is_explained: bool, line: int) -> None:
        """`is_explained`: as a whole it had an effect that we saw."""
        self.words |= (
            statement.union("words") - statement.union("loads") - statement.union("stores")
        )
        for top in statement.nodes:
            certain = set(_unconditional(top))
            for node in syntax.running(top):
                self._note_origins(node)
                if (root := _stored_through(node)) is not None:
                    self._command(root.id)
                    if node in certain:
                        self.stored.setdefault(root.id, line + root.lineno - top.lineno)
                elif (call := bare_call(node)) is not None and not (is_explained and node is top):
                    self._note_command(call, statement)

    def _note_command(self, call: ast.Call, statement: Statement) -> None:
        root = syntax.root_of(call)
        if root is None or root.id in _SHOWING:
            return
        self.methods.setdefault(root.id, set()).add(getattr(call.func, "attr", ""))
        # What is worked out on the way to an argument is only asked for.
        arguments = [*call.args, *(keyword.value for keyword in call.keywords)]
        handed = (syntax.root_of(one) for one in arguments if not isinstance(one, ast.Call))
        for name in (root, *filter(None, handed)):
            self._command(name.id)
        if isinstance(call.func, ast.Name):
            for facts in statement.all[1:]:
                self.commanded |= facts.loads

    def _command(self, name: str) -> None:
        self.commanded |= {name, *self._origins.get(name, ())}

    def _note_origins(self, node: ast.AST) -> None:
        match node:
            case (
                ast.Assign([target], value)
                | ast.For(target, value)
                | ast.withitem(value, ast.expr() as target)
            ) if (root := syntax.root_of(value)) is not None:
                for name in ast.walk(target):
                    if isinstance(name, ast.Name) and isinstance(name.ctx, ast.Store):
                        self._origins[name.id] = {root.id, *self._origins.get(root.id, ())}


def bare_call(node: ast.AST) -> ast.Call | None:
    value = node.value if isinstance(node, ast.Expr) else None
    value = value.value if isinstance(value, ast.Await) else value
    return value if isinstance(value, ast.Call) else None


def _stored_through(node: ast.AST) -> ast.Name | None:
    if isinstance(node, ast.Attribute | ast.Subscript) and not isinstance(node.ctx, ast.Load):
        return syntax.root_of(node)
    return None


def _unconditional(node: ast.AST) -> Iterator[ast.AST]:
    """A loop is taken to go round at least once."""
    if not isinstance(node, _CONDITIONAL):
        yield node
        for child in ast.iter_child_nodes(node):
            yield from _unconditional(child)

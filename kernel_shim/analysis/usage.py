"""
Finds how a cell's own code uses each variable. A call whose result is thrown away, and that shows and
saves nothing, was made for its effect: it is a command. A call whose result is used is a query.
"""

import ast
from collections.abc import Iterator
from dataclasses import dataclass, field

from kernel_shim import events
from kernel_shim.static_analysis import syntax
from kernel_shim.static_analysis.statement import Statement
from kernel_shim.trace import StatementTrace, Trace

_SHOWING = frozenset({"print", "display"})
_CONDITIONAL = (ast.If, ast.IfExp, ast.Try, ast.Match, ast.While)


@dataclass
class Usage:
    """What a cell's code does to each variable: stores, commands and queries."""

    stored: dict[str, int] = field(default_factory=dict)  # `x.a = ` or `x[k] = `, with the line
    commanded: set[str] = field(default_factory=set)  # or stored into, also conditionally
    commands: dict[str, set[str]] = field(default_factory=dict)  # the methods, by variable
    methods: dict[str, set[str]] = field(default_factory=dict)  # the same for queries too
    attributes: set[str] = field(default_factory=set)  # that the code names, on any object
    _origins: dict[str, set[str]] = field(default_factory=dict)  # of names that the cell binds

    def add(self, statement: Statement, *, has_visible_effect: bool) -> None:
        """Take in a statement. If it has a visible effect, its outermost call is no command."""
        self.attributes |= statement.words - statement.loads - statement.stores
        for top in statement.nodes:
            unconditional = set(_unconditional(top))
            for node in syntax.running(top):
                self._note_origins(node)
                if isinstance(node, ast.Call) and (receiver := syntax.root_of(node)):
                    self.methods.setdefault(receiver.id, set()).add(getattr(node.func, "attr", ""))
                if syntax.is_store_into_object(node) and (root := syntax.root_of(node)):
                    self._command(root.id)
                    if node in unconditional:
                        self.stored.setdefault(root.id, statement.line + root.lineno - top.lineno)
                elif (call := syntax.bare_call(node)) and not (has_visible_effect and node is top):
                    self._note_command(call, statement)

    def _note_command(self, call: ast.Call, statement: Statement) -> None:
        root = syntax.root_of(call)
        if root is None or root.id in _SHOWING:
            return
        self.commands.setdefault(root.id, set()).add(getattr(call.func, "attr", ""))
        # What is worked out on the way to an argument is only asked for.
        arguments = [*call.args, *(keyword.value for keyword in call.keywords)]
        given = (syntax.root_of(one) for one in arguments if not isinstance(one, ast.Call))
        for name in (root, *filter(None, given)):
            self._command(name.id)
        if isinstance(call.func, ast.Name):
            for facts in statement.reachable[1:]:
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


def of(trace: Trace) -> Usage:
    """Return how the cell with this trace used its variables."""
    found = Usage()
    if not trace.has_any(events.ProvedReadOnly):
        for part in trace.statements:
            shows_text = part.has_any(events.Printed) and not part.has_any(events.VariableEchoed)
            found.add(part.statement, has_visible_effect=shows_text or writes_or_draws(part))
    return found


def writes_or_draws(part: StatementTrace) -> bool:
    """Tell whether the statement changed a file, a table or a figure."""
    return part.has_any(events.ExternalWrite, events.FiguresShown)


def _unconditional(node: ast.AST) -> Iterator[ast.AST]:
    """Yield the nodes that are sure to run. A loop is taken to go round at least once."""
    if not isinstance(node, _CONDITIONAL):
        yield node
        for child in ast.iter_child_nodes(node):
            yield from _unconditional(child)

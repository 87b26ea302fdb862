"""
Finds the global names that a cell reads, binds and imports, by static analysis of its source.

The result is a prediction, for code that has not run yet. It knows Python's scopes and IPython's
magics, but not `eval`, `globals()` or the names that `import *` binds.
"""

import ast
import contextlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

from kernel_shim.model import magics, sources

_MODULE, _CLASS, _FUNCTION, _COMPREHENSION = "module", "class", "function", "comprehension"


@dataclass(frozen=True)
class GlobalNames:
    """What a cell does with global names. Builtins count as globals."""

    reads: frozenset[str]  # whose earlier value the cell may use when it runs
    binds: frozenset[str]  # that it, or a function that it defines, may assign or delete
    definitions: Mapping[str, frozenset[str]]  # the globals that each function or class refers to
    imports: Mapping[str, str]  # the dotted name that each imported global, or `*`, stands for
    imported: frozenset[str]  # the dotted name of all that it imports, in any scope

    @property
    def free(self) -> frozenset[str]:
        """Return the globals that other cells must provide, for it or for its functions."""
        in_definitions = frozenset[str]().union(*self.definitions.values())
        return self.reads | (in_definitions - self.binds)


@lru_cache(maxsize=8192)
def analyse(source: str) -> GlobalNames:
    """Analyse a cell. One that can't be parsed has no names."""
    visitor = _NameVisitor()
    with contextlib.suppress(RecursionError):  # what was found until then is still a prediction
        visitor.visit_source(source)
    return GlobalNames(
        frozenset(visitor.reads),
        frozenset(visitor.binds),
        visitor.definitions,
        visitor.imports,
        frozenset(visitor.imported),
    )


def reachable(used: Iterable[str], definitions: Mapping[str, frozenset[str]]) -> set[str]:
    """Return `used`, with all that the functions and classes in it refer to, directly or not."""
    reached = set(used)
    pending = list(reached)
    while pending:
        new = definitions.get(pending.pop(), frozenset()) - reached
        reached |= new
        pending += new
    return reached


@dataclass
class _Scope:
    kind: str
    bound: set[str] = field(default_factory=set)
    declared_global: set[str] = field(default_factory=set)
    # Which of a function's names are local is known only at its end, so its loads wait here.
    loaded: set[str] = field(default_factory=set)


class _NameVisitor(ast.NodeVisitor):
    """Visits a cell in the order in which Python evaluates it."""

    def __init__(self) -> None:
        self.reads: set[str] = set()
        self.binds: set[str] = set()
        self.definitions: dict[str, frozenset[str]] = {}
        self.imports: dict[str, str] = {}
        self.imported: set[str] = set()
        self._scopes = [_Scope(_MODULE)]
        self._global_loads: list[str] = []
        self._is_deferred = False  # in a function's body, which runs only when it is called

    def visit_source(self, source: str) -> None:
        if magics.is_cell_magic(source):
            self._visit_magic(magics.parse_command(source))
            return
        tree = sources.parse(source) or sources.parse(magics.as_python(source).text)
        for statement in tree.body if tree else ():
            self.visit(statement)

    def _visit_magic(self, magic: magics.Magic) -> None:
        for expression in magic.expressions:
            self.visit_source(expression)
        if magic.code is None:
            return
        if magic.name == "timeit":  # it wraps its set-up and its code in a function
            with self._scope(_FUNCTION):
                self.visit_source(magic.arguments)
                self.visit_source(magic.code)
        else:
            self.visit_source(magic.code)
        if magic.name == "capture":
            for word in filter(str.isidentifier, magic.arguments.split()):
                self._bind(word)

    def _visit_all(self, nodes: Iterable[ast.AST | None]) -> None:
        for node in filter(None, nodes):
            self.visit(node)

    @contextlib.contextmanager
    def _scope(self, kind: str) -> Iterator[None]:
        scope = _Scope(kind)
        self._scopes.append(scope)
        yield
        self._scopes.pop()
        # A function doesn't see the names of a class around it.
        enclosing = [outer for outer in self._scopes if outer.kind != _CLASS]
        for name in scope.loaded - scope.bound:
            self._load(name, enclosing)

    def _load(self, name: str, scopes: Sequence[_Scope]) -> None:
        scope = scopes[-1]
        if self._is_global(name, scope):
            self._global_loads.append(name)
            if not self._is_deferred:
                self._read(name)
        elif scope.kind != _CLASS:
            scope.loaded.add(name)
        elif name not in scope.bound:
            self._load(name, [outer for outer in scopes if outer.kind != _CLASS])

    def _read(self, name: str) -> None:
        """Record a read of a global, and of all that it refers to if this cell defined it."""
        self.reads |= reachable([name], self.definitions) - self._scopes[0].bound

    def _bind(self, name: str, scope: _Scope | None = None) -> None:
        scope = scope or self._scopes[-1]
        if not self._is_global(name, scope):
            scope.bound.add(name)
            return
        self.binds.add(name)
        if not self._is_deferred:
            self._scopes[0].bound.add(name)

    @staticmethod
    def _is_global(name: str, scope: _Scope) -> bool:
        return scope.kind == _MODULE or name in scope.declared_global

    def _define(self, name: str, first_load: int) -> None:
        """Bind a function or class, which refers to the globals loaded since `first_load`."""
        self._bind(name)
        if self._is_global(name, self._scopes[-1]):
            self.definitions[name] = frozenset(self._global_loads[first_load:])

    def _visit_branches(self, branches: Iterable[Sequence[ast.AST]]) -> None:
        """Visit alternatives. Afterwards, a name counts as bound only if each of them binds it."""
        scope = self._scopes[-1]
        before = scope.bound
        outcomes = []
        for branch in branches:
            scope.bound = set(before)
            self._visit_all(branch)
            outcomes.append(scope.bound)
        # In a function, a binding on any path makes the name local.
        merge = set.union if scope.kind == _FUNCTION else set.intersection
        scope.bound = merge(*outcomes)

    def visit_Name(self, node: ast.Name) -> None:
        if not isinstance(node.ctx, ast.Store):  # `del` needs the name to exist
            self._load(node.id, self._scopes)
        if not isinstance(node.ctx, ast.Load):
            self._bind(node.id)

    def visit_Global(self, node: ast.Global) -> None:
        self._scopes[-1].declared_global.update(node.names)

    def visit_Call(self, node: ast.Call) -> None:
        match node:
            case ast.Call(ast.Name(magics.PLACEHOLDER), [ast.Constant(str(command))]):
                self._visit_magic(magics.parse_command(command))
            case _:
                self.generic_visit(node)

    def visit_BinOp(self, node: ast.BinOp) -> None:
        # A sum of hundreds of terms nests too deeply for recursion.
        operands = [node.right]
        while isinstance(node.left, ast.BinOp):
            node = node.left
            operands.append(node.right)
        self._visit_all([node.left, *reversed(operands)])

    def visit_Assign(self, node: ast.Assign) -> None:
        first_load = len(self._global_loads)
        self.visit(node.value)
        holds_lambda = any(isinstance(inner, ast.Lambda) for inner in ast.walk(node.value))
        for target in node.targets:
            if holds_lambda and isinstance(target, ast.Name):
                self._define(target.id, first_load)
            else:
                self.visit(target)

    def visit_AugAssign(self, node: ast.AugAssign) -> None:
        if isinstance(node.target, ast.Name):
            self._load(node.target.id, self._scopes)
        self._visit_all([node.value, node.target])

    def visit_AnnAssign(self, node: ast.AnnAssign) -> None:
        self._visit_all([node.value, node.annotation])
        # An annotation alone binds nothing, but it does make a function's name local.
        if node.value or self._scopes[-1].kind == _FUNCTION:
            self.visit(node.target)

    def visit_NamedExpr(self, node: ast.NamedExpr) -> None:
        self.visit(node.value)
        outside = [scope for scope in self._scopes if scope.kind != _COMPREHENSION]
        self._bind(node.target.id, outside[-1])

    def visit_Import(self, node: ast.Import) -> None:
        for alias in node.names:
            package = alias.name.partition(".")[0]
            self.imported.add(alias.name)
            self._bind_import(alias.asname or package, alias.name if alias.asname else package)

    def visit_ImportFrom(self, node: ast.ImportFrom) -> None:
        prefix = "." * node.level + (f"{node.module}." if node.module else "")
        for alias in node.names:
            self.imported.add(prefix + alias.name)
            self._bind_import(alias.asname or alias.name, prefix + alias.name)

    def _bind_import(self, name: str, origin: str) -> None:
        if self._is_global(name, self._scopes[-1]):
            self.imports[name] = origin
        if name != "*":
            self._bind(name)

    def visit_If(self, node: ast.If) -> None:
        self.visit(node.test)
        self._visit_branches([node.body, node.orelse])

    def visit_For(self, node: ast.For | ast.AsyncFor) -> None:
        # A loop is taken to run at least once, as nearly all do.
        self._visit_all([node.iter, node.target, *node.body, *node.orelse])

    def visit_Try(self, node: ast.Try) -> None:
        self._visit_branches([node.body + node.orelse, *([one] for one in node.handlers)])
        self._visit_all(node.finalbody)

    def visit_ExceptHandler(self, node: ast.ExceptHandler) -> None:
        self._visit_all([node.type])
        if node.name:
            self._bind(node.name)
        self._visit_all(node.body)

    def visit_Match(self, node: ast.Match) -> None:
        self.visit(node.subject)
        self._visit_branches([[], *([case] for case in node.cases)])

    def visit_MatchAs(self, node: ast.MatchAs | ast.MatchStar | ast.MatchMapping) -> None:
        self.generic_visit(node)
        if name := node.rest if isinstance(node, ast.MatchMapping) else node.name:
            self._bind(name)

    def visit_FunctionDef(self, node: ast.FunctionDef | ast.AsyncFunctionDef) -> None:
        first_load = len(self._global_loads)
        self._visit_all([*node.decorator_list, node.args, node.returns])
        was_deferred = self._is_deferred
        self._is_deferred = True
        self._visit_function_body(node.args, node.body)
        self._is_deferred = was_deferred
        self._define(node.name, first_load)

    def visit_Lambda(self, node: ast.Lambda) -> None:
        # Its body is not deferred, since most lambdas are passed to a function that calls them.
        self.visit(node.args)
        self._visit_function_body(node.args, [node.body])

    def _visit_function_body(self, parameters: ast.arguments, body: Sequence[ast.AST]) -> None:
        with self._scope(_FUNCTION):
            for child in ast.iter_child_nodes(parameters):
                if isinstance(child, ast.arg):
                    self._bind(child.arg)
            self._visit_all(body)

    def visit_ClassDef(self, node: ast.ClassDef) -> None:
        first_load = len(self._global_loads)
        self._visit_all([*node.decorator_list, *node.bases, *node.keywords])
        with self._scope(_CLASS):
            self._visit_all(node.body)
        self._define(node.name, first_load)

    def visit_ListComp(
        self, node: ast.ListComp | ast.SetComp | ast.DictComp | ast.GeneratorExp
    ) -> None:
        first, *others = node.generators
        results = [node.key, node.value] if isinstance(node, ast.DictComp) else [node.elt]
        self.visit(first.iter)  # only the first iterable is evaluated outside
        with self._scope(_COMPREHENSION):
            self._visit_all([first.target, *first.ifs, *others, *results])

    visit_AsyncFor = visit_For
    visit_TryStar = visit_Try  # type: ignore[assignment]
    visit_MatchStar = visit_MatchMapping = visit_MatchAs
    visit_AsyncFunctionDef = visit_FunctionDef
    visit_SetComp = visit_DictComp = visit_GeneratorExp = visit_ListComp

"""A cell's statements and its mentions of globals, as positions in its text."""

import bisect
import itertools
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import lru_cache

import libcst as cst
from libcst import metadata

from kernel_shim.model import magics, sources

Span = tuple[int, int]

_BRANCHING = (cst.If, cst.Try, cst.While, cst.Match, cst.IfExp)
_NAME = re.compile(r"(?<![\w.'\"])[^\W\d]\w*")
_IN_STRINGS = {"eval": re.compile(r"(?<![\w.])[^\W\d]\w*"), "query": re.compile(r"(?<=@)\w+")}
_IN_STRINGS["exec"] = _IN_STRINGS["eval"]


@dataclass
class Mention:
    name: str
    span: Span
    time: int  # the offset at which it takes effect: a target is bound after its value is computed
    is_store: bool = False
    function: str | None = None  # the global whose call runs it, if it is in a function's body
    needs_alias: bool = False  # as in `from a import name`
    line: int = 0
    is_in_branch: bool = False


@dataclass(eq=False)
class TopLevelStatement:
    """A top-level statement."""

    node: cst.CSTNode
    span: Span
    line_start: int
    mentions: list[Mention] = field(default_factory=list)

    def mentions_any(self, names: set[str]) -> bool:
        return any(mention.name in names and not mention.function for mention in self.mentions)

    def in_place_call(self, name: str) -> cst.Call | None:
        """`name.method(..., inplace=True)`, or `name.sort(...)`."""
        match self.node:
            case cst.Expr(
                value=cst.Call(func=cst.Attribute(value=cst.Name(value=own), attr=method)) as call
            ):
                is_in_place = method.value == "sort" or any(map(_says_in_place, call.args))
                return call if own == name and is_in_place else None
        return None

    def passed_through(self, name: str) -> Mention | None:
        """The argument in `name = function(name, ...)`, if it has no other use there."""
        uses = [one for one in self.mentions if one.name == name and not one.is_store]
        match self.node, uses:
            case cst.Assign(targets=[target], value=cst.Call(args=arguments)), [use]:
                sides = [target.target], [argument.value for argument in arguments]
                if all(any(_is_name(node, name) for node in side) for side in sides):
                    return use
        return None

    def in_place_keyword(self, name: str) -> cst.Arg | None:
        call = self.in_place_call(name)
        return next(filter(_says_in_place, call.args), None) if call else None


def names_used(statements: Iterable[TopLevelStatement]) -> set[str]:
    return {mention.name for statement in statements for mention in statement.mentions}


def names_stored(statements: Iterable[TopLevelStatement]) -> set[str]:
    mentions = (mention for statement in statements for mention in statement.mentions)
    return {mention.name for mention in mentions if mention.is_store and not mention.function}


def _is_name(node: cst.CSTNode, name: str) -> bool:
    return isinstance(node, cst.Name) and node.value == name


def _says_in_place(argument: cst.Arg) -> bool:
    words = (getattr(node, "value", None) for node in (argument.keyword, argument.value))
    return tuple(words) == ("inplace", "True")


class CellCode:
    """Raises ValueError if the cell can't be parsed."""

    def __init__(self, source: str) -> None:
        self.source = source
        self._line_starts = [0, *itertools.accumulate(len(line) + 1 for line in source.split("\n"))]
        masked, expansions = magics.as_python(source)
        for text in (source, masked):  # a line inside brackets may start with the operator %
            try:
                wrapper = cst.MetadataWrapper(cst.parse_module(text))
                break
            except (cst.ParserSyntaxError, cst.CSTValidationError, RecursionError):
                continue
        else:
            raise ValueError("its code can't be parsed")
        self._positions = wrapper.resolve(metadata.PositionProvider)
        self.statements: list[TopLevelStatement] = []
        for line in wrapper.module.body:
            start = self._line_starts[
                self._positions[(*getattr(line, "decorators", ()), line)[0]].start.line - 1
            ]
            parts = line.body if isinstance(line, cst.SimpleStatementLine) else [line]
            self.statements += [TopLevelStatement(part, self.span(part), start) for part in parts]
        collector = _Collector(self)
        wrapper.visit(collector)
        self.mentions, self.subscripts = collector.mentions, collector.subscripts
        for span in expansions if text is masked else ():
            self.mentions += self.names_in(span, _NAME)
        for mention in self.mentions:
            mention.line = bisect.bisect(self._line_starts, mention.span[0]) - 1
            preceding = [s for s in self.statements if s.line_start <= mention.span[0]]
            inside = [s for s in preceding if s.span[0] <= mention.span[0]] or preceding
            if inside:
                inside[-1].mentions.append(mention)

    def span(self, node: cst.CSTNode) -> Span:
        position = self._positions[node]
        start, end = (
            self._line_starts[at.line - 1] + at.column for at in (position.start, position.end)
        )
        return start, end

    def storing(self, name: str) -> list[TopLevelStatement]:
        return [
            statement
            for statement in self.statements
            if any(m.name == name and m.is_store and not m.function for m in statement.mentions)
        ]

    def start_of(self, name: str) -> int:
        """The offset from which the name has the value that this cell gives it."""
        for statement in self.storing(name):
            is_simple = isinstance(statement.node, cst.Assign | cst.AnnAssign | cst.AugAssign)
            return statement.span[1] if is_simple else statement.line_start
        return 0

    def always_sets(self, name: str) -> bool:
        """Whether the first statement that sets it does so on every way through, as far as it shows."""
        for statement in self.storing(name):
            own = [mention for mention in statement.mentions if mention.name == name]
            stores = [mention for mention in own if mention.is_store]
            if not own[0].is_store and own[0].is_in_branch:
                return False
            text = self.source[slice(*statement.span)]
            ways = len(re.findall(r"^(?:if|elif|else|try|except)\b", text, re.MULTILINE))
            is_complete = (
                bool(re.search(r"^(else|except)\b", text, re.MULTILINE)) and len(stores) >= ways
            )
            return is_complete or not all(mention.is_in_branch for mention in stores)
        return False

    def plain_update(self, name: str) -> bool:
        """Whether it is first set as in `name += ...`."""
        texts = (self.source[slice(*statement.span)] for statement in self.storing(name))
        return bool(re.match(rf"{name} *[-+*/|&^%@<>]+=", next(texts, "")))

    def changing(self, names: set[str]) -> list[TopLevelStatement]:
        """Those that look as if they did."""
        named = [statement for statement in self.statements if statement.mentions_any(names)]
        stores = [statement for name in names for statement in self.storing(name)]
        return [s for s in named if s in stores or self._may_change(s, names)] or named[:1]

    def _may_change(self, statement: TopLevelStatement, names: set[str]) -> bool:
        node, text = statement.node, self.source[slice(*statement.span)]
        if isinstance(node, cst.Assign | cst.AnnAssign | cst.AugAssign):
            start = self.span(node.value or node)[0]
            is_target = any(m.name in names and m.span[0] < start for m in statement.mentions)
            return is_target or bool(re.search(r"\.(fit\w*|pop|train)\(", text))
        is_shown = re.match(r"(print|display)\(", text) or sources.only_inspects(text)
        return not isinstance(node, cst.Expr) or ("(" in text and not is_shown)

    def line_end(self, statement: TopLevelStatement) -> int:
        end = self.source.find("\n", statement.span[1])
        return len(self.source) if end < 0 else end

    def block(self, statement: TopLevelStatement) -> Span:
        """Its whole lines, with the comments right above."""
        comments = re.search(r"(?:^#.*\n)*\Z", self.source[: statement.line_start], re.MULTILINE)
        start = comments.start() if comments else statement.line_start
        return start, min(self.line_end(statement) + 1, len(self.source))

    def is_movable(self, statement: TopLevelStatement) -> bool:
        """Whether it is Python, and has its lines to itself."""
        is_alone = sum(other.line_start == statement.line_start for other in self.statements) == 1
        return is_alone and not magics.is_magic_line(
            self.source[statement.line_start : self.line_end(statement)]
        )

    def names_in(self, span: Span, pattern: re.Pattern[str]) -> list[Mention]:
        found = pattern.finditer(self.source[span[0] : span[1]])
        return [Mention(m[0], (span[0] + m.start(), span[0] + m.end()), span[0]) for m in found]


@lru_cache(maxsize=4096)
def of(source: str) -> CellCode | None:
    try:
        return CellCode(source)
    except ValueError:
        return None


class _Collector(cst.CSTVisitor):
    METADATA_DEPENDENCIES = (
        metadata.ScopeProvider,
        metadata.ExpressionContextProvider,
        metadata.ParentNodeProvider,
    )

    def __init__(self, code: CellCode) -> None:
        self._code = code
        self.mentions: list[Mention] = []
        self.subscripts: list[tuple[Mention, cst.SimpleString, Mention]] = []  # `name['label']`

    def _parents(self, node: cst.CSTNode) -> list[cst.CSTNode]:
        found = []
        while parent := self.get_metadata(metadata.ParentNodeProvider, node, None):
            found.append(node := parent)
        return found

    def visit_Name(self, node: cst.Name) -> None:
        parents = self._parents(node)
        parent = parents[0]
        if (
            (isinstance(parent, cst.Attribute) and parent.attr is node)
            or (isinstance(parent, cst.Arg) and parent.keyword is node)
            or (isinstance(parent, cst.Param) and parent.name is node)
        ):
            return
        in_import = any(isinstance(p, cst.Import | cst.ImportFrom) for p in parents)
        is_bare_import = isinstance(parent, cst.ImportAlias) and parent.asname is None
        if in_import and not (is_bare_import or isinstance(parent, cst.AsName)):
            return
        scope = self.get_metadata(
            metadata.ScopeProvider, parent if isinstance(parent, cst.NameItem) else node, None
        )
        if isinstance(parent, cst.NameItem):
            if not isinstance(parents[1], cst.Global):
                return
        elif scope is not None and not all(
            isinstance(found.scope, metadata.GlobalScope | metadata.BuiltinScope)
            for found in scope[node.value]
        ):
            return
        context = self.get_metadata(metadata.ExpressionContextProvider, node, None)
        is_store = in_import or context is metadata.ExpressionContext.STORE
        span = self._code.span(node)
        time = self._time(span, parents) if is_store else span[0]
        mention = Mention(
            node.value, span, time, is_store, _function_of(node, parents), is_bare_import
        )
        mention.is_in_branch = any(isinstance(outer, _BRANCHING) for outer in parents)
        self.mentions.append(mention)
        if isinstance(parent, cst.Subscript) and parent.value is node and len(parent.slice) == 1:
            label = getattr(parent.slice[0].slice, "value", None)
            if isinstance(label, cst.SimpleString):
                context = self.get_metadata(metadata.ExpressionContextProvider, parent, None)
                stores = context is metadata.ExpressionContext.STORE
                at = self._code.span(label)
                use = Mention(
                    str(label.evaluated_value),
                    at,
                    self._time(at, parents) if stores else at[0],
                    stores,
                )
                self.subscripts.append((mention, label, use))

    def _time(self, span: Span, parents: list[cst.CSTNode]) -> int:
        for parent in parents:
            if isinstance(parent, cst.Assign | cst.AnnAssign | cst.AugAssign | cst.NamedExpr):
                return self._code.span(parent)[1]
            if isinstance(parent, cst.For):
                return max(self._code.span(parent.iter)[1], span[0])
            if isinstance(parent, cst.BaseStatement | cst.BaseSmallStatement):
                break
        return span[0]

    def visit_Call(self, node: cst.Call) -> None:
        """`eval('x')`, and `df.query('a > @x')`."""
        is_method = isinstance(node.func, cst.Attribute)
        function = getattr(
            node.func.attr if isinstance(node.func, cst.Attribute) else node.func, "value", None
        )
        if (
            function in _IN_STRINGS
            and node.args
            and isinstance(node.args[0].value, cst.BaseString if is_method else cst.SimpleString)
        ):
            pattern = _IN_STRINGS["query" if is_method else str(function)]
            self.mentions += self._code.names_in(self._code.span(node.args[0].value), pattern)


def _function_of(node: cst.CSTNode, parents: list[cst.CSTNode]) -> str | None:
    path = [node, *parents]
    in_body = any(
        isinstance(parent, cst.FunctionDef | cst.Lambda) and parent.body is child
        for child, parent in itertools.pairwise(path)
    )
    for outer in reversed(parents) if in_body else ():
        if isinstance(outer, cst.FunctionDef | cst.ClassDef):
            return outer.name.value
        if isinstance(outer, cst.Assign) and isinstance(outer.value, cst.Lambda):
            return getattr(outer.targets[0].target, "value", None)
    return None

"""Words that say what a value is: from the step that made it, its source, or the text above it."""

import ast
import itertools
import re
from collections.abc import Container, Iterator, Mapping

from kernel_shim.model import sources

_PARTICIPLES = {
    **dict.fromkeys(("concat", "concatenate", "vstack", "hstack", "cat"), "combined"),
    **dict.fromkeys(("append", "extend", "insert", "add"), "extended"),
    **dict.fromkeys(("sort", "sorted"), "sorted"),
    **dict.fromkeys(("fillna", "ffill", "bfill"), "filled"),
    **dict.fromkeys(("query", "filter"), "filtered"),
    **dict.fromkeys(("drop", "pop", "remove", "discard"), "trimmed"),
    **dict.fromkeys(("round", "ceil", "floor"), "rounded"),
    **dict.fromkeys(("fit", "fit_predict", "partial_fit"), "fitted"),
    **dict.fromkeys(("where", "map"), "mapped"),
    **dict.fromkeys(("transform", "fit_transform", "apply"), "transformed"),
    **dict.fromkeys(("groupby", "agg"), "grouped"),
    **dict.fromkeys(("head", "tail"), "shortened"),
    "dropna": "complete",
    "drop_duplicates": "unique",
    "astype": "cast",
    "clip": "clipped",
    "set_index": "indexed",
    "reset_index": "reindexed",
    "get_dummies": "encoded",
    "log": "log",
    "log1p": "log",
    "abs": "absolute",
    "strip": "stripped",
    "split": "split",
}
_REGULAR_VERBS = frozenset(
    "merge join rename train reshape replace shuffle sample resample scale normalize normalise "
    "standardize clean process preprocess prepare encode decode impute interpolate update reverse "
    "rotate translate transpose flatten pivot melt select center smooth convert compile tokenize "
    "resize shift aggregate reindex parse sanitize".split()
)
_PREFIXES = {
    **dict.fromkeys(("add", "with", "set", "assign", "create"), "with_"),
    **dict.fromkeys(("drop", "remove"), "without_"),
    **dict.fromkeys(("to", "as"), ""),
}
_OPERATORS = {ast.Add: "plus", ast.Sub: "minus", ast.Mult: "times", ast.Div: "over"}
_FILLERS = frozenset(
    "a an the of to in on for with and or from by as at is are be it its this that these we our you "
    "your how do does what why more there now new use using used let lets step part section exercise "
    "example examples add adding create creating make making get see check set all other another "
    "into not no if then up some data load loading import true false none np pd plt self print range "
    "len list dict array zeros ones dataframe series frame figure size random copy def return "
    "basics introduction intro overview over again but".split()
)
_LONGEST_PHRASE = 17
_FILE = re.compile(
    r"([A-Za-z][\w-]*)(?:\.[a-z][a-z0-9]{1,6}){1,2}['\"]|\b(?:load|fetch|make)_(\w+)\("
)
_CLASS = re.compile(r"(?<![\w'\"])([A-Z]\w*[a-z]\w*|[A-Z]{3,})\(")
_ROLES = re.compile(r"(?<=.)_(classifier|regressor|model)$")


def snake(text: str) -> str:
    spaced = re.sub(r"(?<=[a-z\d])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", "_", text)
    return re.sub(r"_(?=\d)", "", "_".join(re.findall(r"[^\W_]+", spaced.lower())))


def of_step(name: str, statement: str, types: Mapping[str, str]) -> Iterator[str]:
    """What the statement does to the variable's earlier value."""
    tree = sources.parse(statement)
    for node in ast.walk(tree) if tree else ():
        match node:
            case ast.Assign([target, *_], value) if _is_part_of(target, name):
                yield from _of_part(target, value, types)
            case ast.AugAssign(target, operator, value) if _is_part_of(target, name):
                yield from _of_part(target, ast.BinOp(target, operator, value), types)
            case ast.AugAssign(ast.Name(own) as target, operator, value) if own == name:
                yield from _of_value(ast.BinOp(target, operator, value), types)
            case ast.Assign(targets, value) if any(name in _names(one) for one in targets):
                yield from _of_value(value, types)
            case ast.Expr(value) if name in _names(value):
                yield from _of_value(value, types)


def of_column(statement: str, types: Mapping[str, str]) -> Iterator[str]:
    tree = sources.parse(statement)
    for node in tree.body if tree else ():
        if isinstance(node, ast.Assign):
            yield from _of_value(node.value, types)


def _names(node: ast.AST) -> set[str]:
    return {inner.id for inner in ast.walk(node) if isinstance(inner, ast.Name)}


def _is_part_of(target: ast.expr, name: str) -> bool:
    inner = target
    while isinstance(inner, ast.Subscript | ast.Attribute):
        inner = inner.value
    return inner is not target and isinstance(inner, ast.Name) and inner.id == name


def _texts(node: ast.AST) -> list[str]:
    constants = (inner.value for inner in ast.walk(node) if isinstance(inner, ast.Constant))
    return [value for value in constants if isinstance(value, str) and snake(value)]


def _of_part(target: ast.expr, value: ast.expr, types: Mapping[str, str]) -> Iterator[str]:
    if isinstance(target, ast.Attribute):
        yield f"with_{snake(target.attr)}"
        return
    assert isinstance(target, ast.Subscript)
    key = target.slice.elts[-1] if isinstance(target.slice, ast.Tuple) else target.slice
    steps = [step for step in _of_value(value, types) if step.endswith(("ed", "cast"))]
    if isinstance(key, ast.Constant) and _texts(key):
        is_new = key is target.slice and key.value not in _texts(value)
        column = snake(str(key.value))
        if is_new:
            yield f"with_{column}"
        yield from (*steps, f"{column}_{(steps or ['updated'])[0]}")
    yield from (*steps, "edited")


def _of_value(value: ast.expr, types: Mapping[str, str]) -> Iterator[str]:
    calls = [node for node in ast.walk(value) if isinstance(node, ast.Call)]
    for call in calls:
        yield from _of_call(call, types)
    while isinstance(value, ast.Call) and isinstance(value.func, ast.Attribute) and not value.args:
        value = value.func.value  # as in `df[mask].copy()`
    match value:
        case ast.Subscript(slice=ast.Slice()):
            yield "sliced"
        case ast.Subscript(slice=ast.List() | ast.Constant() | ast.Tuple()):
            yield "selected"
        case ast.Subscript() | ast.ListComp(generators=[ast.comprehension(ifs=[_, *_])]):
            yield "filtered"
        case ast.ListComp() | ast.DictComp():
            yield "mapped"
        case ast.BinOp(ast.Name() | ast.Subscript(), operator, ast.Name(other)) if (
            type(operator) in _OPERATORS
        ):
            yield f"{_OPERATORS[type(operator)]}_{other}"
        case ast.BinOp(right=ast.List() | ast.Tuple()):
            yield "extended"
        case ast.BinOp(op=ast.Mult() | ast.Div()):
            yield "scaled"
        case ast.BinOp(op=ast.Add()):
            yield "increased"
        case ast.BinOp(op=ast.Sub()):
            yield "reduced"
    for word in map(_called, calls[:1]):
        if word and word not in _FILLERS and 3 < len(word) < _LONGEST_PHRASE:
            yield f"after_{snake(word)}"


def _called(call: ast.Call) -> str:
    return str(getattr(call.func, "attr", None) or getattr(call.func, "id", ""))


def _of_call(call: ast.Call, types: Mapping[str, str]) -> Iterator[str]:
    word = _called(call)
    verb, _, rest = word.partition("_")
    owner = getattr(call.func, "value", None)
    if word.endswith("transform") and owner is not None:
        owner_name = types.get(owner.id, "") if isinstance(owner, ast.Name) else ast.unparse(owner)
        role = snake(owner_name.partition("(")[0].rpartition(".")[2]).rpartition("_")[2]
        if role.endswith("er") or role.upper() in owner_name:
            yield re.sub("er$", "ed", role)
    if word == "drop" and len(labels := _texts(call)) == 1:
        yield f"without_{snake(labels[0])}"
    if word == "to" and call.args and isinstance(call.args[0], ast.Name):
        yield f"on_{call.args[0].id}"
    if word in ("assign", "with_columns") and call.keywords and call.keywords[0].arg:
        yield f"with_{snake(call.keywords[0].arg)}"
    elif word in _PARTICIPLES:
        yield _PARTICIPLES[word]
    elif rest and verb in _PREFIXES:
        yield _PREFIXES[verb] + snake(rest)
    elif verb in _PARTICIPLES or verb in _REGULAR_VERBS:
        yield _PARTICIPLES.get(verb) or f"{verb.removesuffix('e')}ed"


def of_files(code: str) -> list[str]:
    stems = (snake(stem or made) for stem, made in _FILE.findall(code))
    return ["_".join(stem.split("_")[:3]) for stem in stems if stem not in _FILLERS]


def of_classes(code: str) -> list[str]:
    found = (snake(name) for name in _CLASS.findall(sources.without_comments(code)))
    return [_ROLES.sub("", name) for name in found if name.replace("_", "") not in _FILLERS]


def of_arguments(code: str) -> list[str]:
    """What is called or imported from, and then keywords and texts."""
    code = sources.without_comments(code)
    called = re.findall(r"(?<!def )\b(\w+)\(|(\w+) import\b", code)[:1]
    given = re.findall(r"[(,]\s*(\w+)=|['\"]([A-Za-z]\w*)['\"]", code)
    return _telling(["".join(groups) for groups in (*called, *given)])


def of_heading(heading: str, common: Container[str]) -> list[str]:
    """Return the text's first phrases, made of informative words that aren't `common`."""
    words = re.findall(r"[^\W\d_]+|[,:(]", heading.lower())
    groups = itertools.groupby(words, lambda word: bool(_telling([word])) and word not in common)
    runs = [list(run) for is_telling, run in groups if is_telling]
    nouns = [run[1:] if run[0].endswith("ing") and run[1:] else run for run in runs]
    pairs = ["_".join(run[-2:]) for run in nouns if run[1:]]
    return [
        *(pair for pair in pairs if len(pair) <= _LONGEST_PHRASE),
        *(run[-2:][0] for run in nouns),
    ]


def of_text(text: str) -> list[str]:
    return _telling(re.findall(r"[^\W\d_]+", text.lower()))


def _telling(words: list[str]) -> list[str]:
    return [word for word in map(snake, words) if len(word) > 2 and word not in _FILLERS]

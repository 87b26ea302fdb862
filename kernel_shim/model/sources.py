"""Answers questions about a cell from its source alone."""

import ast
import re
import threading
import warnings
from collections.abc import Collection
from functools import lru_cache

from kernel_shim.model import magics

DIAGNOSTIC_TAG = "flowbook-diagnostic"

_DIAGNOSTIC = re.compile(r"\A\s*%diagnostic\b|^[ \t]*#\s*flowbook:\s*diagnostic\b", re.MULTILINE)
_TEXT_OR_COMMENT = re.compile(
    r"""('''|"{3})[^\0]*?\1|(['"])(?:\\.|(?!\2)[^\\\n]){0,2000}\2|#[^\n]*"""
)
_INSPECTORS = frozenset(
    "info head tail describe sample shape columns dtypes isnull isna nunique value_counts "
    "memory_usage null_count schema glimpse ndim".split()
)
_SUMMARIES = frozenset("print display len list type sum any T tolist".split())
_PARSING = threading.Lock()


def is_diagnostic(source: str, tags: Collection[str]) -> bool:
    return DIAGNOSTIC_TAG in tags or bool(_DIAGNOSTIC.search(source))


@lru_cache(maxsize=64)
def parse(source: str) -> ast.Module | None:
    """
    Return the cell's syntax tree, in which each line magic or shell line is an opaque call.

    Return None for a cell magic, and for a syntax error.
    """
    if magics.is_cell_magic(source):
        return None
    for text in (source, magics.as_calls(source)):
        try:
            return _parse_quietly(text)
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            continue
    return None


def _parse_quietly(text: str) -> ast.Module:
    # catch_warnings would make a kernel repeat warnings that it has shown once.
    silence = ("ignore", None, Warning, re.compile("<flowbook>"), 0)
    filters: list[object] = warnings.filters  # type: ignore[assignment]
    with _PARSING:
        filters.insert(0, silence)
        try:
            return ast.parse(text, "<flowbook>")
        finally:
            filters.remove(silence)


@lru_cache(maxsize=4096)
def meaning(source: str) -> str:
    """Return a text that is equal for two sources that differ only in comments and layout."""
    tree = parse(source)
    if tree is None:
        return source
    try:
        return ast.dump(tree) + (";" if _hides_output(source, tree) else "")
    except RecursionError:
        return source


def _hides_output(source: str, tree: ast.Module) -> bool:
    if not tree.body:
        return False
    last = tree.body[-1]
    line = source.encode("utf-8", "replace").splitlines()[(last.end_lineno or 1) - 1]
    return line[last.end_col_offset :].lstrip().startswith(b";")


def without_comments(source: str) -> str:
    """Remove the comments. Every line keeps its number, and all code its column."""
    return _TEXT_OR_COMMENT.sub(lambda found: "" if found[0][0] == "#" else found[0], source)


def is_blank(source: str) -> bool:
    return all(line.lstrip()[:1] in ("", "#") for line in source.splitlines())


def only_inspects(source: str, *, bare_names: bool = False) -> bool:
    """Return whether the cell only looks at data, as `df.info()` does, and shows no result."""
    tree = parse(source)
    if tree is None or not tree.body or not all(isinstance(s, ast.Expr) for s in tree.body):
        return False
    nodes = list(ast.walk(tree))
    words = {node.attr for node in nodes if isinstance(node, ast.Attribute)}
    words |= {n.func.id for n in nodes if isinstance(n, ast.Call) and isinstance(n.func, ast.Name)}
    if any(isinstance(node, ast.BinOp | ast.Compare | ast.comprehension) for node in nodes):
        return False
    if not words <= _INSPECTORS | _SUMMARIES:
        return False
    return bool(words & _INSPECTORS) or (bare_names and words <= {"print", "display"})

"""Finds the syntax tree behind a piece of the user's compiled code."""

import ast
import linecache
import tokenize
from collections.abc import Iterator
from functools import lru_cache
from types import CodeType

from kernel_shim.model import sources

_FUNCTIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.Lambda)


def _parsed(filename: str) -> ast.Module | None:
    """Parse a cell, or a module of the user's as its file is now."""
    entry = linecache.cache.get(filename, ())
    if len(entry) > 2 and entry[1] is None:  # IPython keeps a cell there, with no file's time
        return _parsed_cell(filename)
    try:
        with tokenize.open(filename) as file:
            return _parsed_text(file.read())
    except (OSError, SyntaxError, UnicodeDecodeError):
        return None


@lru_cache(maxsize=32)
def _parsed_cell(filename: str) -> ast.Module | None:
    """Parse a cell, whose name changes with its text."""
    return sources.parse("".join(linecache.getlines(filename)))


_parsed_text = lru_cache(maxsize=32)(sources.parse)


def statements_of(code: CodeType) -> list[ast.stmt]:
    """Return the syntax of a top-level statement, or of all on its line that may be it."""
    lines = {line for _, _, line in code.co_lines() if line}
    near = [
        node
        for node in getattr(_parsed(code.co_filename), "body", ())
        if node.lineno <= max(lines, default=0) <= (node.end_lineno or 0)
    ]
    if len(near) > 1:
        return [node for node in near if _words(node) == set(code.co_names)] or near
    return near


def _words(statement: ast.stmt) -> set[str]:
    named = (node for node in running(statement) if isinstance(node, ast.Name | ast.Attribute))
    return {node.id if isinstance(node, ast.Name) else node.attr for node in named}


def definitions_in(code: CodeType) -> list[ast.AST]:
    """Return the function that this is the body of, or those that this statement defines."""
    if code.co_name == "<module>":
        found = (node for statement in statements_of(code) for node in ast.walk(statement))
        return [node for node in found if isinstance(node, _FUNCTIONS)]
    tree = _parsed(code.co_filename)
    return [
        node
        for node in (ast.walk(tree) if tree else ())
        if isinstance(node, _FUNCTIONS)
        and getattr(node, "name", "<lambda>") == code.co_name
        and code.co_firstlineno <= node.lineno <= code.co_firstlineno + 20  # after its decorators
    ]


def running(node: ast.AST) -> Iterator[ast.AST]:
    """Yield the node and all under it, but for the bodies of functions."""
    yield node
    if not isinstance(node, _FUNCTIONS):
        for child in ast.iter_child_nodes(node):
            yield from running(child)


def root_of(node: ast.AST) -> ast.Name | None:
    """Return the `a` of `a.b[0].c()`."""
    while isinstance(node, ast.Attribute | ast.Subscript | ast.Call | ast.Starred | ast.Await):
        node = node.func if isinstance(node, ast.Call) else node.value
    return node if isinstance(node, ast.Name) else None


def bare_call(node: ast.AST) -> ast.Call | None:
    """Return the call that makes up this statement, if its result is thrown away."""
    value = node.value if isinstance(node, ast.Expr) else None
    value = value.value if isinstance(value, ast.Await) else value
    return value if isinstance(value, ast.Call) else None


def is_store_into_object(node: ast.AST) -> bool:
    """Tell whether the node assigns or deletes an attribute or an item."""
    return isinstance(node, ast.Attribute | ast.Subscript) and not isinstance(node.ctx, ast.Load)

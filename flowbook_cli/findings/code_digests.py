"""What a finding's code is known by, in a baseline and in code scanning."""

import ast
import hashlib
import re

from kernel_shim.model import sources


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode("utf-8", "replace")).hexdigest()[:16]


def _bare(lines: list[str]) -> str:
    return "".join(re.sub(r"(^|\s)#.*|\s+", "", line) for line in lines).replace('"', "'")


def of_line(source: str, line: int | None) -> str:
    """Or of the cell. Moving, renumbering and spacing keep it."""
    lines = source.split("\n")
    return _digest(_bare(lines[line - 1 : line] if line else lines))


def of_statement(source: str, line: int | None) -> str:
    """Return a digest of the statement, or with no line of the cell, in any layout and any Python."""
    tree = _statement_at(source, line) if line else sources.parse(source)
    if tree is None:
        return of_line(source, line)
    try:
        return _digest(_spelled(tree, left_out=_BLOCKS if line else ()))
    except RecursionError:
        return of_line(source, line)


def _spelled(node: object, left_out: tuple[str, ...] = ()) -> str:
    """Spell a syntax tree as `ast.dump` does, but without the empty fields that versions add."""
    if isinstance(node, list):
        return f"[{','.join(map(_spelled, node))}]"
    if isinstance(node, ast.Constant):
        return ascii(node.value)
    if isinstance(node, ast.JoinedStr):  # into which Python 3.12 may put empty strings
        return "f" + _spelled([part for part in node.values if getattr(part, "value", None) != ""])
    if not isinstance(node, ast.AST):
        return ascii(node)
    fields = (
        f"{name}={_spelled(value)}"
        for name, value in ast.iter_fields(node)
        if value and name not in left_out
    )
    return f"{type(node).__name__}({','.join(fields)})"


def of_statement_in_version_1(source: str, line: int | None) -> str:
    """Return the digest that a version 1 baseline has, which depends on the version of Python."""
    if not line:
        return _digest(sources.meaning(source))
    found = _statement_at(source, line)
    if found is None:
        return of_line(source, line)
    parts = [value for name, value in ast.iter_fields(found) if name not in _BLOCKS]
    nodes = [item for part in parts for item in (part if isinstance(part, list) else [part])]
    text = "".join(ast.dump(n) if isinstance(n, ast.AST) else str(n or "") for n in nodes)
    return _digest(type(found).__name__ + text)


def of_line_as_it_may_have_been(source: str, line: int | None) -> set[str]:
    """Before its statement was wrapped, or when a comment or no line at all was blamed."""
    digests = {of_line(source, line), of_line(source, None), _digest("")}
    if line and (found := _statement_at(source, line)):
        whole = _bare(source.split("\n")[found.lineno - 1 : found.end_lineno])
        whole = re.sub(r",(?=[)\]}])", "", whole)
        digests |= {_digest(whole), _digest(re.sub(r"=\((.*)\)$", r"=\1", whole, count=1))}
    return digests


# Of a loop or the like, only the head counts.
_BLOCKS = ("body", "orelse", "finalbody", "handlers", "cases", "type_params")


def _statement_at(source: str, line: int) -> ast.stmt | None:
    statements = (
        n for n in ast.walk(sources.parse(source) or ast.Pass()) if isinstance(n, ast.stmt)
    )
    around = [
        s for s in statements if getattr(s, "lineno", line + 1) <= line <= (s.end_lineno or 0)
    ]
    return around[-1] if around else None

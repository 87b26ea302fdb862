"""Where in a cell's text an access stands."""

import ast
import re
from collections.abc import Collection

from kernel_shim.model import magics, sources
from kernel_shim.model.wording import root_name

_MUTATORS = re.compile(
    r"(partial_)?fit(_\w+)?|append|extend|insert|pop\w*|remove|clear|update|sort|reverse|add\w*"
    r"|discard|set_?\w+|step|backward|train|eval|load_state_dict|shuffle|zero_grad|\w+[^_]_"
)


def _patterns(label: str) -> list[str]:
    if label.startswith("file:"):
        return [rf"""["'][^"']*{re.escape(label[5:].rpartition("/")[2])}["']"""]
    if label.startswith("table:"):
        return [rf"(?i:(?<!\w){re.escape(label[6:])}(?!\w))"]
    root = rf"(?<![\w.]){re.escape(root_name(label))}(?!\w)"
    whole = re.sub(r"'", "[\"']", re.escape(label))
    column = re.search(r"\['(.*)'\]$", label)
    if column is None:
        added = [rf"{root}\[[^\]]*\](?=\s*=[^=])"] if label.endswith(".columns") else []
        return [rf"(?<![\w.]){whole}(?!\w)", *added, root]
    name = re.escape(column[1])
    return [rf"{whole}|{root}\.{name}\b", rf"{root}\.i?(loc|at)\[.*?[\"']{name}[\"']\]", root]


def find(line: str, label: str | None, *, second: bool = False) -> tuple[int, int]:
    """The smallest part of the line that spells the location, or else all of its code."""
    line = sources.without_comments(line)
    for pattern in _patterns(label) if label else ():
        if found := list(re.finditer(pattern, line)):
            return found[min(second, len(found) - 1)].span()
    return len(line) - len(line.lstrip()), len(line.rstrip())


def line_of(source: str, label: str, reported: int) -> int | None:
    """The kernel counts a cell magic, body and all, as line 1."""
    lines = sources.without_comments(source).split("\n")
    if reported and not magics.is_cell_magic(source):
        return max((n for n, line in enumerate(lines[:reported], 1) if line.strip()), default=None)
    pattern = _patterns(label)[-1]
    return next(
        (n for n, line in enumerate(lines, 1) if re.search(pattern, line)), reported or None
    )


def base_name(node: ast.AST) -> str | None:
    while isinstance(node, ast.Attribute | ast.Subscript | ast.Call):
        node = node.func if isinstance(node, ast.Call) else node.value
    return node.id if isinstance(node, ast.Name) else None


def mutating_line(source: str, names: Collection[str]) -> int | None:
    """
    Return the line that most likely changes one of these variables in place.

    The kernel finds such a change only when the cell ends, so the line is inferred from the code.
    """
    likely: list[int] = []
    possible: list[int] = []
    for node in ast.walk(sources.parse(source) or ast.Pass()):
        if isinstance(node, ast.Attribute | ast.Subscript) and not isinstance(node.ctx, ast.Load):
            is_column = isinstance(node, ast.Subscript) and isinstance(node.value, ast.Name)
            if base_name(node) in names:
                (possible if is_column else likely).append(node.lineno)
        elif isinstance(node, ast.AugAssign) and base_name(node.target) in names:
            likely.append(node.lineno)
        elif isinstance(node, ast.Call) and base_name(node.func) in names:
            method = getattr(node.func, "attr", "")
            if _MUTATORS.fullmatch(method) or any(k.arg == "inplace" for k in node.keywords):
                likely.append(node.lineno)
    return min(likely or possible, default=None)

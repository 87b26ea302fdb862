"""Recognises a statement whose output describes the machine, as `%pip install` and `%watermark` do."""

import ast
import re

from kernel_shim.static_analysis import syntax
from kernel_shim.static_analysis.statement import Statement

_PROGRAMS = r"pip[\d.]*|uv|conda|mamba|micromamba|apt|apt-get|watermark"
_MENTION = re.compile(rf"\b(?:{_PROGRAMS})\b")
_COMMAND = re.compile(
    rf"\s*(?:sudo\s+)?(?:\S+\s+-m\s+)?(?:\S*/)?(?:{_PROGRAMS})(?:\s+(?!run\b|tool\b|\s)|\s*$)"
)
_SILENT_COMMAND = re.compile(r"\s*(?:$|#|cd\s|export\s|set\s|true\b)")
_SEPARATOR = re.compile(r"&&|\|\||[;\n]")
_QUOTED = re.compile(r"""'[^'\n]*'|"[^"\n]*\"""")
_RUNNERS = frozenset({"system", "run", "call", "check_call"})
_SHELLS = ("bash", "sh")


def is_one(statement: Statement) -> bool:
    """Tell whether the statement runs such a program, and shows nothing else but fixed messages."""
    own = statement.own
    if "watermark" not in own.words and not any(map(_MENTION.search, own.strings)):
        return False
    running = [node for top in statement.own_nodes for node in syntax.running(top)]
    shown = [node.value for node in running if isinstance(node, ast.Expr)]
    others = [value for value in shown if not _reports(value)]
    return len(others) < len(shown) and all(map(_prints_constants, others))


def _reports(value: ast.expr) -> bool:
    if not isinstance(value, ast.Call) or not value.args:
        return False
    name = _name_of(value)
    first = value.args[0]
    texts = [_text_of(argument) for argument in value.args]
    if name == "print":
        return len(texts) == 1 and isinstance(first, ast.Call) and _name_of(first) == "watermark"
    if name == "run_line_magic":
        return _only_reports(" ".join(texts))
    if name == "run_cell_magic":
        return texts[0] in _SHELLS and _only_reports(texts[-1])
    return name in _RUNNERS and _only_reports(texts[0])


def _only_reports(script: str) -> bool:
    commands = _SEPARATOR.split(_QUOTED.sub("_", script.replace("\\\n", " ")))
    printing = [command for command in commands if not _SILENT_COMMAND.match(command)]
    return bool(printing) and all(map(_COMMAND.match, printing))


def _prints_constants(value: ast.expr) -> bool:
    is_print = isinstance(value, ast.Call) and _name_of(value) == "print"
    return is_print and all(isinstance(one, ast.Constant) for one in getattr(value, "args", ()))


def _name_of(call: ast.Call) -> str:
    return str(getattr(call.func, "attr", None) or getattr(call.func, "id", ""))


def _text_of(node: ast.expr) -> str:
    """Return a command as text, with `_` for each part that is computed."""
    if isinstance(node, ast.List | ast.Tuple):
        return " ".join(map(_text_of, node.elts))
    if isinstance(node, ast.JoinedStr):
        return "".join(map(_text_of, node.values))
    return str(node.value) if isinstance(node, ast.Constant) else "_"

"""
Recognises IPython's syntax in a cell, and rewrites it so that a Python parser accepts the cell.

There are two views. `as_calls` hides what each magic does, and `as_python` shows the code that
`%time` and its like run. In both, every line keeps its number.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

PLACEHOLDER = "__magic__"  # the function that stands for a magic in `as_calls`

_LINE = re.compile(
    r"^(?P<indent>[ \t]*)(?P<target>(?:[\w, ]+=[ \t]*)?)"
    r"(?:(?P<command>[%!].*?)|\?.*?|[\w.]+\?\??)[ \t]*$",  # the last two ask for help
    re.MULTILINE,
)
_NAME = re.compile(r"%%?(\w*)")
# The rest of the line, or the body of the cell, is Python that runs in the notebook's namespace.
_RUNS_LINE = re.compile(r"%(time|timeit|prun)( +-[nrpqos] ?\d*(?= ))* +")
_RUNS_BODY = frozenset({"time", "timeit", "capture", "prun"})
_EXPANSION = re.compile(r"\{[^{}]*\}|(?<!\$)\$\w+")


class Magic(NamedTuple):
    """A line magic, a cell magic or a shell line."""

    name: str  # without the percent signs; empty for a shell line
    arguments: str  # the rest of its line
    code: str | None  # the Python that it runs in the notebook's namespace, if it runs any

    @property
    def expressions(self) -> list[str]:
        """Return the expressions that IPython substitutes for `{x}` and `$x` in the arguments."""
        return [found.strip("{}$ ") for found in _EXPANSION.findall(self.arguments)]


class PythonView(NamedTuple):
    """A cell as plain Python, in which all code has the offset that it has in the source."""

    text: str
    expansions: list[tuple[int, int]]  # the spans of `{x}` and `$x` in the lines that were hidden


def is_cell_magic(source: str) -> bool:
    """Tell whether the cell starts with a cell magic, which takes the whole cell as its input."""
    return source.lstrip().startswith("%%")


def is_magic_line(line: str) -> bool:
    """Tell whether the line is a magic, a shell command or a request for help."""
    return _LINE.fullmatch(line) is not None


def body_of(source: str) -> str:
    """Return the cell without the line of its cell magic, if it has one."""
    return source.lstrip().partition("\n")[2] if is_cell_magic(source) else source


def parse_command(command: str) -> Magic:
    """Split a line that starts with `%` or `!`, or a whole cell that starts with `%%`."""
    line, _, body = command.lstrip().partition("\n")
    named = _NAME.match(line)
    if named is None:
        return Magic("", line.lstrip("!").strip(), None)
    if timed := _RUNS_LINE.match(line):
        return Magic(named[1], "", line[timed.end() :])
    runs_body = is_cell_magic(line) and named[1] in _RUNS_BODY
    return Magic(named[1], line[named.end() :].strip(), body if runs_body else None)


def line_magics(source: str) -> Iterator[Magic]:
    """Yield each line that looks like a magic or a shell command."""
    for found in _LINE.finditer(source):
        if found["command"]:
            yield parse_command(found["command"])


def as_calls(source: str) -> str:
    """
    Replace each line magic and shell line by an opaque call, such as `__magic__('!ls')`.

    Baselines store digests of this text's syntax tree, so the result must never change. That is
    why a request for help, such as `df?`, is left as it is.
    """

    def call(found: re.Match[str]) -> str:
        if found["command"] is None:
            return found[0]
        return f"{found['indent']}{found['target']}{PLACEHOLDER}({found['command']!r})"

    return _LINE.sub(call, source)


def as_python(source: str) -> PythonView:
    """
    Blank out IPython's syntax, but keep the code that `%time`, `%%capture` and their like run.

    Try to parse the source itself first: inside brackets, a line may start with the operator `%`.
    """
    has_foreign_body = is_cell_magic(source) and parse_command(source).code is None
    body_start = len(source) - len(body_of(source))
    lines: list[str] = []
    expansions: list[tuple[int, int]] = []
    offset = 0
    for line in source.split("\n"):
        found = _LINE.match(line)
        if has_foreign_body and offset >= body_start:
            lines.append(" " * len(line))
        elif found is None:
            lines.append(line)
        elif timed := _RUNS_LINE.match(line, found.end("target")):
            # Without a statement before it, the code would count as indented.
            start = found["indent"] + (found["target"] or "pass;")
            lines.append(start.ljust(timed.end()) + line[timed.end() :])
        else:
            filler = "#" if is_cell_magic(line) else "0"
            lines.append((found["indent"] + found["target"] + filler).ljust(len(line)))
            expansions += [
                (offset + m.start(), offset + m.end()) for m in _EXPANSION.finditer(line)
            ]
        offset += len(line) + 1
    return PythonView("\n".join(lines), expansions)

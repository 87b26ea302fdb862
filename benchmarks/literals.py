"""Changes one literal in a piece of code, as a stand-in for a user's edit."""

import ast
import re
from collections.abc import Iterator
from typing import Any, NamedTuple


class LiteralEdit(NamedTuple):
    line: int
    start: int  # in bytes, as is the end
    end: int
    old: Any

    @property
    def new(self) -> Any:
        if type(self.old) is bool:
            return not self.old
        if type(self.old) is float:
            return self.old * 1.5 or 0.5
        return self.old + ("s" if type(self.old) is str else 1)

    def applied_to(self, source: str) -> str:
        lines = source.encode().split(b"\n")
        line = lines[self.line - 1]
        lines[self.line - 1] = line[: self.start] + repr(self.new).encode() + line[self.end :]
        return b"\n".join(lines).decode()

    def in_words(self, source: str) -> str:
        line = source.split("\n")[self.line - 1]
        return f"{self.old!r} to {self.new!r} in {line.strip()}"


def in_source(source: str) -> Iterator[LiteralEdit]:
    """Yield an edit for each number, boolean and plain string that lies on one line."""
    try:
        tree = ast.parse(re.sub(r"(?m)^[%!]", "#", source))
    except SyntaxError:
        return
    formatted = (node for node in ast.walk(tree) if isinstance(node, ast.JoinedStr))
    parts = {id(part) for node in formatted for part in ast.walk(node)}
    for node in ast.walk(tree):
        if (
            isinstance(node, ast.Constant)
            and id(node) not in parts
            and type(node.value) in (bool, int, float, str)
            and node.end_lineno == node.lineno
        ):
            yield LiteralEdit(node.lineno, node.col_offset, node.end_col_offset or 0, node.value)


def in_cells(cells: list[dict[str, Any]]) -> Iterator[tuple[int, str, str]]:
    """Yield for each literal its cell's index, that cell's edited source, and the edit in words."""
    for index, cell in enumerate(cells):
        source = "".join(cell["source"]) if cell["cell_type"] == "code" else ""
        for edit in in_source(source):
            yield index, edit.applied_to(source), edit.in_words(source)

"""A text notebook's cells, and the lines on which they stand."""

import re
from dataclasses import dataclass, field
from typing import Any

Json = dict[str, Any]

_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")


@dataclass
class Page:
    format: str  # as jupytext names it, such as `py:percent`
    data: Json = field(default_factory=lambda: {"cells": [], "metadata": {}, "nbformat": 4})
    # For each cell, the line of the file for each line of its source, from 1. Only code has them.
    lines: list[list[int]] = field(default_factory=list)
    elsewhere: set[int] = field(default_factory=set)  # indices of the cells that another file holds
    unread: list[int] = field(
        default_factory=list
    )  # the lines of code that is in none of the cells

    def add(self, kind: str, source: str, lines: list[int], metadata: Json | None = None) -> None:
        cell: Json = {"cell_type": kind, "metadata": metadata or {}, "source": source}
        self.data["cells"].append(
            {**cell, "execution_count": None, "outputs": []} if kind == "code" else cell
        )
        self.lines.append(lines)

    def sources(self, kind: str = "code") -> list[str]:
        return [cell["source"] for cell in self.data["cells"] if cell["cell_type"] == kind]


def lines_of(source: str) -> list[str]:
    """With their ends, as an editor counts them: a form feed ends none."""
    return _LINE.findall(source)

"""Formats the output of `--debug trace`."""

from collections.abc import Sequence
from pathlib import Path

from flowbook_cli.reports.text import one_line


def render(path: Path, cell: str, lines: Sequence[str]) -> str:
    """Return the block for one run of a cell: a heading, and an indented line for each event."""
    block = [f"trace: {path}, {cell}", *(f"  {line}" for line in lines)]
    return "".join(f"{one_line(line)}\n" for line in block)

"""The result of running one cell."""

import re
from dataclasses import dataclass, field
from typing import Any

from flowbook_cli.words import ANSI
from kernel_shim.protocol import Reply

_MOST_TRACEBACK_LINES = 60


@dataclass
class CellError:
    message: str
    help: str | None = None
    traceback: str | None = None
    line: int | None = None


@dataclass
class CellRun:
    outputs: list[dict[str, Any]] = field(default_factory=list)
    count: int | None = None
    reply: Reply = field(default_factory=Reply)
    error: CellError | None = None
    killed_kernel: bool = False
    widget_errors: list[CellError] = field(default_factory=list)  # that an output widget took in


def error_of(content: dict[str, Any], count: int | None, source: str) -> CellError:
    """From an execute reply, or an error output."""
    name, value = content.get("ename"), ANSI.sub("", str(content.get("evalue", "")))
    lines = ANSI.sub("", "\n".join(content.get("traceback", ()))).strip().split("\n")
    lines = [line for line in lines if line.strip("- ") and "Traceback (most recent" not in line]
    if len(lines) > _MOST_TRACEBACK_LINES:
        half = _MOST_TRACEBACK_LINES // 2
        lines[half:-half] = [f"… {len(lines) - 2 * half} more lines"]
    traceback = "\n".join(line[:500] for line in lines)
    found = re.search(rf"In ?\[{count}\], line (\d+)", traceback)
    blank = source[: len(source) - len(source.lstrip())].count("\n")
    line = min(int(found[1]) + blank, source.count("\n") + 1) if found else None
    summary = value.strip().partition("\n")[0][:300]
    error = CellError(f"{name}: {summary}" if summary else str(name), None, traceback, line)
    if name == "StdinNotImplementedError":
        error.message = "this cell waits for `input()`, which nobody can answer in a check"
        error.help = "take the value from a variable, or tag the cell `skip-execution`"
    elif name == "ModuleNotFoundError":
        error.help = (
            "install it in the environment that ran the notebook, or choose one with --python"
        )
    else:
        error.help = "mend the cell; if it is meant to fail, tag it `raises-exception`"
    return error

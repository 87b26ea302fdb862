"""History files: JSON Lines, version 1."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from flowbook_cli.errors import FlowBookError
from flowbook_cli.inputs import text
from flowbook_cli.inputs.notebooks import SavedCell
from kernel_shim.model import operations
from kernel_shim.model.notebook import Notebook
from kernel_shim.model.operations import (
    HISTORY_SUFFIX,
    HISTORY_VERSION,
    Delete,
    Insert,
    Move,
    Operation,
    Restart,
    Run,
)


@dataclass
class History:
    path: Path
    operations: list[Operation]
    notes: list[str] = field(default_factory=list)
    # If it comes from a notebook: all its cells, markdown too, for their numbers and the output.
    saved_cells: list[SavedCell] = field(default_factory=list)
    allows_errors: bool = False
    timeout: float | None = None

    def final_cells(self) -> list[SavedCell]:
        """The notebook in which the history ends."""
        notebook = Notebook()
        for operation in self.operations:
            if not isinstance(operation, Run):
                notebook.apply(operation)
        cells = enumerate(notebook.cells, 1)
        return self.saved_cells or [SavedCell(c.id, n, "code", c.source, c.tags) for n, c in cells]


def beside(notebook: Path) -> Path:
    return notebook.with_name(notebook.stem + HISTORY_SUFFIX)


def read(path: Path) -> History:
    file = text.read(path, may_be_cut=True)
    text.refuse_conflicts(file)
    # Not splitlines: a source may hold U+2028 as it is.
    lines = file.text.replace("\r\n", "\n").replace("\r", "\n").split("\n")
    history, cells, has_header = History(path, []), set[str](), False
    for number, line in enumerate(lines, 1):
        if not line.strip():
            continue
        try:
            record = _record(line)
            if has_header:
                history.operations.append(_operation(record, cells))
            else:
                has_header = _check_header(record)
        except json.JSONDecodeError as error:
            # Every whole record is written with its line break, and opens an object.
            if not has_header or number < len(lines) or not _is_cut_off(line, error):
                problem = f"not valid JSON ({error.msg.lower()})"
                raise FlowBookError(f"{path}, line {number}: {problem}") from error
            history.notes.append(
                f"warning: line {number} was cut off, so the history ends above it"
            )
        except ValueError as error:
            raise FlowBookError(f"{path}, line {number}: {error}") from error
    if not has_header:
        raise FlowBookError(f"{path}: the file is empty")
    return history


def _is_cut_off(line: str, error: json.JSONDecodeError) -> bool:
    rest = line[error.pos :].strip("\0 ")
    ends_early = error.msg.startswith("Unterminated") or (len(rest) < 6 and "}" not in rest)
    return line.lstrip().startswith("{") and ends_early


def _record(line: str) -> dict[str, Any]:
    try:
        record = json.loads(line)
    except RecursionError:
        raise ValueError("nested too deeply") from None
    if not isinstance(record, dict):
        raise ValueError("not a JSON object")
    return record


def _check_header(record: dict[str, Any]) -> bool:
    if "flowbook_history" not in record:
        raise ValueError('not a history: it must start with {"flowbook_history": 1}')
    version = record["flowbook_history"]
    if type(version) is not int or version != HISTORY_VERSION:
        raise ValueError(f"unknown history version {version!r}; this FlowBook reads version 1")
    return True


def _operation(record: dict[str, Any], cells: set[str]) -> Operation:
    operation = operations.from_json(record)
    if isinstance(operation, Restart):
        return operation
    if isinstance(operation, Insert | Move) and operation.after is not None:
        if operation.after not in cells:
            raise ValueError(f"unknown cell {operation.after!r}")
        if operation.after == operation.cell and isinstance(operation, Move):
            raise ValueError(f"cell {operation.cell!r} can't be moved after itself")
    if isinstance(operation, Insert):
        if operation.cell in cells:
            raise ValueError(f"cell {operation.cell!r} exists already")
        cells.add(operation.cell)
    elif operation.cell not in cells:
        raise ValueError(f"unknown cell {operation.cell!r}")
    elif isinstance(operation, Delete):
        cells.remove(operation.cell)
    return operation


def render(history: History) -> str:
    records = [{"flowbook_history": HISTORY_VERSION}, *map(operations.to_json, history.operations)]
    return "".join(json.dumps(record) + "\n" for record in records)

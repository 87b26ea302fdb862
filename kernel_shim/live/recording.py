"""Appends a kernel's operations to the history beside its notebook."""

import importlib
import json
import os
from pathlib import Path

from kernel_shim.model import operations
from kernel_shim.model.operations import (
    HISTORY_SUFFIX,
    HISTORY_VERSION,
    Delete,
    Insert,
    Operation,
    Restart,
)
from kernel_shim.undo import disk
from kernel_shim.undo.store import Store, Version


class Recording:
    """
    A history must start where the kernel did to be replayed, so operations are kept from the
    start, and written once recording is on.
    """

    def __init__(self, folder: str) -> None:
        self.problem: str | None = None
        self._folder = Path(folder)
        self._operations: list[Operation] = []
        self._path: Path | None = None
        self._written: dict[Path, int] = {}

    @property
    def name(self) -> str | None:
        return self._path.name if self._path else None

    def switch(self, notebook: str, wanted: bool | None) -> None:
        """Turn recording on or off. If `wanted` is None, the project's configuration decides."""
        is_on = is_configured(self._folder) if wanted is None else wanted
        self._path = self._folder / (Path(notebook).stem + HISTORY_SUFFIX) if is_on else None
        self.flush()

    def add(self, operation: Operation) -> None:
        self._operations.append(operation)

    def flush(self) -> None:
        path = self._path
        if path is None or self._written.get(path) == len(self._operations):
            return
        try:
            is_resumed = path in self._written and path.exists()
            opening = "" if is_resumed else _opening(path)
            waiting = self._operations[self._written[path] if is_resumed else 0 :]
            with path.open("a", encoding="utf-8") as out:
                out.write(opening + _lines(waiting))
                out.flush()
                os.fsync(out.fileno())
        except (OSError, ValueError) as error:
            self.problem, self._path = f"{path.name} is not being recorded: {error}", None
        else:
            self._written[path], self.problem = len(self._operations), None


def _lines(found: list[Operation]) -> str:
    return "".join(json.dumps(operations.to_json(operation)) + "\n" for operation in found)


def _opening(path: Path) -> str:
    """Return the text to write first: a header, or the end of the kernel that wrote there last."""
    data = path.read_bytes() if path.exists() else b""
    if not data.strip():
        return json.dumps({"flowbook_history": HISTORY_VERSION}) + "\n"
    *lines, rest = data.split(b"\n")
    is_cut_off = bool(rest.strip()) and not _is_json(rest)
    header, *records = [
        json.loads(line) for line in (*lines, b"" if is_cut_off else rest) if line.strip()
    ] or [None]
    if not isinstance(header, dict) or header.get("flowbook_history") != HISTORY_VERSION:
        raise ValueError("it holds something other than a version 1 history")
    cells: dict[str, None] = {}
    for operation in (operations.from_json(r if isinstance(r, dict) else {}) for r in records):
        if isinstance(operation, Insert):
            cells[operation.cell] = None
        elif isinstance(operation, Delete):
            cells.pop(operation.cell, None)
    if is_cut_off:  # by a crash; in the middle of the file it would be damage
        version = Version(os.path.realpath(path), "a history whose last line was cut off")
        disk.write(Store.open(), version, data[: -len(rest)], expecting=data)
    return ("\n" if rest and not is_cut_off else "") + _lines([Restart(), *map(Delete, cells)])


def _is_json(line: bytes) -> bool:
    try:
        json.loads(line)
    except ValueError:
        return False
    return True


def is_configured(folder: Path) -> bool:
    """Tell whether the nearest `[tool.flowbook]` table has `record = true`."""
    for module in ("tomllib", "tomli"):  # JupyterLab brings tomli on Python 3.10
        try:
            toml = importlib.import_module(module)
        except ImportError:
            continue
        for parent in (folder, *folder.parents):
            try:
                table = toml.loads((parent / "pyproject.toml").read_text("utf-8-sig"))["tool"][
                    "flowbook"
                ]
            except (OSError, ValueError, KeyError, TypeError):
                continue
            return isinstance(table, dict) and table.get("record") is True
        break
    return False

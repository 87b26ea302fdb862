"""The notebook as executed, for `--output` and `--update`."""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from flowbook_cli import atomic
from flowbook_cli.inputs import notebook_text
from flowbook_cli.inputs.notebooks import Document, Json, SavedCell
from flowbook_cli.session.runs import CellRun
from flowbook_cli.session.session import Session

_KERNELSPEC = {"display_name": "Python 3", "language": "python", "name": "python3"}


def stored_outputs(run: CellRun) -> list[Json]:
    """As Jupyter saves them: a stream in one piece, text as a list of lines, keys sorted."""
    merged: list[Json] = []
    for output in json.loads(json.dumps(run.outputs, sort_keys=True)):
        if (
            output["output_type"] == "stream"
            and merged
            and merged[-1].get("name") == output["name"]
        ):
            merged[-1]["text"] += output["text"]
        else:
            merged.append(output)
    for output in merged:
        if "text" in output:
            output["text"] = output["text"].splitlines(keepends=True)
        for kind, value in output.get("data", {}).items():
            if isinstance(value, str) and kind.startswith(
                ("text/", "image/svg", "application/javas")
            ):
                output["data"][kind] = value.splitlines(keepends=True)
    return merged


def update(document: Document, runs: Mapping[str, CellRun]) -> bool:
    """Returns whether the file changed."""
    changes = {
        cell.number: {
            "execution_count": runs[cell.id].count,
            "outputs": stored_outputs(runs[cell.id]),
        }
        for cell in document.code_cells
        if cell.id in runs
    }
    data = notebook_text.edited(document, changes)
    if data != document.file.raw:
        atomic.write(document.path, data, replacing=document.file.raw)
    return data != document.file.raw


def write(path: Path, cells: list[SavedCell], session: Session, original: Document | None) -> None:
    raw_cells = original.data["cells"] if original else [{} for _ in cells]
    written = []
    for cell, raw in zip(cells, raw_cells, strict=True):
        is_valid_id = re.fullmatch(r"[a-zA-Z0-9_-]{1,64}", cell.id)
        stored: dict[str, Any] = {
            "metadata": {"tags": list(cell.tags)} if cell.tags else {},
            **raw,
            "cell_type": cell.kind,
            "id": cell.id if is_valid_id else f"flowbook-{cell.number}",
            "source": cell.source.splitlines(keepends=True),
        }
        if cell.kind == "code":
            run = session.runs.get(cell.id, CellRun())
            stored.update(execution_count=run.count, outputs=stored_outputs(run))
        written.append(stored)
    given = original.data.get("metadata") if original else None
    metadata = dict(given) if isinstance(given, dict) else {"kernelspec": _KERNELSPEC}
    if session.widgets:
        metadata["widgets"] = session.widgets
    notebook = {"cells": written, "metadata": metadata, "nbformat": 4, "nbformat_minor": 5}
    text = json.dumps(notebook, indent=1, sort_keys=True, ensure_ascii=False) + "\n"
    atomic.write(path, text.encode("utf-8", "backslashreplace"), is_report=True)

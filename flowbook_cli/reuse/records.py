"""What each cell did in a notebook's last run, as JSON after a line with its checksum."""

import contextlib
import dataclasses
import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from flowbook_cli import digests
from flowbook_cli.reuse.states import CellInputs
from flowbook_cli.session.runs import CellError, CellRun
from kernel_shim.protocol import Reply
from kernel_shim.undo.store import write_own

VERSION = 2

FindingKey = tuple[str, str, str]  # a cell's id, a rule, and what it is about


@dataclass(eq=False)
class RecordedCell:
    id: str
    source: str
    options_key: str  # all else that decides how it is run
    run: CellRun
    cell_inputs: CellInputs
    names_old_checkout: bool = False  # its output names a checkout that this is not


@dataclass
class Record:
    environment_digest: str
    whole: str  # a digest of the notebook's file and of every setting
    python_version: str
    cells: list[RecordedCell]  # down to the first that failed
    finding_keys: list[FindingKey]


def write(path: Path, record: Record, root: str) -> None:
    """Failing to is no reason to fail a check."""
    data = {**vars(record), "cells": list(map(_encoded, record.cells))}
    payload = json.dumps({"flowbook_record": VERSION, "root": root, **data})
    with contextlib.suppress(OSError):
        if not path.parent.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            write_own(str(path.parent / ".gitignore"), b"*\n")
        write_own(str(path), f"{digests.of_text(payload)}\n{payload}".encode())


def _encoded(cell: RecordedCell) -> dict[str, Any]:
    run = cell.run
    reply = dataclasses.replace(
        run.reply, paths_read=[], links={}, file_notes=[], costs={}, trace=[]
    )
    return {
        "id": cell.id,
        "source": cell.source,
        "options_key": cell.options_key,
        "outputs": run.outputs,
        "widget_errors": list(map(vars, run.widget_errors)),
        # As one text, in which the checkout's path can be replaced.
        "facts": json.dumps({"reply": reply.to_json(), "cell_inputs": vars(cell.cell_inputs)}),
    }


def read(path: Path, root: str) -> Record | None:
    """None for one that is missing, damaged or of another version."""
    try:
        checksum, _, payload = path.read_text("ascii").partition("\n")
        data = json.loads(payload)
        if checksum != digests.of_text(payload) or data["flowbook_record"] != VERSION:
            return None
        cells = [_decoded(cell, data["root"], root) for cell in data["cells"]]
        finding_keys = [(cell, rule, what) for cell, rule, what in data["finding_keys"]]
        return Record(
            data["environment_digest"], data["whole"], data["python_version"], cells, finding_keys
        )
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
        return None


def _decoded(data: dict[str, Any], then: str, now: str) -> RecordedCell:
    text, (old, new) = data["facts"], (json.dumps(root)[:-1] for root in (then, now))
    for ending in (json.dumps(os.sep)[1:-1], '"') if old != new else ():
        text = text.replace(old + ending, new + ending)
    facts = json.loads(text)
    errors = [CellError(**error) for error in data["widget_errors"]]
    run = CellRun(data["outputs"], None, Reply.from_json(facts["reply"]), widget_errors=errors)
    # A path that the code spells out whole has not moved with the checkout.
    is_tied = old != new and old[1:] in json.dumps([data["outputs"], data["source"]])
    return RecordedCell(
        data["id"],
        data["source"],
        data["options_key"],
        run,
        CellInputs(**facts["cell_inputs"]),
        is_tied,
    )

"""Defines the record of a notebook's last run, which is a file of JSON."""

import contextlib
import dataclasses
import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from flowbook_cli.findings.file_use import FileUse
from flowbook_cli.reuse.inputs import NotebookInputs
from flowbook_cli.session.runs import CellError, CellRun
from kernel_shim import checksummed, serialization
from kernel_shim.model.nondeterminism import NondeterminismSource
from kernel_shim.protocol import Reply
from kernel_shim.undo.store import write_own

VERSION = 3

# How far a failure is known not to be bad luck in a stored result.
SUSPECT, CONFIRMED = "suspect", "confirmed"


@dataclass
class Summary:
    notebook: str = ""
    code: str = ""  # a digest of the cells, and of all that decides how they are run
    environment: dict[str, str] = field(default_factory=dict)
    python_version: str = ""
    inputs: NotebookInputs = field(default_factory=NotebookInputs)
    contents_read: list[str] = field(default_factory=list)
    has_passed: bool = False
    failure: str = ""  # `SUSPECT` or `CONFIRMED`, if an output failed at or below a slow cell
    last_pass: dict[str, str] = field(default_factory=dict)  # a digest of each input, by its name
    changed_since_pass: list[str] = field(default_factory=list)  # those that differ, if it failed


@dataclass
class Record:
    summary: Summary
    runs: list[dict[str, Any]]  # only of a run that passed; decoded when they are needed
    is_tied_elsewhere: bool = False  # its code or its outputs name a checkout that this is not

    @property
    def file_use(self) -> FileUse:
        inputs = self.summary.inputs
        folders = {path for path, state in inputs.written.items() if state.contents == "folder"}
        read = inputs.read.keys() - inputs.written.keys()
        return FileUse(read, set(self.summary.contents_read), set(inputs.written), folders)

    def cell_runs(self, ids: list[str]) -> dict[str, CellRun]:
        """Return the runs under the cells' present ids, which shift in a notebook that has none."""
        renamed = {run["id"]: new for run, new in zip(self.runs, ids, strict=True)}
        return {renamed[run["id"]]: _decoded(run, renamed) for run in self.runs}


def encoded(cell_id: str, source: str, run: CellRun) -> dict[str, Any]:
    kept = Reply(
        run.reply.effects,
        cell_seconds=run.reply.cell_seconds,
        tracking_seconds=run.reply.tracking_seconds,
        types=run.reply.types,
        nondeterminism=run.reply.nondeterminism,
        figures=run.reply.figures,
    )
    errors = list(map(vars, run.widget_errors))
    return {
        "id": cell_id,
        "shown": [source, run.outputs, errors],
        "reply": json.dumps(kept.to_json()),
    }


def _decoded(data: dict[str, Any], ids: Mapping[str, str]) -> CellRun:
    def renamed(source: NondeterminismSource) -> NondeterminismSource:
        return source._replace(cell=ids.get(source.cell, ""))

    reply = Reply.from_json(json.loads(data["reply"]))
    found = reply.nondeterminism
    reply.nondeterminism = dataclasses.replace(
        found,
        sources=list(map(renamed, found.sources)),
        figures=[list(map(renamed, sources)) for sources in found.figures],
        temporary_paths={path: renamed(one) for path, one in found.temporary_paths.items()},
    )
    _, outputs, errors = data["shown"]
    return CellRun(outputs, None, reply, widget_errors=[CellError(**error) for error in errors])


def write(path: Path, record: Record, root: str) -> None:
    """Write the record. Failing to is no reason to fail a check."""
    summary = json.dumps(serialization.to_json(record.summary))
    data = {"flowbook_record": VERSION, "root": root, "summary": summary, "runs": record.runs}
    with contextlib.suppress(OSError):
        if not path.parent.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            write_own(str(path.parent / ".gitignore"), b"*\n")
        checksummed.write(str(path), data)


def read(path: Path, root: str) -> Record | None:
    """Return the record with this checkout's paths, or None if it is missing, damaged or outdated."""
    data = checksummed.read(str(path))
    try:
        if data["flowbook_record"] != VERSION:
            return None
        then = data["root"]
        summary = serialization.from_json(Summary, json.loads(_moved(data["summary"], then, root)))
        runs = [{**run, "reply": _moved(run["reply"], then, root)} for run in data["runs"]]
        is_tied = then != root and json.dumps(then)[1:-1] in json.dumps([r["shown"] for r in runs])
        return Record(summary, runs, is_tied)
    except (ValueError, LookupError, TypeError, AttributeError):
        return None


def _moved(text: str, then: str, now: str) -> str:
    """Return a text of JSON in which the paths in one checkout are those in another."""
    old, new = (json.dumps(root)[:-1] for root in (then, now))
    for ending in (json.dumps(os.sep)[1:-1], '"') if old != new else ():
        text = text.replace(old + ending, new + ending)
    return text

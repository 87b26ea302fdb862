"""Finds the outputs that a git filter, such as nbstripout's, keeps out of every commit."""

import os
import tempfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from flowbook_cli import git
from flowbook_cli.errors import FlowBookError
from flowbook_cli.inputs import notebooks
from flowbook_cli.inputs.notebooks import Document, SavedCell

_NO_FILTER = ("", "unspecified", "unset", "set", "lfs")


def is_in_a_hook(environment: Mapping[str, str]) -> bool:
    """Tell whether pre-commit, prek or git itself has started the command."""
    return bool(environment.get("PRE_COMMIT") or environment.get("GIT_INDEX_FILE"))


def as_committed(document: Document) -> Document:
    """Return the notebook without the outputs and the counts that its filter removes."""
    cleaned = _cleaned(document)
    if cleaned is None:
        return document
    kept: dict[str, list[SavedCell]] = {}
    for cell in cleaned.code_cells:
        kept.setdefault(cell.source, []).append(cell)
    cells = []
    for cell in document.cells:
        # A filter may also drop whole cells, such as empty ones.
        other = kept[cell.source].pop(0) if cell.kind == "code" and kept.get(cell.source) else None
        outputs = cell.outputs if other and other.outputs else []
        cells.append(replace(cell, outputs=outputs, count=other.count if other else None))
    return replace(document, cells=cells)


def stripped_cells(document: Document) -> set[str]:
    """Return the ids of the cells of which a commit has less than the file."""
    pairs = zip(document.cells, as_committed(document).cells, strict=True)
    stripped = {own.id for own, committed in pairs if own != committed and not committed.outputs}
    unsaved = {cell.id for cell in document.code_cells if not cell.outputs}
    return stripped | unsaved if stripped else set()


def _cleaned(document: Document) -> Document | None:
    path = Path(os.path.abspath(document.path))
    if not any(cell.outputs or cell.count for cell in document.code_cells):
        return None
    attribute = git.ask(path.parent, "check-attr", "-z", "filter", "--", path.name) or ""
    if attribute.rstrip("\0").rpartition("\0")[2] in _NO_FILTER:
        return None
    # git shows a filter's result only as an object, which must not land in the user's repository.
    with tempfile.TemporaryDirectory() as objects:
        variables = {"GIT_OBJECT_DIRECTORY": objects}
        arguments = ("hash-object", "-w", "--stdin", f"--path={path.name}")
        name = git.ask(path.parent, *arguments, given=document.file.raw, variables=variables)
        source = name and git.ask(path.parent, "cat-file", "blob", name, variables=variables)
    if not source:
        return None
    try:
        text = os.fsencode(source).decode("utf-8-sig")
        return notebooks.parse(replace(document.file, text=text))
    except (FlowBookError, UnicodeError):  # the filter encrypts, say
        return None

"""Writes repaired cells into a notebook's file, and into the other files of its pair."""

import json
from pathlib import Path
from typing import Any

from flowbook_cli import atomic
from flowbook_cli.errors import FlowBookError
from flowbook_cli.inputs import notebook_text, notebooks
from flowbook_cli.inputs.notebooks import Document, Json
from flowbook_cli.inputs.pages import editing, kinds
from flowbook_cli.inputs.text import TextFile
from flowbook_cli.repair.trials import Trial

_DIAGNOSTIC = "# flowbook: diagnostic\n"


def save(document: Document, paired_files: list[Document], best: Trial) -> list[Path]:
    """
    Save the repairs, and return the paired files that changed.

    Every edit is worked out first, so that a refusal leaves the files in step.
    """
    members = [document, *paired_files]
    has_text = any(member.page for member in members)
    contents = [_edited(member, document, best, has_text=has_text) for member in members]
    for member in members:
        atomic.refuse_read_only(member.path)
        if member.path.read_bytes() != member.file.raw:
            raise FlowBookError(f"{member.path}: {atomic.CHANGED_MEANWHILE}")
    # jupytext wants the text to be the newer.
    for member, data in sorted(zip(members, contents, strict=True), key=lambda p: bool(p[0].page)):
        atomic.write(member.path, data, replacing=member.file.raw)
    return [member.path for member in members[1:]]


def in_format_of(output: Path, document: Document, paired_files: list[Document]) -> Document:
    """The notebook as a file of that name would hold it."""
    is_text = output.suffix in kinds.SUFFIXES
    for member in (document, *paired_files):
        if member.path.suffix == output.suffix or not (member.page or is_text):
            return member
    if is_text:
        raise FlowBookError(f"{output}: name the copy `{document.path.suffix}`, as the notebook is")
    if output.suffix != ".ipynb":
        return document
    text = json.dumps({**document.data, "nbformat_minor": 4}, indent=1) + "\n"
    return notebooks.parse(TextFile(output, text.encode(), text, "utf-8", b""))


def save_copy(document: Document, paired_files: list[Document], best: Trial, output: Path) -> None:
    member = in_format_of(output, document, paired_files)
    atomic.write(output, _edited(member, document, best, has_text=member.page is not None))


def _edited(member: Document, lead: Document, best: Trial, *, has_text: bool) -> bytes:
    """A format may drop empty cells, so the others are matched in order."""
    ours, theirs = ([c for c in one.code_cells if c.source.strip()] for one in (lead, member))
    if len(ours) != len(theirs):
        raise FlowBookError(
            f"{member.path}: its cells are not those of its pair, so neither changed"
        )
    counterparts = {cell.id: other for cell, other in zip(ours, theirs, strict=True)}
    saved = {cell.id: cell for cell in lead.cells}
    gone = counterparts.keys() - {cell.id for cell in best.cells}
    changes: dict[int, dict[str, Any] | None] = dict.fromkeys(
        counterparts[cell].number for cell in gone
    )
    for cell in (cell for cell in best.cells if cell.id in counterparts):
        old, source, members = counterparts[cell.id], cell.source, dict[str, Any]()
        raw = member.data["cells"][old.number - 1]
        if cell.tags != saved[cell.id].tags:
            if has_text:  # each format spells tags in its own way, but a comment is the same in all
                source = _DIAGNOSTIC + source
            else:
                members["metadata"] = {**(raw.get("metadata") or {}), "tags": list(cell.tags)}
        if source != saved[cell.id].source:
            members["source"] = source if member.page else _as_stored(source, raw["source"])
        if joined := [
            counterparts[origin] for origin in best.origins[cell.id][1:] if origin in counterparts
        ]:
            *upper, last = old, *joined
            members["outputs"] = [
                *(_displayed(o) for part in upper for o in part.outputs),
                *last.outputs,
            ]
            members["execution_count"] = last.count or old.count
        if members:
            changes[old.number] = members
    if member.page is None:
        return notebook_text.edited(member, changes)
    positions = {cell.number: position for position, cell in enumerate(member.code_cells)}
    sources = {positions[n]: members and members["source"] for n, members in changes.items()}
    return editing.edited(member.file, member.page, sources)  # type: ignore[arg-type]


def _displayed(output: Json) -> Json:
    """What was a cell's result is now shown by `display`."""
    if output.get("output_type") != "execute_result":
        return output
    return {
        k: "display_data" if k == "output_type" else v
        for k, v in output.items()
        if k != "execution_count"
    }


def _as_stored(source: str, old: str | list[str]) -> str | list[str]:
    if "\r\n" in (notebooks.joined(old) or ""):
        source = source.replace("\n", "\r\n")
    if isinstance(old, str):
        return source
    *lines, last = source.split("\n")
    return [*(f"{line}\n" for line in lines), *filter(None, [last])]

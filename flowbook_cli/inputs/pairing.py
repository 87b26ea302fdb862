"""A jupytext pair is one notebook: the file that leads it, and whether the others agree with that."""

import contextlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from flowbook_cli.errors import FlowBookError
from flowbook_cli.inputs import notebooks, text
from flowbook_cli.inputs.notebooks import Document
from flowbook_cli.inputs.pages import editing, kinds, pairs, quarto, reading


class PairMismatch(NamedTuple):
    """The first difference between a notebook and a file paired with it."""

    cell: int  # the position among the notebook's code cells
    ours: str
    theirs: str
    is_in_code: bool = True


def lead(path: Path, is_left_out: Callable[[Path], bool]) -> Path:
    """The `.ipynb` has the outputs. But one that git ignores is a private copy, and may lag."""
    if path.suffix not in kinds.SUFFIXES or not path.is_file():
        return path
    with contextlib.suppress(FlowBookError):  # its own turn will report that
        others = [
            paired.path for paired in _paired_files_of_text(path) if not is_left_out(paired.path)
        ]
        members = [path, *(other for other in others if _can_lead(other))]
        return min(members, key=lambda member: (member.suffix != ".ipynb", member.suffix, member))
    return path


def is_paired(path: Path) -> bool:
    """Return whether a text file with no header is a notebook by being paired with one."""
    with contextlib.suppress(FlowBookError):
        is_possible = pairs.is_configured(path) or path.with_suffix(".ipynb").is_file()
        return (
            is_possible
            and kinds.is_notebook(path, is_included=True)
            and bool(_paired_files_of_text(path))
        )
    return False


def _can_lead(path: Path) -> bool:
    return path.suffix == ".ipynb" or kinds.is_notebook(path, is_included=True)


def _paired_files_of_text(path: Path) -> list[pairs.PairedFile]:
    is_declared = kinds.is_notebook(path, is_included=False)
    found = pairs.paired_files(path, notebooks.read(path).data["metadata"] if is_declared else None)
    beside = path.with_suffix(".ipynb")
    if found or not beside.is_file():
        return found
    # Without a header, only the notebook knows of the pair.
    theirs = pairs.paired_files(beside, notebooks.read(beside).data.get("metadata"))
    is_paired = any(os.path.samefile(paired.path, path) for paired in theirs)
    return [pairs.PairedFile(beside, "ipynb")] * is_paired


def paired_documents(document: Document) -> list[Document]:
    found = pairs.paired_files(document.path, document.data.get("metadata"))
    if document.page is not None and not found:
        found = _paired_files_of_text(document.path)
    return [notebooks.parse(text.read(paired.path), paired.format) for paired in found]


def find_mismatch(document: Document, paired: Document) -> PairMismatch | None:
    if document.page is not None and paired.page is None:
        found = find_mismatch(paired, document)
        last = max(len(document.code_cells) - 1, 0)
        return found and PairMismatch(
            min(found.cell, last), found.theirs, found.ours, found.is_in_code
        )
    found = _compare(_contents(document), _contents(paired))
    if found is None or paired.page is None or paired.page.format == quarto.FORMAT:
        return found
    # A format may lose something, as the light one does the bounds of cells.
    with contextlib.suppress(FlowBookError):
        with reading.through_jupytext(document.path) as jupytext:
            import nbformat

            cells = [
                {**raw, "source": cell.source, "metadata": raw.get("metadata") or {}}
                for cell, raw in zip(document.cells, document.data["cells"], strict=True)
            ]
            data = {"metadata": {}, "nbformat_minor": 4, **document.data, "cells": cells}
            written = jupytext.writes(nbformat.from_dict(data), paired.page.format)  # type: ignore[no-untyped-call]
        page = reading.read(paired.path, written, paired.page.format)
        synced = _compare((page.sources(), page.sources("markdown")), _contents(paired))
        return synced and (found if synced.is_in_code else synced)
    return found


def _contents(document: Document) -> tuple[list[str], list[str]]:
    prose = [cell.source for cell in document.cells if cell.kind == "markdown"]
    return [cell.source for cell in document.code_cells], prose


def _compare(
    one: tuple[list[str], list[str]], other: tuple[list[str], list[str]]
) -> PairMismatch | None:
    ours = [(n, code) for n, source in enumerate(one[0]) if (code := _code(source))]
    theirs = [code for source in other[0] if (code := _code(source))]
    last = max(len(one[0]) - 1, 0)
    for at in range(max(len(ours), len(theirs))):
        position, code = ours[at] if at < len(ours) else (last, "")
        if code != (their_code := theirs[at] if at < len(theirs) else ""):
            return PairMismatch(position, code, their_code)
    if "".join("".join(one[1]).split()) != "".join("".join(other[1]).split()):
        return PairMismatch(0, "", "", is_in_code=False)
    return None


def _code(source: str) -> str:
    lines = editing.bare(source).split("\n")
    return editing.bare("\n".join(line for line in lines if not line.startswith("#|")))

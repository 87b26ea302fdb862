"""A file that `init` would write."""

import difflib
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from flowbook_cli import atomic
from flowbook_cli.errors import FlowBookError
from flowbook_cli.inputs import text
from flowbook_cli.inputs.text import TextFile


@dataclass
class Change:
    path: Path
    data: bytes
    shown: list[str]  # a diff, or a line that sums it up
    before: bytes | None = None
    shown_path: Path | None = None  # the folder, if `shown` sums up all the files in it


def existing(path: Path) -> TextFile | None:
    if not os.path.lexists(path):
        return None
    file = text.read(path)
    text.refuse_conflicts(file)
    return file


def of_text(path: Path, file: TextFile | None, edit: Callable[[str], str]) -> list[Change]:
    """`edit` sees plain line ends, and the file keeps its own."""
    was = file.text if file else ""
    is_windows = "\r\n" in was and "\n" not in was.replace("\r\n", "")
    old = was.replace("\r\n", "\n") if is_windows else was
    if (new := edit(old)) == old:
        return []
    shown = list(difflib.unified_diff(old.splitlines(), new.splitlines(), lineterm="", n=2))[3:]
    new = new.replace("\n", "\r\n") if is_windows else new
    return [
        Change(path, file.encode(new) if file else new.encode(), shown, file.raw if file else None)
    ]


def refuse_unwritable(changes: list[Change]) -> None:
    for change in changes:
        if change.before is not None:
            atomic.refuse_read_only(change.path)
        folder = next(
            parent for parent in change.path.absolute().parents if os.path.lexists(parent)
        )
        if not folder.is_dir() or not os.access(folder, os.W_OK):
            raise FlowBookError(f"{change.path}: can't be written, since {folder} takes no files")


def write(changes: list[Change]) -> None:
    for change in changes:
        if (change.path.read_bytes() if change.path.exists() else None) != change.before:
            raise FlowBookError(f"{change.path}: changed meanwhile, so nothing was written")
    for change in changes:
        atomic.write(change.path, change.data, replacing=change.before)

"""Writes a user's file whole or not at all, and keeps the version that it replaces."""

import errno
import os
from pathlib import Path

from flowbook_cli.errors import FlowBookError, reason
from kernel_shim.undo import disk, metadata, store
from kernel_shim.undo.store import KEPT, MADE, Store, Version

CHANGED_MEANWHILE = "changed while it was being run, so it was left as it is"


def write(
    path: Path, data: bytes, *, replacing: bytes | None = None, is_report: bool = False
) -> None:
    """With `replacing`, refuse if the file no longer holds those bytes."""
    target = os.path.realpath(path)
    try:
        if path.exists() and not path.is_file():
            path.write_bytes(data)  # /dev/stdout, or a pipe
            return
        os.makedirs(os.path.dirname(target), exist_ok=True)
        kept_in = Store.open()
        version = Version(target, "replaced by a command", os.path.realpath(os.getcwd()))
        is_our_report = is_report and kept_in.was_generated(target, metadata.look(target))
        version.category = MADE if is_our_report else KEPT
        if replacing is not None and not path.exists():
            raise OSError(errno.EBUSY, "it is gone")
        disk.write(kept_in, version, data, replacing)
        if is_report:
            kept_in.note_generated(target)
    except OSError as error:
        if error.errno == errno.EBUSY and replacing is not None:
            raise FlowBookError(f"{path}: {CHANGED_MEANWHILE}") from error
        advice = f"; set {store.VARIABLE} to another folder" if store.home() in str(error) else ""
        raise FlowBookError(f"{path}: can't be written: {reason(error)}{advice}") from error


def remove(path: Path) -> None:
    """Move the file into the store, from which `flowbook recover` can bring it back."""
    version = Version(os.path.realpath(path), "removed by a command", os.path.realpath(os.getcwd()))
    try:
        disk.set_aside(Store.open(), version)
    except OSError as error:
        raise FlowBookError(f"{path}: can't be removed: {reason(error)}") from error


def refuse_read_only(path: Path) -> None:
    """Before the notebook runs, rather than after."""
    try:
        disk.refuse_read_only(str(path))
    except OSError as error:
        raise FlowBookError(f"{path}: can't be written: {reason(error)}") from error


def refuse_to_overwrite(output: Path | None, inputs: list[Path]) -> None:
    if output is not None and output.exists():
        for source in inputs:
            if source.exists() and output.samefile(source):
                raise FlowBookError(f"{output}: is one of the inputs; write to another file")

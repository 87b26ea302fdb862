"""Writes a file whole or not at all."""

import os
import shutil
import uuid
from pathlib import Path

from flowbook_cli.errors import FlowBookError, reason


def write(path: Path, data: bytes, *, replacing: bytes | None = None) -> None:
    """With `replacing`, refuse if the file no longer holds those bytes."""
    if path.exists() and not path.is_file() and not path.is_dir():
        path.write_bytes(data)  # /dev/stdout, or a pipe
        return
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".flowbook-{uuid.uuid4().hex[:12]}.tmp")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("xb") as out:
            out.write(data)
            out.flush()
            os.fsync(out.fileno())
        if replacing is not None and target.read_bytes() != replacing:
            raise FlowBookError(f"{path}: changed while it was being run, so it was left as it is")
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        raise FlowBookError(f"{path}: can't be written: {reason(error)}") from error
    finally:
        if draft.exists():
            draft.unlink()


def refuse_to_overwrite(output: Path | None, inputs: list[Path]) -> None:
    if output is not None and output.exists():
        for source in inputs:
            if source.exists() and output.samefile(source):
                raise FlowBookError(f"{output}: is one of the inputs; write to another file")

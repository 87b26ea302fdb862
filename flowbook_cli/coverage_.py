"""Has kernels measure the code that notebooks import, for a `coverage.Coverage` in this process."""

import contextlib
import json
import os
import shutil
import tempfile
import uuid
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from kernel_shim import protocol


@contextlib.contextmanager
def in_kernels(coverage: Any) -> Iterator[None]:
    """Their data is left beside its own, where pytest-cov combines it."""
    config = coverage.config
    with tempfile.TemporaryDirectory() as folder:
        # A kernel runs in its notebook's folder, so each path must be whole.
        os.environ[protocol.COVERAGE_VARIABLE] = json.dumps(
            {
                "data_file": os.path.join(folder, "data"),
                "branch": config.branch,
                "source": config.source and list(map(_whole_if_folder, config.source)),
                "source_pkgs": config.source_pkgs or None,
                "include": list(map(_whole_pattern, config.run_include)) or None,
                "omit": list(map(_whole_pattern, config.run_omit)),
            }
        )
        try:
            yield
        finally:
            del os.environ[protocol.COVERAGE_VARIABLE]
        measured = list(Path(folder).iterdir())
        for file in measured:
            shutil.move(file, f"{os.path.abspath(config.data_file)}.{uuid.uuid4().hex}")
    if not measured:
        warnings.warn(
            "no coverage came from the notebook; does its environment have `coverage`?",
            stacklevel=1,
        )


def _whole_if_folder(source: str) -> str:
    return os.path.abspath(source) if os.path.isdir(source) else source


def _whole_pattern(pattern: str) -> str:
    return pattern if pattern.startswith(("*", "?")) else os.path.abspath(pattern)

"""
Lets a kernel talk to the Python processes that its notebook starts. A pool outlives its cell, so
each of them finds the present journal through a small file that the kernel keeps up to date.
"""

import contextlib
import functools
import json
import os
from dataclasses import asdict, dataclass

from kernel_shim.undo import copies, store

_CONFIG, _REPORTS = "config", "reports"


@dataclass(frozen=True)
class WorkerConfig:
    root: str
    journal: str | None = None
    scope: str = ""
    statement: str = ""
    observes_side_effects: bool = False
    refuses_side_effects: bool = False
    writes_bytecode: bool = True


class WorkerChannel:
    """A folder with the kernel's configuration, and with the side effects that others report."""

    def __init__(self, path: str) -> None:
        self.path, self._reports_read = path, 0

    def post(self, config: WorkerConfig) -> None:
        store.write_own(os.path.join(self.path, _CONFIG), json.dumps(asdict(config)).encode())

    def config(self) -> WorkerConfig | None:
        """Return the present configuration, or None if the kernel has ended."""
        try:
            with open(os.path.join(self.path, _CONFIG), "rb", buffering=0) as source:
                return _parsed(source.read())
        except FileNotFoundError:
            return None

    def report(self, side_effect: str) -> None:
        path = os.path.join(self.path, _REPORTS)
        with contextlib.suppress(OSError), open(path, "a", encoding="utf-8") as out:
            out.write(json.dumps(side_effect) + "\n")

    def new_reports(self) -> list[str]:
        try:
            with open(os.path.join(self.path, _REPORTS), encoding="utf-8") as source:
                lines = source.read().split("\n")[self._reports_read : -1]
        except FileNotFoundError:
            return []
        self._reports_read += len(lines)
        return list(map(json.loads, lines))

    def remove(self) -> None:
        with contextlib.suppress(OSError):
            copies.erase(self.path)


@functools.lru_cache(maxsize=1)
def _parsed(data: bytes) -> WorkerConfig:
    return WorkerConfig(**json.loads(data))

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

_CONFIG = "config"
# The kinds of reports, each of which has a file of its own.
SIDE_EFFECTS, INPUTS, UNKNOWN_INPUTS = "side-effects", "inputs", "unknown-inputs"


@dataclass(frozen=True)
class WorkerConfig:
    root: str
    journal: str | None = None
    scope: str = ""
    statement: str = ""
    observes_side_effects: bool = False
    refuses_side_effects: bool = False
    observes_inputs: bool = False
    writes_bytecode: bool = True

    @property
    def has_work(self) -> bool:
        return bool(self.journal) or self.observes_side_effects or self.observes_inputs


class WorkerChannel:
    """A folder with the kernel's configuration, and with what the other processes report."""

    def __init__(self, path: str) -> None:
        self.path = path
        self._lines_read: dict[str, int] = {}  # of each kind of report

    def post(self, config: WorkerConfig) -> None:
        store.write_own(os.path.join(self.path, _CONFIG), json.dumps(asdict(config)).encode())

    def config(self) -> WorkerConfig | None:
        """Return the present configuration, or None if the kernel has ended."""
        try:
            with open(os.path.join(self.path, _CONFIG), "rb", buffering=0) as source:
                return _parsed(source.read())
        except FileNotFoundError:
            return None

    def report(self, text: str, kind: str = SIDE_EFFECTS) -> None:
        path = os.path.join(self.path, kind)
        with contextlib.suppress(OSError), open(path, "a", encoding="utf-8") as out:
            out.write(json.dumps(text) + "\n")

    def new_reports(self, kind: str = SIDE_EFFECTS) -> list[str]:
        start = self._lines_read.get(kind, 0)
        try:
            with open(os.path.join(self.path, kind), encoding="utf-8") as source:
                lines = source.read().split("\n")[start:-1]
        except FileNotFoundError:
            return []
        self._lines_read[kind] = start + len(lines)
        return list(map(json.loads, lines))

    def remove(self) -> None:
        with contextlib.suppress(OSError):
            copies.erase(self.path)


@functools.lru_cache(maxsize=1)
def _parsed(data: bytes) -> WorkerConfig:
    return WorkerConfig(**json.loads(data))

"""
The moment at which a command was interrupted or killed. No later change is taken for the notebook's.
It is a file beside the journal's log, so that writing it never waits for the journal's lock.
"""

import json
import os
import time
from collections.abc import Collection
from typing import NamedTuple

from kernel_shim import system
from kernel_shim.undo import processes, store
from kernel_shim.undo.metadata import Metadata

FILE_NAME = "cutoff"


class Cutoff(NamedTuple):
    time: float
    killed: float | None  # when the notebook's processes were killed, if anybody saw to that
    open_files: frozenset[tuple[int, int]]  # that the notebook's processes were still writing

    def excludes(self, meta: Metadata) -> bool:
        """Tell whether the path changed too late for the change to be the notebook's."""
        return meta.changed / 1e9 > self.time and meta.identity not in self.open_files


def write(folder: str, moment: float, family: Collection[int] = ()) -> None:
    """
    Set the cutoff of the journal in this folder, just before the notebook's processes are killed.
    `family` holds the processes from which they all descend.
    """
    running = system.descendants(family, system.parent_processes()) if system.HAS_PROC else ()
    _write(folder, [moment, time.time(), sorted(processes.files_being_written(running))])


def estimate(folder: str, moment: float) -> None:
    """Set the cutoff of a journal whose command ended without setting one."""
    _write(folder, [moment, None, []])


def _write(folder: str, values: list[object]) -> None:
    if not os.path.exists(path := os.path.join(folder, FILE_NAME)):
        store.write_own(path, json.dumps(values).encode())


def read(folder: str) -> Cutoff | None:
    try:
        with open(os.path.join(folder, FILE_NAME), "rb") as source:
            moment, killed, open_files = json.load(source)
    except FileNotFoundError:
        return None
    return Cutoff(moment, killed, frozenset(map(tuple, open_files)))

"""Describes a database, as the hooks of its library do for `SqlProbe`."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

from kernel_shim.model.locations import IN_MEMORY

_serials = itertools.count(1)


@dataclass(eq=False)
class Database:
    name: str  # the owner of its tables' locations
    path: str | None = None
    # Puts back the tables that the running cell changed, and tells whether it could. None leaves
    # that to the journal, which puts back the file.
    undo: Callable[[], bool | None] = lambda: False
    release: Callable[[], None] = lambda: None
    made_in_run: int | None = None  # for one that starts empty: see `Recorder.run_number`


def in_memory(made_in_run: int | None = None) -> Database:
    return Database(f"{IN_MEMORY}{next(_serials)}", made_in_run=made_in_run)

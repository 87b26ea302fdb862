"""A database as its hooks describe it to the watcher."""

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
    made_in: object = None  # for one that starts empty, the effects of the run that made it


def in_memory(made_in: object = None) -> Database:
    return Database(f"{IN_MEMORY}{next(_serials)}", made_in=made_in)

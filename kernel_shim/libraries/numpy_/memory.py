"""Finds the memory that an array may share with others."""

import sys
from typing import Any

from kernel_shim.snapshots.hashing import identity


def memory_of(array: Any) -> set[int]:
    """Return the keys that another array must share with this one to see a change to it."""
    owner = owner_of(array)
    found = {owner.__array_interface__["data"][0]} if array.size else set()
    if owner.base is not None:
        found.add(identity(getattr(owner.base, "obj", owner.base)))
    return found


def owner_of(array: Any) -> Any:
    """Return the array of which this one is a view, or else this one."""
    while isinstance(array.base, sys.modules["numpy"].ndarray):
        array = array.base
    return array

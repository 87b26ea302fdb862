"""Measures cheaply what libraries hold in their modules and classes, running no code of theirs."""

import itertools
import sys
from collections import deque
from types import FunctionType, ModuleType
from typing import Any

from kernel_shim.failures import inspects
from kernel_shim.snapshots.hashing import identity
from kernel_shim.snapshots.layout import instance_dict

_CONTAINERS = (dict, list, set, deque)
_DEPTH = 5
_MOST_ITEMS = 100  # to follow, from one container


@inspects
def of_library(package: str) -> int:
    """Return how many items the library's containers hold. A new handler or entry adds to it."""
    total, seen = 0, set()
    level: list[Any] = [
        member
        for name, module in list(sys.modules.items())
        if name.partition(".")[0] == package and issubclass(type(module), ModuleType)
        for key, member in list((instance_dict(module) or {}).items())
        if not key.startswith("__")
    ]
    for _ in range(_DEPTH):
        below: list[Any] = []
        for value in level:
            kind = type(value)
            if identity(value) in seen or issubclass(kind, ModuleType | FunctionType):
                continue
            seen.add(identity(value))
            builtin: Any = next((base for base in _CONTAINERS if issubclass(kind, base)), None)
            if builtin is not None:
                total += builtin.__len__(value)
                items = dict.values(value) if builtin is dict else builtin.__iter__(value)
                below += itertools.islice(items, _MOST_ITEMS)
            elif str((value if issubclass(kind, type) else kind).__module__).startswith(package):
                members = vars(value) if issubclass(kind, type) else instance_dict(value) or {}
                below += (member for key, member in list(members.items()) if key[:2] != "__")
        level = below
    return total


Sizes = list[tuple[Any, int]]


@inspects
def of_modules(namespace: dict[str, Any]) -> Sizes:
    """Return the number of attributes of every module, and of the classes in the notebook's ones."""
    holders: list[Any] = [m for m in list(sys.modules.values()) if type(m) is ModuleType]
    named = {value for value in list(dict.values(namespace)) if type(value) is ModuleType}
    for module in named:
        holders += [v for v in list(vars(module).values()) if issubclass(type(v), type)]
    return [(holder, len(vars(holder))) for holder in holders]


@inspects
def added_since(before: Sizes, namespace: dict[str, Any]) -> set[str]:
    """Return the new public attributes. Submodules are left out, since any import may bring one."""
    added = set()
    for holder, size in before:
        if len(members := vars(holder)) > size and members is not namespace:
            for name, member in list(members.items())[size:]:  # new attributes come last
                if name[:1] != "_" and not issubclass(type(member), ModuleType):
                    added.add(name)
    return added

"""Provides adapters for functions, methods, generators and modules."""

import functools
import gc
import sys
import weakref
from typing import Any

from kernel_shim.snapshots.adapter import Adapter, Restore, Scan, Table
from kernel_shim.snapshots.hashing import identity
from kernel_shim.snapshots.layout import layout_of
from kernel_shim.snapshots.origins import is_users
from kernel_shim.snapshots.walk import CERTAIN, Walk


def _function(function: Any, walk: Any) -> object:
    assert isinstance(walk, Walk)
    module = function.__globals__.get("__name__")
    walk.reach.packages.add(str(module).partition(".")[0])
    if function.__globals__ is walk.namespace:
        walk.reach.code.add(function.__code__)
        if walk.tier != CERTAIN:
            walk.reach.wrapped_code.add(function.__code__)
    elif not (is_users(module) or is_users(function.__module__) or "<" in function.__qualname__):
        return identity(function)
    walk.shares(identity(function))
    defaults = function.__defaults__, function.__kwdefaults__
    adapters = {name: layout_of(type(member)).adapter for name, member in vars(function).items()}
    members = {k: vars(function)[k] for k, a in adapters.items() if not (a and a.attaches_itself)}
    if function.__globals__ is walk.namespace or is_users(module):
        return identity(function.__code__), defaults, function.__closure__, members
    walk.uncertain((function.__closure__, members))  # a library's wrapper
    return identity(function.__code__), defaults


def _save_function(function: Any) -> Restore:
    saved = function.__code__, function.__defaults__, function.__kwdefaults__

    def restore() -> None:
        function.__code__, function.__defaults__, function.__kwdefaults__ = saved

    return restore


def _memoised(wrapper: Any, walk: Any) -> object:
    walk.reach.memoised.append(weakref.ref(wrapper))
    return wrapper.__wrapped__


def _module(module: Any, walk: Any) -> object:
    name = str(module.__dict__.get("__name__"))
    walk.reach.packages.add(name.partition(".")[0])
    is_homemade = type(module) is type(sys) and vars(module).get("__spec__", "") is None
    return vars(module) if is_homemade and name not in sys.modules else name


def _cell(cell: Any, scan: Scan) -> object:
    scan.shares(identity(cell))
    return gc.get_referents(cell)


def _save_cell(cell: Any) -> Restore:
    return functools.partial(setattr, cell, "cell_contents", cell.cell_contents)


def _method(method: Any, scan: Scan) -> object:
    return getattr(method, "__func__", None) or method.__name__, method.__self__


def _generator(generator: Any, walk: Any) -> object:
    walk.shares(identity(generator))
    prefix = {"generator": "gi", "coroutine": "cr"}.get(type(generator).__name__, "ag")
    frame = getattr(generator, f"{prefix}_frame")
    if frame is None:
        return "finished"
    if frame.f_globals is walk.namespace:
        walk.reach.code.add(frame.f_code)
    # Only the collector shows the value stack, where a loop keeps its iterator.
    held = gc.get_referents(frame if sys.version_info < (3, 11) else generator)
    outside = (frame, frame.f_globals, frame.f_builtins)
    return frame.f_lasti, [item for item in held if not any(item is other for other in outside)]


ADAPTERS: Table = {
    "builtins.function": Adapter(_function, _save_function),
    "builtins.cell": Adapter(_cell, _save_cell),
    # A module's attributes are settings, also where a library gives its module a class of its own.
    "builtins.module": Adapter(_module, is_data=True, is_complete=True),
    "functools._lru_cache_wrapper": Adapter(_memoised),
    "kernel_shim.NonBindingFunction": Adapter(lambda wrapper, scan: wrapper.__wrapped__),
    "builtins.lazy_import": Adapter(lambda placeholder, scan: repr(placeholder)),
    "functools.cached_property": Adapter(lambda value, scan: value.func),
    **dict.fromkeys(
        ("builtins.generator", "builtins.coroutine", "builtins.async_generator"),
        Adapter(_generator),
    ),
    **dict.fromkeys(
        ("builtins.method", "builtins.builtin_function_or_method", "builtins.method-wrapper"),
        Adapter(_method),
    ),
}

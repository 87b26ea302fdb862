"""Finds every public way to set something on an object, and a value that makes a difference there."""

import contextlib
import inspect
import re
import types
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

_CANDIDATES = (
    *(True, False, 3, 0.25, (1.0, 2.0), [0.5], {"k": 1}),
    *"red left bottom log round bevel -- o bold italic serif steps nearest / magma equal box".split(),
)


class Setter(NamedTuple):
    name: str
    get: Callable
    set: Callable


def of(value):
    """Return its public attributes, its writable properties and its pairs like `set_x` and `get_x`."""
    found = []
    for name in sorted({*dir(type(value)), *getattr(value, "__dict__", ())}):
        member = inspect.getattr_static(value, name, None)
        if name.startswith("_"):
            continue
        if name.startswith("set_") and hasattr(value, f"get_{name[4:]}"):
            found.append(
                Setter(
                    name,
                    lambda x, name=name: getattr(x, f"get_{name[4:]}")(),
                    lambda x, new, name=name: getattr(x, name)(new),
                )
            )
        elif _is_writable(value, name, member):
            found.append(
                Setter(
                    name,
                    lambda x, name=name: getattr(x, name),
                    lambda x, new, name=name: setattr(x, name, new),
                )
            )
    return found


def _is_writable(value, name, member):
    if isinstance(member, property):
        return member.fset is not None
    is_own = name in getattr(value, "__dict__", ()) and not callable(member)
    return is_own or hasattr(type(member), "__set__") or type(member) is types.GetSetDescriptorType


def other_values(old):
    """Yield values to try in place of this one: first those of its own kind."""
    with contextlib.suppress(TypeError, ValueError, IndexError):
        if isinstance(old, bool | np.bool_):
            yield not old
        elif isinstance(old, str):
            yield old + "x"
        elif isinstance(old, dict):
            yield {**old, "k": 1}
        elif isinstance(old, list | tuple):
            yield type(old)([old[0] + 1, *old[1:]])
        elif isinstance(old, int | float | np.ndarray | np.number):
            yield old + 1
    if old is None or isinstance(old, str | int | float | list | tuple):
        yield from (one for one in _CANDIDATES if old is None or type(one) is type(old))


def shown(value):
    return re.sub(r"0x\w+", "", repr(value))

"""Finds every public way to set something on an object, and values to try there."""

import contextlib
import inspect
import re
import types
from collections.abc import Callable
from typing import NamedTuple

import cloudpickle
import numpy as np
import time_machine

_CHANGING_METHOD = re.compile(r"(set|add|register|remove|clear|reset|append|update)(_\w*[^_])?")
# The samples have 1, 2, 3 or 20 rows or columns.
_CANDIDATES = (
    *(True, False, 3, 0.25, (1.0, 2.0), [0.5], {"k": 1}, ["p"], ["p", "q"], ["q", "q"], print),
    *"red left bottom log round bevel -- o bold italic serif steps nearest / magma equal box".split(),
    *("h", "x2", "IMMEDIATE", "float16", "drag", [10, 10], np.arange(20) % 3 + 1, []),
)
# A pickle may hold the time at which it was made, as that of a Keras layer does.
_PICKLING_TIME = 1_700_000_000


class Setter(NamedTuple):
    name: str
    set: Callable
    get: Callable | None = None  # without one, the object's pickle shows whether it has changed


def of(value):
    """Return its public attributes, its writable properties and its methods like `set_x` or `add_x`."""
    found = []
    for name in sorted({*dir(type(value)), *getattr(value, "__dict__", ())}):
        member = inspect.getattr_static(value, name, None)
        # A native handle that is no pointer would crash the process.
        if name[0] == "_" or name == "handle" or isinstance(member, classmethod | staticmethod):
            continue
        if _is_writable(value, name, member):
            found.append(_attribute(name))
        elif _CHANGING_METHOD.fullmatch(name):
            found.append(_method(value, name))
    return found


def _attribute(name):
    return Setter(name, lambda x, new: setattr(x, name, new), lambda x: getattr(x, name))


def _method(value, name):
    def call(x, new):
        method = getattr(x, name)
        for arguments in ((new,), ("k", new), ()):
            with contextlib.suppress(TypeError):
                return method(*arguments)
        return method(k=new)

    getter = re.sub("^set_", "get_", name)
    if getter != name and hasattr(value, getter):
        return Setter(name, call, lambda x: getattr(x, getter)())
    return Setter(name, call)


def _is_writable(value, name, member):
    if isinstance(member, property):
        return member.fset is not None
    is_own = name in getattr(value, "__dict__", ()) and not callable(member)
    return is_own or hasattr(type(member), "__set__") or type(member) is types.GetSetDescriptorType


def other_values(old):
    """Yield values to try in place of this one: first those of its own kind."""
    if isinstance(old, bool | np.bool_):
        yield not old
    for derive in (_next_to, lambda old: old + 1, lambda old: old[::-1]):
        with contextlib.suppress(Exception):  # each type refuses in its own way
            yield derive(old)
    is_plain = isinstance(old, str | int | float | list | tuple)
    yield from (one for one in _CANDIDATES if not is_plain or type(one) is type(old))


def _next_to(old):
    if isinstance(old, str):
        return old + "x"
    if isinstance(old, dict):
        return {**old, "k": 1}
    return type(old)([old[0] + 1, *old[1:]])


def current(setter, value):
    """Return what the setter's getter gives, or None if it has none that applies to this value."""
    with contextlib.suppress(Exception):  # it needs arguments, or there is nothing to get yet
        return setter.get(value)
    return None


def evidence(setter, value):
    """Return something that differs after the setter has had an effect, without FlowBook's help."""
    if setter.get is not None:
        return re.sub(r"0x\w+", "", repr(current(setter, value)))
    with (
        time_machine.travel(_PICKLING_TIME, tick=False),
        contextlib.suppress(Exception),  # not every object can be pickled
    ):
        cloudpickle.dumps(value)  # which may fill a cache the first time
        return cloudpickle.dumps(value)
    return None

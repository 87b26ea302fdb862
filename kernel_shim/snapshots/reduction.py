"""
Defines how an object is taken apart for a stored result: to digest it, to pickle it, and to give an
existing object the contents that a cell left it with.

Unlike an adapter, a reduction leaves nothing out, and holds no address.
"""

import copyreg
import pickle
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

# Rough costs, in seconds.
_FOR_AN_OBJECT = 6e-6
_FOR_AN_ITEM = 1e-7
_FOR_A_BYTE = 5e-10


class Unstorable(Exception):
    """A value can't be digested or stored whole. The message names the part, as in "a socket"."""


class TooCostly(Unstorable):
    """A value would take longer to digest than it may."""


class Budget:
    """The time that may be spent on a value. It is estimated, so that it is the same in each run."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds

    def spend(self, *, objects: int = 0, items: int = 0, size: int = 0) -> None:
        """Account for work that is about to be done, or raise `TooCostly`."""
        self._seconds -= objects * _FOR_AN_OBJECT + items * _FOR_AN_ITEM + size * _FOR_A_BYTE
        if self._seconds < 0:
            raise TooCostly("more data than is worth storing")


class Reduction(NamedTuple):
    """
    The parts of one object. Its `arguments` never change, while its `state` may.

    Both are made of tuples, scalars, buffers and the objects that it refers to. So any list or dict
    in them is one that the object really holds.
    """

    arguments: tuple[Any, ...] = ()
    state: tuple[Any, ...] = ()
    # Makes an empty object from the arguments. If None, the object is pickled in its own way.
    make: Callable[..., Any] | None = None
    fill: Callable[[Any, tuple[Any, ...]], None] | None = None  # gives an object a state, in place
    # The containers and arrays in it are temporary or private, so only their contents count.
    owns_its_parts: bool = False
    has_identity: bool = True  # False for a constant, of which an equal one is as good
    memory: Collection[int] = ()  # keys, as in `Scan.shares`, of what a copy would no longer share
    can_be_copied: bool = True  # if False, it may be an input, but no part of a result
    # A copy lacks a part, and raises `IncompleteValue` when that is used. So it may be no input.
    is_incomplete: bool = False


Reducer = Callable[[Any, Budget], Reduction]

incomplete_values_used: list[str] = []


class IncompleteValue(RuntimeError):
    """A cell used a part that a loaded value lacks. That is noted, since the cell may catch this."""

    def __init__(self, what: str) -> None:
        super().__init__(f"FlowBook did not store {what}")
        incomplete_values_used.append(what)


def by_pickling(value: Any, budget: Budget) -> Reduction:
    """Reduce an object to what its own pickling code gives."""
    kind: Any = type(value)
    reducer: Any = copyreg.dispatch_table.get(kind)
    parts = reducer(value) if reducer else value.__reduce_ex__(4)
    if isinstance(parts, str):  # the name of a global
        return Reduction((str(getattr(value, "__module__", None)), parts), has_identity=False)
    make, arguments, state, items, pairs, setter = (*parts, None, None, None, None)[:6]
    has_only_state = state is not None and items is None and pairs is None and setter is None
    return Reduction(
        (make, arguments),
        (state, tuple(items or ()), tuple(pairs or ())),
        fill=_set_state if has_only_state and hasattr(kind, "__setstate__") else None,
        owns_its_parts=True,
        has_identity=kind.__hash__ is None or kind.__hash__ is object.__hash__,
    )


def _set_state(value: Any, state: tuple[Any, ...]) -> None:
    value.__setstate__(state[0])


def as_bytes(data: Any) -> pickle.PickleBuffer:
    """Return a contiguous buffer as a part that is written without a copy, and unpickled as bytes."""
    return pickle.PickleBuffer(memoryview(data).toreadonly())


def refusing(what: str) -> Reducer:
    """Return a reducer for objects that can be neither an input nor a part of a stored result."""

    def refuse(value: Any, budget: Budget) -> Reduction:
        raise Unstorable(what)

    return refuse

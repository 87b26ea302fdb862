"""Recognises the draws from `random` with which a library makes up an id, as for an HTML element."""

import random
import re
import sys
from collections.abc import Callable
from types import FrameType
from typing import Any

from kernel_shim.failures import inspects
from kernel_shim.probes.context import TrackingContext
from kernel_shim.probes.hooks import hide, stack
from kernel_shim.snapshots.origins import is_users
from kernel_shim.static_analysis.bytecode import words_on_line

# `choices`, `choice` and `randint` get their bits through these methods of the global instance.
_PRIMITIVES = ("random", "getrandbits")
_NAMES_AN_ID = re.compile(r"(^|_)(id|uid|uuid|guid)($|_)", re.IGNORECASE)
_SMALLEST_ALPHABET = 16
_SMALLEST_RANGE = 100_000
_MOST_FRAMES = 8


class IdentifierDraws:
    """Intercepts a statement's draws up to its first real one, after which they run at full speed."""

    def __init__(
        self, context: TrackingContext, before: Callable[[], None], after: Callable[[], None]
    ) -> None:
        """Take the functions to call `before` and `after` each draw that only makes an id."""
        self._recorder = context.recorder
        self._libraries = context.libraries
        self._before = before
        self._after = after
        self._members = vars(random._inst)
        self._interceptors = {name: self._interceptor(name) for name in _PRIMITIVES}
        self._is_on = False

    def start(self) -> None:
        if self._members.keys().isdisjoint(_PRIMITIVES):  # else the notebook has patched them
            self._members.update(self._interceptors)
            self._is_on = True

    def stop(self) -> None:
        self._is_on = False
        for name, interceptor in self._interceptors.items():
            if self._members.get(name) is interceptor:
                self._members.pop(name, None)

    def _interceptor(self, name: str) -> Callable[..., Any]:
        original = getattr(random._inst, name)
        stock = getattr(random.Random, name)

        def intercept(*arguments: Any) -> Any:
            if getattr(random.Random, name) is not stock:  # the notebook has patched the class
                self.stop()
                return getattr(random._inst, name)(*arguments)
            if not self._is_on or not self._begin_draw():
                return original(*arguments)
            try:
                return original(*arguments)
            finally:
                with self._recorder:
                    self._after()

        hide(intercept)
        return intercept

    def _begin_draw(self) -> bool:
        """Tell whether the draw that is about to happen only makes an id."""
        if not self._recorder.is_active:  # in a fork, whose draws are not observed
            self.stop()
        elif self._recorder.is_listening:
            with self._recorder:
                naming = {name for one in self._libraries.each() for name in one.incidental_entropy}
                if _makes_an_id(sys._getframe(2), naming):
                    self._before()
                    return True
                self.stop()
        return False


@inspects
def _makes_an_id(frame: FrameType, naming_modules: set[str]) -> bool:
    """Tell whether library code that is named for an id draws characters or one large number."""
    frames = list(stack(frame, _MOST_FRAMES))
    own = [one for one in frames if one.f_globals is vars(random)]
    callers = [one for one in frames[len(own) :] if not one.f_code.co_name.startswith("<")]
    if not own or not callers or is_users(frames[len(own)].f_globals.get("__name__")):
        return False
    caller = callers[0]
    if caller.f_globals.get("__name__") in naming_modules:
        return True
    names = (caller.f_code.co_name, *words_on_line(caller.f_code, caller.f_lineno))
    is_library = not is_users(caller.f_globals.get("__name__"))
    return is_library and any(map(_NAMES_AN_ID.search, names)) and _is_arbitrary(own[-1].f_locals)


def _is_arbitrary(arguments: dict[str, Any]) -> bool:
    """Tell from the arguments of a function in `random` that it doesn't pick from any data."""
    population: Any = arguments.get("population", arguments.get("seq"))
    if type(population) in (str, list, tuple) and len(population) >= _SMALLEST_ALPHABET:
        return all(type(item) is str and len(item) == 1 for item in population)
    bounds = (arguments.get(name) for name in ("b", "start", "stop"))
    return any(type(bound) is int and bound >= _SMALLEST_RANGE for bound in bounds)

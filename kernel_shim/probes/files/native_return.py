"""Detects the return of a native call from inside one of its callbacks, by when its caller goes on."""

import inspect
import sys
from collections.abc import Callable
from types import FrameType


class _Waiter:
    """A profile function that removes itself."""

    def __init__(self, caller: FrameType, then: Callable[[], None]) -> None:
        self.caller, self.then, self._place = caller, then, caller.f_lasti

    def __call__(self, frame: FrameType, *_: object) -> None:
        caller = self.caller
        fetches_more = frame.f_back is caller and frame.f_code.co_flags & inspect.CO_GENERATOR
        if frame is caller or caller.f_lasti != self._place or fetches_more:
            sys.setprofile(None)
            self.then()


def can_await(caller: FrameType | None, then: Callable[[], None]) -> bool:
    """Tell whether `await_return` can work, which it can't while the user's profiler runs."""
    own = sys.getprofile()
    is_ours = isinstance(own, _Waiter) and (own.caller, own.then) == (caller, then)
    return caller is not None and (own is None or is_ours)


def await_return(caller: FrameType | None, then: Callable[[], None]) -> None:
    """Call `then` once the native call that this frame is making has returned."""
    if caller is not None:
        sys.setprofile(_Waiter(caller, then))

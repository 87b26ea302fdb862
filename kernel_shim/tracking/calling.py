"""A wrapper for native functions that look into their caller's variables."""

import functools
import sys
from collections.abc import Callable
from types import ModuleType
from typing import Any

from kernel_shim.tracking.hooks import drop_own_frame, hide, hide_code
from kernel_shim.tracking.recorder import Recorder

Before = Callable[[tuple[Any, ...], dict[str, Any]], None]
After = Callable[[tuple[Any, ...], dict[str, Any], Any], None]

_CALL = compile("__flowbook_call__()", "<flowbook>", "eval")
hide_code(_CALL)


def in_callers_scope(
    recorder: Recorder, holder: Any, name: str, before: Before | None, after: After | None = None
) -> None:
    """The function is called from a frame with the globals and locals of the wrapper's caller."""
    original = getattr(holder, name)

    @functools.wraps(original)
    def wrapper(*arguments: Any, **keywords: Any) -> Any:
        if before is not None and recorder.listening:
            with recorder:
                before(arguments, keywords)
        caller = sys._getframe(1)
        scope = {} if caller.f_locals is caller.f_globals else dict(caller.f_locals)
        scope["__flowbook_call__"] = functools.partial(original, *arguments, **keywords)
        try:
            result = eval(_CALL, caller.f_globals, scope)
        except BaseException as error:
            drop_own_frame(error)
            drop_own_frame(error)
            raise
        if after is not None and not recorder.is_muted:
            with recorder:
                after(arguments, keywords, result)
        return result

    if isinstance(holder, ModuleType):  # so that it still pickles by name
        wrapper.__module__, wrapper.__qualname__ = holder.__name__, name
    hide(wrapper)
    setattr(holder, name, wrapper)

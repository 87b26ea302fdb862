"""Wraps native functions that look into their caller's variables, as DuckDB's do."""

import functools
import sys
from collections.abc import Callable
from typing import Any

from kernel_shim.failures import inspects
from kernel_shim.probes.hooks import drop_own_frame, hide_code, replace_function
from kernel_shim.probes.recorder import Recorder

Before = Callable[[tuple[Any, ...], dict[str, Any]], None]
After = Callable[[tuple[Any, ...], dict[str, Any], Any], None]

_CALL = compile("__flowbook_call__()", "<flowbook>", "eval")
hide_code(_CALL)


def wrap(
    recorder: Recorder, holder: Any, name: str, before: Before | None, after: After | None = None
) -> None:
    """Wrap `holder.name`, and call it from a frame with the globals and locals of its caller."""
    original = getattr(holder, name)

    def wrapper(*arguments: Any, **keywords: Any) -> Any:
        if before is not None and recorder.is_listening:
            with recorder:
                inspects(before)(arguments, keywords)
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
                inspects(after)(arguments, keywords, result)
        return result

    replace_function(holder, name, wrapper)

"""Finds the functions in C that a statement is about to call, and that are named like writers."""

import re
from collections.abc import Iterator
from types import ModuleType
from typing import Any

from kernel_shim.probes.hooks import is_wrapper
from kernel_shim.snapshots.origins import STANDARD
from kernel_shim.static_analysis.statement import Statement

_NATIVE_FUNCTIONS = ("builtin_function_or_method", "cython_function_or_method")
_WRITER = re.compile(r"(im)?(write|save|export|sink)", re.IGNORECASE)


def called_by(statement: Statement, namespace: dict[str, Any]) -> Iterator[tuple[Any, str]]:
    """Yield each with its module, such as `cv2` and "imwrite". No code of the module is run."""
    for first, *steps in statement.loaded_chains:
        if not _WRITER.match(steps[-1]):
            continue
        holder = namespace.get(first)
        for step in steps[:-1]:
            holder = vars(holder).get(step) if isinstance(holder, ModuleType) else None
        if not isinstance(holder, ModuleType) or holder.__name__.partition(".")[0] in STANDARD:
            continue
        function = vars(holder).get(steps[-1])
        if type(function).__name__ in _NATIVE_FUNCTIONS or _is_wrapped_native(function):
            yield holder, steps[-1]


def _is_wrapped_native(function: Any) -> bool:
    return is_wrapper(function) and type(function.__wrapped__).__name__ in _NATIVE_FUNCTIONS

"""Observes the user's code call `hash` on a string, whose result differs in each process."""

import builtins
import sys
from collections.abc import Callable
from types import CodeType, FrameType
from typing import Any

from kernel_shim.probes.context import TrackingContext
from kernel_shim.probes.hooks import drop_own_frame, replace_function
from kernel_shim.snapshots.origins import is_library_path, is_users
from kernel_shim.static_analysis.statement import Statement

_MOST_CALLS = 2000  # in one statement, after which `hash` runs at full speed again


class StringHashes:
    """Wraps `hash` only while a statement runs that may call it, since libraries call it a lot."""

    def __init__(self, context: TrackingContext, on_hashed: Callable[[], None]) -> None:
        self._recorder = context.recorder
        self._on_hashed = on_hashed
        self._original = builtins.hash
        self._wrapper = replace_function(builtins, "hash", self._make_wrapper())
        builtins.hash = self._original
        self._calls_left = 0
        self._is_in_a_module = False  # of the user's, whose functions any statement may reach
        context.hooks.on_audit("exec", self._on_exec)

    def _make_wrapper(self) -> Callable[..., int]:
        def wrapper(*arguments: Any, **keywords: Any) -> int:
            if self._calls_left and arguments:
                self._observe(arguments[0], sys._getframe(1))
            try:
                return self._original(*arguments, **keywords)
            except BaseException as error:
                drop_own_frame(error)
                raise

        return wrapper

    def _observe(self, value: object, caller: FrameType) -> None:
        self._calls_left -= 1
        is_result = _holds_text(value) and caller.f_code.co_name != "__hash__"
        if is_result and self._recorder.is_listening and is_users(caller.f_globals.get("__name__")):
            self._calls_left = 0
            with self._recorder:
                self._on_hashed()
        if self._calls_left <= 0:
            self.end_statement()

    def _on_exec(self, arguments: tuple[Any, ...], frame: FrameType) -> None:
        code = arguments[0]
        if (
            isinstance(code, CodeType)
            and not self._is_in_a_module
            and frame.f_code.co_name == "_call_with_frames_removed"
            and not code.co_filename.startswith("<")
            and not is_library_path(code.co_filename)
            and _calls_hash(code)
        ):
            self._is_in_a_module = True
            self._wrap()

    def begin_statement(self, statement: Statement) -> None:
        if self._is_in_a_module or any("hash" in facts.loads for facts in statement.reachable):
            self._wrap()

    def _wrap(self) -> None:
        if builtins.hash is self._original:
            self._calls_left = _MOST_CALLS
            builtins.hash = self._wrapper

    def end_statement(self) -> None:
        self._calls_left = 0
        if builtins.hash is self._wrapper:
            builtins.hash = self._original


def _calls_hash(code: CodeType) -> bool:
    nested = (constant for constant in code.co_consts if isinstance(constant, CodeType))
    return ("hash" in code.co_names and code.co_name != "__hash__") or any(map(_calls_hash, nested))


def _holds_text(value: Any) -> bool:
    if type(value) in (tuple, frozenset):
        return any(map(_holds_text, value))
    return issubclass(type(value), str | bytes)

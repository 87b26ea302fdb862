"""Ways into the interpreter and into libraries that leave no trace in what the user sees."""

import functools
import sys
from collections.abc import Callable
from types import CodeType, FrameType, ModuleType, TracebackType
from typing import Any

from kernel_shim.tracking.recorder import Recorder

AuditHandler = Callable[[tuple[Any, ...], FrameType], None]

_HIDDEN_CODE: set[CodeType] = set()


class Hooks:
    def __init__(self, recorder: Recorder) -> None:
        self._recorder = recorder
        self._handlers: dict[str, list[AuditHandler]] = {}
        self._waiting: dict[str, list[Callable[[Any], None]]] = {}
        handlers = self._handlers

        def audit(event: str, arguments: tuple[Any, ...]) -> None:
            if event in handlers:
                self._dispatch(event, arguments)

        self.on_audit("exec", lambda arguments, frame: None)
        sys.addaudithook(audit)

    def on_audit(self, event: str, handler: AuditHandler) -> None:
        self._handlers.setdefault(event, []).append(handler)

    def _dispatch(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event == "exec":
            self._catch_imports()
        if self._recorder.listening:
            with self._recorder:
                frame = sys._getframe(1).f_back
                for handler in self._handlers[event] if frame else ():
                    handler(arguments, frame)  # type: ignore[arg-type]

    def when_imported(self, name: str, callback: Callable[[Any], None]) -> None:
        """Call back as soon as the notebook has imported that module."""
        if name in sys.modules:
            callback(sys.modules[name])
        else:
            self._waiting.setdefault(name, []).append(callback)

    def _catch_imports(self) -> None:
        for name in self._waiting.keys() & sys.modules.keys():
            module = sys.modules[name]
            if isinstance(module, ModuleType):
                self._after_import(name, module, self._waiting.pop(name, []))

    def _after_import(self, name: str, module: Any, callbacks: list[Callable[[Any], None]]) -> None:
        """
        The import system clears `_initializing` on a module's spec when its code has run. Waiting
        for that needs no finder on `sys.meta_path`, and puts no frame into a traceback.
        """
        spec, recorder = module.__dict__.get("__spec__"), self._recorder

        def finish() -> None:
            if name not in sys.modules:  # the import failed, and may be tried again
                self._waiting[name] = callbacks
                return
            for callback in callbacks:
                with recorder:
                    callback(sys.modules[name])

        if not getattr(spec, "_initializing", False):
            finish()
            return
        original = type(spec)

        def notice(spec: Any, attribute: str, value: object) -> None:
            object.__setattr__(spec, attribute, value)
            if attribute == "_initializing" and not value:
                object.__setattr__(spec, "__class__", original)
                finish()

        spec.__class__ = type(original.__name__, (original,), {"__setattr__": notice})

    def before_call(
        self, holder: Any, name: str, notice: Callable[[tuple[Any, ...], dict[str, Any]], None]
    ) -> Any:
        """Wrap `holder.name`, if it exists, so that `notice` sees the arguments of each call."""
        original, recorder = getattr(holder, name, None), self._recorder
        if original is None:
            return None

        @functools.wraps(original)
        def wrapper(*arguments: Any, **keywords: Any) -> Any:
            if recorder.listening:
                with recorder:
                    notice(arguments, keywords)
            try:
                return original(*arguments, **keywords)
            except BaseException as error:
                drop_own_frame(error)
                raise

        if isinstance(holder, ModuleType):  # so that it still pickles by name
            wrapper.__module__, wrapper.__qualname__ = holder.__name__, name
        hide(wrapper)
        setattr(holder, name, wrapper)
        return wrapper


def caller_of_wrapper() -> FrameType:
    """For use in a `notice`: the frame that called the wrapped function."""
    frame = sys._getframe(1)
    while frame.f_code not in _HIDDEN_CODE and frame.f_back:
        frame = frame.f_back
    return frame.f_back or frame


def hide(function: Any) -> None:
    _HIDDEN_CODE.add(function.__code__)


def drop_own_frame(error: BaseException) -> None:
    """Before a bare `raise`. Python 3.10 ignores it, and relies on `strip_hidden_frames`."""
    if error.__traceback__ is not None:
        error.__traceback__ = error.__traceback__.tb_next


def strip_hidden_frames(error: BaseException | None) -> None:
    seen: list[BaseException] = []
    while error is not None and not any(error is other for other in seen):
        seen.append(error)
        entry: TracebackType | None = error.__traceback__
        while entry is not None:
            while entry.tb_next is not None and entry.tb_next.tb_frame.f_code in _HIDDEN_CODE:
                entry.tb_next = entry.tb_next.tb_next
            entry = entry.tb_next
        error = error.__cause__ or error.__context__


def is_importing(frame: FrameType | None) -> bool:
    while frame is not None:
        if frame.f_code.co_filename.startswith("<frozen importlib"):
            return True
        frame = frame.f_back
    return False
